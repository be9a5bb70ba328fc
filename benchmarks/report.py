"""`netgame report`: on a village against importing its libraries, and on a million people against the fit."""

import compileall
import tempfile
from pathlib import Path

import netgame
from benchmarks.estimation import FOUR, LABEL, VILLAGE
from benchmarks.scale import write_network
from benchmarks.timing import ROOT, best, python, show

LIBRARIES = (
    "numpy, scipy.linalg, scipy.special, pandas, pyarrow.parquet, pydantic, yaml, typer, rich, numba, "
    "matplotlib.figure, matplotlib.backends.backend_agg, matplotlib.backends.backend_pdf"
)


def village() -> None:
    compileall.compile_dir(ROOT / "netgame", quiet=1)  # As pip does, for the libraries too.
    with tempfile.TemporaryDirectory() as runs:
        run = netgame.estimate(VILLAGE, overrides={"specifications": FOUR}, runs=runs)
        seconds = best(lambda: python("-m", "netgame", "report", run.directory, "--runs", runs), 4)
    imports = best(lambda: python("-c", f"import {LIBRARIES}"), 4)
    show(f"`netgame report` on {LABEL}, four columns", seconds, "importing its libraries", imports)


def million() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = write_network(folder, 1_000_000, 20_000_000, (2, 3, 2, 3))
        fit = best(lambda: netgame.estimate(config, out=folder / "run"), 2)
        seconds = best(lambda: netgame.report(folder / "run", out=folder / "report"), 2)
    show("The report on a million people, 20 million links", seconds, "the fit", fit)
