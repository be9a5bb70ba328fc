"""A small simulated village with a distance, drawn by plain NumPy."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

import netgame
from netgame.config.load import parse_assignments

SIZE = 120
RECOMMENDED = {"dependence": ["pair", "sociability", "circles"]}
FRIENDS = ["outward_support", "own_degree"]
DIRECTION = "direction(outward_support)"
PEOPLE = pd.DataFrame(
    {"id": range(SIZE), "house": np.arange(SIZE) // 3, "street": np.arange(SIZE) // 15, "sex": np.arange(SIZE) % 2}
)


@cache
def links(seed=0, *, houses=0.0, friend=0.0, correlation=0.6, directed=True):
    """`houses` is the share of a shock that all links between two houses have in common."""
    random = np.random.default_rng(seed)
    house, sex = PEOPLE["house"].to_numpy(), PEOPLE["sex"].to_numpy()
    utility = -1.2 - 1.1 * np.log1p(np.abs(house[:, None] - house)) + 0.8 * (sex[:, None] == sex) - 0.8 * friend
    np.fill_diagonal(utility, -np.inf)

    def normals(size, correlation):
        one, both = random.standard_normal((2, size, size))
        return np.sqrt(1 - correlation) * one + np.sqrt(correlation) * (np.triu(both) + np.triu(both, 1).T)

    joined = np.sqrt(1 - houses) * normals(SIZE, correlation) + np.sqrt(houses) * normals(40, 1)[house][:, house]
    gains = utility + 1.6 * (not directed) - special.logit(special.ndtr(joined))
    beliefs = special.expit(utility + friend)
    chosen = gains > 0
    for _ in range(20):
        chosen = gains + friend * chosen @ (beliefs + beliefs.T) > 0
    return chosen if directed else chosen & chosen.T


def config(terms=(), model=(), *, by_person=True, directed=True, **estimate):
    covariates = ["same(sex)", "pair(gap)"] if by_person else ["same(sex)", "same(street)", "absdiff(street)"]
    return {
        "data": {"directed": directed},
        "types": {"sex": {}} | ({} if by_person else {"street": {"numeric": True}}),
        "pairs": {"gap": {"between": "house", "transform": "log1p"}} if by_person else {},
        "model": {"scale": "count", "terms": [*covariates, *terms], **dict(model)},
        "estimate": estimate,
    }


def fitted(config, matrix, remedies=(), nodes=PEOPLE, **options):
    edges = pd.DataFrame(np.argwhere(matrix), columns=["source", "target"])
    return netgame.estimate(config, nodes=nodes, edges=edges, overrides=parse_assignments(list(remedies)), **options)


@cache
def recommended_fit():
    return fitted(config(FRIENDS, RECOMMENDED, draws=80), links(houses=0.35))
