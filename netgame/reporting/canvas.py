"""Figures that print well: marks and dashes tell series apart, and colour is never needed for that."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from fontTools import subset
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter
from PIL import Image

from netgame.common.arrays import Array
from netgame.common.escaping import one_line

MARKERS = "osD^vPX<>"
DASHES = (":", "-.", "--", "-")
PAGE_WIDTH = 6.5  # In inches, between one-inch margins.
WIDEST = 7.5
_MARGIN = 0.3  # Added to a figure's height.
_DPI = 170
_PDF_DPI = 100  # Of an image inside a PDF.
_PLACING_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")
_SETTINGS: Any = {
    "figure.dpi": _DPI,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # Finding room for a title would measure the whole panel.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # A label such as $x is text.
    "text.usetex": False,
}


@dataclass(frozen=True)
class Picture:
    """A finished figure, as the bytes of its two files."""

    name: str
    title: str
    caption: str
    pdf: bytes
    png: bytes


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Leave out a font's tables for placing glyphs. A PDF's are placed, and trimming them would double its time."""
    dropped = getattr(subset.Options, "_drop_tables_default", [])
    dropped.extend(_PLACING_TABLES)
    try:
        yield
    finally:
        for table in _PLACING_TABLES:
            dropped.remove(table)


@contextmanager
def drawing() -> Iterator[None]:
    """Our settings in place of the user's matplotlibrc, for as long as figures are being made."""
    with matplotlib.rc_context(), warnings.catch_warnings(), _lean_fonts():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def panels(count: int, across: int, width: float, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, at most `across` in a row. It is `width` inches wide, and each row `height` tall."""
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure(figsize=(width, height * down + _MARGIN), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **shared).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def dots(axes: Axes, values: Any, heights: Any, series: int) -> Any:
    """The points, plotted with the mark of this series, for use in a legend."""
    marker = MARKERS[series % len(MARKERS)]
    face = "white" if series % 2 else "black"
    return axes.plot(values, heights, marker, color="black", markersize=3.5, markerfacecolor=face)[0]


def dodged(rows: int, series: int, count: int, spread: float) -> Array:
    """[row]: the heights of one of `count` series, which stand side by side in the share `spread` of each row."""
    return np.arange(rows) + spread * ((series + 0.5) / count - 0.5)


def wrapped(label: str, width: int = 26) -> str:
    """The label on at most three lines of `width` letters."""
    return textwrap.fill(one_line(label), width, max_lines=3, placeholder="...")


def plain_logarithmic(axes: Axes) -> None:
    """Make both scales logarithmic, with ticks such as 0.01 in place of powers."""
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def circles(axes: Axes, across: Array, up: Array, areas: Array) -> None:
    """A scatter plot whose diameters are rounded to half a point, so that a PDF can repeat a few marks."""
    diameters = np.round(2 * np.sqrt(areas)) / 2
    look: Any = {"marker": "o", "linestyle": "", "fillstyle": "none", "color": "0.25", "alpha": 0.6, "clip_on": False}
    for diameter in np.unique(diameters):
        chosen = diameters == diameter
        axes.add_artist(
            Line2D(across[chosen], up[chosen], markersize=diameter, markeredgewidth=0.5, in_layout=False, **look)
        )


def _drawn(figure: Figure) -> Array:
    """The figure's pixels. All is placed once: left alone, Matplotlib measures each tick label at every drawing."""
    canvas = FigureCanvasAgg(figure)
    layout = figure.get_layout_engine()
    every_axis = [axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)]
    for axis in every_axis:
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
    assert layout is not None
    layout.execute(figure)
    figure.set_layout_engine(None)
    canvas.draw()
    for axis in every_axis:
        place = axis.label.get_transform().transform(axis.label.get_position())
        axis.set_label_coords(*axis.axes.transAxes.inverted().transform(place))
    return np.asarray(canvas.buffer_rgba())


def finished(figure: Figure, name: str, title: str, caption: str, *, in_colour: bool = False) -> Picture:
    """The figure as a PNG and as a PDF."""
    png = io.BytesIO()
    pdf = io.BytesIO()
    # One grey channel takes a quarter of the time to compress.
    Image.fromarray(_drawn(figure)).convert("RGB" if in_colour else "L").save(png, "png", dpi=(_DPI, _DPI))
    figure.savefig(pdf, format="pdf", dpi=_PDF_DPI, metadata={"CreationDate": None})
    return Picture(name, title, caption, pdf.getvalue(), png.getvalue())
