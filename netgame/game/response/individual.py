"""The local response of people who are each a type, in single precision and in loops that vectorise.

Simulated moments spend their time here.
"""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel

_TAKEN = np.float32(-1e30)
_MARGIN = np.float32(1e-4)  # Keeps rounding from dropping and adding one link for ever.
WIDEST_NORMAL = 6.0


@kernel
def _fill_gains(
    utility: Array,
    own: Array,
    back: Array,
    weights: Array,
    effect: np.float32,
    effects: Array,
    ratio: Array,
    gains: Array,
) -> None:
    """A shock is its normal z times a polynomial in z^2, with coefficients `ratio`."""
    a, b, c, d, e, f, g, h = ratio[0], ratio[1], ratio[2], ratio[3], ratio[4], ratio[5], ratio[6], ratio[7]
    of_own, of_back, one, per_square = weights[0], weights[1], np.float32(1), np.float32(2 / WIDEST_NORMAL**2)
    for target in range(len(gains)):
        z = of_own * own[target] + of_back * back[target] - effect - effects[target]
        x = min(z * z * per_square - one, one)
        square = x * x
        low, high = a + b * x + square * (c + d * x), e + f * x + square * (g + h * x)
        gains[target] = utility[target] - z * (low + square * square * high)


@kernel
def _best(bits: Array) -> int:
    """The place of the largest gain, or -1 if none is positive. Positive floats order as their bits do."""
    top = np.int32(0)
    for target in range(len(bits)):
        top = np.int32(max(top, bits[target]))
    if top == 0:
        return -1
    place = np.int32(0)
    for target in range(len(bits)):
        place = np.int32(max(place, np.int32(target) if bits[target] == top else np.int32(0)))
    return int(place)


@kernel
def _add(gains: Array, sign: np.float32, row: Array) -> None:
    for target in range(len(gains)):
        gains[target] += sign * row[target]


@kernel
def _pull(shared: Array, factors: Array, person: int, moved: int, pull: Array) -> None:
    """What a link to `moved` adds to this person's other links. `factors` is [product, left middle right, ., .]."""
    for target in range(len(pull)):
        pull[target] = shared[moved, target]
        for product in factors:
            pull[target] += product[0, person, moved] * product[1, moved, target] * product[2, person, target]


@kernel
def choose_one_by_one(
    utility: Array,
    shared: Array,
    factors: Array,
    normals: Array,
    weights: Array,
    effects: Array,
    ratio: Array,
    degrees: Array,
    targets: Array,
    values: Array,
) -> None:
    """From no links, add or drop the one that gains most, until none gains. The width of `targets` is the cap.

    `normals` holds a matrix and its transpose, and `effects` each person's as a sender and as a receiver.
    """
    size, cap = targets.shape
    gains, scratch, held = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(cap, np.float32)
    bits = gains.view(np.int32)
    for person in range(size):
        _fill_gains(
            utility[person],
            normals[0, person],
            normals[1, person],
            weights,
            effects[0, person],
            effects[1],
            ratio,
            gains,
        )
        gains[person], chosen, count, value = _TAKEN, targets[person], 0, 0.0
        while True:
            added, dropped, least = _best(bits) if count < cap else -1, -1, -_MARGIN
            for link in range(count):
                if held[link] < least:
                    dropped, least = link, held[link]
            if dropped >= 0 and (added < 0 or -least > gains[added]):
                moved, sign, count = chosen[dropped], np.float32(-1), count - 1
                chosen[dropped], held[dropped], gains[moved] = chosen[count], held[count], least
                value -= float(least)
            elif added >= 0:
                moved, sign = added, np.float32(1)
                chosen[count], held[count], count = added, gains[added], count + 1
                value += gains[added]
                gains[added] = _TAKEN
            else:
                break
            if len(shared):
                pull = shared[moved]
                if len(factors):
                    pull = scratch
                    _pull(shared, factors, person, moved, pull)
                own = pull[moved]  # Two people of one type interact, but a link does not with itself.
                _add(gains, sign, pull)
                for link in range(count):
                    held[link] += sign * pull[chosen[link]]
                if sign > 0:
                    held[count - 1] -= own
                else:
                    gains[moved] += own
        degrees[person], values[person] = count, value
