"""People who were not asked can be named, and their own links are unobserved."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm

import netgame
from netgame.config.schema import EstimatorSettings
from netgame.estimation import variance
from netgame.estimation.problem import Problem
from netgame.model.sample import Sample
from tests.helpers import (
    TRUTH,
    all_pairs,
    assert_recovers,
    by_term,
    checks,
    codes,
    design,
    fit,
    random_network,
    small_game,
)


@cache
def surveyed():
    return netgame.simulate(design(each=80, simulate={"respondents": 0.6}))


def test_without_spillovers_the_fit_is_statsmodels_logit_on_the_respondents_pairs():
    pairs = all_pairs(surveyed()).query("respondent")
    theirs = sm.Logit(pairs["link"], pairs[["one", "x", "gap"]]).fit(disp=0)
    run = netgame.estimate({"model": {"shocks": "logistic", "terms": ["sender(x)", "absdiff(x)"]}}, from_run=surveyed())
    np.testing.assert_allclose(
        run.estimates[["estimate", "std_error"]], np.column_stack([theirs.params, theirs.bse]), atol=1e-6
    )
    assert run.tables["diagnostics"]["pairs"][0] == len(pairs) == 192 * 319


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "iv", "variance": "dyadic"},
        {"moments": "pairs"},
        {"moments": "centred_pairs"},
        {"probabilities": "finite", "draws": 500},
    ],
)
def test_each_estimator_recovers_the_truth_and_passes_the_checks(settings):
    run = fit(surveyed(), **settings)
    assert_recovers(run, TRUTH)
    assert checks(run)["z"].iloc[:5].abs().max() < 3.3


def test_the_logit_approximation_counts_only_respondents():
    everyone = by_term(fit(netgame.simulate(design(each=80)), method="logit"))
    assert_recovers(fit(surveyed(), method="logit"), everyone)


def test_counting_them_as_naming_no_one_is_warned_of():
    run = netgame.estimate(design(), nodes=surveyed().tables["nodes"], edges=surveyed().tables["edges"])
    assert any(n.code == "assumptions_rejected" and "data.nodes.respondent" in n.message for n in run.warnings)


@pytest.mark.parametrize("individual", [False, True])
@pytest.mark.parametrize("kind", ["sender", "dyadic"])
def test_clustered_variances_are_sums_over_the_observed_pairs(kind, individual):
    game = small_game(["absdiff(x)", "sender(x)"], (7, 5, 2, 6), "normal")
    (network, matrix), asked = random_network(game.population, 0.35), np.arange(20) % 3 > 0
    population = game.population.one_by_one({}) if individual else game.population
    network = replace(network, population=population).as_surveyed(asked)
    conditions = Problem(Sample([network]), game, EstimatorSettings()).system[0]
    part, kinds = conditions.evaluate(np.array([-0.3, 0.2, 0.1]), None), population.type_of
    i, j = np.nonzero((1 - np.eye(20)) * asked[:, None])
    scores = part.instrument[:, kinds[i], kinds[j]] * (matrix[i, j] - part.probabilities[kinds[i], kinds[j]])
    related = (i[:, None] == i) | ((kind == "dyadic") & ((i[:, None] == j) | (j[:, None] == i) | (j[:, None] == j)))
    np.testing.assert_allclose(variance._variance(conditions, part, kind), scores @ related @ scores.T, atol=1e-8)


@pytest.mark.parametrize(("first_step", "types"), [("frequency", {"numeric": True}), ("series", {})])
def test_a_type_without_a_respondent_is_refused_by_name(first_step, types):
    nodes = surveyed().tables["nodes"].assign(respondent=lambda frame: frame["respondent"] & (frame["x"] < 1))
    edges = surveyed().tables["edges"].query("source <= 240")
    config = {
        "data": {"nodes": {"respondent": "respondent"}},
        "types": {"x": types},
        "model": {"terms": ["same(x)", "in_degree"]},
    }
    run = netgame.estimate(config | {"estimate": {"first_step": first_step}}, nodes=nodes, edges=edges)
    assert run.status == "failed" and any("no respondent (x=1)" in notice.message for notice in run.warnings)


def test_the_report_sets_like_against_like(here):
    fit_run = netgame.estimate(from_run=surveyed(), out="fit")
    table = netgame.fit_statistics("fit", draws=30).set_index("statistic")
    assert table.at["Mean degree", "observed"] == pytest.approx(len(surveyed().tables["edges"]) / 192)
    np.testing.assert_allclose(table["mean"], table["observed"], rtol=0.06)
    assert "misfit" not in codes(netgame.report(fit_run, overrides={"report.draws": 5}))
