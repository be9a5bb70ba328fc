"""Pair covariates as arrays [sender, receiver]."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.config.data import PairRule, TypeRule
from netgame.data.covariates import read_numbers
from netgame.data.nodes import MISSING_LEVEL, People, empty_levels
from netgame.data.pairs.listed import Listed
from netgame.data.roll import Roll
from netgame.errors import InputError, counted, listing
from netgame.model.population import PairCovariate
from netgame.notices import Notice
from netgame.runtime.resources import threaded

# Distances between people, from columns of the node table.

EARTH_RADIUS_KM = 6371.0088
_BLOCK_PAIRS = 1 << 18


@dataclass(frozen=True, eq=False)
class Places:
    """[column, row of the node table], with NaN where a value is missing."""

    columns: list[str]
    coordinates: Array
    on_sphere: bool

    def distances(self, rows: Array) -> Array:
        """[i, j] for these rows of the node table."""
        points = self._points(rows)
        distances = np.empty((len(rows), len(rows)))
        step = max(1, _BLOCK_PAIRS // len(rows))

        def fill(first: int) -> None:
            self._measure(points[:, first : first + step, None], points, out=distances[first : first + step])

        list(threaded(fill, range(0, len(rows), step)))
        return distances

    def between(self, sources: Array, targets: Array) -> Array:
        """One distance for each pair of rows."""
        distances = np.empty(len(sources))
        self._measure(self._points(sources), self._points(targets), out=distances)
        return distances

    def _points(self, rows: Array) -> Array:
        if not self.on_sphere:
            return self.coordinates[:, rows]
        north, east = np.radians(self.coordinates[:, rows])
        # Half the chord between two points is the root of their haversine.
        return np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]) / 2

    def _measure(self, starts: Array, ends: Array, out: Array) -> None:
        gaps = (start - end for start, end in zip(starts, ends, strict=True))
        if len(starts) == 1:
            np.abs(next(gaps), out=out)
        else:
            np.sqrt(sum(np.square(gap, out=gap) for gap in gaps), out=out)
        if self.on_sphere:
            np.arcsin(np.minimum(out, 1, out=out), out=out)
            out *= 2 * EARTH_RADIUS_KM


def read_places(name: str, rule: PairRule, roll: Roll, types: Mapping[str, TypeRule], notices: list[Notice]) -> Places:
    table = roll.table
    key = f"pairs.{name}"
    columns = [table.require(column, f"{key}.between") for column in rule.between or []]
    coordinates = []
    for column in columns:
        # A code that means missing under `types` means it here too.
        declared = [code for n, r in types.items() if table.find(r.column or n) == column for code in r.missing]
        coordinates.append(read_numbers(table, column, key, [*rule.missing, *declared], notices))
    if rule.metric == "haversine":
        for column, values, what, most in zip(columns, coordinates, ("latitude", "longitude"), (90, 360), strict=True):
            if (beyond := np.abs(values) > most).any():
                row = int(beyond.argmax())
                raise InputError(
                    f"{table.place(row)}: the {column} {values[row]:g} is not a {what} in degrees. {key}.between "
                    "takes the latitude and then the longitude. For projected coordinates, leave 'metric' out."
                )
        if columns[0].lower().startswith(("lon", "lng")) or columns[1].lower().startswith("lat"):
            raise InputError(f"{key}.between takes the latitude first: write [{columns[1]}, {columns[0]}].")
    return Places(columns, np.array(coordinates), rule.metric == "haversine")


# One n x n array of a pair covariate for each network, checked pair by pair.

_ROUNDING = 1e-6  # Two copies of a value may differ in the last digit of a 32-bit number.
_TILE = 256
_ENOUGH_PAIRS = 5


def refuse_too_many(roll: Roll, kept: Array) -> None:
    sizes = np.bincount(roll.groups[kept], minlength=1)
    if sizes.max() > limits.INDIVIDUALS:
        name = roll.networks[sizes.argmax()]
        raise InputError(
            f"{f'Network {name} of ' if name else ''}{roll.table.label} has {sizes.max():,} people, and with pair "
            f"covariates the limit is {limits.INDIVIDUALS:,} in one network. Leave the pair terms out, or split the "
            "people with 'data.group' or 'data.nodes.where'."
        )


def pair_arrays(
    name: str, rule: PairRule, source: Places | Listed, people: People, missing: str, notices: list[Notice]
) -> tuple[PairCovariate, list[Array]]:
    key = f"pairs.{name}"
    levels = None
    if isinstance(source, Places):
        label = people.roll.table.label
        arrays = [source.distances(rows) for rows in people.rows]
    else:
        if missing == "level" and source.levels is not None:
            values = np.nan_to_num(source.values, nan=len(source.levels))
            source = replace(source, values=values, levels=(*source.levels, MISSING_LEVEL))
        label = source.dyads.table.label
        levels = source.levels
        arrays = list(_from_file(key, rule, source, people, notices))
    for array in arrays:
        np.fill_diagonal(array, array[0, 1])  # So that the checks see only values that pairs have.
    low = min(array.min() for array in arrays)
    high = max(array.max() for array in arrays)
    if low == high:
        value = f"{low:.10g}" if levels is None else f"'{levels[int(low)]}'"
        raise InputError(
            f"{label}: {key} is {value} for every pair, such as {_pair(people, people.rows[0], 1)}, so it cannot be "
            "told from the constant. Check its keys, or leave its terms out."
        )
    if levels is not None:
        levels, arrays = _used_levels(key, levels, arrays, notices)
    for array, rows in zip(arrays, people.rows, strict=True):
        if rule.unit:
            array /= rule.unit
        if rule.transform:
            _take_logs(array, rule.transform, f"{label}: {key}", people, rows)
        np.fill_diagonal(array, 0)
    return PairCovariate(name, levels), arrays


def _pair(people: People, rows: Array, cell: int) -> str:
    return " to ".join(people.roll.id_at(rows[person]) for person in divmod(cell, len(rows)))


def _first(marked: Array) -> int:
    np.fill_diagonal(marked, False)
    return int(marked.argmax())


def _take_logs(array: Array, transform: str, subject: str, people: People, rows: Array) -> None:
    floor = 0 if transform == "log" else -1
    if array.min() <= floor:
        cell = _first(array <= floor)
        advice = "Use 'transform: log1p'" if array.min() == 0 else "Leave 'transform' out"
        raise InputError(
            f"{subject} is {array.flat[cell]:.10g} for {_pair(people, rows, cell)}, which has no {transform}. "
            f"{advice}, or mend the value."
        )
    getattr(np, transform)(array, out=array)


def _used_levels(
    key: str, levels: tuple[str, ...], arrays: list[Array], notices: list[Notice]
) -> tuple[tuple[str, ...], list[Array]]:
    arrays = [array.astype(np.int32) for array in arrays]
    present = np.flatnonzero(sum(np.bincount(array.ravel(), minlength=len(levels)) for array in arrays))
    notices += empty_levels(key, [level for level in levels if level != MISSING_LEVEL], present, "no pair")
    positions = np.zeros(len(levels), dtype=np.int16 if len(present) < 2**15 else np.int32)
    positions[present] = np.arange(len(present))
    return tuple(levels[code] for code in present), [positions[array] for array in arrays]


def _from_file(key: str, rule: PairRule, listed: Listed, people: People, notices: list[Notice]) -> Iterator[Array]:
    senders = people.numbers[listed.dyads.sources]
    receivers = people.numbers[listed.dyads.targets]
    first = 0
    unlisted = []
    given = 0
    returned = 0
    for network, rows in zip(people.populations, people.rows, strict=True):
        size = len(rows)
        inside = (senders >= first) & (senders < first + size) & (receivers >= 0)
        entries = slice(None) if inside.all() else np.flatnonzero(inside)
        cells = (senders[entries] - first) * size + (receivers[entries] - first)
        array = _filled(key, rule, listed, entries, cells, size)
        if np.isnan(array).any():
            raise _unlisted(key, rule, listed, array, people, rows)
        if not len(cells):
            unlisted.append(network)
        if listed.absent is not None and "symmetric" not in rule.model_fields_set:
            tied = array != listed.absent
            np.fill_diagonal(tied, False)
            given += int(tied.sum())
            returned += int((tied & tied.T).sum())
        first += size
        yield array
    if given >= _ENOUGH_PAIRS and not returned:
        message = (
            f"{listed.dyads.table.label} lists none of its {given:,} pairs both ways, so {key} holds in one direction "
            f"only. If it holds in both, as kinship does, set '{key}.symmetric: true'; if not, set it to false."
        )
        notices.append(Notice("one_way_edges", message))
    if 0 < len(unlisted) < len(people.populations):
        message = (
            f"{listed.dyads.table.label} lists no pair in {counted(len(unlisted), 'network')} ({listing(unlisted)}), "
            f"where {key} is therefore {rule.absent} throughout. If it was not recorded there, leave them out with "
            "'data.nodes.where'."
        )
        notices.append(Notice("absent_pairs", message))


def _filled(key: str, rule: PairRule, listed: Listed, entries: Array | slice, cells: Array, size: int) -> Array:
    """`entries` are the network's rows of the file, and `cells` their places. NaN is left for unlisted pairs."""
    values = listed.values[entries]
    dyads = listed.dyads
    known = ~np.isnan(values)
    array = np.full((size, size), np.nan)
    flat = array.reshape(-1)

    def fault(marked: Array, complaint: str) -> InputError:
        row = int(np.arange(len(dyads))[entries][marked.argmax()])
        value = "missing" if np.isnan(listed.values[row]) else listed.shown(listed.values[row])
        return InputError(f"{dyads.table.place(row)}: {key} is {value} for {dyads.pair(row)}{complaint}")

    taken = slice(None) if known.all() else known
    flat[cells[taken][::-1]] = values[taken][::-1]  # Backwards, so that a pair keeps its first value.
    is_repeated = flat.size - np.count_nonzero(np.isnan(flat)) < np.count_nonzero(known)
    if is_repeated and (clash := _differ(values, flat[cells])).any():
        earlier = listed.shown(flat[cells[clash.argmax()]])
        raise fault(clash, f", which is also listed with {earlier}. Keep one, or pick rows with '{key}.where'.")
    if rule.symmetric and not _mirror(array):
        back = array[cells % size, cells // size]
        clash = _differ(values, back)
        raise fault(clash, f" but {listed.shown(back[clash.argmax()])} the other way. Mend it, or drop 'symmetric'.")
    if not known.all() and (lacking := np.isnan(flat[cells])).any():
        raise fault(
            lacking,
            f" ({counted(lacking.sum(), 'such pair')} in all). Fill it in, or leave people out with "
            "'data.nodes.where'. 'data.missing: drop' drops only those who have no value with anyone.",
        )
    if listed.absent is not None:
        array[np.isnan(array)] = listed.absent
    np.fill_diagonal(array, 0)
    return array


def _differ(first: Array, second: Array) -> Array:
    return np.abs(first - second) > _ROUNDING * np.minimum(np.abs(first), np.abs(second))


def _mirror(array: Array) -> bool:
    """Give each pair its value both ways, unless two differ. Tiles keep the transposed reads in the cache."""
    for top in range(0, len(array), _TILE):
        for left in range(top, len(array), _TILE):
            upper = array[top : top + _TILE, left : left + _TILE]
            lower = array[left : left + _TILE, top : top + _TILE]
            if _differ(upper, lower.T).any():
                return False
            upper[:] = np.fmax(upper, lower.T)
            lower[:] = upper.T
    return True


def _unlisted(key: str, rule: PairRule, listed: Listed, array: Array, people: People, rows: Array) -> InputError:
    lacking = np.isnan(array)
    advice = f"Add them, or give their value under '{key}.absent'."
    if not rule.symmetric and not (lacking & lacking.T).any():
        advice = f"Each is listed the other way: if that is the same value, set '{key}.symmetric: true'."
    return InputError(
        f"{listed.dyads.table.label} has no value of {key} for {_pair(people, rows, _first(lacking))} "
        f"({counted(lacking.sum() // (1 + rule.symmetric), 'such pair')} in all). {advice}"
    )
