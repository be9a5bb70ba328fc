"""The two link-updating processes of the paper's appendix, for people of one type.

The state is the number of links. Whoever updates takes the current density as the belief about every link.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.model.game import Game

_RECORDED_POINTS = 500
_DEGREE = 6  # Above that of any term's statistic.
_ROUNDING = 1e-9


class Path(NamedTuple):
    periods: Array  # [point]
    links: Array  # [point]


def index_by_state(game: Game, theta: Array) -> Array:
    """[state]: a link's utility for each number of links, from none to all. It is a polynomial in the density."""

    def utility(densities: Array) -> Array:
        return np.array([game.design(np.full((1, 1), p)).payoffs(theta).utility.item() for p in densities])

    polynomial = np.polynomial.Chebyshev.interpolate(utility, _DEGREE, domain=[0, 1])
    return polynomial(np.linspace(0, 1, int(game.population.pairs.item()) + 1))


def stationary_log_probabilities(game: Game, index: Array) -> Array:
    """[state]: the log of its long-run probability under sequential updating, from the index[state].

    That process moves by one link at a time, so detailed balance gives its distribution exactly.
    """
    pairs = len(index) - 1
    states = np.arange(pairs)
    up = np.log(pairs - states) + game.shocks.log_cdf(index[:-1])
    down = np.log(states + 1) + game.shocks.log_cdf(-index[1:])
    logs = np.concatenate([[0], np.cumsum(up - down)])
    return logs - special.logsumexp(logs)


def modes(log_probabilities: Array) -> Array:
    """The states that are likelier than their neighbours. Of two that tie, the first counts."""
    padded = np.concatenate([[-np.inf], log_probabilities, [-np.inf]])
    above_previous = log_probabilities > padded[:-2] + _ROUNDING
    not_below_next = log_probabilities >= padded[2:] - _ROUNDING
    return np.flatnonzero(above_previous & not_below_next)


def path(chance: Array, start: float, periods: int, sequential: bool, random: np.random.Generator) -> Path:
    """Some of the periods, evenly spaced, and the number of links in each.

    chance[state] is the probability that an updated link is formed, and `start` the first period's density.
    """
    recorded = np.unique(np.linspace(0, periods, _RECORDED_POINTS + 1).round().astype(np.int64))
    states = np.full(len(recorded), random.binomial(len(chance) - 1, start), dtype=np.int64)
    update = _one_link_at_a_time if sequential else _all_links_at_once
    update(chance, recorded, states, random)
    return Path(recorded, states)


@kernel
def _one_link_at_a_time(chance: Array, recorded: Array, states: Array, random: np.random.Generator) -> None:
    """Fill states[point] for each recorded[point] after the first."""
    pairs = len(chance) - 1
    state = states[0]
    for point in range(1, len(recorded)):
        for _ in range(recorded[point] - recorded[point - 1]):
            was_linked = random.random() * pairs < state
            state += int(random.random() < chance[state]) - int(was_linked)
        states[point] = state


def _all_links_at_once(chance: Array, recorded: Array, states: Array, random: np.random.Generator) -> None:
    """The same for simultaneous updating. It is not compiled, since the binomial sampler of Numba 0.60 can hang."""
    state = states[0]
    for point in range(1, len(recorded)):
        for _ in range(recorded[point] - recorded[point - 1]):
            state = random.binomial(len(chance) - 1, chance[state])
        states[point] = state
