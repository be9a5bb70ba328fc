"""`netgame simulate`."""

import re
from typing import Annotated, Any

from typer import Option

from netgame.cli import options
from netgame.cli.shell import call, plain_errors
from netgame.errors import InputError


@options.taking(options.origin, options.common)
def simulate(
    config: options.Config = None,
    shard: Annotated[
        str | None, Option("--shard", metavar="I/N", help="Run the I-th of N parts of a study into --out.")
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run a study on this Dask scheduler.")
    ] = None,
    **shared: Any,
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
    call("simulate", config, shard=parts and (int(parts[1]), int(parts[2])), scheduler=scheduler, **shared)
