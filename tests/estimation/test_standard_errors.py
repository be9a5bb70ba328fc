"""Each kind of smooth standard error against what it claims to measure, so that a wrong size fails either way."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import netgame
from netgame.config.schema import EstimatorSettings
from netgame.estimation import variance
from netgame.estimation.diagnostics import solved
from netgame.estimation.moments.solver import evaluate
from netgame.estimation.problem import Problem
from netgame.estimation.smooth.stages import approach, solve_simulated, with_null
from netgame.game.equilibrium import search
from netgame.model.network import Network
from netgame.model.sample import Sample
from tests.helpers import (
    TRUTH,
    by_term,
    design,
    differences,
    fit,
    random_network,
    simulated,
    small_game,
    undirected_design,
)

DIRECTED_ESTIMATORS = {
    "model": {},
    "sender": {"variance": "sender"},
    "dyadic": {"variance": "dyadic"},
    "pairs": {"moments": "pairs"},
    "centred_pairs": {"moments": "centred_pairs", "variance": "dyadic"},
    "iv": {"method": "iv"},
    "logit": {"method": "logit"},
}
UNDIRECTED_ESTIMATORS = {"model": {}, "pairs": {"moments": "pairs"}}


@cache
def replications(directed):
    estimators = DIRECTED_ESTIMATORS if directed else UNDIRECTED_ESTIMATORS
    study = {"replications": 50 if directed else 30, "estimators": estimators}
    config = design(study=study) if directed else undirected_design(study=study)
    return netgame.simulate(config, jobs=1).tables["replications"]


@pytest.mark.parametrize(
    ("directed", "estimator"),
    [pytest.param(True, name, marks=pytest.mark.long) for name in DIRECTED_ESTIMATORS]
    + [(False, name) for name in UNDIRECTED_ESTIMATORS],
)
def test_standard_errors_are_the_spread_of_estimates_across_networks(directed, estimator):
    by_coefficient = replications(directed).query("estimator == @estimator").groupby("term")
    ratios = by_coefficient["std_error"].median() / by_coefficient["estimate"].std()
    # The spread is itself measured to 10 or 13%, and these bounds are three times that.
    assert len(ratios) == 5 and ratios.between(0.7, 1.42).all(), ratios.to_dict()


def with_links(game, links, **settings):
    """The problem of a network whose cells hold these links, which need not be whole numbers."""
    network = Network(game.population, np.zeros(0, np.int32), np.zeros(0, np.int32), game.directed)
    network.__dict__["links"] = links
    problem = Problem(Sample([network]), game, EstimatorSettings(first_step="frequency", **settings))
    return with_null(problem)


@cache
def equilibrium():
    game = small_game(list(TRUTH)[1:], (40, 60, 50, 50), "normal")
    return search(game, np.array(list(TRUTH.values()), dtype=float), 2, (0,))[0]


@pytest.mark.parametrize("method", ["gmm", "iv"])
def test_model_variances_are_the_delta_method_through_both_steps(method):
    """Where the links are those expected, the sandwich is exactly the estimator's derivative around their variance."""
    game, rates = equilibrium().game, equilibrium().links
    pairs, partners = game.population.pairs, game.population.partners

    def fitted(links):
        problem = with_links(game, links, method=method)
        return solved(problem, approach(problem)).evaluation

    slopes = differences(lambda links: fitted(links).theta, pairs * rates, step=2.0)  # [s, t, coefficient]
    # One link's shock moves the sender's other links, by the inverse of I - D W.
    density = game.shocks.density(equilibrium().index)
    feedback = np.eye(4) - (partners * density)[:, :, None] * equilibrium().payoffs.interaction
    followed = np.linalg.solve(feedback.mT, slopes)
    for kind, effects in (("independent", slopes), ("model", followed)):
        expected = np.einsum("stk,st,stl->kl", effects, pairs * rates * (1 - rates), effects)
        ours, _ = variance.covariance(fitted(pairs * rates), kind, game.names)
        np.testing.assert_allclose(ours, expected, rtol=2e-3, atol=1e-6)
    assert not np.allclose(slopes, followed, rtol=0.1)


def test_a_pair_moments_variance_carries_the_first_step():
    game, theta = equilibrium().game, np.array(list(TRUTH.values()), dtype=float)
    links = game.population.pairs * equilibrium().links

    def part(links):
        return with_links(game, links).system[0].evaluate(theta, None)

    centre = with_links(game, links, moments="pairs").system[0].evaluate(theta, None)

    def expected_sum(links):
        moment = replace(centre.pairs[4], prediction=part(links).prediction)
        return game.population.counts @ moment.expectation.by_sender

    np.testing.assert_allclose(centre.augmented_instrument[4], -differences(expected_sum, links, 1.0), rtol=1e-4)


def test_pair_moments_have_the_same_errors_among_individuals_as_among_types():
    settings = {"method": "iv", "moments": "pairs"}
    by_type, by_person = (fit(simulated(), first_step=step, **settings) for step in ("frequency", "linear"))
    assert "dyads" in by_person.tables and "dyads" not in by_type.tables
    np.testing.assert_allclose(by_term(by_person, "std_error"), by_term(by_type, "std_error"), rtol=0.1)


def test_clustering_by_sender_stacks_each_ones_pair_moment_with_their_link_moments():
    game = small_game(["absdiff(x)", "reciprocity", "outward_support"], (7, 5, 6, 8), "normal")
    network, matrix = random_network(game.population, 0.35)
    problem = Problem(Sample([network]), game, EstimatorSettings(moments="pairs"))
    evaluation = evaluate(problem.system, np.array([-0.3, 0.2, 0.1, 0.5]), problem.free)
    (part,), cells = evaluation.parts, np.ix_(*[game.population.type_of] * 2)
    residuals = (matrix - part.probabilities[cells]) * (1 - np.eye(len(matrix)))
    by_sender = np.array([(instrument[cells] * residuals).sum(axis=1) for instrument in part.augmented_instrument])
    by_sender[3] += part.pairs[3].contributions
    np.testing.assert_allclose(variance.moment_covariance(evaluation, "sender"), by_sender @ by_sender.T)


def test_the_undirected_model_variance_is_that_of_the_moments_across_drawn_networks():
    """Links crowd each other out here, so that the variance is far from that of independent links."""
    truth = {"constant": 1.5, "own_degree": -6.0}
    config = undirected_design(16, simulate={"networks": 500}, equilibrium={"probabilities": "population"})
    config["model"] |= {"terms": ["own_degree"], "parameters": truth}
    links = netgame.simulate(config).tables["edges"].groupby("network").size()

    game = small_game(["own_degree"], (80,), "normal", directed=False)
    problem = with_links(game, np.array([[2 * links.mean()]]))
    evaluation = evaluate(problem.system, np.array(list(truth.values())), problem.free)
    one_link = 2 * evaluation.parts[0].instrument[0].item()
    model, independent = (variance.moment_covariance(evaluation, kind)[0, 0] for kind in ("model", "independent"))
    assert np.sqrt(model) == pytest.approx(one_link * links.std(), rel=0.08)
    assert np.sqrt(independent) > 1.2 * one_link * links.std()


def finite(draws, seed=0):
    settings = {"probabilities": "finite", "instrument": "limit", "draws": draws}
    return netgame.estimate({"seed": seed, "estimate": settings}, from_run=simulated())


def test_with_many_draws_finite_errors_are_the_smooth_ones():
    smooth = by_term(fit(simulated(), instrument="limit"), "std_error")
    np.testing.assert_allclose(by_term(finite(8000), "std_error"), smooth, rtol=0.05)


@pytest.mark.long
def test_what_few_draws_add_to_finite_errors_is_the_spread_across_seeds():
    runs = [finite(128, seed) for seed in range(30)]
    added = [by_term(run, "simulation_se") ** 2 for run in runs]
    ratios = np.sqrt(np.mean(added, axis=0)) / np.std([by_term(run) for run in runs], axis=0, ddof=1)
    assert ((ratios > 0.65) & (ratios < 1.5)).all(), ratios
    assert (np.mean([by_term(run, "std_error") for run in runs], axis=0) > by_term(finite(8000), "std_error")).all()


def test_a_finite_fit_has_the_link_rates_of_drawn_networks_where_the_smooth_one_has_not():
    truth = {"constant": -1.2, "outward_support": 2.5}
    config = design(1, 8, simulate={"networks": 1500}, equilibrium={"draws": 20_000, "select": "sparsest"})
    config["model"] |= {"terms": ["outward_support"], "parameters": truth}
    tables = netgame.simulate(config).tables
    # The beliefs are the mean of all these networks, so that only the probabilities are on trial.
    game = small_game(["outward_support"], (8,), "normal")
    rate = len(tables["edges"]) / 1500 / 56
    problem = with_links(game, np.array([[56 * rate]]), probabilities="finite", draws=20_000, fixed=truth)
    smooth = approach(problem)
    exact = solve_simulated(problem, smooth).evaluation
    assert exact.parts[0].probabilities.item() == pytest.approx(rate, rel=0.04)
    assert smooth.parts[0].probabilities.item() != pytest.approx(rate, rel=0.08)
