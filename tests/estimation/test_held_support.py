"""The finding in docs/replication.md on the paper's third column, from the script that `make paper` runs."""

import subprocess
import sys

import pytest

import netgame
from scripts import held_support
from tests.helpers import CONFIGS, ROOT, by_term


def test_held_fits_are_those_of_estimate_and_end_at_the_papers_value(shared, tmp_path):
    command = [sys.executable, ROOT / "scripts/karnataka.py", shared / "data/karnataka/Raw_csv", tmp_path]
    subprocess.run(command, capture_output=True, check=True)

    def column(fixed):
        files = {name: tmp_path / f"{name}.parquet" for name in ("nodes", "edges")}
        overrides = {"estimate.fixed": fixed}
        return netgame.estimate(CONFIGS / "karnataka.yaml", **files, specification="outward", overrides=overrides)

    inside, edge = held_support.held_fits(column({}), "outward", [700, held_support.HELD])
    expected = by_term(column({"outward_support": 700})).to_dict()
    assert {name: inside[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    assert (inside["outcome"], edge["outcome"]) == ("converged", "fold")
    assert edge["log quasi-likelihood less the optimum"] == pytest.approx(-21.0, abs=0.05)
    assert (edge["same(gender)"], edge["same(caste)"]) == pytest.approx((1.14, 1.28), abs=0.005)
    assert edge["information standard error"] == pytest.approx(62.6, abs=0.2)
