"""Rows of links as the layouts give them, and tables that list every pair."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import Data, EdgeFile
from netgame.data.ids import Directory
from netgame.data.ledger import Ledger
from netgame.data.table import InputTable
from netgame.errors import InputError, listing
from netgame.model.network import distinct, link_keys
from netgame.notices import Notice

# Lists of all pairs that say nowhere which are linked.


def refuse_all_pairs(
    table: InputTable, others: list[str], sources: Array, targets: Array, directory: Directory
) -> None:
    """Refuse a list in which the people who appear fall into groups that each have every pair."""
    people = len(directory.roll.table)
    if len(sources) < 6:
        return
    if len(sources) > 1_000_000 and not _neighbours_all_listed(sources, targets, int(sources[0]), people):
        return
    apart = sources != targets
    low = np.minimum(sources, targets)[apart]
    high = np.maximum(sources, targets)[apart]
    leader = np.arange(people, dtype=low.dtype)
    np.minimum.at(leader, high, low)
    sizes = np.bincount(leader).astype(np.int64)
    pairs = int((sizes * (sizes - 1)).sum()) // 2
    if (leader[low] != leader[high]).any() or len(distinct(link_keys(low, high))) != pairs or sizes.max() < 4:
        return
    ordered = len(distinct(link_keys(sources[apart], targets[apart])))
    if ordered in (pairs, 2 * pairs) and (others or 2 * sizes[sizes > 1].sum() > people):
        advice = (
            f"Name the column that marks the links with 'link' (among {listing(others)})"
            if others
            else "Keep only the linked pairs"
        )
        raise InputError(
            f"{table.label} lists every pair of people, linked or not. {advice}, or pick their rows with 'where'."
        )


def _neighbours_all_listed(sources: Array, targets: Array, person: int, people: int) -> bool:
    """A cheap first test for large lists: whether one person's partners have no partners outside that circle."""
    circle = np.zeros(people, dtype=bool)
    circle[targets[sources == person]] = circle[sources[targets == person]] = circle[person] = True
    members = np.flatnonzero(circle)
    partner = members[0] if members[-1] == person else members[-1]
    return bool(circle[targets[sources == partner]].all() and circle[sources[targets == partner]].all())


# Pairs of people as a file gives them, whatever its layout. Links and pair covariates both start from these.


@dataclass(frozen=True, eq=False)
class Reading:
    """One file of pairs being read. `key` is its place in the config."""

    file: EdgeFile
    key: str
    data: Data
    directory: Directory
    notices: list[Notice]
    ledger: Ledger = field(default_factory=Ledger)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def trial(self, **keys: Any) -> "Reading":
        """This reading with other keys for the file. Its warnings and its ledger are its own."""
        file = self.file.model_validate(self.file.model_dump(exclude_unset=True) | keys) if keys else self.file
        return replace(self, file=file, notices=[], ledger=Ledger())


@dataclass(frozen=True, eq=False)
class Dyads:
    """`table` has a row for each pair, with the two ids in `ends` and what is said of the pair in `others`.

    `sources` and `targets` are rows of the node table, or STRANGER, or BLANK. In a roster or a matrix, `asked`
    are the people who have a row. `reporters` has the row of whoever reported each pair, if that is known.
    `forms` is the table that has those rows, and `is_by_order` says that they carry no ids.

    For the ledger, `spare` counts the filled cells of the file's other columns, and `written` marks the pairs that are
    entries of the file, if some are not: a blank cell, or the way back of a mutual tie.
    """

    table: InputTable
    ends: tuple[str, str]
    others: list[str]
    sources: Array
    targets: Array
    layout: str = "list"
    asked: Array | None = None
    reporters: Array | None = None
    forms: InputTable | None = None
    is_by_order: bool = False
    spare: Mapping[str, int] = field(default_factory=dict)
    written: Array | None = None

    def __len__(self) -> int:
        return len(self.sources)

    def subset(self, keep: Array) -> "Dyads":
        if keep.all():
            return self
        return replace(
            self,
            table=self.table.subset(keep),
            sources=self.sources[keep],
            targets=self.targets[keep],
            reporters=None if self.reporters is None else self.reporters[keep],
            written=None if self.written is None else self.written[keep],
        )

    def enter(self, rows: Array, fate: str, reading: Reading, details: Iterable[str] = ()) -> None:
        """Put the marked rows in a line of the ledger."""
        entries = np.count_nonzero(rows if self.written is None else rows & self.written)
        reading.ledger.enter(self.table.label, fate, int(entries), details)

    def having_used(self, name: str | None) -> "Dyads":
        """The pairs without this among their other columns."""
        spare = {other: cells for other, cells in self.spare.items() if other != name}
        return replace(self, others=[other for other in self.others if other != name], spare=spare)

    def reversed(self) -> "Dyads":
        return replace(self, ends=self.ends[::-1], sources=self.targets, targets=self.sources)

    def pair(self, row: int) -> str:
        return " to ".join(self.table.id_at(name, row) for name in self.ends)

    def stranger(self, row: int) -> str:
        return self.table.id_at(self.ends[0 if self.sources[row] < 0 else 1], row)


_ROWS_FOR_MODES = 10_000
_FEWEST_ROWS = 20
_FEW_EVENTS = 0.45  # For each person.


def two_modes(dyads: Dyads) -> str:
    """A sentence, if one column of a list seems to hold clubs or events: a few, unknown or numbered from 1."""
    if dyads.layout != "list" or len(dyads) < _FEWEST_ROWS:
        return ""
    sample = dyads.table.sample(_ROWS_FOR_MODES)
    first, second = (sample.ids(name).values for name in dyads.ends)
    are_counted = all(value.isdecimal() and int(value) <= 1.25 * len(second) + 1 for value in second)
    suspects = (
        (dyads.ends[1], second, first, are_counted or dyads.targets.max() < 0),
        (dyads.ends[0], first, second, dyads.sources.max() < 0),
    )
    for name, few, many, is_odd in suspects:
        if is_odd and 1 < len(few) < _FEW_EVENTS * len(many):
            return (
                f" Column '{name}' has only {len(few)} values ({listing(few, 4)}), and may not be people. A list of "
                "people and their clubs or events is two-mode data, and netgame needs links from person to person."
            )
    return ""
