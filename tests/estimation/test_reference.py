"""Real networks, against a separate implementation."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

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
    assert_agrees(run.estimates[run.estimates["specification"] != "pairs"], expected, variance)
    assert diagnostics.loc[0, ["people", "links", "pair_types"]].tolist() == [395, 2172, 1084]
    np.testing.assert_allclose(
        diagnostics["log_quasi_likelihood"][:4], expected["log_quasi_likelihood"].unique(), atol=1e-3
    )
    assert any(n.message.startswith("outward: Weakly") and "moments: pairs" in n.message for n in run.warnings)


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
