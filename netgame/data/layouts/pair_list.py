"""A table with a row for each pair."""

import numpy as np

from netgame.data.dyads import Dyads, Reading
from netgame.data.id_set import SAMPLE_ROWS
from netgame.data.ids import BLANK
from netgame.data.layouts.columns import (
    named_ends,
    networks_of,
    other_columns,
    selected_rows,
    with_ids_by_label,
    without_wordy_header,
)
from netgame.data.spelling import family, means_missing
from netgame.data.table import InputTable
from netgame.errors import InputError, counted, listing


def from_list(table: InputTable, reading: Reading) -> Dyads:
    named = named_ends(table, reading)
    ends = named or _unnamed_ends(table, reading)
    ends = (table.require(ends[0], f"{reading.key}.source"), table.require(ends[1], f"{reading.key}.target"))
    table, used = selected_rows(without_wordy_header(table, map(table.names.index, ends), reading), reading)
    table = with_ids_by_label(table, ends, reading)
    groups = networks_of(table, reading)
    sources, targets = (reading.directory.rows(table, name, groups) for name in ends)
    dyads = Dyads(table, ends, other_columns(table, {*ends, *used}), sources, targets)
    _check_other_columns(dyads, named is not None, reading)
    return _without_nobodies(dyads, reading)


def _unnamed_ends(table: InputTable, reading: Reading) -> tuple[str, str]:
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


def _check_other_columns(dyads: Dyads, is_named: bool, reading: Reading) -> None:
    """Other columns that hold ids may make this a roster, or one of them may be the real receiver."""
    table = dyads.table
    file = reading.file
    if not dyads.others or file.link or file.reporter or reading.key != "data.edges":
        return
    ids = reading.directory.ids
    sample = table.sample(SAMPLE_ROWS)
    found = ids.naming_columns(sample, map(table.names.index, dyads.others))
    further = [table.names[position] for members in found for position in members]
    if further and file.target is None and ids.evidence(sample, [table.names.index(dyads.ends[1])]).is_scale:
        message = (
            f"{table.label}: '{dyads.ends[1]}' was read as those named, but holds only a few small numbers, while "
            f"{listing(further)} holds ids. Set 'source' and 'target' under {reading.key}."
        )
        reading.warn("possible_misreading", message)
    further = [name for name in further if not table.has_header or family(name) == family(dyads.ends[1])]
    if not further:
        return
    senders = dyads.sources[dyads.sources >= 0]
    if len(senders) < 4 or np.count_nonzero(np.bincount(senders)) < 0.8 * len(senders):
        return
    message = (
        f"{table.label} may be a roster: each sender has one row, and column {listing(further)} also holds ids. If "
        f"so, it needs 'source' and 'targets' under {reading.key}, as in 'source: 1, targets: rest'."
    )
    if not is_named:
        raise InputError(f"{message} If it is a list, set 'source: 1, target: 2'.")
    reading.warn("possible_misreading", message)


def _without_nobodies(dyads: Dyads, reading: Reading) -> Dyads:
    """Drop the rows that name no one: that is how an isolate is listed."""
    table = dyads.table
    ignore = reading.file.ignore
    if not ignore and dyads.targets.min(initial=0) >= 0:
        return dyads
    ignored = np.zeros(len(dyads), dtype=bool)
    nobody = dyads.targets == BLANK
    for name in dyads.ends if ignore else ():
        ignored |= table.ids(name).among(ignore)
    unknown = dyads.targets < 0
    if table.frame[dyads.ends[1]].dtype.kind not in "iuf":
        column = table.subset(unknown).ids(dyads.ends[1])
        nobody[unknown] |= column.among(filter(means_missing, column.values))
    nobody &= ~ignored
    lost = nobody & np.isin(dyads.sources, dyads.sources[~nobody & (dyads.sources >= 0)])
    # After a reshape everyone has a row for each place in their list, filled or not.
    if lost.any() and np.ptp(np.unique(dyads.sources, return_counts=True)[1]) > 0:
        message = (
            f"{table.place(int(lost.argmax()))}: dropped {counted(lost.sum(), 'row')} without a '{dyads.ends[1]}', "
            "from people who have other links."
        )
        reading.warn("dropped_rows", message)
    return dyads.subset(~(nobody | ignored))
