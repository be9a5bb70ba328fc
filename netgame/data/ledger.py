"""The ledger: what became of every entry of the edge files.

An entry is a row of a list, a name in a roster, a filled cell of a matrix, or a filled cell of a column that was not
read. Each ends in exactly one line.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath

import pandas as pd

from netgame.errors import listing
from netgame.model.sample import FATES
from netgame.notices import Notice

LARGE_SHARE = 0.1
_FEWEST_LOST = 5
# Losses that no key of the config asks for: the share of the would-be links at which each is odd, and its likely cause.
_ODD = {
    "self_link": (LARGE_SHARE, "The two ends may be the wrong columns, or one's own id may stand for no one."),
    "repeat": (2 * LARGE_SHARE, "A link counts once. The file may unite several questions, waves or events."),
}


@dataclass(eq=False)
class Ledger:
    """The number of entries by file and fate. `details` has the codes or columns behind a line, and never an id."""

    entries: Counter[tuple[str, str]] = field(default_factory=Counter)
    details: dict[tuple[str, str], list[str]] = field(default_factory=dict)

    def enter(self, file: str, fate: str, count: int, details: Iterable[str] = ()) -> None:
        """Add so many entries of a file to the line `fate`."""
        if count:
            self.entries[file, fate] += int(count)
            self.details[file, fate] = list(dict.fromkeys([*self.details.get((file, fate), []), *details]))

    def include(self, other: "Ledger") -> None:
        """Add another ledger's lines, such as those of one wave."""
        for line, count in other.entries.items():
            self.enter(*line, count, other.details[line])

    def as_table(self) -> pd.DataFrame:
        """The run's table `ledger`."""
        files = list(dict.fromkeys(file for file, _ in self.entries))
        lines = [(file, fate) for file in files for fate in FATES if (file, fate) in self.entries]
        rows = [(PurePath(line[0]).name, line[1], self.entries[line], listing(self.details[line])) for line in lines]
        return pd.DataFrame(rows, columns=["file", "fate", "entries", "details"])

    def odd_losses(self) -> list[Notice]:
        """A warning for each line that takes more of a file's links than a sound file loses there."""
        notices = []
        for (file, fate), lost in self.entries.items():
            if fate not in _ODD:
                continue
            odd_share, cause = _ODD[fate]
            named = lost + self.entries[file, "link"] + self.entries[file, "second_report"]
            if lost >= max(_FEWEST_LOST, odd_share * named):
                notices.append(Notice("odd_loss", f"{file}: {lost:,} of {named:,} entries are {FATES[fate]}. {cause}"))
        return notices
