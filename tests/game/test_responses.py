import itertools

import numpy as np
import pytest
from scipy import optimize, special

from netgame.game import smooth as rule
from netgame.game.finite import FiniteSimulator
from netgame.game.portfolio import PortfolioProblem, draw_shocks, sort_within_types
from netgame.game.smooth import respond
from netgame.simulation.sampler import Sampler
from tests.helpers import small_game

PORTFOLIOS = np.array(list(itertools.product([0.0, 1.0], repeat=6)))


def one_type(constant, gamma):
    return (
        small_game(["outward_support"], (100,))
        .in_the_limit()
        .design(np.full((1, 1), 0.5))
        .payoffs(np.array([constant, gamma]))
    )


@pytest.mark.parametrize(("constant", "gamma", "bracket"), [(-4, 20, (0, 0.05)), (0, -40, (0, 1)), (0.5, 30, (0.5, 1))])
def test_smooth_response_is_the_root_connected_to_no_interaction(constant, gamma, bracket):
    root = optimize.brentq(lambda p: special.expit(constant + gamma * p) - p, *bracket, xtol=1e-14)
    assert respond(one_type(constant, gamma)).probabilities.item() == pytest.approx(root, abs=1e-10)


@pytest.mark.parametrize("gamma", [21.5, 30, 300])
def test_beyond_the_fold_there_is_no_jump_to_the_complete_network(gamma):
    assert respond(one_type(-4, gamma)) is None


def test_a_sparse_solution_is_beaten_only_when_linking_to_all_pays_more():
    assert [respond(one_type(-4, gamma)).beaten().item() for gamma in (7, 9)] == [False, True]


def test_finite_probabilities_equal_those_of_enumerated_best_responses():
    game = small_game(["outward_support", "cyclic_support"], shocks="normal")
    beliefs, kinds = np.random.default_rng(0).uniform(size=(3, 3)), game.population.type_of
    payoffs = game.design(beliefs).payoffs(np.array([-0.8, 1.5, -0.7]))
    result = FiniteSimulator(game.population, game.shocks, 100_000, (0,), "global").simulate(
        payoffs, payoffs.base + 0.2, with_joint=True
    )
    allowed = PORTFOLIOS[PORTFOLIOS[:, 0] == 0]
    pairs = payoffs.interaction[0][np.ix_(kinds, kinds)] * (1 - np.eye(6))
    shocks = np.random.default_rng(1).normal(size=(200_000, 6))
    utilities = (payoffs.utility[0, kinds] - shocks) @ allowed.T + ((allowed @ pairs) * allowed).sum(axis=1) / 2
    chosen = allowed[utilities.argmax(axis=1)]
    np.testing.assert_allclose(result.probabilities[0], chosen.mean(axis=0)[[1, 3, 4]], atol=0.004)
    assert result.value[0] == pytest.approx(utilities.max(axis=1).mean(), abs=0.01)
    together = chosen.T @ chosen / len(chosen)
    np.testing.assert_allclose(result.joint[0][[0, 0, 2], [0, 2, 2]], together[[1, 1, 4], [2, 4, 5]], atol=0.004)


def test_simulation_error_is_the_spread_across_seeds():
    game = small_game(["outward_support"], (20, 20), "normal")
    payoffs = game.design(np.full((2, 2), 0.4)).payoffs(np.array([-0.8, 1.0]))
    results = [
        FiniteSimulator(game.population, game.shocks, 320, (seed,), "global").simulate(payoffs, respond(payoffs).index)
        for seed in range(300)
    ]
    reported = np.mean([np.linalg.norm(result.errors, axis=0) for result in results], axis=0)
    np.testing.assert_allclose(reported, np.std([result.probabilities for result in results], axis=0), rtol=0.15)


def test_undirected_proposals_maximise_the_papers_expected_utility():
    game = small_game(["sender(x)", "degree", "support", "cyclic_support"], directed=False)
    random, kinds, n = np.random.default_rng(0), game.population.type_of, 6
    for trial in range(40):
        theta = random.normal(size=5) * [1, 1, 2, 6, 6]
        proposals, excess = random.uniform(0.3, 0.9, (3, 3)), random.uniform(0.9, 1.1, (3, 3, 3))
        joint = proposals[:, :, None] * proposals[:, None, :] * excess * excess.mT
        p, q = proposals[np.ix_(kinds, kinds)], joint[np.ix_(kinds, kinds, kinds)]
        shocks = draw_shocks(game.shocks, n, np.arange(n), (trial,))
        chooser = PortfolioProblem.of(game.design(proposals, joint).payoffs(theta), "global")
        counts, _ = chooser.choose(sort_within_types(shocks.copy(), game.population.starts), kinds)
        for i in range(n):
            single, double = np.zeros(n), np.zeros((n, n))
            for j, k in itertools.permutations(set(range(n)) - {i}, 2):
                single[j] += p[j, i] * (theta[0] + theta[1] * kinds[i] / 2 - shocks[i, j]) / (n - 2)
                single[j] += theta[2] * q[j, i, k] * p[k, j] / (n - 2)
                cycles = sum(q[j, i, m] * q[k, i, m] * q[m, j, k] for m in set(range(n)) - {i, j, k})
                double[j, k] = (theta[3] * q[j, i, k] * q[k, i, j] + theta[4] * cycles / (n - 3)) / (n - 2)
            allowed = PORTFOLIOS[PORTFOLIOS[:, i] == 0]
            best = allowed[np.argmax(allowed @ single + ((allowed @ double) * allowed).sum(axis=1) / 2)]
            assert np.bincount(kinds, best).tolist() == counts[i].tolist()


def test_without_interaction_a_link_is_a_shock_below_its_utility():
    game = small_game(["absdiff(x)"], (10, 1, 20))
    payoffs, kinds = game.design(np.zeros((3, 3))).payoffs(np.array([0.3, -2])), game.population.type_of
    network, _ = Sampler(payoffs, "global").draw((5,))
    expected = np.nonzero(draw_shocks(game.shocks, 31, np.arange(31), (5, 0)) < payoffs.utility[np.ix_(kinds, kinds)])
    np.testing.assert_array_equal([network.sources, network.targets], expected)


@pytest.mark.parametrize("term", ["outward_support", "cyclic_support"])
@pytest.mark.parametrize("gamma", [-400, 6, 7.4, 13, 400])
def test_conjugate_gradients_give_what_dense_algebra_gives(monkeypatch, term, gamma):
    random, types = np.random.default_rng(0), 30
    game = small_game([term, "absdiff(x)"], random.integers(1, 6, types))
    payoffs = game.design(random.uniform(size=(types, types))).payoffs(np.array([-3.0, gamma, -1]))
    monkeypatch.setattr(rule, "_MANY_TYPES_FOR_SLOPES", 0)
    solved = respond(payoffs)
    response, changes = solved or rule.Response(payoffs, payoffs.base), random.normal(size=(types, types))
    feedback = np.eye(types) - payoffs.interaction * (payoffs.reach * response.density)[:, None, :]
    assert response.is_peak == (np.linalg.eigvals(feedback).real.min() > 0)
    for ours, matrices in ((response.amplify, feedback), (response.amplify_transposed, feedback.mT)):
        np.testing.assert_allclose(ours(changes), np.linalg.solve(matrices, changes[..., None])[..., 0], atol=1e-8)
    monkeypatch.setattr(rule, "_MANY_TYPES_FOR_A_STEP", types)
    if (dense := respond(payoffs)) is None:
        assert solved is None
    else:
        np.testing.assert_allclose(solved.index, dense.index, atol=1e-10)
