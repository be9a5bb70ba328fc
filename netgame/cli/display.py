"""Progress on stderr: a bar at a terminal, plain lines in a log. Work that ends quickly shows nothing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from netgame.runtime.progress import ProgressTask, listening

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
