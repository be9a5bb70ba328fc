"""An edge table in any layout (a list, all pairs with a 0/1 column, or a matrix) to pairs of node rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import Data, EdgeFile
from netgame.data.covariates import as_number
from netgame.data.ids import Directory, strangers_notice
from netgame.data.linked import is_link, link_column, refuse_all_pairs
from netgame.data.matrix import from_matrix
from netgame.data.table import Table
from netgame.data.text import fold
from netgame.errors import InputError, Notice, listing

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


def read_links(
    table: Table, file: EdgeFile, data: Data, directory: Directory, notices: list[Notice]
) -> tuple[Array, Array]:
    """Each link's two rows in the node table. Links to strangers are refused or dropped here."""
    ends = None if file.layout == "matrix" else _named_ends(table, file)
    is_wide = len(table.names) >= max(4, len(table) - 1)
    if file.layout == "matrix" or (file.layout != "list" and ends is None and is_wide):
        sources, targets = from_matrix(table, data, directory, notices)
    else:
        sources, targets = _from_list(table, ends, file, data, directory, notices)
    return (targets, sources) if file.reverse else (sources, targets)


def _named_ends(table: Table, file: EdgeFile) -> tuple[str, str] | None:
    plain = {fold(name).replace(" ", "").replace("_", ""): name for name in table.names}
    pairs = ((source + suffix, target + suffix) for source, target in END_NAMES for suffix in ("", "id"))
    usual = next(((plain[s], plain[t]) for s, t in pairs if s in plain and t in plain), None)
    if file.source is None and file.target is None:
        wide = len(table.names) >= max(8, len(table))  # R heads a matrix's columns V1, V2, ...
        return None if wide and usual and fold(usual[0]) in ("v1", "i", "u") else usual
    source = table.require(file.source or (usual[0] if usual else "source"), "data.edges.source")
    target = table.require(file.target or (usual[1] if usual else "target"), "data.edges.target")
    if source == target:
        raise InputError(f"{table.label}: the source and the target are both the column '{source}'. Name both.")
    return source, target


def _unnamed_ends(table: Table, directory: Directory) -> tuple[Table, tuple[str, str]]:
    names = [name for name in table.names if name and not name.startswith("Unnamed: ")]
    if len(names) < 2 or len(names) > (2 if table.has_header else 3) or names[0] == names[1]:
        raise InputError(
            f"{table.label}: cannot tell the two ends of a link among the columns {listing(table.names)}. Name "
            "them with 'source' and 'target' under data.edges, or set 'layout: matrix'."
        )
    if not table.has_header and len(table) > 1:
        # Above ids that are words, a header can be told only by naming nobody.
        first = [str(table.frame[name].iloc[0]).strip() for name in names[:2]]
        if all(as_number(word) is None and directory.resembling(word) is None for word in first):
            table = table.subset(np.arange(len(table)) > 0)
    return table, (names[0], names[1])


def _from_list(
    table: Table, ends: tuple[str, str] | None, file: EdgeFile, data: Data, directory: Directory, notices: list[Notice]
) -> tuple[Array, Array]:
    if ends is None:
        table, ends = _unnamed_ends(table, directory)
        if table.has_header:
            message = (
                f"{table.label}: links were read as going from '{ends[0]}' to '{ends[1]}'. "
                "Set 'source' and 'target' to confirm or change that."
            )
            notices.append(Notice("assumed_columns", message))
    ends = (table.require(ends[0], "data.edges.source"), table.require(ends[1], "data.edges.target"))
    where = _inherited_filter(table, data, directory) | file.where
    table = table.subset(table.matching(where, "data.edges.where"))
    taken = {fold(name) for name in (*ends, *where, data.group or "")}
    others = [name for name in table.names if name and fold(name) not in taken and table.names.count(name) == 1]
    listed = -1 if file.where.keys() - {data.group, *data.nodes.where} else len(table)
    link = link_column(table, file, others, notices)
    if link is not None:
        table = table.subset(is_link(table, link))
    groups = _networks(table, data, directory)
    sources, targets = (directory.rows(table, name, groups) for name in ends)
    if min(sources.min(initial=0), targets.min(initial=0)) < 0:
        outside = (sources < 0) | (targets < 0)
        row = int(outside.argmax())
        name = ends[0] if sources[row] < 0 else ends[1]
        stranger = replace(table, frame=table.frame.iloc[row : row + 1]).ids(name).at(0)
        notices.append(strangers_notice(table, row, stranger, outside, data, directory))
        sources, targets = sources[~outside], targets[~outside]
    if len(table) == listed:  # Nothing has told links from other pairs.
        refuse_all_pairs(table, others, sources, targets, directory)
    return sources, targets


def _inherited_filter(table: Table, data: Data, directory: Directory) -> dict[str, list[str]]:
    """Where the node filter picks one of several networks that reuse ids, it must pick the links too."""
    people = directory.people
    shared = {name: values for name, values in data.nodes.where.items() if table.find(name) is not None}
    if not shared or people.selected.all():
        return {}
    codes = people.whole.ids(people.id_column).codes
    return shared if np.isin(codes[people.selected], codes[~people.selected]).any() else {}


def _networks(table: Table, data: Data, directory: Directory) -> Array | None:
    if not directory.repeats:
        return None
    column = table.column(table.require(data.group or "", "data.group (since ids repeat across networks)"))
    return np.append(pd.Index(list(directory.people.populations)).get_indexer(column.values), -1)[column.codes]
