"""Separate fits give the bytes of a serial run, whether they are resumed, run in processes or run on Dask."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
import pytest

import netgame
from netgame.commands import fitting
from netgame.store.contents import PARTS
from tests.helpers import HAMLET, cli, hamlet, start

NODES = pd.read_parquet(HAMLET / "nodes.parquet").assign(side=lambda nodes: np.where(nodes["id"] % 2, "odd", "even"))
SIDE = NODES.set_index("id")["side"]
EDGES = pd.read_parquet(HAMLET / "edges.parquet")
EDGES = EDGES[EDGES["source"].map(SIDE) == EDGES["target"].map(SIDE)]
SEPARATE = {"networks": "separate"}
# Fits among types and among individuals, pooled and separate, smooth and simulated, with remedies and a failure.
MIXED = hamlet(["same(group)"]) | {
    "data": {"nodes": "nodes.parquet", "edges": "edges.parquet", "group": "side"},
    "specifications": {
        "types": {"estimate": SEPARATE},
        "pairs": {"terms": ["pair(distance)", "outward_support"], "estimate": SEPARATE | {"moments": "pairs"}},
        "stopped": {"terms": ["pair(distance)", "reciprocity"], "estimate": {"iterations": 1}},
        "iv": {"terms": ["pair(distance)", "reciprocity"], "estimate": {"method": "iv"}},
        "drawn": {"terms": ["pair(distance)"], "model": {"dependence": ["pair"]}, "estimate": {"draws": 32}},
        "last": ["pair(distance)"],
    },
}
FITS = 8
QUICK = MIXED | {"specifications": {"first": [], "second": ["pair(distance)"], "third": ["receiver(group)"]}}


@pytest.fixture
def project(here):
    NODES.to_parquet("nodes.parquet")
    EDGES.to_parquet("edges.parquet")
    (here / "mixed.yaml").write_text(json.dumps(MIXED))
    return here


def results(directory):
    """The bytes of every table, and the warnings with their remedies."""
    tables = {path.name: path.read_bytes() for path in directory.iterdir() if path.suffix in (".parquet", ".csv")}
    return tables | {"warnings": netgame.load_run(directory).warnings}


@cache
def serial():
    run = netgame.estimate(MIXED, out="serial", jobs=1)
    assert any(notice.remedy for notice in run.warnings) and run.tables["diagnostics"]["status"].nunique() > 1
    return results(run.directory)


def parts():
    return sorted(
        name for name in (os.listdir(f"out/{PARTS}") if os.path.isdir(f"out/{PARTS}") else []) if ".npz" in name
    )


def wait_for_parts(count):
    deadline = time.monotonic() + 90
    while len(parts()) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def stopped_after(count):
    """Ctrl-C comes during the next fit."""
    fits = iter([fitting.fit] * count)

    def fit(problem):
        if (real := next(fits, None)) is None:
            raise KeyboardInterrupt
        return real(problem)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "fit", fit)
        yield


def stop(config, count, **arguments):
    with stopped_after(count), pytest.raises(KeyboardInterrupt):
        netgame.estimate(config, out="out", jobs=1, **arguments)


def test_every_kind_of_fit_is_resumed_with_the_same_bytes(project):
    with stopped_after(FITS - 1):
        result = cli("estimate", "mixed.yaml", "--out", "out", "--jobs", 1)
    assert result.exit_code == 130
    assert result.stderr.endswith("Interrupted. out keeps 7 of the 8 fits: repeat the command to resume.\n")
    with pytest.raises(netgame.InputError, match=r"unfinished.*netgame estimate"):
        netgame.load_run("out")
    with pytest.raises(netgame.InputError, match="no finished run"):
        netgame.load_run("latest", runs=".")
    run = netgame.estimate("mixed.yaml", out="out")
    assert run.record["fits"] == {"computed": 1, "reused": FITS - 1}
    assert results(run.directory) == serial()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
@pytest.mark.parametrize(("name", "jobs"), [("SIGKILL", 2), ("SIGTERM", 1)])
def test_a_killed_command_resumes_and_spares_the_earlier_run(project, name, jobs):
    earlier = results(netgame.estimate(QUICK, out="out").directory)
    (project / "out/notes.txt").write_text("mine")
    process = start("estimate", "mixed.yaml", "--out", "out", "--jobs", jobs, "--quiet")
    wait_for_parts(len(QUICK["specifications"]) + 4)
    process.send_signal(getattr(signal, name))
    process.communicate(timeout=60)
    assert process.returncode in (130, -signal.SIGKILL) and results(project / "out") == earlier
    run = netgame.estimate("mixed.yaml", out="out", jobs=1)
    assert run.record["fits"]["reused"] >= 4 and results(run.directory) == serial()
    assert (project / "out/notes.txt").read_text() == "mine"


def with_one_changed(column, change):
    nodes = NODES.copy()
    nodes.loc[0, column] = change(nodes.loc[0, column])
    return {"nodes": nodes}


@pytest.mark.parametrize(
    ("changes", "reused"),
    [
        ({}, 2),
        ({"edges": EDGES[1:]}, 0),
        (with_one_changed("east", lambda east: east + 0.01), 1),
        (with_one_changed("group", lambda group: NODES["group"][NODES["group"] != group].iloc[0]), 0),
        ({"overrides": {"seed": 1}}, 0),
        ({"overrides": {"model.shocks": "normal"}}, 0),
    ],
)
def test_fits_of_other_data_or_settings_are_not_reused(project, changes, reused):
    tables = {"nodes": NODES, "edges": EDGES}
    stop(QUICK, 2, **tables)
    assert netgame.estimate(QUICK, out="out", **tables | changes).record["fits"]["reused"] == reused
    assert len(parts()) == len(QUICK["specifications"])  # Those of the other data are gone.


@pytest.mark.parametrize("function", ["source_checksum", "numerical_versions"])
def test_fits_of_other_software_are_not_reused(project, monkeypatch, function):
    stop(QUICK, 2)
    monkeypatch.setattr(fitting, function, lambda: "upgraded")
    assert netgame.estimate(QUICK, out="out").record["fits"]["reused"] == 0


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:-999] + b"\x7f\x7f" + data[-997:]]
)
def test_a_damaged_fit_is_done_again(project, damage):
    stop(QUICK, 2)
    path = project / "out" / PARTS / parts()[1]
    path.write_bytes(damage(path.read_bytes()))
    run = netgame.estimate(QUICK, out="out")
    assert run.record["fits"] == {"computed": 2, "reused": 1}
    assert results(run.directory) == results(netgame.estimate(QUICK, out="whole").directory)


def test_a_part_that_cannot_be_written_stops_nothing(project, monkeypatch):
    def full_disk(path, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("netgame.store.parts.write_atomically", full_disk)
    assert netgame.estimate(QUICK, out="out").status == "finished"


@contextmanager
def local_cluster(**settings):
    distributed = pytest.importorskip("distributed")
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(protocol="tcp", **private, **settings) as cluster:
        yield cluster


@pytest.mark.filterwarnings("ignore")
def test_dask_gives_the_same_bytes_with_a_worker_lost(project):
    options = ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    done_at_loss = []
    with local_cluster(n_workers=0) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL)]

        def replace_the_worker():
            wait_for_parts(2)
            workers[0].kill()
            done_at_loss.append(len(parts()))
            workers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

        loser = threading.Thread(target=replace_the_worker)
        loser.start()
        try:
            result = cli("estimate", "mixed.yaml", "--out", "out", "--scheduler", cluster.scheduler_address, "--quiet")
        finally:
            loser.join()
            for worker in workers:
                worker.kill()
                worker.wait()
    assert result.exit_code == 3 and done_at_loss[0] < FITS - 1
    assert results(project / "out") == serial()


@pytest.mark.filterwarnings("ignore")
def test_a_worker_with_another_netgame_is_refused(project, monkeypatch):
    checksums = iter(["the command's"])
    monkeypatch.setattr("netgame.runtime.cluster.source_checksum", lambda: next(checksums, "a worker's"))
    with (
        local_cluster(n_workers=1, threads_per_worker=1, processes=False) as cluster,
        pytest.raises(OSError, match="a worker has another version of netgame"),
    ):
        netgame.estimate(QUICK, scheduler=cluster.scheduler_address)
