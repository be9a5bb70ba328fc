"""The coefficients that join link shocks together. They follow the terms of utility, and add nothing to it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.model.population import Population
from netgame.model.terms.base import Term


@dataclass(frozen=True)
class Dependence(Term):
    kind: str  # Its entry in `model.dependence`.
    identifier: str
    description: str
    keyword, title, group = "dependence", "Dependence", "Dependence between shocks"

    @property
    def name(self) -> str:
        return self.identifier

    @property
    def label(self) -> str:
        return self.description

    def statistic(self, population: Population, links: Array) -> Array:
        return np.broadcast_to(0.0, (population.types,) * 2)


SENDER_LOADING = Dependence("trait", "trait(sender)", "Trait's loading, sender")
RECEIVER_LOADING = Dependence("trait", "trait(receiver)", "Trait's loading, receiver")
SENDER_VARIANCE = Dependence("effects", "var(sender)", "Variance of sender effects")
RECEIVER_VARIANCE = Dependence("effects", "var(receiver)", "Variance of receiver effects")
COVARIANCE = Dependence("effects", "cov(sender, receiver)", "Covariance of the effects")
CORRELATION = Dependence("pair", "corr(pair)", "Correlation within a pair")
DEPENDENCE = (SENDER_LOADING, RECEIVER_LOADING, SENDER_VARIANCE, RECEIVER_VARIANCE, COVARIANCE, CORRELATION)


def dependence_terms(kinds: Collection[str]) -> tuple[Dependence, ...]:
    return tuple(term for term in DEPENDENCE if term.kind in kinds)


@dataclass(frozen=True, eq=False)
class Copula:
    """Equation (7) of docs/method.md, from independent standard normals.

    A person's sender and receiver effects are `loadings` times two normals. A pair's own part of the link
    from i to j is `own` times a normal for that link plus `reverse` times the normal for the link back.
    """

    loadings: Array
    own: float
    reverse: float

    @classmethod
    def of(cls, values: Mapping[Term, float]) -> "Copula":
        """Raises ValueError, with the reason, for values that no distribution has."""
        sender, receiver, out, into, both, correlation = (values.get(term, 0.0) for term in DEPENDENCE)
        if receiver < 0:
            raise ValueError("trait(receiver) cannot be negative: change the signs of both loadings")
        if min(out, into) < 0 or both**2 > out * into * (1 + 1e-9):
            raise ValueError("the variances must not be negative, nor cov(sender, receiver) above their geometric mean")
        if abs(correlation) > 1:
            raise ValueError("corr(pair) must lie between -1 and 1")
        loadings = np.array([[sender, 0.0], [receiver, 0.0]])
        if out + into > 0:  # The symmetric root moves smoothly with the variances, as common random numbers need.
            root = np.sqrt(max(out * into - both**2, 0))
            loadings = np.array([[out + root, both], [both, into + root]]) / np.sqrt(out + into + 2 * root)
        if (rest := 1 - float((loadings**2).sum())) <= 0:
            raise ValueError("the variances of the sender's and the receiver's effects must add up to less than 1")
        alike, apart = np.sqrt(rest * (1 + correlation)), np.sqrt(rest * (1 - correlation))
        return cls(loadings, (alike + apart) / 2, (alike - apart) / 2)
