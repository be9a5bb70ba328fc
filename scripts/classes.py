"""Simulated school classes for the studies of pooled fits. Nothing here uses netgame.

Each of 40 classes has 25 pupils in five rows of seats, with a mean degree of 4. All have the same coefficients.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from scripts.designs import CROWDING, Array, choose, correlated, edges

CLASSES = 40
SIZE = 25
TASTES = {"same(gender)": 1.4, "absdiff(row)": -0.7}
TYPES = {"gender": {}, "row": {"numeric": True}}
_GENDER = np.arange(SIZE) % 2
_ROW = np.arange(SIZE) // 5
_DEGREE = 4.0
_CORRELATION = 0.7
_CLIQUES = 6
_ROUNDS = 30
_DRAWS = 400


def _shocks(random: np.random.Generator, clique_share: float) -> Array:
    """Logistic shocks [i, j], with this share of their variance from unseen cliques that differ in each class."""
    cliques = random.integers(_CLIQUES, size=SIZE)
    shared = correlated(random, _CLIQUES, 1.0)[cliques][:, cliques]
    normals = np.sqrt(1 - clique_share) * correlated(random, SIZE, _CORRELATION) - np.sqrt(clique_share) * shared
    return special.log_ndtr(normals) - special.log_ndtr(-normals)


@cache
def _equilibrium(friend: float, clique_share: float) -> tuple[Array, Array]:
    """A link's utility [i, j], and two links' value together [j, k], at beliefs that are the link frequencies."""
    random = np.random.default_rng(1)
    shocks = [_shocks(random, clique_share) for _ in range(_DRAWS)]
    utility = (
        TASTES["same(gender)"] * (_GENDER[:, None] == _GENDER)
        + TASTES["absdiff(row)"] * abs(_ROW[:, None] - _ROW)
        - 1.5
    )
    kinds = 2 * _ROW + _GENDER
    cells = (10 * kinds[:, None] + kinds)[apart := ~np.eye(SIZE, dtype=bool)]
    beliefs = special.expit(utility) * apart
    for _ in range(_ROUNDS):
        together = friend * (beliefs + beliefs.T - CROWDING)
        frequencies = np.mean([choose(utility - each, together, None) for each in shocks], axis=0)
        excess = frequencies.sum() / SIZE / _DEGREE
        utility = utility - np.log(excess) / (1 + 2 * friend)
        beliefs[apart] = pd.Series(frequencies[apart]).groupby(cells).transform("mean") / excess
    if abs(excess - 1) > 0.01:
        raise ValueError(f"The classes have no equilibrium with {friend} a friend.")
    return utility, together


def people() -> pd.DataFrame:
    pupils = pd.DataFrame({"gender": np.tile(_GENDER, CLASSES), "row": np.tile(_ROW, CLASSES)})
    return pupils.assign(id=pupils.index, room=pupils.index // SIZE)


def draw(friend: float, clique_share: float, random: np.random.Generator) -> pd.DataFrame:
    """The links of all the classes."""
    utility, together = _equilibrium(friend, clique_share)
    rooms = [choose(utility - _shocks(random, clique_share), together, None) for _ in range(CLASSES)]
    return pd.concat([edges(links) + SIZE * room for room, links in enumerate(rooms)])
