"""Whether senders choose as independently as the model says. Each check takes one pass over the links."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.common.floats import positive
from netgame.estimation.inference.variance import returned_residuals
from netgame.estimation.prediction import Prediction
from netgame.model.blocks import cellwise
from netgame.model.interaction import apply
from netgame.model.network import Network
from netgame.results import Check

# Thin cells are pooled in this many groups, whose log odds are evenly spaced over this range.
_GROUPS = 20
_LOWEST_LOG_ODDS = -10
_HIGHEST_LOG_ODDS = 2
_AMPLIFIED_TOLERANCE = 1e-4
_SUREST = 1 - 1e-12


class _Spread(NamedTuple):
    squares: float  # The degrees' sum of squares.
    freedom: Array  # [type]: the degrees of freedom in it.


def summed(checks: Sequence[Check]) -> list[Check]:
    """One of each check, for all the networks together."""
    totals = []
    for name in dict.fromkeys(check.name for check in checks):
        each = [check for check in checks if check.name == name]
        total = Check(
            name,
            observed=float(sum(check.observed for check in each)),
            expected=float(sum(check.expected for check in each)),
            variance=float(sum(check.variance for check in each)),
            base=float(sum(check.base for check in each)),
            surprise=float(sum(check.gap for check in each)),
            doubt=float(sum(check.doubt for check in each)),
        )
        totals.append(total)
    return totals


def network_checks(network: Network, means: Prediction, fit: Prediction, covariance: Array) -> list[Check]:
    """All the checks of one network.

    `means` gives the link probabilities, and `fit`, with its covariance, how one sender's links move together.
    """
    sent = sent_degrees(network, means, fit, covariance)
    checks = [_returned(network, means), sent, _received(network, means)] if network.directed else [sent]
    checks += [_cells(network, means), _linkless(network, means, fit)]
    return [replace(check, network=network.name) for check in checks]


def _returned(network: Network, means: Prediction) -> Check:
    """The links that are returned, against independent ones."""
    pairs = network.two_way_pairs
    fitted = means.probabilities
    return Check(
        "returned_links",
        observed=network.returned_links.sum(),
        expected=np.vdot(pairs * fitted, fitted.T),
        variance=2 * np.vdot(pairs * means.variance, means.variance.T),
        base=network.two_way_links.sum(),
        surprise=returned_residuals(network, fitted).sum(),
    )


def _degree_spread(network: Network, degrees: Array, centres: Array, counted: Array | None) -> _Spread:
    """How the degrees[person] of the counted[person] people vary.

    It is taken around each type's own mean, or around centres[type] where types are too small to have one.
    """
    population = network.population
    kinds = population.type_of
    if counted is not None:
        degrees = degrees[counted]
        kinds = kinds[counted]
    people = np.bincount(kinds, minlength=population.types)
    freedom = people
    if 2 * population.types <= len(kinds):
        centres = np.bincount(kinds, degrees, population.types) / np.maximum(people, 1)
        freedom = np.maximum(people - 1, 0)
    return _Spread(float(((degrees - centres[kinds]) ** 2).sum()), freedom)


@cellwise
def _fourth_cumulant(variance: Array) -> Array:
    """Of a link with this variance."""
    return variance * (1 - 6 * variance)


def _spread_check(name: str, squares: float, freedom: Array, spread: Array, kurtosis: Array, doubt: float = 0) -> Check:
    """The degrees' sum of `squares`, against a degree's variance spread[type] and fourth cumulant kurtosis[type]."""
    variance = freedom @ np.maximum(2 * spread**2 + kurtosis, 0)
    expected = float(freedom @ spread)
    return Check(name, observed=squares, expected=expected, variance=variance, base=freedom.sum(), doubt=doubt)


def sent_degrees(network: Network, means: Prediction, fit: Prediction | None, covariance: Array | None = None) -> Check:
    """The spread of the links that people make, against the fit's or, without `fit`, that of independent links."""
    partners = network.population.partners
    centres = np.vecdot(partners, means.probabilities)
    squares, freedom = _degree_spread(network, np.diff(network.offsets), centres, counted=network.respondents)
    spread = np.vecdot(partners, means.variance)
    kurtosis = np.vecdot(partners, _fourth_cumulant(means.variance))
    doubt = 0.0
    if fit is not None and fit.design.nonseparable:
        response = fit.response
        amplified = response.amplify(np.ones(partners.shape), _AMPLIFIED_TOLERANCE)
        noise = partners * response.noise * amplified
        growth = 1 + np.vecdot(noise, amplified - 1 / amplified) / positive(np.vecdot(partners, fit.variance))
        spread = spread * growth
        kurtosis = kurtosis * growth**4
        if covariance is not None:  # The fit's interactions are themselves uncertain.
            slopes = np.zeros(len(covariance))
            pull = response.sensitivity * amplified
            for position, statistic in fit.design.nonseparable.items():
                slopes[position] = 2 * freedom @ np.vecdot(pull, apply(statistic, noise, rough=True))
            doubt = max(float(slopes @ covariance @ slopes), 0.0) ** 0.5
    return _spread_check("out_degrees" if network.directed else "degrees", squares, freedom, spread, kurtosis, doubt)


def _received(network: Network, means: Prediction) -> Check:
    """The spread of the links that people get, against that of independent links."""
    population = network.population
    degrees = np.diff(network.reversed.offsets)
    senders = network.pairs / population.counts
    centres = (senders * means.probabilities).sum(axis=0)
    squares, freedom = _degree_spread(network, degrees, centres, counted=None)
    spread = (senders * means.variance).sum(axis=0)
    kurtosis = (senders * _fourth_cumulant(means.variance)).sum(axis=0)
    return _spread_check("in_degrees", squares, freedom, spread, kurtosis)


def _cells(network: Network, means: Prediction) -> Check:
    """Pearson's statistic. Cells that expect under one link are pooled with others of like probability."""
    pairs = network.pairs if network.directed else np.triu(network.pairs) - np.diag(network.pairs.diagonal()) / 2
    information = (pairs * means.variance).ravel()
    residuals = (pairs * (network.links / np.maximum(network.pairs, 1) - means.probabilities)).ravel()
    thin = information < 1
    groups_per_unit = _GROUPS / (_HIGHEST_LOG_ODDS - _LOWEST_LOG_ODDS)
    groups = np.clip((means.log_odds.ravel()[thin] - _LOWEST_LOG_ODDS) * groups_per_unit, 0, _GROUPS).astype(np.int64)

    def pooled(values: Array) -> Array:
        return np.append(values[~thin], np.bincount(groups, values[thin]))

    information = pooled(information)
    residuals = pooled(residuals)[information >= 1]
    information = information[information >= 1]
    freedom = max(len(information) - network.population.fitted_cells(len(means.theta)), 0)
    return Check(
        "cells",
        observed=(residuals**2 / information).sum(),
        expected=freedom,
        variance=(2 + 1 / information).sum() * freedom / max(len(information), 1),
        base=information.sum(),
    )


@cellwise
def _log_of_no_link(probabilities: Array) -> Array:
    return np.log1p(-np.minimum(probabilities, _SUREST))


def _linkless(network: Network, means: Prediction, fit: Prediction) -> Check:
    """The people who name no one. In the game, they are those for whom no link pays by itself."""
    alone = means.probabilities
    if network.directed and fit.design.nonseparable:
        alone = fit.design.game.shocks.cdf(means.response.index + fit.response.payoffs.utility - fit.response.index)
        alone = np.minimum(alone, means.probabilities)  # An imprecise interaction must not make the check stricter.
    chance = np.exp(np.vecdot(network.population.partners, _log_of_no_link(alone)))
    silent = np.diff(network.offsets) == 0
    if network.respondents is not None:
        silent = silent[network.respondents]
    return Check(
        "linkless",
        observed=int(silent.sum()),
        expected=network.senders @ chance,
        variance=network.senders @ (chance * (1 - chance)) + 1,  # The 1 keeps one such person from looking impossible.
        base=network.senders.sum(),
    )
