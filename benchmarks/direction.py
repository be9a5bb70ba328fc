"""The share of a fit's time that the direction check takes."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

import netgame
from benchmarks.estimation import FOUR, LABEL, REAL, VILLAGE
from benchmarks.people import NEAR
from benchmarks.scale import write_network
from benchmarks.timing import best
from netgame.commands import fitting as running
from netgame.estimation import fit as fitting


@contextmanager
def _timing(module: ModuleType, name: str) -> Iterator[list[float]]:
    """The seconds that each call of this function takes."""
    function = getattr(module, name)
    seconds: list[float] = []

    def timed(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - started)
        return result

    with patch.object(module, name, timed):
        yield seconds


def _measure(name: str, estimate: Callable[[], netgame.Run], repeats: int) -> None:
    with _timing(fitting, "examine_direction") as checks, _timing(running, "fit") as fits:
        whole = best(estimate, repeats)
    check = min(checks)
    print(
        f"{name}: the check takes {check:.3g} s; {check / whole:.1%} of the fit from its files, "
        f"and {check / min(fits):.1%} of the estimator alone",
        flush=True,
    )


def share() -> None:
    for name, terms in FOUR.items():
        overrides = {"specifications": {name: terms}}
        _measure(f"{name}, in {LABEL}", partial(netgame.estimate, VILLAGE, overrides=overrides), repeats=9)
    for name in ("dyadic", "separable", "full") if REAL else ():
        overrides = {"specifications": {name: NEAR + FOUR[name]}, "estimate": {"method": "iv"}}
        _measure(f"{name}, with household and gap", partial(netgame.estimate, VILLAGE, overrides=overrides), repeats=2)
    with tempfile.TemporaryDirectory() as folder:
        config = write_network(Path(folder), people=1_000_000, links=20_000_000, levels=(2, 3, 2, 3))
        _measure("A million people, 20 million links", partial(netgame.estimate, config), repeats=2)
