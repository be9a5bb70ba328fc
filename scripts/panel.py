"""Simulated repeated surveys: python -m scripts.panel school FOLDER | coverage [FOLDER]

  school    writes the example school, with three waves, as two CSV files
  coverage  how often intervals cover the fit's own large-sample limit, where sociability and similarity last

The networks are drawn without netgame. The target, fixed before any result was seen, is a coverage of 0.90 for every
coefficient with `variance: dyadic`. The limit is the fit of 150 such schools together.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import netgame
from scripts import resuming
from scripts.designs import correlated

TERMS = ["same(sex)", "previous(link)", "previous(link_back)", "previous(friends_in_common)"]
COLUMNS = {
    "model": {},
    "dyadic": {"estimate": {"variance": "dyadic"}},
    "simulated": {"model": {"dependence": ["pair", "sociability", "positions"]}, "estimate": {"draws": 64}},
}
PUPILS = 100
FITS = 100
SCHOOLS_IN_THE_LIMIT = 150
_SHARES = {"sociability": 0.05, "similarity": 0.3}  # Of a shock's variance. Both last through all the waves.


def draw(size: int, waves: int, seed: int) -> dict[str, pd.DataFrame]:
    """The tables `nodes` and `edges` of one school, in which pupils keep friends and befriend friends' friends."""
    random = np.random.default_rng([32, seed])
    is_girl = random.permutation(size) % 2 == 0
    sociability = random.standard_normal(size)
    gaps = np.abs((places := random.random(size))[:, None] - places)
    nearness = -special.ndtri(np.clip(2 * np.minimum(gaps, 1 - gaps), 1e-6, 1 - 1e-6))
    lasting = (
        np.sqrt(_SHARES["sociability"]) * (sociability[:, None] + sociability)
        + np.sqrt(_SHARES["similarity"]) * nearness
    )
    rest = 1 - 2 * _SHARES["sociability"] - _SHARES["similarity"]
    links = np.zeros((size, size))
    edges = []
    for wave in range(-2, waves + 1):  # The first few let the network settle.
        ties = np.maximum(links, links.T)
        utility = (
            np.log(1.1 / size)
            + 1.2 * (is_girl[:, None] == is_girl)
            + 1.5 * links
            + 0.6 * links.T
            + 0.3 * np.log1p(ties @ ties)
        )
        normals = np.sqrt(rest) * correlated(random, size, 0.4) - lasting
        links = (special.ndtr(normals) < special.expit(utility)) * (1 - np.eye(size))
        sources, targets = np.nonzero(links)
        edges += [pd.DataFrame({"wave": wave, "source": sources + 101, "target": targets + 101})] * (wave > 0)
    pupils = pd.DataFrame({"id": np.arange(size) + 101, "sex": np.where(is_girl, "girl", "boy")})
    nodes = pd.concat([pupils.assign(wave=wave) for wave in range(1, waves + 1)], ignore_index=True)
    return {"nodes": nodes, "edges": pd.concat(edges, ignore_index=True)}


def school(folder: str) -> None:
    """Some pupils join late, some leave, and a few miss a wave's survey."""
    nodes, edges = draw(120, 3, seed=0).values()
    nodes = nodes[~((nodes["wave"] == 1) & (nodes["id"] > 214)) & ~((nodes["wave"] == 3) & (nodes["id"] < 106))]
    nodes = nodes.assign(surveyed=(np.random.default_rng(0).random(len(nodes)) > 0.05).astype(int))
    for end, people in (("source", nodes[nodes["surveyed"] == 1]), ("target", nodes)):
        edges = edges.merge(people[["wave", "id"]].rename(columns={"id": end}))
    Path(folder).mkdir(parents=True, exist_ok=True)
    nodes[["id", "wave", "sex", "surveyed"]].to_csv(Path(folder, "pupils.csv"), index=False)
    edges.to_csv(Path(folder, "friendships.csv"), index=False)


def _fit(tables: dict[str, pd.DataFrame], columns: dict, **data: str) -> pd.DataFrame:
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    config = {
        "data": {"wave": "wave", **data},
        "types": {"sex": {}},
        "model": {"terms": TERMS},
        "specifications": columns,
    }
    return netgame.estimate(config, **tables, jobs=1).estimates


@cache
def limit() -> pd.Series:
    """The coefficients in many schools together. Every estimator here has these as its limit, or nearly."""
    schools = [draw(PUPILS, 4, seed) for seed in range(1_000, 1_000 + SCHOOLS_IN_THE_LIMIT)]
    tables = {name: pd.concat([own[name].assign(school=at) for at, own in enumerate(schools)]) for name in schools[0]}
    return _fit(
        {name: own.reset_index(drop=True) for name, own in tables.items()}, {"model": {}}, group="school"
    ).set_index("term")["estimate"]


def replicate(seed: int) -> dict:
    return _fit(draw(PUPILS, 4, seed), COLUMNS)[["specification", "term", "estimate", "std_error"]].to_dict("list")


def coverage(folder: str = "paper/runs") -> None:
    rows = pd.concat(map(pd.DataFrame, resuming.results(replicate, range(1, FITS + 1), Path(folder, "panel.jsonl"))))
    rows = rows[rows["term"].isin(limit().index)]
    rows["covers"] = (rows["estimate"] - rows["term"].map(limit())).abs() < 1.96 * rows["std_error"]
    groups = rows.groupby(["specification", "term"], sort=False)
    print(
        groups.mean().assign(spread=groups["estimate"].std(), fits=groups.size()).round(3).to_string(),
        limit().round(3),
        sep="\n",
    )


if __name__ == "__main__":
    from scripts import panel  # Workers must find its functions under a module's name.

    {"school": panel.school, "coverage": panel.coverage}[sys.argv[1]](*sys.argv[2:])
