"""`netgame report`."""

from typing import Annotated, Any

from typer import Argument, Option

from netgame.cli import options
from netgame.cli.shell import call


@options.taking(options.common)
def report(
    sources: Annotated[
        list[str] | None,
        Argument(
            metavar="CONFIG | RUN...",
            help="Run directories, 'latest', or a config for its newest runs.",
            show_default=False,
        ),
    ] = None,
    from_run: Annotated[str | None, Option("--from", metavar="RUN", help="The same as naming the run.")] = None,
    **shared: Any,
) -> None:
    """Tables, figures and one HTML page from finished runs.

    \b
    Example:
      netgame report latest --set report.stars=true
    """
    named = [*(sources or []), *([from_run] if from_run else [])]
    call("report", *named, **shared)
