"""How much of the index's variance its dyadic, separable and nonseparable parts carry."""

from itertools import combinations

import numpy as np

from netgame.common.arrays import Array
from netgame.fitted import FittedGame, FittedModel

_PARTS = ("dyadic", "separable", "nonseparable")
TOTAL = "Total variance"
NO_VARIANCE = 1e-20  # A smaller total is rounding, and has no shares.


def _parts(fitted: FittedGame) -> Array:
    """[part, cell]. As in the paper, a link's correction for its interaction with itself counts as separable."""
    dyadic = fitted.as_fitted.dyadic_utility(fitted.theta)
    base = fitted.response.payoffs.base
    separable = base - dyadic
    nonseparable = fitted.response.index - base
    return np.array([dyadic, separable, nonseparable]).reshape(len(_PARTS), -1)


def decompose(fit: FittedModel) -> dict[str, float]:
    """Over pairs of people: the variance of the index, and the pieces that add up to it."""
    weights = np.concatenate([fitted.pairs.ravel() for fitted in fit.games.values()])
    parts = np.hstack([_parts(fitted) for fitted in fit.games.values()])
    covariance = np.cov(parts, aweights=weights, ddof=0)
    pieces = {f"Variance of {part}": covariance[i, i] for i, part in enumerate(_PARTS)}
    for i, j in combinations(range(len(_PARTS)), 2):
        pieces[f"2 Cov({_PARTS[i]}, {_PARTS[j]})"] = 2 * covariance[i, j]
    total = float(np.cov(parts.sum(axis=0), aweights=weights, ddof=0))
    return {TOTAL: total, **pieces}
