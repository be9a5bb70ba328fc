"""The exact best response among types, as Numba kernels. The Method page explains the search."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel

# A problem's gains and value, and the best count of one type given the others.


@kernel
def fill_gains(shocks: Array, starts: Array, sizes: Array, utility: Array, scale: Array, gains: Array) -> None:
    """Fill gains[partner] from one person's shocks[partner]. `sizes`, `utility` and `scale` are [t]."""
    for t in range(len(sizes)):
        for place in range(starts[t], starts[t] + sizes[t]):
            gains[place] = scale[t] * (utility[t] - shocks[place])


@kernel
def best_count(gains: Array, start: int, own: float, cross: float, low: int, high: int) -> int:
    """The smallest best count of one type, when each of its links gets `cross` from the other types."""
    best = low
    ahead = 0.0  # What the links beyond `best` would add.
    for count in range(low, high):
        ahead += gains[start + count] + own * count + cross
        if ahead > 0.0:
            best = count + 1
            ahead = 0.0
    return best


@kernel
def cross_effect(interaction: Array, counts: Array, t: int) -> float:
    """What the chosen links of the other types add to one link of type t."""
    total = 0.0
    for r in range(len(counts)):
        if r != t:
            total += interaction[t, r] * counts[r]
    return total


@kernel
def objective(gains: Array, starts: Array, interaction: Array, floor: Array, counts: Array) -> float:
    """The objective, less the gains of the first floor[t] links of each type."""
    total = 0.0
    for t in range(len(counts)):
        for count in range(floor[t], counts[t]):
            total += gains[starts[t] + count]
        total += counts[t] * (cross_effect(interaction, counts, t) + interaction[t, t] * (counts[t] - 1)) / 2
    return total


@kernel
def copy_into(source: Array, target: Array) -> None:
    for t in range(len(source)):  # Slice assignment takes Numba seconds to compile.
        target[t] = source[t]


# Local optima: type by type, or one link at a time.

_MOST_SWEEPS = 100
_MARGIN = 1e-12  # Keeps rounding from dropping and adding one link for ever.
_ADD = 1
_DROP = -1
_STAY = 0


@kernel
def ascend(gains: Array, starts: Array, interaction: Array, low: Array, high: Array, counts: Array) -> None:
    """Move `counts` within the box until no single type can do better."""
    for _ in range(_MOST_SWEEPS):
        moved = False
        for t in range(len(counts)):
            if low[t] < high[t]:
                cross = cross_effect(interaction, counts, t)
                best = best_count(gains, starts[t], interaction[t, t], cross, low[t], high[t])
                moved |= best != counts[t]
                counts[t] = best
        if not moved:
            return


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
    """Fill counts[person, t]: from no links, add or drop the one link that gains most, until none gains.

    The arguments are as in `choose_globally`.
    """
    people, types = counts.shape
    gains = np.empty(shocks.shape[1])
    pull = np.empty(types)  # What the chosen links add to one more of each type.
    for person in range(people):
        sender = senders[person]
        chosen = counts[person]
        interaction = interactions[min(sender, len(interactions) - 1)]
        fill_gains(shocks[person], starts, sizes[sender], utility[sender], scale[sender], gains)
        for t in range(types):
            chosen[t] = 0
            pull[t] = 0.0
        while True:
            best = 0.0
            moved = 0
            direction = _STAY
            for t in range(types):
                place = starts[t] + chosen[t]
                if chosen[t] < sizes[sender, t] and gains[place] + pull[t] > best:
                    best = gains[place] + pull[t]
                    moved = t
                    direction = _ADD
                if chosen[t] > 0:
                    saving = interaction[t, t] - gains[place - 1] - pull[t] - _MARGIN * abs(pull[t])
                    if saving > best:
                        best = saving
                        moved = t
                        direction = _DROP
            if direction == _STAY:
                break
            chosen[moved] += direction
            for t in range(types):
                pull[t] += direction * interaction[moved, t]


# Shrinking a box of counts, low <= k <= high, without losing its optimum.

# The rows of `prune`'s scratch space.
_BY_COUNT = 0
_PEAKS = 1


@kernel
def tighten(gains: Array, starts: Array, interaction: Array, low: Array, high: Array) -> bool:
    """Shrink the box low <= k <= high, keeping an optimum inside. True if a single point is left."""
    moved = True
    closed = False
    while moved and not closed:
        moved = False
        closed = True
        for t in range(len(low)):
            if low[t] == high[t]:
                continue
            least = most = 0.0
            for r in range(len(low)):
                if r != t:
                    at_low = interaction[t, r] * low[r]
                    at_high = interaction[t, r] * high[r]
                    least += min(at_low, at_high)
                    most += max(at_low, at_high)
            top = best_count(gains, starts[t], interaction[t, t], most, low[t], high[t])
            bottom = best_count(gains, starts[t], interaction[t, t], least, low[t], top)
            moved |= bottom != low[t] or top != high[t]
            closed &= bottom == top
            low[t] = bottom
            high[t] = top
    return closed


@kernel
def dominating_curvature(interaction: Array, low: Array, high: Array, anchor: Array, curvature: Array) -> None:
    """Fill a diagonal curvature[t] whose quadratic form is at least the interaction's, for moves from anchor[t]."""
    for t in range(len(low)):
        curvature[t] = interaction[t, t]
        if low[t] == high[t]:
            continue
        up = anchor[t] < high[t]
        down = anchor[t] > low[t]
        for r in range(len(low)):
            together = (up and anchor[r] < high[r]) or (down and anchor[r] > low[r])
            apart = (up and anchor[r] > low[r]) or (down and anchor[r] < high[r])
            if r != t and (together if interaction[t, r] > 0 else apart):
                curvature[t] += abs(interaction[t, r]) * (high[r] - low[r]) / (high[t] - low[t])


@kernel
def prune(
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

    True if nothing in the box can. `bounds` is scratch space, for the bound at each count and for each type's peak.
    """
    slack = -needed
    for t in range(len(low)):
        slope = cross_effect(interaction, anchor, t) + interaction[t, t] * (anchor[t] - 0.5)
        place = starts[t] + t
        peak = 0.0
        bounds[_BY_COUNT, place + anchor[t]] = 0.0
        for count in range(anchor[t], high[t]):
            gain = gains[starts[t] + count] + slope + curvature[t] * (count - anchor[t] + 0.5)
            bounds[_BY_COUNT, place + count + 1] = bounds[_BY_COUNT, place + count] + gain
            peak = max(peak, bounds[_BY_COUNT, place + count + 1])
        for count in range(anchor[t] - 1, low[t] - 1, -1):
            gain = gains[starts[t] + count] + slope + curvature[t] * (count - anchor[t] + 0.5)
            bounds[_BY_COUNT, place + count] = bounds[_BY_COUNT, place + count + 1] - gain
            peak = max(peak, bounds[_BY_COUNT, place + count])
        bounds[_PEAKS, t] = peak
        slack += peak
    if slack <= 0.0:
        return True
    for t in range(len(low)):
        place = starts[t] + t
        worst = bounds[_PEAKS, t] - slack
        while bounds[_BY_COUNT, place + low[t]] < worst:
            low[t] += 1
        while bounds[_BY_COUNT, place + high[t]] < worst:
            high[t] -= 1
    return False


# The optimum of a box whose types are all complements, as a minimum cut.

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


# The global optimum, by branch and bound over boxes of counts.

# A box's two ends.
_LOW = 0
_HIGH = 1
# The bounds that are tried in turn on a box.
_SPECTRAL = 0
_AROUND_THE_BEST = 1
_FROM_THE_LOW_END = 2
_NO_TYPE = -1


@kernel
def _type_to_split(interaction: Array, low: Array, high: Array) -> int:
    """The open type whose range matters most to the others."""
    widest = _NO_TYPE
    width = -1.0
    for t in range(len(low)):
        if low[t] < high[t]:
            coupling = 0.0
            for r in range(len(low)):
                if r != t:
                    coupling += abs(interaction[t, r]) * (high[r] - low[r])
            if coupling * (high[t] - low[t]) > width:
                widest = t
                width = coupling * (high[t] - low[t])
    return widest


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
    """Fill best[t] by branch and bound, and return False if the budget of boxes ran out.

    boxes[depth, end, t] is the stack of boxes to examine, and holds the first.
    """
    types = len(best)
    floor = np.empty(types, np.int64)
    anchor = np.empty(types, np.int64)
    curvature = np.empty(types)
    copy_into(boxes[0, _LOW], floor)
    copy_into(floor, best)
    record = -np.inf
    depth = 1
    for _ in range(budget):
        low = boxes[depth - 1, _LOW]
        high = boxes[depth - 1, _HIGH]
        solved = tighten(gains, starts, interaction, low, high)
        if not solved and suits_cut(interaction, low, high):
            cut(gains, starts, interaction, low, high, anchor)
            solved = True
        else:
            for t in range(types):
                anchor[t] = min(max(best[t], low[t]), high[t])
        ascend(gains, starts, interaction, low, high, anchor)
        value = objective(gains, starts, interaction, floor, anchor)
        if value > record:
            record = value
            copy_into(anchor, best)
        for bound in (_SPECTRAL, _AROUND_THE_BEST, _FROM_THE_LOW_END):
            if solved:
                break
            for t in range(types):
                anchor[t] = low[t] if bound == _FROM_THE_LOW_END else min(max(anchor[t], low[t]), high[t])
            if bound == _SPECTRAL:
                copy_into(spectral, curvature)
            else:
                dominating_curvature(interaction, low, high, anchor, curvature)
            needed = record - objective(gains, starts, interaction, floor, anchor)
            solved = prune(gains, starts, interaction, low, high, anchor, curvature, needed, bounds)
        if solved:
            depth -= 1
            if depth == 0:
                return True
            continue
        widest = _type_to_split(interaction, low, high)
        if widest != _NO_TYPE:
            copy_into(low, boxes[depth, _LOW])
            copy_into(high, boxes[depth, _HIGH])
            middle = (low[widest] + high[widest]) // 2
            high[widest] = middle
            boxes[depth, _LOW, widest] = middle + 1
            depth += 1
    return False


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
    """Fill counts[person, t] with each person's best, and return how many could not be proved best.

    shocks[person, partner] rise within each type, and senders[person] is the person's own type. `sizes`, `utility`
    and `scale` are [s, t], `interactions` is [s or 1, t, r], and `spectral` is [s or 1, t].
    """
    people, types = counts.shape
    halvings = 2
    for t in range(types):
        halvings += int(np.log2(starts[t + 1] - starts[t] + 1)) + 1
    gains = np.empty(shocks.shape[1])
    bounds = np.empty((2, shocks.shape[1] + types))
    boxes = np.empty((halvings, 2, types), np.int64)
    low = boxes[0, _LOW]
    high = boxes[0, _HIGH]
    uncertified = 0
    for person in range(people):
        sender = senders[person]
        shared = min(sender, len(interactions) - 1)
        interaction = interactions[shared]
        fill_gains(shocks[person], starts, sizes[sender], utility[sender], scale[sender], gains)
        for t in range(types):
            low[t] = 0
            high[t] = sizes[sender, t]
        if tighten(gains, starts, interaction, low, high):
            copy_into(low, counts[person])
        elif not _branch(gains, starts, interaction, spectral[shared], boxes, bounds, budget, counts[person]):
            uncertified += 1
    return uncertified
