"""Doing an estimate's fits, here or on a cluster, and reusing those whose data and options have not changed."""

import hashlib
import json
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from netgame.commands.columns import EstimationPlan, Task
from netgame.commands.request import Request
from netgame.common.arrays import Array
from netgame.common.files import shown
from netgame.estimation.fit import estimator_for, fit
from netgame.estimation.options import advice
from netgame.model.network import Network
from netgame.notices import Notice
from netgame.results import Check
from netgame.runtime import parallel
from netgame.runtime.parallel import track
from netgame.runtime.software import numerical_versions, source_checksum
from netgame.store.directory import slug
from netgame.store.games import StoredFit, describe_rules, stored_fit
from netgame.store.parts import Parts, keep_part

_KEY_LETTERS = 32
_RUNS_SEARCHED = 3


def fit_all(
    plan: EstimationPlan, tasks: Sequence[Task], scheduler: str | None, record: dict[str, Any]
) -> tuple[list[StoredFit], dict[str, bytes]]:
    """Each task's fit and, if the run is to be stored, the files that keep them for reuse.

    With `out`, fits are also stored as they end, so that a command which is stopped can resume.
    """
    request = plan.request
    parts = Parts(_earlier_runs(request), classes=(StoredFit, Check, Notice))
    keys = [_key(task, plan.sample.firsts) for task in tasks] if request.out or request.runs else []
    files = {number: found for number, key in enumerate(keys) if (found := parts.find(key))}
    fits = {number: parts.unpack(content) for number, (_, content) in files.items()}
    missing = {number: task for number, task in enumerate(tasks) if number not in fits}
    if scheduler is None:  # A cluster's workers have memory of their own.
        for task in missing.values():
            estimator_for(task.problem).check_memory(task.problem)

    record["fits"] = {"computed": len(missing), "reused": len(fits)}
    kept = len(fits)
    try:
        with closing(_as_they_end(missing, partial(_fit_task, plan.sample.firsts), scheduler)) as running:
            for number, result in running:
                fits[number] = result
                if keys:
                    files[number] = parts.pack(keys[number], fits[number])
                if request.out:
                    kept += keep_part(request.out, *files[number])
    except (KeyboardInterrupt, OSError) as stop:
        if request.out and kept:
            stop.add_note(
                f"{shown(request.out)} keeps {kept:,} of the {len(tasks):,} fits: repeat the command to resume."
            )
        raise
    return [fits[number] for number in range(len(tasks))], dict(files.values())


def _earlier_runs(request: Request) -> list[Path]:
    """Where fits may be kept: in `out` or, without that, in the newest estimates of this name under `runs`."""
    if request.out or not request.runs:
        return [request.out] if request.out else []
    return sorted(request.runs.glob(f"*Z-estimate-{slug(request.config.name)}*"))[-_RUNS_SEARCHED:]


def _key(task: Task, firsts: Mapping[str, int]) -> str:
    """A digest of all that a fit depends on: the software, the model, the options, and the data as they were read."""
    problem = task.problem
    model = problem.model
    software = [source_checksum(), numerical_versions()]
    column = [task.column.name, task.network, model.names, describe_rules(model), problem.settings.model_dump()]
    digest = hashlib.sha256(json.dumps([software, column, problem.truth, problem.seed]).encode())
    for network in problem.sample:
        about = (network.name, firsts[network.name], network.directed, network.population.all_covariates)
        digest.update(repr(about).encode())
        for array in _arrays_of(network):
            digest.update(repr((array.shape, array.dtype.str)).encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:_KEY_LETTERS]


def _arrays_of(network: Network) -> Iterator[Array]:
    """All the numbers that a fit can see of a network."""
    population = network.population
    yield from (network.sources, network.targets, population.codes, population.counts)
    yield from population.pair_values.values()
    yield from (array for array in (network.respondents, network.reported_by, network.persons) if array is not None)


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


def _fit_task(firsts: Mapping[str, int], task: Task) -> StoredFit:
    """The task's fit, as plain data."""
    problem = replace(task.problem)  # A copy, so that what it computes is freed with it.
    results = fit(problem)
    stored = stored_fit(task.column.name, task.network, problem.model, problem.sample, results, firsts)
    return replace(
        stored,
        notices=[replace(notice, advice=()) for notice in results.notices],
        advice=[[advice.as_data(each) for each in notice.advice] for notice in results.notices],
    )
