"""Rows of links as the layouts give them, and tables that list every pair."""

from dataclasses import dataclass, replace

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import Data, EdgeFile
from netgame.data.ids import Directory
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

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))


@dataclass(frozen=True, eq=False)
class Dyads:
    """`table` has a row for each pair, with the two ids in `ends` and what is said of the pair in `others`.

    `sources` and `targets` are rows of the node table, or STRANGER, or BLANK. In a roster or a matrix, `asked`
    are the people who have a row. `reporters` has the row of whoever reported each pair, if that is known.
    """

    table: InputTable
    ends: tuple[str, str]
    others: list[str]
    sources: Array
    targets: Array
    layout: str = "list"
    asked: Array | None = None
    reporters: Array | None = None

    def __len__(self) -> int:
        return len(self.sources)

    def subset(self, keep: Array) -> "Dyads":
        if keep.all():
            return self
        reporters = None if self.reporters is None else self.reporters[keep]
        table = self.table.subset(keep)
        return replace(self, table=table, sources=self.sources[keep], targets=self.targets[keep], reporters=reporters)

    def reversed(self) -> "Dyads":
        return replace(self, ends=self.ends[::-1], sources=self.targets, targets=self.sources)

    def pair(self, row: int) -> str:
        return " to ".join(self.table.id_at(name, row) for name in self.ends)

    def stranger(self, row: int) -> str:
        return self.table.id_at(self.ends[0 if self.sources[row] < 0 else 1], row)
