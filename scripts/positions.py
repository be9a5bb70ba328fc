"""Studies of the recommended model: python -m scripts.positions STUDY [FOLDER] [DATA]

  coverage  bias and coverage in four simulated designs, each with a friend in common worth 0 and 0.3
  named     networks drawn from the fit against the data, in seven public networks
  held_out  the same in each Karnataka village, and in the odd-numbered Add Health communities of under 1,000 pupils

The targets were fixed before any result was seen. The bias of `outward_support` is to be at most 0.05, and it and the
homophily in gender are to be covered in 90% of the fits. Mean degree and clustering are to be within 10% of the
data's, and the share of ties with a friend in common within 15%. The construction's constants were chosen on village
52 and on communities 2, 4, 8, 10 and 12. Real networks are fitted with the config that `netgame init` writes.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from netgame.commands.init import write_config
from netgame.game import ties
from scripts import classes, designs, resuming, similarity, surveys, towns

FRIENDS = (0.0, 0.3)
DESIGNS = ("own draws", "unseen places", "household pairs", "classes")
FITS = 100
DRAWS = 100  # In each fit of one village. The default of 400 would take four times as long.
RECOMMENDED = {"terms": similarity.FRIENDS, "model": {"dependence": towns.KINDS}}
NAMED = ("add_health", "high_school", "glasgow", "nyakatoke", "lazega_amen", "karnataka", "reed98")
PARTS = {"glasgow": ("wave", 1), "karnataka": ("village", 52)}
TOLERANCES = {"Mean degree": 0.1, ties.CLUSTERING: 0.1, ties.SUPPORTED: 0.15}


def _simulated(name: str, friend: float, number: int) -> tuple[dict, dict[str, pd.DataFrame], str, float]:
    """A design's config and one of its data sets, with the name and the true value of its homophily."""
    random = np.random.default_rng([30, DESIGNS.index(name), round(10 * friend), number])
    if name == "own draws":
        config = towns.config() | {"estimate": {"draws": DRAWS}}
        return config, towns.draw(320, 16, friend, number, degree=5.5), "same(sex)", towns.SAME_SEX
    if name == "classes":
        model = {"scale": "count", "terms": list(classes.TASTES)}
        config = {"data": {"group": "room"}, "types": classes.TYPES, "model": model}
        tables = {"nodes": classes.people(), "edges": classes.draw(friend, 0.3, random)}
        return config, tables, "same(gender)", classes.TASTES["same(gender)"]
    tables = {"nodes": designs.people(), "edges": designs.edges(designs.equilibrium(name, friend).draw(random))}
    config = similarity.COVARIATES | {"estimate": {"draws": DRAWS}}
    return config, tables, "same(gender)", designs.TASTES["same(gender)"]


def replicate(task: tuple[str, float, int]) -> dict:
    name, friend, number = task
    config, tables, homophily, truth = _simulated(*task)
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    run = netgame.estimate(config | {"specifications": {"recommended": RECOMMENDED}, "seed": number}, **tables, jobs=1)
    rows = run.estimates.set_index("term").reindex(["outward_support", homophily])
    errors = rows["estimate"].astype(float) - [friend, truth]
    covers = (errors.abs() < 1.96 * rows["std_error"]).astype(float).where(errors.notna())
    return {
        "design": name,
        "friend": friend,
        "converged": run.status == "finished",
        "bias": errors.iloc[0],
        "std_error": float(rows["std_error"].iloc[0]),
        "covers": covers.iloc[0],
        "homophily_bias": errors.iloc[1],
        "covers_homophily": covers.iloc[1],
        "poor_fit": any(notice.code == "poor_fit" for notice in run.warnings),
    }


def coverage(folder: Path) -> None:
    tasks = [(name, friend, number) for number in range(FITS) for name in DESIGNS for friend in FRIENDS]
    groups = pd.DataFrame(resuming.results(replicate, tasks, folder / "positions.jsonl")).groupby(
        ["design", "friend"], sort=False
    )
    print(groups.mean().assign(spread=groups["bias"].std()).round(3).to_string())


def drawn_over_observed(config: Path) -> dict:
    """For the recommended column of this config, each statistic in the draws over that in the data."""
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    run = netgame.estimate(config, specification="recommended", jobs=1)
    found: dict = {"warnings": " ".join(notice.code for notice in run.warnings if notice.blocks)}
    if run.status != "finished":
        return found
    fit = netgame.fit_statistics(run, draws=30).set_index("statistic")
    ratios = (fit["mean"] / fit["observed"])[[*TOLERANCES, ties.MEAN_DISTANCE]]
    return found | ratios.to_dict() | {"largest error": float(run.estimates["std_error"].max())}


def one_named(task: tuple[Path, str]) -> dict:
    data, name = task
    nodes, edges = (pd.read_parquet(data / name / f"{table}.parquet") for table in ("nodes", "edges"))
    if name in PARTS:
        column, value = PARTS[name]
        nodes = nodes[nodes[column] == value].drop(columns=column)
        edges = (
            edges[edges[column] == value].drop(columns=column)
            if column in edges
            else edges[edges["source"].isin(nodes["id"])]
        )
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{table}.parquet") for table in ("nodes", "edges")]
        for table, path in zip((nodes, edges), paths, strict=True):
            table.to_parquet(path, index=False)
        return {"survey": name} | drawn_over_observed(write_config(Path(folder), *paths).path)


def one_held_out(task: tuple[Path, str, int]) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        return {"survey": task[1], "number": task[2]} | drawn_over_observed(surveys.initial_config(*task, Path(folder)))


def _judged(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    return table.assign(within=((table[list(TOLERANCES)] - 1).abs() <= pd.Series(TOLERANCES)).all(axis=1))


def named(folder: Path, data: Path) -> None:
    rows = resuming.results(one_named, [(data, name) for name in NAMED], folder / "named.jsonl", lambda task: task[1])
    print(_judged(rows).round(2).to_string())


def held_out(folder: Path, data: Path) -> None:
    tasks = surveys.networks(data, parity=1)
    rows = _judged(resuming.results(one_held_out, tasks, folder / "held_out.jsonl", lambda task: repr(task[1:])))
    groups = rows.groupby("survey")
    print(groups["within"].agg(["sum", "size"]), groups["warnings"].value_counts(), sep="\n")
    print(groups[[*TOLERANCES, ties.MEAN_DISTANCE, "largest error"]].quantile([0, 0.5, 1]).round(2).to_string())
    print(rows[~rows["within"]].round(2).to_string())


def main(study: str, folder: str = "paper/runs", *data: str) -> None:
    {"coverage": coverage, "named": named, "held_out": held_out}[study](Path(folder), *map(Path, data))


if __name__ == "__main__":
    from scripts import positions  # Workers must find its functions under a module's name.

    positions.main(*sys.argv[1:])
