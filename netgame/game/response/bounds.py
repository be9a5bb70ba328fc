"""Shrinking a box of counts, low <= k <= high, without losing its optimum."""

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.response.objective import best_count, cross_effect


@kernel
def tighten(gains: Array, starts: Array, interaction: Array, low: Array, high: Array) -> bool:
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
            top = best_count(gains, starts[t], interaction[t, t], most, low[t], high[t])
            bottom = best_count(gains, starts[t], interaction[t, t], least, low[t], top)
            moved |= bottom != low[t] or top != high[t]
            closed &= bottom == top
            low[t], high[t] = bottom, top
    return closed


@kernel
def dominating_curvature(interaction: Array, low: Array, high: Array, anchor: Array, curvature: Array) -> None:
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

    True if nothing in the box can. `bounds` is scratch space: [0, place] for each count, [1, t] its peak.
    """
    slack = -needed
    for t in range(len(low)):
        slope = cross_effect(interaction, anchor, t) + interaction[t, t] * (anchor[t] - 0.5)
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
