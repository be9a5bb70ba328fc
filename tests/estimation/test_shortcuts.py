"""What makes fits among individuals fast must not change them. Also the whitener."""

from dataclasses import replace

import numpy as np
import pytest

import netgame
from netgame.common.arrays import whitener
from netgame.config.schema import EstimatorSettings
from netgame.estimation.moments import prediction
from netgame.estimation.moments.pairs import IndividualPairMoment
from netgame.estimation.problem import Problem
from netgame.estimation.smooth.stages import with_null
from netgame.model import arrays as stacks
from netgame.model.sample import Sample
from tests.helpers import by_term, hamlet, random_network, small_game


def test_single_precision_and_old_slopes_leave_a_fit_as_it_is(monkeypatch):
    config = hamlet(["pair(distance)", "inward_support", "outward_support"], method="iv", moments="pairs")
    with monkeypatch.context() as patch:
        patch.setattr(prediction, "_LONGEST_DRIFT", 0)
        plain = netgame.estimate(config)
    monkeypatch.setattr(stacks, "_THREADED_PRODUCT_CELLS", 0)  # As if these 200 people were many.
    fast = netgame.estimate(config)
    errors = by_term(plain, "std_error")
    assert 0 < ((by_term(fast) - by_term(plain)) / errors).abs().max() < 2e-5
    np.testing.assert_allclose(by_term(fast, "std_error"), errors, rtol=1e-5)


def test_a_pair_moment_is_the_same_without_its_derivatives_and_beside_an_idle_term():
    def moment(terms, theta):
        game = small_game(terms, (4, 3, 1, 4, 3), "normal")
        network = random_network(game.population, 0.35)[0]
        network = replace(network, population=network.population.one_by_one({}))
        problem = with_null(Problem(Sample([network]), game, EstimatorSettings(moments="pairs")))
        return problem.system[0].evaluate(np.array(theta), None).pairs[2]

    alone = moment(["absdiff(x)", "outward_support"], [-1.0, -0.5, 1.5])
    beside = moment(["absdiff(x)", "outward_support", "own_degree"], [-1.0, -0.5, 1.5, 0.0])
    assert isinstance(alone, IndividualPairMoment)
    for other in (beside, replace(alone, differentiated=False), replace(beside, differentiated=False)):
        np.testing.assert_allclose(other.contributions, alone.contributions, atol=1e-5)
    np.testing.assert_allclose(beside.jacobian[:3], alone.jacobian, rtol=1e-4)


def test_the_whitener_drops_redundant_directions_or_floors_them():
    mixed = np.random.default_rng(0).normal(size=(4, 3)) * np.array([1e-9, 1, 1, 1e9])[:, None]
    covariance = mixed @ mixed.T
    white = whitener(covariance)
    np.testing.assert_allclose(white @ covariance @ white.T, np.eye(3), atol=1e-8)
    spread = np.sqrt(covariance.diagonal())
    largest = np.linalg.eigvalsh(covariance / np.outer(spread, spread))[-1]
    for floored in (whitener(covariance, floor=1e-3), whitener(covariance, relative_floor=1e-3 / largest)):
        np.testing.assert_allclose(floored @ covariance @ floored.T, np.diag([0, 1, 1, 1]), atol=1e-8)
        assert np.linalg.norm(floored[0] * spread) == pytest.approx(1e-3**-0.5)
