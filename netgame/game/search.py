"""The exact best response, as Numba kernels. docs/method.md explains the method.

A problem is to choose counts k that maximise the sum of the k[t] best gains of each type t, plus
`interaction` over all pairs of chosen links. Type t's gains stand in falling order from
`gains[starts[t]]`. The kernels share one file because Numba's cache does not notice changes in others.
"""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel

_FEWEST_TYPES_TO_CUT = 5  # With fewer, branching is faster.
_MOST_LINKS_TO_CUT = 3000  # The cut holds a matrix of this size squared.


@kernel
def _best_count(gains: Array, start: int, own: float, cross: float, low: int, high: int) -> int:
    """The smallest best count of one type, when each of its links gets `cross` from the other types."""
    best, ahead = low, 0.0
    for count in range(low, high):
        ahead += gains[start + count] + own * count + cross
        if ahead > 0.0:
            best, ahead = count + 1, 0.0
    return best


@kernel
def _tighten(gains: Array, starts: Array, interaction: Array, low: Array, high: Array) -> bool:
    """Shrink the box low <= k <= high, keeping an optimum inside. True if a single point is left."""
    moved, closed = True, False
    while moved and not closed:
        moved, closed = False, True
        for t in range(len(low)):
            if low[t] == high[t]:
                continue
            least = most = 0.0
            for r in range(len(low)):
                if r != t:
                    at_low, at_high = interaction[t, r] * low[r], interaction[t, r] * high[r]
                    least += min(at_low, at_high)
                    most += max(at_low, at_high)
            top = _best_count(gains, starts[t], interaction[t, t], most, low[t], high[t])
            bottom = _best_count(gains, starts[t], interaction[t, t], least, low[t], top)
            moved |= bottom != low[t] or top != high[t]
            closed &= bottom == top
            low[t], high[t] = bottom, top
    return closed


@kernel
def _cross(interaction: Array, counts: Array, t: int) -> float:
    total = 0.0
    for r in range(len(counts)):
        if r != t:
            total += interaction[t, r] * counts[r]
    return total


@kernel
def _copy(source: Array, target: Array) -> None:
    for t in range(len(source)):  # Slice assignment takes Numba seconds to compile.
        target[t] = source[t]


@kernel
def _value(gains: Array, starts: Array, interaction: Array, floor: Array, counts: Array) -> float:
    """The objective, less the gains of the first floor[t] links of each type."""
    total = 0.0
    for t in range(len(counts)):
        for count in range(floor[t], counts[t]):
            total += gains[starts[t] + count]
        total += counts[t] * (_cross(interaction, counts, t) + interaction[t, t] * (counts[t] - 1)) / 2
    return total


@kernel
def _ascend(gains: Array, starts: Array, interaction: Array, low: Array, high: Array, counts: Array) -> None:
    """Move `counts` within the box until no single type can do better."""
    for _ in range(100):
        moved = False
        for t in range(len(counts)):
            if low[t] < high[t]:
                cross = _cross(interaction, counts, t)
                best = _best_count(gains, starts[t], interaction[t, t], cross, low[t], high[t])
                moved |= best != counts[t]
                counts[t] = best
        if not moved:
            return


@kernel
def _dominating_curvature(interaction: Array, low: Array, high: Array, anchor: Array, curvature: Array) -> None:
    """Fill a diagonal whose quadratic form is at least the interaction's, for moves within the box."""
    for t in range(len(low)):
        curvature[t] = interaction[t, t]
        if low[t] == high[t]:
            continue
        up, down = anchor[t] < high[t], anchor[t] > low[t]
        for r in range(len(low)):
            together = (up and anchor[r] < high[r]) or (down and anchor[r] > low[r])
            apart = (up and anchor[r] > low[r]) or (down and anchor[r] < high[r])
            if r != t and (together if interaction[t, r] > 0 else apart):
                curvature[t] += abs(interaction[t, r]) * (high[r] - low[r]) / (high[t] - low[t])


@kernel
def _prune(
    gains: Array,
    starts: Array,
    interaction: Array,
    low: Array,
    high: Array,
    anchor: Array,
    curvature: Array,
    needed: float,
    bounds: Array,
) -> bool:
    """Drop counts that cannot gain `needed` over the anchor, by a bound that is separable in the types.

    True if nothing in the box can. `bounds` is scratch space: [0, place] for each count, [1, t] its peak.
    """
    slack = -needed
    for t in range(len(low)):
        slope = _cross(interaction, anchor, t) + interaction[t, t] * (anchor[t] - 0.5)
        place, peak = starts[t] + t, 0.0
        bounds[0, place + anchor[t]] = 0.0
        for count in range(anchor[t], high[t]):
            gain = gains[starts[t] + count] + slope + curvature[t] * (count - anchor[t] + 0.5)
            bounds[0, place + count + 1] = bounds[0, place + count] + gain
            peak = max(peak, bounds[0, place + count + 1])
        for count in range(anchor[t] - 1, low[t] - 1, -1):
            gain = gains[starts[t] + count] + slope + curvature[t] * (count - anchor[t] + 0.5)
            bounds[0, place + count] = bounds[0, place + count + 1] - gain
            peak = max(peak, bounds[0, place + count])
        bounds[1, t] = peak
        slack += peak
    if slack <= 0.0:
        return True
    for t in range(len(low)):
        place, worst = starts[t] + t, bounds[1, t] - slack
        while bounds[0, place + low[t]] < worst:
            low[t] += 1
        while bounds[0, place + high[t]] < worst:
            high[t] -= 1
    return False


@kernel
def _suits_cut(interaction: Array, low: Array, high: Array) -> bool:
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
def _cut(gains: Array, starts: Array, interaction: Array, low: Array, high: Array, counts: Array) -> None:
    """Write the box's optimum into `counts`, when its open types are all complements: a minimum cut."""
    most = 0
    for t in range(len(low)):
        most += high[t] - low[t]
    # Links that are only ever taken together form one node, so that a type's nodes fall in mean gain.
    kinds, lengths, totals = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    nodes = 0
    for t in range(len(low)):
        first, cross = nodes, _cross(interaction, low, t)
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
    _copy(low, counts)
    for i in range(nodes):
        if distance[i] < 0:
            counts[kinds[i]] += lengths[i]


@kernel
def _branch(
    gains: Array,
    starts: Array,
    interaction: Array,
    spectral: Array,
    boxes: Array,
    bounds: Array,
    budget: int,
    best: Array,
) -> bool:
    """Branch and bound from the box in boxes[0]. False if the budget of boxes ran out."""
    types = len(best)
    floor, anchor, curvature = np.empty(types, np.int64), np.empty(types, np.int64), np.empty(types)
    _copy(boxes[0, 0], floor)
    _copy(floor, best)
    record, depth = -np.inf, 1
    for _ in range(budget):
        low, high = boxes[depth - 1, 0], boxes[depth - 1, 1]
        solved = _tighten(gains, starts, interaction, low, high)
        if not solved and _suits_cut(interaction, low, high):
            _cut(gains, starts, interaction, low, high, anchor)
            solved = True
        else:
            for t in range(types):
                anchor[t] = min(max(best[t], low[t]), high[t])
        _ascend(gains, starts, interaction, low, high, anchor)
        value = _value(gains, starts, interaction, floor, anchor)
        if value > record:
            record = value
            _copy(anchor, best)
        for bound in range(3):
            if solved:
                break
            for t in range(types):
                anchor[t] = low[t] if bound == 2 else min(max(anchor[t], low[t]), high[t])
            if bound == 0:
                _copy(spectral, curvature)
            else:
                _dominating_curvature(interaction, low, high, anchor, curvature)
            needed = record - _value(gains, starts, interaction, floor, anchor)
            solved = _prune(gains, starts, interaction, low, high, anchor, curvature, needed, bounds)
        if solved:
            depth -= 1
            if depth == 0:
                return True
            continue
        widest, width = -1, -1.0
        for t in range(types):
            if low[t] < high[t]:
                coupling = 0.0
                for r in range(types):
                    if r != t:
                        coupling += abs(interaction[t, r]) * (high[r] - low[r])
                if coupling * (high[t] - low[t]) > width:
                    widest, width = t, coupling * (high[t] - low[t])
        if widest >= 0:
            _copy(low, boxes[depth, 0])
            _copy(high, boxes[depth, 1])
            middle = (low[widest] + high[widest]) // 2
            high[widest], boxes[depth, 0, widest] = middle, middle + 1
            depth += 1
    return False


@kernel
def _fill_gains(shocks: Array, starts: Array, sizes: Array, utility: Array, scale: Array, gains: Array) -> None:
    for t in range(len(sizes)):
        for place in range(starts[t], starts[t] + sizes[t]):
            gains[place] = scale[t] * (utility[t] - shocks[place])


@kernel
def choose_globally(
    shocks: Array,
    senders: Array,
    starts: Array,
    sizes: Array,
    utility: Array,
    scale: Array,
    interactions: Array,
    spectral: Array,
    budget: int,
    counts: Array,
) -> int:
    """Write each row's best counts, and return how many could not be proved best.

    A row holds one person's shocks, rising within each type. The arrays after `starts` are by sender.
    """
    people, types = counts.shape
    halvings = 2
    for t in range(types):
        halvings += int(np.log2(starts[t + 1] - starts[t] + 1)) + 1
    gains, bounds = np.empty(shocks.shape[1]), np.empty((2, shocks.shape[1] + types))
    boxes = np.empty((halvings, 2, types), np.int64)
    low, high = boxes[0, 0], boxes[0, 1]
    uncertified = 0
    for person in range(people):
        sender = senders[person]
        shared = min(sender, len(interactions) - 1)
        interaction = interactions[shared]
        _fill_gains(shocks[person], starts, sizes[sender], utility[sender], scale[sender], gains)
        for t in range(types):
            low[t], high[t] = 0, sizes[sender, t]
        if _tighten(gains, starts, interaction, low, high):
            _copy(low, counts[person])
        elif not _branch(gains, starts, interaction, spectral[shared], boxes, bounds, budget, counts[person]):
            uncertified += 1
    return uncertified


@kernel
def choose_locally(
    shocks: Array,
    senders: Array,
    starts: Array,
    sizes: Array,
    utility: Array,
    scale: Array,
    interactions: Array,
    counts: Array,
) -> None:
    """From no links, add or drop the one link that gains most, until none gains."""
    people, types = counts.shape
    gains, pull = np.empty(shocks.shape[1]), np.empty(types)
    for person in range(people):
        sender, chosen = senders[person], counts[person]
        interaction = interactions[min(sender, len(interactions) - 1)]
        _fill_gains(shocks[person], starts, sizes[sender], utility[sender], scale[sender], gains)
        for t in range(types):
            chosen[t], pull[t] = 0, 0.0
        while True:
            best, moved, direction = 0.0, 0, 0
            for t in range(types):
                place = starts[t] + chosen[t]
                if chosen[t] < sizes[sender, t] and gains[place] + pull[t] > best:
                    best, moved, direction = gains[place] + pull[t], t, 1
                if chosen[t] > 0:
                    # The margin keeps rounding from dropping and adding one link for ever.
                    saving = interaction[t, t] - gains[place - 1] - pull[t] - 1e-12 * abs(pull[t])
                    if saving > best:
                        best, moved, direction = saving, t, -1
            if direction == 0:
                break
            chosen[moved] += direction
            for t in range(types):
                pull[t] += direction * interaction[moved, t]
