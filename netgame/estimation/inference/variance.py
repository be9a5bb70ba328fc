"""The variance of the moments, and from it that of the estimates. docs/method.md gives the formulas."""

from collections.abc import Sequence

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Notice, listing
from netgame.estimation.moments.links import CellConditions, CellPart
from netgame.estimation.moments.logit import LogitPart
from netgame.estimation.moments.system import Conditions, Evaluation, Part
from netgame.estimation.solver import inverse
from netgame.model.network import Network

_ENOUGH_CLUSTERS = 10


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


def covariance(evaluation: Evaluation, kind: str, names: Sequence[str]) -> tuple[Array, list[Notice]]:
    notices, networks = [], len(evaluation.system)
    pieces = [_variance(c, part, kind) for c, part in zip(evaluation.system, evaluation.parts, strict=True)]
    bread = inverse(evaluation)[0]
    meat = evaluation.total(pieces) * (networks / (networks - 1) if kind == "network" else 1)
    result = bread @ meat @ bread.T
    if kind not in ("model", "independent"):
        free = [name for name, is_free in zip(names, evaluation.free, strict=True) if is_free]
        counts = zip(free, _effective_clusters(evaluation, bread, kind), strict=True)
        few = [name for name, count in counts if count < _ENOUGH_CLUSTERS]
        if kind == "network":  # Network intercepts get no standard error.
            few = [name for name in few if not name.startswith("constant(")]
        notices += _few_clusters(few, kind)
    if kind == "dyadic" and result.size:
        spread = np.sqrt(np.maximum((bread @ evaluation.scale @ bread.T).diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(result / spread / spread[:, None])
        if values[0] < -1e-8 * abs(values[-1]):
            notices.append(_indefinite(bool((result.diagonal() <= 0).any())))
            if (result.diagonal() <= 0).any():
                result = (vectors * np.abs(values)) @ vectors.T * spread * spread[:, None]
    return (result + result.T) / 2, notices


def _effective_clusters(evaluation: Evaluation, bread: Array, kind: str) -> Array:
    """For each coefficient, how many clusters of equal weight would make up its variance as these do."""
    total, squares = np.zeros((2, len(bread)))
    full = np.zeros((len(bread), len(evaluation.theta)))
    full[:, evaluation.free] = bread
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        population, own = conditions.network.population, full[:, conditions.columns]
        slopes, pairs, variance = part.regressors()
        if kind == "network":
            shares, sizes = ((own @ part.scale) * own).sum(axis=1, keepdims=True), np.ones(1)
        elif isinstance(part, CellPart):
            cells = np.tensordot(own, part.instrument, 1) ** 2 * part.pair_counts * part.prediction.variance
            shares, sizes = cells.sum(axis=2) + cells.sum(axis=1) * (kind == "dyadic"), population.counts
            paired = list(part.pairs)  # Every sender contributes to a pair moment.
            shares += (own[:, paired] ** 2 @ part.scale.diagonal()[paired])[:, None] * sizes / population.size
        else:
            rows = ((own @ slopes) ** 2 * pairs * variance).reshape(len(bread), 2, population.size, -1)
            shares, sizes = rows.sum(axis=(1, 3)), np.ones(population.size)
        total, squares = total + shares.sum(axis=1), squares + (shares**2 / sizes).sum(axis=1)
    return total**2 / np.maximum(squares, 1e-300)


def _few_clusters(names: list[str], kind: str) -> list[Notice]:
    message = (
        f"The '{kind}' standard errors are probably too small for {listing(names)}: fewer than {_ENOUGH_CLUSTERS} "
        f"{'networks' if kind == 'network' else 'people'} carry the evidence. "
        "Merge rare levels, or compare another variance."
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
        f"The dyadic covariance is not positive definite, as happens with few people a type. {consequence} "
        "Compare another variance.",
    )


def simulation_variance(conditions: Conditions, part: Part) -> Array:
    if not (isinstance(conditions, CellConditions) and isinstance(part, CellPart) and conditions.correction):
        return np.zeros(part.scale.shape)
    errors = conditions.correction.exact.errors * conditions.network.population.pairs
    noise = np.einsum("kst,bst->bk", part.instrument, errors)
    return noise.T @ noise


def _variance(conditions: Conditions, part: Part, kind: str) -> Array:
    if kind == "network":  # Each network's moments already hold its own first step and simulation.
        return np.outer(part.moments, part.moments)
    if isinstance(part, LogitPart):
        scores = part.by_sender()
        return scores.T @ scores
    assert isinstance(part, CellPart)
    instrument = augmented_instrument(conditions, part)
    method = _from_the_model if kind in ("model", "independent") else _from_residuals
    return method(conditions.network, part, instrument, kind) + simulation_variance(conditions, part)


def augmented_instrument(conditions: Conditions, part: CellPart) -> Array:
    """[moment, s, t]: what one more link adds to each moment, directly and through the first step."""
    prediction, design = part.prediction, part.prediction.design
    if conditions.first_step is None or not design.game.spillovers:
        return part.instrument
    slope = design.game.shocks.log_odds(prediction.response.index)[1]
    sensitivity = part.pair_counts * prediction.variance * slope
    weights = [prediction.belief_weights(row * sensitivity) for row in part.instrument]
    for position, pair in part.pairs.items():
        weights[position] = prediction.belief_weights(pair.expectation.on_index, pair.expectation.on_interaction)
    return part.instrument - conditions.first_step.influence(np.array(weights))


def _weighted_products(first: Array, weights: Array, second: Array) -> Array:
    return (first * weights).reshape(len(first), -1) @ second.reshape(len(second), -1).T


def _from_the_model(network: Network, part: CellPart, instrument: Array, kind: str) -> Array:
    response = part.prediction.response
    total = _weighted_products(instrument, part.pair_counts * part.prediction.variance / network.weight, instrument)
    if kind == "model":  # One shock moves the sender's other links too.
        amplified, noise = response.amplify(instrument), part.pair_counts * response.noise / network.weight**2
        total += _weighted_products(amplified, noise, amplified) - _weighted_products(instrument, noise, instrument)
    return total


def _from_residuals(network: Network, part: CellPart, instrument: Array, kind: str) -> Array:
    fitted = part.probabilities
    totals = _person_totals(network, instrument, fitted)
    if part.pairs:
        blocks = list(zip(*[_pair_totals(part, *block) for block in network.count_blocks()], strict=True))
        for position, values in zip(part.pairs, blocks, strict=True):
            totals[:, position] += np.concatenate(values)
    if kind == "sender":
        return totals.T @ totals
    # Adding up by person counts each pair of people twice, once at either end.
    totals += _person_totals(network.reversed, instrument.mT, fitted.T)
    links, pairs = network.links, part.pair_counts
    mutual = network.mutual().links if network.directed else links
    squares = links * (1 - 2 * fitted) + pairs * fitted**2
    crosses = mutual - links * fitted.T - links.T * fitted + pairs * fitted * fitted.T
    within = _weighted_products(instrument, squares, instrument) + _weighted_products(
        instrument, crosses, instrument.mT
    )
    return totals.T @ totals - within


def _pair_totals(part: CellPart, sender: int, counts: Array) -> list[Array]:
    return [pair.by_person(sender, counts) for pair in part.pairs.values()]


def _person_totals(network: Network, instrument: Array, fitted: Array) -> Array:
    expected = network.population.partners * fitted
    return np.concatenate([(counts - expected[s]) @ instrument[:, s].T for s, counts in network.count_blocks()])
