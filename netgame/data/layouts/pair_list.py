"""A table with a row for each pair."""

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import EdgeFile
from netgame.data.covariates import as_number
from netgame.data.dyads import Dyads, Reading
from netgame.data.table import Table
from netgame.data.text import fold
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
    named = [name for name in (file.source, file.target, file.link, *file.where) if name]
    return named + [name + suffix for pair in END_NAMES for name in pair for suffix in ("", "_id")]


def named_ends(table: Table, file: EdgeFile, key: str) -> tuple[str, str] | None:
    plain = {fold(name).replace(" ", "").replace("_", ""): name for name in table.names}
    pairs = ((source + suffix, target + suffix) for source, target in END_NAMES for suffix in ("", "id"))
    usual = next(((plain[s], plain[t]) for s, t in pairs if s in plain and t in plain), None)
    if file.source is None and file.target is None:
        wide = len(table.names) >= max(8, len(table))  # R heads a matrix's columns V1, V2, ...
        return None if wide and usual and fold(usual[0]) in ("v1", "i", "u") else usual
    source = table.require(file.source or (usual[0] if usual else "source"), f"{key}.source")
    target = table.require(file.target or (usual[1] if usual else "target"), f"{key}.target")
    if source == target:
        raise InputError(f"{table.label}: the source and the target are both the column '{source}'. Name both.")
    return source, target


def _unnamed_ends(table: Table, reading: Reading) -> tuple[Table, tuple[str, str]]:
    names = [name for name in table.names if name and not name.startswith("Unnamed: ")]
    if len(names) < 2 or len(names) > (2 if table.has_header else 3) or names[0] == names[1]:
        raise InputError(
            f"{table.label}: cannot tell the two ends of a link among the columns {listing(table.names)}. Name "
            f"them with 'source' and 'target' under {reading.key}, or set 'layout: matrix'."
        )
    if not table.has_header and len(table) > 1:
        # Above ids that are words, a header can be told only by naming nobody.
        first = [str(table.frame[name].iloc[0]).strip() for name in names[:2]]
        if all(as_number(word) is None and reading.directory.resembling(word) is None for word in first):
            table = table.subset(np.arange(len(table)) > 0)
    return table, (names[0], names[1])


def from_list(table: Table, ends: tuple[str, str] | None, reading: Reading) -> Dyads:
    if ends is None:
        table, ends = _unnamed_ends(table, reading)
        if table.has_header:
            message = (
                f"{table.label}: links were read as going from '{ends[0]}' to '{ends[1]}'. "
                "Set 'source' and 'target' to confirm or change that."
            )
            reading.warn("assumed_columns", message)
    ends = (table.require(ends[0], f"{reading.key}.source"), table.require(ends[1], f"{reading.key}.target"))
    where = _inherited_filter(table, reading) | reading.file.where
    table = table.subset(table.matching(where, f"{reading.key}.where"))
    taken = {fold(name) for name in (*ends, *where, reading.data.group or "")}
    others = [name for name in table.names if name and fold(name) not in taken and table.names.count(name) == 1]
    groups = _networks(table, reading)
    sources, targets = (reading.directory.rows(table, name, groups) for name in ends)
    return Dyads(table, ends, others, sources, targets)


def _inherited_filter(table: Table, reading: Reading) -> dict[str, list[str]]:
    """Where the node filter picks one of several networks that reuse ids, it must pick the links too."""
    roll = reading.directory.roll
    shared = {name: values for name, values in reading.data.nodes.where.items() if table.find(name) is not None}
    if not shared or roll.selected.all():
        return {}
    codes = roll.whole.ids(roll.id_column).codes
    return shared if np.isin(codes[roll.selected], codes[~roll.selected]).any() else {}


def _networks(table: Table, reading: Reading) -> Array | None:
    if not reading.directory.repeats:
        return None
    column = table.column(table.require(reading.data.group or "", "data.group (since ids repeat across networks)"))
    return np.append(pd.Index(reading.directory.roll.networks).get_indexer(column.values), -1)[column.codes]
