"""`netgame simulate`."""

import re
from typing import Annotated

from typer import Option

from netgame.cli import options
from netgame.cli.shell import call, plain_errors
from netgame.errors import InputError


def simulate(
    config: options.Config = None,
    shard: Annotated[
        str | None, Option("--shard", metavar="I/N", help="Run the I-th of N parts of a study into --out.")
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run a study on this Dask scheduler.")
    ] = None,
    from_run: options.From = None,
    specification: options.Specification = None,
    network: options.Network = None,
    out: options.Out = None,
    runs: options.Runs = options.RUNS,
    assignments: options.Set = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    quiet: options.Quiet = False,
) -> None:
    """Networks, link dynamics, or a Monte Carlo study.

    \b
    Examples:
      netgame simulate configs/simulate.yaml
      netgame simulate configs/studies/paper.yaml --out runs/paper --shard 3/20
    """
    with plain_errors():
        parts = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", shard or "")
        if shard is not None and not parts:
            raise InputError(f"--shard {shard}: write I/N, as in 3/20.")
    where = {"shard": parts and (int(parts[1]), int(parts[2])), "scheduler": scheduler, "jobs": jobs}
    origin = {"from_run": from_run, "specification": specification, "network": network}
    call("simulate", config, assignments=assignments, seed=seed, quiet=quiet, out=out, runs=runs, **where, **origin)
