"""`netgame estimate`."""

from typing import Annotated

from typer import Option

from netgame.cli import options
from netgame.cli.shell import call


def estimate(
    config: options.Config = None,
    out: options.Out = None,
    runs: options.Runs = options.RUNS,
    assignments: options.Set = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    quiet: options.Quiet = False,
    from_run: Annotated[
        str | None,
        Option("--from", metavar="RUN", help="Take the model from a run, and the networks if it simulated some."),
    ] = None,
    specification: Annotated[
        str | None,
        Option("--specification", metavar="NAME", help="Fit only this one or, with --from, take this one's model."),
    ] = None,
) -> None:
    """Two-step estimates and standard errors.

    \b
    Example:
      netgame estimate configs/village.yaml --set estimate.variance=dyadic
    """
    call(
        "estimate",
        config,
        assignments=assignments,
        seed=seed,
        quiet=quiet,
        out=out,
        runs=runs,
        jobs=jobs,
        from_run=from_run,
        specification=specification,
    )
