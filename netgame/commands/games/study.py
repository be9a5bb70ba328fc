"""`simulate` with a `study` block: run the replications that are missing, then summarise."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from netgame.commands.fitting.columns import Column, Columns
from netgame.commands.fitting.plans import given_keys
from netgame.commands.games.setting import Setting, build_setting
from netgame.commands.job.data_loading import by_coefficient
from netgame.commands.job.lifecycle import Job
from netgame.commands.job.model_terms import refuse_omitted_dependence
from netgame.config.load import key_step
from netgame.config.schema import Config
from netgame.errors import InputError
from netgame.estimation.options import rules
from netgame.estimation.options.choice import MODEL_KEYS, Choice, Facts
from netgame.game.draw import check_people, check_survey
from netgame.model.game import Game
from netgame.model.grouping import Grouping, by_its_own_covariates
from netgame.model.terms.dependence import Dependence
from netgame.runtime import parallel
from netgame.runtime.progress import track
from netgame.simulation.dependence import coefficients_of
from netgame.store.directory import new_directory
from netgame.store.games import store_game
from netgame.store.replications import Replications
from netgame.store.run import Run
from netgame.study.replication import Contender, Plan, replicate
from netgame.study.summary import rejections_table, replications_table, study_notices, summary_table


def run_study(job: Job, shard: tuple[int, int] | None, scheduler: str | None) -> None:
    """Run the study, or one shard of it, storing each replication as it ends. A shard makes no tables."""
    part, parts = shard or (1, 1)
    if shard is not None and not (1 <= part <= parts and job.out is not None):
        raise InputError("--shard takes I/N with I from 1 to N, and needs the --out that all its jobs share.")
    plan, setting = _plan(job)
    run = job.run
    run.directory = job.out or (job.runs and new_directory(job.runs, "simulate", job.config.name))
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
        _summarise(run, plan, setting, list(results.values()))


def _summarise(run: Run, plan: Plan, setting: Setting, results: Sequence[dict[str, Any]]) -> None:
    """Put the tables and the warnings of all the replications in the run."""
    store_game(run, plan.game, plan.theta, None)
    run.tables["replications"] = replications_table(plan, results)
    run.tables["summary"] = summary_table(plan, run.tables["replications"])
    run.tables["rejections"] = rejections_table(plan, results)
    densities = [
        result["density"] for result in results if result["n"] == plan.game.population.size and "density" in result
    ]
    if densities and not setting.changed:
        run.warnings += setting.misfit_notices(
            float(np.mean(sorted(densities))), "The equilibrium that the study draws from"
        )
    run.warnings += study_notices(plan, results)
    if not run.tables["summary"].groupby("estimator")["converged"].max().all():
        run.status = "failed"


def _plan(job: Job) -> tuple[Plan, Setting]:
    """What every replication does, and the game that it draws from."""
    config = job.config
    study = job.config.study
    assert study is not None
    if config.simulate.dynamics or config.simulate.beliefs == "fitted":
        raise InputError(
            "A study draws networks from an equilibrium. Remove 'simulate.dynamics' and 'simulate.beliefs'."
        )
    setting = build_setting(job, default_size=max(study.sizes, default=None))
    config = job.config  # With what the setting filled in.
    game = setting.game
    networks = config.simulate.networks
    sizes = study.sizes or [game.population.size]
    check_people(max(sizes), networks)
    check_survey(game, config.simulate.respondents)
    if game.population.individual and sizes != [game.population.size]:
        raise InputError(
            f"Each person is a type here, so a study has these {game.population.size} people. Leave out study.sizes."
        )
    columns = _columns(config, study.estimators, game, networks)
    columns.check()
    job.run.warnings += columns.unused_keys(job)
    if any(column.choice.implied for column in columns.columns):  # The stored config spells out what is implied.
        given = study.estimators or {"main": {}}
        named = {column.name: {**column.choice.implied, **given[column.name]} for column in columns.columns}
        job.reconfigure(study=study.model_copy(update={"estimators": named}))
    estimators = {column.name: _contender(column, game) for column in columns.columns}
    plan = Plan(
        game=game,
        theta=setting.theta,
        shares=setting.shares,
        solver=setting.solver,
        near=setting.earlier_beliefs(game),
        networks=networks,
        sizes=sizes,
        replications=study.replications,
        estimators=estimators,
        seed=config.seed,
        respondents=config.simulate.respondents,
    )
    return plan, setting


def _columns(config: Config, estimators: Mapping[str, Mapping[str, Any]], game: Game, networks: int) -> Columns:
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
        if given.get("method", "simulated") == "simulated":
            given |= {"dependence": game.dependence, "max_links": game.max_links}
        refuse_omitted_dependence(given.get("omit", []))
        facts = Facts(game.directed, networks, people.size, by_person=False, covariates=people.all_covariates)
        choice = Choice(facts, listed, {}).changed(given | {key: None for key in own if own[key] is None})
        by_person = people.individual and by_its_own_covariates(choice.terms, [people]).individual
        choice = rules.with_defaults(replace(choice, facts=replace(facts, by_person=by_person)))
        place = {"estimate": block} if estimators else None
        columns.append(Column(name, choice, frozenset(own), place=place))
    return Columns(columns, frozenset(top))


def _contender(column: Column, game: Game) -> Contender:
    """One estimator, with the terms that it fits and the types that it works among."""
    choice = column.choice
    people = game.population
    terms = (*choice.terms, *coefficients_of(choice["dependence"], game.directed))
    grouping = by_its_own_covariates(terms, [people]) if people.individual else Grouping.of(people)
    return Contender(choice.settings, terms, replace(grouping, individual=choice.is_individual), choice["max_links"])
