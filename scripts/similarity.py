"""Studies of friends in common against unseen similarity: python -m scripts.similarity STUDY [FOLDER]

  test       how often the direction test rejects
  direction  the estimator without circles, and the warning on estimates that rest on clustering
  circles    the recommended model

Each replication is kept in FOLDER as it ends, so a stopped study resumes. A fit counts if netgame says it converged.
"""

import sys
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from scripts import designs, resuming

DIRECTION = "direction(outward_support)"
FRIENDS = ["outward_support", "own_degree"]
COVARIATES = {
    "types": {"gender": {"numeric": True}, "caste": {}, "household": {}},
    "pairs": {"gap": {"between": "household", "transform": "log1p"}},
    "model": {"scale": "count", "terms": list(designs.TASTES)},
}
COLUMNS = {
    "covariates": {"estimate": {"variance": "dyadic"}},
    "pair moments": {"terms": FRIENDS, "estimate": {"method": "iv", "moments": "pairs", "variance": "dyadic"}},
    "pair statistic": {
        "terms": FRIENDS,
        "model": {"dependence": ["pair", "sociability"]},
        "estimate": {"moments": "pairs", "draws": 200},
    },
    "direction": {"terms": FRIENDS, "model": {"dependence": ["pair", "sociability"]}, "estimate": {"draws": 200}},
    "recommended": {
        "terms": FRIENDS,
        "model": {"dependence": ["pair", "sociability", "circles"]},
        "estimate": {"draws": 200},
    },
}


@dataclass(frozen=True)
class Cell:
    design: str
    friend: float
    column: str


WITH_CIRCLES = ("larger circles", "household pairs", "unseen places", "cap", "independent", "directed households")
STUDIES = {
    "test": [
        *(Cell(design, 0.0, "covariates") for design in designs.DESIGNS),
        *(Cell(design, 0.3, "covariates") for design in ("independent", "returned links", "household pairs")),
    ],
    "direction": [
        *(Cell("household pairs", 0.0, column) for column in ("direction", "pair statistic", "pair moments")),
        *(Cell("returned links", friend, "direction") for friend in (0.3, 0.6)),
        Cell("returned links", 0.3, "pair statistic"),
        Cell("independent", 0.3, "pair moments"),
    ],
    "circles": [Cell(design, friend, "recommended") for design in WITH_CIRCLES for friend in (0.0, 0.3)],
}
REPLICATIONS = {"test": 200, "direction": 50, "circles": 70}


def config(cell: Cell) -> dict:
    column = COLUMNS[cell.column]
    if (cap := designs.DESIGNS[cell.design].cap) and "model" in column:
        column = column | {"model": column["model"] | {"max_links": cap}}
    return COVARIATES | {"specifications": {"main": column}}


def replicate(task: tuple[Cell, int]) -> dict:
    cell, number = task
    random = np.random.default_rng([list(designs.DESIGNS).index(cell.design), round(10 * cell.friend), number])
    links = designs.equilibrium(cell.design, cell.friend).draw(random)
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    run = netgame.estimate(config(cell) | {"seed": number}, nodes=designs.people(), edges=designs.edges(links), jobs=1)
    estimate = run.estimates.set_index("term").reindex(["outward_support"]).iloc[0]
    return asdict(cell) | {
        "number": number,
        "converged": run.status == "finished",
        "test": run.tables["checks"].set_index("check").at[DIRECTION, "p_value"],
        "estimate": float(estimate["estimate"]),
        "std_error": float(estimate["std_error"]),
        "warned": any(notice.code == "unseen_similarity" for notice in run.warnings),
    }


def summary(results: pd.DataFrame) -> pd.DataFrame:
    error = results["estimate"] - results["friend"]
    is_fitted = results["std_error"].notna()
    is_found = results["estimate"] > 1.96 * results["std_error"]
    figures = results.assign(
        rejected=results["test"] < 0.05,
        bias=error,
        covered=(error.abs() <= 1.96 * results["std_error"]).astype(float).where(is_fitted),
        found=is_found.astype(float).where(is_fitted),
        warned=results["warned"].astype(float).where(is_found),  # Of the significant estimates.
    )
    groups = figures.groupby(["design", "friend", "column"], sort=False)
    means = groups[["rejected", "converged", "bias", "std_error", "covered", "found", "warned"]].mean()
    return means.assign(spread=groups["estimate"].std(), draws=groups.size()).dropna(axis=1, how="all")


def main(study: str, folder: str = "paper/runs") -> None:
    tasks = [(cell, number) for number in range(REPLICATIONS[study]) for cell in STUDIES[study]]
    rows = resuming.results(replicate, tasks, Path(folder) / f"{study}.jsonl")
    order = {cell: place for place, cell in enumerate(STUDIES[study])}
    rows.sort(key=lambda row: (order[Cell(row["design"], row["friend"], row["column"])], row["number"]))
    print(summary(pd.DataFrame(rows)).round(3).to_string())


if __name__ == "__main__":
    from scripts import similarity  # Workers must find its functions under a module's name.

    similarity.main(*sys.argv[1:])
