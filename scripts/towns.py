"""Simulated people in towns, drawn from the recommended model by types, for the studies and benchmarks of size.

The beliefs are an equilibrium's, found by drawing until the link frequencies between types and the mean degree settle.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from netgame.model.formula import parse_terms
from netgame.model.game import Model
from netgame.model.population import Covariate, Population
from netgame.model.shocks import SHOCKS
from netgame.simulation.dependence import coefficients_of
from netgame.simulation.sampler import Sampler

DEPENDENCE = {"var(sociability)": 0.04, "var(sender)": 0.0, "var(positions)": 0.6, "corr(pair)": 0.5}
KINDS = ["pair", "sociability", "positions"]
COVARIATE_TERMS = ["same(town)", "same(sex)"]
SAME_SEX = 1.0
SHARE_WITHIN = 0.8  # Of a person's links, roughly, that stay in their town.
CROWDING = 0.1  # Minus own_degree, as a share of a friend's value. Without it, sociable people run away.
_ROUNDS = 12
_PEOPLE_A_ROUND = 20_000


def config(*, with_sex: bool = True) -> dict:
    """The columns that `init` would write for these people."""
    friends = ["outward_support", "own_degree"]
    return {
        "types": {"town": {}} | ({"sex": {}} if with_sex else {}),
        "model": {"scale": "count", "terms": COVARIATE_TERMS[: 1 + with_sex]},
        "specifications": {
            "upper_bound": {"terms": friends, "model": {"dependence": KINDS[:2]}, "estimate": {"moments": "pairs"}},
            "recommended": {"terms": friends, "model": {"dependence": KINDS}},
        },
    }


@cache
def _sampler(size: int, towns: int, friend: float, degree: float, with_sex: bool) -> Sampler:
    covariates = (Covariate("town", tuple(map(str, range(towns)))), Covariate("sex", ("f", "m")))[: 1 + with_sex]
    codes = np.indices([len(covariate.levels) for covariate in covariates]).reshape(len(covariates), -1).T
    population = Population(covariates, codes, np.ones(len(codes))).apportioned(size)
    terms = parse_terms([*COVARIATE_TERMS[: 1 + with_sex], "outward_support", "own_degree"], covariates, True, "count")
    model = Model((*terms, *coefficients_of(KINDS)), SHOCKS["logistic"])
    game = replace(model.among(population), is_drawn=True, stop=round(8 * degree))

    same_town = np.log(SHARE_WITHIN / (1 - SHARE_WITHIN) * (towns - 1))
    constant = np.log((1 - SHARE_WITHIN) * degree / size) - with_sex * np.log((1 + np.exp(SAME_SEX)) / 2)
    theta = np.array([constant, same_town, *[SAME_SEX] * with_sex, friend, -CROWDING * friend, *DEPENDENCE.values()])
    utility = game.dyadic_utility(theta)
    alike = np.unique(utility, return_inverse=True)[1].reshape(utility.shape)  # Such cells have one probability.
    beliefs = game.shocks.cdf(utility)
    for number in range(_ROUNDS if friend else 0):
        sampler = Sampler(game.design(beliefs).payoffs(theta))
        links = np.mean(
            [sampler.draw((0, number, each)).network.links for each in range(-(-_PEOPLE_A_ROUND // size))], axis=0
        )
        excess = links.sum() / size / degree
        frequencies = np.bincount(alike.ravel(), links.ravel()) / np.bincount(alike.ravel(), population.pairs.ravel())
        beliefs = frequencies[alike] / excess
        theta[0] -= np.log(excess) / (1 + friend)
    return Sampler(game.design(beliefs).payoffs(theta))


def draw(
    size: int, towns: int, friend: float, seed: int, degree: float = 10, *, with_sex: bool = True
) -> dict[str, pd.DataFrame]:
    """The tables `nodes` and `edges` of one network, in which a friend in common is worth `friend`."""
    network = _sampler(size, towns, friend, degree, with_sex).draw((1, seed)).network
    people = network.population
    traits = {covariate.name: people.codes_of(covariate)[people.type_of] for covariate in people.covariates}
    nodes = pd.DataFrame({"id": np.arange(size)} | traits)
    return {"nodes": nodes, "edges": pd.DataFrame({"source": network.sources, "target": network.targets})}
