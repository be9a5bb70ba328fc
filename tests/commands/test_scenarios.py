"""Scenarios against the anchored equation in plain NumPy, and against the reference values."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import netgame
from netgame.scenarios.uncertainty import DeltaMethod
from tests.helpers import CONFIGS, ROOT, by_term, codes
from tests.village import FRIENDS, PEOPLE, config, fitted, links, recommended_fit

SUBSIDY = {"shift": {"constant": 0.2}}
QUICK = {"equilibrium": {"draws": 16}}


@cache
def smooth_fit():
    return fitted(
        config(FRIENDS[:1], method="iv", moments="pairs", variance="dyadic"), links(friend=0.2, correlation=0)
    )


def what_if(run, settings=QUICK, **scenarios):
    return netgame.equilibrium({"scenarios": scenarios} | settings, from_run=run)


def table(run):
    return run.tables["scenarios"].set_index(["scenario", "response", "outcome"]).sort_index()


def plain_probabilities(theta, beliefs, people, gaps=None, moving=False):
    """By rounds of best responses. Beliefs in the `moving` pairs keep their `gaps` from the probabilities."""
    house, sex = people["house"].to_numpy(), people["sex"].to_numpy()
    utility = theta[0] + theta[1] * (sex[:, None] == sex) + theta[2] * np.log1p(np.abs(house[:, None] - house))
    index, apart = utility, 1 - np.eye(len(people))
    for _ in range(60):
        believed = beliefs if gaps is None else np.where(moving, special.expit(gaps + index), beliefs) * apart
        index = utility + theta[3] * (special.expit(index) * apart) @ (believed + believed.T)
    return index


@pytest.mark.parametrize("response", ["direct", "equilibrium"])
def test_changes_and_their_errors_solve_the_anchored_equation(response):
    fit = smooth_fit()
    people = PEOPLE.set_index("id").loc[fit.tables["people"]["id"].astype(int)].reset_index()
    beliefs = np.zeros((120, 120))
    beliefs[fit.tables["dyads"]["source"], fit.tables["dyads"]["target"]] = fit.tables["dyads"]["belief"]
    newcomers = pd.DataFrame({"id": [500, 501], "house": [3, 20], "sex": [0, 1]})
    stay = np.flatnonzero(people["id"] >= 10)
    after = pd.concat([people.iloc[stay], newcomers], ignore_index=True)
    after.loc[after["id"] == 50, "house"] = 5
    is_new = np.add.outer(after["id"].to_numpy() >= 500, after["id"].to_numpy() >= 500)

    def measured(index, people):
        probabilities = special.expit(index) * (1 - np.eye(len(index)))
        sex = people["sex"].to_numpy()
        degrees = probabilities.sum(axis=1)
        return np.array([degrees.mean(), probabilities[sex[:, None] == sex].sum() / degrees.sum()]), degrees

    estimates = by_term(fit).to_numpy()
    fitted_gaps = np.nan_to_num(special.logit(beliefs) - plain_probabilities(estimates, beliefs, people))

    def change(theta, beliefs=beliefs):
        before = plain_probabilities(theta, beliefs, people, fitted_gaps, moving=True)
        beliefs = special.expit(fitted_gaps + before) * (1 - np.eye(120))  # They err with the coefficients.
        held, gaps = (np.pad(cells[np.ix_(stay, stay)], (0, 2)) for cells in (beliefs, special.logit(beliefs) - before))
        moving = is_new | (response == "equilibrium")
        index = plain_probabilities(theta + np.array([0.2, 0, 0, 0]), held, after, np.nan_to_num(gaps), moving)
        old, old_degrees = measured(before, people)
        new, new_degrees = measured(index, after)
        return new - old, new_degrees[:-2] - old_degrees[stay]

    scenario = SUBSIDY | {
        "remove": {"ids": list(range(10))},
        "add": newcomers,
        "people": pd.DataFrame({"id": [50], "house": [5]}),
    }
    run = what_if(fit, all=scenario)
    theta = by_term(fit).to_numpy()
    rows = table(run).loc["all", response].loc[["mean_degree", "within(sex)"]]
    slopes = np.array([(change(theta + step)[0] - change(theta - step)[0]) / 2e-5 for step in 1e-5 * np.eye(4)])
    errors = np.sqrt(np.diag(slopes.T @ fit.covariance().to_numpy() @ slopes))
    assert rows["change"].to_numpy() == pytest.approx(change(theta)[0], rel=1e-5)
    assert rows["std_error"].to_numpy() == pytest.approx(errors, rel=0.03)
    own = run.tables["scenario_people"].query("response == @response")
    assert own["id"].tolist() == after["id"].astype(str).tolist() and own["out_degree_change"][-2:].isna().all()
    assert own["out_degree_change"][:-2].to_numpy() == pytest.approx(change(theta)[1], abs=1e-5)


@pytest.mark.parametrize("fit", [smooth_fit, recommended_fit])
def test_an_empty_scenario_changes_nothing_and_the_baseline_is_the_fit(fit):
    run = what_if(fit(), {"equilibrium": {"draws": 100}}, none={})
    rows = run.tables["scenarios"]
    assert (rows[["change", "std_error"]] == 0).all(axis=None) and len(rows) == 2 * 6
    assert rows["baseline"][0] == pytest.approx(rows["observed"][0], rel=0.05)
    assert (run.tables["scenario_people"].filter(like="change") == 0).all(axis=None)


def test_a_coefficient_that_is_set_has_no_error_and_a_held_degree_does_not_move():
    fit = fitted(config(), links())
    changes = {
        "set": {"parameters": {"same(sex)": 0}, "hold": "mean_degree"},
        "shifted": {"shift": {"same(sex)": -0.8}},
    }
    rows = table(what_if(fit, **changes)).xs("equilibrium", level="response")
    assert rows.at[("set", "mean_degree"), "change"] == 0 and rows.at[("set", "within(sex)"), "value"] == pytest.approx(
        0.45, abs=0.05
    )
    assert rows.at[("set", "within(sex)"), "std_error"] > 4 * rows.at[("shifted", "within(sex)"), "std_error"]
    assert rows.xs("surplus", level="outcome")["change"].isna().all()


def test_types_and_individuals_agree_on_a_change_of_coefficients():
    settings = config(["in_degree"], by_person=False, method="iv", first_step="linear", fixed={"in_degree": 0.05})
    by_person = config(
        ["in_degree", "own_degree"],
        by_person=False,
        **settings["estimate"] | {"fixed": {"in_degree": 0.05, "own_degree": 0}},
    )
    one, other = (table(what_if(fitted(each, links()), subsidy=SUBSIDY)) for each in (settings, by_person))
    for outcome in ("mean_degree", "within(sex)"):
        rows = [frame.xs(outcome, level="outcome")[["value", "std_error"]].to_numpy() for frame in (one, other)]
        np.testing.assert_allclose(*rows, rtol=1e-4)


def test_drawn_games_agree_with_the_formulas_where_both_apply():
    settings = {"fixed": {"reciprocity": 1.5}, "first_step": "linear"}
    scenarios = {"subsidy": SUBSIDY, "moved": {"people": [{"ids": list(range(30)), "set": {"street": 7}}]}}
    scenarios["blind"] = {"parameters": {"same(sex)": 0}}
    exact, drawn = (
        table(
            what_if(
                fitted(config(["reciprocity"], by_person=False, method=method, **settings), links(correlation=0)),
                {},
                **scenarios,
            )
        )
        for method in ("iv", "simulated")
    )
    for outcome in ("mean_degree", "within(sex)"):
        one, other = (frame.xs(outcome, level="outcome") for frame in (exact, drawn))
        assert (abs(one["change"] - other["change"]) < 3 * other["simulation_se"] + 0.04 * abs(one["change"])).all()
    one, other = (frame.xs("mean_degree", level="outcome") for frame in (exact, drawn))
    assert one.at[("subsidy", "equilibrium"), "change"] > 1.1 * one.at[("subsidy", "direct"), "change"]
    assert (other["std_error"] / np.hypot(one["std_error"], other["simulation_se"])).between(0.7, 1.4).all()
    one, other = (frame.at[("blind", "equilibrium", "within(sex)"), "std_error"] for frame in (exact, drawn))
    assert other == pytest.approx(one, rel=0.25)
    surplus = [frame.at[("moved", "direct", "surplus"), "baseline"] for frame in (exact, drawn)]
    assert surplus[1] == pytest.approx(surplus[0], rel=0.03)


def test_the_simulation_error_is_the_spread_over_seeds():
    fit = fitted(config(model={"dependence": "pair"}, by_person=False, draws=40), links())
    rows = pd.concat(table(what_if(fit, QUICK | {"seed": seed}, subsidy=SUBSIDY)) for seed in range(12)).dropna()
    by_outcome = rows.xs("direct", level="response").drop("isolated", level="outcome").groupby("outcome")  # Few are.
    ratios = by_outcome["change"].std() / by_outcome["simulation_se"].mean()
    assert 0.75 < ratios.mean() < 1.33


def test_two_variances_near_zero_do_not_shorten_the_steps_behind_the_standard_errors(monkeypatch):
    """A tenth of a step would multiply the noise in a variance a hundred times."""
    fit = fitted(config(model={"dependence": ["pair", "sociability"]}, by_person=False, draws=40), links(10))
    steps = []
    perturbed = DeltaMethod._perturbed

    def recorded(propagation, error):
        found = perturbed(propagation, error)
        steps.append(found.share)
        return found

    monkeypatch.setattr(DeltaMethod, "_perturbed", recorded)
    what_if(fit, subsidy=SUBSIDY)
    assert set(steps) == {1, -1} and len(steps) > len(fit.estimates)


def test_a_number_that_people_like_to_share_has_its_share_of_links_within():
    rows = table(what_if(fitted(config(by_person=False), links()), blind={"parameters": {"same(street)": 0}}))
    street = PEOPLE["street"].to_numpy()
    row = rows.loc["blind", "equilibrium", "within(street)"]
    assert row["observed"] == pytest.approx((street[:, None] == street)[links()].mean())
    assert row["baseline"] == pytest.approx(row["observed"], rel=1e-4) and row["ci_high"] < 0


def test_a_tipping_point_is_named_with_the_share_of_the_change_that_reaches_it():
    run = what_if(smooth_fit(), boom={"shift": {"constant": 2}}, mild=SUBSIDY)
    (notice,) = [notice for notice in run.warnings if notice.code == "tipping_point"]
    share = int(notice.message.removeprefix("boom: After about ").partition("%")[0]) / 100
    assert set(table(run).loc["boom"].index.get_level_values(0)) == {"direct"} and "tips" in str(run)
    around = what_if(
        smooth_fit(), less={"shift": {"constant": 2 * share - 0.15}}, more={"shift": {"constant": 2 * share + 0.15}}
    )
    assert [notice.message[:4] for notice in around.warnings if notice.code == "tipping_point"] == ["more"]


def test_an_undirected_scenario_is_the_games_new_equilibrium():
    fit = fitted(config(["degree"], by_person=False, directed=False, fixed={"degree": 0.03}), links(directed=False))
    ours = table(what_if(fit, subsidy=SUBSIDY)).loc["subsidy", "equilibrium", "mean_degree"]
    changed = {"model": {"parameters": {"constant": by_term(fit)["constant"] + 0.2}}, "equilibrium": {"starts": 1}}
    theirs = netgame.equilibrium(changed, from_run=fit).tables["counterfactual"].query("outcome == 'mean_degree'")
    assert [ours["baseline"], ours["value"]] == pytest.approx(theirs["value"].iloc[[0, 2]].tolist(), rel=1e-6)


def test_a_stored_run_repeats_and_reports_and_keeps_ids_as_text(here):
    nodes = PEOPLE.assign(id=[f"={number:03}" for number in range(120)])
    edges = pd.DataFrame(nodes["id"].to_numpy()[np.argwhere(links())], columns=["source", "target"])
    netgame.estimate(config(), nodes=nodes, edges=edges, runs="runs")
    settings = QUICK | {"scenarios": {"gone": {"remove": {"ids": ["=007"]}}}, "population": {"n": 50}}
    first, second = (netgame.equilibrium(settings, from_run="latest", runs="runs", jobs=jobs) for jobs in (1, 2))
    for other in (second, netgame.equilibrium(first.directory / "config.yaml")):
        pd.testing.assert_frame_equal(first.tables["scenarios"], other.tables["scenarios"], check_exact=True)
    assert "unused_key" in codes(first) and pd.read_csv(first.directory / "scenario_people.csv")["id"][0] == "'=000"
    files = netgame.report(first).record["files"]
    assert {"tables/scenarios.tex", "figures/scenarios.pdf", "figures/scenario_people.pdf"} <= set(files)


def test_values_that_no_distribution_has_are_refused_by_name():
    with pytest.raises(netgame.InputError, match=r"scenarios\.odd: corr\(pair\) must lie between"):
        what_if(recommended_fit(), odd={"shift": {"corr(pair)": 1}})


def test_runs_of_earlier_releases_take_scenarios():
    for name in ("format1/estimate", "format1/estimate-undirected", "format1-0.2.0/estimate-capped"):
        assert (
            table(what_if(ROOT / "tests/fixtures" / name, subsidy=SUBSIDY)).xs("mean_degree", level="outcome")["change"]
            > 0
        ).all()


def test_a_comparison_of_equilibria_names_a_jump():
    game = {
        "population": {"n": 100},
        "model": {"terms": ["reciprocity"], "parameters": {"constant": -3, "reciprocity": 6}},
    }
    for constant, jumps in ((-2.8, False), (-2.0, True)):
        run = netgame.equilibrium({"model": {"parameters": {"constant": constant}}}, from_run=netgame.equilibrium(game))
        assert ("changed_equilibrium" in codes(run)) == jumps


def test_the_reference_values(shared):
    tables = {name: pd.read_parquet(shared / f"data/karnataka/{name}.parquet") for name in ("nodes", "edges")}
    column = {"terms": ["same(household)", "pair(gap)", "outward_support"], "model": {"scale": "count"}}
    overrides = {"data.nodes.where": {"village": 52}, "data.outside": "drop", "specifications": {"main": column}}
    overrides["estimate"] = {"method": "iv", "fixed": {"outward_support": 0.15}}
    fit = netgame.estimate(CONFIGS / "karnataka.yaml", **tables, overrides=overrides)
    run = what_if(
        fit,
        {"equilibrium": {"draws": 2}},
        no_friends={"parameters": {"outward_support": 0}},
        caste_blind={"parameters": {"same(caste)": 0}, "hold": "mean_degree"},
        subsidy={"shift": {"constant": 0.3}},
        schooling={"people": [{"where": {"gender": "female"}, "set": {"education": "high"}}]},
        leavers={"remove": {"where": {"age": "50+"}}},
    )
    expected = pd.read_csv(shared / "expected/scenarios.csv").set_index(["scenario", "response", "outcome"])
    np.testing.assert_allclose(table(run).loc[expected.index, list(expected)], expected, rtol=1e-5)


def test_missing_intervals_are_named(monkeypatch):
    assert "no_intervals" not in codes(what_if(smooth_fit(), subsidy=SUBSIDY))
    monkeypatch.setattr(DeltaMethod, "_perturbed", lambda *_: None)
    assert "no_intervals" in codes(what_if(smooth_fit(), subsidy=SUBSIDY))


@pytest.mark.parametrize(("street", "is_named"), [(8, False), (70, True)])
def test_a_number_far_outside_the_data_is_named(street, is_named):
    run = what_if(fitted(config(by_person=False), links()), moved={"people": {"ids": [1], "set": {"street": street}}})
    assert ("new_level" in codes(run)) == is_named


def test_null_leaves_a_scenario_out():
    settings = {"scenarios": {"kept": {}, "dropped": SUBSIDY}} | QUICK
    run = netgame.equilibrium(settings, from_run=smooth_fit(), overrides={"scenarios.dropped": None})
    assert set(run.tables["scenarios"]["scenario"]) == {"kept"}
