"""`equilibrium`, `limit` and `simulate`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import netgame
from tests.helpers import CONFIGS, by_term, codes, design, differences, fit, simulated, undirected_design

SMOOTH = {"probabilities": "population", "starts": 2}


def probabilities(run):
    return run.tables["equilibria"]["probability"].to_numpy()


def test_the_papers_equilibria(shared):
    for (kind, n), expected in (
        pd.read_csv(shared / "expected/paper_design_equilibria.csv").fillna({"n": 10}).groupby(["probabilities", "n"])
    ):
        settings = {"probabilities": "population" if kind == "limit" else kind, "draws": 200_000, "starts": 2}
        run = (netgame.limit if kind == "limit" else netgame.equilibrium)(
            design(2, int(n) // 2, equilibrium=settings, limit={"sizes": []})
        )
        # The simulated reference values are rounded to five decimals.
        noise = np.hypot(expected["simulation_se"].to_numpy(), run.tables["equilibria"]["simulation_se"])
        assert (np.abs(probabilities(run) - expected["probability"]) <= 3 * noise.to_numpy() + 1e-8).all()


def test_three_equilibria_and_their_selection():
    run = netgame.equilibrium(CONFIGS / "dynamics.yaml")
    np.testing.assert_allclose(probabilities(run), [0.070720, 0.5, 0.929280], atol=1e-6)
    assert run.tables["equilibria"]["stable"].tolist() == [True, False, True]
    assert run.tables["statistics"]["largest_real_part"][1] == pytest.approx(6 / 4)
    assert "multiple_equilibria" in codes(run)
    for select, density in (("densest", 0.93), (2, 0.5), (None, 0.07)):
        drawn = netgame.simulate(CONFIGS / "dynamics.yaml", overrides={"equilibrium.select": select, "simulate": {}})
        assert len(drawn.tables["edges"]) / 1560 == pytest.approx(density, abs=0.04)
    with pytest.raises(netgame.InputError, match="found only 3"):
        netgame.equilibrium(CONFIGS / "dynamics.yaml", overrides={"equilibrium.select": 4})


def test_omega_reproduces_the_auxiliary_term():
    run = netgame.equilibrium(design(2, 25, equilibrium=SMOOTH))
    p, omega = probabilities(run).reshape(2, 2), run.tables["omega"]
    values, vectors = np.linalg.eigh(p + p.T)
    np.testing.assert_allclose(omega["eigenvalue"][:2], values[::-1])
    vectors = (vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), [0, 1]]))[:, ::-1]  # Largest entry positive.
    rebuilt = 49 / 48 * (omega["eigenvalue"] * omega["omega"]).to_numpy().reshape(2, 2) @ vectors.T
    np.testing.assert_allclose(rebuilt.ravel(), run.tables["equilibria"]["auxiliary"])


def test_the_finite_game_approaches_the_limit_like_one_over_n():
    table = netgame.limit(design(2, limit={"sizes": [100, 400]})).tables["convergence"]
    for _, rows in table.groupby("probabilities"):
        assert rows["max_distance"].iloc[0] / rows["max_distance"].iloc[1] == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("config", [design(2, 6), undirected_design(3)], ids=["directed", "undirected"])
def test_simulated_frequencies_are_the_equilibrium(config):
    config = config | {"equilibrium": {"draws": 50_000, "starts": 2}, "simulate": {"networks": 1500}}
    expected, drawn = probabilities(netgame.equilibrium(config)), netgame.simulate(config)
    types, each = len(config["population"]["types"]), config["population"]["types"][0]["count"]
    edges = drawn.tables["edges"]
    counts = np.zeros((1500, types, types))
    np.add.at(counts, (edges["network"] - 1, (edges["source"] - 1) // each, (edges["target"] - 1) // each), 1)
    counts = counts if types == 2 else counts + counts.mT
    frequencies = (counts / (each * (each - np.eye(types)))).reshape(1500, -1)
    assert (np.abs(frequencies.mean(axis=0) - expected) < 3.7 * frequencies.std(axis=0) / np.sqrt(1500)).all()


def test_the_empty_undirected_network_is_not_an_equilibrium_found():
    config = {
        "population": {"n": 50, "directed": False},
        "model": {"terms": ["support"], "parameters": {"constant": -5, "support": 1}},
    }
    assert probabilities(netgame.equilibrium(config | {"equilibrium": {"draws": 500}})) == pytest.approx(
        [special.expit(-5) ** 2], rel=1e-3
    )


def test_the_seed_alone_decides_the_network():
    one, two, other = (
        netgame.simulate(design(2, 400, seed=seed), jobs=jobs).tables["edges"]
        for seed, jobs in ((0, 1), (0, 2), (1, 2))
    )
    assert one.equals(two) and not one.equals(other)


def test_the_shipped_village_is_what_its_config_draws():
    tables = netgame.simulate(CONFIGS / "simulate.yaml").tables
    for name in ("nodes", "edges"):
        assert tables[name].to_dict("list") == pd.read_parquet(CONFIGS.parent / f"data/village/{name}.parquet").to_dict(
            "list"
        )


def test_binned_and_grouped_types_survive_a_round_trip(here):
    config = {
        "types": {
            "age": {"cuts": [30], "labels": [1, 2]},
            "caste": {"levels": {"low": ["sc", "st"], "high": ["general"]}},
        },
        "population": {
            "n": 80,
            "types": [{"age": age, "caste": caste, "share": 0.25} for age in (20, 40) for caste in ("st", "high")],
        },
        "model": {
            "terms": ["sender(age)", "same(caste)"],
            "parameters": {"constant": -1, "sender(age=2)": 1, "same(caste)": 1},
        },
    }
    drawn = netgame.simulate(config, out="drawn")
    run = netgame.estimate(config, nodes="drawn/nodes.parquet", edges="drawn/edges.parquet")
    assert run.tables["types"].equals(drawn.tables["types"])
    beliefs = drawn.tables["beliefs"]
    same_caste = beliefs["sender"].str.contains("low") == beliefs["receiver"].str.contains("low")
    np.testing.assert_allclose(
        beliefs["belief"], special.expit(-1 + beliefs["sender"].str.contains("age=2") + same_caste)
    )
    pairs = drawn.tables["nodes"].merge(drawn.tables["nodes"], how="cross").query("id_x != id_y")
    linked = pd.MultiIndex.from_frame(pairs[["id_x", "id_y"]]).isin(
        pd.MultiIndex.from_frame(drawn.tables["edges"][["source", "target"]])
    )
    regressors = np.column_stack([pairs["age_x"] == "2", pairs["caste_x"].to_numpy() == pairs["caste_y"].to_numpy()])
    logit = sm.Logit(linked, sm.add_constant(regressors.astype(float))).fit(disp=0)
    np.testing.assert_allclose(by_term(run), logit.params, atol=1e-6)


@pytest.mark.parametrize("n", [60_000, 10**7])
def test_a_network_too_large_is_refused_before_it_is_drawn(n):
    with pytest.raises(netgame.InputError, match="not fit in memory"):
        netgame.simulate(design(2, n // 2))


def test_a_game_without_a_convergent_equilibrium_says_so():
    """Beliefs that make the full portfolio best lead to the empty one, and the reverse."""
    parameters = {"constant": 15, "in_degree": -70, "outward_support": 25}
    config = {
        "population": {"n": 200},
        "model": {"terms": list(parameters)[1:], "parameters": parameters},
        "equilibrium": SMOOTH,
    }
    run = netgame.equilibrium(config)
    assert run.status == "failed" and codes(run) == ["not_converged"] and "equilibria" not in run.tables


def test_stationary_distribution_solves_the_chain():
    stationary = netgame.simulate(CONFIGS / "dynamics.yaml", overrides={"population.n": 5}).tables["stationary"]
    density = stationary["density"].to_numpy()
    chance = special.expit(-3 + 6 * density)
    moves = np.diag(((1 - density) * chance)[:-1], 1) + np.diag((density * (1 - chance))[1:], -1)
    np.testing.assert_allclose(
        stationary["probability"] @ (moves + np.diag(1 - moves.sum(axis=1))), stationary["probability"]
    )
    assert stationary["probability"].sum() == pytest.approx(1)


@pytest.mark.parametrize("process", ["sequential", "simultaneous"])
def test_paths_and_modes_settle_at_the_stable_equilibria(process):
    tables = netgame.simulate(
        CONFIGS / "dynamics.yaml", overrides={"population.n": 100, "simulate.dynamics.process": process}
    ).tables
    np.testing.assert_allclose(
        tables["paths"].groupby("path")["density"].last(), [0.0707, 0.0707, 0.9293, 0.9293], atol=0.015
    )
    if process == "sequential":
        np.testing.assert_allclose(tables["stationary"].query("mode")["density"], [0.070720, 0.929280], atol=2 / 9900)


def overall(run, outcome="density"):
    return run.tables["counterfactual"].query("type == '' and outcome == @outcome").set_index("scenario")


@pytest.mark.parametrize("outcome", ["density", "expected_utility"])
@pytest.mark.parametrize(
    "drawn", [simulated, lambda: netgame.simulate(undirected_design())], ids=["directed", "undirected"]
)
def test_counterfactual_intervals_equal_those_from_solving_again(drawn, outcome):
    fitted, change = fit(drawn()), {"model": {"parameters": {"absdiff(x)": -1.7}}, "equilibrium": SMOOTH}
    table = overall(netgame.equilibrium(change, from_run=fitted), outcome)

    def solved(theta):
        tables = fitted.tables | {"estimates": fitted.estimates.assign(estimate=theta)}
        moved = netgame.Run("estimate", fitted.config, tables, record=fitted.record)
        return overall(netgame.equilibrium(change, from_run=moved), outcome)[["value", "change"]].to_numpy()

    slopes = differences(solved, by_term(fitted), 1e-4)
    errors = np.sqrt(np.einsum("iab,ij,jab->ab", slopes, fitted.covariance(), slopes))
    np.testing.assert_allclose(table[["std_error", "change_std_error"]], errors, rtol=1e-3)


def test_counterfactual_scenarios_in_closed_form():
    before = netgame.equilibrium(CONFIGS / "dynamics.yaml")
    table = overall(netgame.equilibrium({"model": {"parameters": {"constant": -2.8}}}, from_run=before))["value"]
    assert table["fixed beliefs"] == pytest.approx(special.expit(-2.8 + 6 * 0.070720), abs=1e-6)
    assert table["new equilibrium"] == pytest.approx(special.expit(-2.8 + 6 * table["new equilibrium"]))
    assert table["baseline"] < table["fixed beliefs"] < table["new equilibrium"] < 0.2


def test_a_changed_population_is_a_counterfactual():
    people = {"types": [{"x": 0, "count": 30}, {"x": 1, "count": 90}]}
    run = netgame.equilibrium({"population": people, "equilibrium": {"draws": 2000, "starts": 2}}, from_run=simulated())
    alone = netgame.equilibrium(design(population=people))
    assert len(overall(run)) == 3
    assert overall(run)["value"]["new equilibrium"] == pytest.approx(alone.tables["statistics"]["density"][0], abs=1e-4)
    people["types"][0]["x"] = 0.5
    assert "new_types" in codes(
        netgame.equilibrium({"population": people, "equilibrium": SMOOTH}, from_run=simulated())
    )


def test_networks_from_a_fit_have_its_links():
    drawn = netgame.simulate({"simulate": {"networks": 5}}, from_run=fit(simulated()))
    assert len(drawn.tables["edges"]) / 5 == pytest.approx(len(simulated().tables["edges"]), rel=0.02)


def test_a_pooled_fit_needs_its_network_named():
    pooled = fit(simulated(each=30, networks=3), network_intercepts=True)
    with pytest.raises(netgame.InputError, match="--network: 1, 2, 3"):
        netgame.equilibrium(from_run=pooled)
    run = netgame.equilibrium({"equilibrium": SMOOTH}, from_run=pooled, network=2)
    assert run.tables["parameters"]["value"][0] == by_term(pooled)["constant(network=2)"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.parameters": {"constant": 0}}, r"needs a value for: sender\(x\)"),
        ({"model.parameters.outward_suport": 0}, "Did you mean 'outward_support'"),
        ({"population.types.0.y": 1}, "unknown key 'y'"),
        ({"population.types.0.x": 1}, "same type twice"),
        ({"population.types.0.x": "low"}, "not a number"),
        ({"population": None}, "describes no people"),
        ({"simulate.dynamics": "sequential"}, "one type"),
    ],
)
def test_incomplete_games_are_refused(overrides, message):
    with pytest.raises(netgame.InputError, match=message):
        netgame.simulate(design(), overrides=overrides)


def test_shares_in_a_counterfactual_bring_no_sampling_noise():
    people = {"n": 240, "types": [{"x": x, "share": 0.25} for x in np.linspace(0, 1, 4).tolist()]}
    config = {"population": people, "model": {"parameters": {"constant": -1 + 1e-9}}, "equilibrium": SMOOTH}
    assert overall(netgame.equilibrium(config, from_run=simulated()))["change"].abs().max() < 1e-8


@pytest.mark.parametrize("parameters", [{}, {"absdiff(x)": -1}])
@pytest.mark.parametrize("command", ["equilibrium", "simulate"])
def test_an_equilibrium_far_from_the_fit_is_pointed_out(command, parameters):
    config = {"model": {"parameters": parameters}, "equilibrium": SMOOTH, "simulate": {"beliefs": "equilibrium"}}
    assert "baseline_misfit" not in codes(getattr(netgame, command)(config, from_run=fit(simulated())))
    astray = fit(simulated(), fixed={"constant": -1.5, "sender(x)": 0, "absdiff(x)": -2, "outward_support": 0})
    assert "baseline_misfit" in codes(getattr(netgame, command)(config, from_run=astray))


def test_a_scenario_has_intervals_though_an_intercept_shows_no_standard_error():
    pooled = fit(simulated(each=30, networks=3), network_intercepts=True, variance="network")
    run = netgame.equilibrium(
        {"model": {"parameters": {"absdiff(x)": -1}}, "equilibrium": SMOOTH}, from_run=pooled, network=2
    )
    assert (overall(run)["std_error"] > 0).all() and "no_intervals" not in codes(run)


def test_estimate_from_a_fit_keeps_its_estimator():
    run = netgame.estimate(CONFIGS / "weak.yaml", specification="pairs", overrides={"estimate.variance": "dyadic"})
    pd.testing.assert_frame_equal(
        netgame.estimate(from_run=run).estimates.drop(columns="specification"),
        run.estimates.drop(columns="specification"),
    )
    changed = fit(run, variance="sender").tables["diagnostics"].iloc[0]
    assert (changed["variance"], changed["moments"]) == ("sender", "centred_pairs")


def test_a_level_that_nobody_drew_is_left_out_of_the_refit():
    config = {
        "types": {"g": {"levels": ["a", "b", "c"]}},
        "population": {"types": [{"g": "a", "count": 30}, {"g": "b", "count": 30}]},
        "model": {"terms": ["sender(g)"], "parameters": {"constant": -1, "sender(g=b)": 1, "sender(g=c)": 2}},
    }
    assert list(by_term(fit(netgame.simulate(config))).index) == ["constant", "sender(g=b)"]


def test_a_counterfactual_that_jumps_to_another_equilibrium_says_so():
    baseline, changed = netgame.equilibrium(CONFIGS / "dynamics.yaml"), {"model.parameters.constant": -3.1}
    assert "changed_equilibrium" not in codes(netgame.equilibrium(from_run=baseline, overrides=changed))
    changed["equilibrium.select"] = "densest"
    assert "changed_equilibrium" in codes(netgame.equilibrium(from_run=baseline, overrides=changed))
