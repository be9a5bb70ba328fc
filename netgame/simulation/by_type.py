"""The sampler's backend for the paper's game among types: exact best responses, a block of people at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.game.jit import kernel
from netgame.game.portfolio import PortfolioProblem, block_rows, draw_shocks, sort_within_types
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.runtime.parallel import track
from netgame.runtime.resources import threaded
from netgame.simulation.guards import check_links


class _Block(NamedTuple):
    """Some people's links."""

    degrees: Array  # [person]
    targets: Array  # [link], person by person.
    uncertified: int


def draw_by_type(game: Game, problems: Sequence[PortfolioProblem], seed: Seed) -> list[tuple[Network, int]]:
    """One network for each problem, all from the same shocks, and how many responses in it are not certified."""
    population = game.population
    size = population.size
    rows = block_rows(population)
    starts = population.starts

    def draw_block(first: int) -> list[_Block]:
        people = np.arange(first, min(first + rows, size))
        shocks = draw_shocks(game.shocks, size, people, (*seed, first))
        ordered = shocks if all(each.separable for each in problems) else sort_within_types(shocks.copy(), starts)
        return [_respond(problem, shocks, ordered, population.type_of[people]) for problem in problems]

    firsts = range(0, size, rows)
    blocks = []
    links = np.zeros(len(problems), dtype=np.int64)
    for block in track(threaded(draw_block, firsts), "Drawing links", len(firsts)):
        blocks.append(block)
        links += [len(own.targets) for own in block]
        check_links(links.max())
    return [_joined(population, own, directed=game.directed) for own in zip(*blocks, strict=True)]


def _respond(problem: PortfolioProblem, shocks: Array, ordered: Array, senders: Array) -> _Block:
    """The links that people of the types senders[person] choose, given their shocks[person, partner].

    `ordered` holds the same shocks, rising within each type.
    """
    if problem.separable:
        degrees = np.empty(len(shocks), dtype=np.int64)
        targets = np.empty(shocks.size + 1, dtype=np.int32)
        links = _list_worthwhile(shocks, senders, problem.starts, problem.utility, degrees, targets)
        return _Block(degrees, targets[:links].copy(), uncertified=0)
    counts, uncertified = problem.choose(ordered, senders)
    degrees = counts.sum(axis=1)
    targets = np.empty(degrees.sum() + 1, dtype=np.int32)
    _list_targets(shocks, ordered, problem.starts, counts, targets)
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
    """The number of links whose shock is below their utility, which it lists in `targets`."""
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
