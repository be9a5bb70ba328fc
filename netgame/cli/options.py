"""The options that commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Command = Callable[..., None]

Config = Annotated[
    Path | None, Argument(metavar="CONFIG", help="A YAML config. Optional with --from.", show_default=False)
]
Runs = Annotated[Path, Option("--runs", metavar="DIR", help="Where runs are kept.")]
RUNS = Path("runs")


def common(
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="This run's directory, in place of a new one under --runs.")
    ] = None,
    runs: Runs = RUNS,
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a config key. Repeatable.")
    ] = None,
    seed: Annotated[int | None, Option("--seed", metavar="N", help="Override the config's seed.")] = None,
    jobs: Annotated[
        int | None, Option("--jobs", metavar="N", help="Cores to use. By default, all that are allotted.")
    ] = None,
    quiet: Annotated[bool, Option("--quiet", help="Print only the run's directory, and warnings.")] = False,
    verbose: Annotated[bool, Option("--verbose", help="Print every warning in full, with its remedy.")] = False,
) -> None:
    """Of every command that makes a run."""


def origin(
    from_run: Annotated[
        str | None, Option("--from", metavar="RUN", help="Take the game from a run's directory, or from 'latest'.")
    ] = None,
    specification: Annotated[
        str | None,
        Option("--specification", metavar="NAME", help="One column of the fit in --from. By default, the last."),
    ] = None,
    network: Annotated[
        str | None, Option("--network", metavar="NAME", help="One network of the fit in --from, if it has several.")
    ] = None,
) -> None:
    """Of the commands that can take their game from an earlier run."""


def taking(*groups: Command) -> Callable[[Command], Command]:
    """Give a command the options of these groups too. They arrive in its `**shared`."""

    def extend(command: Any) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        shared = [p for group in groups for p in inspect.signature(group).parameters.values()]
        command.__signature__ = inspect.Signature(own + shared)  # Typer builds the options from it.
        return command

    return extend
