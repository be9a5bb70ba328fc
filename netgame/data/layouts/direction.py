"""Pairs that the file itself says hold both ways."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.data.dyads import Dyads, Reading
from netgame.data.spelling import TRUTHS, fold
from netgame.data.table import InputTable
from netgame.errors import InputError
from netgame.model.network import link_keys

_BOTH_WAYS = {"undirected", "mutual", "symmetric", "bidirectional"}
_ONE_WAY = {"directed", "asymmetric"}
_FLAG = re.compile(r"(?:is[ _.]?)?(directed|undirected|symmetric)")
_FIRST_ROWS = 100


def with_stated_directions(dyads: Dyads, reading: Reading) -> Dyads:
    """Add the way back for each pair that the file's opening lines, or a column such as Gephi's Type, call mutual."""
    table = dyads.table
    is_mutual = np.full(len(dyads), table.is_symmetric and dyads.layout != "matrix")
    for name in dyads.others:
        if name != reading.file.link and (marked := _marked_mutual(table, name)) is not None:
            is_mutual = marked
            dyads = replace(dyads, others=[other for other in dyads.others if other != name])
    if not is_mutual.any():
        return dyads
    if is_mutual.all() and reading.data.directed and reading.key == "data.edges":
        message = f"{table.label} says that it is undirected, so each tie goes both ways. Set 'data.directed: false'."
        reading.warn("symmetric_edges", message)
    inside = (dyads.sources >= 0) & (dyads.targets >= 0)
    listed = pd.Index(link_keys(dyads.sources[inside], dyads.targets[inside]))
    lacks_return = ~pd.Index(link_keys(dyads.targets, dyads.sources)).isin(listed)
    return _with_returns(dyads, np.flatnonzero(is_mutual & inside & lacks_return))


def _marked_mutual(table: InputTable, name: str) -> Array | None:
    """The rows that this column calls mutual. None if it is about something else."""
    flag = _FLAG.fullmatch(fold(name))
    with suppress(InputError):
        first = {value.lower() for value in table.labelled(name, table.head(_FIRST_ROWS).column(name)).values}
        if not flag and not (first and first <= _BOTH_WAYS | _ONE_WAY):
            return None
        column = table.labelled(name, table.column(name))
        column = column.recoded(value.lower() for value in column.values)
        if set(column.values) <= _BOTH_WAYS | _ONE_WAY:
            return column.among(_BOTH_WAYS)
        if flag and set(column.values) <= {"0", "1", *TRUTHS}:
            meaning = 0 if flag[1] == "directed" else 1
            return column.among([str(meaning), *(word for word, truth in TRUTHS.items() if truth == meaning)])
    return None


def _with_returns(dyads: Dyads, rows: Array) -> Dyads:
    frame = dyads.table.frame
    longer = frame.iloc[np.concatenate([np.arange(len(frame)), rows])].copy(deep=False)
    for end, other in (dyads.ends, dyads.ends[::-1]):
        longer[end] = pd.concat([frame[end], frame[other].iloc[rows]]).array
    return replace(
        dyads,
        table=replace(dyads.table, frame=longer),
        sources=np.concatenate([dyads.sources, dyads.targets[rows]]),
        targets=np.concatenate([dyads.targets, dyads.sources[rows]]),
        reporters=None if dyads.reporters is None else np.concatenate([dyads.reporters, dyads.reporters[rows]]),
    )
