"""A table with a row for each respondent, and those whom they name across it."""

from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import canonical
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.columns import networks_of, other_columns, selected_rows, usual_ends, without_wordy_header
from netgame.data.spelling import fold, is_filler, means_missing, stem
from netgame.data.table import Table
from netgame.errors import InputError, listing

_NAMED = "(named)"


def from_roster(table: Table, reading: Reading) -> Dyads:
    directory, source = reading.directory, _source(table, reading)
    table = without_wordy_header(table, [table.names.index(source)], reading)
    table, used = selected_rows(table, reading)
    positions = _target_columns(table, source, used, reading)
    nominations = [_nominations(table.by_position(position), reading) for position in positions]
    rows, named = (np.concatenate(parts) for parts in zip(*nominations, strict=True))
    order = np.argsort(rows, kind="stable")
    rows, named = rows[order], named[order]
    others = other_columns(table, {source, *used, *(table.names[position] for position in positions)})
    long = replace(table, frame=table.frame[[source, *others]].iloc[rows].assign(**{_NAMED: named}))
    groups = networks_of(table, reading)
    senders = directory.rows(table, source, groups)
    targets = directory.rows(long, _NAMED, None if groups is None else groups[rows])
    dyads = Dyads(long, (source, _NAMED), others, senders[rows], targets, "roster", senders)
    _check_codes(dyads, rows, named, reading)
    return dyads.subset(~long.ids(source).among(reading.file.ignore)) if reading.file.ignore else dyads


def _source(table: Table, reading: Reading) -> str:
    usual = usual_ends(table)
    default = usual[0] if usual else table.find(reading.data.nodes.id) or ("source" if table.has_header else "1")
    return table.require(reading.file.source or default, f"{reading.key}.source")


def _target_columns(table: Table, source: str, used: set[str], reading: Reading) -> list[int]:
    file, key, names = reading.file, f"{reading.key}.targets", table.names
    free = [position for position, name in enumerate(names) if name != source and name not in used]
    positions, is_guessed = [], False
    for wanted in file.targets or [file.target or (usual_ends(table) or ("", "target"))[1]]:
        if not (found := [position for position in free if fold(names[position]) == fold(wanted)]):
            if wanted == "rest":
                found = [position for position in free if position > names.index(source)] or free
            elif "*" in wanted or "?" in wanted:
                pattern = fold(wanted).replace("[", "[[]")
                found = [position for position in free if fnmatchcase(fold(names[position]), pattern)]
            is_guessed |= bool(found)
        if not found and (position := table.position(wanted)) in free:
            found = [position]
        if not found:
            raise InputError(
                f"{table.label}: no column besides the source matches '{wanted}', which {key} asks for. The columns "
                f"are {listing(names, 16)}."
            )
        positions += found
    positions = list(dict.fromkeys(positions))
    stems = Counter(stem(names[position]) for position in positions)
    odd = [names[position] for position in positions if stem(names[position]) and stems[stem(names[position])] == 1]
    if is_guessed and odd and max(stems.values()) > 1:
        message = f"{table.label}: {listing(odd)} was read as naming people too. If not, list the columns under {key}."
        reading.warn("assumed_columns", message)
    return positions


def _nominations(table: Table, reading: Reading) -> tuple[Array, Array]:
    """The row and the id of each person named in a table of one column."""
    file, name = reading.file, table.names[0]
    column = table.ids(name)

    def people(cell: str) -> list[str]:
        parts = [cell] if file.split is None else map(canonical, cell.split(file.split.strip() or None))
        named = [part for part in parts if part and part not in file.ignore]
        return [part for part in named if not means_missing(part) or reading.directory.knows(part)]

    cells = pd.Series([*(people(cell) if cell not in file.ignore else [] for cell in column.values), []], dtype=object)
    named = pd.Series(cells.to_numpy()[column.codes]).explode().dropna()
    return named.index.to_numpy(dtype=np.int64), named.to_numpy(dtype=object)


def _check_codes(dyads: Dyads, rows: Array, named: Array, reading: Reading) -> None:
    label, key, distinct = dyads.table.label, reading.key, set(named)
    repeated = Counter(named[pd.DataFrame({"row": rows, "named": named}).duplicated().to_numpy()])
    if distinct <= {"0", "1"} and repeated:
        raise InputError(
            f"{label}: the columns under {key}.targets hold only 0 and 1, where a roster holds ids. If there is a "
            "column for each person, keep only those and the ids, and set 'layout: matrix'."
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
