import re
import shlex
import socket
import subprocess
import sys
import threading
from contextlib import suppress

import pytest

import netgame
from netgame.runtime.parallel import completed
from tests.helpers import ROOT, cli
from tests.studies import STUDY, assert_same, serial_run, wait_for_parts, write_study

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_dask_survives_a_lost_worker(here):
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
    assert done_at_loss[0] < 24
    assert_same(run, serial_run())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "error", [OSError(28, "No space left on device"), TimeoutError("slow disk"), netgame.InputError("bad"), KeyError(1)]
)
def test_an_error_inside_a_task_is_that_error_and_no_lost_scheduler(error, tmp_path):
    def fail(task):
        with (tmp_path / "attempts").open("a") as attempts:
            attempts.write("x")
        raise error

    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **private) as cluster,
        pytest.raises(type(error)) as raised,
    ):
        list(completed(fail, ["task"], cluster.scheduler_address))
    assert str(raised.value) == str(error)
    assert (tmp_path / "attempts").read_text() == "x"


class Documented:
    """The manual's scheduler and worker, on a free port."""

    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.address, self.processes = f"tcp://127.0.0.1:{self.port}", []

    def start(self, role):
        line = re.search(rf"(?m)^dask {role} .*(?= &$)", (ROOT / "docs/clusters.md").read_text())[0]
        words = shlex.split(line.replace("8786", str(self.port)).replace("--nworkers 2", "--nworkers 1"))
        self.processes.append(psutil.Popen([sys.executable, "-m", *words], stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def start_both(self):
        scheduler = self.start("scheduler")
        self.start("worker")
        return scheduler

    def family(self):
        running = [process for process in self.processes if process.poll() is None]
        return running + [child for process in running for child in process.children(recursive=True)]

    def stop(self):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self.processes:
            process.wait()


@pytest.fixture
def documented():
    cluster = Documented()
    yield cluster
    cluster.stop()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_the_documented_cluster_is_private_and_a_study_outlives_its_scheduler(here, documented, monkeypatch, caplog):
    """The scheduler is lost twice: it comes back the first time, and not the second."""
    documented.start_both()
    hosts = []
    monkeypatch.setattr("netgame.runtime.cluster._CONNECT_SECONDS", 90)

    def lose_twice():
        wait_for_parts(here / "out", 2)
        sockets = [each for process in documented.family() for each in process.net_connections()]
        hosts.extend(each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN)
        documented.stop()
        scheduler = documented.start_both()
        wait_for_parts(here / "out", len(list(here.glob("out/parts/*/*.json"))) + 3)
        monkeypatch.setattr("netgame.runtime.cluster._CONNECT_SECONDS", 0.3)
        scheduler.kill()

    threading.Thread(target=lose_twice, daemon=True).start()
    result = cli("simulate", write_study(here), "--out", "out", "--scheduler", documented.address, "--quiet")
    assert len(hosts) >= 4 and set(hosts) == {"127.0.0.1"}
    assert result.exit_code == 1 and re.fullmatch(r"error: the Dask scheduler .* was lost.*--out.\n", result.stderr)
    assert "Traceback" not in caplog.text
    run = netgame.simulate(STUDY, out="out", jobs=1)
    assert run.record["study"]["reused"] >= 5
    assert_same(run, serial_run())
