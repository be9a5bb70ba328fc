"""Real networks, against a separate implementation."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import netgame
from tests.helpers import CONFIGS, ROOT, by_term, codes

SPILLOVERS = ["reciprocity", "in_degree", "out_degree", "inward_support", "outward_support"]


def assert_agrees(estimates, expected, variance):
    """Within 0.01 standard errors, and standard errors within 0.5%."""
    assert list(estimates["term"]) == list(expected["term"])
    assert (np.abs(estimates["estimate"].to_numpy() - expected["estimate"]) < 0.01 * expected["se_model"]).all()
    np.testing.assert_allclose(estimates["std_error"], expected[f"se_{variance}"], rtol=0.005)


@pytest.fixture(scope="module")
def village(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("karnataka")
    command = [sys.executable, ROOT / "scripts/karnataka.py", shared / "data/karnataka/Raw_csv", out]
    assert "medical-help" in subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {"nodes": out / "nodes.parquet", "edges": out / "edges.parquet"}


@pytest.mark.parametrize("variance", ["model", "independent"])
def test_village_52(shared, village, variance):
    run = netgame.estimate(CONFIGS / "karnataka.yaml", **village, overrides={"estimate.variance": variance})
    expected, diagnostics = pd.read_csv(shared / "expected/village52.csv"), run.tables["diagnostics"]
    assert_agrees(run.estimates[run.estimates["specification"].isin(expected["specification"])], expected, variance)
    assert diagnostics.loc[0, ["people", "links", "pair_types"]].tolist() == [395, 2172, 1084]
    np.testing.assert_allclose(
        diagnostics["log_quasi_likelihood"][:4], expected["log_quasi_likelihood"].unique(), atol=1e-3
    )
    assert any(n.message.startswith("outward, full: Weakly") and n.remedy for n in run.warnings)


@pytest.mark.parametrize(
    ("terms", "settings", "expected"),
    [
        (SPILLOVERS[-1:], {"moments": "pairs"}, 349),
        (SPILLOVERS, {"moments": "pairs"}, 331),
        (SPILLOVERS[-1:], {"method": "logit"}, 589),
        (SPILLOVERS, {"method": "logit"}, 586),
    ],
)
def test_village_52_clustering(village, terms, settings, expected):
    overrides = {"specifications": {"one": {"terms": terms, "estimate": settings}}}
    run = netgame.estimate(CONFIGS / "karnataka.yaml", **village, overrides=overrides)
    assert by_term(run)["outward_support"] == pytest.approx(expected, rel=0.01)
    assert ("approximation" if "method" in settings else "local_solution") in codes(run)


@pytest.mark.parametrize("variance", ["model", "independent"])
@pytest.mark.parametrize("probabilities", ["population", "limit"])
def test_lazega_from_its_raw_files(shared, probabilities, variance):
    folder, columns = (
        shared / "data/lazega",
        ["id", "status", "gender", "office", "years", "age", "practice", "school"],
    )
    terms = ["same(status)", "same(practice)", "same(office)", "sender(status)", "receiver(status)"]
    run = netgame.estimate(
        {
            "data": {"nodes": {"path": folder / "ELattr.dat", "columns": columns}, "edges": folder / "ELadv.dat"},
            "types": {"status": {}, "practice": {}, "office": {"levels": {1: [1], "other": [2, 3]}}},
            "model": {"shocks": "normal", "terms": [*terms, "reciprocity", "outward_support"]},
            "estimate": {"first_step": "frequency", "probabilities": probabilities, "variance": variance},
        }
    )
    expected = pd.read_csv(shared / "expected/lazega.csv")
    assert_agrees(run.estimates, expected[expected["probabilities"] == probabilities], variance)


@pytest.mark.parametrize(
    ("folder", "edges", "types"),
    [
        ("lazega", "edges_cowork", {"status": {}, "practice": {}}),
        ("reed98", "edges", {"gender": {}, "year": {"cuts": [2007, 2009]}}),
    ],
)
def test_real_undirected_networks(shared, folder, edges, types):
    files = {"nodes": shared / f"data/{folder}/nodes.parquet", "edges": shared / f"data/{folder}/{edges}.parquet"}
    run = netgame.estimate(
        {
            "data": files | {"directed": False, "missing": "drop"},
            "types": types,
            "model": {"terms": [f"{kind}({name})" for kind in ("same", "sender") for name in types]},
            "specifications": {"dyadic": [], "pairs": {"terms": ["support"], "estimate": {"moments": "pairs"}}},
        }
    )
    assert run.status == "finished"
    assert by_term(run, "ci_low")["support"] > 0


@pytest.mark.long
def test_every_village_ends_in_estimates_or_a_named_cause(shared):
    folder = shared / "data/karnataka"
    overrides = {"data.group": "village", "estimate.networks": "separate", "specifications": {"full": SPILLOVERS}}
    run = netgame.estimate(
        CONFIGS / "karnataka.yaml", nodes=folder / "nodes.parquet", edges=folder / "edges.parquet", overrides=overrides
    )
    diagnostics = run.tables["diagnostics"].set_index("network")
    assert len(diagnostics) == 75
    assert set(run.estimates["network"]) == set(diagnostics.index[diagnostics["status"] == "converged"])
    assert (diagnostics.loc[diagnostics["status"] != "converged", "message"].str.len() > 20).all()
    expected = pd.read_csv(shared / "expected/village52.csv")
    assert_agrees(
        run.estimates[run.estimates["network"] == "52"], expected[expected["specification"] == "full"], "model"
    )


def test_pooled_villages_are_more_precise_than_one(shared):
    """Some villages have cells without pairs that the series cannot reach, and their beliefs must not blow up."""
    folder = shared / "data/karnataka"
    overrides = {"data.group": "village", "specifications": {"full": SPILLOVERS}}
    run = netgame.estimate(
        CONFIGS / "karnataka.yaml", nodes=folder / "nodes.parquet", edges=folder / "edges.parquet", overrides=overrides
    )
    one = pd.read_csv(shared / "expected/village52.csv").query("specification == 'full'")
    assert (run.estimates["std_error"].to_numpy() < one["se_model"] / 3).all()


def test_an_undirected_fit_in_the_far_tail_is_flagged(shared):
    config = {
        "data": {name: shared / f"data/reed98/{name}.parquet" for name in ("nodes", "edges")}
        | {"directed": False, "missing": "level"},
        "types": {"gender": {}, "year": {"cuts": [2007, 2008, 2009]}},
        "model": {"terms": ["same(gender)", "same(year)", "sender(year)", "support"]},
    }
    assert "certain_proposals" in [notice.code for notice in netgame.estimate(config).warnings]


def karnataka(shared, specifications, village=52, **overrides):
    tables = {name: pd.read_parquet(shared / f"data/karnataka/{name}.parquet") for name in ("nodes", "edges")}
    nodes = tables["nodes"].query("village == @village")
    edges = tables["edges"][tables["edges"]["source"].isin(nodes["id"])]
    overrides = {key.replace("__", "."): value for key, value in overrides.items()} | {"specifications": specifications}
    return netgame.estimate(CONFIGS / "karnataka.yaml", nodes=nodes, edges=edges, overrides=overrides)


def test_village_52_with_exogenous_instruments(shared):
    columns = {"in_degree": ["in_degree"], "separable": SPILLOVERS[:4], "outward": SPILLOVERS[4:]}
    run = karnataka(shared, columns, estimate__method="iv")
    assert_agrees(run.estimates, pd.read_csv(shared / "expected/village52_iv.csv"), "model")
    assert {"assumptions_rejected", "understated_errors", "weak_instruments"} <= set(codes(run))


def test_village_52_with_own_degree(village):
    run = netgame.estimate(CONFIGS / "karnataka.yaml", **village, specification="own_degree")
    np.testing.assert_allclose(393 * run.estimates[["estimate", "std_error"]][-2:], [[134, 69], [19.0, 5.3]], rtol=0.02)


@pytest.mark.parametrize("variance", ["model", "dyadic"])
def test_village_52_with_household_and_gap(shared, variance):
    near = ["same(household)", "pair(gap)"]
    columns = {"dyadic": near, "reciprocity": [*near, "reciprocity"], "separable": near + SPILLOVERS[:4]}
    run = karnataka(shared, columns, estimate={"method": "iv", "variance": variance})
    assert_agrees(run.estimates, pd.read_csv(shared / "expected/village52_pairs.csv"), variance)


@pytest.mark.parametrize("variance", ["model", "dyadic"])
def test_nyakatoke(shared, variance):
    folder = shared / "data/nyakatoke"
    dyadic = {"path": folder / "Nyakatoke dyadic.dta", "symmetric": True}
    kinship = {"levels": {"none": [0], "distant": [1], "near": [2], "close": [3]}}
    config = {
        "data": {"nodes": folder / "nodes.parquet", "edges": folder / "Nyakatoke directed.dta", "missing": "drop"},
        "types": {"religion": {}, "wealth": {"numeric": True}},
        "pairs": {"distance": dyadic | {"transform": "log"}, "kinship": dyadic | kinship},
        "model": {
            "terms": ["pair(distance)", "pair(kinship)", "same(religion)", "absdiff(wealth)", "receiver(wealth)"]
        },
        "specifications": {"dyadic": [], "reciprocity": ["reciprocity"], "outward": ["outward_support"]},
        "estimate": {"method": "iv", "variance": variance},
    }
    assert_agrees(netgame.estimate(config).estimates, pd.read_csv(shared / "expected/nyakatoke.csv"), variance)


def test_lazega_friendships_agree_with_amen(shared):
    folder, traits = shared / "data/lazega_amen", ("female", "seniority", "age", "practice")
    terms = [
        "pair(advice)",
        "pair(cowork)",
        "same(practice)",
        *(f"{end}({x})" for end in ("sender", "receiver") for x in traits),
    ]
    config = {
        "data": {name: folder / f"{name}.parquet" for name in ("nodes", "edges")},
        "types": {name: {"numeric": True} for name in traits},
        "pairs": {name: {"path": folder / "pairs.parquet", "column": name} for name in ("advice", "cowork")},
        "model": {"shocks": "normal", "dependence": ["effects", "pair"], "terms": terms},
    }
    root = np.sqrt(1.286)  # Of the variance of amen's shock.
    amen = {
        "pair(cowork)": (1.009, 0.065 / root),
        "same(practice)": (0.396, 0.055 / root),
        "var(sender)": (0.124, 0.035 / root**2),
        "var(receiver)": (0.098, 0.029 / root**2),
        "cov(sender, receiver)": (0.010, 0.021 / root**2),
        "corr(pair)": (0.083, 0.054),
    }
    ours = by_term(netgame.estimate(config))
    assert all(abs(ours[name] - mean) < 2 * spread for name, (mean, spread) in amen.items())


def test_networks_drawn_from_the_simulated_fit_look_like_village_52(village):
    config = CONFIGS / "karnataka_dependence.yaml"
    run = netgame.estimate(config, **village, specification="upper_bound", overrides={"data.edges.reporter": None})
    table = netgame.fit_statistics(run, draws=50).set_index("statistic")
    ratios = table["mean"] / table["observed"]
    assert ratios[table["matched"]].between(0.85, 1.15).all() and table["matched"].sum() == 4
    assert ratios["Transitivity"] > 0.6 and codes(run) == ["assumptions_rejected", "unseen_similarity"]


@pytest.mark.parametrize(("first_step", "code"), [("frequency", "poor_first_step"), ("auto", "contrary_sign")])
def test_degenerate_fits_of_lazegas_ages_name_their_cause(shared, first_step, code):
    config = {
        "data": {name: shared / f"data/lazega/{name}.parquet" for name in ("nodes", "edges")},
        "types": {"age": {"numeric": True}},
        "model": {"terms": ["absdiff(age)", "reciprocity"]},
    }
    assert code in codes(netgame.estimate(config | {"estimate": {"first_step": first_step}}))


@pytest.mark.parametrize(("number", "is_extreme"), [(3, True), (2, False)])
def test_a_degree_that_only_cancels_the_constant_is_flagged(shared, number, is_extreme):
    run = karnataka(shared, {"degree": ["degree"]}, number, data__directed=False)
    assert run.status == "finished" and ("extreme_feedback" in codes(run)) == is_extreme


def test_village_52_has_a_far_root_for_outward_support_among_neighbours(shared):
    """Undamped iteration does not reach it, so it is checked here from the stored tables alone."""
    near = ["same(household)", "pair(gap)"]
    run = karnataka(shared, {"null": near, "full": [*near, "outward_support"]}, estimate={"method": "iv"})

    def square(table, column=None):
        values = np.zeros((395, 395))
        values[table["source"], table["target"]] = table[column] if column else 1
        return values

    null, full = (run.tables["dyads"].query(f"specification == '{name}'") for name in ("null", "full"))
    start, fitted, beliefs = square(null, "probability"), square(full, "probability"), square(full, "belief")
    instrument, links = start @ (start + start.T), square(run.tables["links"])
    assert abs(np.vdot(instrument, links - fitted)) < 1e-5 * abs(np.vdot(instrument, links - start))
    # Along one sender's row, what is left of the log odds is a function of the covariates.
    theta = run.estimates.query("specification == 'full'").set_index("term")["estimate"]
    rest = logit(fitted[0, 1:]) - theta["outward_support"] * (fitted @ (beliefs + beliefs.T))[0, 1:] / 393
    levels = np.array(list(run.tables["types"]["levels"]))
    same = theta[[f"same({x})" for x in ("gender", "age", "education", "caste", "household")]]
    covariates = (levels[1:] == levels[0]) @ same + theta["pair(gap)"] * square(run.tables["pairs"], "pair(gap)")[0, 1:]
    assert np.ptp(rest - covariates) < 1e-5 and {"understated_errors", "confounded"} <= set(codes(run))


def simulated_village(shared, number):
    near = {"terms": ["same(household)", "pair(gap)", "outward_support", "own_degree"]}
    column = near | {"model": {"dependence": ["trait", "pair"], "scale": "count"}}
    return karnataka(shared, {"simulated": column}, number, estimate={"draws": 200})


def test_a_village_past_the_turn_of_the_ridge_is_fitted_and_named_weak(shared):
    run = simulated_village(shared, 14)
    assert run.status == "finished" and any("A much lower own_degree" in notice.message for notice in run.warnings)
    assert by_term(run, "ci_high")["own_degree"] > -0.05  # Which is where other villages are.


def test_a_smooth_game_near_its_fold_does_not_inflate_the_first_steps_error(shared):
    """Shifting village 23's beliefs and drawing again moves outward_support by 0.4 of a standard error of 0.16."""
    assert by_term(simulated_village(shared, 23), "std_error")["outward_support"] < 0.25
