"""Unusual networks and scenarios, on which simulated games could give a wrong number in silence."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import netgame
from netgame.simulation.copula import both_propose
from tests.helpers import by_term, codes

CIRCLES = {"dependence": ["circles"]}


def village(size=70, constant=-2.8, name="v", directed=True, responding=1.0, levels="abc"):
    """Nodes and edges, with independent links that are likelier within the levels of g."""
    random = np.random.default_rng(list(name.encode()))
    nodes = pd.DataFrame({"id": [f"{name}{number}" for number in range(size)], "village": name})
    nodes["g"] = random.choice(list(levels), size)
    nodes["east"] = random.uniform(size=size)
    nodes["asked"] = (random.uniform(size=size) < responding).astype(int)
    is_same = nodes["g"].to_numpy()[:, None] == nodes["g"].to_numpy()
    links = random.logistic(size=(size, size)) < constant + 1.5 * is_same
    links &= ~np.eye(size, dtype=bool) & (nodes["asked"].to_numpy()[:, None] == 1)
    sources, targets = np.nonzero(links if directed else np.triu(links))
    ids = nodes["id"].to_numpy()
    return nodes, pd.DataFrame({"source": ids[sources], "target": ids[targets], "village": name})


def estimate(villages, terms=(), model=(), directed=True, **settings):
    nodes, edges = (pd.concat(tables, ignore_index=True) for tables in zip(*villages, strict=True))
    data = {"directed": directed, "group": "village" if len(villages) > 1 else None}
    config = {
        "data": data | ({} if nodes["asked"].all() else {"nodes": {"respondent": "asked"}}),
        "types": {"g": {}},
        "pairs": {"gap": {"between": "east"}} if "pair(gap)" in terms else {},
        "model": {"scale": "count", "terms": ["same(g)", *terms], **dict(model)},
        "estimate": settings,
    }
    return netgame.estimate(config, nodes=nodes, edges=edges)


def scenario(run, changes, draws=32):
    played = netgame.equilibrium({"scenarios": {"new": changes}, "equilibrium": {"draws": draws}}, from_run=run)
    return played.tables["scenarios"].set_index(["response", "outcome"]), codes(played)


@cache
def with_support():
    return estimate([village()], ["outward_support"], fixed={"outward_support": 0.05})


@pytest.mark.parametrize("correlation", [0.0, 0.4, 0.95])
def test_a_mutual_link_has_the_bivariate_normal_probability(correlation):
    proposals = np.array([[0.01, 0.02], [0.2, 0.7], [0.5, 0.5], [0.999, 0.1]])
    expected = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf(special.ndtri(proposals))
    found = both_propose(proposals[None, :, 0], proposals[None, :, 1], np.array([correlation]))
    np.testing.assert_allclose(found[0], expected, atol=1e-5)


def test_an_undirected_marginal_effect_with_circles_is_the_gap_between_link_rates():
    nodes, edges = village(120, directed=False)
    run = estimate([(nodes, edges)], model=CIRCLES, directed=False, draws=400, fixed={"var(circles)": 0.6})
    level = nodes.set_index("id")["g"]
    links_within = (level[edges["source"]].to_numpy() == level[edges["target"]].to_numpy()).sum()
    pairs_within = special.comb(level.value_counts(), 2).sum()
    gap = links_within / pairs_within - (len(edges) - links_within) / (special.comb(120, 2) - pairs_within)
    assert netgame.marginal_effects(run)["effect"][0] == pytest.approx(gap, rel=0.05)


def test_replacing_people_by_their_like_leaves_the_clustering_of_circles():
    nodes, edges = village(100, constant=-3.5)
    run = estimate([(nodes, edges)], model=CIRCLES, draws=40, fixed={"var(circles)": 0.7})
    leavers = nodes[:50]
    newcomers = leavers[["id", "g"]].assign(id="new " + leavers["id"])
    table, _ = scenario(run, {"remove": list(leavers["id"]), "add": newcomers}, draws=600)
    transitivity = table.loc["direct", "transitivity"]
    assert transitivity["value"] == pytest.approx(transitivity["baseline"], rel=0.04)


def test_undirected_surplus_in_equilibrium_counts_who_now_accepts():
    nodes, edges = village(40, directed=False)
    changes = {"people": [{"ids": list(nodes["id"]), "set": {"g": "a"}}]}
    run = estimate([(nodes, edges)], ["pair(gap)"], directed=False, fixed={"pair(gap)": 0})
    index = by_term(run)["constant"] + by_term(run)["same(g)"]
    expected = 39 * special.expit(index) * np.log1p(np.exp(index))
    assert scenario(run, changes)[0].at[("equilibrium", "surplus"), "value"] == pytest.approx(expected)


def test_undirected_support_is_not_drawn_as_if_every_proposal_were_accepted():
    run = estimate([village(directed=False)], ["support"], directed=False, fixed={"support": 0.05})
    table, warnings = scenario(run, {"shift": {"constant": 0.1}})
    assert "not_simulated" in warnings
    assert np.isnan(table.at[("direct", "transitivity"), "value"])
    assert table.at[("direct", "mean_degree"), "change"] > 0


def test_ruling_links_out_is_no_tipping_point():
    table, warnings = scenario(with_support(), {"parameters": {"same(g)": -100}})
    assert "tipping_point" not in warnings
    assert table.at[("equilibrium", "within(g)"), "value"] == pytest.approx(0, abs=1e-9)


def test_a_smooth_scenario_says_when_its_draws_were_stopped():
    assert "stopped_portfolios" in scenario(with_support(), {"shift": {"constant": 6}}, draws=4)[1]
    assert "stopped_portfolios" not in scenario(with_support(), {"shift": {"constant": 0.1}}, draws=4)[1]


def test_nonrespondents_are_not_observed_to_be_isolated():
    nodes, edges = village(constant=-5, responding=0.6)
    respondents = nodes.loc[nodes["asked"] == 1, "id"]
    expected = 1 - respondents.isin([*edges["source"], *edges["target"]]).mean()
    table, _ = scenario(estimate([(nodes, edges)]), {})
    assert table.at[("direct", "isolated"), "observed"] == pytest.approx(expected)


def test_a_pooled_network_in_which_nobody_responded():
    villages = [village(), village(10, name="w", responding=0)]
    alone = estimate(villages[:1], variance="dyadic")
    pooled = estimate(villages, variance="dyadic")
    np.testing.assert_allclose(pooled.estimates["std_error"], alone.estimates["std_error"], rtol=0.02)
    simulated = estimate(villages, model=CIRCLES)
    assert simulated.status == "failed"
    assert any("Nobody responded in network w" in notice.message for notice in simulated.warnings)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_statistic_that_no_draw_changes_does_not_overflow():
    nodes, edges = village(directed=False)
    both_ways = pd.concat([edges, edges.rename(columns={"source": "target", "target": "source"})])[
        1:
    ]  # But for one link.
    run = estimate([(nodes, both_ways)], model={"dependence": ["pair", "sociability", "circles"]}, draws=60)
    assert by_term(run)["corr(pair)"] == 1


def test_the_default_draws_suffice_for_many_terms():
    villages = [village(12, constant=-0.5, name=f"v{number}", levels="abcdefghijklmnopq") for number in range(36)]
    assert estimate(villages, ["sender(g)", "receiver(g)"], method="simulated").status == "finished"
