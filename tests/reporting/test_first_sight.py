"""What a newcomer sees first: one screen at the terminal, and the opening of the report."""

import re

import numpy as np
import pytest
import yaml

import netgame
from netgame.model.formula import parse_terms
from netgame.model.population import Covariate
from netgame.reporting import drawings
from tests.helpers import CONFIGS, assert_recovers, cli

VILLAGE = CONFIGS / "village.yaml"
SCREEN = 30  # Lines.


def test_the_demo_recovers_what_was_simulated_without_a_warning():
    run = netgame.estimate(VILLAGE, specification="outward")
    truth = yaml.safe_load((CONFIGS / "village_truth.yaml").read_text())["model"]["parameters"]
    assert_recovers(run, truth, within=lambda name: 0.03 if name == "outward_support" else 0.1)
    assert not run.warnings and run.tables["diagnostics"]["method"].item() == "gmm"


def test_a_fit_takes_one_screen_and_the_solvers_details_need_verbose(here):
    brief, verbose = (cli("estimate", VILLAGE, *flags).stdout for flags in ([], ["--verbose"]))
    assert len(brief.splitlines()) <= SCREEN and max(map(len, brief.splitlines())) <= 80
    for words in ("Read 800 people", "became links", "Clustering (data:", "One more friend in common", "Next: netgame"):
        assert words in brief
    for words in ("Iterations", "Gradient norm", "Checks"):
        assert words in verbose and words not in brief


def test_a_long_remedy_is_a_config_that_gives_what_its_flags_give(here, few_draws):
    flags = ["--set", "specifications.separable=null", "--set", "specifications.pairs=null"]
    first = cli("estimate", CONFIGS / "weak.yaml", *flags, "--out", "run")
    assert "netgame estimate run/remedy.yaml" in first.stderr and "--set" not in first.stderr
    remedy = [part for each in netgame.load_run("run").warnings[0].remedy for part in ("--set", each)]

    cli("estimate", "run/remedy.yaml", "--out", "run")
    followed = netgame.load_run("run")
    cli("estimate", CONFIGS / "weak.yaml", *flags, *remedy, "--out", "run")
    assert netgame.load_run("run").config == followed.config and followed.status == "finished"


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("sender(smoker)", "Smoker (sender)"),
        ("same(smoker)", "Same smoker status"),
        ("receiver(home_town)", "Receiver's home town is {level}"),
        ("same(home_town=Pune)", "Home town is Pune for both"),
        ("outward_support", "Friends in common"),
    ],
)
def test_labels_read_as_english(term, label):
    covariates = (Covariate("smoker", ("no", "yes")), Covariate("home_town", ("Pune", "{level}")))
    assert parse_terms([term], covariates, True, "count")[-1].label == label


def test_the_report_opens_with_contents_five_sentences_and_the_data(here):
    run = netgame.estimate(VILLAGE, specification="dyadic")
    report = netgame.report(run, overrides={"report.draws": 3}, out="report")
    page = (here / "report/report.html").read_text()
    assert re.findall(r"<h2[^>]*>(\w+)", page)[:5] == ["Contents", "Summary", "Data", "Warnings", "Estimates"]
    assert set(re.findall(r'href="#([^"]+)"', page)) == set(re.findall(r' id="([^"]+)"', page))
    assert len(report.record["summary"]) == 5 and "800 people" in report.record["summary"][0]
    assert {"figures/network.png", "figures/degrees.png", "tables/ledger.csv"} <= report.record["files"].keys()
    assert "decomposition" not in page  # Without a spillover it would be all zeros.


def test_a_large_network_is_shown_by_a_connected_sample_whose_friends_lie_near_each_other():
    from scipy import sparse

    ring = sparse.diags_array([1.0, 1.0, 1.0, 1.0], offsets=[-2, -1, 1, 2], shape=(5000, 5000)).tocsr()
    people = drawings._snowball(ring)
    assert len(people) == 400 and np.ptp(people) <= 401
    ties = ring[people][:, people]
    places = drawings._places(ties)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    assert distances[ties.nonzero()].mean() < distances.mean() / 5
