"""The variance of the moments, and from it that of the estimates: equations (6) to (8) and (14) to (17)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from netgame.common.arrays import Array, positive, standard_deviations, whitener
from netgame.errors import listing
from netgame.estimation.moments.links import LinkConditions, LinkMoments, LogitMoments
from netgame.estimation.moments.solver import Evaluation, MomentConditions, NetworkMoments, inverse
from netgame.estimation.options import advice
from netgame.estimation.waves import WaveScores, between_waves, clustered_by_network
from netgame.model.arrays import Stacked, cellwise, combine, weighted_products
from netgame.model.formula import is_intercept_name
from netgame.model.network import Network
from netgame.model.sample import Sample
from netgame.notices import Advice, Notice

ENOUGH_CLUSTERS = 10
FEW_PEOPLE = 60  # Below this, the dyadic variance needs its correction.
ROBUST = ("dyadic", "dyadic_corrected", "network")  # To returned links and unequal people.
_HIGHEST_LEVERAGE = 0.95
_FLOOR = 0.5  # Of the corrected variance in any direction, as a share of that which is clustered by pair.
_ROUNDING = 1e-8  # A negative eigenvalue within this share of the largest is no fault.


class Covariance(NamedTuple):
    matrix: Array  # [free coefficient, free coefficient]
    notices: list[Notice]


class _Shares(NamedTuple):
    """What groups of like clusters contribute to the coefficients' variances."""

    variances: Array  # [coefficient, group]
    clusters: Array  # [group]


def available(kind: str, evaluation: Evaluation) -> str:
    """The variance that stands in for `kind` where the moments have no formula of that kind."""
    part = evaluation.parts[0]
    directed = evaluation.system[0].network.directed
    if kind == "network":
        return kind
    if not isinstance(part, LinkMoments):
        return "sender"
    if part.pairs and kind in ("model", "independent"):
        kind = "sender"
    return "dyadic" if kind == "sender" and not directed else kind


def replaced(asked: str, used: str) -> list[Notice]:
    """A warning if the kind of variance that was used is not the one that was asked for."""
    message = f"'variance: {asked}' does not apply to this estimator, so the standard errors are '{used}'."
    leave_out = Advice("Leave it out.", {"variance": None})
    return [] if asked in (used, "model") else [Notice("variance_replaced", message, advice=(leave_out,))]


def moment_covariance(evaluation: Evaluation, kind: str) -> Array:
    """[free moment, free moment]: the moments' covariance over all networks, in the form that the options choose."""
    system = evaluation.system
    free = np.ix_(evaluation.free, evaluation.free)
    if kind == "network":  # Each network's moments already hold its own first step and simulation.
        sample = Sample([conditions.network for conditions in system])
        moments = [part.moments for part in evaluation.parts]
        return clustered_by_network(moments, [own.columns for own in system], sample, len(evaluation.theta))[free]
    networks = list(zip(system, evaluation.parts, strict=True))
    if kind == "dyadic_corrected":
        total = _corrected(evaluation)
    else:
        total = evaluation.total([_variance(conditions, part, kind) for conditions, part in networks])
    if kind in ("model", "independent") or system[0].network.persons is None:
        return total  # In the model, each wave's shocks are new.
    return total + between_waves([_wave_scores(*each, kind) for each in networks], len(evaluation.theta))[free]


def _wave_scores(conditions: MomentConditions, part: NetworkMoments, kind: str) -> WaveScores:
    place = (conditions.network, conditions.columns)
    if isinstance(part, LogitMoments):
        return WaveScores(*place, part.by_sender())
    assert isinstance(part, LinkMoments)
    instrument = part.augmented_instrument
    if kind == "sender":
        return WaveScores(*place, _by_sender(part, instrument))
    return WaveScores(*place, _by_person(part, instrument), instrument, part.probabilities)


def link_scores(network: Network, columns: Array, instrument: Stacked, probabilities: Array) -> WaveScores:
    """The scores of the sums of instrument[moment, s, t] times the links' residuals."""
    by_person = sum(_totals(network, instrument, probabilities, as_sender=end) for end in (True, False))
    return WaveScores(network, columns, np.asarray(by_person), instrument, probabilities)


def covariance(evaluation: Evaluation, kind: str, names: Sequence[str]) -> Covariance:
    """The free coefficients' sandwich covariance, equation (6), and any doubts about it."""
    notices = []
    bread = inverse(evaluation).matrix
    result = bread @ moment_covariance(evaluation, kind) @ bread.T
    if kind not in ("model", "independent"):
        free = [name for name, is_free in zip(names, evaluation.free, strict=True) if is_free]
        counts = zip(free, effective_clusters(evaluation, bread, kind), strict=True)
        few = [name for name, count in counts if count < ENOUGH_CLUSTERS]
        if kind == "network":  # Network intercepts get no standard error.
            few = [name for name in few if not is_intercept_name(name)]
        notices += few_clusters(few, kind)
    if kind == "dyadic" and result.size:
        spread = standard_deviations(bread @ evaluation.scale @ bread.T)
        values, vectors = np.linalg.eigh(result / spread / spread[:, None])
        if values[0] < -_ROUNDING * abs(values[-1]):
            has_negative_variance = bool((result.diagonal() <= 0).any())
            notices.append(_indefinite(repaired=has_negative_variance))
            if has_negative_variance:
                result = (vectors * np.abs(values)) @ vectors.T * spread * spread[:, None]
    return Covariance((result + result.T) / 2, notices)


def effective_clusters(evaluation: Evaluation, bread: Array, kind: str) -> Array:
    """[free coefficient]: how many clusters of equal weight would make up its variance as these do.

    bread[free coefficient, free moment] is the Jacobian's inverse.
    """
    total = np.zeros(len(bread))
    squares = np.zeros(len(bread))
    on_all_moments = np.zeros((len(bread), len(evaluation.theta)))
    on_all_moments[:, evaluation.free] = bread
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        shares, clusters = _variance_shares(conditions.network, part, on_all_moments[:, conditions.columns], kind)
        total += shares.sum(axis=1)
        squares += (shares**2 / clusters).sum(axis=1)
    return total**2 / positive(squares)


def _variance_shares(network: Network, part: NetworkMoments, bread: Array, kind: str) -> _Shares:
    """One network's part in the variances, where bread[coefficient, moment] is the Jacobian's inverse."""
    if kind == "network":
        return _Shares(((bread @ part.scale) * bread).sum(axis=1, keepdims=True), clusters=np.ones(1))
    slopes, pairs, variance = part.regressors()
    if not isinstance(part, LinkMoments):
        people = network.population.size
        by_row = combine(bread, slopes) ** 2 * pairs * variance
        return _Shares(by_row.reshape(len(bread), 2, people, -1).sum(axis=(1, 3)), clusters=np.ones(people))
    cells = combine(bread, part.instrument)
    cells *= cells
    cells *= pairs * variance
    shares = cells.sum(axis=2)
    clusters = np.maximum(network.senders, 1)
    if kind != "sender":
        shares += cells.sum(axis=1)
        clusters = network.population.counts
    paired = list(part.pairs)  # Every sender contributes to a pair moment.
    of_pair_moments = bread[:, paired] ** 2 @ part.scale.diagonal()[paired]
    return _Shares(shares + of_pair_moments[:, None] * clusters / clusters.sum(), clusters)


def few_clusters(names: list[str], kind: str) -> list[Notice]:
    """A warning for the named coefficients, if any, whose standard errors rest on few clusters."""
    message = (
        f"The '{kind}' standard errors are probably too small for {listing(names)}: fewer than {ENOUGH_CLUSTERS} "
        f"{'networks' if kind == 'network' else 'people'} carry the evidence."
        f"{'' if kind == 'network' else ' Merging rare levels would help.'}"
    )
    return [Notice("few_clusters", message)] if names else []


def _indefinite(*, repaired: bool) -> Notice:
    consequence = (
        "Some variances were negative, so its eigenvalues were replaced by their absolute values."
        if repaired
        else "The standard errors are as computed, and may be too small."
    )
    return Notice(
        "indefinite_variance",
        f"The dyadic covariance is not positive definite, as happens with few people a type. {consequence}",
        advice=(advice.CORRECTED_ERRORS,),
    )


def simulation_variance(conditions: MomentConditions, part: NetworkMoments) -> Array:
    """[moment, moment]: the covariance that simulating finite-n probabilities adds to one network's moments."""
    if not (isinstance(conditions, LinkConditions) and isinstance(part, LinkMoments) and conditions.correction):
        return np.zeros(part.scale.shape)
    noise = weighted_products(conditions.correction.exact.errors, conditions.network.pairs, part.instrument)
    return noise.T @ noise


def simulation_errors(evaluation: Evaluation) -> Array:
    """[coefficient]: the part of each standard error that simulating finite-n probabilities adds."""
    bread = inverse(evaluation).matrix
    networks = zip(evaluation.system, evaluation.parts, strict=True)
    noise = evaluation.total([simulation_variance(conditions, part) for conditions, part in networks])
    return evaluation.expanded(np.sqrt(np.maximum(np.vecdot(bread @ noise, bread), 0)))


def pulls_by_network(evaluation: Evaluation) -> tuple[Array, Array]:
    """[network, free coefficient]: how far each network's moments pull the estimates, and the variance of that."""
    bread = np.zeros((evaluation.free.sum(), len(evaluation.theta)))
    bread[:, evaluation.free] = inverse(evaluation).matrix
    own = [
        (bread[:, conditions.columns], part)
        for conditions, part in zip(evaluation.system, evaluation.parts, strict=True)
    ]
    pulls = np.array([rows @ part.moments for rows, part in own])
    return pulls, np.array([np.vecdot(rows @ part.scale, rows) for rows, part in own])


def _variance(conditions: MomentConditions, part: NetworkMoments, kind: str) -> Array:
    """[moment, moment]: the covariance of one network's moments."""
    if isinstance(part, LogitMoments):
        scores = part.by_sender()
        return scores.T @ scores
    assert isinstance(part, LinkMoments)
    return of_sums(part, part.augmented_instrument, kind) + simulation_variance(conditions, part)


def of_sums(part: LinkMoments, instrument: Stacked, kind: str) -> Array:
    """[k, k]: the covariance of one network's sums of instrument[k, s, t] times the links' residuals."""
    method = _from_the_model if kind in ("model", "independent") else _from_residuals
    return method(part.network, part, instrument, kind)


def _from_the_model(network: Network, part: LinkMoments, instrument: Stacked, kind: str) -> Array:
    """The covariance that the fitted game implies for the instrument[moment, s, t].

    That is equation (7) if links are independent, and otherwise equation (8), whose w is `response.noise`. An
    undirected link stands in two cells, so its `network.weight` is a half.
    """
    response = part.prediction.response
    weights = network.pairs * part.prediction.variance / network.weight
    if kind == "independent" or response.payoffs.separable:
        return weighted_products(instrument, weights, instrument)
    # One shock moves the sender's other links too.
    amplified = response.amplify_each(instrument)
    noise = network.pairs * response.noise / network.weight**2
    return weighted_products(instrument, weights - noise, instrument) + weighted_products(amplified, noise, amplified)


def _from_residuals(network: Network, part: LinkMoments, instrument: Stacked, kind: str) -> Array:
    """The covariance clustered by sender, equation (14), or by both ends of a link, equation (15)."""
    if kind == "sender":
        totals = _by_sender(part, instrument)
        return totals.T @ totals
    totals = _by_person(part, instrument)
    return totals.T @ totals - _by_pair(part, instrument)  # Adding up by person counts each pair at either end.


def _by_sender(part: LinkMoments, instrument: Stacked) -> Array:
    """[person, moment]: each sender's part of the moments."""
    totals = _totals(part.network, instrument, part.probabilities, as_sender=True)
    for position, pair in part.pairs.items():
        totals[:, position] += pair.contributions
    return totals


def _by_person(part: LinkMoments, instrument: Stacked) -> Array:
    """[person, moment]: the part of the moments from all the pairs that a person is in."""
    return _by_sender(part, instrument) + _totals(part.network, instrument, part.probabilities, as_sender=False)


def _by_pair(part: LinkMoments, instrument: Stacked) -> Array:
    """[moment, moment]: the link moments' covariance if only the two links of one pair were correlated."""
    network = part.network
    within = weighted_products(instrument, network.squared_residuals(part.probabilities), instrument)
    return within + weighted_products(instrument, returned_residuals(network, part.probabilities), instrument.mT)


def _corrected(evaluation: Evaluation) -> Array:
    """[free moment, free moment]: the dyadic covariance with the jackknife's correction for leverage, equation (16).

    The fit follows each person a little, which shrinks their residuals. Each person's sum is scaled back up to what it
    would be in a fit without them. The result is then kept above a floor, since a difference of two sums is noisy.
    """
    white = whitener(evaluation.scale)
    on_all_moments = np.zeros((len(white), len(evaluation.theta)))
    on_all_moments[:, evaluation.free] = white
    of_people = np.zeros((len(white),) * 2)
    of_pairs = np.zeros((len(white),) * 2)
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        assert isinstance(part, LinkMoments)
        rows = on_all_moments[:, conditions.columns]
        totals = _by_person(part, part.augmented_instrument) @ rows.T
        for kind, (first, last) in enumerate(pairwise(part.network.population.starts)):
            leverages, axes = np.linalg.eigh(rows @ _information_of_one(part, kind) @ rows.T)
            totals[first:last] = totals[first:last] @ (axes / (1 - np.minimum(leverages, _HIGHEST_LEVERAGE))) @ axes.T
        of_people += totals.T @ totals + rows @ simulation_variance(conditions, part) @ rows.T
        of_pairs += rows @ _by_pair(part, part.augmented_instrument) @ rows.T
    excess, axes = linalg.eigh(
        of_people - (1 + _FLOOR) * of_pairs, of_people + of_pairs + _ROUNDING * np.eye(len(white))
    )
    above_the_floor = np.linalg.inv(axes).T * np.sqrt(np.maximum(excess, 0))
    back = evaluation.scale @ white.T
    return back @ (_FLOOR * of_pairs + above_the_floor @ above_the_floor.T) @ back.T


def _information_of_one(part: LinkMoments, kind: int) -> Array:
    """[moment, moment]: the part of the moments' `scale` that comes from the pairs of one person of this type."""
    network = part.network
    information = np.zeros(part.scale.shape)
    for cells in ((kind, slice(None)), (slice(None), kind)):
        instrument = part.instrument[:, *cells]
        weights = network.pairs[cells] * part.prediction.variance[cells] / network.population.counts[kind]
        information += instrument * weights @ instrument.T / network.weight
    paired = list(part.pairs)
    information[paired, paired] = part.scale[paired, paired] / network.senders.sum()
    return information


def returned_residuals(network: Network, fitted: Array) -> Array:
    """[s, t]: over the cell's pairs, the link's residual from fitted[s, t] times that of the link back."""
    links = network.two_way_links
    return _crossed_residuals(network.returned_links, links, links.T, network.two_way_pairs, fitted, fitted.T)


@cellwise
def _crossed_residuals(
    returned: Array, links: Array, links_back: Array, pairs: Array, fitted: Array, fitted_back: Array
) -> Array:
    return returned - links * fitted_back - links_back * fitted + pairs * fitted * fitted_back


def _totals(network: Network, instrument: Stacked, fitted: Array, *, as_sender: bool) -> Array:
    """[person, moment]: the instrument times the residual, over the person's links out, or over those in."""
    population = network.population
    types = population.type_of
    asked = network.asked[:, None]
    if as_sender:
        expected = population.partners * fitted
        by_type = np.column_stack([np.vecdot(layer, expected) for layer in instrument])
        return network.weighted_links(instrument) - asked * by_type[types]
    # Everyone can be named by every respondent but themselves.
    expected = network.senders[:, None] * fitted
    from_all = np.column_stack([np.einsum("st,st->t", layer, expected) for layer in instrument])
    from_itself = np.column_stack([layer.diagonal() * fitted.diagonal() for layer in instrument])
    totals = network.reversed.weighted_links(instrument.mT)
    totals -= from_all[types]
    totals += asked * from_itself[types]
    return totals
