"""`estimate`: fit each specification to the data."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from netgame.commands.fitting.plans import EstimationPlan, resolve_options
from netgame.commands.fitting.running import fit_all
from netgame.commands.fitting.warnings import compared_across_networks, merged_warnings
from netgame.commands.job.data_loading import TableLike, read_data
from netgame.commands.job.inheritance import SimulatedTables, inherit_for_a_fit
from netgame.commands.job.lifecycle import Request, carry_out, open_request
from netgame.config.load import ConfigLike
from netgame.data.read import Dataset
from netgame.errors import InputError, suggest
from netgame.results import CONVERGED
from netgame.runtime.resources import using
from netgame.store.directory import PathLike
from netgame.store.fit_tables import store_fits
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
