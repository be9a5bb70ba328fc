"""Analytic derivatives against finite differences, and variances against sums over pairs of people."""

from dataclasses import replace

import numpy as np
import pytest

from netgame.config.schema import EstimatorSettings
from netgame.estimation import variance
from netgame.estimation.first_step import estimate_beliefs
from netgame.estimation.moments.pairs import PairMoment
from netgame.estimation.moments.prediction import BestResponse
from netgame.estimation.moments.solver import evaluate
from netgame.estimation.problem import Problem
from netgame.model.network import Network
from netgame.model.sample import Sample
from tests.helpers import DIRECTED, UNDIRECTED, differences, random_network, small_game

cases = pytest.mark.parametrize("shocks", ["logistic", "normal"])


def setup(shocks, directed=True, terms=None, **settings):
    game = small_game(
        ["absdiff(x)", *(terms or (DIRECTED if directed else UNDIRECTED))], (7, 5, 1, 6, 8), shocks, directed
    )
    network, matrix = random_network(game.population, 0.35, directed=directed)
    problem = Problem(Sample([network]), game, EstimatorSettings(first_step="series", **settings))
    theta = np.random.default_rng(3).uniform(-0.4, 0.5, len(game.terms))
    return problem.system[0], theta, matrix


@cases
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("probabilities", ["population", "limit"])
def test_slopes_of_the_log_odds(shocks, directed, probabilities):
    conditions, theta, _ = setup(shocks, directed, probabilities=probabilities)
    expected = differences(lambda point: conditions.predictor.predict(point, None).log_odds, theta, 1e-4)
    np.testing.assert_allclose(conditions.predictor.predict(theta, None).slopes, expected, atol=1e-6)


@cases
@pytest.mark.parametrize("terms", [DIRECTED, DIRECTED[:9], DIRECTED[:4]])
def test_derivatives_in_the_beliefs(shocks, terms):
    conditions, theta, _ = setup(shocks, terms=terms)
    game, beliefs = conditions.predictor.design.game, conditions.first_step.beliefs
    weights, prediction = (np.random.default_rng(0).normal(size=(5, 5)), conditions.predictor.predict(theta, None))

    def moved(point):
        return BestResponse(game.design(point)).predict(theta, None)

    expected = differences(lambda point: (weights * moved(point).response.index).sum(), beliefs, 1e-4)
    np.testing.assert_allclose(prediction.belief_weights(weights), expected, atol=1e-6)
    for statistic in list(prediction.design.nonseparable.values())[::3]:

        def total(point, statistic=statistic):
            return (
                game.population.counts @ PairMoment(conditions.network, moved(point), statistic).expectation.by_sender
            )

        expectation = PairMoment(conditions.network, prediction, statistic).expectation
        analytic = prediction.belief_weights(expectation.on_index, expectation.on_interaction)
        np.testing.assert_allclose(analytic, differences(total, beliefs, 1e-4), atol=1e-6)


@cases
@pytest.mark.parametrize(("directed", "moments"), [(True, "pairs"), (True, "centred_pairs"), (False, "pairs")])
def test_pair_moments_and_their_jacobian(shocks, directed, moments):
    conditions, theta, matrix = setup(shocks, directed, moments=moments)
    kinds = conditions.network.population.type_of
    for pair in conditions.evaluate(theta, None).pairs.values():

        def value(point, pair=pair):
            return replace(pair, prediction=conditions.predictor.predict(point, None)).value

        np.testing.assert_allclose(pair.jacobian, -differences(value, theta, 1e-4), atol=1e-6)
        residuals = (matrix - pair.prediction.probabilities[np.ix_(kinds, kinds)]) * (1 - np.eye(27))
        statistics = np.broadcast_to(pair.statistic, (5, 5, 5))[np.ix_(kinds, kinds, kinds)]
        people = np.einsum("ij,ijk,ik->i", residuals, statistics * (1 - np.eye(27)), residuals)
        people -= pair.expectation.by_sender[kinds]
        parts = people
        if moments == "centred_pairs" or not directed:
            peers = (kinds[:, None] == kinds) * (1 - np.eye(27))
            others, has_peers = np.maximum(peers.sum(axis=1), 1), peers.any(axis=1)
            # A person's part replaces their own counts by their distance from the type's mean.
            counts, inflation = residuals @ np.eye(5)[kinds], (others + 1) / others
            apart = counts - (counts + peers @ counts) / (others + 1)[:, None]
            by_type = np.broadcast_to(pair.statistic, (5, 5, 5))[kinds]
            own, centred = (np.einsum("it,itr,ir->i", rows, by_type, rows) for rows in (counts, apart))
            parts = has_peers * np.sqrt(inflation) * (people - own + inflation * centred)
            # The total takes away what two different senders of one type give on average.
            people = has_peers * (people - np.einsum("ij,ijk,ik->i", residuals, statistics, peers @ residuals) / others)
        np.testing.assert_allclose(pair.contributions, parts)
        assert pair.value == pytest.approx(people.sum())


@pytest.mark.parametrize("method", ["frequency", "series"])
def test_first_step_influence_is_the_effect_of_one_more_link(method):
    network = setup("logistic")[0].network
    weights = np.random.default_rng(0).normal(size=(5, 5)) * (network.population.pairs > 0)

    def weighted(links):
        moved = Network(network.population, network.sources, network.targets)
        moved.__dict__["links"] = links * (network.population.pairs > 0)
        return (weights * estimate_beliefs(moved, method).beliefs).sum()

    influence = estimate_beliefs(network, method).influence(weights) * (network.population.pairs > 0)
    np.testing.assert_allclose(influence, differences(weighted, network.links, 1e-3), atol=1e-5)


@pytest.mark.parametrize(("kind", "directed"), [("sender", True), ("dyadic", True), ("dyadic", False)])
def test_clustered_variances_are_sums_over_related_pairs(kind, directed):
    conditions, theta, matrix = setup("normal", directed)
    part, kinds = conditions.evaluate(theta, None), conditions.network.population.type_of
    i, j = np.nonzero(1 - np.eye(27))
    scores = part.augmented_instrument[:, kinds[i], kinds[j]] * (matrix[i, j] - part.probabilities[kinds[i], kinds[j]])
    related = i[:, None] == i
    if kind == "dyadic":
        related |= (i[:, None] == j) | (j[:, None] == i) | (j[:, None] == j)
    np.testing.assert_allclose(variance._variance(conditions, part, kind), scores @ related @ scores.T, atol=1e-8)


def test_logit_approximation_carries_the_first_step():
    conditions, theta, _ = setup("normal", terms=["reciprocity", "outward_support", "cyclic_support"], method="logit")
    network, game = conditions.network, conditions.design.game
    step = estimate_beliefs(network, "frequency")
    beliefs = step.beliefs * 0.8 + 0.05  # Away from the frequencies, so that the correction does not sum to zero.

    def rebuilt(point):
        return type(conditions).build(network, conditions.columns, replace(step, beliefs=point), game.design(point))

    centre = rebuilt(beliefs)
    part = evaluate([centre], theta, np.ones(len(theta), dtype=bool)).parts[0]
    slopes = differences(
        lambda point: np.einsum(
            "kgit,git->k", centre.rows * part.slope, centre.trials * rebuilt(point).evaluate(theta, None).fitted
        ),
        beliefs,
    )
    shift = (network.links - network.population.pairs * beliefs) / np.maximum(network.population.pairs, 1)
    np.testing.assert_allclose(part.by_sender().sum(axis=0), part.moments - np.tensordot(shift, slopes, 2), atol=1e-6)
