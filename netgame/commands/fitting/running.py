"""Running the fits that an earlier attempt did not finish, here or on a cluster."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from netgame.commands.fitting.columns import ConfigOptions
from netgame.commands.fitting.plans import EstimationPlan, Task
from netgame.commands.fitting.resuming import stored_fits
from netgame.commands.fitting.warnings import with_remedies
from netgame.common.files import shown
from netgame.estimation.fit import estimator_for, fit
from netgame.runtime import parallel
from netgame.runtime.progress import track
from netgame.store.fit_tables import StoredFit, stored_fit


def fit_all(plan: EstimationPlan, scheduler: str | None, record: dict[str, Any]) -> list[StoredFit]:
    """Each task's fit. With `out`, fits are stored as they end, and those that are there already are not repeated."""
    tasks = plan.tasks
    store = stored_fits(plan) if plan.request.out is not None and len(tasks) > 1 else None
    fits = {number: found for number in range(len(tasks)) if store and (found := store.read(number))}
    missing = {number: task for number, task in enumerate(tasks) if number not in fits}
    if scheduler is None:  # A cluster's workers have memory of their own.
        for task in missing.values():
            estimator_for(task.problem).check_memory(task.problem)
    record["fits"] = {"computed": len(missing), "reused": len(fits)}
    kept = len(fits)
    try:
        with closing(_as_they_end(missing, partial(_fit_task, plan.options, plan.sample.firsts), scheduler)) as running:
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
    tasks: Mapping[int, Task], fit_task: Callable[[Task], StoredFit], scheduler: str | None
) -> Generator[tuple[int, StoredFit], None, None]:
    """Each task's number and fit. A cluster gets them all.

    On one machine, networks run side by side. Specifications run in turn on all the threads, since each may be large.
    """
    side_by_side = [number for number, task in tasks.items() if task.network or scheduler is not None]
    in_turn = [number for number in tasks if number not in side_by_side]
    description = "Fitting each network" if scheduler is None else "Fitting on the cluster"
    with closing(parallel.completed(fit_task, [tasks[number] for number in side_by_side], scheduler)) as running:
        for position, result in track(running, description, len(side_by_side)):
            yield side_by_side[position], result
    for number in track(in_turn, "Fitting specifications", len(in_turn)):
        yield number, fit_task(tasks[number])


def _fit_task(options: ConfigOptions, firsts: Mapping[str, int], task: Task) -> StoredFit:
    """The task's fit, as plain data. Its remedies are found here, since a piece of advice is known by its identity."""
    problem = replace(task.problem)  # A copy, so that what it computes is freed with it.
    results = fit(problem)
    results = replace(results, notices=with_remedies(results.notices, task.column, options))
    return stored_fit(task.column.name, task.network, problem.model, problem.sample, results, firsts)
