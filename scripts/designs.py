"""Simulated villages for the studies of unseen similarity. Nothing here uses netgame, so it can check netgame.

320 people live in households along a street. A link's shock is logistic, and joined to others' by a normal copula.
Each design's constant is set for a mean degree of 5.5 (4.5 with the cap, 3.5 with a strong spillover), and its
beliefs are an equilibrium.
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
MOST_LINKS = 40  # Where there is no cap. It only keeps a draw from running away.
CROWDING = 0.25  # Minus own_degree, as a share of a friend's value. Without it, links to neighbours run away.
_STRONG = 0.5  # With a friend worth more, only a sparser village has a stable equilibrium.
_SPARSE_DEGREE = 3.5
_CONSTANT_ROUNDS = 10
_CONSTANT_DRAWS = 10
_BELIEF_ROUNDS = 25
_BELIEF_DRAWS = 120
_ROUGH_ROUNDS = 6
_ROUGH_DRAWS = 20
_SETTLED = 0.01
_SELDOM_STOPPED = 0.001  # As a share of people.
_CIRCLE_SIZE = 10
_HOUSEHOLDS_A_STRETCH = 4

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


def tastes(random: np.random.Generator) -> Array:
    """Each sender likes or dislikes each stretch of the street, whose people do not return the feeling."""
    stretches = people()["household"].to_numpy() // _HOUSEHOLDS_A_STRETCH
    return random.standard_normal((SIZE, stretches.max() + 1))[:, stretches]


def admiration(random: np.random.Generator) -> Array:
    """Each stretch of the street likes or dislikes each receiver."""
    return tastes(random).T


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
    "senders' tastes": Design(tastes, 0.2),
    "admiration": Design(admiration, 0.2),
}


def choose(gains: Array, together: Array, cap: int | None) -> Array:
    """From no links, everyone adds or drops the one link that gains most, until none gains.

    `gains` [i, j] is a link's value alone, and `together` [j, k] what two of one person's links add to that.
    """
    values = gains.copy()
    np.fill_diagonal(values, -np.inf)
    together = together * (1 - np.eye(len(together)))
    links = np.zeros(gains.shape, dtype=bool)
    active = np.arange(len(gains))
    while len(active):
        held = links[active]
        is_full = held.sum(axis=1, keepdims=True) == (cap or MOST_LINKS)
        moves = np.where(held, -values[active], np.where(is_full, -np.inf, values[active]))
        pays = moves.max(axis=1) > 0
        best = moves.argmax(axis=1)[pays]
        active = active[pays]
        links[active, best] ^= True
        values[active] += np.where(links[active, best], 1, -1)[:, None] * together[best]
    return links


@dataclass(frozen=True, eq=False)
class Game:
    design: Design
    friend: float  # The value of one friend in common.
    utility: Array
    beliefs: Array

    def respond(self, shocks: Array) -> Array:
        together = self.friend * (self.beliefs + self.beliefs.T - CROWDING)
        return choose(self.utility - shocks, together, self.design.cap)

    def draw(self, random: np.random.Generator) -> Array:
        return self.respond(self.design.shocks(random))


@cache
def equilibrium(name: str, friend: float) -> Game:
    """Beliefs are the link frequencies, pooled over pairs with the same utility and like expected friends in common.

    It raises unless they have settled, and nearly nobody is stopped.
    """
    design = DESIGNS[name]
    random = np.random.default_rng(1)
    degree = 4.5 if design.cap else 5.5
    if friend > _STRONG:
        degree = _SPARSE_DEGREE
    base = utility(people())
    constant = -3.0
    beliefs = special.expit(base + constant) * (1 - np.eye(SIZE))
    if not friend:
        return _without_spillovers(design, base, beliefs, degree)
    shocks = [design.shocks(random) for _ in range(_BELIEF_DRAWS)]
    for number in range(_BELIEF_ROUNDS):
        game = Game(design, friend, base + constant, beliefs)
        is_rough = number < _ROUGH_ROUNDS
        links = np.array([game.respond(each) for each in shocks[: _ROUGH_DRAWS if is_rough else None]])
        frequencies = links.mean(axis=0)
        excess = frequencies.sum() / SIZE / degree
        slope = np.vdot(frequencies, beliefs) / np.vdot(beliefs, beliefs)
        stopped = (links.sum(axis=2) == MOST_LINKS).mean()
        if not is_rough and max(abs(excess - 1), abs(slope - 1)) < _SETTLED and stopped < _SELDOM_STOPPED:
            return game
        constant -= np.log(excess) / (1 + 2 * friend)
        beliefs = _pooled(frequencies, base, beliefs @ (beliefs + beliefs.T)) / excess
    raise ValueError(f"The design '{name}' has no equilibrium with {friend} a friend.")


def _without_spillovers(design: Design, base: Array, beliefs: Array, degree: float) -> Game:
    """Beliefs do not matter, and only the constant is searched for."""
    random = np.random.default_rng(1)
    constant = -3.0
    for _ in range(_CONSTANT_ROUNDS):
        game = Game(design, 0.0, base + constant, beliefs)
        constant -= np.log(np.mean([game.draw(random).sum() for _ in range(_CONSTANT_DRAWS)]) / SIZE / degree)
    return Game(design, 0.0, base + constant, beliefs)


def _pooled(frequencies: Array, base: Array, friends: Array) -> Array:
    pairs = ~np.eye(SIZE, dtype=bool)
    cells = pd.DataFrame({"base": base[pairs].round(1), "friends": np.log(friends[pairs] + 1e-3).round(1)})
    pooled = np.zeros((SIZE, SIZE))
    pooled[pairs] = cells.assign(link=frequencies[pairs]).groupby(["base", "friends"])["link"].transform("mean")
    return pooled


def edges(links: Array) -> pd.DataFrame:
    sources, targets = np.nonzero(links)
    return pd.DataFrame({"source": sources, "target": targets})


def reports(links: Array, forgetting: float, random: np.random.Generator) -> pd.DataFrame:
    """A row for each end that reports a link. Both are honest, and forget this share of their links at random."""
    rows = edges(links)
    kept = [rows[random.random(len(rows)) > forgetting] for _ in range(2)]
    return pd.concat([own.assign(reporter=own[end]) for own, end in zip(kept, ("source", "target"), strict=True)])
