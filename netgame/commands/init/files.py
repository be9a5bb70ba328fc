"""The `data` block for a node file and an edge file together, with the people and links that it gives."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netgame.commands.init.decisions import Decisions, Keys
from netgame.commands.init.links import guess_links
from netgame.commands.init.people import ID_NAMES, IdColumn, choose_id, id_columns, parent_keys, two_part_id
from netgame.commands.init.ties import (
    RESPONDED,
    Ties,
    respondent_column,
    separate_networks,
    sign_of_mutual_ties,
    stacked,
)
from netgame.common.arrays import Array
from netgame.config.data import Data, EdgeFile, NodeFile
from netgame.data.covariates import in_order
from netgame.data.dyads import Reading
from netgame.data.edges import MissingTies, read_links
from netgame.data.formats.detect import open_source
from netgame.data.ids import Directory
from netgame.data.layouts.choose import read_dyads
from netgame.data.layouts.columns import MOST_WAVES, WAVE_NAME, expected_names
from netgame.data.layouts.references import with_joined_ids
from netgame.data.linked import LINK, link_marks
from netgame.data.read import Tables, as_attended
from netgame.data.roll import read_roll, said_yes
from netgame.data.spelling import fold, is_number
from netgame.data.table import InputTable
from netgame.data.waves import WAVE_IN_A_NAME, natural_order, tables_of_wave, waves_in_order
from netgame.errors import InputError, counted, listing
from netgame.model.network import link_ends
from netgame.model.population import SMALLEST
from netgame.notices import Notice

_GROUP_NAMES = ("network", "village", "school_id", "group")
_QUICK_ROWS = 100_000
_RETURNING = 1 / 3  # Of the people in later waves.


@dataclass(eq=False)
class Guess:
    """`data` is the block so far, and `table` the node table, once for each of the `waves`. The arrays follow its rows.

    `groups` is each row's network and `wave_of` its wave, and `clusters` counts the networks of one wave. `mutual` is
    the reason to think that ties are. `by_wave` has the covariates with a column for each wave, and `notices` are the
    readers' own warnings.
    """

    data: Keys
    table: InputTable
    ties: Ties
    groups: Array
    asked: Array
    decisions: Decisions
    notices: list[Notice]
    waves: Sequence[str] = ()
    by_wave: Mapping[str, str] = field(default_factory=dict)
    wave_of: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    clusters: int = 1
    mutual: str | None = None

    @property
    def own_edges(self) -> Keys | None:
        """The keys for the links, if the node file holds those too."""
        return next((file for file in self.data["edges"] if file["path"] == self.data["nodes"]["path"]), None)

    @property
    def spare_columns(self) -> list[str]:
        """The node table's columns that the block has no use for."""
        nodes = self.data["nodes"]
        taken = {nodes["id"], nodes.get("respondent"), self.data.get("group"), *nodes.get("where", ())}
        taken |= {file.get(key) for file in self.data["edges"] for key in ("source_in", "target_in")}
        if edges := self.own_edges:
            taken |= {edges.get("source"), *edges.get("targets", ()), *edges.get("answered", ())}
        return [name for name in self.table.plain_names if name not in taken]


def guess_files(nodes: Path, edges: Sequence[Path], given: Mapping[str, Any]) -> Guess:
    """The block for these files. Several edge files are waves, and `given` has the keys that the user has set."""
    decisions = Decisions(given)
    notices: list[Notice] = []
    node_table, node_keys = _open_nodes(nodes, decisions.given_under("nodes"))
    columns = id_columns(node_table)
    listed, _ = _open_edges(edges[0], columns, lambda text: any(own.ids.knows(text) for own in columns), decisions, [])
    block: Keys = {"nodes": node_keys, "outside": "drop"}
    node_table, references = _identify(block, node_table, columns, listed, len(edges) > 1, decisions)
    block |= decisions.given_under("")

    data = Data.model_validate(block)
    node_table = with_joined_ids(node_table, data.nodes)
    directory = Directory(read_roll(_everyone_once(node_table, data), data, []))
    own_ids = [IdColumn(data.nodes.id, directory.ids)]
    files = []
    block["edges"] = []
    for path, wave in zip(edges, _waves_of_files(edges, node_table, data, decisions), strict=True):
        keys: Keys = {"path": path}
        if len(edges) > 1 or len(listed) < _QUICK_ROWS:  # Other columns' ids may have hidden the header.
            listed, keys = _open_edges(path, own_ids, directory.knows, decisions, notices)
        keys |= references | ({"wave": wave} if wave else {})
        file = EdgeFile.model_validate(keys | decisions.given_under("edges"))
        found, wave_name = guess_links(listed, Reading(file, "data.edges", data, directory, []), decisions)
        block |= {"wave": wave_name} if wave_name else {}
        block["edges"].append(keys | found)
        files.append((EdgeFile.model_validate(keys | found), listed))

    guess = _read(block, node_table, files, decisions, notices)
    if not any("outside" in notice.facts for notice in notices):
        block["outside"] = "error"
    _find_networks(guess)
    _find_respondents_or_mutual_ties(guess)
    block |= decisions.given_under("")
    return guess


def _identify(
    block: Keys,
    nodes: InputTable,
    columns: list[IdColumn],
    edges: InputTable,
    has_wave_files: bool,
    decisions: Decisions,
) -> tuple[InputTable, Keys]:
    """The node table with the config's names for its columns, and the edge keys that refer to it.

    The keys that say who is who are written into the block: the id, and any column across which ids repeat.
    """
    first_wave = nodes
    if wave := _wave_of_people(nodes, edges, has_wave_files):
        block["wave"] = wave
        first_wave = nodes.subset(nodes.column(wave).codes == 0)
        columns = id_columns(first_wave)
    parents = parent_keys(nodes, edges)
    has_an_id = any(len(column.ids) == len(first_wave) and fold(column.name) in ID_NAMES for column in columns)
    if not has_an_id and (found := two_part_id(first_wave, edges)):
        of_nodes, of_edges = found
        block["nodes"] |= of_nodes
        decisions.say(f"People are identified by {of_nodes['id']} within {of_nodes['within']}.")
        return nodes, of_edges
    free = [name for name in nodes.plain_names if nodes.has_header and name not in (wave, *parents.values())]
    if shared := [name for name in free if _may_split_ids(name, edges)]:
        columns = id_columns(first_wave, shared)
    if not parents:
        return _set_id(block, nodes, choose_id(first_wave, columns, edges, decisions), decisions), {}
    # A repeat table's own keys and running numbers look like ids, and are not.
    bookkeeping = [name for name in edges.names if name in parents or name in parents.values()]
    edges = replace(edges, frame=edges.frame.drop(columns=bookkeeping))
    columns = [column for column in columns if column.name not in parents.values()] or columns
    source, key = next(iter(parents.items()))
    decisions.say(f"The links' column {source} refers to the people's {key}.")
    nodes = _set_id(block, nodes, choose_id(first_wave, columns, edges, decisions), decisions)
    return nodes, {"source": source, "source_in": key}


def _wave_of_people(nodes: InputTable, edges: InputTable, has_wave_files: bool) -> str | None:
    """The node column of waves: one that the links have too, and across whose values most people come back."""
    for name in nodes.plain_names:
        if not WAVE_NAME.fullmatch(fold(name)) or not (has_wave_files or edges.find(name)):
            continue
        column = nodes.column(name)
        if 1 < len(column.values) <= MOST_WAVES:
            first_wave = nodes.subset(column.codes == 0)
            for each in id_columns(first_wave, [other for other in nodes.plain_names if _may_split_ids(other, edges)]):
                if nodes.frame[each.name][column.codes > 0].isin(first_wave.frame[each.name]).mean() > _RETURNING:
                    return name
    return None


def _everyone_once(nodes: InputTable, data: Data) -> InputTable:
    """The node table with one row for each person, if it has one for each wave."""
    if data.wave is None or nodes.find(data.wave) is None:
        return nodes
    return nodes.subset(~nodes.frame[[data.nodes.id, *filter(None, [data.group])]].duplicated().to_numpy())


def _waves_of_files(paths: Sequence[Path], nodes: InputTable, data: Data, decisions: Decisions) -> Sequence[str | None]:
    """The wave of each edge file, if there are several: the node table's waves, or else 1, 2, 3."""
    if len(paths) == 1:
        return [None]
    waves = [str(number + 1) for number in range(len(paths))]
    if data.wave and (name := nodes.find(data.wave)):
        own = nodes.labelled(name, nodes.column(name)).values
        waves = natural_order(own) or own
        if len(waves) != len(paths):
            raise InputError(
                f"{nodes.label} has the waves {listing(waves)}. Give --edges once for each, in that order."
            )
    stems = [path.stem for path in paths]
    if natural_order(stems) != stems:
        found = f"The files {listing(stems)} were taken for waves, in that order. To unite them, delete each 'wave'."
        decisions.assume("edges.wave", found)
    return waves


def _may_split_ids(name: str, edges: InputTable) -> bool:
    """Whether a node column could name the networks or waves across which ids repeat."""
    return (
        fold(name) in map(fold, edges.names)
        or fold(name) in _GROUP_NAMES
        or WAVE_NAME.fullmatch(fold(name)) is not None
    )


def _open_nodes(path: Path, given: Keys) -> tuple[InputTable, Keys]:
    keys: Keys = {"path": path} | given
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
    path: Path, columns: list[IdColumn], is_id: Callable[[str], bool], decisions: Decisions, notices: list[Notice]
) -> tuple[InputTable, Keys]:
    expected = [*expected_names(EdgeFile()), *(column.name for column in columns)]

    def opened(**keys: Any) -> InputTable:
        file = EdgeFile.model_validate({"path": path, **keys, **decisions.given_under("edges")})
        return open_source(file, None, "data.edges", expected, notices, is_id)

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


def _set_id(block: Keys, table: InputTable, chosen: IdColumn, decisions: Decisions) -> InputTable:
    """Write the id's keys into the block. Returns the table with the names that these give its columns."""
    name = chosen.name
    within = chosen.within
    decisions.say(f"People are identified by column {name}.")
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
        found = f"People have a row for each {within}, and the links do not say which is theirs. Only {first} is read."
        decisions.assume(
            "nodes.where", found, ({within: other} for other in in_order(table.column(within).values)[1:3])
        )
    elif within:
        block["group"] = within
    return table


def _read(
    block: Keys,
    nodes: InputTable,
    files: list[tuple[EdgeFile, InputTable]],
    decisions: Decisions,
    notices: list[Notice],
) -> Guess:
    """The people and links that the block gives, with the waves one after another."""
    data = Data.model_validate(block)
    opened = Tables(nodes, lambda directory: files, lambda name, directory: nodes)
    waves = waves_in_order(nodes, files, data, []) if data.has_waves else []
    rolls = []
    ties = []
    asked = []
    for tables in [tables_of_wave(wave, opened, files, data) for wave in waves] or [opened]:
        directory, is_there = as_attended(tables, data, [])
        [(file, table)] = tables.open_edges(directory)
        rolls.append(roll := directory.roll)
        ties.append(_read_ties(table, Reading(file, "data.edges", data, directory, notices)))
        asked.append(is_there if roll.respondents is None else is_there & roll.respondents)
    if not any(len(own.keys) for own in ties):
        raise InputError(f"{files[0][1].label} gives no link between two people. Check the file.")
    if not waves:
        return Guess(block, roll.table, ties[0], np.zeros(len(roll.table), int), asked[0], decisions, notices)

    decisions.say(f"{len(waves)} waves are used ({listing(waves)}), and each is explained by the one before.")
    by_wave = _columns_by_wave(rolls[0].table.plain_names, waves)
    frames = []
    for wave, roll in zip(waves, rolls, strict=True):
        own = {name: roll.table.frame[pattern.replace(WAVE_IN_A_NAME, wave)] for name, pattern in by_wave.items()}
        spelt = [pattern.replace(WAVE_IN_A_NAME, each) for pattern in by_wave.values() for each in waves]
        frames.append(roll.table.frame.drop(columns=spelt).assign(**own))
    table = replace(roll.table, frame=pd.concat(frames), unnamed_index=None)
    groups = np.repeat(np.arange(len(waves)), [len(frame) for frame in frames])
    return Guess(block, table, stacked(ties), groups, np.concatenate(asked), decisions, notices, waves, by_wave, groups)


def _columns_by_wave(names: Sequence[str], waves: Sequence[str]) -> dict[str, str]:
    """For each covariate with a column for every wave, such as smoke1 and smoke2, the pattern smoke{wave}."""
    stems = [name.removesuffix(waves[0]) for name in names if name.endswith(waves[0])]
    found = {stem.rstrip("_. "): stem + WAVE_IN_A_NAME for stem in stems if all(stem + wave in names for wave in waves)}
    return {name: pattern for name, pattern in found.items() if name and name not in names}


def _read_ties(table: InputTable, reading: Reading) -> Ties:
    """One wave's links."""
    people = len(reading.directory.roll.table)
    try:
        sources, targets, *_ = read_links(table, reading, np.ones(people, dtype=bool))
    except MissingTies:  # A column of respondents may yet explain them.
        dyads = read_dyads(table, reading)
        links = dyads.subset((link_marks(dyads, reading) == LINK) & (dyads.sources >= 0) & (dyads.targets >= 0))
        sources = links.sources
        targets = links.targets
    if shifted := [notice for notice in reading.notices if notice.code == "shifted_ids"]:
        raise InputError(shifted[0].message)
    return Ties.between(sources, targets, people)


def _find_networks(guess: Guess) -> None:
    """Groups that no link crosses are separate networks. Those without links were not surveyed, and are left out."""
    if guess.decisions.given.get("group", "") is None:
        return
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
    is_kept |= bool(guess.waves)  # A class may be small or silent in one wave only, so none is left out.
    rows = is_kept[column.codes]
    guess.table = guess.table.subset(rows)
    guess.ties = guess.ties.among(rows)
    guess.groups = np.unique(guess.groups[rows] * len(is_kept) + column.codes[rows], return_inverse=True)[1]
    guess.clusters = int(is_kept.sum())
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
            guess.decisions.assume("group", f"{crossing} '{name}'. Without 'group', all are one network.")
        guess.decisions.say(f"{crossing} '{name}': its {is_kept.sum():,} networks share one set of parameters.")
    if not is_kept.all():
        kept = in_order([value for value, wanted in zip(column.values, is_kept, strict=True) if wanted])
        guess.data["nodes"].setdefault("where", {})[name] = kept
        guess.data["outside"] = "drop" if links[~is_kept].any() else guess.data["outside"]
        message = (
            f"{counted((~is_kept).sum(), 'value')} of '{name}' have no links or under {SMALLEST} "
            f"people, so data.nodes.where keeps only {listing(kept)}."
        )
        guess.decisions.assume("nodes.where", message)


def _find_respondents_or_mutual_ties(guess: Guess) -> None:
    """Write whether links have a direction and, if they do, the column that says who was asked."""
    decisions = guess.decisions
    guess.mutual = sign_of_mutual_ties(guess.ties, guess.groups)
    if (directed := decisions.given.get("directed")) is not None:
        guess.mutual = None if directed else "you said so"
    names = guess.spare_columns if guess.mutual is None and "respondent" not in guess.data["nodes"] else []
    if name := respondent_column(guess.table, names, guess.ties, decisions.remarks):
        guess.data["nodes"]["respondent"] = name
        guess.asked &= said_yes(guess.table, name)
        decisions.say(f"'{name}' marks who was asked: the others can be named, and name no one.")
        if not RESPONDED.fullmatch(fold(name)):
            decisions.assume(
                "nodes.respondent", f"Nobody with a no in '{name}' names anyone, so it may mark who was asked."
            )
    guess.data["directed"] = guess.mutual is None
    decisions.say(f"Ties are undirected: {guess.mutual}." if guess.mutual else "Links are directed.")
    if guess.ties.returned == 0 and not guess.ties.is_in_order:
        found = "No link is returned. They could be directed links, or mutual ties that are listed once."
        decisions.assume("directed", found, [not guess.data["directed"]])
