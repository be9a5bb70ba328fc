"""People who are each a type: against statsmodels, against the same model among types, and against dense algebra."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import netgame
from netgame.config.schema import EstimatorSettings
from netgame.estimation.moments import pairs as individual_pairs
from netgame.estimation.moments.prediction import BestResponse
from netgame.estimation.problem import Problem
from netgame.estimation.smooth.stages import with_null
from netgame.model.interaction import dense
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.sample import Sample
from tests.helpers import (
    DIRECTED,
    HAMLET,
    assert_recovers,
    by_term,
    codes,
    differences,
    fit,
    hamlet,
    random_network,
    simulated,
    small_game,
    undirected_design,
)


@cache
def dyads():
    nodes, edges = (pd.read_parquet(HAMLET / f"{name}.parquet") for name in ("nodes", "edges"))
    pairs = nodes.merge(nodes, how="cross", suffixes=("", "_j")).query("id != id_j")
    pairs = pairs.merge(edges.rename(columns={"source": "id", "target": "id_j"}).assign(link=1), how="left").fillna(0)
    distance = np.log1p(np.hypot(pairs["east"] - pairs["east_j"], pairs["north"] - pairs["north_j"]))
    herder = (pairs["group"] == "herders") * 1.0
    columns = {
        "constant": 1.0,
        "pair(distance)": distance,
        "receiver(wealth)": pairs["wealth_j"],
        "same(group=herders)": herder * (pairs["group_j"] == "herders"),
        "sender(group=herders) * pair(distance)": herder * distance,
    }
    return pairs, pd.DataFrame(columns)


@pytest.mark.parametrize(("shocks", "model"), [("logistic", sm.Logit), ("normal", sm.Probit)])
def test_without_spillovers_the_fit_is_statsmodels(shocks, model):
    pairs, regressors = dyads()
    terms = [*regressors.columns[1:-1], "sender(group)*pair(distance)"]
    run = netgame.estimate(hamlet(terms, {"shocks": shocks}, variance="sender"))
    theirs = model(pairs["link"], regressors).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": pairs["id"], "use_correction": False}
    )
    pd.testing.assert_series_equal(by_term(run), theirs.params, check_names=False, atol=1e-5)
    if shocks == "logistic":  # For a probit, statsmodels takes the observed information and not the expected.
        np.testing.assert_allclose(by_term(run, "std_error"), theirs.bse, rtol=1e-5)


def test_a_products_factor_carries_it_into_its_marginal_effect():
    _, regressors = dyads()
    run = netgame.estimate(hamlet(list(regressors.columns[1:])))
    further = regressors.copy()
    further.iloc[:, 4] *= 1 + 1 / further["pair(distance)"]
    further["pair(distance)"] += 1
    expected = np.mean(1 / (1 + np.exp(-further @ by_term(run))) - 1 / (1 + np.exp(-regressors @ by_term(run))))
    effect = netgame.marginal_effects(run).set_index("term").loc["pair(distance)"]
    assert effect["effect"] == pytest.approx(expected) and effect["ci_low"] < expected < effect["ci_high"] < 0


@pytest.mark.parametrize(
    ("terms", "settings", "data"),
    [
        (DIRECTED[:4], {"method": "iv"}, {}),
        (DIRECTED[:2], {"variance": "dyadic"}, {}),
        (DIRECTED[:2], {"variance": "dyadic", "method": "iv"}, {"nodes": {"respondent": "asked"}}),
        (["outward_support"], {"moments": "pairs"}, {}),
        (["degree"], {}, {"directed": False}),
    ],
)
def test_types_and_individuals_give_the_same_numbers(terms, settings, data):
    drawn = simulated(8, 10) if data.get("directed", True) else netgame.simulate(undirected_design(12))
    nodes, edges = drawn.tables["nodes"].assign(asked=lambda frame: frame["id"] % 4 > 0), drawn.tables["edges"]
    edges = edges[edges["source"] % 4 > 0] if "nodes" in data else edges
    config = {"data": data, "types": {"x": {"numeric": True}}, "estimate": settings | {"first_step": "linear"}}
    by_type, by_person = (
        netgame.estimate(
            config | more | {"model": {"shocks": "normal", "terms": ["sender(x)", gap, *terms]}},
            nodes=nodes,
            edges=edges,
        )
        for gap, more in (("absdiff(x)", {}), ("pair(gap)", {"pairs": {"gap": {"between": "x"}}}))
    )
    assert by_person.status == "finished" and "dyads" in by_person.tables
    assert ("dyads" in by_type.tables) == (terms == ["outward_support"])
    errors = by_term(by_type, "std_error").to_numpy()
    np.testing.assert_allclose(by_term(by_person) / errors, by_term(by_type) / errors, atol=1e-4)
    np.testing.assert_allclose(by_term(by_person, "std_error"), errors, rtol=1e-4)


def one_by_one(terms, **settings):
    game = small_game(["absdiff(x)", *terms], (4, 3, 1, 4, 3), "normal")
    network = random_network(game.population, 0.35)[0]
    network = replace(network, population=network.population.one_by_one({}))
    problem = with_null(Problem(Sample([network]), game, EstimatorSettings(**settings)))
    return problem, np.random.default_rng(3).uniform(-0.4, 0.5, len(game.terms))


@pytest.mark.parametrize("probabilities", ["population", "limit"])
def test_factored_statistics_are_the_dense_ones_without_their_diagonal(probabilities):
    problem, _ = one_by_one(DIRECTED, probabilities=probabilities)
    design = problem.system[0].predictor.design
    plain = design.game.among(
        Population(
            **{
                key: getattr(design.game.population, key)
                for key in ("covariates", "codes", "counts", "limiting", "pair_values")
            }
        )
    ).design(design.links)
    for position, statistic in design.nonseparable.items():
        np.testing.assert_allclose(dense(statistic), plain.nonseparable[position] * (1 - np.eye(15)), atol=1e-12)


def test_derivatives_in_theta_and_in_the_beliefs():
    problem, theta = one_by_one(DIRECTED, moments="pairs")
    conditions, apart = problem.system[0], 1 - np.eye(15)
    part, game = conditions.evaluate(theta, None), problem.games[0]
    slopes = differences(lambda point: conditions.predictor.predict(point, None).log_odds, theta, 1e-4)
    np.testing.assert_allclose(part.prediction.slopes, slopes, atol=1e-5)
    direction, weights = np.random.default_rng(0).normal(size=(2, 15, 15)) * apart

    def moved(length):
        return BestResponse(game.design(conditions.first_step.beliefs + length * direction)).predict(theta, None)

    along = differences(lambda length: (weights * moved(length).response.index).sum(), 0.0, 1e-4)
    assert (part.prediction.belief_weights(weights) * direction).sum() == pytest.approx(along, rel=1e-4)
    for pair in list(part.pairs.values())[::3]:
        value = differences(
            lambda point, p=pair: replace(p, prediction=conditions.predictor.predict(point, None)).value, theta, 1e-3
        )
        np.testing.assert_allclose(pair.jacobian, -value, atol=1e-4 * np.abs(value).max())
        along = differences(
            lambda length, p=pair: replace(p, prediction=moved(length)).expectation.by_sender.sum(), 0.0, 1e-3
        )
        analytic = part.prediction.belief_weights(pair.expectation.on_index, pair.expectation.on_interaction)
        assert (analytic * direction).sum() == pytest.approx(along, rel=1e-3)


def test_the_probed_expectation_is_the_trace(monkeypatch):
    problem, _ = one_by_one(["outward_support", "own_degree"], moments="pairs")
    monkeypatch.setattr(individual_pairs, "_MOST_PROBES", 200)
    pair = problem.system[0].evaluate(np.array([-1.0, -0.5, 1.0, 0.5]), None).pairs[2]
    response = pair.prediction.response
    spread = response.multiplier.mT * np.sqrt(response.noise * (1 - np.eye(15)))[:, None, :]
    exact = (pair.statistic * (spread @ spread.mT)).sum(axis=(1, 2))
    assert pair.expectation.by_sender.sum() == pytest.approx(exact.sum(), rel=0.02)


def test_the_linear_first_steps_influence_is_the_effect_of_one_more_link():
    problem, _ = one_by_one(["reciprocity"])
    network, step = problem.sample.networks[0], problem.first_step(0)
    weights, direction = np.random.default_rng(0).normal(size=(2, 15, 15)) * network.pairs

    def weighted(length):
        moved = Network(network.population, network.sources, network.targets)
        moved.__dict__["links"] = network.links + length * direction
        return (weights * replace(problem, sample=Sample([moved])).first_step(0).beliefs).sum()

    assert (step.influence(weights) * direction).sum() == pytest.approx(differences(weighted, 0.0, 1e-3), rel=1e-3)


@pytest.mark.parametrize("settings", [{}, {"method": "iv", "moments": "pairs"}])
def test_pooled_networks_of_individuals_recover_the_truth(settings):
    truth = {"constant": -1.55, "pair(distance)": -1.2, "receiver(wealth)": 0.25, "outward_support": 0.25}
    config = hamlet(list(truth)[1:], {"parameters": truth}) | {"simulate": {"networks": 2}}
    assert_recovers(fit(netgame.simulate(config), **settings), truth)


def test_leaving_distance_out_inflates_friends_in_common():
    truth = {
        "constant": -0.3,
        "pair(distance)": -1.6,
        "outward_support": 0,
        "same(group)": 0.8,
        "absdiff(wealth)": -0.3,
    }
    drawn = netgame.simulate(hamlet(list(truth)[1:], {"parameters": truth}))
    right, wrong = (
        by_term(fit(drawn, method="iv", moments="pairs", omit=omit), "z") for omit in ([], "pair(distance)")
    )
    assert abs(right["outward_support"]) < 2.5 < wrong["outward_support"]


def test_a_pair_table_may_be_a_frame_and_threads_change_nothing():
    pairs, regressors = dyads()
    frame = pd.DataFrame({"source": pairs["id"], "target": pairs["id_j"], "far": regressors["pair(distance)"]})
    config = hamlet(["pair(distance)", "reciprocity"], method="iv")
    given = netgame.estimate(config | {"pairs": {}}, pairs={"distance": frame.sample(frac=1, random_state=0)}, jobs=1)
    pd.testing.assert_frame_equal(given.estimates, netgame.estimate(config, jobs=1).estimates, rtol=1e-6)
    pd.testing.assert_frame_equal(*(netgame.estimate(config, jobs=jobs).estimates for jobs in (1, 2)), check_exact=True)


def test_a_column_that_needs_only_types_keeps_to_them():
    config = hamlet(["same(group)"]) | {"specifications": {"types": [], "people": ["pair(distance)"]}}
    run = netgame.estimate(config)
    assert run.tables["diagnostics"]["pair_types"].tolist() == [4, 200 * 199] and len(run.tables["cells"]) == 4


def test_collinear_pair_covariates_are_named():
    config = hamlet(["pair(distance)", "pair(again)"])
    run = netgame.estimate(config | {"pairs": config["pairs"] | {"again": config["pairs"]["distance"]}})
    assert codes(run) == ["not_identified"] and "pair(distance), pair(again)" in run.warnings[0].message


@pytest.mark.parametrize(
    ("terms", "changes", "message"),
    [
        (["reciprocity"], {"estimate.first_step": "series"}, "first_step=linear"),
        (["outward_support"], {"estimate.moments": "centred_pairs"}, "moments=pairs"),
        (["outward_support"], {"estimate.method": "logit"}, "method=iv"),
        (["support"], {"data.directed": False}, "centred on the mean of a type"),
        (["pair(distanse)"], {}, "Did you mean 'distance'"),
        (["reciprocity * pair(distance)"], {}, "Only covariate terms"),
    ],
)
def test_what_individuals_cannot_have_is_refused_with_what_to_use(terms, changes, message):
    with pytest.raises(netgame.InputError, match=message):
        netgame.estimate(hamlet(["pair(distance)", *terms]), overrides=changes)


def test_too_many_individuals_are_refused_and_an_unused_covariate_costs_nothing():
    nodes = pd.DataFrame({"id": range(20_000), "x": np.arange(20_000) / 7, "g": np.arange(20_000) % 2})
    tables = {"nodes": nodes, "edges": pd.DataFrame({"source": range(900), "target": np.arange(900) * 3 // 2 + 1})}
    config = {"types": {"x": {"numeric": True}, "g": {}}}
    with pytest.raises(netgame.InputError, match="8,000 people"):
        netgame.estimate(config | {"model": {"terms": ["sender(x)"]}}, **tables)
    assert len(netgame.estimate(config | {"model": {"terms": ["same(g)"]}}, **tables).tables["types"]) == 2
