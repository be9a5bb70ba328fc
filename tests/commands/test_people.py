"""Every command on the simulated hamlet: with pair covariates, and with dependence."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import special

import netgame
from tests.helpers import CONFIGS, HAMLET, by_term, codes, design, hamlet, simulated


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """A fit whose input files are gone, in another place than it was written."""
    folder = tmp_path_factory.mktemp("hamlet")
    nodes, edges = (pd.read_parquet(HAMLET / f"{name}.parquet") for name in ("nodes", "edges"))
    columns = yaml.safe_load((CONFIGS / "hamlet.yaml").read_text())["specifications"]
    del columns["recommended"]
    columns["no_distance"] = {"terms": ["reciprocity"]}
    columns["dependence"]["estimate"] = {"draws": 80}
    overrides = {"specifications": columns}
    netgame.estimate(CONFIGS / "hamlet.yaml", nodes=nodes, edges=edges, overrides=overrides, out=folder / "run")
    return netgame.load_run(shutil.move(folder / "run", folder / "elsewhere"))


@pytest.fixture(scope="module")
def small():
    nodes, edges = (pd.read_parquet(HAMLET / f"{name}.parquet") for name in ("nodes", "edges"))
    config = hamlet(
        ["pair(distance)", "outward_support", "cyclic_support"], fixed={"outward_support": 0.2, "cyclic_support": 0.02}
    )
    return netgame.estimate(config, nodes=nodes[::4], edges=edges, overrides={"data.outside": "drop"})


def outcome(run, name="mean_degree"):
    return run.tables["counterfactual"].query("type == '' and outcome == @name").set_index("scenario")


@pytest.mark.parametrize(("specification", "returned"), [("distance", (0, 0.15)), ("dependence", (0.3, 0.5))])
def test_draws_from_a_moved_fit_resemble_it_and_can_be_fitted_again(moved, specification, returned):
    drawn = netgame.simulate({"simulate": {"networks": 10}}, from_run=moved, specification=specification)
    edges = drawn.tables["edges"]
    back = edges.merge(edges.rename(columns={"source": "target", "target": "source"}))
    assert len(edges) / 10 == pytest.approx(len(moved.tables["links"]), rel=0.15)
    assert returned[0] < len(back) / len(edges) < returned[1]
    again = netgame.estimate({"model": {"terms": ["pair(distance)"]}}, from_run=drawn)
    assert -1.5 < by_term(again)["pair(distance)"] < -1


def test_a_counterfactual_changes_a_pair_coefficient(small):
    run = netgame.equilibrium({"model": {"parameters": {"pair(distance)": -2}}}, from_run=small)
    degrees = outcome(run)
    assert (
        degrees.at["new equilibrium", "value"] < degrees.at["fixed beliefs", "value"] < degrees.at["baseline", "value"]
    )
    assert (degrees["std_error"] > 0).all() and "Counterfactual" in str(run)


def test_the_smooth_limiting_and_exact_games_among_individuals_agree(small):
    smooth, limit = netgame.equilibrium(from_run=small), netgame.limit(from_run=small)
    exact = netgame.equilibrium(
        {"equilibrium": {"probabilities": "finite", "response": "global", "draws": 64}}, from_run=small
    )
    densities = [run.tables["statistics"]["density"][0] for run in (smooth, limit, exact)]
    assert densities == pytest.approx([densities[0]] * 3, rel=0.1) and "rescaled" in codes(limit)


def test_a_simulated_counterfactual_has_both_kinds_of_error(moved, here):
    changes = {"model": {"parameters": {"outward_support": 0}}, "equilibrium": {"draws": 64}}
    run = netgame.equilibrium(changes, from_run=moved)
    degrees = outcome(run)
    assert degrees.at["baseline", "value"] == pytest.approx(len(moved.tables["links"]) / 200, rel=0.1)
    new = degrees.loc["new equilibrium"]
    assert new["change"] < 0 < new["change_simulation_se"] < new["change_std_error"] < -new["change"] * 1.5
    assert "Simulation s.e." in (netgame.report(run).directory / "tables/counterfactual.md").read_text()


def test_a_cap_can_be_a_counterfactual():
    fitted = netgame.estimate({"model": {"terms": ["absdiff(x)"]}}, from_run=simulated(each=10))
    degrees = outcome(netgame.equilibrium({"model": {"max_links": 2}, "equilibrium": {"draws": 64}}, from_run=fitted))
    assert degrees.at["new equilibrium", "value"] <= 2 < degrees.at["baseline", "value"]


def test_the_report_shows_rates_along_covariates_and_what_was_matched(moved, here):
    folder = netgame.report(moved, overrides={"report.draws": 10}).directory
    assert {"link_rates", "link_rates_dependence", "fit"} <= {path.stem for path in folder.glob("figures/*.pdf")}
    assert "Correlation within a pair" in (folder / "tables/estimates.md").read_text()
    assert "Log(1 + distance)" in (folder / "tables/marginal_effects.md").read_text()
    table = netgame.fit_statistics(moved, draws=20).query("specification == 'dependence'").set_index("statistic")
    assert table["matched"].tolist() == [True] * 4 + [False] * 5
    np.testing.assert_allclose(table["mean"][:4], table["observed"][:4], rtol=0.1)


def test_a_study_redraws_networks_on_the_fitted_people(small):
    run = netgame.simulate(
        {"study": {"replications": 2}, "estimate": {"omit": ["cyclic_support", "outward_support"]}},
        from_run=small,
        jobs=1,
    )
    assert run.tables["summary"]["converged"].tolist() == [2] * 4 and run.tables["summary"]["rmse"].notna().sum() == 2


@pytest.mark.parametrize(
    ("command", "specification", "changes", "message"),
    [
        ("limit", "dependence", {}, "no limiting game"),
        ("equilibrium", "dependence", {"equilibrium.response": "global"}, "cannot be honoured"),
        ("equilibrium", "dependence", {"equilibrium.probabilities": "population"}, "cannot be honoured"),
        ("equilibrium", "dependence", {"equilibrium.select": "densest"}, "cannot be honoured"),
        ("simulate", "dependence", {"model.parameters.trait(sender)": 1.2}, "less than 1"),
        ("simulate", "distance", {"population.n": 50}, "cannot replace the people"),
        ("simulate", "distance", {"study.sizes": [50]}, "Leave out study.sizes"),
        ("limit", "distance", {"limit.sizes": [50]}, "Leave out limit.sizes"),
        ("simulate", "distance", {"model.scale": "share"}, "has count"),
    ],
)
def test_a_key_that_cannot_be_honoured_is_refused(moved, command, specification, changes, message):
    with pytest.raises(netgame.InputError, match=message):
        getattr(netgame, command)(from_run=moved, specification=specification, overrides=changes)


def test_both_scales_have_one_limit():
    counted = design()
    counted["model"] |= {"scale": "count"}
    counted["model"]["parameters"] |= {"out_degree": 1 / 238, "outward_support": 1 / 238}
    limits = [netgame.limit(config | {"limit": {"sizes": []}}).tables["equilibria"] for config in (design(), counted)]
    pd.testing.assert_frame_equal(*limits)


@pytest.mark.parametrize("spillovers", [{"in_degree": -0.3}, {"in_degree": 0.06, "out_degree": -0.06}])
def test_a_cap_that_never_binds_leaves_a_counterfactuals_errors(spillovers):
    config = {
        "model": {"scale": "count", "shocks": "logistic", "terms": ["sender(x)", "absdiff(x)", *spillovers]},
        "estimate": {"fixed": spillovers},
    }
    fitted = netgame.estimate(config, from_run=simulated(each=20))
    smooth, drawn = (
        netgame.equilibrium({"model": {"parameters": {"absdiff(x)": -2}} | cap}, from_run=fitted)
        for cap in ({}, {"max_links": 79})
    )
    np.testing.assert_allclose(outcome(drawn)["std_error"], outcome(smooth)["std_error"], rtol=0.2)
    assert drawn.tables["statistics"]["largest_real_part"][0] == pytest.approx(
        smooth.tables["statistics"]["largest_real_part"][0], abs=0.05
    )


@pytest.mark.long
def test_the_limit_of_a_larger_village_carries_the_error_of_a_value_per_friend():
    fitted = netgame.estimate(
        {"model": {"scale": "count", "terms": ["sender(x)", "absdiff(x)", "out_degree"]}}, from_run=simulated(each=20)
    )
    larger = {"population": {"n": 100}, "limit": {"sizes": []}}
    finite, limit = (
        outcome(command(larger, from_run=fitted), "density") for command in (netgame.equilibrium, netgame.limit)
    )
    assert limit["change_std_error"].iloc[-1] == pytest.approx(finite["change_std_error"].iloc[-1], rel=0.15)


def test_a_columns_own_model_survives_a_config_that_serves_both_commands(moved):
    config = {key: moved.config[key] for key in ("model", "specifications")}
    assert netgame.simulate(config, from_run=moved).config["model"]["dependence"] == ["trait", "pair"]


def test_the_scale_outlives_a_game_without_spillovers():
    drawn = netgame.simulate(from_run=netgame.estimate(hamlet(["same(group)"])))
    assert netgame.estimate({"model": {"terms": ["own_degree"]}}, from_run=drawn).config["model"]["scale"] == "count"


def test_a_simulated_fits_effects_do_not_depend_on_its_draws():
    smooth, matched = (
        netgame.estimate(hamlet(["pair(distance)", "same(group)"], method=method, draws=40))
        for method in ("gmm", "simulated")
    )
    np.testing.assert_allclose(*(netgame.marginal_effects(run)["effect"] for run in (matched, smooth)), rtol=0.03)


def test_a_product_is_one_coefficient_in_either_order():
    forward, backward = "sender(wealth) * pair(distance)", "pair(distance)*sender(wealth)"
    fitted = netgame.estimate(hamlet(["pair(distance)", forward, backward]))
    assert list(fitted.estimates["term"]) == ["constant", "pair(distance)", forward]
    one, other = (
        outcome(netgame.equilibrium({"model": {"parameters": {name: 0.1}}}, from_run=fitted))
        for name in (forward, backward)
    )
    pd.testing.assert_frame_equal(one, other)


def test_lifting_a_cap_gives_the_degrees_of_the_uncapped_game():
    values = {"constant": -1.5, "sender(x)": 0.3, "absdiff(x)": -1}
    capped = design(each=10) | {"model": {"terms": list(values)[1:], "parameters": values, "max_links": 8}}
    drawn = netgame.simulate(capped | {"equilibrium": {"draws": 32}})
    fitted = netgame.estimate({"estimate": {"draws": 64}}, from_run=drawn)
    lifted = netgame.equilibrium(from_run=fitted, overrides={"model.max_links": None, "model.parameters.constant": 1})
    theta, x = by_term(fitted), np.repeat(np.linspace(0, 1, 4), 10)
    chances = special.expit(1 + theta["sender(x)"] * x[:, None] + theta["absdiff(x)"] * np.abs(x[:, None] - x))
    expected = (chances.sum() - chances.trace()) / 40
    assert expected > 16 and outcome(lifted).at["new equilibrium", "value"] == pytest.approx(expected, rel=0.01)
    assert "the cap on links, from 8 to none" in " ".join(str(lifted).split())


def test_a_study_says_if_its_equilibrium_is_far_from_the_fit():
    fitted = netgame.estimate(CONFIGS / "weak.yaml", specification="pairs")
    near, far = (
        codes(netgame.simulate({"study": {"replications": 1}, "equilibrium": search}, from_run=fitted, jobs=1))
        for search in ({"probabilities": "population", "select": end} for end in ("sparsest", "densest"))
    )
    assert "baseline_misfit" in far and "baseline_misfit" not in near
