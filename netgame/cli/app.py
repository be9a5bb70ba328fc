"""The `netgame` program: its subcommands and their options."""

import atexit
import gc
import inspect
import io
import re
import signal
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from netgame.cli.shell import asking, call, complain, plain_errors
from netgame.common.escaping import one_line
from netgame.common.files import absolute, shown
from netgame.common.version import VERSION
from netgame.errors import InputError, quoted
from netgame.runtime.resources import limit_accelerate

# The options that commands share.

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
    verbose: Annotated[
        bool, Option("--verbose", help="Print the checks, the solver's details and every warning.")
    ] = False,
) -> None:
    """Of every command that makes a run."""


def origin(
    from_run: Annotated[
        str | None, Option("--from", metavar="RUN", help="Take the game from a run's directory, or from 'latest'.")
    ] = None,
    specification: Annotated[
        list[str] | None,
        Option(
            "--specification",
            metavar="NAME",
            help="A column of the fit in --from, by default the last. Scenarios and forecasts take several.",
        ),
    ] = None,
    network: Annotated[
        str | None,
        Option("--network", metavar="NAME", help="One network of the fit in --from. Scenarios cover all by default."),
    ] = None,
) -> None:
    """Of the commands that can take their game from an earlier run."""


def taking(*groups: Command) -> Callable[[Command], Command]:
    """A decorator that gives a command the options of these groups too. They arrive in its `**shared`."""

    def extend(command: Any) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        shared = [p for group in groups for p in inspect.signature(group).parameters.values()]
        command.__signature__ = inspect.Signature(own + shared)  # Typer builds the options from it.
        return command

    return extend


def _shard(text: str | None) -> tuple[int, int] | None:
    """The two numbers of --shard I/N."""
    if text is None:
        return None
    with plain_errors():
        if not (parts := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)):
            raise InputError(f"--shard {text}: write I/N, as in 3/20.")
    return int(parts[1]), int(parts[2])


@taking(common)
def estimate(
    config: Config = None,
    from_run: Annotated[
        str | None,
        Option("--from", metavar="RUN", help="Take the model from a run, and the networks if it simulated some."),
    ] = None,
    specification: Annotated[
        str | None,
        Option("--specification", metavar="NAME", help="Fit only this one or, with --from, take this one's model."),
    ] = None,
    shard: Annotated[
        str | None, Option("--shard", metavar="I/N", help="Do the I-th of N parts of the fits, into --out.")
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
    call(
        "estimate",
        config,
        from_run=from_run,
        specification=specification,
        shard=_shard(shard),
        scheduler=scheduler,
        **shared,
    )


@taking(origin, common)
def equilibrium(config: Config = None, **shared: Any) -> None:
    """Finite-n equilibria, their stability, and counterfactuals.

    \b
    Examples:
      netgame equilibrium configs/equilibrium.yaml
      netgame equilibrium --from latest --set 'model.parameters.same(caste)=0'
    """
    call("equilibrium", config, **shared)


@taking(origin, common)
def predict(config: Config = None, **shared: Any) -> None:
    """Forecasts of who will link to whom, with their scores.

    \b
    Examples:
      netgame predict configs/forecast.yaml --from runs/school
      netgame predict --from runs/school --set predict.next_wave=true
    """
    call("predict", config, **shared)


@taking(origin, common)
def limit(config: Config = None, **shared: Any) -> None:
    """The limiting game, and how fast the finite one approaches it.

    \b
    Example:
      netgame limit configs/limit.yaml --set 'limit.sizes=[10, 100, 1000]'
    """
    call("limit", config, **shared)


def init(
    directory: Annotated[Path, Argument(metavar="DIR", help="Where to write. Nothing there is overwritten.")] = Path(),
    nodes: Annotated[Path | None, Option("--nodes", metavar="FILE", help="Your table of people.")] = None,
    edges: Annotated[
        list[Path] | None, Option("--edges", metavar="FILE", help="Your table of links. Repeat it for a file per wave.")
    ] = None,
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A key under `data` that is not to be guessed.")
    ] = None,
) -> None:
    """A working example, or a config for your own files.

    \b
    Examples:
      netgame init example
      netgame init --nodes people.csv --edges links.csv
    """
    with plain_errors():
        from netgame.commands.init import write_config, write_example

        if bool(nodes) != bool(edges):
            raise InputError("Give both --nodes and --edges, or neither for the example.")
        if nodes and edges:
            written = asking(partial(write_config, directory, nodes, edges), assignments or [])
            config = written.path
            print("Guessed from your files:", *(one_line(f"  {remark}") for remark in written.remarks), sep="\n")
            for notice in written.warnings:
                complain(f"warning ({notice.code}): {notice.message}")
        else:
            config = write_example(directory)
        print(one_line(f"Wrote {config}" + ("." if nodes else " and a simulated village.")), "Next:")
        print(one_line(f"  netgame estimate {quoted(str(config))}"), "\n  netgame report latest", sep="")


@taking(common)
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


def runs(runs: Runs = RUNS) -> None:
    """The runs so far, oldest first.

    \b
    Example:
      netgame runs --runs runs
    """
    with plain_errors():
        from netgame.reporting.formats import as_text
        from netgame.reporting.table import Row, Table
        from netgame.store.directory import survey

        readable = []
        unreadable = []
        for path, record in survey(absolute(runs)):
            if isinstance(record, dict):
                codes = dict.fromkeys(str(item.get("code")) for item in record["warnings"] if isinstance(item, dict))
                cells = [shown(path), record["command"], record["status"], ", ".join(codes)]
                readable.append((record["finished"], cells))
            else:
                unreadable.append([shown(path), "", record.state, ""])
        rows = [Row(cells) for _, cells in sorted(readable)] + [Row(cells) for cells in sorted(unreadable)]
        table = Table("runs", "Runs", ["Directory", "Command", "Status", "Warnings"], rows, stubs=4)
        print(as_text(table) if rows else one_line(f"There are no runs under {runs} yet."))


@taking(origin, common)
def simulate(
    config: Config = None,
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
    call("simulate", config, shard=_shard(shard), scheduler=scheduler, **shared)


# The `netgame` program.

_SECONDS_TO_LEAVE_A_CALLBACK = 0.05
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    estimate,
    predict,
    equilibrium,
    limit,
    simulate,
    report,
    init,
    runs,
):
    app.command()(command)


def _version(wanted: bool) -> None:
    """Print the version and stop, if that is wanted."""
    if wanted:
        print(f"netgame {VERSION}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve, simulate and estimate a game of network formation with clustering.

    \b
    Start with:
      netgame init example
      netgame estimate example/configs/village.yaml
      netgame report latest

    Exit status: 0 done; 2 the config or the data is at fault; 3 not identified or not converged.
    """


def _interrupt_again(unraisable: "sys.UnraisableHookArgs") -> None:
    """Raise again a Ctrl-C that Python dropped, as it does in a destructor or in one of the compiler's callbacks."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        threading.Timer(_SECONDS_TO_LEAVE_A_CALLBACK, signal.raise_signal, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(unraisable)


def main() -> None:
    """Set up this process for a command, and run the one on the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A label must not crash a terminal that cannot show it.
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # A scheduler's time limit cleans up as Ctrl-C does.
    sys.unraisablehook = _interrupt_again
    # Searching the libraries' objects for cycles, as they load and at exit, would take a fifth of a short command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    limit_accelerate()
    app(prog_name="netgame")
