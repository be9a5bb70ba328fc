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

SYSTEM_FAULT, BAD_INPUT, NO_RESULT, INTERRUPTED = 1, 2, 3, 130
_USUAL_TERMINAL = (100, 24)  # For a log file, which has no size.


def complain(text: str) -> None:
    print(one_line(text), file=sys.stderr)


@contextmanager
def plain_errors(after_stop: str = "") -> Iterator[None]:
    try:
        yield
        return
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
        message, status = f"error: {reason}. {after_stop}".strip(), SYSTEM_FAULT
    except MemoryError:
        message, status = (
            "error: out of memory. Use fewer types, people or --jobs, or ask for more memory.",
            SYSTEM_FAULT,
        )
    except KeyboardInterrupt:
        message, status = f"Interrupted. {after_stop}".strip(), INTERRUPTED
    complain(message)
    raise typer.Exit(status)


def call(
    command: str,
    *arguments: Any,
    assignments: list[str] | None,
    seed: int | None,
    quiet: bool,
    verbose: bool,
    **options: Any,
) -> None:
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
