"""The local response, person by person: from no links, add or drop the link that gains most, until none gains.

The kernels work in single precision. Simulated moments spend their time here.
"""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.jit import kernel

WIDEST_NORMAL = 6.0
RATIO_DEGREE = 7
NORMAL_UNIT = 1 / 4096  # Candidates hold their normals as whole numbers of this, in half the memory.
_NONE = -1
_TAKEN = np.float32(-1e30)
_MARGIN = np.float32(1e-4)  # Keeps rounding from dropping and adding one link for ever.
_TILE = 32
_PLACE = (1 << 32) - 1
_NO_MOVE = np.int64(_MARGIN.view(np.int32)) << 32 | _PLACE  # As `_ranked` gives for the margin.


@kernel
def mix_normals(
    normals: Array, own: np.float32, back: np.float32, senders: Array, receivers: Array, out: Array
) -> None:
    """out = own * normals + back * normals.T - senders[:, None] - receivers, in tiles that fit the cache."""
    size = len(normals)
    for top in range(0, size, _TILE):
        for column in range(size):
            for row in range(top, min(top + _TILE, size)):
                out[np.uint32(row), np.uint32(column)] = normals[np.uint32(column), np.uint32(row)]
        for row in range(top, min(top + _TILE, size)):
            for column in range(size):
                out[row, column] = (
                    own * normals[row, column] + back * out[row, column] - senders[row] - receivers[column]
                )


@kernel
def _to_shocks(normals: Array, ratio: Array) -> None:
    """In place. A shock is its normal z times a polynomial in z^2, whose coefficients are `ratio`."""
    a, b, c, d, e, f, g, h = ratio
    one = np.float32(1)
    per_square = np.float32(2 / WIDEST_NORMAL**2)
    for place in range(len(normals)):
        z = normals[place]
        x = min(z * z * per_square - one, one)
        square = x * x
        low = a + b * x + square * (c + d * x)
        high = e + f * x + square * (g + h * x)
        normals[place] = z * (low + square * square * high)


def shocks_of(normals: Array, ratio: Array) -> Array:
    """The shocks of these single-precision normals, which they overwrite."""
    _to_shocks(normals, ratio)
    return normals


@kernel
def _best_addition(bits: Array) -> int:
    """The place of the largest gain, if it is positive. Positive floats order as their bits do, and these vectorise."""
    top = np.int32(0)
    for target in range(len(bits)):
        top = np.int32(max(top, bits[target]))
    if top == 0:
        return _NONE
    place = np.int32(0)
    for target in range(len(bits)):
        place = np.int32(max(place, np.int32(target) if bits[target] == top else np.int32(0)))
    return int(place)


@kernel
def _best_removal(link_values: Array, degree: int) -> int:
    """The place of the link that is worth least, if it is worth less than nothing."""
    place = _NONE
    least = -_MARGIN
    for link in range(degree):
        if link_values[link] < least:
            place = link
            least = link_values[link]
    return place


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
def _take_worthwhile(gains: Array, chosen: Array) -> int:
    """The number of links that pay by themselves, which it marks as chosen."""
    degree = 0
    for target in range(len(gains)):
        if gains[target] > 0:
            chosen[degree] = target
            degree += 1
    return degree


@kernel
def choose_among_everyone(
    utility: Array,
    shared: Array,
    factors: Array,
    ratio: Array,
    normals: Array,
    degrees: Array,
    targets: Array,
    values: Array,
) -> None:
    """Fill in each person's degree, targets and payoff. The width of `targets` is the cap.

    `utility`, `normals` and the interaction `shared` are [i, j], and the last is empty if links do not interact.
    `normals` is overwritten with what each link would gain at the end, net of the cap's price.
    """
    size, cap = targets.shape
    scratch = np.empty(size, np.float32)
    link_values = np.empty(cap, np.float32)
    for person in range(size):
        gains = normals[person]
        bits = gains.view(np.int32)
        chosen = targets[person]
        _to_shocks(gains, ratio)
        for target in range(size):
            gains[target] = utility[person, target] - gains[target]
        gains[person] = _TAKEN
        if len(shared) == 0 and cap == size - 1:
            degrees[person] = _take_worthwhile(gains, chosen)
            values[person] = gains[chosen[: degrees[person]]].sum()
            continue
        degree = 0
        value = 0.0
        while True:
            addition = _best_addition(bits) if degree < cap else _NONE
            removal = _best_removal(link_values, degree)
            if removal != _NONE and (addition == _NONE or -link_values[removal] > gains[addition]):
                moved = chosen[removal]
                sign = np.float32(-1)
                degree -= 1
                gains[moved] = link_values[removal]
                value -= link_values[removal]
                chosen[removal] = chosen[degree]
                link_values[removal] = link_values[degree]
            elif addition != _NONE:
                moved = addition
                sign = np.float32(1)
                chosen[degree] = addition
                link_values[degree] = gains[addition]
                degree += 1
                value += gains[addition]
                gains[addition] = _TAKEN
            else:
                break
            if len(shared):
                pull = shared[moved]
                if len(factors):
                    pull = scratch
                    _pull(shared, factors, person, moved, pull)
                _add(gains, sign, pull)
                for link in range(degree):
                    link_values[link] += sign * pull[chosen[link]]
                # Two people of one type interact, but a link does not with itself.
                if sign > 0:
                    link_values[degree - 1] -= pull[moved]
                else:
                    gains[moved] += pull[moved]
        if degree == cap:
            gains -= max(gains.max(), np.float32(0))
        for link in range(degree):
            gains[chosen[link]] = max(link_values[link], 0)
        degrees[person] = degree
        values[person] = value


@kernel
def candidate_shocks(normals: Array, weights: Array, ratio: Array, count: int) -> Array:
    """The shocks of the first `count` candidates, from their normals [part, candidate] and the parts' weights."""
    shocks = np.zeros(count, np.float32)
    for part in range(len(weights)):
        weight = np.float32(weights[part] * NORMAL_UNIT)
        for candidate in range(count):
            shocks[candidate] += weight * np.float32(normals[part, candidate])
    _to_shocks(shocks, ratio)
    return shocks


@kernel
def candidate_gains(offsets: Array, targets: Array, types: Array, terms: Array, theta: Array, shocks: Array) -> None:
    """Overwrite each candidate's shock with its utility less that. `terms` is [s, t, coefficient]."""
    for first in range(0, len(offsets) - 1, len(types)):
        for person, sender in enumerate(types):
            for place in range(np.uint64(offsets[first + person]), np.uint64(offsets[first + person + 1])):
                receiver = types[targets[place]]
                utility = theta[0] * terms[sender, receiver, 0]
                for k in range(1, len(theta)):
                    utility += theta[k] * terms[sender, receiver, k]
                shocks[place] = utility - shocks[place]


@kernel
def _ranked(bits: np.int32, place: int) -> np.int64:
    """A gain's bits above its place, so that one maximum finds both without a branch."""
    return (np.int64(bits) << 32) | np.int64(place)


@kernel
def choose_among_candidates(
    offsets: Array,
    targets: Array,
    types: Array,
    gains: Array,
    shared: Array,
    scale: np.float32,
    any_two: np.float32,
    cap: int,
    is_priced: bool,
    chosen: Array,
    values: Array,
) -> None:
    """Mark the chosen candidates, and fill in each row's payoff. A row is one person in one draw.

    Links to types t and r are together worth `scale * shared[t, r] + any_two`. `gains` is overwritten with what each
    link is worth beside the chosen ones. One that the cap rules out is worth far less than nothing or, if the cap
    `is_priced`, as much less than nothing as it is worth less than the best that is ruled out.
    """
    widest = np.diff(offsets).max()
    moves = np.empty(widest, np.float32)  # What adding each link gains or, once it is chosen, what dropping it does.
    bits = moves.view(np.int32)
    signs = np.empty(widest, np.float32)  # 1 for a link that could be added, and -1 for one that could be dropped.
    partners = np.empty(widest, np.uint32)
    for row in range(len(offsets) - 1):
        first = np.uint64(offsets[row])
        count = np.uint64(offsets[row + 1]) - first
        best = _NO_MOVE
        for place in range(count):
            signs[place] = 1
            moves[place] = gains[first + place]
            partners[place] = types[targets[first + place]]
            best = max(best, _ranked(bits[place], place))
        degree = 0
        value = 0.0
        while best > _NO_MOVE:
            move = np.uint64(best & _PLACE)
            sign = signs[move]
            gain = moves[move]
            partner = partners[move]
            value += gain
            degree += int(sign)
            signs[move] = 0  # A link does not interact with itself.
            moves[move] = -gain
            best = _NO_MOVE
            for place in range(count):
                moves[place] += sign * signs[place] * (scale * shared[partner, partners[place]] + any_two)
                best = max(best, _ranked(bits[place], place))
            signs[move] = -sign
            if degree == cap:
                best = _NO_MOVE
                for place in range(count):
                    best = max(best, _ranked(bits[place], place) if signs[place] < 0 else _NO_MOVE)
        price = np.float32(0)
        if degree == cap:
            price = -_TAKEN
            if is_priced:
                price = np.float32(0)
                for place in range(count):
                    price = max(price, moves[place] if signs[place] > 0 else np.float32(0))
        for place in range(count):
            chosen[first + place] = signs[place] < 0
            gains[first + place] = -moves[place] if signs[place] < 0 else moves[place] - price
        values[row] = value
