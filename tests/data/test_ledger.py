"""Every entry of an edge file ends in one line of the ledger, and no guess about a file stays silent."""

import re
import shlex
import shutil
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import netgame
from netgame.cli import shell
from netgame.commands.init import write_config
from netgame.commands.init.decisions import Undecided
from tests.data import exports
from tests.data.reading import codes, read
from tests.helpers import cli

CASES = Path(__file__).parent / "more_cases"  # Each holds one simulated network, in another form.
PEOPLE = pd.DataFrame({"id": range(1, 9)})
NO_ONE = 99
STRANGER = 50
INSIDERS = st.integers(1, 8)
NAMED = st.one_of(INSIDERS, INSIDERS, st.sampled_from([NO_ONE, STRANGER]))
RING = [(person, person % 8 + 1) for person in range(1, 9)]  # So that no file is without links.


def fates(nominations):
    """What becomes of each (source, target), by the plainest count."""
    seen = set()
    counts = Counter()
    for source, target in nominations:
        faults = {"ignored": target == NO_ONE, "outside": target == STRANGER, "self_link": source == target}
        counts[next((fate for fate in faults if faults[fate]), "repeat" if (source, target) in seen else "link")] += 1
        seen.add((source, target))
    return counts


def lines(dataset):
    return Counter(dataset.ledger.as_table().groupby("fate")["entries"].sum().to_dict())


def read_file(path, frame, **keys):
    frame.to_csv(path, index=False)
    return read(PEOPLE, {"path": path, **keys}, outside="drop")


@settings(max_examples=60)
@given(st.lists(st.tuples(INSIDERS, NAMED, st.booleans(), st.sampled_from(["", "x"])), max_size=40))
def test_a_lists_lines_add_up(tmp_path_factory, rows):
    rows = [(*link, True, "") for link in RING] + rows
    frame = pd.DataFrame(rows, columns=["source", "target", "link", "remark"]).astype({"link": int})
    dataset = read_file(tmp_path_factory.mktemp("list") / "edges.csv", frame, ignore=[NO_ONE], link="link")
    expected = fates(row[:2] for row in rows if row[2])
    found = lines(dataset)
    assert found.total() == len(rows) + sum(row[3] == "x" for row in rows)
    assert (
        (found["link"], found["repeat"])
        == (dataset.networks[0].link_count, expected["repeat"])
        == (expected["link"], found["repeat"])
    )


@settings(max_examples=60)
@given(st.lists(st.lists(st.one_of(st.none(), NAMED), min_size=3, max_size=3), min_size=8, max_size=8), st.booleans())
def test_a_rosters_lines_add_up(tmp_path_factory, answers, in_one_cell):
    rows = {source: [target, *own] for (source, target), own in zip(RING, answers, strict=True)}
    frame = pd.DataFrame(rows.values(), dtype="Int64").add_prefix("friend")
    if in_one_cell:
        frame = pd.DataFrame({"friends": [" ".join(str(each) for each in own if each) for own in rows.values()]})
    keys = {"source": "id", "targets": "friend*", "ignore": [NO_ONE]} | ({"split": " "} if in_one_cell else {})
    dataset = read_file(tmp_path_factory.mktemp("roster") / "edges.csv", frame.assign(id=list(rows)), **keys)
    assert lines(dataset) == fates((source, target) for source, own in rows.items() for target in own if target)


@settings(max_examples=60)
@given(st.lists(st.sampled_from(["0", "1", ""]), min_size=64, max_size=64))
def test_a_matrixs_lines_add_up(tmp_path_factory, cells):
    frame = pd.DataFrame([cells[first : first + 8] for first in range(0, 64, 8)], PEOPLE["id"], PEOPLE["id"].tolist())
    for source, target in RING:
        frame.loc[source, target] = "1"
    path = tmp_path_factory.mktemp("matrix") / "edges.csv"
    dataset = read_file(path, frame.reset_index(), layout="matrix", values={"link": [1], "none": [0, ""]})
    assert lines(dataset).total() == (frame != "").sum().sum()
    assert lines(dataset)["link"] == (frame == "1").sum().sum() - (frame.to_numpy().diagonal() == "1").sum()


def test_an_odd_loss_is_a_warning_and_a_usual_one_is_not():
    links = pd.DataFrame(
        [(i, j) for i in range(1, 9) for j in range(1, 9) if (i + 2 * j) % 5 < 3 and i != j],
        columns=["source", "target"],
    )
    assert "odd_loss" in codes(read(PEOPLE, pd.concat([links, links])))
    assert "odd_loss" not in codes(read(PEOPLE, pd.concat([links, links[:1]])))


STOPPED = {"redcap_two_questions", "kobo_question_skipped", "qualtrics_matrix_of_answers", "canvas_ties_between_alters"}


@pytest.mark.parametrize("name", exports.FORMS)
def test_no_platforms_export_is_misread(name, tmp_path):
    outcome, message = exports.outcome(name, tmp_path)
    assert outcome == ("stopped" if name in STOPPED else "read"), message


SAYS = {
    "ignored-person": "ignored_person",
    "init-dislikes": "negative",
    "init-portuguese-boxes": "Não",
    "init-bare-matrix": "order",
    "bare-matrix": "order",
    "init-club-list": "may not be people|two-mode|not people",
    "init-visit-column": "visit",
    "init-kobo-repeat": "_parent_index",
    "init-unopened-forms": "friends_complete",
    "parts-of-two-cases": "columns",
}
SAME = ["init-redcap-boxes", "init-qualtrics-boxes", "init-bracketed-list", "init-matrix-after-ids"]


@pytest.mark.parametrize("name", [*SAYS, *SAME])
def test_a_case_gives_the_clean_network_or_names_the_cause(here, name):
    shutil.copytree(CASES / name, here, dirs_exist_ok=True)
    clean = CASES / ("clean-asked" if name == "init-unopened-forms" else "clean") / "config.yaml"
    command = (
        shlex.split((here / "command.txt").read_text())[1:] if name.startswith("init") else ["estimate", "config.yaml"]
    )
    result = cli(*command)
    if name in SAYS and re.search(SAYS[name], " ".join(result.stderr.split())):
        return
    assert result.exit_code == 0
    data = yaml.safe_load((here / ("netgame.yaml" if name.startswith("init") else "config.yaml")).read_text())["data"]
    run = netgame.estimate(yaml.safe_load(clean.read_text()) | {"data": data})
    pd.testing.assert_frame_equal(run.estimates, netgame.estimate(clean).estimates)


@pytest.fixture
def two_questions(here):
    for table, name in zip(exports.FORMS["redcap_two_questions"][0](), ("nodes", "edges"), strict=True):
        table.to_csv(f"{name}.csv", index=False)
    return lambda settings: write_config(here, here / "nodes.csv", here / "edges.csv", settings)


def test_init_stops_with_a_flag_that_settles_the_question(two_questions, here):
    files = ["init", "--nodes", "nodes.csv", "--edges", "edges.csv"]
    stopped = cli(*files)
    assert stopped.exit_code == 2 and not (here / "netgame.yaml").exists()
    flag = shlex.split(re.search(r"""--set ("[^"]*"|'[^']*'|\S+)""", stopped.stderr)[0])
    assert cli(*files, *flag).exit_code == 0
    run = netgame.estimate("netgame.yaml", specification="covariates")
    assert run.tables["diagnostics"]["links"].item() == len(
        {(i, j) for i, named in exports.ADVISERS.items() for j in named}
    )


def test_at_a_terminal_init_asks_instead(two_questions, monkeypatch):
    with pytest.raises(Undecided):
        shell.asking(two_questions, [])
    for stream in ("stdin", "stderr"):
        monkeypatch.setattr(f"sys.{stream}.isatty", lambda: True)
    monkeypatch.setattr("typer.prompt", lambda *_, **__: "2")
    run = netgame.estimate(shell.asking(two_questions, []).path, specification="covariates")
    assert run.tables["diagnostics"]["links"].item() == len(exports.LINKS)


def test_an_unconfirmed_guess_blocks_the_verdict_until_it_is_taken_out():
    tables = {"nodes": exports.people(), "edges": pd.DataFrame(exports.LINKS, columns=["source", "target"])}
    guess = {"key": "directed", "instead": [False], "evidence": "Few links are returned."}
    doubted, confirmed = (netgame.estimate({"data": {"unconfirmed": own}}, **tables) for own in ([guess], []))
    assert "unconfirmed_guess" in [notice.code for notice in doubted.warnings]
    assert "guess?" in str(doubted) and "guess?" not in str(confirmed)


def test_init_never_ignores_a_code_that_is_someones_id(here):
    ids = dict(zip(exports.IDS, [*range(1, 35), 55, 99], strict=True))
    exports.people().replace({"id": ids}).to_csv("nodes.csv", index=False)
    named = [[ids[each] for each in exports.FRIENDS[person]] for person in exports.IDS]
    roster = pd.DataFrame(named).fillna(999).astype(int).add_prefix("friend")
    roster.insert(0, "id", list(ids.values()))
    roster.to_csv("edges.csv", index=False)
    config = write_config(here, here / "nodes.csv", here / "edges.csv").path
    assert netgame.estimate(config, specification="covariates").tables["diagnostics"]["links"].item() == len(
        exports.LINKS
    )


@pytest.mark.parametrize(
    ("case", "old", "new"), [("init-redcap-boxes", "Unchecked", "UNCHECKED"), ("clean", "\n1,", "\n\uff11,")]
)
def test_one_cell_in_capitals_or_in_full_width_digits_changes_nothing(here, case, old, new):
    (here / "edges.csv").write_text((CASES / case / "edges.csv").read_text().replace(old, new, 1), encoding="utf-8")
    config = write_config(here, CASES / case / "nodes.csv", here / "edges.csv").path
    links = netgame.estimate(config, specification="covariates").tables["diagnostics"]["links"].item()
    assert links == len(pd.read_csv(CASES / "clean/edges.csv"))
