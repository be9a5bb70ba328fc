"""Advice is tested by following it, and the table of options by trying every key in every kind of fit."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import netgame
from netgame.config.load import parse_assignments
from netgame.config.schema import EstimatorSettings
from netgame.errors import InputError
from scripts import options
from tests.estimation import test_checks
from tests.helpers import ROOT, cli, codes
from tests.village import FRIENDS, PEOPLE, RECOMMENDED, config, fitted, links

CLUSTERED = links(houses=0.5)
MUTUAL = links(houses=0.5, directed=False)
QUICK = {"draws": 40}
TYPES = {"by_person": False}
UNDIRECTED = {"directed": False}

pytestmark = pytest.mark.usefixtures("few_draws")


def as_column(settings):
    """The same model as one of two specifications, with the estimator's keys left at the top."""
    *covariates, last = settings["model"]["terms"]
    return settings | {
        "model": settings["model"] | {"terms": covariates},
        "specifications": {"plain": [], "a.b": [last]},
    }


EARNED = {
    "assumptions_rejected": (config(method="iv", variance="dyadic"), CLUSTERED),
    "assumptions_rejected undirected": (config(**UNDIRECTED, **TYPES), links(houses=0.7, directed=False)),
    "unseen_similarity": (config(FRIENDS, method="iv", moments="pairs", variance="dyadic"), CLUSTERED),
    "unseen_similarity undirected": (
        config(["support"], **UNDIRECTED, **TYPES, moments="pairs"),
        links(directed=False),
    ),
    "understated_errors undirected": (config(**UNDIRECTED, **TYPES), MUTUAL),
    "approximation": (as_column(config(FRIENDS[:1], **TYPES, method="logit")), CLUSTERED),
    "first_step_bias": (config(["reciprocity"], **TYPES, first_step="frequency"), links(correlation=0)),
    "poor_first_step": (config(["in_degree"], **TYPES, first_step="series", method="iv"), links(correlation=0)),
    "not_identified": (config(["sender(sex)", "receiver(sex)"], **UNDIRECTED, **TYPES), MUTUAL),
    "not_converged": (config(iterations=1), links(correlation=0)),
    "variance_replaced": (config(FRIENDS[:1], **TYPES, moments="pairs", variance="independent"), links(correlation=0)),
    "unused_key": (as_column(config(["sender(sex)"], draws=50)), links(correlation=0)),
    "symmetric_edges": (config(["reciprocity"], **TYPES, method="iv"), MUTUAL),
}


@pytest.mark.parametrize("case", EARNED)
def test_a_remedy_is_not_refused_and_ends_its_warning_and_first_remedies_lead_somewhere_new(case):
    settings, matrix = EARNED[case]
    run = fitted(settings, matrix)
    notice = next(notice for notice in run.warnings if notice.code == case.split()[0] and notice.remedy)
    seen, pasted = [run.config], list(notice.remedy)
    while pasted:
        run = fitted(settings, matrix, pasted)
        assert run.config not in seen and notice not in run.warnings and len(seen) < 5
        seen.append(run.config)
        notice = next((notice for notice in run.warnings if notice.remedy), None)
        pasted = notice and pasted + notice.remedy


def test_all_of_a_runs_remedies_go_together_and_leave_no_key_unused():
    settings = config(FRIENDS[:1], **TYPES, bias_correction=True, variance="sender")
    remedies = [each for notice in fitted(settings, CLUSTERED).warnings for each in notice.remedy]
    run = fitted(settings, CLUSTERED, remedies)
    assert run.tables["diagnostics"]["moments"][0] == "direction" and "unused_key" not in codes(run)


@pytest.mark.parametrize(
    ("settings", "matrix"),
    [
        (config(FRIENDS, RECOMMENDED, method="iv", bias_correction=True, moments="links", **QUICK), CLUSTERED),
        (config(FRIENDS, {"dependence": ["effects", "pair"]}, fixed={"var(receiver)": 0.1}, **QUICK), CLUSTERED),
        (config(FRIENDS, method="logit", first_step="series"), CLUSTERED),
        (as_column(config(["support"], **UNDIRECTED, **TYPES, method="iv", variance="network")), MUTUAL),
        (config(["support"], RECOMMENDED, **UNDIRECTED, moments="direction", **QUICK), MUTUAL),
    ],
)
def test_a_refusal_names_a_whole_working_combination(settings, matrix):
    with pytest.raises(InputError, match="This works: --set") as refusal:
        fitted(settings, matrix)
    assert len(fitted(settings, matrix, refusal.value.remedy).tables["diagnostics"])


KINDS = {
    "covariates": (config(**TYPES), CLUSTERED),
    "separable": (config(["in_degree"], **TYPES), CLUSTERED),
    "pair moments": (config(FRIENDS[:1], **TYPES, method="iv", moments="pairs"), links()),
    "logit": (config(FRIENDS[:1], **TYPES, method="logit"), links()),
    "individuals": (config(["in_degree"]), CLUSTERED),
    "undirected": (config(["support"], **TYPES, **UNDIRECTED, moments="pairs"), links(directed=False)),
    "simulated": (config(FRIENDS[:1], {"dependence": "pair"}, **TYPES, draws=24), links()),
    "simulated undirected": (config([], {"dependence": "circles"}, **TYPES, **UNDIRECTED, draws=24), MUTUAL),
}
OTHER_VALUES = {
    "first_step": "frequency",
    "probabilities": "limit",
    "instrument": "limit",
    "moments": "centred_pairs",
    "method": "logit",
    "variance": "dyadic",
    "draws": 32,
    "response": "local",
    "fixed": {"same(sex)": 1},
    "start": {"same(sex)": 1},
    "iterations": 1,
    "networks": "separate",
    "network_intercepts": True,
    "bias_correction": True,
    "omit": ["absdiff(street)"],
}
IN_FORCE_IF_UNDIRECTED = ("moments", "variance")  # Its pair moments are always centred, with dyadic errors.


def test_every_key_is_tried():
    assert {*OTHER_VALUES, "allow_unidentified"} == set(EstimatorSettings.model_fields)  # test_fits.py tries the last.


@pytest.mark.parametrize("kind", KINDS)
def test_each_key_changes_the_result_or_is_refused_or_is_called_unused(kind):
    settings, matrix = KINDS[kind]
    before = fitted(settings, matrix)
    assert before.status == "finished" and "unused_key" not in codes(before)
    for key, value in OTHER_VALUES.items():
        if kind == "individuals" and key == "omit":
            value = ["reciprocity"]
        if settings["estimate"].get(key) == value or (kind == "undirected" and key in IN_FORCE_IF_UNDIRECTED):
            continue
        try:
            run = fitted(settings, matrix, [f"estimate.{key}={json.dumps(value)}"])
        except InputError as refusal:
            assert refusal.remedy, key
            continue
        is_unused = [f"estimate.{key}=null"] in [
            notice.remedy for notice in run.warnings if notice.code == "unused_key"
        ]
        columns = ["estimate", "std_error"]
        is_same = run.estimates.shape == before.estimates.shape and np.allclose(
            run.estimates[columns], before.estimates[columns], rtol=1e-5 if is_unused else 0, atol=0, equal_nan=True
        )
        assert is_same == is_unused or (is_unused and key == "iterations"), key


def test_a_stored_config_and_another_commands_block_earn_no_warning_but_a_flag_on_top_does(here):
    PEOPLE.to_csv("people.csv", index=False)
    pd.DataFrame(np.argwhere(links(correlation=0)), columns=["source", "target"]).to_csv("links.csv", index=False)
    settings = config(draws=50) | {"data": {"nodes": "people.csv", "edges": "links.csv"}, "equilibrium": {"starts": 2}}
    assert codes(netgame.estimate(settings, out="fit")) == ["unused_key"]
    assert not netgame.estimate("fit/config.yaml").warnings
    assert codes(netgame.estimate("fit/config.yaml", overrides={"estimate.response": "local"})) == ["unused_key"]
    assert not [n for n in netgame.simulate(settings, from_run="fit").warnings if n.code == "unused_key"]
    other = {"data": {"nodes": "gone.csv"}, "types": {"sex": {"numeric": True}}, "pairs": {"kin": "kin.csv"}}
    found = netgame.simulate(other, from_run="fit").warnings
    assert [notice.remedy for notice in found] == [["data=null"], ["pairs=null"], ["types=null"]]


def test_a_games_remedy_works_and_is_not_given_again():
    fit = test_checks.fitted(test_checks.drawn(2, 0.6, 0.6), ["outward_support"], **test_checks.PAIRS)
    notice = netgame.simulate(from_run=fit, overrides={"simulate.response": "global"}).warnings[-1]
    assert (notice.code, notice.remedy) == ("implausible_draws", ["simulate.response=local"])
    again = netgame.simulate(from_run=fit, overrides=parse_assignments(notice.remedy))
    assert notice not in again.warnings and not any("response" in "".join(each.remedy) for each in again.warnings)


def test_the_terminal_ends_in_a_short_verdict_whose_flags_can_be_pasted(here, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    PEOPLE.to_csv("people.csv", index=False)
    edges = pd.DataFrame(np.argwhere(CLUSTERED | np.eye(120, dtype=bool)), columns=["source", "target"])
    edges.to_csv("links.csv", index=False)
    settings = config(**TYPES, variance="dyadic") | {"data": {"nodes": "people.csv", "edges": "links.csv"}}
    settings["specifications"] = {"plain": [], "it's $(x)": {"terms": FRIENDS[:1], "estimate": {"method": "logit"}}}
    (here / "c.yaml").write_text(json.dumps(settings))
    brief, full = (cli("estimate", "c.yaml", "--out", "fit", *more).stderr.splitlines() for more in ([], ["--verbose"]))
    assert brief[0].startswith("Can be reported: plain. Cannot: it's $(x)") and len(brief) <= 15 < len(full)
    assert max(map(len, brief[:-1])) <= 80 and any(line.startswith("note (dropped_rows)") for line in brief)
    stored = [notice.remedy for notice in netgame.load_run("fit").warnings]
    flags = [shlex.split(line) for line in full if line.startswith("  --set")]
    assert flags and all(own[1::2] in stored and set(own[::2]) == {"--set"} for own in flags)
    assert all(f"({code})" in " ".join(full) for code in codes(netgame.load_run("fit")))


def test_the_manual_has_the_table():
    assert options.table() in (ROOT / "docs/options.md").read_text()
