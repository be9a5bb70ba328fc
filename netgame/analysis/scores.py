"""Scores of forecast link probabilities against the observed links, with standard errors.

Every score is a function of how many pairs were linked, and how many were not, at each forecast value. Its derivative
in those counts gives each pair's influence, and pairs that share a person may be correlated, as in equation (15).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.model.network import Network

_SUREST = 1e-12
_BINS = 10


class Score(NamedTuple):
    """A score, and its derivatives [value] in the linked and in the unlinked pairs at each forecast value."""

    value: float
    of_linked: Array
    of_unlinked: Array


# Each takes the distinct forecasts in falling order, and the linked and unlinked pairs that have each.


def deviance_explained(values: Array, linked: Array, unlinked: Array) -> Score:
    """One less the forecast's log loss over that of the scored pairs' own density."""
    values = np.clip(values, _SUREST, 1 - _SUREST)
    density = linked.sum() / (linked.sum() + unlinked.sum())
    null = -(linked.sum() * np.log(density) + unlinked.sum() * np.log1p(-density))
    share = -(linked @ np.log(values) + unlinked @ np.log1p(-values)) / null
    return Score(
        1 - share,
        (np.log(values) - share * np.log(density)) / null,
        (np.log1p(-values) - share * np.log1p(-density)) / null,
    )


def auc(values: Array, linked: Array, unlinked: Array) -> Score:
    """The chance that a linked pair has a higher forecast than an unlinked one. A tie counts half."""
    unlinked_below = 1 - (np.cumsum(unlinked) - unlinked / 2) / unlinked.sum()
    linked_above = (np.cumsum(linked) - linked / 2) / linked.sum()
    area = linked @ unlinked_below / linked.sum()
    return Score(area, (unlinked_below - area) / linked.sum(), (linked_above - area) / unlinked.sum())


def average_precision(values: Array, linked: Array, unlinked: Array) -> Score:
    """The mean, over links, of the share that are linked among the pairs with at least as high a forecast."""
    ranks = np.maximum(np.cumsum(linked + unlinked), 1)
    precision = np.cumsum(linked) / ranks
    weights = linked / linked.sum()

    def from_here_on(terms: Array) -> Array:
        return np.cumsum(terms[::-1])[::-1]

    mean = weights @ precision
    of_linked = (precision - mean) / linked.sum() + from_here_on(weights * (1 - precision) / ranks)
    return Score(mean, of_linked, -from_here_on(weights * precision / ranks))


def links(values: Array, linked: Array, unlinked: Array) -> Score:
    """The links that were forecast, over those observed."""
    ratio = values @ (linked + unlinked) / linked.sum()
    return Score(ratio, (values - ratio) / linked.sum(), values / linked.sum())


SCORES = {score.__name__: score for score in (deviance_explained, auc, average_precision, links)}


class _ByForecast(NamedTuple):
    values: Array
    linked: Array
    unlinked: Array
    places: list[Array]  # For each network, [s, t]: the place of the cell's forecast among the values.


def _counted(networks: Sequence[Network], probabilities: Sequence[Array]) -> _ByForecast:
    values, places = np.unique(-np.concatenate([own.ravel() for own in probabilities]), return_inverse=True)
    linked, pairs = (
        np.bincount(places, np.concatenate([getattr(own, name).ravel() for own in networks]))
        for name in ("links", "pairs")
    )
    by_network = np.split(places, np.cumsum([own.size for own in probabilities])[:-1])
    return _ByForecast(
        -values,
        linked,
        pairs - linked,
        [own.reshape(network.links.shape) for own, network in zip(by_network, networks, strict=True)],
    )


def _std_error(networks: Sequence[Network], influences: Sequence[Array]) -> float:
    """From each network's influences [linked or not, s, t], clustered by both people of a pair."""
    by_person = by_pair = 0.0
    for network, (linked, unlinked) in zip(networks, influences, strict=True):
        population = network.population
        types = population.type_of
        of_links = (linked - unlinked)[types[network.sources], types[network.targets]]
        sent = network.asked * np.vecdot(population.partners, unlinked)[types]
        received = (network.senders @ unlinked)[types] - network.asked * unlinked.diagonal()[types]
        totals = (
            sent
            + received
            + sum(np.bincount(end, of_links, population.size) for end in (network.sources, network.targets))
        )
        by_person += totals @ totals
        by_pair += (
            np.vdot(network.links, linked**2) + np.vdot(network.pairs - network.links, unlinked**2)
        ) / network.weight
    return float(np.sqrt(max(by_person - by_pair, by_pair)))


def score_table(networks: Sequence[Network], by_model: Mapping[str, Sequence[Array]]) -> pd.DataFrame:
    """Each model's scores from its probabilities [s, t] in each network, over the pairs whose sender answered.

    `difference` is the first model's score less this one's, and its standard error is paired.
    """
    counts = {model: _counted(networks, own) for model, own in by_model.items()}
    rows = []
    for name, score in SCORES.items():
        first = None
        for model, (values, linked, unlinked, places) in counts.items():
            found = score(values, linked, unlinked)
            influences = [np.array([found.of_linked[own], found.of_unlinked[own]]) for own in places]
            against = (np.nan, np.nan)
            if first is None:
                first = (found.value, influences)
            else:
                paired = [ours - theirs for ours, theirs in zip(first[1], influences, strict=True)]
                against = (first[0] - found.value, _std_error(networks, paired))
            rows.append((model, name, found.value, _std_error(networks, influences), *against))
    table = pd.DataFrame(rows, columns=["model", "score", "value", "std_error", "difference", "difference_std_error"])
    return table.sort_values(
        "model", key=lambda models: models.map(list(by_model).index), kind="stable", ignore_index=True
    )


def calibration(networks: Sequence[Network], probabilities: Sequence[Array]) -> pd.DataFrame:
    """In bins of the forecast that each expect a like number of links: the pairs, and their forecast and observed
    rates.
    """
    values, linked, unlinked, _ = _counted(networks, probabilities)
    pairs = (linked + unlinked) * networks[0].weight
    expected = values * pairs
    bins = np.minimum((np.cumsum(expected) - expected / 2) / expected.sum() * _BINS, _BINS - 1).astype(int)
    totals = (
        pd.DataFrame({"pairs": pairs, "forecast": expected, "observed": linked * networks[0].weight})
        .groupby(bins)
        .sum()
    )
    totals = totals[totals["pairs"] > 0].iloc[::-1]
    return totals.assign(**{name: totals[name] / totals["pairs"] for name in ("forecast", "observed")}).reset_index(
        drop=True
    )
