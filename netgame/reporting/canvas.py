"""Figures that print well: grey only, with marks and dashes to tell series apart."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from netgame.common.escaping import one_line

MARKERS = "osD^vPX<>"
DASHES = (":", "-.", "--", "-")
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # A label such as $x is text.
    "text.usetex": False,
}


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    pdf: bytes
    png: bytes


@contextmanager
def drawing() -> Iterator[None]:
    """Our settings in place of the user's matplotlibrc, for as long as figures are being made."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def panels(count: int, across: int, width: float, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `height` inches tall."""
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure(figsize=(width, height * down + 0.3), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **shared).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def dots(axes: Axes, values: Any, heights: Any, series: int) -> Any:
    marker, face = MARKERS[series % len(MARKERS)], "white" if series % 2 else "black"
    return axes.plot(values, heights, marker, color="black", markersize=3.5, markerfacecolor=face)[0]


def wrapped(label: str, width: int = 26) -> str:
    return textwrap.fill(one_line(label), width, max_lines=3, placeholder="...")


def plain_logarithmic(axes: Axes) -> None:
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def finished(figure: Figure, name: str, title: str, caption: str) -> Picture:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=170, metadata={"Software": None})
    figure.set_layout_engine("none")  # The layout is solved once, for both files.
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, title, caption, pdf.getvalue(), png.getvalue())
