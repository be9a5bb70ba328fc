import os
import re
import subprocess
import sys
import threading

import pytest

from netgame.errors import InputError
from netgame.runtime import resources
from netgame.runtime.parallel import completed
from netgame.runtime.resources import allotted_cpus, cpu_limits, memory_limits, threaded, using
from tests import village


def test_slurm_limits_the_default_jobs(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert allotted_cpus() == 1


def test_a_control_group_limits_the_default_jobs(monkeypatch):
    monkeypatch.setattr(resources, "_cpu_limits", lambda: [64, 1])
    assert allotted_cpus() == 1


def test_workers_and_the_command_line_limit_apples_blas_before_numpy_loads(monkeypatch):
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    with using(2):
        assert dict(completed(os.getenv, ["VECLIB_MAXIMUM_THREADS"] * 2)) == {0: "1", 1: "1"}
    program = (
        "import os, sys; from netgame.cli import app; "
        "app.app = lambda **_: print(os.environ['VECLIB_MAXIMUM_THREADS'], 'numpy' in sys.modules); app.main()"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["1", "False"]


def test_a_control_groups_memory_is_read(tmp_path):
    (tmp_path / "tree/job").mkdir(parents=True)
    (tmp_path / "tree/memory.max").write_text("max\n")
    (tmp_path / "tree/job/memory.max").write_text("4000000000\n")
    (tmp_path / "cgroup").write_text("0::/job\n")
    (tmp_path / "mountinfo").write_text(f"1 0 0:1 / {tmp_path}/tree rw - cgroup2 none rw\n")
    assert memory_limits(tmp_path) == [4_000_000_000]


def test_a_fit_too_large_for_the_memory_is_refused_with_a_size_that_is_not(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    settings = village.config(["reciprocity"], method="iv")
    with pytest.raises(InputError, match=r"Among 120 people .* at most (\d+) people") as refusal:
        village.fitted(settings, village.links())
    most = int(re.search(r"at most (\d+)", str(refusal.value))[1])
    assert len(village.fitted(settings, village.links()[:most, :most], nodes=village.PEOPLE[:most]).tables["checks"])
    with pytest.raises(InputError, match="memory"):
        village.fitted(settings, village.links()[: most + 1, : most + 1], nodes=village.PEOPLE[: most + 1])


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("groups", "kind", "top", "files", "expected"),
    [
        ("4:cpu,cpuacct:/slurm/job\n3:cpuset:/", "cgroup", "/", v1(".", -1) | v1("slurm/job", 250000), [3]),
        ("4:cpu:/docker/abc", "cgroup", "/docker/abc", v1(".", 50000), [1]),
        ("0::/", "cgroup2", "/", {"cpu.max": "200000 100000"}, [2]),
        ("0::/pod/task", "cgroup2", "/", {"pod/task/cpu.max": "max 100000", "pod/cpu.max": "400000 100000"}, [4]),
        ("0::/mine", "cgroup2", "/", {"other/cpu.max": "100000 100000"}, []),
        ("nonsense", "cgroup2", "/", {}, []),
    ],
)
def test_limits_are_found_in_both_versions_of_control_groups(tmp_path, groups, kind, top, files, expected):
    (tmp_path / "cgroup").write_text(groups + "\n")
    (tmp_path / "mountinfo").write_text(f"33 32 0:30 {top} {tmp_path}/tree rw shared:9 - {kind} cgroup rw,cpu\n")
    for name, content in files.items():
        (tmp_path / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "tree" / name).write_text(f"{content}\n")
    assert cpu_limits(tmp_path) == expected


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_calling_thread_does_its_own_work_meanwhile(jobs):
    callers = []
    with using(jobs):
        assert list(threaded(abs, [-1, -2, -3], lambda: callers.append(threading.current_thread()))) == [1, 2, 3]
    assert callers == [threading.current_thread()]
