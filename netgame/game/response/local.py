"""Local optima: type by type, or one link at a time."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel
from netgame.game.response.objective import best_count, cross_effect, fill_gains


@kernel
def ascend(gains: Array, starts: Array, interaction: Array, low: Array, high: Array, counts: Array) -> None:
    """Move `counts` within the box until no single type can do better."""
    for _ in range(100):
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
    """From no links, add or drop the one link that gains most, until none gains."""
    people, types = counts.shape
    gains, pull = np.empty(shocks.shape[1]), np.empty(types)
    for person in range(people):
        sender, chosen = senders[person], counts[person]
        interaction = interactions[min(sender, len(interactions) - 1)]
        fill_gains(shocks[person], starts, sizes[sender], utility[sender], scale[sender], gains)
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
