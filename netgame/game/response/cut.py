"""The optimum of a box whose types are all complements, as a minimum cut."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.response.objective import copy_into, cross_effect

_FEWEST_TYPES_TO_CUT = 5  # With fewer, branching is faster.
_MOST_LINKS_TO_CUT = 3000  # The cut holds a matrix of this size squared.
_UNREACHED = -1


@kernel
def suits_cut(interaction: Array, low: Array, high: Array) -> bool:
    """Whether the box's open types are all complements, and a cut would be faster than branching."""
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
    """Send all the excess[node] that can reach a deficit along capacity[node, node].

    Nodes that then reach none are left with the distance[node] _UNREACHED.
    """
    nodes = len(excess)
    queue = np.empty(nodes, np.int64)
    pushed = True
    while pushed:
        found = 0
        for i in range(nodes):
            distance[i] = _UNREACHED
            if excess[i] < 0.0:
                distance[i] = 0
                queue[found] = i
                found += 1
        head = 0
        while head < found < nodes:
            j = queue[head]
            head += 1
            for i in range(nodes):
                if distance[i] == _UNREACHED and capacity[i, j] > 0.0:
                    distance[i] = distance[j] + 1
                    queue[found] = i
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
    kinds = np.empty(most, np.int64)
    lengths = np.empty(most, np.int64)
    totals = np.empty(most)
    nodes = 0
    for t in range(len(low)):
        first = nodes
        cross = cross_effect(interaction, low, t)
        for count in range(low[t], high[t]):
            length = 1
            total = gains[starts[t] + count] + interaction[t, t] * count + cross
            while nodes > first and total * lengths[nodes - 1] >= totals[nodes - 1] * length:
                nodes -= 1
                length += lengths[nodes]
                total += totals[nodes]
            kinds[nodes] = t
            lengths[nodes] = length
            totals[nodes] = total
            nodes += 1
    capacity = np.empty((nodes, nodes))
    excess = np.empty(nodes)
    distance = np.empty(nodes, np.int64)
    for i in range(nodes):
        excess[i] = totals[i]
        for j in range(nodes):
            shared = 0.0 if kinds[i] == kinds[j] else interaction[kinds[i], kinds[j]] * lengths[i] * lengths[j]
            capacity[i, j] = shared / 2
            excess[i] += shared / 2
    _push_flow(excess, capacity, distance)
    copy_into(low, counts)
    for i in range(nodes):
        if distance[i] == _UNREACHED:
            counts[kinds[i]] += lengths[i]
