"""Measuring and printing."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
SPILLOVERS = ["reciprocity", "in_degree", "out_degree", "inward_support", "outward_support"]


def best(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, so that imports and compilation are left out."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def show(name: str, ours: float, peer: str, theirs: float) -> None:
    ratio = f"{ours / theirs:.2f} times as long" if ours > theirs / 20 else f"{theirs / ours:,.0f} times faster"
    print(f"{name}: {ours:.3g} s; {peer}: {theirs:.3g} s; {ratio}", flush=True)
