"""Calling a command for a person at a terminal: progress, results, warnings and the exit status."""

import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import typer

import netgame
from netgame.common.escaping import one_line
from netgame.common.files import shown
from netgame.errors import InputError, NetgameWarning, as_flags

# Exit statuses.
SYSTEM_FAULT = 1
BAD_INPUT = 2
NO_RESULT = 3
INTERRUPTED = 130

_USUAL_TERMINAL = (100, 24)  # For a log file, which has no size.


def complain(text: str) -> None:
    """Print one line on stderr."""
    print(one_line(text), file=sys.stderr)


@contextmanager
def plain_errors(after_stop: str = "") -> Iterator[None]:
    """Turn an error into a short message and an exit status. `after_stop` says how to go on if the work was cut off."""
    try:
        yield
    except InputError as error:
        complain(f"error: {error.reason}")
        if error.remedy:
            complain("This works:")
            complain(f"  {as_flags(error.remedy)}")
        raise typer.Exit(BAD_INPUT) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = f"{error.strerror}: {error.filename}" if error.strerror and error.filename else str(error)
        complain(f"error: {reason}. {after_stop or _notes(error)}".strip())
        raise typer.Exit(SYSTEM_FAULT) from None
    except MemoryError:
        complain("error: out of memory. Use fewer types, people or --jobs, or ask for more memory.")
        raise typer.Exit(SYSTEM_FAULT) from None
    except KeyboardInterrupt as stop:
        complain(f"Interrupted. {after_stop or _notes(stop)}".strip())
        raise typer.Exit(INTERRUPTED) from None


def _notes(stop: BaseException) -> str:
    """What the command added to the exception, to say how much of its work is kept."""
    return " ".join(getattr(stop, "__notes__", []))


def call(
    command: str,
    *arguments: Any,
    assignments: list[str] | None,
    seed: int | None,
    quiet: bool,
    verbose: bool,
    **options: Any,
) -> None:
    """Run the public function `command` with these arguments and options, and print its results and warnings."""
    resume = "A study keeps its finished replications: repeat the command with their directory as --out."
    with plain_errors(resume if command == "simulate" else ""), warnings.catch_warnings():
        from netgame.cli.display import showing_progress
        from netgame.config.load import parse_assignments
        from netgame.reporting.verdict import verdict

        warnings.simplefilter("ignore", NetgameWarning)
        overrides = parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed})
        with nullcontext() if quiet else showing_progress(f"netgame {command}"):
            run = getattr(netgame, command)(*arguments, overrides=overrides, **options)
        if not quiet:
            print(run, end="\n\n", flush=True)
        width = shutil.get_terminal_size(_USUAL_TERMINAL).columns
        if run.warnings or not quiet:
            for line in verdict(run, width, verbose=verbose):
                print(line, file=sys.stderr if run.warnings else sys.stdout, flush=True)
        print(shown(run.directory))
    if run.status == "failed":
        raise typer.Exit(NO_RESULT)
