"""Fits of village-sized networks, against statsmodels."""

import compileall
import json
import os
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from benchmarks.timing import CONFIGS, ROOT, SPILLOVERS, best, python, show

REAL = (ROOT / "data/karnataka/edges.parquet").exists()
VILLAGE = CONFIGS / ("karnataka.yaml" if REAL else "weak.yaml")
LABEL = "village 52" if REAL else "the simulated village"
LOGIT = "statsmodels' Logit, first column"
FOUR = {"dyadic": [], "separable": SPILLOVERS[:4], "outward": SPILLOVERS[4:], "full": SPILLOVERS}


def square(table: pd.DataFrame, size: int, column: str | None = None) -> np.ndarray:
    values = np.zeros((size, size))
    values[table["source"], table["target"]] = table[column] if column else 1
    return values


def logit_against(run: netgame.Run) -> float:
    """The run's covariate terms on all pairs of people, with the design already built."""
    import statsmodels.api as sm

    types = run.tables["types"]
    people = pd.DataFrame(np.repeat(list(types["levels"]), types["count"].astype(int), axis=0))
    senders, receivers = np.nonzero(1 - np.eye(len(people)))
    same = people.to_numpy()[senders] == people.to_numpy()[receivers]
    columns = [same[:, :4], pd.get_dummies(people.iloc[:, :4], drop_first=True).to_numpy()[senders]]
    if "pair(gap)" in set(run.estimates["term"]):
        columns += [same[:, 4], square(run.tables["pairs"], len(people), "pair(gap)")[senders, receivers]]
    design = sm.add_constant(np.column_stack(columns).astype(float))
    outcome = square(run.tables["links"], len(people))[senders, receivers]
    likelihood = run.tables["diagnostics"]["log_quasi_likelihood"][0]
    assert abs(sm.Logit(outcome, design).fit(disp=0).llf - likelihood) < 1e-6
    return best(lambda: sm.Logit(outcome, design).fit(disp=0).bse)


@cache
def logit_seconds() -> float:
    return logit_against(netgame.estimate(VILLAGE, specification="dyadic"))


def village() -> None:
    gmm, iv = (
        best(partial(netgame.estimate, VILLAGE, overrides={"specifications": FOUR, "estimate.method": method}), 9)
        for method in ("gmm", "iv")
    )
    show(f"Four columns of {LABEL}, from its files", gmm, LOGIT, logit_seconds())
    show("The same by iv", iv, "by gmm", gmm)


def command() -> None:
    compileall.compile_dir(ROOT / "netgame", quiet=1)  # As pip does, for the libraries too.
    libraries = "numpy, scipy.linalg, scipy.special, pandas, pyarrow.parquet, pydantic, yaml, typer, rich"
    imports = best(lambda: python("-c", f"import {libraries}"))
    for config in dict.fromkeys([CONFIGS / "weak.yaml", VILLAGE]):
        with tempfile.TemporaryDirectory() as runs:
            seconds = best(partial(python, "-m", "netgame", "estimate", config, "--runs", runs))
        show(f"`netgame estimate {config.name}`", seconds, "importing its libraries", imports)
    with tempfile.TemporaryDirectory() as runs:
        four = f"specifications={json.dumps(FOUR)}"
        seconds = best(partial(python, "-m", "netgame", "estimate", VILLAGE, "--set", four, "--runs", runs))
    show("The same with the paper's four columns", seconds, "the same imports", imports)
    show("`netgame --help`", best(lambda: python("-m", "netgame", "--help")), "the same imports", imports)


def finite() -> None:
    sizes = {f"population.types.{position}.count": 125 for position in range(4)}
    drawn = netgame.simulate(CONFIGS / "studies/four_types.yaml", overrides=sizes | {"study": None})
    settings = {"estimate": {"probabilities": "finite"}}
    assert netgame.estimate(settings, from_run=drawn).status == "finished"
    seconds = best(lambda: netgame.estimate(settings, from_run=drawn), 3)
    show("Finite-n fit, n = 500, four types", seconds, LOGIT, logit_seconds())


def pooled() -> None:
    """VILLAGES may name a folder with the survey's 75 villages as nodes.parquet and edges.parquet."""
    if folder := os.environ.get("VILLAGES"):
        config, group, label = CONFIGS / "karnataka.yaml", "village", "real"
        tables = {name: Path(folder) / f"{name}.parquet" for name in ("nodes", "edges")}
    else:
        config, group, label = CONFIGS / "weak.yaml", "network", "simulated"
        drawn = netgame.simulate(CONFIGS / "simulate.yaml", overrides={"simulate.networks": 75})
        tables = {name: drawn.tables[name] for name in ("nodes", "edges")}
    overrides = {"data.group": group, "specifications": {"full": SPILLOVERS}, "estimate": {"first_step": "series"}}
    assert netgame.estimate(config, **tables, overrides=overrides).status == "finished"
    seconds = best(lambda: netgame.estimate(config, **tables, overrides=overrides), 2)
    show(f"75 {label} villages pooled, five spillovers", seconds, LOGIT, logit_seconds())
