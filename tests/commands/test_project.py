"""A replication package: the example project under Make, and what lets it break, resume and move."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import netgame
from netgame.commands.init import write_config, write_example
from netgame.config.load import load_config

PROJECT = Path(__file__).parents[2] / "project"
PLAIN = {"extends": PROJECT / "base.yaml", "portable": False}


@pytest.fixture
def project(tmp_path):
    write_example(tmp_path / "example")
    return (tmp_path / "example" / "project").rename(tmp_path / "project")


def make(folder, *targets):
    command = ["make", "-j2", f"NETGAME={sys.executable} -m netgame", *targets]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def fits_in(folder):
    return json.loads((folder / "runs/fits/run.json").read_text())["fits"]


@pytest.mark.skipif(
    not (shutil.which("make") and shutil.which("pdftotext")), reason="needs make, pdflatex and pdftotext"
)
def test_the_example_paper_builds_breaks_mends_and_moves(project):
    def built(folder):
        result = make(folder)
        assert result.returncode == 0, result.stderr
        return subprocess.run(["pdftotext", "paper.pdf", "-"], cwd=folder, capture_output=True, text=True).stdout

    edit(project / "scenarios.yaml", "scenarios:", "equilibrium: {draws: 4}\nscenarios:")
    text = built(project)
    for caption in ("The simulated villages", "Who helps whom", "Robustness", "marginal effects", "If nobody minded"):
        assert caption in text
    assert make(project, "-q").returncode == 0

    broken = "  broken: [sender(gender), share(gender), same(gender=male), same(gender=female)]\n"
    edit(project / "fits.yaml", "  homophily: []\n", f"  homophily: []\n{broken}")
    assert make(project).returncode != 0 and make(project, "-q").returncode != 0
    edit(project / "fits.yaml", broken, "  mended: [sender(gender)]\n")
    assert make(project, "runs/fits/run.json").returncode == 0
    assert fits_in(project) == {"computed": 1, "reused": 5} and not list(project.rglob("*.kept"))

    moved = project.rename(project.with_name("elsewhere"))
    edit(moved / "tables.yaml", "Village effects", "Erdős İnönü")
    (moved / "base.yaml").touch()
    assert "Erd" in built(moved) and fits_in(moved) == {"computed": 0, "reused": 6}
    stored = [path for path in (moved / "runs").rglob("*") if path.is_file()]
    assert not [path for path in stored if str(project.parent).encode() in path.read_bytes()]


def test_a_failed_run_is_older_than_any_config_and_still_opens(tmp_path):
    config = PLAIN | {"model": {"terms": ["same(gender)", "same(gender=male)", "same(gender=female)"]}}
    assert netgame.estimate(config, out=tmp_path / "run").status == "failed"
    assert (tmp_path / "run/run.json").stat().st_mtime < 4e8 and netgame.load_run(tmp_path / "run").status == "failed"


def test_an_open_log_and_a_marker_in_out_are_kept(tmp_path):
    out = tmp_path / "run"
    out.mkdir()
    (out / ".snakemake_timestamp").touch()
    with (out / "estimate.log").open("w") as log:
        for turn in range(2):
            print("before", turn, file=log, flush=True)
            netgame.estimate(PLAIN, out=out)
        print("after", file=log)
    assert (out / "estimate.log").read_text() == "before 0\nbefore 1\nafter\n" and (
        out / ".snakemake_timestamp"
    ).exists()


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("move", [os.rename, shutil.copytree])
def test_a_run_finds_its_inputs_after_a_move_and_checks_them(project, portable, move):
    first = netgame.estimate(project / "base.yaml", overrides={"portable": portable}, out=project / "runs/fit")
    moved = project.with_name("moved")
    move(project, moved)
    repeats = [
        lambda: netgame.estimate(moved / "runs/fit/config.yaml"),
        lambda: netgame.estimate(from_run=moved / "runs/fit"),
    ]
    for repeat in repeats:
        run = repeat()
        pd.testing.assert_frame_equal(run.estimates, first.estimates)
        assert run.config["data"]["nodes"]["path"] == str(moved / "data/people.csv")
        assert "changed_input" not in {each.code for each in run.warnings}
    edit(moved / "data/people.csv", "101,1,", "101,1, ")
    assert all("changed_input" in {each.code for each in repeat().warnings} for repeat in repeats)


def test_shards_and_reuse_give_the_fresh_run(tmp_path):
    config = PLAIN | {"specifications": {"one": [], "two": ["reciprocity"], "three": ["log_size"]}}
    fresh = netgame.estimate(config)
    shards = [netgame.estimate(config, shard=(part, 2), out=tmp_path / "run") for part in (1, 2)]
    assert [run.status for run in shards] == ["unfinished"] * 2 and "2 fits computed" in str(shards[0])
    whole = netgame.estimate(config, out=tmp_path / "run")
    assert whole.record["fits"] == {"computed": 0, "reused": 3} and whole.warnings == fresh.warnings
    for name, table in fresh.tables.items():
        pd.testing.assert_frame_equal(whole.tables[name], table)


@pytest.mark.parametrize(
    ("change", "computed"),
    [
        ({"report.labels": {"one": "One"}}, 0),
        ({"specifications": {"first": ["log_size"], "one": [], "two": ["reciprocity"]}}, 1),
        ({"specifications.two.model": {"shocks": "normal"}}, 1),
        ({"estimate.variance": "sender"}, 2),
        ({"data.nodes.where": {"village": {"not": 3}}, "data.outside": "drop"}, 2),
    ],
)
def test_only_what_changed_is_fitted_again(tmp_path, change, computed):
    config = PLAIN | {"specifications": {"one": [], "two": ["reciprocity"]}}
    netgame.estimate(config, runs=tmp_path)
    assert netgame.estimate(config, overrides=change, runs=tmp_path).record["fits"]["computed"] == computed


def test_extends_merges_blocks_and_keeps_each_files_paths(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "base.yaml").write_text(
        "data: {nodes: people.csv, edges: links.csv}\ntypes: {age: {cuts: [30]}, sex: {}}\n"
        "specifications: {one: [reciprocity], two: []}\nmodel: {terms: [same(sex), same(age)], scale: count}"
    )
    (tmp_path / "sub/own.yaml").write_text(
        "extends: ../base.yaml\ndata: {nodes: {id: pid}, edges: other.csv}\ntypes: {age: {quantiles: 2}}\n"
        "specifications: {one: {estimate: {method: iv}}, two: null, three: }\nmodel: {terms: [same(sex)]}"
    )
    config = load_config(tmp_path / "sub/own.yaml").config
    assert (config.data.nodes.path, config.data.nodes.id) == (str(tmp_path / "people.csv"), "pid")
    assert config.data.edges[0].path == str(tmp_path / "sub/other.csv") and config.name == "own"
    assert (config.types["age"].cuts, list(config.types)) == (None, ["age", "sex"])
    assert (config.model.terms, config.model.scale) == (["same(sex)"], "count")
    assert list(config.specifications) == ["one", "three"] and config.specifications["one"].terms == ["reciprocity"]

    (tmp_path / "base.yaml").write_text("extends: sub/own.yaml")
    with pytest.raises(netgame.InputError, match="leads back"):
        load_config(tmp_path / "sub/own.yaml")


def test_where_takes_exclusions_and_ranges():
    people = pd.read_csv(PROJECT / "data/people.csv")
    where = {"village": {"not": [7], "from": 3, "to": 9}, "id": {"to": 850}}
    run = netgame.estimate(PLAIN, overrides={"data.nodes.where": where, "data.outside": "drop"})
    kept = people.query("village != 7 and 3 <= village <= 9 and id <= 850")
    assert sorted(run.tables["people"]["id"].astype(int)) == sorted(kept["id"])
    assert netgame.estimate(run.config).tables["people"].equals(run.tables["people"])
    for wrong, complaint in (({"village": {"not": 77}}, "no row has"), ({"caste": {"from": 1}}, "cannot be compared")):
        with pytest.raises(netgame.InputError, match=complaint):
            netgame.estimate(PLAIN, overrides={"data.nodes.where": wrong})


def test_init_finds_villages_that_a_few_links_cross_and_writes_their_make_up(project):
    with (project / "data/links.csv").open("a") as links:
        links.write("101,201\n305,407\n")
    written = write_config(project, project / "data/people.csv", project / "data/links.csv")
    config = load_config(written.path).config
    assert (config.data.group, config.data.across_groups) == ("village", "drop")
    assert {"share(caste)", "log_size"} <= set(config.model.terms)
    run = netgame.estimate(written.path, specification="covariates")
    assert run.status == "finished" and any("2 links between networks" in each.message for each in run.warnings)
    with pytest.raises(netgame.InputError, match="across_groups"):
        netgame.estimate(written.path, overrides={"data.across_groups": "error"})
