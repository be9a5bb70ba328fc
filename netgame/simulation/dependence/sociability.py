"""`dependence: sociability`: some people have more links at both ends, and some only name more people."""

import numpy as np

from netgame.simulation.dependence.base import Coefficient, DependenceKind, RandomEffect, RandomSource, Values
from netgame.simulation.statistics import in_degree_spread, out_degree_spread

SOCIABILITY = Coefficient(
    "sociability",
    "var(sociability)",
    "Variance of sociability",
    in_degree_spread,
    start=0.02,
    step=0.015,
    may_be_zero=True,
)
SENDER = Coefficient(
    "sociability",
    "var(sender)",
    "Variance of sender effects",
    out_degree_spread,
    start=0.0,
    step=0.015,
    may_be_zero=True,
)


class Sociability(DependenceKind):
    """Degree heterogeneity. Under mutual consent, a person's sociability moves only that person's own proposals."""

    name = "sociability"
    coefficients = (SOCIABILITY, SENDER)
    undirected = (SOCIABILITY,)
    place = 0
    is_about_people = True

    def effects(self, source: RandomSource) -> list[RandomEffect]:
        sociability, as_sender = source.people
        if not source.surroundings.directed:
            return [RandomEffect(sender=sociability)]
        return [RandomEffect(sender=sociability, receiver=sociability), RandomEffect(sender=as_sender)]

    def weights(self, values: Values, directed: bool) -> list[float]:
        return [np.sqrt(values[each.name]) for each in (self.coefficients if directed else self.undirected)]

    def variance(self, values: Values, directed: bool) -> float:
        return 2 * values[SOCIABILITY.name] + values[SENDER.name] if directed else values[SOCIABILITY.name]

    def pair_covariance(self, values: Values) -> float:
        return 2 * values[SOCIABILITY.name]
