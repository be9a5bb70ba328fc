"""A graph file's links, with its vertices matched to the node table."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.columns import networks_of, other_columns, selected_rows
from netgame.data.table import VERTEX, InputTable
from netgame.errors import InputError, listing

_ENDS = ("source", "target")


def from_graph(table: InputTable, vertices: InputTable, reading: Reading) -> Dyads:
    name = _id_attribute(vertices, reading)
    ids = vertices.ids(name)
    ids = ids.recoded(_as_spelt_in_nodes(ids.values, reading))
    if (faulty := (ids.codes < 0) | pd.Index(ids.codes).duplicated()).any():
        row = int(faulty.argmax())
        problem = f"shares the {name} '{ids.at(row)}' with another" if ids.at(row) else f"has no {name}"
        raise InputError(
            f"{vertices.place(row)}: this vertex {problem}. Mend it, or name the attribute that holds the ids "
            f"under {reading.key}.vertex_id."
        )
    keys = pd.Index(vertices.frame[VERTEX])
    ends = {end: pd.Categorical.from_codes(ids.codes[keys.get_indexer(table.frame[end])], ids.values) for end in _ENDS}
    table, used = selected_rows(replace(table, frame=table.frame.assign(**ends)), reading)
    groups = networks_of(table, reading)
    sources, targets = (reading.directory.rows(table, end, groups) for end in _ENDS)
    others = [other for other in other_columns(table, {*_ENDS, *used}) if other != "relation" or _varies(table, other)]
    return Dyads(table, _ENDS, others, sources, targets, "graph")


def _as_spelt_in_nodes(labels: list[str], reading: Reading) -> list[str]:
    """UCINET writes labels in capitals, so one that is nobody's id may be somebody's in another case."""
    ids = reading.directory.ids
    labels = ids.by_label(labels, {})
    if all(map(ids.knows, labels)):
        return labels
    uses = Counter(text.casefold() for text in ids.spellings)
    spare = {text.casefold(): text for text in set(ids.spellings) - set(labels) if uses[text.casefold()] == 1}
    return [label if ids.knows(label) else spare.get(label.casefold(), label) for label in labels]


def _varies(table: InputTable, name: str) -> bool:
    return table.frame[name].nunique() > 1


def _id_attribute(vertices: InputTable, reading: Reading) -> str:
    """Labels come first: a file's own vertex numbers often look like the ids, and are not."""
    file = reading.file
    nodes = reading.data.nodes
    roll = reading.directory.roll
    if file.vertex_id is not None:
        return vertices.require(file.vertex_id, f"{reading.key}.vertex_id")
    names = [found for name in (nodes.id, "id", "label", "name") if (found := vertices.find(name))]
    if file.path == nodes.path:
        own = roll.whole.frame[roll.id_column].to_numpy()
        return next(name for name in (*names, VERTEX) if np.array_equal(vertices.frame[name].to_numpy(), own))
    for name in names:
        if any(map(reading.directory.knows, _as_spelt_in_nodes(vertices.ids(name).values, reading))):
            return name
    keys = vertices.ids(VERTEX).values
    if names and not any(map(reading.directory.knows, keys)):
        return names[0]
    if names and all(key.isdecimal() for key in keys):
        message = (
            f"{vertices.label}: no {names[0]} ({listing(vertices.ids(names[0]).values, 2)}) is an id in "
            f"{roll.table.label}, so the vertex numbers were taken as the ids. Set '{reading.key}.vertex_id: "
            f"{VERTEX}' to confirm that."
        )
        reading.warn("assumed_columns", message)
    return VERTEX
