import os
import subprocess
import sys

import pytest

import netgame
from tests.helpers import ROOT
from tests.studies import write_study


def test_the_slurm_script_runs_its_shard(here):
    config = write_study(here)
    slurm = {"SLURM_ARRAY_TASK_ID": "2", "SLURM_ARRAY_TASK_COUNT": "12", "SLURM_CPUS_PER_TASK": "1"}
    environment = os.environ | slurm | {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    subprocess.run(
        ["bash", ROOT / "scripts/study.slurm", config, "my $out"], env=environment, check=True, capture_output=True
    )
    assert sorted(path.relative_to(here).as_posix() for path in here.glob("*/parts/*/*")) == [
        "my $out/parts/n12/2.json",
        "my $out/parts/n60/2.json",
    ]


@pytest.fixture
def submit(here):
    """Runs an array's tasks as Slurm would, with a `netgame` that only prints its last argument."""
    (here / "netgame").write_text('#!/usr/bin/env bash\necho "${@: -1}"\n')
    (here / "netgame").chmod(0o755)

    def run(tasks):
        shards = []
        for task in tasks:
            slurm = {"ID": task, "COUNT": len(tasks), "MIN": min(tasks), "MAX": max(tasks)}
            environment = {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in slurm.items()}
            result = subprocess.run(
                ["bash", ROOT / "scripts/study.slurm", "study.yaml", "my out"],
                env=environment | {"PATH": f"{here}:{os.environ['PATH']}"},
                capture_output=True,
                text=True,
            )
            refused = result.returncode == 2 and not result.stdout and "--array=1-" in result.stderr
            shards.append("refused" if refused else result.stdout.strip())
        return shards

    return run


@pytest.mark.parametrize("first", [0, 1])
def test_tasks_that_are_submitted_again_run_their_own_shards(submit, first):
    shards = dict(enumerate(submit(range(first, first + 10)), first))
    assert list(shards.values()) == [f"{number}/10" for number in range(1, 11)]
    for again in ([3, 7], [7], [1], [1, 2], [3, 5, 7]):
        assert submit(again) == [shards[task] for task in again]


@pytest.mark.parametrize("tasks", [[1, 3, 5], [0, 4], [3, 7], [2, 3]])
def test_a_first_array_with_gaps_is_refused(here, submit, tasks):
    assert set(submit(tasks)) == {"refused"} and not (here / "my out").exists()


def test_a_larger_array_divides_the_study_anew(submit):
    assert submit([1, 2]) == ["1/2", "2/2"]
    assert submit([2, 5]) == ["refused"] * 2
    assert submit([1, 2, 3]) == ["1/3", "2/3", "3/3"]
    assert submit([2]) == ["2/3"]


def test_the_slurm_script_does_its_share_of_an_estimates_fits(here):
    slurm = {"SLURM_ARRAY_TASK_ID": "1", "SLURM_ARRAY_TASK_COUNT": "2", "SLURM_CPUS_PER_TASK": "1"}
    environment = os.environ | slurm | {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    config = ROOT / "configs/village.yaml"
    subprocess.run(["bash", ROOT / "scripts/study.slurm", "estimate", config, "out"], env=environment, check=True)
    fits = netgame.estimate(config, out="out").record["fits"]
    assert (fits["reused"], fits["computed"]) == (1, 1)
