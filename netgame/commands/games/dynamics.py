"""`simulate` with `dynamics`: paths of the number of links, and where they settle."""

import numpy as np
import pandas as pd

from netgame.commands.games.setting import Experiment
from netgame.common import limits
from netgame.common.arrays import NETWORK_STREAM, generator
from netgame.errors import InputError
from netgame.game import dynamics
from netgame.runtime.progress import track
from netgame.store.games import store_game
from netgame.store.run import Run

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
    if not game.has_smooth_form or request.config.simulate.respondents < 1:
        raise InputError("simulate.dynamics cannot honour 'dependence', 'max_links' or 'respondents'. Leave them out.")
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
