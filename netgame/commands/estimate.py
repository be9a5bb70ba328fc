"""`estimate`: fit each specification to the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netgame.commands.shared.data_loading import TableLike, read_data
from netgame.commands.shared.fit_plans import plan_fits
from netgame.commands.shared.fit_tables import Outcome, describe_fits, tabulate
from netgame.commands.shared.inheritance import Drawn, inherit_for_a_fit
from netgame.commands.shared.lifecycle import Job, execute, prepare
from netgame.commands.shared.merged_warnings import merged_warnings
from netgame.config.load import ConfigLike
from netgame.data.scenarios.roster import take_roster
from netgame.errors import InputError, suggest
from netgame.estimation.fit import fit
from netgame.estimation.result import CONVERGED
from netgame.runtime import parallel
from netgame.runtime.progress import track
from netgame.store.directory import PathLike
from netgame.store.roster import store_roster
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
    jobs: int | None = None,
    out: PathLike | None = None,
    runs: PathLike | None = None,
) -> Run:
    """Two-step estimates and standard errors for each specification of a config (a path or a dict).

    `nodes` and `edges`, as DataFrames or paths, replace the files that the config names, and `pairs` does so
    for pair covariates, by name. `overrides` maps keys such as "estimate.variance" to values. The run is
    stored only if `out` or `runs` is given. A specification that fails has no rows in `run.estimates`, and
    `run.status` is then "failed".
    """
    job = prepare("estimate", config, overrides, out, runs, from_run, specification)
    return execute(job, lambda job: _estimate(job, nodes, edges, pairs, specification), jobs)


def _estimate(
    job: Job, nodes: TableLike, edges: TableLike, pairs: Mapping[str, TableLike] | None, only: str | None
) -> None:
    drawn = Drawn() if job.parent is None else inherit_for_a_fit(job)
    if job.parent is None and only is not None:
        if only not in (names := job.config.specifications or ["main"]):
            raise InputError(f"--specification: the config has no '{only}'. {suggest(only, names)}")
        job.reconfigure(specifications={name: s for name, s in job.config.specifications.items() if name == only})
    if not isinstance(pairs, Mapping | None):
        raise InputError('pairs must be a dict from a covariate\'s name to its table, such as {"kin": frame}.')
    nodes, edges = (drawn.nodes if nodes is None else nodes), (drawn.edges if edges is None else edges)
    dataset = read_data(job, nodes, edges, {**drawn.pairs, **(pairs or {})})
    plans, networks = plan_fits(job, dataset.networks)
    assert dataset.people is not None
    roster = take_roster(dataset.people, networks, job.config)
    del dataset  # The node table may be large.
    apart, fits = [plan for plan in plans if plan.network], {}
    results = parallel.completed(fit, [plan.problem for plan in apart])
    for index, result in track(results, "Fitting each network", len(apart)):
        fits[apart[index]] = result
    together = [plan for plan in plans if not plan.network]
    for plan in track(together, "Fitting specifications", len(together)):
        fits[plan] = fit(replace(plan.problem))  # A copy, so that what it computes is freed with it.
    outcomes, run = [Outcome(plan, fits[plan]) for plan in plans], job.run
    run.record["model"] = describe_fits(outcomes, networks)
    run.tables |= tabulate(outcomes, networks)
    store_roster(run, roster)
    run.warnings += merged_warnings(outcomes)
    if any(outcome.fit.status != CONVERGED for outcome in outcomes):
        run.status = "failed"
