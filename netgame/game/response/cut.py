"""The optimum of a box whose types are all complements, as a minimum cut."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.response.objective import copy_into, cross_effect

_FEWEST_TYPES_TO_CUT = 5  # With fewer, branching is faster.
_MOST_LINKS_TO_CUT = 3000  # The cut holds a matrix of this size squared.


@kernel
def suits_cut(interaction: Array, low: Array, high: Array) -> bool:
    open_types = open_links = 0
    for t in range(len(low)):
        if low[t] < high[t]:
            open_types += 1
            open_links += high[t] - low[t]
            for r in range(t):
                if low[r] < high[r] and interaction[t, r] < 0.0:
                    return False
    return open_types >= _FEWEST_TYPES_TO_CUT and open_links <= _MOST_LINKS_TO_CUT


@kernel
def _push_flow(excess: Array, capacity: Array, distance: Array) -> None:
    """Send all the excess that can reach a deficit. Nodes that then reach none are left at distance -1."""
    nodes = len(excess)
    queue = np.empty(nodes, np.int64)
    pushed = True
    while pushed:
        found = 0
        for i in range(nodes):
            distance[i] = -1
            if excess[i] < 0.0:
                distance[i], queue[found] = 0, i
                found += 1
        head = 0
        while head < found < nodes:
            j = queue[head]
            head += 1
            for i in range(nodes):
                if distance[i] < 0 and capacity[i, j] > 0.0:
                    distance[i], queue[found] = distance[j] + 1, i
                    found += 1
        pushed = False
        for position in range(found - 1, -1, -1):
            i = queue[position]
            for nearer in range(position):
                j = queue[nearer]
                if excess[i] <= 0.0 or distance[j] == distance[i]:
                    break
                if capacity[i, j] > 0.0:
                    flow = min(excess[i], capacity[i, j])
                    capacity[i, j] -= flow
                    capacity[j, i] += flow
                    excess[i] -= flow
                    excess[j] += flow
                    pushed = True


@kernel
def cut(gains: Array, starts: Array, interaction: Array, low: Array, high: Array, counts: Array) -> None:
    """Write the box's optimum into `counts`, when its open types are all complements: a minimum cut."""
    most = 0
    for t in range(len(low)):
        most += high[t] - low[t]
    # Links that are only ever taken together form one node, so that a type's nodes fall in mean gain.
    kinds, lengths, totals = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    nodes = 0
    for t in range(len(low)):
        first, cross = nodes, cross_effect(interaction, low, t)
        for count in range(low[t], high[t]):
            length, total = 1, gains[starts[t] + count] + interaction[t, t] * count + cross
            while nodes > first and total * lengths[nodes - 1] >= totals[nodes - 1] * length:
                nodes -= 1
                length, total = length + lengths[nodes], total + totals[nodes]
            kinds[nodes], lengths[nodes], totals[nodes] = t, length, total
            nodes += 1
    capacity, excess, distance = np.empty((nodes, nodes)), np.empty(nodes), np.empty(nodes, np.int64)
    for i in range(nodes):
        excess[i] = totals[i]
        for j in range(nodes):
            shared = 0.0 if kinds[i] == kinds[j] else interaction[kinds[i], kinds[j]] * lengths[i] * lengths[j]
            capacity[i, j] = shared / 2
            excess[i] += shared / 2
    _push_flow(excess, capacity, distance)
    copy_into(low, counts)
    for i in range(nodes):
        if distance[i] < 0:
            counts[kinds[i]] += lengths[i]
