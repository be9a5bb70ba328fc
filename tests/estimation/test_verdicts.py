"""Weak instruments, networks that differ, small networks, and the simulation's error."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import netgame
from netgame.config.load import parse_assignments
from scripts import verdicts as study
from tests import village
from tests.helpers import by_term, checks, codes

CONFIG = {"data": {"group": "net"}, "types": {"group": {}, "sex": {}}, "model": {"scale": "count"}}


def fitted(tables, terms, **estimate):
    return netgame.estimate(CONFIG | {"estimate": estimate}, overrides={"model.terms": terms}, **tables)


def test_weak_instruments_never_pass_and_their_intervals_hold_the_truth():
    results = [study.verdicts(("six classes", "in_degree", number))["iv"] for number in range(40)]
    assert not any(each["reportable"] for each in results)
    assert np.mean([each["score interval covers"] for each in results]) >= 0.85


def test_a_well_identified_spillover_stays_reportable():
    results = pd.DataFrame([study.verdicts(("true", "in_degree", number))["iv"] for number in range(6)])
    assert results["and significant"].all()


@pytest.mark.parametrize("number", range(6))
def test_the_score_tests_interval_excludes_zero_when_the_test_rejects(number):
    tables = study.drawn(study.NULL_DESIGNS["uneven groups"], "reciprocity", 3.0, np.random.default_rng(number))
    run = fitted(tables, ["same(group)", "same(sex)", "sender(group)", "reciprocity"])
    test = checks(run).loc["no_spillover(reciprocity)"]
    assert not (np.isnan(test["ci_low"]) and "weak_instruments" in codes(run))
    assert not np.isfinite(test["ci_low"]) or (test["ci_low"] > 0) == (test["z"] > 1.96)


def villages(spread, seed, count=12):
    """Each village's homophily is 1, plus a normal with this spread."""
    random = np.random.default_rng(seed)
    nodes = pd.DataFrame({"id": range(60 * count), "net": np.arange(60 * count) // 60, "sex": 0})
    nodes["group"] = random.integers(3, size=len(nodes))
    edges = []
    for net, group in enumerate(nodes["group"].to_numpy().reshape(count, 60)):
        utility = -2.8 + random.normal(1, spread) * (group[:, None] == group)
        edges.append(np.argwhere((utility > random.logistic(size=(60, 60))) & ~np.eye(60, dtype=bool)) + 60 * net)
    return {"nodes": nodes, "edges": pd.DataFrame(np.vstack(edges), columns=["source", "target"])}


def test_pooled_networks_that_differ_are_told_which_error_to_report():
    tables = villages(0.5, seed=0)
    run = fitted(tables, ["same(group)"], variance="dyadic", network_intercepts=True)
    [notice] = [each for each in run.warnings if each.code == "networks_differ"]
    assert not run.tables["diagnostics"]["reportable"].item() and notice.terms == ["same(group)"]
    followed = netgame.estimate(run.config, overrides=parse_assignments(notice.remedy), **tables)
    assert followed.tables["diagnostics"]["reportable"].item()
    assert by_term(followed, "std_error")["same(group)"] > 2 * by_term(run, "std_error")["same(group)"]


def test_like_networks_are_seldom_said_to_differ():
    runs = [fitted(villages(0, seed), ["same(group)"], variance="dyadic") for seed in range(25)]
    assert sum("networks_differ" in codes(run) for run in runs) <= 2


def test_a_simulated_pooled_fit_notices_too_and_keeps_its_simulation_error_small():
    config = CONFIG | {"model": {"terms": ["same(group)"], "dependence": ["pair"]}}
    run = netgame.estimate(config, **villages(0.5, seed=0))
    assert "networks_differ" in codes(run) and (run.estimates["simulation_se"] < run.estimates["std_error"] / 10).all()


def test_the_simulation_error_is_the_spread_over_seeds():
    config = village.config(model={"dependence": ["pair"]}, by_person=False, draws=30)
    runs = [village.fitted(config | {"seed": seed}, village.links()) for seed in range(20)]
    spread = pd.concat([by_term(run) for run in runs], axis=1).std(axis=1)
    ratios = spread / pd.concat([by_term(run, "simulation_se") for run in runs], axis=1).mean(axis=1)
    assert 0.75 < ratios.mean() < 1.3


def test_the_corrected_variance_is_the_jackknife_less_the_pairs():
    size = 24
    random = np.random.default_rng(3)
    x, own = random.normal(size=(2, size))
    links = (own[:, None] + own - abs(x[:, None] - x) - 0.5 > random.logistic(size=(size, size))) & ~np.eye(
        size, dtype=bool
    )
    tables = {
        "nodes": pd.DataFrame({"id": range(size), "x": x}),
        "edges": pd.DataFrame(np.argwhere(links), columns=["source", "target"]),
    }
    config = {"types": {"x": {"numeric": True}}, "model": {"terms": ["absdiff(x)"]}, "estimate": {"variance": "dyadic"}}
    assert "small_network" in codes(netgame.estimate(config, **tables))
    run = netgame.estimate(config, overrides={"estimate.variance": "dyadic_corrected"}, **tables)

    senders, receivers = np.nonzero(~np.eye(size, dtype=bool))
    design = sm.add_constant(abs(x[senders] - x[receivers]))
    outcomes = links[senders, receivers]
    logit = sm.Logit(outcomes, design).fit(disp=0)
    steps = []
    for person in range(size):  # One of Newton's steps toward the fit without that person.
        others = sm.Logit(*(each[(senders != person) & (receivers != person)] for each in (outcomes, design)))
        steps.append(np.linalg.solve(others.hessian(logit.params), others.score(logit.params)))
    by_pair = (
        pd.DataFrame(logit.model.score_obs(logit.params))
        .groupby(np.minimum(senders, receivers) * size + np.maximum(senders, receivers))
        .sum()
    )
    pulls = by_pair.to_numpy() @ logit.cov_params()
    np.testing.assert_allclose(run.covariance(), np.transpose(steps) @ steps - pulls.T @ pulls, rtol=1e-4)
    assert "small_network" not in codes(run)


def test_a_wald_test_that_the_score_test_does_not_back_is_not_reportable():
    assert not study.verdicts(("uneven groups", "in_degree", 154))["iv"]["reportable"]  # Its z is 5.3, at a true zero.
