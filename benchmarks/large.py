"""The recommended model by types, from a school to 100,000 people. SURVEYS names the folder of the public networks."""

import json
import os
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from benchmarks.timing import best, python, show
from netgame.game.ties import CLUSTERING
from scripts import towns

LARGEST_LOGIT = 2_600  # People. Beyond, its time is scaled by the number of pairs.
FRIENDS = {"terms": ["outward_support", "own_degree"], "model": {"dependence": towns.KINDS}}
SCHOOL = {
    "data": {"missing": "drop"},
    "types": {"grade": {"numeric": True}, "race": {}, "female": {}},
    "model": {"scale": "count", "terms": ["same(grade)", "same(race)", "same(female)", "absdiff(grade)"]},
    "specifications": {"recommended": FRIENDS},
}
CAMPUS = {
    "data": {"missing": "level", "directed": False},
    "types": {"year": {"cuts": [2005, 2006, 2007, 2008, 2009]}, "gender": {}, "status": {}},
    "model": {"terms": ["same(year)", "same(gender)", "same(status)"], "dependence": towns.KINDS[1:]},
}
# A child's own time and peak: ru_maxrss would include what this process held when it started the child.
TIMED = """
import json, sys, time, netgame.commands.estimate, netgame.estimation.simulated.fit
start = time.perf_counter()
run = getattr(netgame, sys.argv[1])(json.loads(sys.argv[2]), **json.loads(sys.argv[3]))
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0], run.status)
"""


def _timed(command: str, first: object, **keywords: object) -> tuple[float, str]:
    """A command's seconds in a process of its own, and its peak memory as text."""
    arguments = (json.dumps(each, default=str) for each in (first, keywords))
    seconds, peak, status = python("-c", TIMED, command, *arguments).split()
    return float(seconds), f"{int(peak) / 1e6:.2f} GB" + " (FAILED)" * (status != "finished")


@cache
def _logit_seconds(size: int, terms: int) -> float:
    """statsmodels' time for so many dummies on all the ordered pairs of so many people, with the design built."""
    import statsmodels.api as sm

    if size > LARGEST_LOGIT:
        return _logit_seconds(1_500, terms) * (size / 1_500) ** 2
    random = np.random.default_rng(0)
    design = sm.add_constant(random.integers(2, size=(size * (size - 1), terms)).astype(float))
    outcome = (random.random(len(design)) < 1.5 ** design[:, 1:].sum(axis=1) * 2 / size).astype(float)
    return best(lambda: sm.Logit(outcome, design).fit(disp=0).bse, 1)


def _against_a_logit(title: str, size: int, terms: int, seconds: float, peak: str) -> None:
    peer = "statsmodels' Logit on as many pairs" + ", scaled from 1,500 people" * (size > LARGEST_LOGIT)
    show(f"{title}, {peak}", seconds, peer, _logit_seconds(size, terms))


def _survey(name: str) -> dict[str, Path] | None:
    if folder := os.environ.get("SURVEYS"):
        return {table: Path(folder, name, f"{table}.parquet").resolve() for table in ("nodes", "edges")}
    print("Skipped: set SURVEYS to the folder of the public networks.", file=sys.stderr)
    return None


def _written(tables: dict[str, pd.DataFrame], folder: str) -> dict[str, Path]:
    for name, table in tables.items():
        table.to_parquet(Path(folder, f"{name}.parquet"))
    return {name: Path(folder, f"{name}.parquet") for name in tables}


def school() -> None:
    if files := _survey("add_health_84"):
        nodes = pd.read_parquet(files["nodes"]).query("community == 50")
        edges = pd.read_parquet(files["edges"])
        with tempfile.TemporaryDirectory() as folder:
            files = _written({"nodes": nodes, "edges": edges[edges["source"].isin(nodes["id"])]}, folder)
            timed = min(_timed("estimate", SCHOOL, **files) for _ in range(2))
        _against_a_logit("The largest Add Health community", len(nodes.dropna()), 4, *timed)


def campus() -> None:
    if files := _survey("cornell"):
        with tempfile.TemporaryDirectory() as folder:
            _against_a_logit("Cornell", 18_660, 3, *_timed("estimate", CAMPUS, **files, out=folder))
            run = netgame.load_run(folder)
            print(run, netgame.fit_statistics(run, draws=4).set_index("statistic").loc[[CLUSTERING]], sep="\n")


def communities() -> None:
    """All 84 on two Dask workers, and then the same command again, which finds them done."""
    from dask.distributed import LocalCluster

    if files := _survey("add_health_84"):
        overrides = {"data.group": "community", "estimate.networks": "separate"}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
            tempfile.TemporaryDirectory() as out,
        ):
            for attempt in ("fitted", "resumed"):
                started = time.perf_counter()
                run = netgame.estimate(
                    SCHOOL, **files, overrides=overrides, scheduler=cluster.scheduler_address, out=out
                )
                statuses = run.tables["diagnostics"]["status"].value_counts().to_dict()
                print(
                    f"84 communities {attempt}: {time.perf_counter() - started:.0f} s; "
                    f"{run.record['fits']}; {statuses}",
                    flush=True,
                )


def cities() -> None:
    """Simulated people of mean degree 10, in 50 towns. PEOPLE chooses the sizes."""
    for size in map(int, os.environ.get("PEOPLE", "10000 100000").split()):
        with tempfile.TemporaryDirectory() as folder:
            files = _written(towns.draw(size, 50, 0.3, seed=0), folder)
            run = Path(folder, "run")
            seconds, peak = _timed("estimate", towns.config(), **files, specification="recommended", out=run)
            _against_a_logit(f"{size:,} people, the recommended model", size, 2, seconds, peak)
            print(netgame.load_run(run).estimates[["term", "estimate", "std_error"]].round(3).to_string(), flush=True)
            others = {
                "simulate --from": ("simulate", None, {"from_run": run}),
                "predict": ("predict", None, {"from_run": run}),
                "the report": ("report", run, {"out": Path(folder, "report")}),
                "a scenario": (
                    "equilibrium",
                    {"scenarios": {"mixing": {"shift": {"same(sex)": -0.3}}}},
                    {"from_run": run},
                ),
                "upper_bound": ("estimate", towns.config(), files | {"specification": "upper_bound"}),
            }
            for name, (command, first, keywords) in others.items():
                if hasattr(netgame, command):
                    own, peak = _timed(command, first, **keywords)
                    show(f"{size:,} people, {name}, {peak}", own, "the fit", seconds)


def recovery() -> None:
    """A true 0.3 among 20,000 simulated people in 200 towns."""
    tables = towns.draw(20_000, 200, 0.3, seed=0, with_sex=False)
    run = netgame.estimate(towns.config(with_sex=False), **tables, specification="recommended")
    print(run.estimates[["term", "estimate", "std_error"]].round(3).to_string(), run.record["timings"])
