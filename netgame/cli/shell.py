"""Calling a command for a person at a terminal: progress, results, warnings and the exit status."""

import shutil
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import typer

import netgame
from netgame.common.escaping import one_line
from netgame.common.files import shown
from netgame.errors import InputError, NetgameWarning, as_flags
from netgame.runtime.parallel import ProgressTask, listening

# Progress on stderr: a bar at a terminal, plain lines in a log. Work that ends quickly shows nothing.

# In seconds.
_PATIENCE = 2.0
_LONGEST_SILENCE = 60.0
_REDRAWING = 0.1

_PAUSE_GROWTH = 1.5


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """Show the loops in progress from another thread, for as long as the block runs."""
    stop = threading.Event()
    with listening() as tasks:
        show = _bar if sys.stderr.isatty() else _lines
        thread = threading.Thread(target=show, args=(title, tasks, stop), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _current(tasks: list[ProgressTask]) -> ProgressTask | None:
    """The outermost loop that has more than one step."""
    return next((task for task in list(tasks) if task.total > 1), None)


def _lines(title: str, tasks: list[ProgressTask], stop: threading.Event) -> None:
    """Print a line at ever longer intervals, until `stop` is set."""
    started = time.monotonic()
    pause = _PATIENCE
    while not stop.wait(pause):
        task = _current(tasks)
        state = f"{task.description}: {task.done:,} of {task.total:,}" if task else f"{title}: working"
        print(f"{state} ({time.monotonic() - started:.0f} s)", file=sys.stderr, flush=True)
        pause = min(_PAUSE_GROWTH * pause, _LONGEST_SILENCE)


def _bar(title: str, tasks: list[ProgressTask], stop: threading.Event) -> None:
    """Draw a bar for the current loop, until `stop` is set."""
    if stop.wait(_PATIENCE):
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False
    ) as bars:
        shown = None
        bar = bars.add_task(title, total=None)
        while not stop.wait(_REDRAWING):
            if (task := _current(tasks)) is not shown:
                bars.remove_task(bar)
                shown = task
                bar = bars.add_task(task.description, total=task.total) if task else bars.add_task(title, total=None)
            bars.update(bar, completed=task.done if task else 0)


Result = TypeVar("Result")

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


def asking(attempt: Callable[[dict[str, Any]], Result], assignments: list[str]) -> Result:
    """What `attempt` gives with these settings.

    At a terminal, each question that it cannot settle is put to the user.
    """
    from netgame.commands.init.decisions import Undecided
    from netgame.config.load import parse_assignments
    from netgame.config.syntax import inline

    settings = parse_assignments(assignments)
    while True:
        try:
            return attempt(settings)
        except Undecided as undecided:
            if not (sys.stdin.isatty() and sys.stderr.isatty()):
                raise
            complain(undecided.question)
            for number, (value, evidence) in enumerate(undecided.choices, 1):
                complain(f"  {number}. {undecided.key}: {inline(value)}" + f" ({evidence})" * bool(evidence))
            answers = {str(number): choice.value for number, choice in enumerate(undecided.choices, 1)}
            answer = typer.prompt("Which? Anything else stops", default="", show_default=False, err=True).strip()
            if answer not in answers:
                raise
            settings[undecided.key] = answers[answer]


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
        from netgame.config.load import parse_assignments
        from netgame.reporting.terminal import summarise, verdict

        warnings.simplefilter("ignore", NetgameWarning)
        overrides = parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed})
        with nullcontext() if quiet else showing_progress(f"netgame {command}"):
            run = getattr(netgame, command)(*arguments, overrides=overrides, **options)
        if not quiet:
            print(summarise(run, verbose=verbose), end="\n\n", flush=True)
        width = shutil.get_terminal_size(_USUAL_TERMINAL).columns
        if run.warnings or not quiet:
            for line in verdict(run, width, verbose=verbose):
                print(line, file=sys.stderr if run.warnings else sys.stdout, flush=True)
        print(shown(run.directory))
    if run.status == "failed":
        raise typer.Exit(NO_RESULT)
