"""Simulated moments: recovery, bounds, and refusals."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import netgame
from tests.helpers import assert_recovers, by_term, codes, fit

UTILITY = {"constant": -2.4, "sender(x)": 0.3, "absdiff(x)": -2.0}
TRAIT = {"trait(sender)": 0.25, "trait(receiver)": 0.3, "corr(pair)": 0.5}
EFFECTS = {"var(sender)": 0.1, "var(receiver)": 0.15, "cov(sender, receiver)": -0.05}


def game(parameters, dependence, networks=1, respondents=1, **model):
    values = UTILITY | parameters
    terms = [name for name in values if name not in {"constant", *TRAIT, *EFFECTS}]
    return {
        "types": {"x": {"numeric": True}},
        "population": {"types": [{"x": x, "count": 30} for x in (0, 0.25, 0.5, 0.75, 1)]},
        "model": {"scale": "count", "terms": terms, "parameters": values, "dependence": dependence} | model,
        "simulate": {"networks": networks, "respondents": respondents},
        "equilibrium": {"draws": 64},
    }


def tolerance(name):
    """In the coefficient's units. Each is less than the true value, so that an estimate of zero fails."""
    kinds = {"var": 0.05, "cov": 0.04, "corr": 0.1, "trait": 0.1, "sender": 0.25, "absdiff": 0.5, "constant": 0.5}
    return (kinds | {"outward_support": 0.2, "own_degree": 0.045, "reciprocity": 0.5})[name.partition("(")[0]]


@cache
def unequal():
    return netgame.simulate(game(TRAIT, ["trait", "pair"]))


@pytest.mark.parametrize(
    ("parameters", "dependence", "options"),
    [
        (EFFECTS | {"corr(pair)": -0.3}, ["effects", "pair"], {"shocks": "normal"}),
        (TRAIT | {"outward_support": 0.3, "own_degree": -0.05}, ["trait", "pair"], {"max_links": 12, "networks": 12}),
        (TRAIT | {"reciprocity": 4.0, "sender(x)": 1.0}, ["trait", "pair"], {"respondents": 0.7, "networks": 10}),
        ({}, [], {"max_links": 4}),
        (TRAIT, ["trait", "pair"], {"networks": 3}),
    ],
)
def test_recovers_the_truth(parameters, dependence, options):
    config = game(parameters | ({"constant": -1.0} if "shocks" in options else {}), dependence, **options)
    run = fit(netgame.simulate(config), draws=100)
    assert_recovers(run, config["model"]["parameters"], within=tolerance)
    assert run.tables["diagnostics"]["method"][0] == "simulated" and "assumptions_rejected" not in codes(run)


def test_without_dependence_it_agrees_with_the_smooth_estimator():
    drawn = netgame.simulate(game({}, []) | {"equilibrium": {}})
    smooth, matched = fit(drawn), fit(drawn, method="simulated", draws=1600)
    assert ((by_term(matched) - by_term(smooth)).abs() < 0.15 * by_term(smooth, "std_error")).all()
    np.testing.assert_allclose(by_term(matched, "std_error"), by_term(smooth, "std_error"), rtol=0.08)


def test_the_first_steps_error_is_that_of_the_smooth_estimator():
    drawn = netgame.simulate(game({"constant": -2.0, "reciprocity": 3.0}, []) | {"equilibrium": {}})
    smooth, matched = (fit(drawn, first_step="frequency", method=method, draws=1600) for method in ("iv", "simulated"))
    np.testing.assert_allclose(by_term(matched, "std_error"), by_term(smooth, "std_error"), rtol=0.15)


def test_the_seed_alone_decides_and_the_stored_config_repeats_it(here):
    config = {"estimate": {"draws": 60}}
    one, two = (
        netgame.estimate(
            config, from_run=netgame.simulate(game(TRAIT, ["trait", "pair"]), out="drawn"), jobs=jobs, out="fit"
        )
        for jobs in (1, 2)
    )
    for other in (two, netgame.estimate("fit/config.yaml")):
        pd.testing.assert_frame_equal(one.estimates, other.estimates, check_exact=True)
    moved = by_term(netgame.estimate(config | {"seed": 1}, from_run="drawn")) - by_term(one)
    assert 0 < (moved.abs() / by_term(one, "std_error")).max() < 0.7


def test_the_warnings_point_to_dependence_and_stop_once_it_is_modelled():
    ignored = netgame.estimate({"model": {"terms": list(UTILITY)[1:]}}, from_run=unequal())
    assert "model.dependence=[pair, sociability, positions]" in ignored.warnings[0].remedy
    partly = netgame.estimate({"model": {"dependence": "trait"}, "estimate": {"draws": 60}}, from_run=unequal())
    assert codes(partly) == ["assumptions_rejected", "poor_fit"] and "links are returned" in partly.warnings[0].message
    assert codes(fit(unequal(), draws=100)) == []


def test_links_that_are_nearly_all_returned_hold_the_correlation_at_one():
    nodes, edges = unequal().tables["nodes"], unequal().tables["edges"]
    back = edges.rename(columns={"source": "target", "target": "source"})
    config = game({}, ["pair"]) | {"estimate": {"draws": 60}}
    run = netgame.estimate(
        config,
        nodes=nodes.assign(x=nodes["x"]),
        edges=pd.concat([edges, back[back.index % 50 > 0]]).drop_duplicates(),
        overrides={
            "model.dependence": ["effects", "pair"],
            "estimate.fixed": {"var(sender)": 0.2, "var(receiver)": 0.02, "cov(sender, receiver)": 0},
        },
    )
    assert by_term(run)["corr(pair)"] == 1 and np.isnan(by_term(run, "std_error")["corr(pair)"])
    assert any(n.code == "at_bound" and "Nearly all links" in n.message for n in run.warnings) and "at bound" in str(
        run
    )


def test_degrees_that_vary_too_little_hold_a_variance_at_zero():
    drawn = netgame.simulate(game({}, [], max_links=3))
    run = netgame.estimate(
        {"model": {"terms": list(UTILITY)[1:], "dependence": "effects"}, "estimate": {"draws": 60}}, from_run=drawn
    )
    assert by_term(run)[["var(sender)", "cov(sender, receiver)"]].tolist() == [0, 0] and "at_bound" in codes(run)


def test_moments_that_cannot_be_matched_are_a_named_failure():
    run = fit(unequal(), draws=60, fixed={"constant": -40, "sender(x)": 0})
    assert run.status == "failed" and run.estimates.empty and codes(run) == ["not_converged"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.max_links": 3}, "have more links"),
        ({"model.dependence": "effects", "model.terms": ["own_degree"]}, "both widen the out-degrees"),
        ({"model.dependence": ["effects", "trait"]}, "each says how people differ"),
        ({"model.terms": ["cyclic_support"]}, "no statistic for that term"),
        ({"model.terms": ["var(sender)"]}, r"comes with 'model.dependence: \[effects\]'"),
        ({"data.directed": False}, "it is for directed networks"),
        ({"estimate.method": "iv"}, "method: simulated"),
        ({"estimate.response": "global"}, "local best responses"),
        ({"estimate.bias_correction": True}, "bias_correction: true. cannot go with simulated"),
        ({"estimate.fixed": {"corr(pair)": 2}}, "between -1 and 1"),
        ({"estimate.draws": 5}, "must be above"),
    ],
)
def test_refusals(changes, message):
    tables = {name: unequal().tables[name] for name in ("nodes", "edges")}
    with pytest.raises(netgame.InputError, match=message):
        netgame.estimate(game(TRAIT, ["trait", "pair"]), **tables, overrides=changes)


@pytest.mark.parametrize("intercepts", [False, True])
def test_pooled_errors_are_the_smooth_ones_where_a_network_lacks_the_base_level(intercepts):
    drawn = netgame.simulate(game({}, [], networks=3) | {"equilibrium": {}})
    nodes = drawn.tables["nodes"].query("x < 0.6 and (network == 1 or x > 0)")
    config = {
        "types": {"x": {}},
        "model": {"terms": ["sender(x)", "same(x)"]},
        "data": {"group": "network", "outside": "drop"},
    }
    smooth, matched = (
        netgame.estimate(
            config | {"estimate": {"method": method, "network_intercepts": intercepts}},
            nodes=nodes,
            edges=drawn.tables["edges"],
        )
        for method in ("gmm", "simulated")
    )
    np.testing.assert_allclose(by_term(matched, "std_error"), by_term(smooth, "std_error"), rtol=0.15)


def test_a_fixed_covariance_is_given_room_by_the_variances():
    run = netgame.estimate(
        {
            "model": {"dependence": ["effects", "pair"]},
            "estimate": {"draws": 60, "fixed": {"cov(sender, receiver)": 0.06}},
        },
        from_run=unequal(),
    )
    assert by_term(run)[["var(sender)", "var(receiver)"]].prod() >= 0.06**2 * (1 - 1e-9)


def test_a_spillover_has_its_score_test():
    run = netgame.estimate(
        {
            "model": {"terms": [*list(UTILITY)[1:], "reciprocity"], "dependence": ["trait", "pair"]},
            "estimate": {"draws": 60},
        },
        from_run=unequal(),
    )
    assert abs(run.tables["checks"].set_index("check").at["no_spillover(reciprocity)", "z"]) < 3


def test_a_variance_fixed_at_zero_holds_its_covariance():
    settings = {"model": {"dependence": ["effects"]}, "estimate": {"fixed": {"var(sender)": 0}, "draws": 64}}
    run = netgame.estimate(settings, from_run=unequal())
    assert run.status == "finished" and "at_bound" in codes(run) and by_term(run)["cov(sender, receiver)"] == 0


def test_clustering_on_few_networks_is_warned_of():
    drawn = netgame.simulate(game({"corr(pair)": 0.5}, ["pair"], networks=3))
    assert "few_clusters" in codes(fit(drawn, variance="network", draws=32))
