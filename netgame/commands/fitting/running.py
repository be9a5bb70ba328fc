"""Running the fits that an earlier attempt did not finish, here or on a cluster."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from netgame.commands.fitting.columns import Column, Columns
from netgame.commands.fitting.resuming import stored_fits
from netgame.commands.fitting.tasks import Task
from netgame.commands.fitting.warnings import with_remedies
from netgame.commands.job.lifecycle import Job
from netgame.common.files import shown
from netgame.estimation.fit import fit
from netgame.estimation.memory import check_memory
from netgame.estimation.problem import Problem
from netgame.estimation.result import Fit
from netgame.model.network import Network
from netgame.runtime import parallel
from netgame.runtime.progress import track


@dataclass(frozen=True, eq=False)
class _Order:
    """All that a worker needs for one fit."""

    problem: Problem
    column: Column
    columns: Columns


def fit_all(
    job: Job, tasks: Sequence[Task], columns: Columns, networks: Sequence[Network], scheduler: str | None
) -> list[Fit]:
    """Each task's fit. With `out`, fits are stored as they end, and those that are there already are not repeated."""
    store = stored_fits(job, columns, networks) if job.out is not None and len(tasks) > 1 else None
    fits = {number: found for number in range(len(tasks)) if store and (found := store.read(number))}
    missing = {number: task for number, task in enumerate(tasks) if number not in fits}
    if scheduler is None:  # A cluster's workers have memory of their own.
        for task in missing.values():
            check_memory(task.problem)
    job.run.record["fits"] = {"computed": len(missing), "reused": len(fits)}
    kept = len(fits)
    try:
        with closing(_as_they_end(missing, columns, scheduler)) as running:
            for number, result in running:
                fits[number] = result
                if store and len(fits) < len(tasks):  # After the last one, the run itself is written.
                    kept += store.write(number, result)
    except (KeyboardInterrupt, OSError) as stop:
        if store and kept:
            stop.add_note(
                f"{shown(store.out)} keeps {kept:,} of the {len(tasks):,} fits: repeat the command to resume."
            )
        raise
    return [fits[number] for number in range(len(tasks))]


def _as_they_end(
    tasks: Mapping[int, Task], columns: Columns, scheduler: str | None
) -> Generator[tuple[int, Fit], None, None]:
    """Each task's number and fit. A cluster gets them all.

    On one machine, networks run side by side. Specifications run in turn on all the threads, since each may be large.
    """
    orders = {number: _Order(task.problem, task.plan.column, columns) for number, task in tasks.items()}
    side_by_side = [number for number, task in tasks.items() if task.network or scheduler is not None]
    in_turn = [number for number in tasks if number not in side_by_side]
    description = "Fitting each network" if scheduler is None else "Fitting on the cluster"
    with closing(parallel.completed(_fitted, [orders[number] for number in side_by_side], scheduler)) as running:
        for position, result in track(running, description, len(side_by_side)):
            yield side_by_side[position], result
    for number in track(in_turn, "Fitting specifications", len(in_turn)):
        yield number, _fitted(orders[number])


def _fitted(order: _Order) -> Fit:
    """The fit, as plain data. Its remedies are found here, since a piece of advice is known by its identity."""
    problem = replace(order.problem)  # A copy, so that what it computes is freed with it.
    return with_remedies(fit(problem), order.column, order.columns)
