"""Studies of the verdict and of small networks' standard errors: python -m scripts.verdicts STUDY [FOLDER]

  null   with no spillover, how often a fit is both reportable and significant, and its largest z
  weak   with a spillover whose instrument is weak, the coverage of the interval that inverts the score test
  true   with a well-identified spillover, how often the fit is reportable
  small  the coverage of `dyadic` and `dyadic_corrected` among 20, 30 and 60 people

The targets were fixed before any result was seen. In each design of `null` at most 7% of fits are to be reportable and
significant, and none with z over 5. In `true`, 90% are to be reportable. In `small`, `dyadic_corrected` is to cover
0.92 to 0.98. Networks are drawn by plain NumPy.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import netgame
from scripts import designs, resuming

SPILLOVERS = ("reciprocity", "in_degree", "out_degree", "inward_support")
ESTIMATORS = {"gmm": {}, "iv": {"method": "iv", "variance": "dyadic"}}
# Networks, people in each, the shares of three groups, and how much more the groups send than the first.
NULL_DESIGNS = {
    "even groups": (1, 100, (1 / 3, 1 / 3, 1 / 3), 0.0),
    "six classes": (6, 30, (1 / 3, 1 / 3, 1 / 3), 0.0),
    "uneven groups": (1, 200, (0.5, 0.3, 0.2), 0.4),
    "very uneven groups": (1, 500, (0.65, 0.25, 0.1), 0.8),
}
NULL_FITS = 400
FIRST_SEED = 400  # The verdict's rules were settled on the seeds before this one.
TRUE_DESIGN = (1, 1_000, (0.65, 0.25, 0.1), 0.8)
TRUE_VALUES = {"reciprocity": 4.0, "in_degree": 0.005, "out_degree": 0.005, "inward_support": 0.05}
TRUE_FITS = 200
WEAK_VALUES = {"reciprocity": 3.0, "in_degree": 0.04, "out_degree": 0.04, "inward_support": 0.3}
WEAK_FITS = 200
SMALL_DESIGNS = [(size, sociability) for size in (20, 30, 60) for sociability in (0.0, 0.15)]
SMALL_FITS = 1_000
SMALL_TRUTH = {"same(group)": 0.8, "absdiff(x)": -0.4, "sender(group=1)": 0.3, "receiver(x)": 0.2}


def statistic(name: str, beliefs: np.ndarray) -> np.ndarray:
    """[i, j], on the count scale."""
    return {
        "reciprocity": lambda: beliefs.T,
        "in_degree": lambda: beliefs.sum(axis=0) - beliefs,
        "out_degree": lambda: beliefs.sum(axis=1) - beliefs.T,
        "inward_support": lambda: beliefs.T @ beliefs,
    }[name]()


def drawn(design: tuple, spillover: str, value: float, random: np.random.Generator) -> dict[str, pd.DataFrame]:
    networks, size, shares, sending = design
    nodes, edges = [], []
    for number in range(networks):
        group = random.choice(3, size, p=shares)
        sex = random.integers(2, size=size)
        utility = -3.2 - np.log(size / 100) / 2 + (group[:, None] == group) + 0.6 * (sex[:, None] == sex)
        utility += sending * (group == 1)[:, None] - sending * (group == 2)[:, None] - np.diag(np.full(size, np.inf))
        beliefs = special.expit(utility)
        for _ in range(25 if value else 0):
            beliefs = special.expit(utility + value * statistic(spillover, beliefs))
        nodes.append(pd.DataFrame({"id": number * size + np.arange(size), "net": number, "group": group, "sex": sex}))
        edges.append(designs.edges(random.random((size, size)) < beliefs) + number * size)
    return {"nodes": pd.concat(nodes), "edges": pd.concat(edges)}


def verdicts(task: tuple[str, str, int]) -> dict:
    name, spillover, number = task
    design = NULL_DESIGNS.get(name.removeprefix("weak, "), TRUE_DESIGN)
    truth = 0.0 if name in NULL_DESIGNS else (TRUE_VALUES if name == "true" else WEAK_VALUES)[spillover]
    random = np.random.default_rng([design[1], SPILLOVERS.index(spillover), number])
    tables = drawn(design, spillover, truth, random)
    config = {
        "data": {"group": "net"},
        "types": {"group": {}, "sex": {}},
        "model": {
            "scale": "count",
            "terms": ["same(group)", "same(sex)", *["sender(group)"] * bool(design[3]), spillover],
        },
        "specifications": {method: {"estimate": keys} for method, keys in ESTIMATORS.items()},
        "seed": number,
    }
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    run = netgame.estimate(config, **tables, jobs=1)
    z = run.estimates[run.estimates["term"] == spillover].set_index("specification")["z"].abs()
    reportable = run.tables["diagnostics"].set_index("specification")["reportable"]
    tests = run.tables["checks"].query("check.str.startswith('no_spillover')").set_index("specification")
    tests = tests.dropna(subset="ci_low")
    covers = ((tests["ci_low"] <= truth) & (truth <= tests["ci_high"])).astype(float)
    return {
        method: {
            "reportable": bool(reportable[method]),
            "and significant": bool(reportable[method] and z[method] > 1.96),
            "largest z": float(z[method]) if reportable[method] else 0.0,
            "score interval covers": float(covers.get(method, np.nan)),
        }
        for method in ESTIMATORS
    }


def coverage(task: tuple[int, float, int]) -> dict:
    size, sociability, number = task
    random = np.random.default_rng([size, round(100 * sociability), number])
    group = np.arange(size) % 2
    x = random.normal(size=size)
    statistics = [group[:, None] == group, abs(x[:, None] - x), group[:, None], x]
    utility = (
        special.logit(5 / size)
        - 0.2
        + sum(value * each for value, each in zip(SMALL_TRUTH.values(), statistics, strict=True))
    )
    own = random.normal(size=size)
    normals = np.sqrt(sociability) * (own[:, None] + own) + np.sqrt(1 - 2 * sociability) * designs.correlated(
        random, size, 0.5
    )
    links = (special.ndtr(normals) < special.expit(utility)) & ~np.eye(size, dtype=bool)
    config = {
        "types": {"group": {}, "x": {"numeric": True}},
        "model": {"terms": list(SMALL_TRUTH)},
        "specifications": {kind: {"estimate": {"variance": kind}} for kind in ("dyadic", "dyadic_corrected")},
    }
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    run = netgame.estimate(
        config, nodes=pd.DataFrame({"id": range(size), "group": group, "x": x}), edges=designs.edges(links), jobs=1
    )
    return {
        kind: {row.term: bool(row.ci_low < SMALL_TRUTH[row.term] < row.ci_high) for row in rows.itertuples()}
        for kind, rows in run.estimates.query("term != 'constant'").groupby("specification")
    }


def main(study: str, folder: str = "paper/runs") -> None:
    if study == "small":
        tasks = [(*design, number) for number in range(SMALL_FITS) for design in SMALL_DESIGNS]
    else:
        names, fits = {
            "null": (list(NULL_DESIGNS), NULL_FITS),
            "weak": ([f"weak, {name}" for name in list(NULL_DESIGNS)[:3]], WEAK_FITS),
            "true": (["true"], TRUE_FITS),
        }[study]
        tasks = [
            (name, spillover, number)
            for number in range(FIRST_SEED, FIRST_SEED + fits)
            for name in names
            for spillover in SPILLOVERS
        ]
    results = resuming.results(coverage if study == "small" else verdicts, tasks, Path(folder) / f"{study}.jsonl")
    rows = {(*task, column): own for task, result in zip(tasks, results, strict=True) for column, own in result.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").astype(float)
    summary = table.groupby(level=[0, 1, 3], sort=False).agg(
        {name: "max" if name == "largest z" else "mean" for name in table}
    )
    print(summary.round(3).to_string())


if __name__ == "__main__":
    from scripts import verdicts as module  # Workers must find its functions under a module's name.

    module.main(*sys.argv[1:])
