"""Fits in which each person is a type: pair covariates and simulated moments."""

import json
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import netgame
from benchmarks.estimation import LOGIT, REAL, VILLAGE, logit_against, logit_seconds
from benchmarks.timing import CONFIGS, SPILLOVERS, best, python, show
from scripts.hamlet import people

NEAR = ["same(household)", "pair(gap)"]
HAMLET = CONFIGS / "hamlet.yaml"
# A child's own time and peak: ru_maxrss would include what this process held when it started the child.
TIMED = """
import json, sys, time, netgame.commands.estimate, netgame.estimation.simulated.fit
start = time.perf_counter()
run = netgame.estimate(sys.argv[1], overrides=json.loads(sys.argv[2]), nodes=sys.argv[3], edges=sys.argv[4])
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0], run.status)
"""


def _fit(spillovers: list[str]) -> netgame.Run:
    overrides = {"specifications": {"one": NEAR + spillovers}, "estimate": {"method": "iv"}}
    run = netgame.estimate(VILLAGE, overrides=overrides)
    assert run.status == "finished"
    return run


@cache
def _logit() -> float:
    return logit_against(_fit([]))


def _has_village() -> bool:
    if not REAL:
        print("Skipped: this needs village 52. Run `make karnataka` first.", file=sys.stderr)
    return REAL


def pair_covariates() -> None:
    columns = {"dyadic": [], "four separable terms": SPILLOVERS[:4], "all five": SPILLOVERS}
    for name, spillovers in columns.items() if _has_village() else ():
        show(f"Village 52 with household and gap, {name}", best(partial(_fit, spillovers), 3), LOGIT, _logit())


def simulated() -> None:
    if _has_village():
        config = CONFIGS / "karnataka_dependence.yaml"
        seconds = best(lambda: netgame.estimate(config, specification="simulated"), 3)
        show("Village 52 by simulated moments", seconds, LOGIT, _logit())


def _scaling(terms: list[str], study: str, sizes: tuple[int, ...], **changes: object) -> None:
    """The hamlet's design on more land, so that the mean degree stays about the same."""
    for size in sizes:
        with tempfile.TemporaryDirectory() as name:
            nodes, out = Path(name) / "people.parquet", Path(name) / "drawn"
            people(size, size // 28, size / 10).to_parquet(nodes)
            overrides = {"data.nodes": str(nodes), "study": None, "equilibrium.draws": 32}
            run = netgame.simulate(CONFIGS / f"studies/{study}.yaml", overrides=overrides, out=out)
            degree = len(run.tables["edges"]) / size
            del run
            # A simulated network numbers its people in the order of their types, as `people` does.
            column = json.dumps({"specifications": {"one": {"terms": ["pair(distance)", *terms]} | changes}})
            seconds, peak, status = python("-c", TIMED, HAMLET, column, nodes, out / "edges.parquet").split()
        assert status == "finished"
        label = f"{size:,} people of mean degree {degree:.1f}, {' and '.join(terms)}, {int(peak) / 1e6:.2f} GB"
        show(label, float(seconds), LOGIT, logit_seconds())


def people_scale() -> None:
    _scaling(["outward_support"], "distance_null", (500, 2_000), estimate={"method": "iv", "moments": "pairs"})
    _scaling(["reciprocity"], "distance_null", (500, 2_000, 5_000), estimate={"method": "iv"})


def simulated_scale() -> None:
    _scaling(["outward_support", "own_degree"], "dependence", (400, 800), model={"dependence": ["trait", "pair"]})
