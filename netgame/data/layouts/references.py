"""Files that name people otherwise than by their ids: by another column of the node table, or within a group."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd

from netgame.config.data import NodeFile
from netgame.data.dyads import Reading
from netgame.data.ids import parts_of
from netgame.data.layouts.columns import headed_columns, matching_columns, usual_ends
from netgame.data.spelling import fold, means_missing
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import InputError

_PARENT = re.compile(r"parent|submission")


def with_joined_ids(nodes: InputTable, file: NodeFile) -> InputTable:
    """The node table with ids such as 12-3, for member 3 of household 12, if ids are unique only `within` a group."""
    if file.within is None:
        return nodes
    name = nodes.require(file.id, "data.nodes.id")
    groups = _filled(nodes, nodes.require(file.within, "data.nodes.within"))
    return nodes.with_column(name, _rewritten(nodes.ids(name), groups, lambda own, group: f"{group}-{own}"))


def with_own_ids(table: InputTable, reading: Reading) -> InputTable:
    """The table with the node table's ids wherever it names someone."""
    file = reading.file
    within = reading.data.nodes.within
    if (file.source_within or file.target_within) and within is None:
        raise InputError(f"{reading.key}: 'source_within' and 'target_within' need 'data.nodes.within'. Add that.")
    if not (within or file.source_in or file.target_in):
        _warn_of_parent_key(table, reading)
        return table
    usual = usual_ends(table)
    source = table.require(file.source or (usual[0] if usual else reading.data.nodes.id), f"{reading.key}.source")
    named_source = _in_ids(table, source, file.source_in, file.source_within, reading)
    if file.layout == "matrix":
        return _with_ids_on_top(table.with_column(source, named_source), reading)
    own_group = table.find(file.source_within or within or "")
    taken = {source, own_group, *(table.require(name, f"{reading.key}.target_within") for name in file.target_within)}
    free = [position for position, name in enumerate(table.names) if name not in taken]
    targets = [table.names[position] for position in matching_columns(table, free, reading)]
    if len(file.target_within) not in (0, 1, len(targets)):
        raise InputError(
            f"{reading.key}.target_within needs one column, or one for each of the {len(targets)} targets."
        )
    for name, group in zip(targets, cycle(file.target_within or [""]), strict=False):
        table = table.with_column(name, _in_ids(table, name, file.target_in, group, reading))
    return table.with_column(source, named_source)


def _in_ids(table: InputTable, name: str, key: str | None, group: str | None, reading: Reading) -> CodedColumn:
    """One column as ids. Its cells are values of the node column `key`, or ids within the column `group`."""
    file = reading.file
    column = table.ids(name)

    def each_name(cell: str, as_id: Callable[[str], str]) -> str:
        parts = parts_of(cell, file.split)
        return (file.split or "").join(p if p in file.ignore or means_missing(p) else as_id(p) for p in parts)

    if key is not None:
        ids = _ids_by(key, reading)
        # An unknown key must not pass for the id that has the same number.
        return column.recoded(each_name(cell, lambda part: ids.get(part, f"{key}={part}")) for cell in column.values)
    if (within := reading.data.nodes.within) is None:
        return column
    groups = _filled(table, table.require(file.source_within or within, f"{reading.key}.source_within"))
    if group:  # Where the named person's group is blank, it is the respondent's.
        theirs = table.labelled(found := table.require(group, reading.key), table.ids(found))
        codes = np.where(theirs.codes < 0, groups.codes, len(groups.values) + theirs.codes)
        groups = CodedColumn(codes, groups.values + theirs.values)
    return _rewritten(column, groups, lambda cell, own: each_name(cell, lambda part: f"{own}-{part}"))


def _filled(table: InputTable, name: str) -> CodedColumn:
    """A column of groups, by its labels. A blank is refused."""
    column = table.labelled(name, table.ids(name))
    if (column.codes < 0).any():
        raise InputError(f"{table.place(int(column.codes.argmin()))}: '{name}' is missing, and is part of the id.")
    return column


def _rewritten(cells: CodedColumn, groups: CodedColumn, rewrite: Callable[[str, str], str]) -> CodedColumn:
    """Each filled cell as `rewrite` spells it, given its row's group."""
    codes, pairs = pd.factorize(cells.codes.astype(np.int64) * len(groups.values) + groups.codes)
    places = (divmod(pair, len(groups.values)) for pair in pairs.tolist())
    values = [rewrite(cells.values[cell], groups.values[group]) if cell >= 0 else None for cell, group in places]
    return CodedColumn(codes, []).recoded(values)


def _ids_by(key: str, reading: Reading) -> dict[str, str]:
    """People's ids, by their values in another column of the node table."""
    roll = reading.directory.roll
    nodes = roll.whole
    keys = nodes.ids(nodes.require(key, f"{reading.key}.source_in or target_in"))
    ids = nodes.ids(roll.id_column)
    found: dict[str, str] = {}
    for row in np.flatnonzero(keys.codes >= 0).tolist():
        own = ids.values[ids.codes[row]]
        if found.setdefault(keys.values[keys.codes[row]], own) != own:
            raise InputError(f"{nodes.place(row)}: two people have the {key} '{keys.at(row)}'. Tell them apart.")
    return found


def _with_ids_on_top(table: InputTable, reading: Reading) -> InputTable:
    """A matrix with ids for headings, where those held values of the node column `target_in`."""
    if reading.data.nodes.within:
        raise InputError(f"{table.label} is a matrix, which needs ids that do not repeat. Give a list of links.")
    if reading.file.target_in is None:
        return table
    ids = _ids_by(reading.file.target_in, reading)
    headings = next(iter(headed_columns(dict(enumerate(table.names)), list(ids))), {})
    names = [ids[headings[position]] if position in headings else name for position, name in enumerate(table.names)]
    return replace(table, frame=table.frame.set_axis(names, axis=1))


def parent_key(name: str) -> str | None:
    """What a repeat table's column refers to in the main table: `index` for `_parent_index`. None for other names."""
    return _PARENT.sub("", fold(name)).strip("_ ") or None if _PARENT.search(fold(name)) else None


def _warn_of_parent_key(table: InputTable, reading: Reading) -> None:
    """Warn if the source is a form's running number, and the ids are something else."""
    source = reading.file.source or ""
    if (key := parent_key(source)) in ("index", "key") and fold(reading.data.nodes.id).strip("_") != key:
        message = (
            f"{table.label}: '{source}' was read as ids, but refers to the column '_{key}' or '{key}' of the main "
            f"table. Name that column of the node table under {reading.key}.source_in."
        )
        reading.warn("possible_misreading", message)
