"""Whether senders choose as independently as the model says. Each check takes one pass over the links."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.estimation.inference.variance import returned_residuals
from netgame.estimation.prediction import Prediction
from netgame.model.interaction import apply
from netgame.model.network import Network

_GROUPS = 20  # Of pairs with like probabilities, where each cell is one pair.


@dataclass(frozen=True)
class Check:
    """A statistic with its mean and variance under the fit. All add up over networks.

    `base` is what it is measured against: links, people, or the information in the cells. `surprise` is
    its distance from the mean, where observed less expected would be a noisier measure. `doubt` is the standard
    error that the estimates give the mean. Networks share the estimates, so it adds up as it is, and not in squares.
    """

    name: str
    observed: float
    expected: float
    variance: float
    base: float = 1.0
    surprise: float | None = None
    doubt: float = 0.0
    network: str = ""
    note: str = ""  # What it shows, or why it is empty, in plain words.

    @property
    def gap(self) -> float:
        return self.observed - self.expected if self.surprise is None else self.surprise

    @property
    def z(self) -> float:
        return self.gap / np.sqrt(variance) if (variance := self.variance + self.doubt**2) > 0 else np.nan

    @property
    def p_value(self) -> float:
        is_one_sided = self.name in ("cells", "linkless")
        return float(special.ndtr(-self.z) if is_one_sided else 2 * special.ndtr(-abs(self.z)))

    @property
    def shown(self) -> tuple[float, float]:
        """The observed and the expected value. For degrees they are variances."""
        divisor = max(self.base, 1) if self.name.endswith("degrees") else 1
        return self.observed / divisor, self.expected / divisor


def summed(checks: Sequence[Check]) -> list[Check]:
    """One of each check, for all the networks together."""
    totals = []
    for name in dict.fromkeys(check.name for check in checks):
        rows = [(c.observed, c.expected, c.variance, c.base, c.gap, c.doubt) for c in checks if c.name == name]
        totals.append(Check(name, *np.sum(rows, axis=0).tolist()))
    return totals


def network_checks(network: Network, means: Prediction, fit: Prediction, covariance: Array) -> list[Check]:
    """`means` gives the link probabilities, and `fit`, with its covariance, how one sender's links move together."""
    checks = [sent_degrees(network, means, fit, covariance), _cells(network, means)]
    if network.directed:
        received = (
            np.diff(network.reversed.offsets)
            if network.population.types < network.population.size
            else network.links.sum(axis=0)
        )
        checks = [_returned(network, means), checks[0], _received(network, means, received), checks[1]]
    checks.append(_linkless(network, means, fit))
    return [replace(check, network=network.name) for check in checks]


def _returned(network: Network, means: Prediction) -> Check:
    pairs, fitted = network.two_way_pairs, means.probabilities
    return Check(
        "returned_links",
        observed=network.returned_links.sum(),
        expected=np.vdot(pairs * fitted, fitted.T),
        variance=2 * np.vdot(pairs * means.variance, means.variance.T),
        base=network.two_way_links.sum(),
        surprise=returned_residuals(network, fitted).sum(),
    )


def degree_spread(network: Network, degrees: Array, centres: Array, counted: Array | None) -> tuple[float, Array]:
    """The sum of squares of the `counted` people's degrees, and each type's degrees of freedom in it.

    It is taken around each type's own mean, or around `centres` where types are too small to have one.
    """
    population, kinds = network.population, network.population.type_of
    if counted is not None:
        degrees, kinds = degrees[counted], kinds[counted]
    people = np.bincount(kinds, minlength=population.types)
    if 2 * population.types <= len(kinds):
        centres, people = (
            np.bincount(kinds, degrees, population.types) / np.maximum(people, 1),
            np.maximum(people - 1, 0),
        )
    return float(((degrees - centres[kinds]) ** 2).sum()), people


def _spread_check(name: str, squares: float, freedom: Array, spread: Array, kurtosis: Array, doubt: float = 0) -> Check:
    variance = freedom @ np.maximum(2 * spread**2 + kurtosis, 0)
    return Check(name, squares, float(freedom @ spread), variance, freedom.sum(), doubt=doubt)


def sent_degrees(network: Network, means: Prediction, fit: Prediction | None, covariance: Array | None = None) -> Check:
    """Without `fit`, against independent links."""
    partners, variance = network.population.partners, means.variance
    centres = np.vecdot(partners, means.probabilities)
    squares, freedom = degree_spread(network, np.diff(network.offsets), centres, network.respondents)
    spread, doubt = np.vecdot(partners, variance), 0.0
    kurtosis = np.vecdot(partners, variance * (1 - 6 * variance))
    if fit is not None and fit.design.nonseparable:
        response = fit.response
        amplified = response.amplify(np.ones(partners.shape), 1e-4)
        noise = partners * response.noise * amplified
        growth = 1 + np.vecdot(noise, amplified - 1 / amplified) / np.maximum(np.vecdot(partners, fit.variance), 1e-300)
        spread, kurtosis = spread * growth, kurtosis * growth**4
        if covariance is not None:  # The fit's interactions are themselves uncertain.
            slopes, pull = np.zeros(len(covariance)), response.sensitivity * amplified
            for position, statistic in fit.design.nonseparable.items():
                slopes[position] = 2 * freedom @ np.vecdot(pull, apply(statistic, noise))
            doubt = max(float(slopes @ covariance @ slopes), 0.0) ** 0.5
    return _spread_check("out_degrees" if network.directed else "degrees", squares, freedom, spread, kurtosis, doubt)


def _received(network: Network, means: Prediction, degrees: Array) -> Check:
    senders, variance = network.pairs / network.population.counts, means.variance
    squares, freedom = degree_spread(network, degrees, (senders * means.probabilities).sum(axis=0), None)
    spread, kurtosis = (senders * variance).sum(axis=0), (senders * variance * (1 - 6 * variance)).sum(axis=0)
    return _spread_check("in_degrees", squares, freedom, spread, kurtosis)


def _cells(network: Network, means: Prediction) -> Check:
    """Pearson's statistic. Cells that expect under one link are pooled with others of like probability."""
    pairs = network.pairs if network.directed else np.triu(network.pairs) - np.diag(network.pairs.diagonal()) / 2
    information = (pairs * means.variance).ravel()
    residuals = (pairs * (network.links / np.maximum(network.pairs, 1) - means.probabilities)).ravel()
    thin = information < 1
    groups = np.clip((means.log_odds.ravel()[thin] + 10) * (_GROUPS / 12), 0, _GROUPS).astype(np.int64)
    residuals, information = (np.append(v[~thin], np.bincount(groups, v[thin])) for v in (residuals, information))
    residuals, information = residuals[information >= 1], information[information >= 1]
    spent = 1 if network.population.individual else len(means.theta)
    freedom = max(len(information) - spent, 0)
    variance = (2 + 1 / information).sum() * freedom / max(len(information), 1)
    return Check("cells", (residuals**2 / information).sum(), freedom, variance, information.sum())


def _linkless(network: Network, means: Prediction, fit: Prediction) -> Check:
    """Someone names no one if no link pays by itself."""
    shocks, alone = fit.design.game.shocks, means.probabilities
    if network.directed and fit.design.nonseparable:
        alone = shocks.cdf(means.response.index + fit.response.payoffs.utility - fit.response.index)
        alone = np.minimum(alone, means.probabilities)  # An imprecise interaction must not make the check stricter.
    chance = np.exp(np.vecdot(network.population.partners, np.log1p(-np.minimum(alone, 1 - 1e-12))))
    silent = np.diff(network.offsets) == 0
    observed = int((silent if network.respondents is None else silent[network.respondents]).sum())
    # The 1 keeps a single such person from looking impossible.
    return Check(
        "linkless",
        observed,
        network.senders @ chance,
        network.senders @ (chance * (1 - chance)) + 1,
        network.senders.sum(),
    )
