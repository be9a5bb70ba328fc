"""`estimate`: fit each specification to the data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from netgame.commands.columns import ColumnOptions, ConfigOptions, EstimationPlan, Task, resolve_options
from netgame.commands.fitting import fit_all
from netgame.commands.inheritance import SimulatedTables, inherit_for_a_fit
from netgame.commands.request import Request, TableLike, carry_out, check_shard, open_request, read_data
from netgame.config.load import ConfigLike
from netgame.data.read import Dataset
from netgame.errors import InputError, counted, listing, suggest
from netgame.estimation.direction_checks import across_separate_fits, unreliable_direction
from netgame.estimation.options import advice
from netgame.notices import Notice
from netgame.results import CONVERGED, Check
from netgame.runtime.resources import using
from netgame.store.directory import PathLike
from netgame.store.games import StoredFit, store_fits, subject_of
from netgame.store.restrictions import check_tests, wald_tests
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
    shard: tuple[int, int] | None = None,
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
        shard: (i, n), to do only the i-th of n parts of the fits, into `out`. A call without it completes the run.
        scheduler: The address of a Dask scheduler, whose workers then do the fits.
        jobs: The cores to use here. By default, all that are allotted.
        out: The directory to store the run in. A fit that is there already, with the same data and options, is reused.
        runs: A folder in which the run gets a new directory. Without `out` or `runs`, nothing is stored.

    Returns:
        The run, with the coefficients in `run.estimates`. A specification that fails has no rows there, and
        `run.status` is then "failed".
    """
    with using(jobs):
        request = open_request("estimate", config, overrides, out, runs, from_run, specification)
        check_shard(shard, request)
        plan = resolve_options(*_resolve_inputs(request, nodes, edges, pairs, specification))
        if specification is None:  # A test may be meant for another column.
            check_tests(plan.request.config.tests, [(task.network, task.problem.names) for task in plan.tasks])
        return carry_out(plan.request, partial(_estimate, plan, shard, scheduler))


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
    request, dataset = read_data(request, nodes, edges, {**drawn.pairs, **(pairs or {})})
    if drawn.nodes is not None:  # Simulated networks reuse their ids, and are independent.
        request = replace(request, notices=[each for each in request.notices if not each.code.startswith("repeated_")])
    return request, dataset


def _estimate(plan: EstimationPlan, shard: tuple[int, int] | None, scheduler: str | None, run: Run) -> dict[str, bytes]:
    """The files that keep the fits for reuse. Each task is fitted, and its results are put in the run."""
    part, parts = shard or (1, 1)
    fits, files = fit_all(plan, plan.tasks[part - 1 :: parts], scheduler, run.record)
    if shard:
        run.record["fits"]["shard"] = shard
        run.directory = plan.request.out
        run.status = "unfinished"
        return {}
    fits = [_remedied(each, task, plan.options) for each, task in zip(fits, plan.tasks, strict=True)]
    fits, across_networks = compared_across_networks(plan, fits)
    store_fits(run, plan.sample, fits, across_networks)
    run.tables["ledger"] = plan.ledger.as_table()
    run.warnings += [notice.about(task.subject) for task in plan.tasks for notice in task.notices]
    run.warnings += merged_warnings(fits)
    if plan.request.config.tests:
        run.tables["tests"] = wald_tests(plan.request.config.tests, run.estimates, run.tables["covariance"])
    if any(each.status != CONVERGED for each in fits):
        run.status = "failed"
    return files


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


def _remedied(fit: StoredFit, task: Task, columns: ConfigOptions) -> StoredFit:
    """The fit with remedies for its warnings. They depend on the other columns, so they are not kept with it."""
    pairs = zip(fit.notices, fit.advice, strict=True)
    advised = [replace(notice, advice=tuple(map(advice.from_data, own))) for notice, own in pairs]
    return replace(fit, notices=with_remedies(advised, task.column, columns))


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
