"""How much of the index's variance its dyadic, separable and nonseparable parts carry."""

from collections.abc import Mapping

import numpy as np

from netgame.analysis.fitted import Fitted
from netgame.common.arrays import Array


def decomposition(networks: Mapping[str, Fitted]) -> tuple[float, Array]:
    """Over pairs of people: the variance of the index, and the covariance of its three parts."""
    weights = np.concatenate([fitted.pairs.ravel() for fitted in networks.values()])
    parts = np.hstack([fitted.parts().reshape(3, -1) for fitted in networks.values()])
    index = np.concatenate([fitted.response.index.ravel() for fitted in networks.values()])
    return float(np.cov(index, aweights=weights, ddof=0)), np.cov(parts, aweights=weights, ddof=0)
