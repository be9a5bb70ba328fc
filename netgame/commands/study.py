"""`simulate` with a `study` block: run the replications that are missing, then summarise."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from netgame.commands.columns import ColumnOptions, ConfigOptions, given_keys
from netgame.commands.experiment import Experiment, experiment_of
from netgame.commands.request import Request, by_coefficient, check_shard, refuse_omitted_dependence
from netgame.config.load import key_step
from netgame.config.schema import Config
from netgame.errors import InputError
from netgame.estimation.options import rules
from netgame.estimation.options.choice import MODEL_KEYS, Facts, Options, may_be_simulated
from netgame.model.game import Game
from netgame.model.sample import is_too_fine
from netgame.model.terms.base import Dependence
from netgame.runtime import parallel
from netgame.runtime.parallel import track
from netgame.simulation.guards import check_people, check_survey
from netgame.store.directory import new_directory
from netgame.store.games import store_game
from netgame.store.parts import Replications
from netgame.store.run import Run
from netgame.study import (
    Contender,
    StudyPlan,
    rejections_table,
    replicate,
    replications_table,
    study_notices,
    summary_table,
)


def run_study(
    experiment: Experiment, plan: StudyPlan, shard: tuple[int, int] | None, scheduler: str | None, run: Run
) -> None:
    """Run the study, or one shard of it, storing each replication as it ends. A shard makes no tables."""
    part, parts = shard or (1, 1)
    request = experiment.request
    run.directory = request.out or (request.runs and new_directory(request.runs, "simulate", request.config.name))
    store = Replications(run.directory, plan.describe()) if run.directory else None
    tasks = plan.tasks[part - 1 :: parts]
    results = {task: stored for task in tasks if store and (stored := store.read(*task))}
    missing = [task for task in tasks if task not in results]
    with closing(parallel.completed(partial(replicate, plan), missing, scheduler)) as running:
        for position, result in track(running, "Replications", len(missing)):
            results[missing[position]] = result
            if store:
                store.write(*missing[position], result)
    run.record["study"] = {"computed": len(missing), "reused": len(tasks) - len(missing), "shard": shard}
    if shard:
        run.status = "unfinished"
    else:
        _summarise(run, plan, experiment, list(results.values()))


def _summarise(run: Run, plan: StudyPlan, experiment: Experiment, results: Sequence[dict[str, Any]]) -> None:
    """Put the tables and the warnings of all the replications in the run."""
    store_game(run, plan.game, plan.theta, None)
    run.tables["replications"] = replications_table(plan, results)
    run.tables["summary"] = summary_table(plan, run.tables["replications"])
    run.tables["rejections"] = rejections_table(plan, results)
    densities = [
        result["density"] for result in results if result["n"] == plan.game.population.size and "density" in result
    ]
    if densities and not experiment.changed:
        run.warnings += experiment.misfit_notices(
            float(np.mean(sorted(densities))), "The equilibrium that the study draws from"
        )
    run.warnings += study_notices(plan, results)
    if not run.tables["summary"].groupby("estimator")["converged"].max().all():
        run.status = "failed"


def plan_study(request: Request, shard: tuple[int, int] | None) -> tuple[Experiment, StudyPlan]:
    """The game that the study draws from, and what every replication does."""
    check_shard(shard, request)
    config = request.config
    study = request.config.study
    assert study is not None
    if config.simulate.dynamics or config.simulate.beliefs == "fitted":
        raise InputError(
            "A study draws networks from an equilibrium. Remove 'simulate.dynamics' and 'simulate.beliefs'."
        )
    experiment = experiment_of(request, default_size=max(study.sizes, default=None))
    request = experiment.request
    config = request.config
    game = experiment.game
    networks = config.simulate.networks
    sizes = study.sizes or [game.population.size]
    check_people(max(sizes), networks)
    check_survey(game, config.simulate.respondents)
    if is_too_fine(game.population) and sizes != [game.population.size]:
        raise InputError(
            f"Each person is a type here, so a study has these {game.population.size} people. Leave out study.sizes."
        )
    columns = _columns(config, study.estimators, game, networks)
    columns.check()
    request = request.noting(columns.unused_keys(request))
    if any(column.options.implied for column in columns.columns):  # The stored config spells out what is implied.
        given = study.estimators or {"main": {}}
        named = {column.name: {**column.options.implied, **given[column.name]} for column in columns.columns}
        request = request.changed(study=study.model_copy(update={"estimators": named}))
    estimators = {column.name: _contender(column, game) for column in columns.columns}
    plan = StudyPlan(
        game=game,
        theta=experiment.theta,
        shares=experiment.shares,
        solver=experiment.solver,
        near=experiment.earlier_beliefs(game),
        networks=networks,
        sizes=sizes,
        replications=study.replications,
        estimators=estimators,
        seed=config.seed,
        respondents=config.simulate.respondents,
    )
    return replace(experiment, request=request), plan


def _columns(config: Config, estimators: Mapping[str, Mapping[str, Any]], game: Game, networks: int) -> ConfigOptions:
    """The study's estimators. Any but `simulated` is fitted without dependence or a cap, to show what that costs."""
    people = game.population
    top = {key: value for key, value in given_keys(config).items() if key not in MODEL_KEYS}
    listed = tuple(term for term in game.terms if not isinstance(term, Dependence))
    columns = []
    for name, own in (estimators or {"main": {}}).items():
        block = f"study.estimators.{key_step(name)}"
        given = config.estimate.overridden(dict(own)).model_dump(include={*top, *own})
        for key in ("fixed", "start"):
            if given.get(key, "truth") != "truth":
                given[key] = by_coefficient(given[key], game.names, f"{block}.{key}")
        if given.get("networks") == "separate":
            raise InputError(f"{block}: a study pools each replication's networks. Remove 'networks: separate'.")
        if may_be_simulated(given):
            given |= {"dependence": game.dependence, "max_links": game.max_links}
        refuse_omitted_dependence(given.get("omit", []))
        facts = Facts(game.directed, networks, people.size, by_person=False, covariates=people.all_covariates)
        options = Options(facts, listed, {}).changed(given | {key: None for key in own if own[key] is None})
        options = rules.with_defaults(options.among([people], by_own_covariates=is_too_fine(people)))
        place = {"estimate": block} if estimators else None
        columns.append(ColumnOptions(name, options, frozenset(own), place=place))
    return ConfigOptions(columns, frozenset(top))


def _contender(column: ColumnOptions, game: Game) -> Contender:
    """One estimator, with the terms that it fits and the types that it works among."""
    options = column.options
    grouping = options.grouping([game.population], by_own_covariates=is_too_fine(game.population))
    return Contender(
        options.settings, replace(options.model(), shocks=game.shocks, circle_size=game.circle_size), grouping
    )
