"""Pairs of people as a file gives them, whatever its layout. Links and pair covariates both start from these."""

from dataclasses import dataclass, replace

from netgame.common.arrays import Array
from netgame.config.data import Data, EdgeFile
from netgame.data.ids import Directory
from netgame.data.table import InputTable
from netgame.notices import Notice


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
