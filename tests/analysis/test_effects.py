"""Marginal effects and the decomposition, through the public functions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import netgame
from netgame.analysis.columns import columns_in
from netgame.game.condition import EquilibriumCondition
from tests.helpers import CONFIGS, differences, fit, simulated, undirected_design, village_run


def effects(run, specification="main"):
    return netgame.marginal_effects(run).set_index(["specification", "term"]).loc[specification]


def test_decomposition_adds_up_to_the_variance_of_the_stored_log_odds():
    total, *parts = netgame.decomposition(village_run()).query("specification == 'full'")["value"]
    cells = village_run().tables["cells"].query("specification == 'full'")
    assert total == pytest.approx(np.repeat(special.logit(cells["probability"]), cells["pairs"]).var(ddof=0))
    assert sum(parts) == pytest.approx(total) and min(parts[:3]) > 0


def test_marginal_effects_equal_statsmodels():
    nodes, edges = (pd.read_parquet(CONFIGS.parent / f"data/village/{name}.parquet") for name in ("nodes", "edges"))
    config = {"types": {"gender": {}, "caste": {}}, "model": {"terms": ["same(caste)", "sender(gender)"]}}
    ours = effects(netgame.estimate(config, nodes=nodes, edges=edges))
    pairs = nodes.merge(nodes, how="cross").query("id_x != id_y")
    linked = pd.MultiIndex.from_frame(pairs[["id_x", "id_y"]]).isin(
        pd.MultiIndex.from_frame(edges[["source", "target"]])
    )
    regressors = sm.add_constant(
        np.column_stack([pairs["caste_x"] == pairs["caste_y"], pairs["gender_x"] == "male"]).astype(float)
    )
    theirs = sm.Logit(linked.astype(float), regressors).fit(disp=0).get_margeff(dummy=True)
    np.testing.assert_allclose(ours["effect"], theirs.margeff, rtol=1e-5)
    # With this many links the draws agree with the delta method, but for their own noise.
    assert (np.abs(ours[["ci_low", "ci_high"]] - theirs.conf_int()).T < 0.2 * theirs.margeff_se[:, None].T).all(
        axis=None
    )


def test_one_more_friend_in_common_adds_gamma_over_n_minus_2():
    cells, gamma = (
        village_run().tables["cells"].query("specification == 'pairs'"),
        village_run().estimates["estimate"].iloc[-1],
    )
    changes = special.expit(special.logit(cells["probability"]) + gamma / 393) - cells["probability"]
    assert effects(village_run(), "pairs").at["outward_support", "effect"] == pytest.approx(
        np.average(changes, weights=cells["pairs"])
    )


def test_an_effect_near_zero_probability_is_as_uncertain_as_its_coefficient():
    coefficient = village_run().estimates.query("specification == 'separable' and term == 'reciprocity'").iloc[0]
    effect = effects(village_run(), "separable").loc["reciprocity"]
    assert coefficient["estimate"] < -3 and effect["ci_low"] < effect["effect"] < 0 < effect["ci_high"]
    assert effect["p_value"] == pytest.approx(coefficient["p_value"], abs=0.04)


def test_an_undirected_effect_moves_one_proposal_or_both():
    run = fit(netgame.simulate(undirected_design()))
    cells, theta = run.tables["cells"], run.estimates.set_index("term")["estimate"]
    index, pairs = special.ndtri(cells["belief"].to_numpy().reshape(5, 5)), cells["pairs"].to_numpy().reshape(5, 5)
    before = special.ndtr(index)
    for term, moves_both in (("sender(x)", False), ("absdiff(x)", True)):
        after = special.ndtr(index + theta[term])
        expected = np.average(after * (after if moves_both else before).T - before * before.T, weights=pairs)
        assert effects(run).at[term, "effect"] == pytest.approx(expected)


@pytest.mark.parametrize("directed", [True, False])
def test_draws_move_the_index_as_the_coefficients_would(directed):
    run = fit(simulated() if directed else netgame.simulate(undirected_design()))
    fitted = columns_in(run)[0].fit.games[""]

    def index(theta):
        if directed:
            return replace(fitted, theta=theta).response.index
        return EquilibriumCondition(fitted.game, theta).solve(fitted.response.index)

    np.testing.assert_allclose(fitted.slopes(), differences(index, fitted.theta, 1e-4), atol=1e-5)


def test_a_run_without_a_fit_is_refused():
    with pytest.raises(netgame.InputError, match="run of `estimate`"):
        netgame.marginal_effects(simulated())
