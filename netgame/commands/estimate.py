"""`estimate`: fit each specification to the data."""

from collections.abc import Mapping
from typing import Any

from netgame.commands.shared.data_loading import TableLike, read_data
from netgame.commands.shared.fit_plans import plan_fits, present_terms, subject
from netgame.commands.shared.fit_tables import Outcome, tabulate
from netgame.commands.shared.lifecycle import Job, execute, prepare
from netgame.config.data import Data
from netgame.config.load import ConfigLike, validate
from netgame.config.schema import Config, Estimator
from netgame.errors import InputError, suggest
from netgame.estimation.fit import fit
from netgame.estimation.problem import Sample
from netgame.estimation.result import CONVERGED
from netgame.runtime import parallel
from netgame.runtime.progress import track
from netgame.store.directory import PathLike
from netgame.store.games import chosen_specification, covariates_of, describe_model, stored_game
from netgame.store.run import Run


def estimate(
    config: ConfigLike = None,
    *,
    nodes: TableLike = None,
    edges: TableLike = None,
    from_run: Run | PathLike | None = None,
    specification: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    runs: PathLike | None = None,
) -> Run:
    """Two-step estimates and standard errors for each specification of a config (a path or a dict).

    `nodes` and `edges`, as DataFrames or paths, replace the files that the config names. `overrides` maps
    keys such as "estimate.variance" to values. The run is stored only if `out` or `runs` is given. A
    specification that fails has no rows in `run.estimates`, and `run.status` is then "failed".
    """
    job = prepare("estimate", config, overrides, out, runs, from_run, specification)
    return execute(job, lambda job: _estimate(job, nodes, edges, specification), jobs)


def _estimate(job: Job, nodes: TableLike, edges: TableLike, only: str | None) -> None:
    if job.parent is not None:
        nodes, edges = _inherit(job, nodes, edges)
    elif only is not None:
        if only not in (names := job.config.specifications or ["main"]):
            raise InputError(f"--specification: the config has no '{only}'. {suggest(only, names)}")
        job.reconfigure(specifications={name: s for name, s in job.config.specifications.items() if name == only})
    networks = read_data(job, nodes, edges)
    planned = plan_fits(job, [Sample(network) for network in networks])
    fits = {}
    apart = [position for position, (_, network, _) in enumerate(planned) if network]
    results = parallel.completed(fit, [planned[position][2] for position in apart])
    for index, result in track(results, "Fitting each network", len(apart)):
        fits[apart[index]] = result
    together = [position for position in range(len(planned)) if position not in fits]
    for position in track(together, "Fitting specifications", len(together)):
        fits[position] = fit(planned[position][2])
    outcomes = [Outcome(*plan, fits[position]) for position, plan in enumerate(planned)]

    run, first = job.run, networks[0]
    run.record["model"] = describe_model(first.population.covariates, job.config.model.shocks, first.directed)
    run.tables |= tabulate(outcomes, networks)
    for outcome in outcomes:
        run.warnings += [
            notice.about(subject(outcome.specification, outcome.network)) for notice in outcome.fit.notices
        ]
    if any(outcome.fit.status != CONVERGED for outcome in outcomes):
        run.status = "failed"


def _inherit(job: Job, nodes: TableLike, edges: TableLike) -> tuple[TableLike, TableLike]:
    """The parent's types, model and estimator where the config has none, its values as the truth, and its networks."""
    parent, config = job.parent, job.config
    assert parent is not None and config.origin is not None
    several = parent.tables["types"]["network"].iloc[0] if "types" in parent.tables else None
    earlier = stored_game(parent, config.origin.specification, config.origin.network or several or None)
    theirs = validate(parent.config, "The run in --from")
    model: dict[str, Any] = {
        "parameters": dict(zip(earlier.game.names, earlier.theta.tolist(), strict=True)) | config.model.parameters
    }
    if not config.model.terms and not config.specifications:
        model["terms"] = earlier.game.names[1:]
        if parent.command == "estimate":
            chosen = theirs.specifications.get(chosen_specification(parent, config.origin.specification))
            ours = config.estimate.model_dump(include=config.estimate.model_fields_set)
            job.reconfigure(estimate=_estimator(theirs, (chosen.estimate if chosen else {}) | ours))
            if earlier.separate:  # One network's fit may lack terms that the others have.
                model["terms"] = theirs.model.terms + (chosen.terms if chosen else [])
        elif "nodes" in parent.tables:
            terms, notices = present_terms(earlier.game.terms, _drawn_levels(parent))
            model["terms"] = [term.name for term in terms[1:]]
            job.run.warnings += notices
    if "shocks" not in config.model.model_fields_set:
        model["shocks"] = earlier.game.shocks.name
    job.reconfigure(model=config.model.model_copy(update=model), types=config.types or theirs.types)
    if "edges" not in parent.tables:
        job.reconfigure(data=config.data or theirs.data)
        return nodes, edges
    # Simulated people carry the levels themselves, under the covariates' own names.
    rules = {
        c.name: {"numeric": True} if c.values else {"levels": list(c.levels)}
        for c in earlier.game.population.covariates
    }
    group = "network" if parent.tables["nodes"]["network"].nunique() > 1 else None
    job.reconfigure(
        data=Data(directed=earlier.game.directed, group=group),
        types=validate({"types": rules}, "The run in --from").types,
    )
    return (parent.tables["nodes"] if nodes is None else nodes), (parent.tables["edges"] if edges is None else edges)


def _estimator(earlier: Config, overrides: dict[str, Any]) -> Estimator:
    return validate({"estimate": earlier.estimate.model_dump() | overrides}, "With the settings of --from").estimate


def _drawn_levels(run: Run) -> dict[str, list[str]]:
    """The levels that occur among a run's simulated people."""
    drawn = {}
    for covariate in covariates_of(run):
        found, values = set(run.tables["nodes"][covariate.name].unique()), covariate.values or covariate.levels
        drawn[covariate.name] = [level for level, value in zip(covariate.levels, values, strict=True) if value in found]
    return drawn
