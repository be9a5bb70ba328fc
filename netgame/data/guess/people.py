"""Which column of the node table holds the ids: the one that the edge file's values match."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from netgame.data.id_set import SAMPLE_ROWS, Evidence, IdSet
from netgame.data.layouts.headings import counts_up, headed_columns
from netgame.data.spelling import fold
from netgame.data.table import VERTEX, InputTable
from netgame.errors import InputError, listing
from netgame.notices import Notice

ID_NAMES = ("id", "node", "node_id", "nodeid", "person", "person_id", "pid", "hh", "hhid", "name", "label")
_NAMES_AN_ID = re.compile(r"(^|[\W_])(id|no|nr|num|number|code|key)$|^id|id$")
_NAMES_A_ROW = re.compile(r"(row|record|rec|obs|case|serial|rank|order|unnamed|_n$|s\W?no)")
_MOSTLY_DISTINCT = 0.8  # An id that is repeated by mistake is still the id, and reading will name the row.
_AS_GOOD = 0.9
_ROWS_TO_MATCH = 200
_COLUMNS_TO_MATCH = 500
_MANY_PEOPLE = 50_000


@dataclass(frozen=True, eq=False)
class IdColumn:
    """With `within`, the ids repeat across that column's networks or waves."""

    name: str
    ids: IdSet
    within: str | None = None


def id_columns(nodes: InputTable, within: Iterable[str] = ()) -> list[IdColumn]:
    """The columns that tell people apart, alone or together with one of those `within`."""
    found: list[IdColumn] = []
    head = nodes.head(SAMPLE_ROWS).frame
    for name in nodes.plain_names:
        with suppress(InputError, TypeError, NotImplementedError):
            is_measure = len(nodes) > SAMPLE_ROWS and (pd.to_numeric(head[name].astype(object), "coerce") % 1 > 0).any()
            groups = [group for group in within if group != name and not head[[name, group]].duplicated().any()]
            is_distinct = head[name].nunique() >= _MOSTLY_DISTINCT * len(head)
            if (is_measure or not (is_distinct or groups)) and fold(name) != "id":
                continue
            # Spelling out a long column of names takes seconds.
            is_slow = len(nodes) > _MANY_PEOPLE and nodes.head(SAMPLE_ROWS).integers(name) is None
            if is_slow and any(fold(column.name) == "id" for column in found):
                continue
            ids = IdSet(nodes, name)
            groups = [g for g in groups if len(ids) < len(nodes) and not nodes.frame[[name, g]].duplicated().any()]
            if groups or len(ids) >= _MOSTLY_DISTINCT * len(nodes) or fold(name) == "id":
                found.append(IdColumn(name, ids, next(iter(groups), None)))
    return found


def choose_id(nodes: InputTable, columns: list[IdColumn], edges: InputTable, notices: list[Notice]) -> IdColumn:
    """The best match. Names only decide between columns that match about equally, and the others are named."""
    if not columns:
        raise InputError(
            f"{nodes.label} has no column with a different value for each person, among {listing(nodes.names)}. Add an "
            "id. If its rows are pairs of people, write the config yourself with 'data.nodes.ends'."
        )
    if len(columns) == 1:
        return columns[0]
    matches = {column.name: _matches(column.ids, edges) for column in columns}
    scores = {name: sum(match.matches * match.spread for match in found) for name, found in matches.items()}
    best = max(scores.values())
    fitting = [column for column in columns if scores[column.name] >= _AS_GOOD * best]

    def merit(column: IdColumn) -> tuple[bool, ...]:
        name = fold(column.name)
        found = matches[column.name]
        return (
            any(match.known == 1 for match in found) and all(match.known == 1 for match in found),
            name == "id",
            column.within is None,
            name in ID_NAMES or edges.find(column.name) is not None,
            _NAMES_A_ROW.match(name) is None,
            _NAMES_AN_ID.search(name) is not None,
            bool(best) != counts_up(nodes.head(SAMPLE_ROWS).frame[column.name].tolist()),
        )

    chosen = max(fitting, key=merit)
    others = [other.name for other in fitting if other is not chosen and not _are_same(nodes, other.name, chosen.name)]
    if others and best:
        message = (
            f"{nodes.label}: '{chosen.name}' was taken as the id, but {listing(others)} could be the id too, since "
            f"{edges.label} matches as well. That would be another network: check data.nodes.id."
        )
        notices.append(Notice("possible_misreading", message))
    return chosen


def _are_same(nodes: InputTable, first: str, second: str) -> bool:
    head = nodes.head(SAMPLE_ROWS)
    return head.ids(first).values == head.ids(second).values


def _matches(ids: IdSet, edges: InputTable) -> list[Evidence]:
    """For each of the edge file's columns that holds these ids, and for its headings if they do."""
    if edges.vertices is not None:
        vertices = edges.vertices
        found = [ids.evidence(vertices, [place]) for place, name in enumerate(vertices.names) if name != VERTEX]
        keys = ids.evidence(vertices, [vertices.names.index(VERTEX)])
        # A file's own numbers often look like the ids, and are not.
        found.append(Evidence(keys.cells, keys.matches, keys.spread / 2, keys.is_scale))
        return [max(found, key=lambda match: match.matches * match.spread)]
    sample = edges.sample(_ROWS_TO_MATCH)
    positions = range(min(len(edges.names), _COLUMNS_TO_MATCH))
    found = [ids.evidence(sample, [position], ids.split_mark(sample, position)) for position in positions]
    if edges.has_header and len(edges.names) > len(ids) / 2:
        for headings in headed_columns(dict(enumerate(edges.names)), ids.spellings)[:1]:
            found += [ids.evidence_in([[person] for person in headings.values()])] * (len(headings) > len(ids) / 2)
    return [match for match in found if match.holds_ids]
