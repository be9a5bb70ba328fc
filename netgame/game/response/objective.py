"""A problem's gains and value, and the best count of one type given the others."""

from netgame.common.arrays import Array
from netgame.game.jit import kernel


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
