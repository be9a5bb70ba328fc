"""The variance of the moments, and from it that of the estimates. docs/method.md gives the formulas."""

from collections.abc import Sequence

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Advice, Notice, listing
from netgame.estimation.moments.links import CellConditions, CellPart
from netgame.estimation.moments.logit import LogitPart
from netgame.estimation.moments.system import Conditions, Evaluation, Part
from netgame.estimation.solver import inverse
from netgame.model.network import Network
from netgame.model.stacks import combine, weighted_products

ENOUGH_CLUSTERS = 10


def available(kind: str, evaluation: Evaluation) -> str:
    """The variance that stands in for `kind` where the moments have no formula of that kind."""
    part, directed = evaluation.parts[0], evaluation.system[0].network.directed
    if kind == "network":
        return kind
    if not isinstance(part, CellPart):
        return "sender"
    if part.pairs and kind in ("model", "independent"):
        kind = "sender"
    return "dyadic" if kind == "sender" and not directed else kind


def replaced(asked: str, used: str) -> list[Notice]:
    message = f"'variance: {asked}' does not apply to this estimator, so the standard errors are '{used}'."
    leave_out = Advice("Leave it out.", {"variance": None})
    return [] if asked in (used, "model") else [Notice("variance_replaced", message, advice=(leave_out,))]


def moment_covariance(evaluation: Evaluation, kind: str) -> Array:
    networks = len(evaluation.system)
    pieces = [_variance(c, part, kind) for c, part in zip(evaluation.system, evaluation.parts, strict=True)]
    return evaluation.total(pieces) * (networks / (networks - 1) if kind == "network" else 1)


def covariance(evaluation: Evaluation, kind: str, names: Sequence[str]) -> tuple[Array, list[Notice]]:
    notices, bread = [], inverse(evaluation)[0]
    result = bread @ moment_covariance(evaluation, kind) @ bread.T
    if kind not in ("model", "independent"):
        free = [name for name, is_free in zip(names, evaluation.free, strict=True) if is_free]
        counts = zip(free, effective_clusters(evaluation, bread, kind), strict=True)
        few = [name for name, count in counts if count < ENOUGH_CLUSTERS]
        if kind == "network":  # Network intercepts get no standard error.
            few = [name for name in few if not name.startswith("constant(")]
        notices += few_clusters(few, kind)
    if kind == "dyadic" and result.size:
        spread = np.sqrt(np.maximum((bread @ evaluation.scale @ bread.T).diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(result / spread / spread[:, None])
        if values[0] < -1e-8 * abs(values[-1]):
            notices.append(_indefinite(bool((result.diagonal() <= 0).any())))
            if (result.diagonal() <= 0).any():
                result = (vectors * np.abs(values)) @ vectors.T * spread * spread[:, None]
    return (result + result.T) / 2, notices


def effective_clusters(evaluation: Evaluation, bread: Array, kind: str) -> Array:
    """For each coefficient, how many clusters of equal weight would make up its variance as these do."""
    total, squares = np.zeros((2, len(bread)))
    full = np.zeros((len(bread), len(evaluation.theta)))
    full[:, evaluation.free] = bread
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        network, own = conditions.network, full[:, conditions.columns]
        if kind == "network":
            shares, sizes = ((own @ part.scale) * own).sum(axis=1, keepdims=True), np.ones(1)
        elif isinstance(part, CellPart):
            cells = combine(own, part.instrument)
            cells *= cells
            cells *= network.pairs * part.prediction.variance
            shares, sizes = cells.sum(axis=2), np.maximum(network.senders, 1)
            if kind == "dyadic":
                shares, sizes = shares + cells.sum(axis=1), network.population.counts
            paired = list(part.pairs)  # Every sender contributes to a pair moment.
            shares += (own[:, paired] ** 2 @ part.scale.diagonal()[paired])[:, None] * sizes / sizes.sum()
        else:
            slopes, pairs, variance = part.regressors()
            rows = (np.tensordot(own, slopes, 1) ** 2 * pairs * variance).reshape(
                len(bread), 2, network.population.size, -1
            )
            shares, sizes = rows.sum(axis=(1, 3)), np.ones(network.population.size)
        total, squares = total + shares.sum(axis=1), squares + (shares**2 / sizes).sum(axis=1)
    return total**2 / np.maximum(squares, 1e-300)


def few_clusters(names: list[str], kind: str) -> list[Notice]:
    message = (
        f"The '{kind}' standard errors are probably too small for {listing(names)}: fewer than {ENOUGH_CLUSTERS} "
        f"{'networks' if kind == 'network' else 'people'} carry the evidence."
        f"{'' if kind == 'network' else ' Merging rare levels would help.'}"
    )
    return [Notice("few_clusters", message)] if names else []


def _indefinite(repaired: bool) -> Notice:
    consequence = (
        "Some variances were negative, so its eigenvalues were replaced by their absolute values."
        if repaired
        else "The standard errors are as computed, and may be too small."
    )
    return Notice(
        "indefinite_variance",
        f"The dyadic covariance is not positive definite, as happens with few people a type. {consequence}",
    )


def simulation_variance(conditions: Conditions, part: Part) -> Array:
    if not (isinstance(conditions, CellConditions) and isinstance(part, CellPart) and conditions.correction):
        return np.zeros(part.scale.shape)
    noise = weighted_products(conditions.correction.exact.errors, conditions.network.pairs, part.instrument)
    return noise.T @ noise


def _variance(conditions: Conditions, part: Part, kind: str) -> Array:
    if kind == "network":  # Each network's moments already hold its own first step and simulation.
        return np.outer(part.moments, part.moments)
    if isinstance(part, LogitPart):
        scores = part.by_sender()
        return scores.T @ scores
    assert isinstance(part, CellPart)
    method = _from_the_model if kind in ("model", "independent") else _from_residuals
    return method(conditions.network, part, part.augmented_instrument, kind) + simulation_variance(conditions, part)


def _from_the_model(network: Network, part: CellPart, instrument: Array, kind: str) -> Array:
    response, weights = part.prediction.response, network.pairs * part.prediction.variance / network.weight
    if kind == "independent" or response.payoffs.separable:
        return weighted_products(instrument, weights, instrument)
    # One shock moves the sender's other links too.
    amplified, noise = response.amplify(instrument), network.pairs * response.noise / network.weight**2
    return weighted_products(instrument, weights - noise, instrument) + weighted_products(amplified, noise, amplified)


def _from_residuals(network: Network, part: CellPart, instrument: Array, kind: str) -> Array:
    fitted = part.probabilities
    totals = _totals(network, instrument, fitted, as_sender=True)
    for position, pair in part.pairs.items():
        totals[:, position] += pair.contributions
    if kind == "sender":
        return totals.T @ totals
    # Adding up by person counts each pair of people twice, once at either end.
    totals += _totals(network, instrument, fitted, as_sender=False)
    squares = network.links * (1 - 2 * fitted) + network.pairs * fitted**2
    within = weighted_products(instrument, squares, instrument)
    within += weighted_products(instrument, returned_residuals(network, fitted), instrument.mT)
    return totals.T @ totals - within


def returned_residuals(network: Network, fitted: Array) -> Array:
    """[s, t]: over the cell's pairs, the link's residual times that of the link back."""
    expected = network.two_way_links * fitted.T
    return network.returned_links - expected - expected.T + network.two_way_pairs * fitted * fitted.T


def _totals(network: Network, instrument: Array, fitted: Array, as_sender: bool) -> Array:
    """[person, moment]: the instrument times the residual, over the person's links out, or over those in."""
    population = network.population
    if population.individual:
        residuals = network.links - network.pairs * fitted
        return np.einsum("kij,ij->ik" if as_sender else "kij,ij->jk", instrument, residuals)
    asked = np.ones(population.size) if network.respondents is None else network.respondents
    if as_sender:
        totals, expected = network.weighted_links(instrument), population.partners * fitted
        own = np.einsum("kst,st->sk", instrument, expected)
        everyone = np.zeros(own.shape)
    else:  # Everyone can be named by every respondent but themselves.
        totals = network.reversed.weighted_links(instrument.mT)
        everyone = np.einsum("kst,st->tk", instrument, network.senders[:, None] * fitted)
        own = -np.einsum("ktt,tt->tk", instrument, fitted)
    for kind, (first, last) in enumerate(zip(population.starts, population.starts[1:], strict=False)):
        totals[first:last] -= everyone[kind] + asked[first:last, None] * own[kind]
    return totals
