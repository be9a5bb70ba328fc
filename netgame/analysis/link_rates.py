"""Observed against fitted link rates along a covariate, for fits in which a table by type has no meaning."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.analysis.fitted import Fitted
from netgame.model.terms.covariates import CovariateTerm, Pair, Same
from netgame.store.games import observed_networks

_BINS = 10


def link_rates(column: Column, networks: Mapping[str, Fitted]) -> dict[CovariateTerm, pd.DataFrame]:
    """For each numeric or pair term: by bin of its statistic, the mean value, the pairs and the two rates."""
    observed = observed_networks(column.run, column.specification)
    first = next(iter(networks.values()))
    seen = {name: observed[name].pairs > 0 for name in networks}
    links = np.concatenate([observed[name].links[mask] for name, mask in seen.items()])
    fitted = np.concatenate([np.asarray(networks[name].stored.probabilities)[mask] for name, mask in seen.items()])
    rates = {}
    for position, term in enumerate(first.game.terms):
        if not isinstance(term, CovariateTerm):
            continue
        if isinstance(term, Pair) or not (isinstance(term, Same) or term.covariate.categories):
            values = np.concatenate([networks[n].game.dyadic_statistics[position][mask] for n, mask in seen.items()])
            bins = np.searchsorted(_cuts(values, fitted), values)
            pairs = np.bincount(bins)
            sums = {"value": values, "observed": links, "fitted": fitted}
            means = {key: np.bincount(bins, each)[pairs > 0] / pairs[pairs > 0] for key, each in sums.items()}
            rates[term] = pd.DataFrame(means | {"pairs": pairs[pairs > 0]})
    return rates


def _cuts(values: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Bins hold like shares of the pairs and the expected links together, so that neither end is left coarse."""
    step = max(1, len(values) // 200_000) | 1
    values = values[::step]
    weights = fitted[::step] + fitted.mean()
    if len(distinct := np.unique(values)) <= _BINS:
        return distinct
    return np.unique(np.quantile(values, np.arange(1, _BINS) / _BINS, weights=weights, method="inverted_cdf"))
