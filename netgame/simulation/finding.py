"""Compiled loops that find the few pairs which could be linked in one draw, without an array for all the pairs.

A pair's two normals are a function of the draw's key and of the pair, so they are the same at every trial value. The
link i -> j is *possible* if its Z of equation (11) is below `thresholds` [s, t]. Under mutual consent both must be.

Each finder returns the possible links' senders and receivers, and their normals [own, back and nearness; link].
"""

import math

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.game.jit import kernel

_LEVELS = 1 << 16
# Standard normals and exponentials at evenly spaced quantiles, so that sixteen random bits give one.
_MIDPOINTS = (np.arange(_LEVELS) + 0.5) / _LEVELS
NORMALS = special.ndtri(_MIDPOINTS).astype(np.float32)
_RECIPROCAL_EXPONENTIALS = (-1 / np.log(_MIDPOINTS)).astype(np.float32)
# Minus the normal quantile of u, at even steps of the root of -2 log u, in which it is nearly linear.
_ROOT_STEP = 1 / 256
_TAIL = -special.ndtri(np.exp(-((np.arange(1, 7 / _ROOT_STEP + 2) * _ROOT_STEP) ** 2) / 2))
_NEAREST = 1e-10
_DEEPEST = 512  # Ranges that wait to be searched.

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_LOW_BITS = np.uint64(_LEVELS - 1)


@kernel
def _bits(key: np.uint64, one: int, other: int) -> np.uint64:
    """Sixty-four random bits for this key and these two numbers, by the SplitMix64 generator of Steele and others."""
    mixed = key + ((np.uint64(one) << np.uint64(32)) | np.uint64(other)) * _GOLDEN
    mixed = (mixed ^ (mixed >> np.uint64(30))) * _MULTIPLIERS[0]
    mixed = (mixed ^ (mixed >> np.uint64(27))) * _MULTIPLIERS[1]
    return mixed ^ (mixed >> np.uint64(31))


@kernel
def _uniform(bits: np.uint64) -> float:
    return (float(bits >> np.uint64(11)) + 0.5) / 2.0**53


@kernel
def _nearness(uniform: float) -> float:
    """Minus the standard normal quantile."""
    tail = max(min(uniform, 1 - uniform), _NEAREST)
    position = math.sqrt(-2 * math.log(tail)) / _ROOT_STEP - 1
    below = int(position)
    value = _TAIL[below] + (position - below) * (_TAIL[below + 1] - _TAIL[below])
    return float(value if uniform < 0.5 else -value)


@kernel
def join_circles(key: np.uint64, types: Array, closeness: Array, kinds: Array, starts: Array) -> Array:
    """[person]: the centre that each one joins, where the centres of type kinds[k] are numbered from starts[k].

    A type wins a race of exponential times, at the rate of its centres times the cube of S. Then one of them is drawn.
    """
    centres = np.empty(len(types), np.int64)
    rates = np.empty(len(kinds), np.float32)
    for person in range(len(types)):
        if person == 0 or types[person] != types[person - 1]:
            row = closeness[types[person]]
            for kind in range(len(kinds)):
                rates[kind] = row[kinds[kind]] + np.float32(1e-30)
            largest = rates.max()
            for kind in range(len(kinds)):
                rates[kind] = (rates[kind] / largest) ** 3 * (starts[kind + 1] - starts[kind])
        best = np.float32(-1)
        winner = 0
        for kind in range(len(kinds)):
            speed = rates[kind] * _RECIPROCAL_EXPONENTIALS[_bits(key, person, kinds[kind]) & _LOW_BITS]
            if speed > best:
                best = speed
                winner = kind
        share = _uniform(_bits(key, person, len(closeness)))
        centres[person] = starts[winner] + int(share * (starts[winner + 1] - starts[winner]))
    return centres


@kernel
def _grown(ends: Array, normals: Array) -> tuple[Array, Array]:
    """The lists of links [link, ...] with twice the room."""
    return np.concatenate((ends, np.empty_like(ends))), np.concatenate((normals, np.empty_like(normals)))


@kernel
def _put(
    ends: Array, normals: Array, link: int, sender: int, receiver: int, own: float, back: float, near: float
) -> None:
    ends[link, 0] = sender
    ends[link, 1] = receiver
    normals[link, 0] = own
    normals[link, 1] = back
    normals[link, 2] = near


@kernel
def _in_order(ends: Array, normals: Array, size: int) -> tuple[Array, Array, Array]:
    """The links sorted by sender and then by receiver, by counting."""
    order = np.arange(len(ends))
    for end in (1, 0):
        places = np.zeros(size + 1, np.int64)
        for link in range(len(ends)):
            places[ends[link, end] + 1] += 1
        places = np.cumsum(places)
        for each in order.copy():
            order[places[ends[each, end]]] = each
            places[ends[each, end]] += 1
    senders = np.empty(len(ends), np.uint32)
    receivers = np.empty(len(ends), np.uint32)
    parts = np.empty((3, len(ends)), np.float32)
    for place, each in enumerate(order):
        senders[place] = ends[each, 0]
        receivers[place] = ends[each, 1]
        for part in range(3):
            parts[part, place] = normals[each, part]
    return senders, receivers, parts


@kernel
def among_all_pairs(
    key: np.uint64,
    identities: Array,
    types: Array,
    ring: tuple[Array, Array, Array],
    effects: Array,
    thresholds: Array,
    weights: Array,
    directed: bool,
) -> tuple[Array, Array, Array]:
    """The possible links, from one cheap look at every pair. People keep their normals if their `identities` stay.

    `effects` [as sender or as receiver, person] lower Z, and `weights` are those of the three normals. `thresholds` is
    [s, t, there or back].
    """
    size = len(types)
    places, circles, offsets = ring
    own, back, of_nearness = weights
    ends = np.empty((32 * size, 2), np.uint32)
    normals = np.empty((len(ends), 3), np.float32)
    steps = (places * 2.0**32).astype(np.int64).astype(np.uint32)  # Differences of these wrap round the ring.
    count = 0
    for one in range(size):
        if count + 2 * size > len(ends):
            ends, normals = _grown(ends, normals)
        row = thresholds[types[one]]
        identity = identities[one]
        for other in range(np.uint64(one + 1), np.uint64(size)):
            bits = _bits(key, min(identity, identities[other]), max(identity, identities[other]))
            forward = NORMALS[bits & _LOW_BITS]
            backward = NORMALS[bits >> np.uint64(48)]
            if identity > identities[other]:
                forward, backward = backward, forward
            apart = min(np.uint32(steps[one] - steps[other]), np.uint32(steps[other] - steps[one]))
            near = -NORMALS[min(np.uint64(apart) >> np.uint64(15), _LOW_BITS)]
            if circles[one] == circles[other]:
                near = np.float32(_nearness(math.erf(abs(offsets[one] - offsets[other]) / 2)))
            shared = of_nearness * near
            there = (
                own * forward + back * backward - shared - effects[0, one] - effects[1, other] < row[types[other], 0]
            )
            home = own * backward + back * forward - shared - effects[0, other] - effects[1, one] < row[types[other], 1]
            if there or home:
                if there and (directed or home):
                    _put(ends, normals, count, one, other, forward, backward, near)
                    count += 1
                if home and (directed or there):
                    _put(ends, normals, count, other, one, backward, forward, near)
                    count += 1
    return _in_order(ends[:count], normals[:count], size)


@kernel
def _latest_time(there: float, home: float, spread: float, directed: bool) -> float:
    """The latest time at which a pair can arrive and be linked, if its two Z must fall by `there` and by `home`.

    A pair's two normals lie at a radius r from zero, and it arrives at the time -log(1 - exp(-r^2 / 2)).
    """
    there = max(there, 0.0) / spread
    home = max(home, 0.0) / spread
    chance = math.exp(-(min(there, home) ** 2 if directed else there**2 + home**2) / 2)
    return chance / (1 - chance) if chance < 1 else math.inf


@kernel
def along_the_ring(
    key: np.uint64,
    types: Array,
    ring: tuple[Array, Array, Array],
    effects: Array,
    thresholds: Array,
    weights: Array,
    directed: bool,
    lists: tuple[Array, Array, Array],
    is_near: Array,
    far_thresholds: Array,
) -> tuple[Array, Array, Array]:
    """The possible links, in time proportional to their number. The first arguments are as in `among_all_pairs`.

    Each person looks at the half of the ring that lies ahead. The people there stand in `lists`, in order of place: one
    for each type that `is_near` [s, t] and stratum of effects, and one for each stratum of all the other types, whose
    thresholds are at most far_thresholds[s, there or back]. `lists` has their members, where each starts, and each
    one's largest effects [list, as sender or as receiver].

    Every pair has an exponential time of arrival, and the earlier it is, the more extreme are the pair's normals. The
    first arrival in a range of a list is drawn directly, and splits the range in two. A range is left as soon as its
    first arrival is too late for a link even at its near end.
    """
    size = len(types)
    places, circles, offsets = ring
    own, back, of_nearness = weights
    spread = math.hypot(own, back)
    members, starts, largest = lists
    member_places = places[members]
    strata = (len(starts) - 1) // (len(is_near) + 1)
    ends = np.empty((32 * size, 2), np.uint32)
    normals = np.empty((len(ends), 3), np.float32)
    ranges = np.empty((_DEEPEST, 2), np.int64)
    times = np.empty((_DEEPEST, 2))  # For each range: a time before which nothing arrives, and the latest of use.
    count = 0
    for one in np.argsort(places):
        if count + 2 * size > len(ends):
            ends, normals = _grown(ends, normals)
        sender = types[one]
        for kind in range(len(is_near) + 1):
            is_far = kind == len(is_near)
            if not (far_thresholds[sender, 0] > -math.inf if is_far else is_near[sender, kind]):
                continue
            highest = far_thresholds[sender] if is_far else thresholds[sender, kind]
            for listed in range(kind * strata, (kind + 1) * strata):
                first = starts[listed]
                length = starts[listed + 1] - first
                on_it = member_places[first : first + length]
                ahead = np.searchsorted(on_it, places[one], side="right")
                last = np.searchsorted(on_it, (places[one] + 0.5) % 1) + length * (places[one] >= 0.5)
                if last <= ahead:
                    continue
                there = -highest[0] - effects[0, one] - largest[listed, 1]
                home = -highest[1] - effects[1, one] - largest[listed, 0]
                shared = of_nearness * _nearness(2 * ((on_it[ahead % length] - places[one]) % 1))
                own_key = _bits(key, one, listed)
                ranges[0, 0], ranges[0, 1] = ahead, last
                times[0, 0], times[0, 1] = 0.0, _latest_time(there - shared, home - shared, spread, directed)
                waiting = 1
                while waiting:
                    waiting -= 1
                    low, high = ranges[waiting, 0], ranges[waiting, 1]
                    latest = times[waiting, 1]
                    bits = _bits(own_key, low, high)
                    time = times[waiting, 0] - math.log(_uniform(bits)) / (high - low)
                    if time > latest:
                        continue
                    bits = _bits(bits, 0, 1)
                    split = low + np.int64(((bits >> np.uint64(32)) * np.uint64(high - low)) >> np.uint64(32))
                    member = first + (split - length if split >= length else split)
                    apart = member_places[member] - places[one]
                    near = _nearness(2 * (apart + (apart < 0)))
                    shared = of_nearness * near
                    latest_here = _latest_time(there - shared, home - shared, spread, directed)
                    if low < split:
                        ranges[waiting, 0], ranges[waiting, 1] = low, split
                        times[waiting, 0], times[waiting, 1] = time, latest
                        waiting += 1
                    if split + 1 < high and time <= latest_here:
                        ranges[waiting, 0], ranges[waiting, 1] = split + 1, high
                        times[waiting, 0], times[waiting, 1] = time, latest_here
                        waiting += 1
                    other = members[member]
                    if time > latest_here or (is_far and is_near[sender, types[other]]):
                        continue

                    if circles[one] == circles[other]:  # This is never above their nearness on the ring.
                        near = _nearness(math.erf(abs(offsets[one] - offsets[other]) / 2))
                    radius = math.sqrt(-2 * math.log(-math.expm1(-time)))
                    angle = 2 * math.pi * float(bits & np.uint64(0xFFFFFFFF)) / 2.0**32
                    forward = radius * math.cos(angle)
                    backward = radius * math.sin(angle)
                    cell = thresholds[sender, types[other]]
                    shared = of_nearness * near
                    is_there = own * forward + back * backward - shared - effects[0, one] - effects[1, other] < cell[0]
                    is_home = own * backward + back * forward - shared - effects[0, other] - effects[1, one] < cell[1]
                    if is_there and (directed or is_home):
                        _put(ends, normals, count, one, other, forward, backward, near)
                        count += 1
                    if is_home and (directed or is_there):
                        _put(ends, normals, count, other, one, backward, forward, near)
                        count += 1
    return _in_order(ends[:count], normals[:count], size)
