"""Running the fits: networks side by side, and specifications one after another."""

from collections.abc import Sequence
from dataclasses import replace

from netgame.commands.fitting.columns import Columns
from netgame.commands.fitting.tasks import Task
from netgame.commands.fitting.warnings import with_remedies
from netgame.estimation.fit import fit
from netgame.estimation.result import Fit
from netgame.runtime import parallel
from netgame.runtime.progress import track


def fit_all(tasks: Sequence[Task], columns: Columns) -> list[Fit]:
    fits = {}
    apart = [task for task in tasks if task.network]
    results = parallel.completed(fit, [task.problem for task in apart])
    for position, result in track(results, "Fitting each network", len(apart)):
        fits[apart[position]] = result
    together = [task for task in tasks if not task.network]
    for task in track(together, "Fitting specifications", len(together)):
        fits[task] = fit(replace(task.problem))  # A copy, so that what it computes is freed with it.
    return [with_remedies(fits[task], task.plan.column, columns) for task in tasks]
