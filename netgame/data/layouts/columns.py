"""What lists and rosters share: which columns hold the ends, which rows count, and the network of each row."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import EdgeFile
from netgame.data.dyads import Reading
from netgame.data.id_set import IdSet
from netgame.data.spelling import as_number, fold
from netgame.data.table import InputTable
from netgame.errors import InputError, listing

END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("src", "dst"),
    ("origin", "destination"),
    ("tail", "head"),
    ("i", "j"),
    ("u", "v"),
    ("id1", "id2"),
    ("hh1", "hh2"),
    ("node1", "node2"),
    ("v1", "v2"),
    ("fromnodeid", "tonodeid"),
)


def expected_names(file: EdgeFile) -> list[str]:
    keys = (file.source, file.target, file.link, file.reporter, *(file.targets or []), *file.where)
    named = [name for name in keys if name]
    return named + [name + suffix for pair in END_NAMES for name in pair for suffix in ("", "_id")]


def usual_ends(table: InputTable) -> tuple[str, str] | None:
    plain = {fold(name).replace(" ", "").replace("_", ""): name for name in table.names}
    pairs = ((source + suffix, target + suffix) for source, target in END_NAMES for suffix in ("", "id"))
    return next(((plain[s], plain[t]) for s, t in pairs if s in plain and t in plain), None)


def named_ends(table: InputTable, reading: Reading) -> tuple[str, str] | None:
    file = reading.file
    usual = usual_ends(table)
    width = len(table.names)
    if file.source is None and file.target is None:
        # R and Stata head a matrix's columns V1, V2, ...
        is_wide = width >= max(8, len(table)) or (width >= 4 and width - len(table) in (0, 1) and table.find("v4"))
        return None if is_wide and usual and fold(usual[0]) in ("v1", "i", "u") else usual
    source = table.require(file.source or (usual[0] if usual else "source"), f"{reading.key}.source")
    if file.target is None and usual is None and table.find("target") is None:
        raise InputError(
            f"{table.label}: name the column of receivers with {reading.key}.target, or for a roster, the columns "
            "of those named with 'targets'."
        )
    target = table.require(file.target or (usual[1] if usual else "target"), f"{reading.key}.target")
    if source == target:
        raise InputError(f"{table.label}: the source and the target are both the column '{source}'. Name both.")
    return source, target


def matching_columns(table: InputTable, free: list[int], reading: Reading, source: int = -1) -> list[int]:
    """The positions, among those `free`, that `targets` lists or matches. `rest` is all that follow the `source`."""
    file = reading.file
    names = table.names
    positions = []
    for wanted in file.targets or [file.target or (usual_ends(table) or ("", "target"))[1]]:
        found = [position for position in free if fold(names[position]) == fold(wanted)]
        if not found and wanted == "rest":
            found = [position for position in free if position > source] or free
        elif not found and ("*" in wanted or "?" in wanted):
            pattern = fold(wanted).replace("[", "[[]")
            found = [position for position in free if fnmatchcase(fold(names[position]), pattern)]
        elif not found and (position := table.position(wanted)) in free:
            found = [position]
        if not found:
            raise InputError(
                f"{table.label}: no column besides the source matches '{wanted}', which {reading.key}.targets asks "
                f"for. The columns are {listing(names, 16)}."
            )
        positions += found
    return list(dict.fromkeys(positions))


def with_ids_by_label(table: InputTable, names: Iterable[str], reading: Reading) -> InputTable:
    """These columns in the node table's own ids, where either file has value labels."""
    roll = reading.directory.roll
    labelling = [(roll.table.label, roll.table.value_labels.get(roll.id_column, {}))]
    for name in names:
        labels = table.value_labels.get(name, {})
        if not (labels or labelling[0][1]):
            continue
        ids = reading.directory.ids
        column = table.ids(name)
        if not any(map(ids.knows, labels.values())):
            _warn_of_other_labels(table, name, labelling, reading)
            labelling.append((f"'{name}'", labels))
        table = table.with_column(name, column.recoded(ids.by_label(column.values, labels)))
    return table


def _warn_of_other_labels(
    table: InputTable, name: str, labelling: list[tuple[str, Mapping[str, str]]], reading: Reading
) -> None:
    for place, theirs in labelling:
        for code, text in table.value_labels.get(name, {}).items():
            if fold(theirs.get(code, text)) != fold(text) and reading.directory.knows(code):
                message = (
                    f"{table.label}: the same code has different labels: {code} is '{text}' in '{name}' and "
                    f"'{theirs[code]}' in {place}. The codes were taken as the ids. If `encode` made them, `decode`."
                )
                reading.warn("possible_misreading", message)
                return


def without_wordy_header(table: InputTable, ends: Iterable[int], reading: Reading) -> InputTable:
    """Above ids that are words, a header can be told only by naming nobody. `ends` are positions of columns."""
    if table.has_header or len(table) < 2 or reading.file.header is False:
        return table
    first = [str(table.frame.iloc[0, position]).strip() for position in ends]
    if all(as_number(word) is None and reading.directory.resembling(word) is None for word in first):
        return table.subset(np.arange(len(table)) > 0)
    return table


def selected_rows(table: InputTable, reading: Reading) -> tuple[InputTable, set[str]]:
    """The rows that `where` picks, and the columns that picked them or that name their network."""
    where = _inherited_filter(table, reading) | reading.file.where
    table = table.subset(table.matching(where, f"{reading.key}.where"))
    used = {table.require(name, f"{reading.key}.where") for name in where}
    return table, used | {name for name in table.names if fold(name) == fold(reading.data.group or "\0")}


def other_columns(table: InputTable, taken: set[str]) -> list[str]:
    return [name for name in table.plain_names if name not in taken]


def _inherited_filter(table: InputTable, reading: Reading) -> dict[str, list[str]]:
    """Where the node filter picks one of several networks that reuse ids, it must pick the links too."""
    roll = reading.directory.roll
    shared = {name: values for name, values in reading.data.nodes.where.items() if table.find(name) is not None}
    if not shared or roll.selected.all():
        return {}
    codes = roll.whole.ids(roll.id_column).codes
    if not np.isin(codes[roll.selected], codes[~roll.selected]).any():
        return {}
    return {name: [_as_labelled_in(table, name, value, reading) for value in shared[name]] for name in shared}


def _as_labelled_in(table: InputTable, name: str, value: str, reading: Reading) -> str:
    """A code of the node table as its label, if the other table has that label too, perhaps on another code."""
    nodes = reading.directory.roll.whole
    label = nodes.value_labels.get(nodes.find(name) or "", {}).get(value)
    found = table.find(name) or ""
    return label if label and label in table.labelled(found, table.column(found)).values else value


def networks_of(table: InputTable, reading: Reading) -> Array | None:
    if not reading.directory.repeats:
        return None
    roll = reading.directory.roll
    group = reading.data.group or ""
    name = table.require(group, "data.group (since ids repeat across networks)")
    column = table.column(name)
    networks = IdSet(roll.table, roll.table.require(group, "data.group"))
    spellings = networks.by_label(column.values, table.value_labels.get(name, {}))
    return np.append(pd.Index(roll.networks).get_indexer(spellings), -1)[column.codes]
