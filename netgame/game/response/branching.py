"""The global optimum, by branch and bound over boxes of counts."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.response.bounds import dominating_curvature, prune, tighten
from netgame.game.response.cut import cut, suits_cut
from netgame.game.response.local import ascend
from netgame.game.response.objective import copy_into, fill_gains, objective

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
