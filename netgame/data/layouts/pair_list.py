"""A table with a row for each pair."""

from contextlib import suppress

import numpy as np

from netgame.data.dyads import Dyads, Reading
from netgame.data.ids import BLANK
from netgame.data.layouts.columns import named_ends, networks_of, other_columns, selected_rows, without_wordy_header
from netgame.data.spelling import is_filler, means_missing, stem
from netgame.data.table import Table
from netgame.errors import InputError, counted, listing


def from_list(table: Table, reading: Reading) -> Dyads:
    named = named_ends(table, reading)
    ends = named or _unnamed_ends(table, reading)
    ends = (table.require(ends[0], f"{reading.key}.source"), table.require(ends[1], f"{reading.key}.target"))
    table, used = selected_rows(without_wordy_header(table, map(table.names.index, ends), reading), reading)
    groups = networks_of(table, reading)
    sources, targets = (reading.directory.rows(table, name, groups) for name in ends)
    dyads = Dyads(table, ends, other_columns(table, {*ends, *used}), sources, targets)
    _check_not_roster(dyads, named is not None, reading)
    return _without_nobodies(dyads, reading)


def _unnamed_ends(table: Table, reading: Reading) -> tuple[str, str]:
    names = [name for name in table.names if name and not name.startswith("Unnamed: ")]
    if len(names) < 2 or len(names) > (2 if table.has_header else 3) or names[0] == names[1]:
        raise InputError(
            f"{table.label}: cannot tell the two ends of a link among the columns {listing(table.names)}. Name "
            f"them with 'source' and 'target' under {reading.key}, or set 'layout: matrix'. If it is a roster, with "
            "a respondent and those named on each row, it needs 'source' and 'targets'."
        )
    if table.has_header:
        message = (
            f"{table.label}: links were read as going from '{names[0]}' to '{names[1]}'. "
            "Set 'source' and 'target' to confirm or change that."
        )
        reading.warn("assumed_columns", message)
    return names[0], names[1]


def holds_ids(table: Table, name: str, reading: Reading) -> bool:
    """Whether at least half of a column's first values are people, and not always the same few."""
    with suppress(InputError):
        values = table.head(1000).ids(name).values
        known = sum(map(reading.directory.knows, values))
        unknown = sum(not (reading.directory.knows(v) or is_filler(v) or means_missing(v)) for v in values)
        return known >= max(3, unknown)
    return False


def _check_not_roster(dyads: Dyads, is_named: bool, reading: Reading) -> None:
    """In a roster each sender has one row, and further columns name people too."""
    table, senders = dyads.table, dyads.sources
    if not dyads.others or len(senders) > 2 * len(reading.directory.roll.whole) or reading.file.link:
        return
    senders = senders[senders >= 0]
    if len(senders) < 4 or np.count_nonzero(np.bincount(senders)) < 0.9 * len(senders):
        return
    alike = [name for name in dyads.others if not table.has_header or stem(name) == stem(dyads.ends[1])]
    if not (further := [name for name in alike if holds_ids(table, name, reading)]):
        return
    message = (
        f"{table.label} may be a roster: each sender has one row, and column {listing(further)} also holds ids. If "
        f"so, it needs 'source' and 'targets' under {reading.key}, as in 'source: 1, targets: rest'."
    )
    if not is_named:
        raise InputError(f"{message} If it is a list, set 'source: 1, target: 2'.")
    reading.warn("assumed_columns", message)


def _without_nobodies(dyads: Dyads, reading: Reading) -> Dyads:
    """Drop the rows that name no one: that is how an isolate is listed."""
    table, ignore = dyads.table, reading.file.ignore
    if not ignore and dyads.targets.min(initial=0) >= 0:
        return dyads
    ignored, nobody = np.zeros(len(dyads), dtype=bool), dyads.targets == BLANK
    for name in dyads.ends if ignore else ():
        ignored |= table.ids(name).among(ignore)
    unknown = dyads.targets < 0
    if table.frame[dyads.ends[1]].dtype.kind not in "iuf":
        column = table.subset(unknown).ids(dyads.ends[1])
        nobody[unknown] |= column.among(filter(means_missing, column.values))
    nobody &= ~ignored
    if (lost := nobody & np.isin(dyads.sources, dyads.sources[~nobody & (dyads.sources >= 0)])).any():
        message = (
            f"{table.place(int(lost.argmax()))}: dropped {counted(lost.sum(), 'row')} without a '{dyads.ends[1]}', "
            "from people who have other links."
        )
        reading.warn("dropped_rows", message)
    return dyads.subset(~(nobody | ignored))
