"""`netgame estimate`."""

from typing import Annotated, Any

from typer import Option

from netgame.cli import options
from netgame.cli.shell import call


@options.taking(options.common)
def estimate(
    config: options.Config = None,
    from_run: Annotated[
        str | None,
        Option("--from", metavar="RUN", help="Take the model from a run, and the networks if it simulated some."),
    ] = None,
    specification: Annotated[
        str | None,
        Option("--specification", metavar="NAME", help="Fit only this one or, with --from, take this one's model."),
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run the fits on this Dask scheduler.")
    ] = None,
    **shared: Any,
) -> None:
    """Two-step estimates and standard errors.

    \b
    Example:
      netgame estimate configs/village.yaml --set estimate.variance=dyadic
    """
    call("estimate", config, from_run=from_run, specification=specification, scheduler=scheduler, **shared)
