"""`estimate`: fit each specification to the data."""

import hashlib
import json
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from netgame.commands.columns import ColumnOptions, ConfigOptions, EstimationPlan, Task, resolve_options
from netgame.commands.inheritance import SimulatedTables, inherit_for_a_fit
from netgame.commands.request import Request, TableLike, carry_out, open_request, read_data
from netgame.common.arrays import Array
from netgame.common.files import shown
from netgame.config.load import ConfigLike
from netgame.data.read import Dataset
from netgame.errors import InputError, counted, listing, suggest
from netgame.estimation.direction_checks import across_separate_fits, unreliable_direction
from netgame.estimation.fit import estimator_for, fit
from netgame.estimation.options import advice
from netgame.model.network import Network
from netgame.notices import Notice
from netgame.results import CONVERGED, Check
from netgame.runtime import parallel
from netgame.runtime.parallel import track
from netgame.runtime.resources import using
from netgame.runtime.software import numerical_versions, source_checksum
from netgame.store.directory import PathLike
from netgame.store.games import StoredFit, store_fits, stored_fit, subject_of
from netgame.store.parts import Parts
from netgame.store.run import Run


def estimate(
    config: ConfigLike = None,
    *,
    nodes: TableLike = None,
    edges: TableLike = None,
    pairs: Mapping[str, TableLike] | None = None,
    from_run: Run | PathLike | None = None,
    specification: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    runs: PathLike | None = None,
) -> Run:
    """Two-step estimates and standard errors for each specification of a config.

    Args:
        config: The path of a YAML config, or the same as a dict. It is optional with `from_run`.
        nodes: The table of people, as a DataFrame or a path, in place of the file that the config names.
        edges: The table of links, likewise.
        pairs: The tables of pair covariates, by name, likewise.
        from_run: A run, its directory or "latest". It gives the model, and the networks if it simulated some.
        specification: The only one to fit or, with `from_run`, the one whose model is taken.
        overrides: Values for keys of the config, as in {"estimate.variance": "dyadic"}.
        scheduler: The address of a Dask scheduler, whose workers then do the fits.
        jobs: The cores to use here. By default, all that are allotted.
        out: The directory to store the run in. If the call is stopped, repeating it does only the fits that are left.
        runs: A folder in which the run gets a new directory. Without `out` or `runs`, nothing is stored.

    Returns:
        The run, with the coefficients in `run.estimates`. A specification that fails has no rows there, and
        `run.status` is then "failed".
    """
    with using(jobs):
        request = open_request("estimate", config, overrides, out, runs, from_run, specification)
        plan = resolve_options(*_resolve_inputs(request, nodes, edges, pairs, specification))
        return carry_out(plan.request, partial(_estimate, plan, scheduler))


def _resolve_inputs(
    request: Request, nodes: TableLike, edges: TableLike, pairs: Mapping[str, TableLike] | None, only: str | None
) -> tuple[Request, Dataset]:
    """The request with whatever it inherits, and its data. `only` names the one specification to fit."""
    drawn = SimulatedTables()
    if request.parent is not None:
        request, drawn = inherit_for_a_fit(request)
    elif only is not None:
        specifications = request.config.specifications
        if only not in (names := specifications or ["main"]):
            raise InputError(f"--specification: the config has no '{only}'. {suggest(only, names)}")
        request = request.changed(specifications={name: own for name, own in specifications.items() if name == only})
    if not isinstance(pairs, Mapping | None):
        raise InputError('pairs must be a dict from a covariate\'s name to its table, such as {"kin": frame}.')
    nodes = drawn.nodes if nodes is None else nodes
    edges = drawn.edges if edges is None else edges
    return read_data(request, nodes, edges, {**drawn.pairs, **(pairs or {})})


def _estimate(plan: EstimationPlan, scheduler: str | None, run: Run) -> None:
    """Fit each task, and put the results in the run."""
    fits = fit_all(plan, scheduler, run.record)
    fits, across_networks = compared_across_networks(plan, fits)
    store_fits(run, plan.sample, fits, across_networks)
    run.warnings += [notice.about(task.subject) for task in plan.tasks for notice in task.notices]
    run.warnings += merged_warnings(fits)
    if any(each.status != CONVERGED for each in fits):
        run.status = "failed"


# Running the fits that an earlier attempt did not finish, here or on a cluster.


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


# Which stored fits a repeated command may use: those from the same software, config and data.

_KEY_LETTERS = 32


def stored_fits(plan: EstimationPlan) -> Parts:
    """The place in the request's `out` for its finished fits.

    The data count as they were read, from files or frames.
    """
    request = plan.request
    columns = plan.options
    assert request.out is not None
    # The full config has every default filled in, but a remedy depends on which keys the user set.
    keys_set = [sorted(columns.top), [sorted(column.own) for column in columns.columns], columns.inherits]
    settings = [source_checksum(), numerical_versions(), request.config.document(), keys_set]
    digest = hashlib.sha256(json.dumps(settings).encode())
    for network in plan.sample:
        digest.update(repr((network.name, network.directed, network.population.all_covariates)).encode())
        for array in _arrays_of(network):
            digest.update(repr((array.shape, array.dtype.str)).encode())
            digest.update(np.ascontiguousarray(array).data)
    return Parts(request.out, digest.hexdigest()[:_KEY_LETTERS], classes=(StoredFit, Check, Notice))


def _arrays_of(network: Network) -> Iterator[Array]:
    """All the numbers that a fit can see of a network."""
    population = network.population
    yield from (network.sources, network.targets, population.codes, population.counts)
    yield from population.pair_values.values()
    yield from (array for array in (network.respondents, network.reported_by) if array is not None)


# A fit's warnings with their remedies, and the run's list of them.

_NAMED_NETWORKS = 3


def with_remedies(warnings: Sequence[Notice], column: ColumnOptions, columns: ConfigOptions) -> list[Notice]:
    """The warnings, each with the first of its pieces of advice that works for this column."""
    is_shown_elsewhere = any(advice.is_recommended(other.options) for other in columns.columns)
    found = {}
    for notice in warnings:
        offered = [each for each in notice.advice if not (is_shown_elsewhere and each is advice.RECOMMENDED_MODEL)]
        found[notice] = advice.first_followed(replace(notice, advice=tuple(offered)), column.options)
    # The recommended model replaces the estimator, so other advice is moot, unless it is about particular terms.
    best = next((each for each in found.values() if each and each[0] is advice.RECOMMENDED_MODEL), None)
    notices = []
    for notice, own in found.items():
        if own is None:
            notices.append(replace(notice, advice=()))
            continue
        given, revised = own if notice.terms else best or own
        remedy = columns.remedy(column, revised)
        notices.append(replace(notice, message=f"{notice.message} {given.text}", remedy=remedy, advice=()))
    return notices


def compared_across_networks(
    plan: EstimationPlan, fits: Sequence[StoredFit]
) -> tuple[list[StoredFit], dict[str, list[Check]]]:
    """The fits with any warning that their separate networks disagree, and that check for each specification."""
    separate: dict[str, list[Check]] = {}
    for each in fits:
        if each.network:
            separate.setdefault(each.specification, []).extend(each.checks)
    checks = {name: across_separate_fits(own) for name, own in separate.items()}

    def warned(task: Task, fit: StoredFit) -> StoredFit:
        notices = unreliable_direction(task.problem, checks.get(fit.specification, []))
        return replace(fit, notices=fit.notices + with_remedies(notices, task.column, plan.options))

    return [warned(task, each) for task, each in zip(plan.tasks, fits, strict=True)], checks


def merged_warnings(fits: Sequence[StoredFit]) -> list[Notice]:
    """The run's warnings. Columns share one only if its words are the same, and a column's networks one of each kind.

    Each fit's own wording stays in the `caveats` table.
    """
    groups: dict[tuple[object, ...], list[tuple[StoredFit, Notice]]] = {}
    for each in fits:
        for notice in each.notices:
            key: tuple[object, ...] = (notice.code, notice.message)
            if each.network:
                key = (notice.code, each.specification, notice.code == each.status)
            groups.setdefault(key, []).append((each, notice))
    return [_merged(group) for group in groups.values()]


def _merged(group: Sequence[tuple[StoredFit, Notice]]) -> Notice:
    """One warning for these, which names the fits that have it."""
    fits = list(dict.fromkeys(each for each, _ in group))
    first = group[0][1]
    if len(fits) == 1 or not fits[0].network:
        remedy = list(dict.fromkeys(each for _, notice in group for each in notice.remedy))
        subjects = (subject_of(each.specification, each.network) for each in fits)
        return replace(first, remedy=remedy).about(", ".join(subjects))
    networks = listing((each.network for each in fits), _NAMED_NETWORKS)
    subject = f"{fits[0].specification} in {counted(len(fits), 'network')} ({networks})"
    is_alike = all(notice.message == first.message for _, notice in group)
    return first.about(subject if is_alike else f"{subject}. In network {fits[0].network}")
