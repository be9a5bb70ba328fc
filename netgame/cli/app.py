"""The `netgame` program."""

import atexit
import gc
import io
import signal
import sys
import threading
from typing import Annotated

import typer

from netgame.cli import estimate, games, init, report, runs, simulate
from netgame.common.version import VERSION
from netgame.runtime.resources import limit_accelerate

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
    estimate.estimate,
    games.equilibrium,
    games.limit,
    simulate.simulate,
    report.report,
    init.init,
    runs.runs,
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
