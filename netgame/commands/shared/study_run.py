"""`simulate` with a `study` block: run the replications that are missing, then summarise."""

from contextlib import closing
from functools import partial

from netgame.commands.shared.fit_plans import with_exact_names
from netgame.commands.shared.game_setup import build_setting
from netgame.commands.shared.lifecycle import Job
from netgame.errors import InputError
from netgame.estimation.scope import check_settings
from netgame.game.draw import check_people
from netgame.runtime import parallel
from netgame.runtime.progress import track
from netgame.store.directory import new_directory
from netgame.store.games import store_game
from netgame.store.replications import Replications
from netgame.study.replication import Plan, replicate
from netgame.study.summary import replications_table, study_notices, summary_table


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
    game, networks = setting.game, config.simulate.networks
    sizes = study.sizes or [game.population.size]
    check_people(max(sizes), networks)
    estimators = {}
    for name, overrides in (study.estimators or {"main": {}}).items():
        settings = with_exact_names(config.estimate.overridden(overrides), game.names, f"study.estimators.{name}")
        if settings.networks == "separate":
            raise InputError(
                f"study.estimators.{name}: a study pools each replication's networks. Remove 'networks: separate'."
            )
        check_settings(settings, game, networks)
        estimators[name] = settings
    near = setting.earlier_beliefs(game)
    return Plan(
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
    )
