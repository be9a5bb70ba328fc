"""Fits in which each person is a type: pair covariates, simulated moments and scenarios."""

import json
import os
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from benchmarks.estimation import LOGIT, REAL, VILLAGE, logit_against
from benchmarks.timing import CONFIGS, SPILLOVERS, best, python, show
from scripts.hamlet import people

NEAR = ["same(household)", "pair(gap)"]
HAMLET = CONFIGS / "hamlet.yaml"
RECOMMENDED = CONFIGS / "karnataka_dependence.yaml"
FRIENDS = ["pair(distance)", "outward_support", "own_degree"]
LARGEST_LOGIT = 2_000  # People. Beyond, its time is scaled by the number of pairs.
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


def recommended() -> None:
    if not _has_village():
        return
    fit = partial(netgame.estimate, RECOMMENDED, specification="recommended")
    seconds = best(fit, 3)
    show("Village 52, the recommended model", seconds, LOGIT, _logit())
    run = fit()
    for name, scenario in (
        netgame.equilibrium(CONFIGS / "karnataka_scenarios.yaml", from_run=run).config["scenarios"].items()
    ):
        alone = partial(netgame.equilibrium, {"scenarios": {name: scenario}}, from_run=run)
        show(f"Its scenario {name}, with standard errors", best(alone, 2), "the fit", seconds)


def _in_a_child(config: Path, overrides: dict, nodes: Path, edges: Path) -> tuple[float, str]:
    """A fit's seconds, and its peak memory as text."""
    seconds, peak, status = python("-c", TIMED, config, json.dumps(overrides), nodes, edges).split()
    assert status == "finished"
    return float(seconds), f"{int(peak) / 1e6:.2f} GB"


def villages() -> None:
    """VILLAGES names a folder with the survey's 75 villages as nodes.parquet and edges.parquet."""
    if not (folder := os.environ.get("VILLAGES")):
        print("Skipped: set VILLAGES to the folder of the 75 villages.", file=sys.stderr)
    elif _has_village():
        column = netgame.estimate(RECOMMENDED, specification="recommended").config["specifications"]
        overrides = {"data.group": "village", "data.edges.reporter": None, "specifications": column}
        seconds, peak = _in_a_child(
            RECOMMENDED, overrides, Path(folder, "nodes.parquet"), Path(folder, "edges.parquet")
        )
        show(f"75 villages pooled, the recommended model, {peak}", seconds, f"village 52's {LOGIT}", _logit())


def _logit_on(nodes: pd.DataFrame, edges: pd.DataFrame) -> float:
    """The hamlet's covariate terms on all pairs, with the design already built."""
    import statsmodels.api as sm

    senders, receivers = np.nonzero(~np.eye(len(nodes), dtype=bool))
    group, wealth, east, north = (nodes[name].to_numpy() for name in ("group", "wealth", "east", "north"))
    distance = np.hypot(east[senders] - east[receivers], north[senders] - north[receivers])
    is_herder = group == "herders"
    columns = [is_herder[senders] == is_herder[receivers], wealth[receivers], abs(wealth[senders] - wealth[receivers])]
    design = sm.add_constant(np.column_stack([*columns, np.log1p(distance)]))
    links = np.zeros((len(nodes), len(nodes)))
    links[edges["source"] - 1, edges["target"] - 1] = 1
    outcome = links[senders, receivers]
    return best(lambda: sm.Logit(outcome, design).fit(disp=0).bse, 2)


def _scaling(title: str, study: str, sizes: tuple[int, ...], column: dict, truth: dict | None = None) -> None:
    """The hamlet's design on more land. `truth` replaces some of the study's coefficients."""
    per_pair = 0.0
    for size in sizes:
        with tempfile.TemporaryDirectory() as name:
            nodes = Path(name) / "people.parquet"
            people(size, size // 28, size / 10).to_parquet(nodes)
            # A simulated network numbers its people in the order of their types, as `people` does.
            overrides = {"data.nodes": str(nodes), "study": None, "equilibrium.draws": 8}
            overrides |= {f"model.parameters.{term}": value for term, value in (truth or {}).items()}
            edges = netgame.simulate(CONFIGS / f"studies/{study}.yaml", overrides=overrides).tables["edges"]
            edges.to_parquet(Path(name) / "edges.parquet")
            seconds, peak = _in_a_child(
                HAMLET, {"specifications": {"one": column}}, nodes, Path(name) / "edges.parquet"
            )
            peer = "statsmodels' Logit on the same pairs"
            if size <= LARGEST_LOGIT:
                per_pair = _logit_on(pd.read_parquet(nodes), edges) / size**2
            else:
                peer += f", scaled from {LARGEST_LOGIT:,} people"
        show(
            f"{size:,} people of mean degree {len(edges) / size:.1f}, {title}, {peak}",
            seconds,
            peer,
            per_pair * size**2,
        )


def people_scale() -> None:
    by_pairs = {"terms": FRIENDS[:2], "estimate": {"method": "iv", "moments": "pairs"}}
    _scaling("iv with pair moments", "distance_null", (2_000,), by_pairs)
    by_links = {"terms": ["pair(distance)", "reciprocity"], "estimate": {"method": "iv"}}
    _scaling("iv with reciprocity", "distance_null", (2_000, 5_000), by_links)


def recommended_scale() -> None:
    sizes = tuple(map(int, os.environ.get("PEOPLE", "2000 5000").split()))
    column = {"terms": FRIENDS, "model": {"dependence": ["pair", "sociability", "positions"]}}
    # A spillover's equilibrium would take longer than the fits. The constant gives a village's mean degree.
    truth = {"outward_support": 0, "own_degree": 0, "constant": -0.65}
    _scaling("the recommended model", "circles", sizes, column, truth)
