"""Distances between people, from columns of the node table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import PairRule, TypeRule
from netgame.data.covariates import read_numbers
from netgame.data.roll import Roll
from netgame.errors import InputError
from netgame.notices import Notice
from netgame.runtime.resources import threaded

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
