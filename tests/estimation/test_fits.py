"""Simulated networks: recovery, agreement with statsmodels, and each diagnosis."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import netgame
from tests.helpers import (
    TRUTH,
    all_pairs,
    assert_recovers,
    by_term,
    codes,
    design,
    fit,
    simulated,
    undirected_design,
    village_run,
)

WRONG = {"constant": 0.5, "sender(x)": -1, "absdiff(x)": 0.5, "out_degree": -1, "outward_support": 3}
DYADIC = {"model": {"terms": ["sender(x)", "absdiff(x)"]}}


@pytest.mark.parametrize(
    "settings",
    [
        {"probabilities": "finite"},
        {"probabilities": "finite", "instrument": "limit"},
        {"probabilities": "finite", "instrument": "population", "moments": "pairs"},
        {"probabilities": "limit"},
        {"instrument": "limit"},
        {"first_step": "series"},
        {"moments": "centred_pairs"},
    ],
)
def test_recovers_the_truth_from_a_wrong_start(settings):
    run = fit(simulated(), start=WRONG, **settings)
    assert_recovers(run, TRUTH)
    np.testing.assert_allclose(by_term(run), by_term(fit(simulated(), **settings)), atol=0.01)


def test_standard_errors_are_the_asymptotic_ones():
    np.testing.assert_allclose(by_term(fit(simulated()), "std_error"), [0.020, 0.053, 0.047, 0.137, 0.198], rtol=0.15)


def test_fewer_draws_mean_larger_standard_errors():
    few, many = (
        by_term(fit(simulated(), probabilities="finite", instrument="limit", draws=draws), "std_error")
        for draws in (32, 4000)
    )
    assert (few > many).all()


def test_the_example_recovers_its_outward_support():
    row = village_run().estimates.iloc[-1]
    assert (row["specification"], row["term"]) == ("pairs", "outward_support")
    assert 0 < row["ci_low"] < 150 < row["ci_high"]


@pytest.mark.parametrize(
    "settings", [{}, {"moments": "pairs"}, {"probabilities": "finite", "draws": 500}, {"probabilities": "limit"}]
)
def test_undirected_recovery(settings):
    config = undirected_design()
    assert_recovers(fit(netgame.simulate(config), **settings), config["model"]["parameters"])


def test_undirected_recovery_from_an_unstable_equilibrium():
    config = undirected_design(equilibrium={"select": 2})
    parameters = {"constant": -1.3, "absdiff(x)": -0.3, "sender(x)": 0.1, "degree": 4}
    config["model"] |= {"terms": list(parameters)[1:], "parameters": parameters}
    drawn = netgame.simulate(config)
    assert "unstable_equilibrium" in codes(drawn)
    run = fit(drawn, fixed={"sender(x)": 0.1})
    assert_recovers(run, parameters, fixed=["sender(x)"])
    assert "unstable_equilibrium" in codes(run)
    assert not {"unstable_equilibrium", "certain_proposals"} & set(codes(fit(netgame.simulate(undirected_design()))))


@pytest.mark.parametrize("intercepts", [False, True])
def test_pooled_dyadic_model_is_statsmodels_logit(intercepts):
    drawn = simulated(each=10, networks=6)
    pairs = all_pairs(drawn)
    constants = pd.get_dummies(pairs["network"], dtype=float) if intercepts else pairs[["one"]]
    logit = sm.Logit(pairs["link"], pd.concat([constants, pairs[["x", "gap"]]], axis=1))
    groups = {"independent": None, "sender": pairs["network"] * 1000 + pairs["id"], "network": pairs["network"]}
    for variance, group in groups.items():
        settings = {"variance": variance, "network_intercepts": intercepts}
        run = netgame.estimate(
            {"model": DYADIC["model"] | {"shocks": "logistic"}, "estimate": settings}, from_run=drawn
        )
        options = (
            {} if group is None else {"cov_type": "cluster", "cov_kwds": {"groups": group, "use_correction": False}}
        )
        theirs = logit.fit(disp=0, **options)
        np.testing.assert_allclose(by_term(run), theirs.params, atol=1e-6)
        np.testing.assert_allclose(
            by_term(run, "std_error")[-2:], theirs.bse[-2:] * np.sqrt(6 / 5 if variance == "network" else 1), rtol=1e-5
        )
        assert run.tables["diagnostics"]["log_quasi_likelihood"][0] == pytest.approx(theirs.llf)
    assert by_term(run, "std_error")[:6].isna().all() == intercepts


def test_normal_shocks_give_statsmodels_probit():
    pairs = all_pairs(simulated(each=10))
    theirs = sm.Probit(pairs["link"], pairs[["one", "x", "gap"]]).fit(disp=0)
    np.testing.assert_allclose(by_term(netgame.estimate(DYADIC, from_run=simulated(each=10))), theirs.params, atol=1e-5)


def test_pooling_one_network_changes_nothing():
    tables = {name: simulated().tables[name] for name in ("nodes", "edges")}
    plain = netgame.estimate(design(), **tables)
    pooled = netgame.estimate(design(data={"group": "network"}, estimate={"network_intercepts": True}), **tables)
    pd.testing.assert_frame_equal(plain.estimates, pooled.estimates)


def test_separate_fits_are_each_networks_own_and_skip_absent_levels():
    nodes, edges = (simulated(each=15, networks=3).tables[name] for name in ("nodes", "edges"))
    nodes = nodes.assign(g=(nodes["x"] * 3).round().astype(int)).query(
        "not (network == 2 and g == 0) and not (network == 3 and g == 1)"
    )
    config = {"types": {"g": {}}, "model": {"terms": ["same(g)", "sender(g)"]}}
    data = {"group": "network", "outside": "drop"}
    run = netgame.estimate(
        config | {"data": data, "estimate": {"networks": "separate"}}, nodes=nodes, edges=edges, jobs=1
    )
    assert run.status == "finished" and codes(run).count("changed_base") == 1
    with pytest.raises(netgame.InputError, match="nobody with g 1"):
        netgame.equilibrium({"population": {"types": [{"g": 1, "count": 9}]}}, from_run=run, network=3)
    for network in (1, 2, 3):
        alone = netgame.estimate(
            config | {"data": {"outside": "drop", "nodes": {"where": {"network": network}}}}, nodes=nodes, edges=edges
        )
        own = run.estimates[run.estimates["network"] == str(network)].drop(columns="network").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, alone.estimates)
        pd.testing.assert_frame_equal(run.covariance(network=str(network)), alone.covariance())


def test_a_coefficient_fixed_at_its_estimate_leaves_the_others():
    free = by_term(fit(simulated()))
    run = fit(simulated(), fixed={"outward_support": free["outward_support"]})
    np.testing.assert_allclose(by_term(run), free, atol=1e-5)
    assert np.isnan(by_term(run, "std_error")["outward_support"]) and "fixed" in str(run)
    assert by_term(fit(simulated(), fixed=TRUTH)).to_dict() == TRUTH


def test_estimates_do_not_depend_on_a_covariates_unit():
    nodes, edges = simulated().tables["nodes"], simulated().tables["edges"]
    scaled = netgame.estimate(design(), nodes=nodes.assign(x=nodes["x"] * 1e7), edges=edges)
    np.testing.assert_allclose(by_term(scaled, "z"), by_term(fit(simulated()), "z"), rtol=1e-4)


def assert_fails(run, code, text):
    assert run.status == "failed" and run.estimates.empty
    assert any(notice.code == code and text in notice.message for notice in run.warnings), run.warnings


def test_the_papers_design_needs_pair_moments_or_permission():
    drawn = simulated(2, 250)
    assert_fails(fit(drawn), "not_identified", "5 parameters but only 4 link probabilities")
    assert_recovers(fit(drawn, moments="pairs"), TRUTH)
    allowed = fit(drawn, start="truth", allow_unidentified=True)
    assert allowed.status == "finished" and "not_identified" in codes(allowed)
    np.testing.assert_allclose(by_term(allowed, "std_error"), [0.006, 0.015, 0.013, 0.020, 0.011], rtol=0.15)


def test_collinear_terms_are_named():
    nodes, edges = simulated().tables["nodes"], simulated().tables["edges"]
    config = {
        "types": {"x": {"numeric": True}, "y": {"numeric": True}},
        "model": {"terms": ["absdiff(x)", "sender(x)", "sender(y)"]},
    }
    assert_fails(
        netgame.estimate(config, nodes=nodes.assign(y=2 * nodes["x"]), edges=edges),
        "not_identified",
        "collinear: sender(x), sender(y).",
    )


def test_undirected_sender_and_receiver_cannot_be_told_apart():
    run = netgame.estimate(
        {"model": {"terms": ["sender(x)", "receiver(x)"]}}, from_run=netgame.simulate(undirected_design(20))
    )
    assert_fails(run, "not_identified", "who held back")


@pytest.mark.parametrize("shocks", ["logistic", "normal"])
@pytest.mark.parametrize(
    ("silent", "named"), [("id > 180", "sender(x=1) (to -infinity)"), ("id <= 60", "constant (to -infinity)")]
)
def test_a_level_without_links_runs_to_infinity(shocks, silent, named):
    nodes, edges = simulated().tables["nodes"], simulated().tables["edges"]
    config = {"types": {"x": {}}, "model": {"shocks": shocks, "terms": ["sender(x)", "same(x)"]}}
    run = netgame.estimate(config, nodes=nodes, edges=edges[~edges["source"].isin(nodes.query(silent)["id"])])
    assert_fails(run, "not_converged", named)


def test_an_unfinished_search_is_not_an_estimate():
    assert_fails(fit(simulated(), iterations=2), "not_converged", "estimate.iterations")


def test_a_network_without_links_is_refused():
    tables = simulated().tables
    assert_fails(
        netgame.estimate(design(), nodes=tables["nodes"], edges=tables["edges"][:0]), "not_identified", "no links"
    )


def test_auto_uses_the_series_only_where_cells_are_thin():
    assert fit(simulated()).tables["diagnostics"]["first_step"][0] == "frequency"
    assert fit(simulated(12, 4), fixed={"outward_support": 1}).tables["diagnostics"]["first_step"][0] == "series"


@pytest.mark.long
def test_pooling_is_warned_of_its_bias_and_of_what_the_correction_leaves():
    drawn = simulated(each=15, networks=150)
    plain, corrected = (fit(drawn, first_step="frequency"), fit(drawn, first_step="frequency", bias_correction=True))
    assert "first_step_bias" in codes(plain) and by_term(plain, "ci_high")["sender(x)"] < 0.95
    assert_recovers(corrected, TRUTH)
    # It overshoots a little, and says so.
    assert by_term(corrected)["outward_support"] < 1 and "outward_support -" in corrected.warnings[0].message


@pytest.mark.parametrize(
    "settings", [{"variance": "sender"}, {"variance": "dyadic"}, {"moments": "pairs"}, {"method": "logit"}]
)
def test_clustering_on_a_level_of_one_person_is_warned_of(settings):
    nodes, edges = simulated().tables["nodes"], simulated().tables["edges"]
    config = design(estimate=settings)
    assert "few_clusters" not in codes(netgame.estimate(config, nodes=nodes, edges=edges))
    config["types"]["rare"] = {}
    config["model"]["terms"].append("sender(rare)")
    run = netgame.estimate(config, nodes=nodes.assign(rare=nodes["id"] == 200), edges=edges)
    assert any(n.code == "few_clusters" and "for sender(rare=true):" in n.message for n in run.warnings)
