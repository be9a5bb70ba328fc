"""Large inputs, against the time that pyarrow takes to read them. The networks are simulated."""

import json
import math
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pyarrow import parquet

import netgame
from benchmarks.timing import SPILLOVERS, best, python, show

# A child's own peak: ru_maxrss would include what this process held when it started the child.
PEAK = (
    "import netgame, sys; netgame.estimate(sys.argv[1]); "
    "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
)


def write_network(folder: Path, people: int, links: int, levels: tuple[int, ...]) -> Path:
    """Links in no order, with homophily and senders who differ. Returns a config with all five spillovers."""
    random, types = np.random.default_rng(0), math.prod(levels)
    traits = np.array(np.unravel_index(np.arange(types), levels)).T
    homophily, sociability = np.linspace(0.4, 1.6, len(levels)), np.linspace(0.3, -0.2, len(levels))
    rates = np.exp((traits[:, None] == traits) @ homophily + (traits @ sociability)[:, None])
    cells = np.repeat(np.arange(types**2), random.multinomial(links, rates.ravel() / rates.sum()))
    random.shuffle(cells)
    ids = random.permutation(people)
    ends = [ids[kind + types * random.integers(people // types, size=links)] for kind in np.divmod(cells, types)]
    names = [f"x{position}" for position in range(len(levels))]
    nodes = pd.DataFrame(traits[np.arange(people) % types], columns=names).assign(id=ids)
    nodes.to_parquet(folder / "nodes.parquet")
    pd.DataFrame({"source": ends[0], "target": ends[1]}).to_parquet(folder / "edges.parquet")
    config = {
        "data": {"nodes": "nodes.parquet", "edges": "edges.parquet"},
        "types": {name: {} for name in names},
        "model": {"terms": [f"{kind}({name})" for kind in ("same", "sender") for name in names] + SPILLOVERS},
    }
    (folder / "config.yaml").write_text(json.dumps(config))
    return folder / "config.yaml"


def measure(people: int, links: int, levels: tuple[int, ...]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = write_network(folder, people, links, levels)
        theirs = best(lambda: [parquet.read_table(path) for path in folder.glob("*.parquet")], 3)
        ours = best(lambda: netgame.estimate(config, out=folder / "run"), 2)
        assert netgame.load_run(folder / "run").status == "finished"
        peak = f", {int(python('-c', PEAK, config)) / 1e6:.2f} GB" if Path("/proc/self").exists() else ""
    show(f"{people:,} people, {links:,} links, {math.prod(levels)} types{peak}", ours, "pyarrow's read", theirs)


def links() -> None:
    measure(100_000, 2_000_000, (2, 3, 2, 3))
    measure(1_000_000, 20_000_000, (2, 3, 2, 3))


def types() -> None:
    measure(20_000, 400_000, (5, 5, 4, 2))
    measure(1_000_000, 20_000_000, (5, 5, 4, 2))
