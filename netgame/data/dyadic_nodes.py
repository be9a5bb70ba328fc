"""People from a dyadic file, which gives each covariate once for each end: hh1, hh2, land1, land2."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from netgame.config.data import NodeFile
from netgame.data.spelling import shared_start
from netgame.data.table import InputTable
from netgame.errors import InputError


def stack_ends(table: InputTable, file: NodeFile, wanted: Iterable[str]) -> InputTable:
    """A row for each person, with the id and the wanted columns under their names without the ends' marks."""
    ends = [table.require(name, "data.nodes.ends") for name in file.ends or []]
    start = shared_start(ends)
    end = shared_start([name[start:][::-1] for name in ends])
    marks = [name[start : len(name) - end] for name in ends]
    columns = {name: _columns(table, name, marks) for name in wanted if name != file.id} | {file.id: ends}
    halves = [pd.DataFrame({name: table.frame[pair[side]] for name, pair in columns.items()}) for side in (0, 1)]
    labels = {name: table.value_labels.get(pair[0], {}) for name, pair in columns.items()}
    for name, (first, second) in columns.items():
        if any(labels[name].get(code, text) != text for code, text in table.value_labels.get(second, {}).items()):
            raise InputError(f"{table.label}: '{first}' and '{second}' label their codes differently. Code them alike.")
    stacked = replace(table, frame=pd.concat(halves).sort_index(kind="stable"), value_labels=labels)
    codes = {name: (stacked.ids if name == file.id else stacked.raw)(name).codes for name in columns}
    return stacked.subset(~pd.DataFrame(codes).duplicated().to_numpy())


def _columns(table: InputTable, name: str, marks: list[str]) -> list[str]:
    for form in ("{name}{mark}", "{name}_{mark}", "{mark}{name}", "{mark}_{name}", "{name}.{mark}"):
        found = [column for mark in marks if (column := table.find(form.format(name=name, mark=mark)))]
        if len(found) == 2:
            return found
    if (shared := table.find(name)) is not None:
        return [shared, shared]
    raise InputError(
        f"{table.label} has no columns '{name}{marks[0]}' and '{name}{marks[1]}', which data.nodes.ends needs for "
        f"'{name}'. Check the name."
    )
