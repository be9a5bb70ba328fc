"""The compiled loops behind `Links`, whose layout they take. Unsigned indices spare them a test for negative ones."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel


@kernel
def select(offsets: Array, targets: Array, keep: Array) -> tuple[Array, Array]:
    """The offsets and targets of the links that `keep` marks."""
    new_offsets = np.zeros(len(offsets), np.int64)
    new_targets = np.empty(np.count_nonzero(keep) + 1, targets.dtype)  # With a spare slot the loop needs no branch.
    filled = np.uint64(0)
    for row in range(len(offsets) - 1):
        for link in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            new_targets[filled] = targets[link]
            filled += np.uint64(keep[link])
        new_offsets[row + 1] = filled
    return new_offsets, new_targets[:-1]


@kernel
def reverse(offsets: Array, targets: Array, size: int) -> tuple[Array, Array]:
    """The offsets and targets with every link turned round."""
    rows = len(offsets) - 1
    new_offsets = np.zeros(rows + 1, np.int64)
    sources = np.empty(len(targets), targets.dtype)
    for first in range(0, rows, size):
        for link in range(np.uint64(offsets[first]), np.uint64(offsets[first + size])):
            new_offsets[np.uint64(first + targets[link] + 1)] += 1
    new_offsets = np.cumsum(new_offsets)
    places = new_offsets.astype(np.uint64)
    for first in range(0, rows, size):
        for person in range(size):
            for link in range(np.uint64(offsets[first + person]), np.uint64(offsets[first + person + 1])):
                row = np.uint64(first + targets[link])
                sources[places[row]] = person
                places[row] += np.uint64(1)
    return new_offsets, sources


@kernel
def mark_returned(offsets: Array, targets: Array, back_offsets: Array, sources: Array, size: int) -> Array:
    returned = np.empty(len(targets), np.bool_)
    last_named = np.full(size, -1)  # For each person, the latest row that they were seen to link to.
    for row in range(len(offsets) - 1):
        for link in range(np.uint64(back_offsets[row]), np.uint64(back_offsets[row + 1])):
            last_named[sources[link]] = row
        for link in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            returned[link] = last_named[targets[link]] == row
    return returned


@kernel
def sum_over_links(offsets: Array, targets: Array, types: Array, weights: Array) -> Array:
    size = len(types)
    totals = np.zeros(((len(offsets) - 1) // size, weights.shape[2]))
    own = np.empty(weights.shape[2], np.float32)
    for network in range(len(totals)):
        for person, sender in enumerate(types):
            row = network * size + person
            own[:] = 0
            for link in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                receiver = types[targets[link]]
                for k in range(len(own)):
                    own[k] += weights[sender, receiver, k]
            for k in range(len(own)):
                totals[network, k] += own[k]
    return totals


@kernel
def sum_by_sender(offsets: Array, targets: Array, types: Array, weights: Array) -> Array:
    sums = np.zeros(len(offsets) - 1)
    for row in range(len(sums)):
        sender = types[row % len(types)]
        for link in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            sums[row] += weights[sender, types[targets[link]]]
    return sums


@kernel
def sum_over_couples(offsets: Array, targets: Array, types: Array, weights: Array) -> Array:
    sums = np.zeros(len(offsets) - 1)
    for row in range(len(sums)):
        total = 0.0
        for link in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            one = types[targets[link]]
            for other in range(np.uint64(offsets[row]), link):
                total += weights[one, types[targets[other]]]
        sums[row] = 2 * total
    return sums


@kernel
def _near(offsets: Array, targets: Array, row: int, types: Array, closeness: Array, person: int) -> float:
    """The closeness to `person` of the others in this row, added up."""
    total = 0.0
    own = types[person]
    for link in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
        total += closeness[own, types[targets[link]]] if targets[link] != person else 0.0
    return total


@kernel
def nearness_gaps(
    pair_offsets: Array,
    pair_targets: Array,
    offsets: Array,
    targets: Array,
    back_offsets: Array,
    sources: Array,
    types: Array,
    closeness: Array,
) -> Array:
    gaps = np.empty(len(pair_targets))
    for row in range(len(pair_offsets) - 1):
        sender = row % len(types)
        for pair in range(pair_offsets[row], pair_offsets[row + 1]):
            receiver = np.int64(pair_targets[pair]).item()
            other_row = row - sender + receiver
            forward = _near(offsets, targets, row, types, closeness, receiver)
            forward += _near(back_offsets, sources, row, types, closeness, receiver)
            backward = _near(offsets, targets, other_row, types, closeness, sender)
            backward += _near(back_offsets, sources, other_row, types, closeness, sender)
            gaps[pair] = (forward - backward) / 2
    return gaps


@kernel
def weigh_paths(offsets: Array, targets: Array, shares: Array, size: int) -> Array:
    """[2, network]: the returned links, and the closed paths, each counted by the product of its links' shares."""
    totals = np.zeros((2, (len(offsets) - 1) // size))
    named = np.zeros(size)  # The shares of the present sender's links.
    for network in range(totals.shape[1]):
        for sender in range(size):
            first, last = np.uint64(offsets[network * size + sender]), np.uint64(offsets[network * size + sender + 1])
            for link in range(first, last):
                named[targets[link]] = shares[link]
            for link in range(first, last):
                middle = network * size + targets[link]
                for onward in range(np.uint64(offsets[middle]), np.uint64(offsets[middle + 1])):
                    path = shares[link] * shares[onward]
                    totals[0, network] += path * (targets[onward] == sender)
                    totals[1, network] += path * named[targets[onward]]
            for link in range(first, last):
                named[targets[link]] = 0
    return totals


@kernel
def tie_triangles(offsets: Array, targets: Array, back_offsets: Array, sources: Array, size: int) -> Array:
    """[2, network]: the closed two-step paths and all of them, with directions ignored."""
    totals = np.zeros((2, (len(offsets) - 1) // size))
    seen = np.full(size, -1)  # For each person, the latest row in which they were met.
    starts = np.zeros(size + 1, np.int64)
    for network in range(totals.shape[1]):
        first = network * size
        later = np.empty(offsets[first + size] - offsets[first] + 1, np.uint32)  # Each one's ties of a higher number.
        filled = 0
        for person in range(size):
            row = first + person
            degree = 0
            for ends, bounds in ((targets, offsets), (sources, back_offsets)):
                for link in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
                    is_new = seen[ends[link]] != row
                    seen[ends[link]] = row
                    degree += is_new
                    later[filled] = ends[link]
                    filled += is_new and ends[link] > person
            starts[person + 1] = filled
            totals[1, network] += degree * (degree - 1)
        triangles = 0
        for person in range(size):
            mark = -2 - first - person
            for tie in range(np.uint64(starts[person]), np.uint64(starts[person + 1])):
                seen[later[tie]] = mark
            for tie in range(np.uint64(starts[person]), np.uint64(starts[person + 1])):
                for onward in range(np.uint64(starts[later[tie]]), np.uint64(starts[later[tie] + 1])):
                    triangles += seen[later[onward]] == mark
        totals[0, network] = 6 * triangles
    return totals
