"""`init` finds the people and links by evidence, chooses a model, and says what it guessed."""

import contextlib
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import netgame
from netgame.cli.app import app
from netgame.commands.init import write_config
from netgame.commands.init.decisions import Undecided
from netgame.config.load import load_config
from netgame.data.read import read_networks
from tests.data import forms
from tests.data.forms import NOTED, PLAIN, SPELLINGS, UNKEYED, classroom
from tests.data.reading import assert_warns, codes, content, read
from tests.data.test_cases import CASES, counts, read_case
from tests.data.test_round_trips import DAMAGE
from tests.data.writers import TABLES, TEXTS, Survey, table


def written(here, nodes="n", edges="e", settings=None):
    """The config, and what it reads with init's own warnings."""
    made = write_config(here, here / nodes, here / edges, settings)
    config = load_config(made.path).config
    dataset = read_networks(config.data, {})
    return config, replace(dataset, notices=made.warnings)


@pytest.mark.parametrize("layout", sorted({*TABLES, *TEXTS}))
@pytest.mark.parametrize("spell", [int, "p{}".format])
def test_each_layout_is_recognised(here, layout, spell):
    survey = Survey.drawn(5, spell)
    survey.nodes.to_csv("n", index=False)
    TEXTS[layout](survey) if layout in TEXTS else TABLES[layout](survey, "csv")
    order = {"data.edges.order": "nodes"} if layout == "numbered matrix" else {}  # No covariate could confirm it.
    assert content(written(here, settings=order)[1]) == content(read(survey.nodes, survey.edges))


@pytest.mark.parametrize(
    ("case", "keys", "words"),
    [
        ("roster-listed", {"ignore": [0, 99, 9999]}, "a roster: the person in column id names those in friend1"),
        ("pairs-unexplained", {"values": {"link": [1], "none": [2]}}, "coded (link: 1; none: 2)"),
        (
            "siena-unexplained",
            {"values": {"link": [1], "none": [0], "missing": [9], "impossible": [10]}},
            "impossible: 10",
        ),
    ],
)
def test_guesses_are_written_and_said(here, case, keys, words):
    files = [str(next((CASES / case).glob(f"{name}.*"))) for name in ("nodes", "edges")]
    result = CliRunner().invoke(app, ["init", "--nodes", files[0], "--edges", files[1]])
    assert result.exit_code == 0 and words in result.output
    edges = yaml.safe_load((here / "netgame.yaml").read_text())["data"]["edges"]
    assert {key: edges[key] for key in keys} == keys


OTHER_READINGS = {
    "init-record-number": "pupil_no, row each match the ids",
    "init-two-lists": "mf1.*ff5 all hold ids",
    "init-best-friend": "best_friend, friend2.* all hold ids",
}


@pytest.mark.parametrize("case", sorted(path.parent.name for path in CASES.glob("*/command.txt")))
def test_the_cases_give_the_clean_network(here, case):
    *_, nodes, _, edges = (CASES / case / "command.txt").read_text().split()
    if case == "init-siena-list":  # A few pairs could not have been linked, and are no zeros.
        assert (
            "could not have been made"
            in write_config(here, CASES / case / nodes, CASES / case / edges).warnings[-1].message
        )
        return
    config, dataset = written(here, CASES / case / nodes, CASES / case / edges)
    types = load_config(CASES / "clean/config.yaml").config.types
    np.testing.assert_equal(counts(read_networks(config.data, types)), counts(read_case("clean")))
    if case in OTHER_READINGS:
        assert_warns(dataset, "unconfirmed_guess", OTHER_READINGS[case])
    else:
        assert "unconfirmed_guess" not in codes(dataset)


@pytest.mark.parametrize(
    ("form", "spelling"), [*product([*PLAIN, *NOTED, *UNKEYED], ["1 to n"]), *product(UNKEYED, ["names"])]
)
def test_exports_need_no_keys_and_the_id_may_be_anywhere(here, form, spelling):
    survey = classroom(SPELLINGS[spelling])
    nodes = survey.nodes.rename(columns={"id": "learner_no"})
    nodes.assign(income=np.arange(len(nodes)) * 70 + 900)[["income", "kind", "learner_no"]].to_csv("n", index=False)
    words = None
    if form in UNKEYED:
        frame, words = UNKEYED[form]
        table(frame(survey), "csv")
    else:
        (PLAIN.get(form) or NOTED[form][0])(survey)
    settings = {"data.edges.order": "nodes"} if form.startswith("bare") else {}
    if question := {"two matrices": "helps_", "two questions": "advice1", "words for all pairs": "what 'often'"}.get(
        form
    ):
        with pytest.raises(Undecided, match=question):
            written(here)
        return
    if form.startswith("bare"):  # No value says which column is the id.
        nodes.to_csv("n", index=False)
    config, dataset = written(here, settings=settings)
    assert config.data.nodes.id == "learner_no" and content(dataset) == content(read(survey.nodes, survey.edges))
    if words:
        assert_warns(dataset, "unconfirmed_guess", words)
    elif form not in NOTED:
        assert not dataset.notices


@pytest.mark.parametrize("form", ["roster", "matrix"])
def test_one_survey_file_gives_people_and_links(here, form):
    survey = classroom(int)
    links = survey.roster() if form == "roster" else survey.matrix().add_prefix("q2_").reset_index(names="id")
    answers = pd.DataFrame({"kind": map(survey.kind, survey.order), "mood": forms.ratings(5)["q1"]})
    forms.beside(answers, links.rename(columns={"id": "pupil"})).to_csv("e", index=False)
    config, dataset = written(here, "e")
    assert content(dataset) == content(read(pd.DataFrame({"id": survey.order}), survey.edges))
    assert "kind" in config.types and set(config.types) <= {"kind", "mood"}


@pytest.mark.parametrize("layout", ["roster with fillers", "matrix from R", "konect"])
@settings(max_examples=8)
@given(damage=DAMAGE, name=st.sampled_from("ne"))
def test_no_damage_gives_a_traceback(here, layout, damage, name):
    survey = Survey.drawn(0, int)
    survey.nodes.to_csv("n", index=False)
    TEXTS[layout](survey)
    text = Path(name).read_text()
    for place, length, piece in damage:
        text = text[: int(place * len(text))] + piece + text[int(place * len(text)) + length :]
    Path(name).write_text(text, encoding="utf-8")
    Path("netgame.yaml").unlink(missing_ok=True)
    with contextlib.suppress(netgame.InputError):
        assert "data" in yaml.safe_load(write_config(here, here / "n", here / "e").path.read_text())


def village(size=240, seed=0):
    """Links follow grade, clan, nearness and household. Shoe size and the lucky number mean nothing."""
    random = np.random.default_rng(seed)
    homes = random.uniform(0, 0.05, (size // 4, 2))[np.arange(size) // 4]
    nodes = pd.DataFrame(
        {
            "id": np.arange(size),
            "lucky": random.integers(1, 4, size),
            "shoe_size": random.integers(36, 47, size),
            "grade": random.integers(7, 13, size),
            "clan": random.integers(100, 115, size),
            "hh": random.permutation(size // 4)[np.arange(size) // 4],
            "gps_latitude": 12 + homes[:, 0],
            "gps_longitude": 77 + homes[:, 1],
        }
    )
    grades, clans, households = (np.subtract.outer(*[nodes[name].to_numpy()] * 2) for name in ("grade", "clan", "hh"))
    kilometres = 110 * np.linalg.norm(homes[:, None] - homes, axis=2)
    index = -1.6 - 0.6 * abs(grades) + 1.2 * (clans == 0) + 1.5 * (households == 0) - 1.2 * np.log1p(kilometres)
    links = (index > random.logistic(size=index.shape)) & ~np.eye(size, dtype=bool)
    return nodes, pd.DataFrame(np.argwhere(links), columns=["from", "to"])


def initialised(here, nodes, edges):
    nodes.to_csv("n", index=False)
    edges.to_csv("e", index=False)
    return written(here)


def covariates_column(here):
    config = yaml.safe_load((here / "netgame.yaml").read_text())
    run = netgame.estimate(config, specification="covariates", out=here / "run")
    assert run.status == "finished"
    return run.tables["estimates"].set_index("term")["estimate"]


def test_the_model_has_what_predicts_links_and_names_the_rest(here):
    nodes, edges = village()
    nodes["Degree"] = np.bincount(edges.to_numpy().ravel())
    nodes["q77"] = np.bincount(edges["to"], minlength=len(nodes))
    config, _ = initialised(here, nodes, edges)
    assert sorted(config.model.terms) == ["absdiff(grade)", "pair(distance)", "same(clan)", "same(hh)"]
    assert config.pairs["distance"].metric == "haversine" and config.model.scale == "count"
    text = Path("netgame.yaml").read_text()
    assert all(f"  # {name}:" in text for name in ("lucky", "shoe_size", "Degree, q77"))
    recommended = config.specifications["recommended"]
    assert recommended.terms == ["outward_support", "own_degree"]
    assert recommended.model == {"dependence": ["pair", "sociability", "positions"]}
    estimates = covariates_column(here)
    np.testing.assert_allclose(
        estimates[["absdiff(grade)", "same(clan)", "pair(distance)"]], [-0.6, 1.2, -1.2], atol=0.3
    )


@pytest.mark.parametrize(("lacking", "policy"), [(4, "drop"), (60, "level")])
def test_codes_for_no_answer_cost_few_people(here, lacking, policy):
    nodes, edges = village()
    nodes.loc[: lacking - 1, "grade"] = -99
    config, _ = initialised(here, nodes, edges)
    assert (config.data.missing, config.types["grade"].missing) == (policy, ["-99"])
    assert ("same(grade=(missing))" in covariates_column(here)) == (policy == "level")


def test_a_term_that_would_run_to_infinity_is_left_out(here):
    nodes, edges = village()
    within = nodes.merge(nodes, on="hh").query("id_x != id_y")[["id_x", "id_y"]].set_axis(["from", "to"], axis=1)
    config, _ = initialised(here, nodes, pd.concat([edges, within]))
    assert "same(hh)" not in config.model.terms and covariates_column(here).abs().max() < 10


@pytest.mark.parametrize("listed", ["once", "twice"])
def test_undirected_ties(here, listed):
    nodes, edges = village()
    edges = edges[edges["from"] < edges["to"]]
    back = edges.set_axis(["to", "from"], axis=1)
    config, dataset = initialised(here, nodes, pd.concat([edges, back]) if listed == "twice" else edges)
    recommended = config.specifications["recommended"]
    assert (
        not config.data.directed and not dataset.notices
    )  # Every row runs from the lower id to the higher, or both ways.
    assert (recommended.terms, recommended.model) == ([], {"dependence": ["sociability", "positions"]})


@pytest.mark.parametrize("reuses_ids", [False, True])
def test_separate_networks_under_any_name(here, reuses_ids):
    parts = [village(80, seed) for seed in range(3)]
    shifts = [0 if reuses_ids else 1000 * site for site in range(3)]
    nodes = pd.concat(part.assign(id=part["id"] + shifts[k], site=k) for k, (part, _) in enumerate(parts))
    edges = pd.concat((part + shifts[k]).assign(site=k) for k, (_, part) in enumerate(parts[:2]))
    config, dataset = initialised(here, nodes, edges if reuses_ids else edges.drop(columns="site"))
    assert (config.data.group, config.estimate.network_intercepts) == ("site", True)
    assert [network.link_count for network in dataset.networks] == [len(part) for _, part in parts[:2]]
    assert_warns(dataset, "unconfirmed_guess", "keeps only 0, 1")


@pytest.mark.parametrize("has_column", [False, True])
def test_a_cap_and_people_who_were_not_asked(here, has_column):
    nodes, edges = village()
    edges = edges.sample(frac=1, random_state=0).groupby("from").head(4).query("`from` % 5 > 0")
    config, dataset = initialised(here, nodes.assign(q0=nodes["id"] % 5 > 0) if has_column else nodes, edges)
    assert config.specifications["recommended"].model["max_links"] == 4
    assert config.data.nodes.respondent == ("q0" if has_column else None)
    assert ("possible_nonrespondents" in codes(dataset)) != has_column


def test_a_network_too_large_for_individuals_gets_few_types(here, monkeypatch):
    monkeypatch.setattr("netgame.common.limits.INDIVIDUALS", 200)
    monkeypatch.setattr("netgame.common.limits.DRAWN_PEOPLE", 200)
    nodes, edges = village()
    config, _ = initialised(here, nodes.assign(grade=nodes["grade"] + nodes["id"] / 1000), edges)
    assert list(config.specifications) == ["covariates"] and not config.pairs and config.types["grade"].cuts
    assert covariates_column(here)["same(grade)"] > 0
    path = here / "netgame.yaml"
    path.write_text(path.read_text().replace("# upper_bound", "upper_bound"))
    assert load_config(path).config.specifications["upper_bound"].estimate["method"] == "iv"


@pytest.mark.parametrize(
    ("network", "edges", "homophily"),
    [
        ("high_school", "edges", {"same(class)"}),
        ("add_health", "edges", {"same(grade)", "same(race)", "same(female)"}),
        ("lazega", "edges", {"same(office)", "same(practice)"}),
        ("lazega", "edges_cowork", {"same(office)", "same(practice)"}),
        ("reed98", "edges", {"same(year)", "same(dorm)"}),
        ("karnataka", "edges", {"same(caste)", "same(gender)", "same(household)", "pair(gap)"}),
    ],
)
def test_real_networks_get_their_known_homophily(here, shared, network, edges, homophily):
    folder = shared / "data" / network
    config, _ = written(here, folder / "nodes.parquet", folder / f"{edges}.parquet")
    assert homophily <= set(config.model.terms)
    assert config.data.directed == (network != "reed98" and edges == "edges")
