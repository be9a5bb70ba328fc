"""A table with a row for each respondent, and those whom they name across it."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.data.dyads import Dyads, Reading
from netgame.data.id_set import parts_of
from netgame.data.layouts.columns import (
    matching_columns,
    networks_of,
    other_columns,
    selected_rows,
    usual_ends,
    with_ids_by_label,
    without_wordy_header,
)
from netgame.data.spelling import fold, is_filler, is_summary, means_missing
from netgame.data.table import InputTable
from netgame.errors import InputError, listing

_NAMED = "(named)"


def from_roster(table: InputTable, reading: Reading) -> Dyads:
    directory = reading.directory
    source = _source(table, reading)
    table = without_wordy_header(table, [table.names.index(source)], reading)
    last = table.id_at(source, len(table) - 1) if len(table) else ""
    if is_summary(last) and not directory.knows(last):
        table = table.head(len(table) - 1)
    table, used = selected_rows(table, reading)
    free = [position for position, name in enumerate(table.names) if name != source and name not in used]
    positions = matching_columns(table, free, reading, table.names.index(source))
    _check_columns(table, positions, reading)
    labelled = [table.names[position] for position in positions if table.names[position] in table.value_labels]
    table = with_ids_by_label(table, [source, *labelled], reading)
    nominations = [
        _nominations(table.by_position(position), reading, is_spelt=table.names[position] in labelled)
        for position in positions
    ]
    rows, named = (np.concatenate(parts) for parts in zip(*nominations, strict=True))
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    named = named[order]
    others = other_columns(table, {source, *used, *(table.names[position] for position in positions)})
    long = replace(table, frame=table.frame[[source, *others]].iloc[rows].assign(**{_NAMED: named}))
    groups = networks_of(table, reading)
    senders = directory.rows(table, source, groups)
    targets = directory.rows(long, _NAMED, None if groups is None else groups[rows])
    dyads = Dyads(long, (source, _NAMED), others, senders[rows], targets, "roster", senders)
    _check_codes(dyads, rows, named, reading)
    if len(positions) > 1 or reading.file.split:
        _warn_of_second_rows(table, senders, reading)
    return dyads.subset(~long.ids(source).among(reading.file.ignore)) if reading.file.ignore else dyads


def _source(table: InputTable, reading: Reading) -> str:
    usual = usual_ends(table)
    default = usual[0] if usual else table.find(reading.data.nodes.id) or ("source" if table.has_header else "1")
    return table.require(reading.file.source or default, f"{reading.key}.source")


def _check_columns(table: InputTable, positions: list[int], reading: Reading) -> None:
    """A pattern, or `rest`, may also catch ratings, counts and the like. Columns given by name are trusted."""
    file = reading.file
    ids = reading.directory.ids
    names = table.names
    listed = {fold(wanted) for wanted in file.targets or []}
    caught = [place for place in positions if not {fold(names[place]), str(place + 1)} & listed] if listed else []
    families = ids.naming_columns(table, caught, file.split)
    numbered = [members for members in families if len(members) > 1]
    # Beside friend1, friend2, ... a lone column may hold ids by accident, as ages do.
    trusted = {position for members in numbered or families for position in members}
    doubted = [place for place in caught if place not in trusted and ids.evidence(table, [place], file.split).matches]
    if doubted and trusted:
        message = (
            f"{table.label}: {listing(names[place] for place in doubted)} was read as naming people too, but may hold "
            f"ratings or other answers. List the columns of those named under {reading.key}.targets, as in "
            f"[{listing(names[place] for place in sorted(trusted))}]."
        )
        reading.warn("possible_misreading", message)
    elif doubted and ids.evidence(table, doubted, file.split).is_scale:
        message = f"{table.label}: the columns under {reading.key}.targets hold ratings or options, it seems, not ids."
        reading.warn("possible_misreading", message)


def _warn_of_second_rows(table: InputTable, senders: Array, reading: Reading) -> None:
    repeated = pd.Index(senders).duplicated() & (senders >= 0)
    if repeated.any():
        message = (
            f"{table.place(int(repeated.argmax()))}: {reading.directory.roll.some(np.unique(senders[repeated]))} "
            "answered in more than one row, and the names in all their rows were united. Keep one row for each "
            f"respondent, or pick the rows with '{reading.key}.where'."
        )
        reading.warn("repeated_respondents", message)


def _nominations(table: InputTable, reading: Reading, is_spelt: bool) -> tuple[Array, Array]:
    """The row and the id of each person named in a table of one column. `is_spelt` if labels have been seen to."""
    file = reading.file
    ids = reading.directory.ids
    column = table.ids(table.names[0])

    def people(cell: str) -> list[str]:
        named = [part for part in parts_of(cell, file.split) if part not in file.ignore]
        return [part for part in named if not means_missing(part) or ids.knows(part)]

    cells = pd.Series([*(people(cell) if cell not in file.ignore else [] for cell in column.values), []], dtype=object)
    named = pd.Series(cells.to_numpy()[column.codes]).explode().dropna()
    if ids.labels and not is_spelt:
        distinct = list(named.unique())
        named = named.map(dict(zip(distinct, ids.by_label(distinct, {}), strict=True)))
    return named.index.to_numpy(dtype=np.int64), named.to_numpy(dtype=object)


def _check_codes(dyads: Dyads, rows: Array, named: Array, reading: Reading) -> None:
    label = dyads.table.label
    key = reading.key
    distinct = set(named)
    repeated = Counter(named[pd.DataFrame({"row": rows, "named": named}).duplicated().to_numpy()])
    if distinct <= {"0", "1"} and repeated:
        raise InputError(
            f"{label}: the columns under {key}.targets hold only 0 and 1, where a roster holds ids. If there is a "
            "column for each person, set 'layout: matrix'."
        )
    if fillers := [code for code in repeated if is_filler(code) and reading.directory.knows(code)]:
        message = (
            f"{label}: {listing(fillers)} is named more than once in a row, and was read as a person. If it stands "
            f"for no one, list it under {key}.ignore."
        )
        reading.warn("possible_missing_code", message)
    if people := [code for code in reading.file.ignore if reading.directory.knows(code)]:
        message = f"{label}: {key}.ignore lists {listing(people)}, which is also someone's id. Their links are dropped."
        reading.warn("dropped_rows", message)
