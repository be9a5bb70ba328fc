"""The paper's Monte Carlo table at 20 replications, with two workers against one."""

import tempfile

from benchmarks.timing import CONFIGS, best, python, show


def workers() -> None:
    def run(jobs: int) -> None:
        with tempfile.TemporaryDirectory() as runs:
            python(
                "-m",
                "netgame",
                "simulate",
                CONFIGS / "studies/paper.yaml",
                "--set",
                "study.replications=20",
                "--jobs",
                jobs,
                "--runs",
                runs,
            )

    show("The paper's table with two workers", best(lambda: run(2), 1), "one worker", best(lambda: run(1), 1))
