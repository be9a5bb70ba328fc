"""Simulated villages for the studies of unseen similarity. Nothing here uses netgame, so it can check netgame.

320 people live in households along a street. A link's shock is logistic, and joined to others' by a normal copula.
Each design's constant is set for a mean degree of 5.5 (4.5 with the cap), and its beliefs are an equilibrium.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

SIZE = 320
HOUSEHOLDS = 110
TASTES = {"same(gender)": 1.4, "same(caste)": 1.0, "same(household)": 0.3, "pair(gap)": -0.85, "sender(gender)": -0.3}
_MOST_LINKS = 40  # Where there is no cap. It only keeps a draw from running away.
_BELIEF_ROUNDS = 10
_BELIEF_DRAWS = 60
_CIRCLE_SIZE = 10

Array = np.ndarray
Unseen = Callable[[np.random.Generator], Array]  # One draw's standard normals [i, j].


@cache
def people() -> pd.DataFrame:
    random = np.random.default_rng(0)
    household = np.sort(random.integers(HOUSEHOLDS, size=SIZE))
    caste = np.clip((np.arange(HOUSEHOLDS) + random.normal(0, 20, HOUSEHOLDS)) * 3 // HOUSEHOLDS, 0, 2).astype(int)
    columns = {"household": household, "gender": random.integers(2, size=SIZE), "caste": caste[household]}
    return pd.DataFrame({"id": np.arange(SIZE)} | columns)


def utility(nodes: pd.DataFrame, tastes: dict[str, float] = TASTES) -> Array:
    """[i, j], without the constant."""
    gender, caste, household = (nodes[name].to_numpy() for name in ("gender", "caste", "household"))
    statistics = {
        "same(gender)": gender[:, None] == gender,
        "same(caste)": caste[:, None] == caste,
        "same(household)": household[:, None] == household,
        "pair(gap)": np.log1p(np.abs(household[:, None] - household)),
        "sender(gender)": gender[:, None] + np.zeros(SIZE),
    }
    return sum(tastes[name] * statistic for name, statistic in statistics.items())


def correlated(random: np.random.Generator, size: int, correlation: float) -> Array:
    """Standard normals [a, b], each with this correlation to [b, a]."""
    normals = random.standard_normal((size, size))
    upper = np.triu(normals)
    lower = correlation * upper.T + np.sqrt(1 - correlation**2) * normals
    return upper + np.tril(lower, -1)


def by_group(groups: Array, effects: Array) -> Array:
    return effects[groups][:, groups]


def households(random: np.random.Generator, correlation: float = 1.0) -> Array:
    return by_group(people()["household"].to_numpy(), correlated(random, HOUSEHOLDS, correlation))


def directed_households(random: np.random.Generator) -> Array:
    return households(random, correlation=0.0)


def places(random: np.random.Generator) -> Array:
    """Everyone has an unseen place on a torus, and the normal rises with the rank of two people's nearness."""
    gaps = np.abs((position := random.random((2, SIZE, 1))) - position.transpose(0, 2, 1))
    distances = np.square(np.minimum(gaps, 1 - gaps)).sum(axis=0)
    return -special.ndtri(stats.rankdata(distances).reshape(SIZE, SIZE) / (SIZE**2 + 1))


def circles(random: np.random.Generator) -> Array:
    """Twice as large as netgame assumes, and not centred."""
    centres = random.choice(SIZE, SIZE // _CIRCLE_SIZE, replace=False)
    chosen = (3 * utility(people())[:, centres] + random.gumbel(size=(SIZE, len(centres)))).argmax(axis=1)
    return by_group(chosen, correlated(random, len(centres), 1.0))


def senders(random: np.random.Generator) -> Array:
    return random.standard_normal((SIZE, 1)) + np.zeros(SIZE)


def receivers(random: np.random.Generator) -> Array:
    return senders(random).T


@dataclass(frozen=True)
class Design:
    """`unseen` takes `share` of a shock's variance, and `correlation` joins the rest within a pair."""

    unseen: Unseen | None = None
    share: float = 0.0
    correlation: float = 0.7
    cap: int | None = None

    def shocks(self, random: np.random.Generator) -> Array:
        normals = np.sqrt(1 - self.share) * correlated(random, SIZE, self.correlation)
        if self.unseen:
            normals -= np.sqrt(self.share) * self.unseen(random)
        return special.log_ndtr(normals) - special.log_ndtr(-normals)


DESIGNS = {
    "independent": Design(correlation=0.0),
    "returned links": Design(),
    "household pairs": Design(households, 0.35),
    "unseen places": Design(places, 0.3),
    "larger circles": Design(circles, 0.4),
    "sender effects": Design(senders, 0.1),
    "receiver effects": Design(receivers, 0.1),
    "cap": Design(cap=6),
    "directed households": Design(directed_households, 0.35),
}


def choose(gains: Array, together: Array, cap: int | None) -> Array:
    """Everyone adds their best link, until none gains. Links only complement each other, so none is dropped."""
    gains = gains.copy()
    np.fill_diagonal(gains, -np.inf)
    links = np.zeros(gains.shape, dtype=bool)
    active = np.arange(len(gains))
    for _ in range(cap or _MOST_LINKS):
        best = gains[active].argmax(axis=1)
        pays = gains[active, best] > 0
        active = active[pays]
        best = best[pays]
        links[active, best] = True
        gains[active] += together[best]
        gains[active, best] = -np.inf
    return links


@dataclass(frozen=True, eq=False)
class Game:
    design: Design
    friend: float  # The value of one friend in common.
    utility: Array
    beliefs: Array

    def draw(self, random: np.random.Generator) -> Array:
        together = self.friend * (self.beliefs + self.beliefs.T)
        return choose(self.utility - self.design.shocks(random), together, self.design.cap)


@cache
def equilibrium(name: str, friend: float) -> Game:
    """Beliefs are the link frequencies, pooled over pairs with the same utility and like expected friends in common."""
    design = DESIGNS[name]
    random = np.random.default_rng(1)
    degree = 4.5 if design.cap else 5.5
    base = utility(people())
    constant = -3.0
    beliefs = special.expit(base + constant) * (1 - np.eye(SIZE))
    for _ in range(_BELIEF_ROUNDS):
        game = Game(design, friend, base + constant, beliefs)
        frequencies = np.mean([game.draw(random) for _ in range(_BELIEF_DRAWS if friend else 10)], axis=0)
        excess = frequencies.sum() / SIZE / degree
        constant -= np.log(excess) / (1 + friend)
        beliefs = _pooled(frequencies, base, beliefs @ (beliefs + beliefs.T)) / excess
    return Game(design, friend, base + constant, beliefs)


def _pooled(frequencies: Array, base: Array, friends: Array) -> Array:
    pairs = ~np.eye(SIZE, dtype=bool)
    cells = pd.DataFrame({"base": base[pairs].round(1), "friends": np.log(friends[pairs] + 1e-3).round(1)})
    pooled = np.zeros((SIZE, SIZE))
    pooled[pairs] = cells.assign(link=frequencies[pairs]).groupby(["base", "friends"])["link"].transform("mean")
    return pooled


def edges(links: Array) -> pd.DataFrame:
    sources, targets = np.nonzero(links)
    return pd.DataFrame({"source": sources, "target": targets})
