import json
import os
import re
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import netgame
from netgame.store import contents
from netgame.store.directory import save
from tests.helpers import CONFIGS, ROOT, cli, design

GAME = CONFIGS / "dynamics.yaml"
FIXTURES = sorted((ROOT / "tests/fixtures").glob("format1*/*"))


def test_a_stored_config_gives_the_same_numbers(here):
    drawn = netgame.simulate(design(each=30), out="drawn")
    fitted = netgame.estimate({"estimate": {"probabilities": "finite", "draws": 200}}, from_run="drawn", out="fitted")
    village = netgame.estimate(CONFIGS / "weak.yaml", specification="pairs", out="village")
    changed = netgame.equilibrium(
        {"model": {"parameters": {"absdiff(x)": -1}}, "equilibrium": {"draws": 200}}, from_run="fitted", out="changed"
    )
    for run in (drawn, fitted, village, changed):
        again, stored = (getattr(netgame, run.command)(run.directory / "config.yaml"), netgame.load_run(run.directory))
        assert again.config == stored.config and str(again) == str(stored)
        for name, table in stored.tables.items():
            pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)


def test_the_record_and_the_estimates_follow_the_contract(here):
    run = netgame.estimate(CONFIGS / "weak.yaml", runs="runs")
    record = json.loads((run.directory / "run.json").read_text())
    assert (record["format"], record["command"], record["status"], record["seed"]) == (1, "estimate", "finished", 0)
    assert set(record["warnings"][0]) == {"code", "message", "remedy", "terms", "subject", "facts"}
    assert len(record["inputs"]) == 2
    table = pd.read_csv(run.directory / "estimates.csv")
    assert list(table) == ["specification", "term", "estimate", "std_error", "z", "p_value", "ci_low", "ci_high"]
    pd.testing.assert_frame_equal(table, pd.read_parquet(run.directory / "estimates.parquet"))
    assert run.directory.name.endswith("Z-estimate-weak")


def test_out_replaces_a_run_but_keeps_what_the_user_added(here):
    netgame.equilibrium(GAME, out="out")
    (here / "out/notes.txt").write_text("mine")
    netgame.simulate(GAME, out="out")
    assert netgame.load_run("out").command == "simulate" and not (here / "out/equilibria.parquet").exists()
    assert (here / "out/notes.txt").read_text() == "mine" and [path.name for path in here.iterdir()] == ["out"]


def test_out_refuses_other_peoples_files(here):
    (here / "out").mkdir()
    (here / "out/thesis.tex").write_text("Chapter 1")
    for out, message in (("out", "not a run"), ("out/thesis.tex", "is a file"), (".", "current directory")):
        with pytest.raises(netgame.InputError, match=message):
            netgame.equilibrium(GAME, out=out)


@pytest.mark.parametrize("name", [".DS_Store", "._run.json", "Thumbs.db", "desktop.ini", ".gitkeep"])
def test_a_file_managers_clutter_does_not_make_a_directory_full(here, name):
    (here / "out").mkdir()
    (here / "out" / name).write_text("clutter")
    netgame.equilibrium(GAME, out="out")
    assert netgame.load_run("out").status == "finished" and (here / "out" / name).read_text() == "clutter"


def contents_of(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.mark.parametrize("damage", [lambda text: "", lambda text: text[:200], lambda text: '{"format": 1}'])
def test_out_replaces_a_run_with_a_damaged_record_and_loses_nothing(here, damage):
    out = netgame.equilibrium(GAME, out="out").directory
    (out / "run.json").write_text(damage((out / "run.json").read_text()))
    for name in ("mine.csv", "types.parquet.kept"):
        (out / name).write_text(name)
    before = {name: content for name, content in contents_of(out).items() if not str(name).startswith(".netgame")}
    netgame.simulate(GAME, out="out")
    after = contents_of(out)
    assert netgame.load_run("out").command == "simulate" and "equilibria.parquet" not in after
    assert set(before.values()) <= set(after.values()) and after["mine.csv"] == b"mine.csv"


def test_out_refuses_another_programs_record_and_a_newer_run(here):
    (here / "theirs").mkdir()
    (here / "theirs/run.json").write_text('{"steps": []}')
    shutil.copy(GAME, here / "theirs/config.yaml")
    edit_record(netgame.equilibrium(GAME, out="newer").directory, format=2)
    for out, message in (("theirs", "not a run"), ("newer", "newer netgame")):
        before = contents_of(here / out)
        with pytest.raises(netgame.InputError, match=message):
            netgame.equilibrium(GAME, out=out)
        assert contents_of(here / out) == before


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a directory")
def test_everything_is_on_the_disk_before_the_run_is_marked_finished(here, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append((os.fstat(handle).st_ino, marked())))

    def marked():
        return any(here.rglob("run.json"))

    run = netgame.equilibrium(GAME)
    contents.write_run(run, here / "out", {"tables/one.tex": b""})
    for path in (here / "out", *(here / "out").rglob("*")):
        assert (path.stat().st_ino, False) in synced, path
    assert ((here / "out").stat().st_ino, True) in synced


def test_control_characters_reach_no_csv_file(here):
    label = "a\x1b[2J\x00\r\nb\u202e"
    overrides = {"specifications": {label: []}, "report": {"draws": 0, "labels": {"same(caste)": "\t=" + label}}}
    run = netgame.estimate(CONFIGS / "weak.yaml", overrides=overrides, out="run")
    netgame.report(run, out="report")
    texts = {path.relative_to(here).as_posix(): path.read_bytes().decode() for path in here.rglob("*.csv")}
    assert not [name for name, text in texts.items() if re.search(r"[\x00-\x09\x0b-\x1f\u202e]|\nb", text)]
    assert all(r"a\x1b[2J\x00\r\nb" in texts[name] for name in ("run/estimates.csv", "report/tables/estimates.csv"))
    assert set(netgame.load_run("run").estimates["specification"]) == {label}


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_a_stopped_write_leaves_the_earlier_run_and_no_new_one(here, monkeypatch, fault):
    netgame.equilibrium(GAME, out="runs/old")

    def stop(path):
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr(contents, "checksum", stop)
        for place in ({"out": "runs/old"}, {"runs": "runs"}):
            with pytest.raises(fault):
                netgame.simulate(GAME, **place)
    assert [path.name for path in (here / "runs").iterdir()] == ["old"]
    assert netgame.load_run("latest").command == "equilibrium"


def forbid(monkeypatch, method, is_forbidden):
    """Permission bits do not stop root, and Linux renames a folder whose files are open, so the refusal is staged."""
    allowed = getattr(Path, method)

    def guarded(path, *arguments, **options):
        if is_forbidden(path):
            raise PermissionError(13, "Permission denied", str(path))
        return allowed(path, *arguments, **options)

    monkeypatch.setattr(Path, method, guarded)


def test_an_out_that_cannot_be_swapped_is_refused_before_the_work(here, monkeypatch):
    for name in ("locked/out", "mounted"):
        (here / name).mkdir(parents=True)
    forbid(monkeypatch, "mkdir", lambda path: path.parent == here / "locked")
    monkeypatch.setattr(os.path, "ismount", lambda path: path == here / "mounted")
    for out, message in (("locked/out", "may not write in locked,"), ("mounted", "mounted disk")):
        with pytest.raises(netgame.InputError, match=f"{message}.*Name a subdirectory.$"):
            netgame.equilibrium(GAME, out=out)
        assert netgame.equilibrium(GAME, out=f"{out}/inner").status == "finished"


def test_results_are_kept_beside_an_out_that_has_a_file_open(here, monkeypatch):
    netgame.equilibrium(GAME, out="out")
    before = contents_of(here / "out")
    forbid(monkeypatch, "rename", lambda path: path == here / "out")
    for kept in ("out-new", "out-new-2"):
        result = cli("simulate", GAME, "--out", "out", "--quiet")
        assert result.exit_code == 1 and f"The results are kept in {kept}." in result.stderr
        assert netgame.load_run(kept).tables["paths"].equals(netgame.simulate(GAME).tables["paths"])
    assert contents_of(here / "out") == before and len(list(here.iterdir())) == 3


def test_results_are_kept_if_out_became_someone_elses_during_the_work(here):
    (here / "out").mkdir()
    (here / "out/thesis.tex").write_text("Chapter 1")
    with pytest.raises(netgame.InputError, match=r"not a run.* kept in out-new\."):
        save(netgame.simulate(GAME), {}, here / "out", here / "runs")
    assert netgame.load_run("out-new").command == "simulate" and os.listdir("out") == ["thesis.tex"]


@pytest.mark.parametrize("is_named", [True, False])
def test_results_are_kept_if_their_place_was_lost_during_the_work(here, monkeypatch, is_named):
    monkeypatch.setattr(tempfile, "tempdir", str(here))
    (here / "disk").touch()
    with pytest.raises(OSError, match="could not be written") as raised:
        save(netgame.simulate(GAME), {}, here / "disk/out" if is_named else None, here / "disk/runs")
    assert netgame.load_run(str(raised.value).split("kept in ")[1]).command == "simulate"


def edit_record(directory, **changes):
    (directory / "run.json").write_text(json.dumps(json.loads((directory / "run.json").read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: (d / "run.json").unlink(), "unfinished"),
        (lambda d: edit_record(d, status="running"), "unfinished"),
        (lambda d: edit_record(d, format=2), "newer netgame"),
        (lambda d: edit_record(d, files=None), "damaged"),
        (lambda d: edit_record(d, files={}), "damaged"),
        (lambda d: edit_record(d, model={}), "damaged"),
        (lambda d: edit_record(d, config={}), "damaged"),
        (lambda d: (d / "run.json").write_text("{"), "damaged"),
        (lambda d: (d / "omega.parquet").unlink(), "omega.parquet is missing"),
        (lambda d: (d / "types.parquet").write_bytes(b"PAR1"), "types.parquet has changed"),
    ],
)
def test_unusable_runs_get_a_message(here, damage, message):
    damage(netgame.equilibrium(GAME, out="run").directory)
    with pytest.raises(netgame.InputError, match=message):
        netgame.report("run")


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_format_1_runs_open_whole(here, fixture):
    """Never regenerate these: they stand for the runs that users have stored."""
    run = netgame.load_run(shutil.copytree(fixture, here / "moved"))
    assert set(run.tables) == {path.stem for path in fixture.glob("*.parquet")}
    may_be_empty = {"caveats", "cells"}  # A fit among individuals has no cells.
    assert all(len(table) for name, table in run.tables.items() if name not in may_be_empty)
    assert "no results" not in str(run)
    if run.command != "report":
        assert "<table>" in (netgame.report(run, overrides={"report.draws": 2}).directory / "report.html").read_text()
    if run.command != "report" and "scenarios" not in run.tables and not fixture.name.endswith("ties"):
        network = run.tables["types"]["network"][0] or None
        is_drawn = fixture.name.endswith(("dependence", "capped", "rejections", "circles", "halves"))
        search = {"draws": 32} if is_drawn else {"probabilities": "population", "starts": 2}
        reused = netgame.equilibrium({"equilibrium": search}, from_run=run, network=network)
        assert reused.status == "finished"
