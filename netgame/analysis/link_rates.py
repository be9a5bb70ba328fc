"""Observed against fitted link rates along a covariate, for fits in which a table by type has no meaning."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.fitted import FittedModel
from netgame.model.terms.covariates import CovariateTerm, Pair, Same

_BINS = 10
_PAIRS_FOR_CUTS = 200_000


def link_rates(fit: FittedModel) -> dict[CovariateTerm, pd.DataFrame]:
    """For each numeric or pair term: by bin of its statistic, the mean value, the pairs and the two rates."""
    seen = [network.pairs > 0 for network in fit.sample]

    def by_pair(arrays: Iterable[Array]) -> Array:
        return np.concatenate([array[mask] for array, mask in zip(arrays, seen, strict=True)])

    links = by_pair(network.links for network in fit.sample)
    fitted = by_pair(fit.probabilities)
    rates = {}
    for position, term in enumerate(fit.model.terms):
        if not (isinstance(term, CovariateTerm) and _is_binned(term)):
            continue
        values = by_pair(each.game.dyadic_statistics[position] for each in fit.games.values())
        bins = np.searchsorted(_cuts(values, fitted), values)
        pairs = np.bincount(bins)
        filled = pairs > 0
        columns = {"value": values, "observed": links, "fitted": fitted}
        means = {key: np.bincount(bins, each)[filled] / pairs[filled] for key, each in columns.items()}
        rates[term] = pd.DataFrame(means | {"pairs": pairs[filled]})
    return rates


def _is_binned(term: CovariateTerm) -> bool:
    return isinstance(term, Pair) or not (isinstance(term, Same) or term.covariate.categories)


def _cuts(values: Array, fitted: Array) -> Array:
    """The upper edges of bins for values[pair], whose link probabilities are fitted[pair].

    Bins hold like shares of the pairs and the expected links together, so that neither end is left coarse.
    """
    step = max(1, len(values) // _PAIRS_FOR_CUTS) | 1
    values = values[::step]
    weights = fitted[::step] + fitted.mean()
    if len(distinct := np.unique(values)) <= _BINS:
        return distinct
    return np.unique(np.quantile(values, np.arange(1, _BINS) / _BINS, weights=weights, method="inverted_cdf"))
