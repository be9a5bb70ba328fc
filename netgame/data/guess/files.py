"""The `data` block for a node file and an edge file together, with the people and links that it gives."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import Data, EdgeFile, NodeFile
from netgame.data.covariates import in_order
from netgame.data.dyads import Reading
from netgame.data.edges import MissingTies, read_links
from netgame.data.formats.detect import open_source
from netgame.data.guess.links import Ties, guess_links, respondent_column, separate_networks, sign_of_mutual_ties
from netgame.data.guess.people import ID_NAMES, IdColumn, Keys, choose_id, id_columns
from netgame.data.ids import Directory
from netgame.data.layouts.choose import read_dyads
from netgame.data.layouts.columns import WAVE_NAME, expected_names
from netgame.data.linked import LINK, link_marks
from netgame.data.roll import read_roll, said_yes
from netgame.data.spelling import fold, is_number
from netgame.data.table import InputTable
from netgame.errors import InputError, counted, listing
from netgame.model.network import link_ends
from netgame.model.population import SMALLEST
from netgame.notices import Notice

_GROUP_NAMES = ("network", "village", "school_id", "group")
_QUICK_ROWS = 100_000


@dataclass(eq=False)
class Guess:
    """`data` is the block so far, and `table` the node table. The arrays follow its rows.

    `groups` is each person's network. `mutual` is the reason to think that ties are.
    `doubts` name other readings that fit, and `notices` are the readers' own warnings.
    """

    data: Keys
    table: InputTable
    ties: Ties
    groups: Array
    asked: Array
    mutual: str | None = None
    remarks: list[str] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @property
    def spare_columns(self) -> list[str]:
        """The node table's columns that the block has no use for."""
        nodes = self.data["nodes"]
        edges = self.data["edges"]
        taken = {nodes["id"], nodes.get("respondent"), self.data.get("group"), *nodes.get("where", ())}
        if nodes["path"] == edges["path"]:
            taken |= {edges.get("source"), *edges.get("targets", ())}
        return [name for name in self.table.plain_names if name not in taken]


def guess_files(nodes: Path, edges: Path) -> Guess:
    doubts: list[Notice] = []
    notices: list[Notice] = []
    node_table, node_keys = _open_nodes(nodes)
    columns = id_columns(node_table)
    listed, edge_keys = _open_edges(
        edges, columns, lambda text: any(column.ids.knows(text) for column in columns), notices
    )
    shared = [name for name in node_table.plain_names if node_table.has_header and _may_split_ids(name, listed)]
    chosen = choose_id(node_table, id_columns(node_table, shared) if shared else columns, listed, doubts)
    block: Keys = {"nodes": node_keys, "edges": edge_keys, "outside": "drop"}
    remarks: list[str] = []
    node_table = _set_id(block, node_table, chosen, remarks)

    data = Data.model_validate(block)
    directory = Directory(read_roll(node_table, data, []))
    if len(listed) < _QUICK_ROWS and (len(columns) != 1 or chosen.within):  # Other ids may have hidden the header.
        listed, block["edges"] = _open_edges(edges, [chosen], directory.knows, [])
    block["edges"] |= guess_links(listed, Reading(data.edges[0], "data.edges", data, directory, doubts), remarks)
    data = Data.model_validate(block)
    ties = _read_ties(listed, Reading(data.edges[0], "data.edges", data, directory, notices))
    if not any("outside" in notice.facts for notice in notices):
        block["outside"] = "error"

    roll = directory.roll
    guess = Guess(block, roll.table, ties, roll.groups, np.ones(ties.people, bool), None, remarks, doubts, notices)
    _find_networks(guess)
    _find_respondents_or_mutual_ties(guess)
    return guess


def _may_split_ids(name: str, edges: InputTable) -> bool:
    """Whether a node column could name the networks or waves across which ids repeat."""
    return (
        fold(name) in map(fold, edges.names)
        or fold(name) in _GROUP_NAMES
        or WAVE_NAME.fullmatch(fold(name)) is not None
    )


def _open_nodes(path: Path) -> tuple[InputTable, Keys]:
    keys: Keys = {"path": path}
    table = open_source(NodeFile(**keys), None, "nodes", ID_NAMES, [])
    if not table.has_header and _starts_with_names(table):
        keys["header"] = True
        table = open_source(NodeFile(**keys), None, "nodes", ID_NAMES, [])
    if table.unnamed_index is not None and table.find("id") is None:
        table = replace(table, frame=table.frame.assign(id=table.unnamed_index.to_numpy()))
    elif table.names[:1] == [""] and table.names.count("") == 1 and table.find("1") is None:
        # The row names that R and pandas write may be the ids, and a config calls them by position.
        table = replace(table, frame=table.frame.rename(columns={"": "1"}))
    return table, keys


def _starts_with_names(table: InputTable) -> bool:
    """Above columns of words, a header shows only by having none of their few values."""
    frame = table.head(_QUICK_ROWS).frame
    columns = [frame.iloc[:, position] for position in range(len(table.names))]
    has_levels = any(column.nunique() < len(frame) / 3 for column in columns)
    return has_levels and all(not is_number(c.iloc[0]) and (c == c.iloc[0]).sum() == 1 for c in columns)


def _open_edges(
    path: Path, columns: list[IdColumn], is_id: Callable[[str], bool], notices: list[Notice]
) -> tuple[InputTable, Keys]:
    expected = [*expected_names(EdgeFile()), *(column.name for column in columns)]

    def opened(**keys: Any) -> InputTable:
        return open_source(EdgeFile(path=str(path), **keys), None, "data.edges", expected, notices, is_id)

    try:
        table = opened()
    except InputError as error:  # A roster's rows may differ in length.
        with suppress(InputError):
            return opened(targets=["rest"]), {"path": path}
        raise error from None
    if table.has_header or any(
        is_id(str(cell)) or is_number(str(cell)) for cell in table.frame.iloc[:1].to_numpy().flat
    ):
        return table, {"path": path}
    return opened(header=True), {"path": path, "header": True}  # Above ids that are words, a header names nobody.


def _set_id(block: Keys, table: InputTable, chosen: IdColumn, remarks: list[str]) -> InputTable:
    """Write the id's keys into the block. Returns the table with the names that these give its columns."""
    name = chosen.name
    within = chosen.within
    remarks.append(f"People are identified by column {name}.")
    if not table.has_header:
        others = iter(range(1, len(table.names)))
        names = {old: "id" if old == name else f"x{next(others)}" for old in table.names}
        table = replace(table, frame=table.frame.rename(columns=names), has_header=True)
        block["nodes"]["columns"] = table.names
        name = "id"
        within = names.get(within or "")
    block["nodes"]["id"] = name
    if within and WAVE_NAME.fullmatch(fold(within)):
        first = in_order(table.column(within).values)[0]
        block["nodes"]["where"] = {within: first}
        remarks.append(f"People have a row for each {within}: only {first} is read.")
    elif within:
        block["group"] = within
    return table


def _read_ties(table: InputTable, reading: Reading) -> Ties:
    people = len(reading.directory.roll.table)
    try:
        sources, targets, _ = read_links(table, reading, np.ones(people, dtype=bool))
    except MissingTies:  # A column of respondents may yet explain them.
        dyads = read_dyads(table, reading)
        links = dyads.subset((link_marks(dyads, reading) == LINK) & (dyads.sources >= 0) & (dyads.targets >= 0))
        sources = links.sources
        targets = links.targets
    if shifted := [notice for notice in reading.notices if notice.code == "shifted_ids"]:
        raise InputError(shifted[0].message)
    ties = Ties.between(sources, targets, people)
    if not len(ties.keys):
        raise InputError(f"{table.label} gives no link between two people. Check the file.")
    return ties


def _find_networks(guess: Guess) -> None:
    """Groups that no link crosses are separate networks. Those without links were not surveyed, and are left out."""
    if name := guess.data.get("group"):
        column = guess.table.column(name)
    elif found := separate_networks(guess.table, guess.spare_columns, guess.ties):
        name, column = found
    else:
        return
    links = np.bincount(column.codes, weights=guess.ties.out_degrees)
    is_kept = (links > 0) & (np.bincount(column.codes) >= SMALLEST)
    if links[is_kept].sum() < links.sum() / 2:  # Links within households make no networks.
        return
    rows = is_kept[column.codes]
    guess.table = guess.table.subset(rows)
    guess.ties = guess.ties.among(rows)
    guess.groups = (np.cumsum(is_kept) - 1)[column.codes[rows]]
    guess.asked = guess.asked[rows]
    if is_kept.sum() > 1:
        guess.data["group"] = name
        sources, targets = link_ends(guess.ties.keys)
        is_within = guess.groups[sources] == guess.groups[targets]
        crossing = "No link crosses"
        if not is_within.all():
            guess.data["across_groups"] = "drop"
            guess.ties = Ties.between(sources[is_within], targets[is_within], guess.ties.people)
            crossing = f"Only {counted((~is_within).sum(), 'link')}, which will be dropped, cross"
        guess.remarks.append(f"{crossing} '{name}': its {is_kept.sum():,} networks share one set of parameters.")
    if not is_kept.all():
        kept = in_order([value for value, wanted in zip(column.values, is_kept, strict=True) if wanted])
        guess.data["nodes"].setdefault("where", {})[name] = kept
        guess.data["outside"] = "drop" if links[~is_kept].any() else guess.data["outside"]
        message = (
            f"{guess.table.label}: {counted((~is_kept).sum(), 'value')} of '{name}' have no links or under {SMALLEST} "
            f"people, so data.nodes.where keeps only {listing(kept)}."
        )
        guess.doubts.append(Notice("dropped_rows", message))


def _find_respondents_or_mutual_ties(guess: Guess) -> None:
    guess.mutual = sign_of_mutual_ties(guess.ties, guess.groups)
    if guess.mutual is None and (
        name := respondent_column(guess.table, guess.spare_columns, guess.ties, guess.remarks)
    ):
        guess.data["nodes"]["respondent"] = name
        guess.asked &= said_yes(guess.table, name)
        guess.remarks.append(f"'{name}' marks who was asked: the others can be named, and name no one.")
    guess.data["directed"] = guess.mutual is None
    guess.remarks.append(f"Ties are undirected: {guess.mutual}." if guess.mutual else "Links are directed.")
    if guess.ties.returned == 0:
        taken, other = ("undirected ties", "true") if guess.mutual else ("directed links", "false")
        message = (
            f"No link is returned. They were taken as {taken}, but could be either directed links or mutual ties that "
            f"are listed once. For the other reading, set 'data.directed: {other}'."
        )
        guess.doubts.append(Notice("one_way_edges", message))
