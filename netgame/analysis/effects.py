"""Average marginal effects on the probability of a link."""

from collections.abc import Mapping

import numpy as np

from netgame.analysis.columns import Column
from netgame.analysis.fitted import Fitted
from netgame.model.terms.covariates import Constant


def average_effects(column: Column, networks: Mapping[str, Fitted]) -> dict[str, tuple[float, float]]:
    """Each term's average effect on the probability of a link, with its delta-method standard error."""
    covariance = column.run.covariance(column.specification)
    names, first = list(covariance.index), next(iter(networks.values()))
    own_intercepts = len(names) - len(first.game.terms)
    unknown = own_intercepts > 0 and bool(np.isnan(covariance.iloc[0, 0]))
    pairs, effects = sum(fitted.pairs.sum() for fitted in networks.values()), {}
    for position, term in enumerate(first.game.terms):
        if isinstance(term, Constant):
            continue
        total, gradient = 0.0, np.zeros(len(names))
        for number_of_network, fitted in enumerate(networks.values()):
            value, slopes = fitted.effect(position)
            total += value
            gradient[min(number_of_network, own_intercepts)] += slopes[0]
            gradient[own_intercepts + 1 :] += slopes[1:]
        variance = np.nan if unknown else max(gradient @ covariance.fillna(0).to_numpy() @ gradient, 0)
        effects[term.name] = (total / pairs, np.sqrt(variance) / pairs)
    return effects
