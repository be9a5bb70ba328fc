"""Scenarios on a fit to many networks, against formulas."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import netgame
from scripts import panel
from tests.helpers import simulated

PROJECT = Path(__file__).parents[2] / "project"
PEOPLE = pd.read_csv(PROJECT / "data/people.csv").query("village <= 5")
LINKS = pd.read_csv(PROJECT / "data/links.csv").query("source < 600")
COLUMNS = {
    "plain": [],
    "make_up": ["share(caste)", "log_size"],
    "intercepts": {"estimate": {"network_intercepts": True}},
    "separate": {"estimate": {"networks": "separate"}},
}
CONFIG = {"data": {"group": "village"}, "types": {"caste": {}}, "model": {"terms": ["same(caste)"]}}


@cache
def fit():
    return netgame.estimate(CONFIG | {"specifications": COLUMNS}, nodes=PEOPLE, edges=LINKS)


def scenario(change, specification="make_up", run=None, **options):
    config = {"scenarios": {"it": change}, "equilibrium": {"draws": 2}}
    return netgame.equilibrium(config, from_run=run or fit(), specification=specification, **options)


def outcomes(people, theta):
    """The mean degree and the share of links within a caste."""
    links = within = 0
    for village, own in people.groupby("village"):
        same = own["caste"].to_numpy()[:, None] == own["caste"].to_numpy()
        others = len(own) - 1
        index = theta.get("constant", theta.get(f"constant(network={village})")) + theta["same(caste)"] * same
        index += theta.get("share(caste)", 0) * (same.sum(axis=1, keepdims=True) - 1) / others
        probabilities = special.expit(index + theta.get("log_size", 0) * np.log(others)) * (1 - np.eye(len(own)))
        links += probabilities.sum()
        within += probabilities[same].sum()
    return np.array([links / len(people), within / links])


MOVED = PEOPLE.assign(village=np.where((PEOPLE["village"] == 1) & (PEOPLE["caste"] == "upper"), 3, PEOPLE["village"]))


@pytest.mark.parametrize("specification", ["make_up", "intercepts"])
@pytest.mark.parametrize(
    ("change", "people", "shift"),
    [
        ({"shift": {"same(caste)": -0.5}}, PEOPLE, -0.5),
        ({"people": MOVED[["id", "village"]]}, MOVED, 0),
        ({"people": {"where": {"village": 1, "caste": "upper"}, "set": {"village": 3}}}, MOVED, 0),
        (
            {"remove": {"where": {"village": {"from": 2, "to": 2}, "caste": {"not": "lower"}}}},
            PEOPLE.query("village != 2 or caste == 'lower'"),
            0,
        ),
    ],
)
def test_without_a_spillover_the_pooled_interval_is_the_delta_methods(specification, change, people, shift):
    theta = fit().estimates.query("specification == @specification").set_index("term")["estimate"]

    def changes(theta):
        return outcomes(people, theta + shift * (theta.index == "same(caste)")) - outcomes(PEOPLE, theta)

    slopes = np.array([(changes(theta + step) - changes(theta - step)) / 2e-6 for step in 1e-6 * np.eye(len(theta))])
    errors = np.sqrt(np.diag(slopes.T @ fit().covariance(specification).to_numpy() @ slopes))
    table = scenario(change, specification).tables["scenarios"].query("response == 'equilibrium'")
    pooled = table.query("network == ''").set_index("outcome").loc[["mean_degree", "within(caste)"]]
    np.testing.assert_allclose(pooled["change"], changes(theta), atol=1e-9)
    np.testing.assert_allclose(pooled["std_error"], errors, rtol=0.01)
    assert set(table["network"]) == {"", *"12345"} and set(table["specification"]) == {specification}


def test_a_networks_rows_are_those_of_a_scenario_on_it_alone():
    change = {"shift": {"same(caste)": -0.5}}
    tables = [scenario(change, **options).tables["scenarios"] for options in ({}, {"network": 2})]
    rows = [table.query("network == '2' and outcome == 'mean_degree'")[["change", "std_error"]] for table in tables]
    np.testing.assert_allclose(*rows)


def test_where_ids_repeat_a_file_names_the_old_network_and_the_new():
    renumbered = {name: LINKS[name] % 100 for name in LINKS} | {"village": LINKS["source"] // 100}
    people = PEOPLE.assign(id=PEOPLE["id"] % 100)
    run = netgame.estimate(CONFIG | {"specifications": COLUMNS}, nodes=people, edges=pd.DataFrame(renumbered))
    moves = people[["id", "village"]].assign(new_village=MOVED["village"])
    ours, theirs = scenario({"people": moves}, run=run), scenario({"people": MOVED[["id", "village"]]})
    np.testing.assert_allclose(
        *(each.tables["scenarios"].query("outcome == 'mean_degree'")["value"] for each in (ours, theirs))
    )
    with pytest.raises(netgame.InputError, match="ids repeat"):
        scenario({"remove": [1]}, run=run)


def test_specifications_stand_side_by_side(tmp_path):
    stored = netgame.estimate(CONFIG | {"specifications": COLUMNS}, nodes=PEOPLE, edges=LINKS, out=tmp_path / "fit")
    run = scenario({"shift": {"constant": 0.1}}, ["plain", "make_up"], stored, out=tmp_path / "both")
    assert list(run.tables["scenarios"]["specification"].unique()) == ["plain", "make_up"]
    assert any("plain" in line and "make_up" in line for line in str(run).splitlines())
    pd.testing.assert_frame_equal(
        netgame.equilibrium(tmp_path / "both/config.yaml").tables["scenarios"], run.tables["scenarios"]
    )


@pytest.mark.parametrize(
    ("specification", "options", "village", "reason"),
    [
        ("separate", {"network": 1}, 3, "fitted by itself"),
        ("plain", {"network": 1}, 3, "Leave out --network"),
        ("plain", {}, 33, "no baseline"),
    ],
)
def test_a_move_that_the_coefficients_do_not_cover_says_why(specification, options, village, reason):
    with pytest.raises(netgame.InputError, match=reason):
        scenario({"people": {"ids": [101], "set": {"village": village}}}, specification, **options)


SWAP = [
    {"ids": [PEOPLE.query("caste == @old")["id"].iloc[0]], "set": {"caste": new}}
    for old, new in (("upper", "lower"), ("lower", "upper"))
]


@pytest.mark.parametrize(
    ("change", "specification", "warns"),
    [
        ({"remove": [101]}, "plain", True),
        ({"people": SWAP[0]}, "intercepts", True),
        ({"people": SWAP}, "plain", False),
        ({"remove": [101]}, "make_up", False),
        ({"shift": {"constant": 0.1}}, "plain", False),
    ],
)
def test_a_change_of_make_up_that_the_fit_has_not_measured_warns(change, specification, warns):
    found = [each for each in scenario(change, specification).warnings if each.code == "composition_assumed"]
    assert bool(found) == warns
    if warns:
        assert found[0].remedy == ["scenarios.it.hold=mean_degree"]
        held = scenario(change | {"hold": "mean_degree"}, specification)
        assert "composition_assumed" not in {each.code for each in held.warnings}


@pytest.mark.parametrize("estimate", [{"network_intercepts": True}, {"networks": "separate"}])
def test_log_size_is_refused_where_nothing_could_measure_it(estimate):
    config = CONFIG | {"specifications": {"main": ["log_size"]}, "estimate": estimate}
    with pytest.raises(netgame.InputError, match="log_size"):
        netgame.estimate(config, nodes=PEOPLE, edges=LINKS)


def test_the_make_up_terms_match_the_reference(shared):
    expected = pd.read_csv(shared / "expected/composition.csv").set_index("term")
    files = {
        name: {"path": shared / f"data/recens/{name}.parquet", "where": {"wave": 2}} for name in ("nodes", "edges")
    }
    files["nodes"]["respondent"] = "surveyed"
    config = {
        "data": files | {"group": "class", "missing": "drop"},
        "types": {"gender": {}},
        "model": {"terms": list(expected.index[1:])},
    }
    ours = netgame.estimate(config).estimates.set_index("term")
    np.testing.assert_allclose(ours[["estimate", "std_error"]], expected, atol=2e-6)


def test_a_held_mean_degree_has_intervals_among_many_small_networks_with_few_draws_each(few_draws):
    schools = [panel.draw(20, 2, seed) for seed in range(12)]
    tables = {name: pd.concat(own[name].assign(room=at) for at, own in enumerate(schools)) for name in schools[0]}
    model = {"terms": ["same(sex)", "previous(link)"], "dependence": ["pair"]}
    fit = netgame.estimate({"data": {"wave": "wave", "group": "room"}, "types": {"sex": {}}, "model": model}, **tables)
    mixing = {"shift": {"same(sex)": -0.5}, "hold": "mean_degree"}
    run = netgame.equilibrium({"scenarios": {"mixing": mixing}, "equilibrium": {"draws": 4}}, from_run=fit)
    assert (run.tables["scenarios"].query("outcome == 'within(sex)'")["std_error"] > 0).all()


def test_clustered_errors_keep_what_each_networks_own_constant_adds_to_a_change_in_degree():
    many = simulated(each=15, networks=30)
    errors = []
    for variance in ("model", "network"):
        config = {
            "model": {"shocks": "normal", "terms": ["absdiff(x)", "sender(x)", "receiver(x)"]},
            "estimate": {"network_intercepts": True, "variance": variance},
        }
        fit = netgame.estimate(
            config | {"types": {"x": {"numeric": True}}, "data": {"group": "network"}},
            **{name: many.tables[name] for name in ("nodes", "edges")},
        )
        run = netgame.equilibrium(
            {"scenarios": {"less": {"shift": {"constant": -1}}}, "equilibrium": {"draws": 2}}, from_run=fit
        )
        errors.append(run.tables["scenarios"].query("network == '' and outcome == 'mean_degree'")["std_error"].iloc[0])
    assert 0.9 * errors[0] < errors[1] < 2 * errors[0]
