import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import netgame
from netgame.runtime.resources import allotted_cpus
from netgame.store.replications import Replications
from tests.helpers import ROOT, codes, design, start

ESTIMATORS = {"smooth": {}, "exact": {"probabilities": "finite", "draws": 64}}
STUDY = design(
    equilibrium={"draws": 256, "starts": 1}, study={"sizes": [12, 60], "replications": 20, "estimators": ESTIMATORS}
)
STUDY["population"] = {"types": [{"x": x, "share": 0.25} for x in (0, 0.3, 0.6, 1)]}


@pytest.fixture(scope="module")
def serial():
    return netgame.simulate(STUDY, jobs=1)


@pytest.fixture
def config(here):
    (here / "study.yaml").write_text(json.dumps(STUDY))
    return "study.yaml"


def assert_same(run, serial):
    for name in ("replications", "summary"):
        pd.testing.assert_frame_equal(run.tables[name], serial.tables[name], check_exact=True)
    assert run.warnings == serial.warnings


def wait_for_parts(directory, count):
    deadline = time.monotonic() + 90
    while len(list(directory.glob("parts/*/*.json"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_summary_counts_failures_and_follows_its_definitions(serial):
    summary = serial.tables["summary"].set_index(["estimator", "n", "term"])
    rows = serial.tables["replications"].query("estimator == 'smooth' and n == 12 and term == 'absdiff(x)'")
    good, row = rows[rows["status"] == "converged"], summary.loc["smooth", 12, "absdiff(x)"]
    errors = good["estimate"] + 2
    assert len(good) < len(rows) == 20 and "not_converged" in codes(serial)
    expected = [
        -2,
        errors.mean(),
        np.sqrt(np.mean(errors**2)),
        good["std_error"].mean(),
        np.mean(errors.abs() < 1.96 * good["std_error"]),
        len(good),
        20,
    ]
    np.testing.assert_allclose(row, expected)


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


def test_shards_started_together_give_the_serial_numbers(config, serial):
    shards = [start("simulate", config, "--out", "out", "--shard", f"{i}/4", "--jobs", 1) for i in (3, 1, 4)]
    assert [(shard.communicate()[0].split()[-1], shard.returncode) for shard in shards] == [("out", 0)] * 3
    with pytest.raises(netgame.InputError, match="unfinished study"):
        netgame.load_run("out")
    assert netgame.simulate(config, out="out", jobs=1).record["study"]["computed"] == 10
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


@pytest.mark.filterwarnings("ignore")
def test_dask_survives_a_lost_worker(here, serial):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
    ) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host=127.0.0.1",
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        done_at_loss = []

        def lose_one():
            wait_for_parts(here / "out", 4)
            workers[0].kill()
            done_at_loss.append(len(list(here.glob("out/parts/*/*.json"))))

        try:
            with distributed.Client(cluster) as client:
                client.wait_for_workers(2, timeout=60)
            threading.Thread(target=lose_one, daemon=True).start()
            run = netgame.simulate(STUDY, out="out", scheduler=cluster.scheduler_address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert done_at_loss[0] < 40
    assert_same(run, serial)


def test_the_slurm_script_runs_its_shard(here, config):
    slurm = {"SLURM_ARRAY_TASK_ID": "2", "SLURM_ARRAY_TASK_COUNT": "20", "SLURM_CPUS_PER_TASK": "1"}
    environment = os.environ | slurm | {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    subprocess.run(
        ["bash", ROOT / "scripts/study.slurm", config, "my $out"], env=environment, check=True, capture_output=True
    )
    assert sorted(path.relative_to(here).as_posix() for path in here.glob("*/parts/*/*")) == [
        "my $out/parts/n12/2.json",
        "my $out/parts/n60/2.json",
    ]


def test_slurm_limits_the_default_jobs(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert allotted_cpus() == 1


def test_a_study_says_which_equilibrium_it_draws_from():
    overrides = {"simulate": {}, "study.replications": 2, "equilibrium.select": 2, "estimate.fixed.reciprocity": 6}
    run = netgame.simulate(ROOT / "configs/dynamics.yaml", overrides=overrides, jobs=1)
    assert {"multiple_equilibria", "unstable_equilibrium"} <= set(codes(run))
