"""`simulate`: networks, link dynamics, or a Monte Carlo study."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netgame.commands.experiment import Experiment, experiment_of
from netgame.commands.inheritance import RESPONDED
from netgame.commands.request import carry_out, open_request
from netgame.commands.study import plan_study, run_study
from netgame.common import limits
from netgame.common.arrays import NETWORK_STREAM, SURVEY_STREAM, generator
from netgame.config.load import ConfigLike
from netgame.errors import InputError
from netgame.game import dynamics
from netgame.game.equilibrium import Equilibrium
from netgame.game.outcomes import implausible_draws, stop_notices
from netgame.model.game import Game, Payoffs
from netgame.model.network import Network
from netgame.model.sample import as_the_user_has_them
from netgame.notices import Advice, Notice, uncertified_notices
from netgame.runtime.parallel import track
from netgame.runtime.resources import using
from netgame.simulation.guards import check_links, check_people, check_survey, surveyed
from netgame.simulation.sampler import Sampler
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
    """Draw networks from the game, or run the config's link dynamics or Monte Carlo study.

    Args:
        config: The path of a YAML config, or the same as a dict. It is optional with `from_run`.
        from_run: A run, its directory or "latest". It gives the game.
        specification: One column of the fit in `from_run`. By default, the last.
        network: One network of the fit in `from_run`, if it has several.
        overrides: Values for keys of the config, as in {"simulate.networks": 20}.
        shard: (i, n), to run only the i-th of n parts of a study into `out`. i counts from 1.
        scheduler: The address of a Dask scheduler, whose workers then run a study's replications.
        jobs: The cores to use here. By default, all that are allotted.
        out: The directory to store the run in. If a study is stopped, repeating the call does only what is left.
        runs: A folder in which the run gets a new directory. Without `out` or `runs`, nothing is stored.

    Returns:
        The run. Its tables are "nodes" and "edges", or "paths" for dynamics, or "replications" and "summary" for a
        study. One shard's run has no tables, and its status is "unfinished".
    """
    with using(jobs):
        request = open_request("simulate", config, overrides, out, runs, from_run, specification, network)
        if request.config.study is not None:
            experiment, plan = plan_study(request, shard)
            return carry_out(experiment.request, partial(run_study, experiment, plan, shard, scheduler))
        if shard is not None or scheduler is not None:
            raise InputError("--shard and --scheduler run a study. Add a 'study' block to the config.")
        experiment = experiment_of(request)
        work = run_dynamics if request.config.simulate.dynamics else _draw_networks
        return carry_out(experiment.request, partial(work, experiment))


def _draw_networks(experiment: Experiment, run: Run) -> None:
    """Draw the networks from the fit's beliefs or from an equilibrium, and put them in the run."""
    config = experiment.request.config
    count = config.simulate.networks
    share = config.simulate.respondents
    _check_drawable(experiment.game, count, share)
    first = experiment.drawn()
    reference = None if _uses_fitted_beliefs(experiment) else _selected_equilibrium(run, experiment, first)

    def payoffs_in(game: Game) -> Payoffs:
        if reference is None:
            return _fitted_payoffs(run, experiment, game)
        return (reference if game is first else experiment.solver.follow(game, experiment.theta, reference)).payoffs

    samplers = {_key(first): Sampler(payoffs_in(first), config.response)}
    draws = []
    for number in track(range(1, count + 1), "Drawing networks", count):
        game = experiment.drawn(number)
        if _key(game) not in samplers:
            samplers[_key(game)] = Sampler(payoffs_in(game), config.response)
        draws.append(samplers[_key(game)].draw((config.seed, NETWORK_STREAM, number)))

    networks = [draw.network for draw in draws]
    already_said = {notice.code for notice in run.warnings} & {"stopped_portfolios"}
    run.warnings += uncertified_notices(sum(draw.uncertified for draw in draws))
    run.warnings += [each for each in _doubts(experiment, networks, config.response) if each.code not in already_said]
    seen = [surveyed(drawn, share, (config.seed, SURVEY_STREAM, number)) for number, drawn in enumerate(networks, 1)]
    store_game(run, first, experiment.theta, reference.proposals if reference else experiment.earlier_beliefs(first))
    earlier = experiment.earlier
    is_same_people = earlier and earlier.observed and earlier.game.population is experiment.game.population
    run.tables |= _tables(seen, earlier.observed.ids if earlier and earlier.observed and is_same_people else None)
    run.record["beliefs"] = "equilibrium" if reference else "fitted"


def _check_drawable(game: Game, networks: int, share: float) -> None:
    """Refuse what is too large, or could not be stored. `share` is that of the people who respond."""
    check_people(game.population.size, networks, is_sparse=bool(game.dependence))
    check_survey(game, share)
    columns = {"network", "id"} | ({RESPONDED} if share < 1 else set())
    if clash := columns & {covariate.name for covariate in game.population.covariates}:
        raise InputError(f"A covariate called '{clash.pop()}' would clash with a column of the node table. Rename it.")


def _selected_equilibrium(run: Run, experiment: Experiment, game: Game) -> Equilibrium:
    """The equilibrium to draw from. Too many links are refused as soon as the smooth equilibria show it."""
    count = experiment.request.config.simulate.networks
    pairs = game.population.pairs
    near = experiment.earlier_beliefs(game)
    smooth = experiment.solver.smooth(game, experiment.theta, near)
    check_links(count * min(((pairs * found.proposals).sum() for found in smooth), default=0))
    solved = experiment.solver.solve(game, experiment.theta, near, smooth)
    run.warnings += solved.notices + experiment.baseline_notices(solved.selected.density)
    check_links(count * (pairs * solved.selected.proposals).sum())
    return solved.selected


def _doubts(experiment: Experiment, networks: Sequence[Network], response: str) -> list[Notice]:
    """Warnings for drawn networks whose degrees are unlike the fit's, or were stopped short."""
    game = experiment.game
    earlier = experiment.earlier
    degrees = np.concatenate([np.diff(network.offsets) for network in networks])
    notices = stop_notices(float(np.mean(game.stopped(degrees))))
    if earlier is not None and earlier.probabilities is not None and not experiment.changed:
        fitted = game.population.density(earlier.probabilities) * (game.population.size - 1)
        notices += implausible_draws(float(degrees.mean()), fitted, response, _LOCAL)
    return notices


def _key(game: Game) -> tuple[bytes, bytes]:
    """What tells two networks' people apart. Networks with the same key share their payoffs."""
    return game.population.codes.tobytes(), game.population.counts.tobytes()


def _uses_fitted_beliefs(experiment: Experiment) -> bool:
    """Whether people respond to the fit's beliefs, as they do by default if nothing is changed."""
    choice = experiment.request.config.simulate.beliefs
    earlier = experiment.earlier
    from_fit = earlier is not None and earlier.observed is not None
    if choice != "fitted":
        return (
            choice == "auto"
            and from_fit
            and not experiment.changed
            and experiment.request.config.equilibrium.select is None
        )
    if not (earlier and from_fit and (experiment.game.population.match(earlier.game.population) >= 0).all()):
        raise InputError("'simulate.beliefs: fitted' needs --from with a run of `estimate` that has all these types.")
    return True


def _fitted_payoffs(run: Run, experiment: Experiment, game: Game) -> Payoffs:
    """The payoffs at the fit's beliefs, with a warning if the best responses to those are far denser."""
    beliefs = experiment.earlier_beliefs(game)
    assert beliefs is not None
    payoffs = game.design(beliefs).payoffs(experiment.theta)
    if (expected := experiment.solver.expected_response(payoffs)) is None:
        return payoffs
    response, some_jump = expected
    check_links(experiment.request.config.simulate.networks * (game.population.pairs * response.probabilities).sum())
    if some_jump:
        message = "Some people's best portfolio is far denser than the fitted one, so these networks are too."
        run.warnings.append(Notice("local_solution", message, advice=(_LOCAL,)))
    return payoffs


def _tables(networks: Sequence[Network], own_ids: Any) -> dict[str, pd.DataFrame]:
    """The tables of nodes and edges, in which networks are numbered from 1, and so are people without `own_ids`."""
    nodes = []
    edges = []
    for number, network in enumerate(networks, 1):
        population = network.population
        sources, targets = network.listed_once()
        traits = {
            c.name: np.array(c.values or c.levels)[population.codes_of(c)][population.type_of]
            for c in population.covariates
        }
        if network.respondents is not None:
            traits[RESPONDED] = network.respondents
        ids = np.arange(1, population.size + 1, dtype=np.int32) if own_ids is None else as_the_user_has_them(own_ids)
        nodes.append(pd.DataFrame({"network": np.int32(number), "id": ids} | traits))
        columns = {
            "network": np.full(len(sources), number, dtype=np.int32),
            "source": ids.take(sources),
            "target": ids.take(targets),
        }
        edges.append(pd.DataFrame(columns, copy=False))
    return {"nodes": pd.concat(nodes, ignore_index=True), "edges": pd.concat(edges, ignore_index=True)}


# `simulate` with `dynamics`: paths of the number of links, and where they settle.

# How long a path is by default.
_SWEEPS = 20  # Sequential updates for each pair.
_ROUNDS = 50  # Simultaneous updates of all pairs.


def run_dynamics(experiment: Experiment, run: Run) -> None:
    """Follow a path from each starting density, and put them in the run beside the static equilibria."""
    request = experiment.request
    options = request.config.simulate.dynamics
    assert options is not None
    game = experiment.game
    theta = experiment.theta
    sequential = options.process == "sequential"
    if game.population.types > 1 or not game.directed or not game.separable:
        raise InputError(
            "simulate.dynamics: the paper's processes are for a directed network of one type, without friends in "
            "common. Remove 'population.types' and the outward and cyclic terms."
        )
    experiment.require_formulas("'simulate.dynamics'")
    if request.config.simulate.respondents < 1:
        raise InputError("simulate.dynamics cannot honour 'respondents'. Leave it out.")
    pairs = int(game.population.pairs.item())
    periods = options.periods or (_SWEEPS * pairs if sequential else _ROUNDS)
    most = limits.DYNAMICS_UPDATES if sequential else limits.DYNAMICS_ROUNDS
    if game.population.size > limits.DYNAMICS_PEOPLE or periods * len(options.starts) > most:
        raise InputError(
            f"simulate.dynamics is limited to {limits.DYNAMICS_PEOPLE:,} people and {most:,} "
            "periods over all paths. Lower population.n or 'periods'."
        )
    index = dynamics.index_by_state(game, theta)
    paths = []
    chance = game.shocks.cdf(index)
    for number, start in enumerate(track(options.starts, "Updating links", len(options.starts)), 1):
        random = generator((request.config.seed, NETWORK_STREAM, number))
        recorded, links = dynamics.path(chance, start, periods, sequential, random)
        paths.append(pd.DataFrame({"path": number, "period": recorded, "links": links, "density": links / pairs}))
    store_game(run, game, theta, None)
    run.tables["paths"] = pd.concat(paths, ignore_index=True)
    found = experiment.solver.smooth(game, theta)
    rests = [(number, equilibrium.stable, equilibrium.density) for number, equilibrium in enumerate(found, 1)]
    run.tables["steady_states"] = pd.DataFrame(rests, columns=["equilibrium", "stable", "density"])
    if sequential:
        logs = dynamics.stationary_log_probabilities(game, index)
        states = np.arange(pairs + 1)
        columns = {"probability": np.exp(logs), "log_probability": logs, "mode": np.isin(states, dynamics.modes(logs))}
        run.tables["stationary"] = pd.DataFrame({"links": states, "density": states / pairs} | columns)
