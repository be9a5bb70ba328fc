"""The two link-updating processes of the paper's appendix, for people of one type.

The state is the number of links. Whoever updates takes the current density as the belief about every link.
"""

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.model.game import Game

_RECORDED_POINTS = 500
_DEGREE = 6  # Above that of any term's statistic.


def index_by_state(game: Game, theta: Array) -> Array:
    """A link's utility for each number of links, from none to all. It is a polynomial in the density."""

    def utility(densities: Array) -> Array:
        return np.array([game.design(np.full((1, 1), p)).payoffs(theta).utility.item() for p in densities])

    polynomial = np.polynomial.Chebyshev.interpolate(utility, _DEGREE, domain=[0, 1])
    return polynomial(np.linspace(0, 1, int(game.population.pairs.item()) + 1))


def stationary_log_probabilities(game: Game, index: Array) -> Array:
    """Sequential updating moves by one link at a time, so detailed balance gives its distribution exactly."""
    pairs = len(index) - 1
    states = np.arange(pairs)
    up = np.log(pairs - states) + game.shocks.log_cdf(index[:-1])
    down = np.log(states + 1) + game.shocks.log_cdf(-index[1:])
    logs = np.concatenate([[0], np.cumsum(up - down)])
    return logs - special.logsumexp(logs)


def modes(log_probabilities: Array) -> Array:
    padded = np.concatenate([[-np.inf], log_probabilities, [-np.inf]])
    return np.flatnonzero((padded[1:-1] > padded[:-2] + 1e-9) & (padded[1:-1] >= padded[2:] - 1e-9))


def path(
    chance: Array, start: float, periods: int, sequential: bool, random: np.random.Generator
) -> tuple[Array, Array]:
    """Some of the periods, evenly spaced, and the number of links in each. `chance` is by state."""
    recorded = np.unique(np.linspace(0, periods, _RECORDED_POINTS + 1).round().astype(np.int64))
    states = np.full(len(recorded), random.binomial(len(chance) - 1, start), dtype=np.int64)
    (_one_link_at_a_time if sequential else _all_links_at_once)(chance, recorded, states, random)
    return recorded, states


@kernel
def _one_link_at_a_time(chance: Array, recorded: Array, states: Array, random: np.random.Generator) -> None:
    pairs, state = len(chance) - 1, states[0]
    for point in range(1, len(recorded)):
        for _ in range(recorded[point] - recorded[point - 1]):
            was_linked = random.random() * pairs < state
            state += int(random.random() < chance[state]) - int(was_linked)
        states[point] = state


def _all_links_at_once(chance: Array, recorded: Array, states: Array, random: np.random.Generator) -> None:
    """Not compiled: the binomial sampler of Numba 0.60 can hang."""
    state = states[0]
    for point in range(1, len(recorded)):
        for _ in range(recorded[point] - recorded[point - 1]):
            state = random.binomial(len(chance) - 1, chance[state])
        states[point] = state
