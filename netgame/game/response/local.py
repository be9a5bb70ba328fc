"""Local optima: type by type, or one link at a time."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.response.objective import best_count, cross_effect, fill_gains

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
