import json
import shutil

import pandas as pd
import pytest

import netgame
from netgame.store import contents
from tests.helpers import CONFIGS, ROOT, design

GAME = CONFIGS / "dynamics.yaml"
FIXTURES = sorted((ROOT / "tests/fixtures/format1").iterdir())


def test_a_stored_config_gives_the_same_numbers(here):
    drawn = netgame.simulate(design(each=30), out="drawn")
    fitted = netgame.estimate({"estimate": {"probabilities": "finite", "draws": 200}}, from_run="drawn", out="fitted")
    village = netgame.estimate(CONFIGS / "village.yaml", specification="pairs", out="village")
    changed = netgame.equilibrium(
        {"model": {"parameters": {"absdiff(x)": -1}}, "equilibrium": {"draws": 200}}, from_run="fitted", out="changed"
    )
    for run in (drawn, fitted, village, changed):
        again, stored = (getattr(netgame, run.command)(run.directory / "config.yaml"), netgame.load_run(run.directory))
        assert again.config == stored.config and str(again) == str(stored)
        for name, table in stored.tables.items():
            pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)


def test_the_record_and_the_estimates_follow_the_contract(here):
    run = netgame.estimate(CONFIGS / "village.yaml", runs="runs")
    record = json.loads((run.directory / "run.json").read_text())
    assert (record["format"], record["command"], record["status"], record["seed"]) == (1, "estimate", "finished", 0)
    assert set(record["warnings"][0]) == {"code", "message"} and len(record["inputs"]) == 2
    table = pd.read_csv(run.directory / "estimates.csv")
    assert list(table) == ["specification", "term", "estimate", "std_error", "z", "p_value", "ci_low", "ci_high"]
    pd.testing.assert_frame_equal(table, pd.read_parquet(run.directory / "estimates.parquet"))
    assert run.directory.name.endswith("Z-estimate-village")


def test_out_replaces_a_run_but_keeps_what_the_user_added(here):
    netgame.equilibrium(GAME, out="out")
    (here / "out/notes.txt").write_text("mine")
    netgame.simulate(GAME, out="out")
    assert netgame.load_run("out").command == "simulate" and not (here / "out/equilibria.parquet").exists()
    assert (here / "out/notes.txt").read_text() == "mine" and [path.name for path in here.iterdir()] == ["out"]


def test_out_refuses_other_peoples_files(here):
    (here / "out").mkdir()
    (here / "out/thesis.tex").touch()
    for out, message in (("out", "not a run"), ("out/thesis.tex", "is a file"), (".", "current directory")):
        with pytest.raises(netgame.InputError, match=message):
            netgame.equilibrium(GAME, out=out)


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
    assert all(len(table) for table in run.tables.values()) and "no results" not in str(run)
    if run.command != "report":
        assert "<table>" in (netgame.report(run, overrides={"report.draws": 2}).directory / "report.html").read_text()
        network = run.tables["types"]["network"][0] or None
        reused = netgame.equilibrium(
            {"equilibrium": {"probabilities": "population", "starts": 2}}, from_run=run, network=network
        )
        assert reused.status == "finished"
