"""Drawing networks, a block of people at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array, Seed, generator
from netgame.errors import InputError
from netgame.game.jit import kernel
from netgame.game.portfolio import Chooser, sort_within_types
from netgame.model.game import Game, Payoffs
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.shocks import Shocks
from netgame.runtime.progress import track
from netgame.runtime.resources import threaded

_BLOCK_SHOCKS = 1 << 18


class _Block(NamedTuple):
    """Some people's links."""

    degrees: Array  # [person]
    targets: Array  # [link], person by person.
    uncertified: int


def block_rows(population: Population) -> int:
    """People in a block. Each block has its own stream, so changing this changes every simulated result."""
    return max(1, _BLOCK_SHOCKS // population.size)


def draw_shocks(shocks: Shocks, size: int, people: Array, seed: Seed) -> Array:
    """[person, partner]: the shocks of these people[person] toward everyone, infinite toward themselves."""
    drawn = shocks.draw(generator(seed), (len(people), size))
    drawn[np.arange(len(people)), people] = np.inf
    return drawn


def check_people(size: int, networks: int = 1) -> None:
    """Refuse to draw more people or pairs than the limits allow."""
    if networks * size**2 > limits.SIMULATED_SHOCKS or networks * size > limits.SIMULATED_PEOPLE:
        raise InputError(
            f"{networks:,} x {size:,} people would not fit in memory or take hours to draw: the limits are "
            f"{limits.SIMULATED_PEOPLE:,} people and {limits.SIMULATED_SHOCKS:,} pairs in all. Lower "
            "population.n or simulate.networks."
        )


def check_links(links: float) -> None:
    if links > limits.SIMULATED_LINKS:
        raise InputError(
            f"At least {links:,.0f} links or proposals would be drawn, which would not fit in memory: the limit "
            f"is {limits.SIMULATED_LINKS:,}. Lower population.n, simulate.networks or the constant."
        )


def check_survey(game: Game, share: float) -> None:
    if share < 1 and not game.directed:
        raise InputError("simulate.respondents is for directed networks, where each link is one person's report.")


def surveyed(network: Network, share: float, seed: Seed) -> Network:
    """What is seen if a random `share` of the people respond."""
    if share == 1:
        return network
    size = network.population.size
    respondents = generator(seed).permutation(size) < max(1, round(share * size))
    return network.as_surveyed(respondents)


def draw_by_type(
    payoffs: Payoffs, choosers: Sequence[Chooser], directed: bool, seed: Seed
) -> list[tuple[Network, int]]:
    """One network for each chooser, all from the same shocks, and how many responses in it are not certified."""
    population = payoffs.population
    size = population.size
    rows = block_rows(population)
    starts = population.starts

    def draw_block(first: int) -> list[_Block]:
        people = np.arange(first, min(first + rows, size))
        shocks = draw_shocks(payoffs.shocks, size, people, (*seed, first))
        ordered = shocks if all(c.separable for c in choosers) else sort_within_types(shocks.copy(), starts)
        return [_respond(chooser, shocks, ordered, population.type_of[people]) for chooser in choosers]

    firsts = range(0, size, rows)
    blocks = []
    links = np.zeros(len(choosers), dtype=np.int64)
    for block in track(threaded(draw_block, firsts), "Drawing links", len(firsts)):
        blocks.append(block)
        links += [len(own.targets) for own in block]
        check_links(links.max())
    return [_joined(population, own, directed=directed) for own in zip(*blocks, strict=True)]


def _respond(chooser: Chooser, shocks: Array, ordered: Array, senders: Array) -> _Block:
    """The links that people of the types senders[person] choose, given their shocks[person, partner].

    `ordered` holds the same shocks, rising within each type.
    """
    if chooser.separable:
        degrees = np.empty(len(shocks), dtype=np.int64)
        targets = np.empty(shocks.size + 1, dtype=np.int32)
        links = _list_worthwhile(shocks, senders, chooser.starts, chooser.utility, degrees, targets)
        return _Block(degrees, targets[:links].copy(), uncertified=0)
    counts, uncertified = chooser.choose(ordered, senders)
    degrees = counts.sum(axis=1)
    targets = np.empty(degrees.sum() + 1, dtype=np.int32)
    _list_targets(shocks, ordered, chooser.starts, counts, targets)
    return _Block(degrees, targets[:-1], uncertified)


def _joined(population: Population, blocks: Sequence[_Block], *, directed: bool) -> tuple[Network, int]:
    """The network that everyone's proposals make, and how many responses in it are not certified."""
    degrees, targets, uncertified = zip(*blocks, strict=True)
    sources = np.repeat(np.arange(population.size, dtype=np.int32), np.concatenate(degrees))
    proposals = Network(population, sources, np.concatenate(targets))
    return (proposals if directed else proposals.mutual()), sum(uncertified)


@kernel
def _list_worthwhile(
    shocks: Array, senders: Array, starts: Array, utility: Array, degrees: Array, targets: Array
) -> int:
    """List the people whose shock is below their utility, and return how many there are."""
    filled = 0
    thresholds = np.empty(shocks.shape[1])
    for person in range(len(senders)):
        if person == 0 or senders[person] != senders[person - 1]:
            for t in range(len(starts) - 1):
                for target in range(starts[t], starts[t + 1]):
                    thresholds[target] = utility[senders[person], t]
        before = filled
        for target in range(len(thresholds)):
            targets[np.uint64(filled)] = target
            filled += shocks[person, target] < thresholds[target]
        degrees[person] = filled - before
    return filled


@kernel
def _list_targets(shocks: Array, ordered: Array, starts: Array, counts: Array, targets: Array) -> None:
    """List the people with the smallest shocks. `targets` has a spare slot, so the loop needs no branch."""
    filled = 0
    for person in range(len(counts)):
        for t in range(counts.shape[1]):
            if counts[person, t]:
                end = filled + counts[person, t]
                threshold = ordered[person, starts[t] + counts[person, t] - 1]
                for target in range(starts[t], starts[t + 1]):
                    targets[filled] = target
                    filled = min(end, filled + (shocks[person, target] <= threshold))
