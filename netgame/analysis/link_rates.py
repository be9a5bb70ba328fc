"""Observed against fitted link rates along a covariate, for fits in which a table by type has no meaning."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.analysis.fitted import Fitted
from netgame.common.arrays import Array
from netgame.model.terms.covariates import CovariateTerm, Pair, Same
from netgame.store.games import observed_networks

_BINS = 10
_PAIRS_FOR_CUTS = 200_000


def link_rates(column: Column, networks: Mapping[str, Fitted]) -> dict[CovariateTerm, pd.DataFrame]:
    """For each numeric or pair term: by bin of its statistic, the mean value, the pairs and the two rates."""
    observed = observed_networks(column.run, column.specification)
    first = next(iter(networks.values()))
    seen = {name: observed[name].pairs > 0 for name in networks}
    links = np.concatenate([observed[name].links[mask] for name, mask in seen.items()])
    fitted = np.concatenate([np.asarray(networks[name].stored.probabilities)[mask] for name, mask in seen.items()])
    rates = {}
    for position, term in enumerate(first.game.terms):
        if not (isinstance(term, CovariateTerm) and _is_binned(term)):
            continue
        values = np.concatenate([networks[name].game.dyadic_statistics[position][mask] for name, mask in seen.items()])
        bins = np.searchsorted(_cuts(values, fitted), values)
        pairs = np.bincount(bins)
        filled = pairs > 0
        by_pair = {"value": values, "observed": links, "fitted": fitted}
        means = {key: np.bincount(bins, each)[filled] / pairs[filled] for key, each in by_pair.items()}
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
