"""Long loops announce themselves here. Nothing is shown unless the command line is listening."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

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
