"""`simulate`: networks, link dynamics, or a Monte Carlo study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from netgame.commands.games.dynamics import run_dynamics
from netgame.commands.games.setting import Setting, build_setting
from netgame.commands.games.solving import solver_for
from netgame.commands.games.study import run_study
from netgame.commands.job.inheritance import RESPONDED
from netgame.commands.job.lifecycle import Job, execute, prepare
from netgame.common.arrays import NETWORK_STREAM, SURVEY_STREAM
from netgame.config.load import ConfigLike
from netgame.errors import Advice, InputError, Notice, uncertified_notices
from netgame.game.draw import check_links, check_people, check_survey, surveyed
from netgame.game.plausibility import implausible_draws, stop_notices
from netgame.game.smooth import best_rule, climb
from netgame.model.game import Game, Payoffs
from netgame.model.network import Network
from netgame.runtime.progress import track
from netgame.simulation.draw import chooser_for, draw_network
from netgame.store.directory import PathLike
from netgame.store.games import store_game
from netgame.store.run import Run

_LOCAL = Advice("Set 'simulate.response: local'.", {"simulate.response": "local", "equilibrium.response": None})


def simulate(
    config: ConfigLike = None,
    *,
    from_run: Run | PathLike | None = None,
    specification: str | None = None,
    network: str | int | None = None,
    overrides: Mapping[str, Any] | None = None,
    shard: tuple[int, int] | None = None,
    scheduler: str | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    runs: PathLike | None = None,
) -> Run:
    """Draw networks into `run.tables["nodes"]` and `["edges"]`, or run the config's dynamics or study.

    For a study, `shard=(i, n)` runs the i-th of n parts into `out`, and `scheduler` is the address of a
    Dask scheduler. The other arguments are those of `equilibrium`.
    """
    job = prepare("simulate", config, overrides, out, runs, from_run, specification, network)
    if job.config.study is not None:
        return execute(job, lambda job: run_study(job, shard, scheduler), jobs, in_place=True)
    if shard is not None or scheduler is not None:
        raise InputError("--shard and --scheduler run a study. Add a 'study' block to the config.")
    return execute(job, run_dynamics if job.config.simulate.dynamics else _draw_networks, jobs)


def _draw_networks(job: Job) -> None:
    setting, count, run = build_setting(job), job.config.simulate.networks, job.run
    share = job.config.simulate.respondents
    check_people(setting.game.population.size, count)
    check_survey(setting.game, share)
    if clash := ({"network", "id"} | ({RESPONDED} if share < 1 else set())) & {
        covariate.name for covariate in setting.game.population.covariates
    }:
        raise InputError(f"A covariate called '{clash.pop()}' would clash with a column of the node table. Rename it.")
    first, fitted, reference = setting.drawn(), _uses_fitted_beliefs(job, setting), None
    beliefs = setting.earlier_beliefs(first)
    if fitted:
        assert beliefs is not None
        payoffs = _fitted_payoffs(job, setting, first)
    else:
        smooth = setting.solver.smooth(first, setting.theta, beliefs)
        check_links(count * min(((first.population.pairs * e.proposals).sum() for e in smooth), default=0))
        solved = setting.solver.solve(first, setting.theta, beliefs, smooth)
        run.warnings += solved.notices + _baseline_notices(job, setting, solved.selected.density)
        reference, payoffs, beliefs = solved.selected, solved.selected.payoffs, solved.selected.proposals
        check_links(count * (first.population.pairs * beliefs).sum())
    known, networks, uncertified = (
        {_key(first): (payoffs, chooser_for(first, setting.theta, payoffs, job.config.response))},
        [],
        0,
    )
    for number in track(range(1, count + 1), "Drawing networks", count):
        game = setting.drawn(number)
        if _key(game) not in known:
            payoffs = (
                setting.solver.follow(game, setting.theta, reference).payoffs
                if reference
                else _fitted_payoffs(job, setting, game)
            )
            known[_key(game)] = payoffs, chooser_for(game, setting.theta, payoffs, job.config.response)
        drawn, doubtful = draw_network(*known[_key(game)], game.directed, (job.config.seed, NETWORK_STREAM, number))
        networks.append(drawn)
        uncertified += doubtful
    said, doubts = {notice.code for notice in run.warnings}, _doubts(setting, networks, job.config.response)
    run.warnings += uncertified_notices(uncertified) + [
        n for n in doubts if n.code not in said & {"stopped_portfolios"}
    ]
    networks = [surveyed(drawn, share, (job.config.seed, SURVEY_STREAM, n)) for n, drawn in enumerate(networks, 1)]
    store_game(run, first, setting.theta, beliefs)
    run.tables |= _tables(networks)
    run.record["beliefs"] = "fitted" if fitted else "equilibrium"


def _doubts(setting: Setting, networks: Sequence[Network], response: str) -> list[Notice]:
    game, earlier = setting.game, setting.earlier
    degrees = np.concatenate([np.diff(network.offsets) for network in networks])
    notices = stop_notices(float(np.mean(degrees == game.stop))) if game.max_links is None else []
    if earlier is not None and earlier.probabilities is not None and not setting.changed:
        fitted = game.population.density(earlier.probabilities) * (game.population.size - 1)
        notices += implausible_draws(float(degrees.mean()), fitted, response, _LOCAL)
    return notices


def _baseline_notices(job: Job, setting: Setting, density: float) -> list[Notice]:
    """After a change, it is the unchanged game that should resemble the fit."""
    earlier = setting.earlier
    if earlier is None or earlier.probabilities is None or not setting.changed:
        return setting.misfit_notices(density, "The equilibrium")
    if not earlier.game.has_smooth_form:
        baseline = setting.solver.solve(earlier.game, earlier.theta, earlier.beliefs).selected
        return setting.misfit_notices(baseline.density, "Even without the change, the equilibrium")
    found = solver_for(earlier.game, job.config).smooth(earlier.game, earlier.theta, earlier.beliefs)
    fitted = earlier.game.population.density(earlier.probabilities)
    plausible = [e.density for e in found if e.stable and (setting.solver.response == "local" or not e.local_only)]
    nearest = min(plausible or [density], key=lambda value: abs(value - fitted))
    return setting.misfit_notices(nearest, "Even without the change, the nearest stable equilibrium")


def _key(game: Game) -> tuple[bytes, bytes]:
    return game.population.codes.tobytes(), game.population.counts.tobytes()


def _uses_fitted_beliefs(job: Job, setting: Setting) -> bool:
    choice, earlier = job.config.simulate.beliefs, setting.earlier
    from_fit = earlier is not None and earlier.covariance is not None
    if choice == "fitted" and not (
        earlier and from_fit and (setting.game.population.match(earlier.game.population) >= 0).all()
    ):
        raise InputError("'simulate.beliefs: fitted' needs --from with a run of `estimate` that has all these types.")
    return choice == "fitted" or (
        choice == "auto" and from_fit and not setting.changed and job.config.equilibrium.select is None
    )


def _fitted_payoffs(job: Job, setting: Setting, game: Game) -> Payoffs:
    beliefs = setting.earlier_beliefs(game)
    assert beliefs is not None
    payoffs, local = game.design(beliefs).payoffs(setting.theta), job.config.response == "local"
    if not game.has_smooth_form:
        return payoffs
    sparse = climb(payoffs, 0.0, steps=200)
    expected = sparse if local else best_rule(payoffs, steps=200)
    check_links(job.config.simulate.networks * (game.population.pairs * expected.probabilities).sum())
    if not local and sparse.beaten().any():
        message = "Some people's best portfolio is far denser than the fitted one, so these networks are too."
        job.run.warnings.append(Notice("local_solution", message, advice=(_LOCAL,)))
    return payoffs


def _tables(networks: Sequence[Network]) -> dict[str, pd.DataFrame]:
    """Networks and people are numbered from 1."""
    nodes, edges = [], []
    for number, network in enumerate(networks, 1):
        population, (sources, targets) = network.population, network.listed_once()
        traits = {
            c.name: np.array(c.values or c.levels)[population.codes_of(c)][population.type_of]
            for c in population.covariates
        }
        if network.respondents is not None:
            traits[RESPONDED] = network.respondents
        nodes.append(
            pd.DataFrame(
                {"network": np.int32(number), "id": np.arange(1, population.size + 1, dtype=np.int32)} | traits
            )
        )
        columns = {
            "network": np.full(len(sources), number, dtype=np.int32),
            "source": sources + 1,
            "target": targets + 1,
        }
        edges.append(pd.DataFrame(columns, copy=False))
    return {"nodes": pd.concat(nodes, ignore_index=True), "edges": pd.concat(edges, ignore_index=True)}
