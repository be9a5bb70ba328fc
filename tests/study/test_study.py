import os
import signal

import numpy as np
import pytest

import netgame
from netgame.store.parts import Replications
from tests.helpers import ROOT, codes, design, start
from tests.studies import STUDY, assert_same, serial_run, wait_for_parts, write_study


@pytest.fixture(scope="module")
def serial():
    return serial_run()


@pytest.fixture
def config(here):
    return write_study(here)


def test_the_summary_counts_failures_and_follows_its_definitions(serial):
    summary = serial.tables["summary"].set_index(["estimator", "n", "term"])
    rows = serial.tables["replications"].query("estimator == 'smooth' and n == 12 and term == 'absdiff(x)'")
    good, row = rows[rows["status"] == "converged"], summary.loc["smooth", 12, "absdiff(x)"]
    errors = good["estimate"] + 2
    assert len(good) < len(rows) == 12 and "not_converged" in codes(serial)
    expected = [
        -2,
        errors.mean(),
        np.sqrt(np.mean(errors**2)),
        good["std_error"].mean(),
        np.mean(errors.abs() < 1.96 * good["std_error"]),
        len(good),
        12,
    ]
    np.testing.assert_allclose(row, expected)


@pytest.mark.long
def test_intervals_cover():
    run = netgame.simulate(
        design(
            study={
                "replications": 200,
                "estimators": {"exact": {"probabilities": "finite", "instrument": "limit", "draws": 128}},
            }
        ),
        jobs=1,
    )
    assert run.tables["summary"]["coverage"].between(0.9, 0.99).all()


def test_processes_give_the_serial_numbers(serial):
    assert_same(netgame.simulate(STUDY, jobs=2), serial)


@pytest.mark.long
def test_shards_started_together_give_the_serial_numbers(config, serial):
    shards = [start("simulate", config, "--out", "out", "--shard", f"{i}/4", "--jobs", 1) for i in (3, 1, 4)]
    assert [(shard.communicate()[0].split()[-1], shard.returncode) for shard in shards] == [("out", 0)] * 3
    with pytest.raises(netgame.InputError, match="unfinished study"):
        netgame.load_run("out")
    assert netgame.simulate(config, out="out", jobs=1).record["study"]["computed"] == 6
    assert_same(netgame.load_run("out"), serial)
    with pytest.raises(netgame.InputError, match=r"different study \(changed: seed\)"):
        netgame.simulate(config, out="out", overrides={"seed": 1})


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_study_resumes(here, config, serial, stop):
    process = start("simulate", config, "--out", "out", "--jobs", 2, start_new_session=True)
    wait_for_parts(here / "out", 3)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    stderr = process.communicate(timeout=30)[1]  # It returns only once the workers have gone too.
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "Traceback" not in stderr
    assert not (here / "out/run.json").exists()
    kept = list(here.glob("out/parts/*/*.json"))
    kept[0].write_text('{"n": ')
    run = netgame.simulate(config, out="out", jobs=1)
    assert run.record["study"]["reused"] == len(kept) - 1
    assert_same(run, serial)


def test_a_full_disk_loses_nothing(here, serial, monkeypatch):
    def full(self, size, replication, result):
        if replication == 5:
            raise OSError(28, "No space left on device")
        write(self, size, replication, result)

    write = Replications.write
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Replications, "write", full)
        netgame.simulate(STUDY, out="out", jobs=1)
    run = netgame.simulate(STUDY, out="out", jobs=1)
    assert run.record["study"]["reused"] == 4
    assert_same(run, serial)


def test_a_study_says_which_equilibrium_it_draws_from():
    overrides = {"simulate": {}, "study.replications": 2, "equilibrium.select": 2, "estimate.fixed.reciprocity": 6}
    run = netgame.simulate(ROOT / "configs/dynamics.yaml", overrides=overrides, jobs=1)
    assert {"multiple_equilibria", "unstable_equilibrium"} <= set(codes(run))
