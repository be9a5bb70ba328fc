"""Shrinking a box of counts, low <= k <= high, without losing its optimum."""

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.response.objective import best_count, cross_effect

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
