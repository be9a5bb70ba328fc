"""`simulate` with a `study` block: run the replications that are missing, then summarise."""

from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from netgame.commands.shared.fit_plans import simulated_defaults, with_exact_names, without_omitted
from netgame.commands.shared.game_setup import build_setting
from netgame.commands.shared.lifecycle import Job
from netgame.config.schema import Estimator
from netgame.errors import Failure, InputError
from netgame.estimation.scope import check_settings, grouping_for
from netgame.game.draw import check_people, check_survey
from netgame.model.game import Game
from netgame.model.grouping import Grouping, by_its_own_covariates, regrouped_people
from netgame.model.terms.dependence import Dependence
from netgame.runtime import parallel
from netgame.runtime.progress import track
from netgame.store.directory import new_directory
from netgame.store.games import store_game
from netgame.store.replications import Replications
from netgame.study.replication import Contender, Plan, replicate
from netgame.study.summary import rejections_table, replications_table, study_notices, summary_table


def run_study(job: Job, shard: tuple[int, int] | None, scheduler: str | None) -> None:
    if shard is not None and not (1 <= shard[0] <= shard[1] and job.out is not None):
        raise InputError("--shard takes I/N with I from 1 to N, and needs the --out that all its jobs share.")
    plan, run = _plan(job), job.run
    run.directory = job.out or (job.runs and new_directory(job.runs, "simulate", job.config.name))
    store = Replications(run.directory, plan.describe()) if run.directory else None
    tasks = plan.tasks[shard[0] - 1 :: shard[1]] if shard else plan.tasks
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
        return
    store_game(run, plan.game, plan.theta, None)
    run.tables["replications"] = replications_table(plan, list(results.values()))
    run.tables["summary"] = summary_table(plan, run.tables["replications"])
    run.tables["rejections"] = rejections_table(plan, list(results.values()))
    run.warnings += study_notices(plan, list(results.values()))
    if not run.tables["summary"].groupby("estimator")["converged"].max().all():
        run.status = "failed"


def _plan(job: Job) -> Plan:
    config, study = job.config, job.config.study
    assert study is not None
    if config.simulate.dynamics or config.simulate.beliefs == "fitted":
        raise InputError(
            "A study draws networks from an equilibrium. Remove 'simulate.dynamics' and 'simulate.beliefs'."
        )
    setting = build_setting(job, default_size=max(study.sizes, default=None))
    config, game, networks = job.config, setting.game, config.simulate.networks
    sizes = study.sizes or [game.population.size]
    check_people(max(sizes), networks)
    check_survey(game, config.simulate.respondents)
    if game.population.individual and sizes != [game.population.size]:
        raise InputError(
            f"Each person is a type here, so a study has these {game.population.size} people. Leave out study.sizes."
        )
    named = {
        name: simulated_defaults(config, overrides, config.model.needs_simulation)
        for name, overrides in (study.estimators or {"main": {}}).items()
    }
    if any(own.get("method") == "simulated" for own in named.values()):
        job.reconfigure(study=study.model_copy(update={"estimators": named}))
    estimators = {
        name: _contender(name, config.estimate.overridden(own), game, networks) for name, own in named.items()
    }
    near = setting.earlier_beliefs(game)
    plan = Plan(
        game,
        setting.theta,
        setting.shares,
        setting.solver,
        near,
        networks,
        sizes,
        study.replications,
        estimators,
        config.seed,
        config.simulate.respondents,
    )
    if setting.earlier is not None and setting.earlier.probabilities is not None and not setting.changed:
        with suppress(Failure):  # Each replication then says so.
            density = plan.equilibrium(game.population.apportioned(game.population.size)).selected.density
            job.run.warnings += setting.misfit_notices(density, "The equilibrium that the study draws from")
    return plan


def _contender(name: str, settings: Estimator, game: Game, networks: int) -> Contender:
    """Another method than `simulated` is fitted as if there were no dependence and no cap, to show what that costs."""
    settings, people = with_exact_names(settings, game.names, f"study.estimators.{name}"), game.population
    if settings.networks == "separate":
        raise InputError(
            f"study.estimators.{name}: a study pools each replication's networks. Remove 'networks: separate'."
        )
    terms, cap = without_omitted(game.terms, settings, people, game.directed), game.max_links
    if settings.method != "simulated":
        terms, cap = tuple(term for term in terms if not isinstance(term, Dependence)), None
    grouping = by_its_own_covariates(terms, [people]) if people.individual else Grouping.of(people)
    grouping = grouping_for(grouping, terms, settings, [people])
    fitted = replace(game, population=regrouped_people(people, grouping)[0], terms=terms, max_links=cap, stop=None)
    check_settings(settings, fitted, networks)
    return Contender(settings, terms, grouping, cap)
