"""`estimate`: fit each specification to the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netgame.commands.fitting.plans import plan_fits
from netgame.commands.fitting.running import fit_all
from netgame.commands.fitting.tables import Outcome, describe_fits, tabulate
from netgame.commands.fitting.tasks import tasks_for, with_needed_covariates
from netgame.commands.fitting.warnings import as_undirected, compared_across_networks, merged_warnings
from netgame.commands.job.data_loading import TableLike, read_data
from netgame.commands.job.inheritance import Drawn, inherit_for_a_fit
from netgame.commands.job.lifecycle import Job, execute, prepare
from netgame.config.load import ConfigLike
from netgame.data.scenarios.roster import take_roster
from netgame.errors import InputError, suggest
from netgame.estimation.result import CONVERGED
from netgame.notices import of_the_input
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
    job = prepare("estimate", config, overrides, out, runs, from_run, specification)
    return execute(job, lambda job: _estimate(job, nodes, edges, pairs, specification, scheduler), jobs)


def _estimate(
    job: Job,
    nodes: TableLike,
    edges: TableLike,
    pairs: Mapping[str, TableLike] | None,
    only: str | None,
    scheduler: str | None,
) -> None:
    """Read the data, plan and fit each specification (or `only` that one), and put the results in the run."""
    drawn = Drawn() if job.parent is None else inherit_for_a_fit(job)
    if job.parent is None and only is not None:
        if only not in (names := job.config.specifications or ["main"]):
            raise InputError(f"--specification: the config has no '{only}'. {suggest(only, names)}")
        job.reconfigure(specifications={name: s for name, s in job.config.specifications.items() if name == only})
    if not isinstance(pairs, Mapping | None):
        raise InputError('pairs must be a dict from a covariate\'s name to its table, such as {"kin": frame}.')
    nodes = drawn.nodes if nodes is None else nodes
    edges = drawn.edges if edges is None else edges
    dataset = read_data(job, nodes, edges, {**drawn.pairs, **(pairs or {})})
    populations = {network.name: network.population for network in dataset.networks}
    plans, columns = plan_fits(job, populations, dataset.networks[0].directed)
    job.run.warnings = as_undirected(job.run.warnings, columns, job.config)
    networks = with_needed_covariates(dataset.networks, plans)
    assert dataset.people is not None
    roster = take_roster(dataset.people, networks, job.config)
    del dataset  # The node table may be large.

    tasks = tasks_for(plans, networks, job.config)
    fits = fit_all(job, tasks, columns, networks, scheduler)
    outcomes = [Outcome(task, fit) for task, fit in zip(tasks, fits, strict=True)]
    outcomes, across_networks = compared_across_networks(outcomes, columns)

    run = job.run
    run.record["model"] = describe_fits(outcomes, networks)
    doubts = of_the_input(run.warnings)
    in_doubt = [Outcome(each.task, replace(each.fit, notices=each.fit.notices + doubts)) for each in outcomes]
    run.tables |= tabulate(in_doubt, networks, across_networks)
    store_roster(run, roster)
    run.warnings += [notice.about(task.subject) for task in tasks for notice in task.notices]
    run.warnings += merged_warnings(outcomes)
    if any(fit.status != CONVERGED for fit in fits):
        run.status = "failed"
