"""Running independent tasks in this process, in local processes or on a Dask cluster, and reporting progress."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from netgame.runtime.cluster import on_cluster
from netgame.runtime.resources import ACCELERATE_THREADS, jobs, using

# Long loops announce themselves here. Nothing is shown unless the command line is listening.

Item = TypeVar("Item")


@dataclass(eq=False)
class ProgressTask:
    description: str
    total: int
    done: int = 0


_open_tasks: ContextVar[list[ProgressTask] | None] = ContextVar("open_tasks", default=None)


@contextmanager
def listening() -> Iterator[list[ProgressTask]]:
    """A live list of the loops in progress, outermost first."""
    tasks: list[ProgressTask] = []
    token = _open_tasks.set(tasks)
    try:
        yield tasks
    finally:
        _open_tasks.reset(token)


def track(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    """The items, counted toward `total` for whoever is listening."""
    tasks = _open_tasks.get()
    if tasks is None:
        yield from items
        return
    task = ProgressTask(description, total)
    tasks.append(task)
    try:
        for item in items:
            yield item
            task.done += 1
    finally:
        tasks.remove(task)


# Running independent tasks in this process, in local processes, or on a Dask cluster.

Task = TypeVar("Task")
Result = TypeVar("Result")

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_ONE_THREAD = dict.fromkeys((*_THREAD_SETTINGS, ACCELERATE_THREADS), "1")
_WATCH_SECONDS = 0.3


def completed(
    function: Callable[[Task], Result], tasks: Sequence[Task], scheduler: str | None = None
) -> Generator[tuple[int, Result], None, None]:
    """Each task's position and result, as it ends. Every task runs on one thread, wherever it runs."""
    numbered = list(enumerate(tasks))
    work = partial(_on_one_thread, function)
    if scheduler is not None and tasks:
        return on_cluster(work, numbered, scheduler)
    workers = min(jobs(), len(tasks))
    return _in_processes(work, numbered, workers) if workers > 1 else (work(task) for task in numbered)


def _on_one_thread(function: Callable[[Task], Result], numbered: tuple[int, Task]) -> tuple[int, Result]:
    """A numbered task's number and its result."""
    position, task = numbered
    with using(1):
        return position, function(task)


def _attach_to_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], workers: int
) -> Generator[Result, None, None]:
    """The tasks' results as they end, from a pool of local processes that ends with them."""
    # Unlike the standard pool, loky's works from a script that has no `if __name__ == "__main__"`.
    try:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        pool = ProcessPoolExecutor(workers, initializer=_attach_to_parent, initargs=(os.getpid(),), env=_ONE_THREAD)
    except (ImportError, NotImplementedError, OSError):  # Some containers and clusters have no semaphores.
        yield from map(function, tasks)
        return
    # loky replaces a worker that has grown, and speaks of a leak. No work is lost, and a killed worker is an error.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
    try:
        for future in as_completed([pool.submit(function, task) for task in tasks]):
            yield future.result()
    except BrokenProcessPool:
        raise OSError("a worker process was killed, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        pool.shutdown(kill_workers=True)
