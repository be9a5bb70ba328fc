"""The global optimum, by branch and bound over boxes of counts."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.response.bounds import dominating_curvature, prune, tighten
from netgame.game.response.cut import cut, suits_cut
from netgame.game.response.local import ascend
from netgame.game.response.objective import copy_into, fill_gains, objective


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
    copy_into(boxes[0, 0], floor)
    copy_into(floor, best)
    record, depth = -np.inf, 1
    for _ in range(budget):
        low, high = boxes[depth - 1, 0], boxes[depth - 1, 1]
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
        for bound in range(3):
            if solved:
                break
            for t in range(types):
                anchor[t] = low[t] if bound == 2 else min(max(anchor[t], low[t]), high[t])
            if bound == 0:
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
            copy_into(low, boxes[depth, 0])
            copy_into(high, boxes[depth, 1])
            middle = (low[widest] + high[widest]) // 2
            high[widest], boxes[depth, 0, widest] = middle, middle + 1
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
        fill_gains(shocks[person], starts, sizes[sender], utility[sender], scale[sender], gains)
        for t in range(types):
            low[t], high[t] = 0, sizes[sender, t]
        if tighten(gains, starts, interaction, low, high):
            copy_into(low, counts[person])
        elif not _branch(gains, starts, interaction, spectral[shared], boxes, bounds, budget, counts[person]):
            uncertified += 1
    return uncertified
