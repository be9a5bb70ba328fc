"""Exogenous instruments, score tests, and the warning of the first step's bias."""

from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm

import netgame
from netgame.config.schema import EstimatorSettings
from netgame.estimation import bias
from netgame.estimation.diagnostics import solved
from netgame.estimation.problem import Problem
from netgame.estimation.smooth.stages import approach
from netgame.model.sample import Sample
from netgame.store.games import read_game
from netgame.store.people import read_sample
from tests.helpers import (
    CONFIGS,
    DIRECTED,
    TRUTH,
    all_pairs,
    assert_recovers,
    by_term,
    checks,
    codes,
    design,
    fit,
    hamlet,
    simulated,
    undirected_design,
    village_run,
)


@cache
def without_spillovers():
    return netgame.simulate(CONFIGS / "studies/no_spillover.yaml", overrides={"study.replications": 25}, jobs=1)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"probabilities": "limit"},
        {"probabilities": "finite", "draws": 500},
        {"instrument": "limit", "variance": "independent"},
        {"moments": "pairs", "variance": "dyadic"},
        {"moments": "centred_pairs"},
        {"bias_correction": True, "variance": "sender"},
    ],
)
def test_recovers_the_truth(settings):
    assert_recovers(fit(simulated(), method="iv", **settings), TRUTH)


def test_pooled_networks_recover_the_truth_where_the_papers_instrument_misses_it():
    run = fit(simulated(each=15, networks=150), method="iv", first_step="frequency", bias_correction=True)
    assert_recovers(run, TRUTH)


@pytest.mark.parametrize("term", [term for term in DIRECTED if "same" not in term])
def test_every_directed_term_has_an_instrument(term):
    parameters = {"constant": -1, "sender(x)": 0.7, "absdiff(x)": -2, term: 0.3}
    drawn = netgame.simulate(
        design(
            6,
            60,
            model={"terms": list(parameters)[1:], "parameters": parameters},
            equilibrium={"probabilities": "population", "starts": 1},
        )
    )
    assert_recovers(fit(drawn, method="iv"), parameters)


def test_the_estimates_solve_moments_built_by_hand():
    pairs = all_pairs(simulated(each=15))
    covariates = pairs[["one", "x", "gap"]]
    pairs["null"] = sm.Logit(pairs["link"], covariates).fit(disp=0).predict()
    back = (
        pairs.groupby(["x", "x_j"])[["link", "null"]].mean().reindex(list(zip(pairs["x_j"], pairs["x"], strict=True)))
    )
    config = {"model": {"shocks": "logistic", "terms": ["sender(x)", "absdiff(x)", "reciprocity"]}}
    run = netgame.estimate(
        config | {"estimate": {"method": "iv", "first_step": "frequency"}}, from_run=simulated(each=15)
    )
    instruments, regressors = (np.column_stack([covariates, back[name]]) for name in ("null", "link"))
    residuals = pairs["link"] - 1 / (1 + np.exp(-regressors @ by_term(run)))
    np.testing.assert_allclose(instruments.T @ residuals, 0, atol=1e-4)
    theirs = (
        sm.GLM(pairs["link"], covariates, sm.families.Binomial()).fit().score_test(exog_extra=back[["null"]].to_numpy())
    )
    assert checks(run).at["no_spillover(reciprocity)", "z"] ** 2 == pytest.approx(np.ravel(theirs[0])[0], rel=1e-5)


@pytest.mark.long
def test_without_a_spillover_only_the_papers_estimator_finds_one_and_it_is_warned_of():
    run = without_spillovers()
    coverage = run.tables["summary"].query("term == 'in_degree'").set_index("estimator")["coverage"]
    assert coverage["paper_degrees"] < 0.4 and coverage["iv_degrees"] > 0.8
    warned = [notice.message for notice in run.warnings if notice.code == "first_step_bias"]
    assert warned[0].startswith("paper_degrees: 25 of 25") and not any(m.startswith("iv_degrees") for m in warned)
    assert run.tables["rejections"].query("check.str.startswith('no_')")["rejected"].mean() < 0.15


def test_where_the_papers_estimator_covers_it_is_not_warned_of():
    assert "first_step_bias" not in codes(netgame.simulate(design(study={"replications": 20}), jobs=1))


def test_the_cheap_measure_of_bias_is_the_full_one():
    game, network = read_game(village_run(), "full", None).game, read_sample(village_run()).networks[0]
    problem = Problem(Sample([network]), game, EstimatorSettings(first_step="series"))
    evaluation = solved(problem, approach(problem)).evaluation
    full, cheap = (
        bias._biases(problem, evaluation, way, [bias._random_probes(evaluation.parts[0], 8, (0,))])[0]
        for way in (bias._solved_again, bias._at_the_same_multiplier)
    )
    bread, errors = (
        np.linalg.inv(evaluation.jacobian),
        village_run().estimates.query("specification == 'full'")["std_error"],
    )
    assert np.abs(bread @ full / errors).max() > 1 and np.abs(bread @ (full - cheap) / errors).max() < 0.2


def test_the_warning_stays_where_the_correction_leaves_bias():
    drawn = netgame.simulate(CONFIGS / "studies/no_spillover.yaml", overrides={"study": None})
    run = fit(drawn, omit="outward_support", bias_correction=True)
    (message,) = [notice.message for notice in run.warnings if notice.code == "first_step_bias"]
    assert "in_degree" in message and "the correction leaves" in message and "method: iv" in message


def test_weak_instruments_are_named_and_strong_ones_are_not():
    assert "weak_instruments" not in codes(fit(simulated(), method="iv"))
    run = netgame.estimate(CONFIGS / "weak.yaml", specification="outward")
    assert any(n.code == "weak_instruments" and "outward_support" in n.message for n in run.warnings)


def test_a_column_without_a_root_keeps_its_score_tests(here):
    run = netgame.estimate(hamlet(["same(group)", "receiver(wealth)", "outward_support"], method="iv"))
    assert run.status == "failed" and run.estimates.empty and "weak_instruments" in codes(run)
    assert "no_spillover(outward_support)" in str(run) and np.isfinite(checks(run)["z"]).all()
    assert "Score tests" in (netgame.report(run).directory / "report.html").read_text()


def test_undirected_networks_are_refused_with_the_reason():
    with pytest.raises(netgame.InputError, match="no first step"):
        fit(netgame.simulate(undirected_design(10)), method="iv")


@pytest.mark.parametrize("probabilities", ["population", "limit"])
def test_the_count_scale_changes_only_the_units_of_one_network(probabilities):
    model = {"terms": [*list(TRUTH)[1:], "cyclic_support"]}
    share, count = (
        netgame.estimate(
            {"model": model | {"scale": scale}, "estimate": {"probabilities": probabilities}}, from_run=simulated()
        )
        for scale in ("share", "count")
    )
    two, three = (240, 240) if probabilities == "limit" else (238, 237)
    np.testing.assert_allclose(by_term(share) / by_term(count), [1, 1, 1, two, two, two * three], rtol=1e-4)
    np.testing.assert_allclose(by_term(share, "z"), by_term(count, "z"), rtol=1e-4)


def test_a_spillover_that_is_held_away_from_zero_rules_the_score_tests_out():
    held, zero = (checks(fit(simulated(), fixed={"out_degree": value})).index for value in (1, 0))
    assert "no_spillover(outward_support)" in zero and "no_spillover(outward_support)" not in held
