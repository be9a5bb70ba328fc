"""Guessing a table's layout, and which of its columns hold people."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import PurePath

import numpy as np
import pandas as pd

from netgame.commands.init.decisions import Choice, Decisions, Keys
from netgame.data.covariates import names_codes
from netgame.data.dyads import Reading
from netgame.data.ids import SAMPLE_ROWS, Evidence, IdSet, parts_of
from netgame.data.layouts.choose import is_matrix, read_dyads
from netgame.data.layouts.columns import counts_up, headed_columns, named_ends
from netgame.data.layouts.matrix import SHARE_OF_A_RIVAL
from netgame.data.layouts.references import parent_key
from netgame.data.spelling import family, fold, is_number, shared_start
from netgame.data.table import CELL, VERTEX, InputTable
from netgame.errors import InputError, listing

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


def choose_id(nodes: InputTable, columns: list[IdColumn], edges: InputTable, decisions: Decisions) -> IdColumn:
    """The best match. Names only decide between columns that match about equally, and that is left unconfirmed."""
    if not columns:
        raise InputError(
            f"{nodes.label} has no column with a different value for each person, among {listing(nodes.names)}. Add an "
            "id. If its rows are pairs of people, write the config yourself with 'data.nodes.ends'."
        )
    if wanted := decisions.given.get("nodes.id"):
        name = nodes.require(str(wanted), "data.nodes.id")
        return next((column for column in columns if column.name == name), None) or IdColumn(name, IdSet(nodes, name))
    if len(columns) == 1:
        return columns[0]
    matches = {column.name: _matches(column.ids, edges) for column in columns}
    labelling = [column for column in columns if edges.find(column.name) and matches[column.name]]
    if len(labelling) == 1 and len(edges.names) > len(nodes) / 2:  # A check box may be headed by a name, and not an id.
        return labelling[0]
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
    others = [other for other in fitting if other is not chosen and not _are_same(nodes, other.name, chosen.name)]
    if others and best:
        names = [other.name for other in others]
        found = f"{listing([chosen.name, *names])} each match the ids in {_name(edges)}, and give different networks."
        if any(merit(other) == merit(chosen) for other in others):
            decisions.ask(
                "nodes.id", f"Which column of {nodes.label} is the id? {found}", [*map(Choice, [chosen.name, *names])]
            )
        decisions.assume("nodes.id", found, names)
    return chosen


def _name(table: InputTable) -> str:
    """The file's name, without the folder: evidence is written into the config."""
    return PurePath(table.label).name


def two_part_id(nodes: InputTable, edges: InputTable) -> tuple[Keys, Keys] | None:
    """The keys for the nodes and the edges, if each end of a link is given as a group and a number within it."""

    def columns_with(name: str) -> list[str]:
        return [
            other
            for other in edges.plain_names
            if re.search(rf"(^|[^a-z]){re.escape(fold(name))}($|[^a-z])", fold(other))
        ]

    for group in sorted(
        nodes.plain_names, key=lambda name: (fold(name) in ("id", "pid", "person"), not names_codes(name))
    ):
        groups = columns_with(group) if edges.has_header else []
        for name in nodes.plain_names if len(groups) > 1 else []:
            is_likely = name != group and (
                fold(name) in ID_NAMES or _NAMES_AN_ID.search(fold(name)) or columns_with(name)
            )
            if not is_likely or nodes.frame[name].is_unique or nodes.frame[[group, name]].duplicated().any():
                continue
            ids = IdSet(nodes, name)
            rest = [other for other in edges.plain_names if other not in groups]
            ends = [other for other in columns_with(name) if other in rest]
            if len(ends) != len(groups):
                ends = [other for other in rest if ids.evidence(edges, [edges.names.index(other)]).known > _NEARLY_ALL]
            if len(ends) != len(groups):
                raise InputError(
                    f"{edges.label} seems to name people by '{group}' and '{name}' together. Write the "
                    f"config yourself, "
                    "with data.nodes.within, and 'source_within' and 'target_within' under data.edges."
                )
            named = {"target": ends[1]} if len(ends) == 2 else {"targets": ends[1:]}
            return {"id": name, "within": group}, {
                "source": ends[0],
                "source_within": groups[0],
                **named,
                "target_within": groups[1:],
            }
    return None


def parent_keys(nodes: InputTable, edges: InputTable) -> dict[str, str]:
    """The columns by which a repeat table names its respondent's form, each with the node column that it refers to."""
    own = {fold(name).strip("_ "): name for name in nodes.plain_names}
    found = {}
    for name in edges.plain_names:
        key = parent_key(name) or (fold(name) if "egouuid" in fold(name) else None)
        if key in own:
            found[name] = own[key]
    if not found and (lacking := [name for name in edges.plain_names if parent_key(name) in ("index", "key")]):
        raise InputError(
            f"{edges.label}: '{lacking[0]}' refers to the column _index or KEY of the survey's main table, and "
            f"{nodes.label} has no such column. Add it there."
        )
    return found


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


# Which columns of an edge file hold people: a list's two ends, or a roster's respondent and those named.

_ROWS_OF_A_RESPONDENT = 4  # One for each of a few waves.
_AS_WELL_KNOWN = 0.75
_DISTINCT_AS_IDS = 0.85
_FEW_NAMES = 5
_MOST_ID_COLUMNS = 6  # With more, it is a roster.
_NEARLY_ALL = 0.9


def guess_layout(table: InputTable, reading: Reading, decisions: Decisions) -> Keys:
    """The keys that say where the people are."""
    if table.vertices is not None:
        return _vertex_id(table.vertices, reading)
    file = reading.file
    if file.layout == "matrix" or (file.source and (file.target or file.targets)):
        return {}
    if file.source_in and file.source:
        return _named_in_a_repeat(table, table.names.index(file.source), reading, decisions)
    if boxes := _check_boxes(table, reading, decisions):
        return boxes
    is_plain_list = [kind.kind for kind in table.frame.dtypes] == ["i", "i"] and named_ends(table, reading)
    if is_plain_list or _reads_as_matrix(table, reading):
        return {}
    ids = reading.directory.ids
    sample = table.sample(SAMPLE_ROWS)
    # A running number that goes past the last person only counts the rows.
    positions = [place for place in range(len(table.names)) if len(table) <= len(ids) or not _is_counter(table, place)]
    marks = {position: ids.split_mark(sample, position) for position in positions}
    evidence = {position: ids.evidence(sample, [position], marks[position]) for position in positions}
    holding = [position for position in positions if evidence[position].holds_ids]
    single = [position for position in holding if not marks[position]]
    split = next((marks[position] for position in holding if marks[position]), None)

    ends = [table.names.index(end) for end in named_ends(table, reading) or ()]
    if found := _reporter_and_ends(sample, single, ends):
        keys = ("reporter",) if ends else ("reporter", "source", "target")
        return {key: _key(table, position) for key, position in zip(keys, found, strict=False)}
    if ends and not any(evidence[end].rules_out_ids for end in ends if end in evidence):
        return {"split": split} if split and marks.get(ends[1]) else {}
    if single and len(table.names) > 2 - bool(split) and (split or _has_a_row_each(table, sample, single[0], reading)):
        own_rows = [position for position in single if _tells_rows_apart(table, position)]
        source = _respondent(sample, single, own_rows, reading, decisions)
        free = [place for place in positions if place != source and place not in own_rows]
        families = ids.naming_columns(sample, free, split)
        if sum(map(len, families)) > (0 if split else 1):
            return _roster(table, sample, source, families, split, reading, decisions)
    return _list_ends(table, evidence, ends, reading, decisions)


def _reporter_and_ends(sample: InputTable, holding: list[int], usual: list[int]) -> tuple[int, int, int] | None:
    """Three columns of ids, of which the first names now one of the other two and now the other.

    `usual` are the ends, if they have the usual names.
    """
    if not 3 <= len(holding) <= _MOST_ID_COLUMNS:
        return None
    cells = {position: np.array(_cells(sample, position), dtype=object) for position in {*holding, *usual}}
    for source, target in [usual] if usual else combinations(holding, 2):
        is_pair = cells[source] != cells[target]
        for reporter in set(holding) - {source, target}:
            shares = [np.mean(is_pair & (cells[reporter] == cells[end])) for end in (source, target)]
            if sum(shares) > _NEARLY_ALL and min(shares) > 0:
                return reporter, source, target
    return None


def _list_ends(
    table: InputTable, evidence: Mapping[int, Evidence], usual: list[int], reading: Reading, decisions: Decisions
) -> Keys:
    """The first two columns that hold ids about as well as any two do. `usual` are those with the usual names."""
    strengths = sorted((found.strength for found in evidence.values()), reverse=True)
    if len(strengths) < 2 or not strengths[1]:
        return {}
    source, target, *others = (p for p, found in evidence.items() if found.strength >= _AS_WELL_KNOWN * strengths[1])
    if fold(table.names[target]) == fold(reading.data.nodes.id):
        source, target = target, source
    if others := [position for position in others if evidence[position].holds_ids]:
        found = f"Besides {table.names[target]}, {listing(table.names[other] for other in others)} holds ids too."
        decisions.assume("edges.target", found, (_key(table, other) for other in others))
    if [source, target] == sorted(usual) or (not table.has_header and target == 1 and len(table.names) <= 3):
        return {}
    return {"source": _key(table, source), "target": _key(table, target)}


def _key(table: InputTable, position: int) -> str | int:
    """How a config names this column."""
    name = table.names[position]
    return name if table.has_header and name in table.plain_names else position + 1


def _vertex_id(vertices: InputTable, reading: Reading) -> Keys:
    """The reader tries the usual attributes. Any other that holds the ids must be named."""
    if reading.file.path == reading.data.nodes.path:
        return {}
    strengths = {
        name: reading.directory.ids.evidence(vertices, [position]).strength
        for position, name in enumerate(vertices.names)
        if name != VERTEX
    }
    usual = {"id", "label", "name", fold(reading.data.nodes.id)}
    best = max(strengths, key=lambda name: (strengths[name], fold(name) in usual), default=None)
    return {"vertex_id": best} if best and fold(best) not in usual and strengths[best] > _AS_WELL_KNOWN else {}


def _reads_as_matrix(table: InputTable, reading: Reading) -> bool:
    """A short roster has the shape of a matrix, but its cells are people."""
    with suppress(InputError):
        if is_matrix(table, reading):
            cells = read_dyads(table, reading.trial()).table
            is_mostly_empty = cells.sample(SAMPLE_ROWS).column(CELL).among(["0"]).mean() > 1 / 2
            return is_mostly_empty or not reading.directory.ids.evidence(cells, [cells.names.index(CELL)]).holds_ids
    return False


def _has_a_row_each(table: InputTable, sample: InputTable, position: int, reading: Reading) -> bool:
    is_short = len(table) <= _ROWS_OF_A_RESPONDENT * len(reading.directory.roll.table)
    rows_each = len(sample) / len(_cells(sample, position, distinct=True))
    has_family = sum(family(name) == family(table.names[-1]) for name in table.names) > 2
    return is_short and (reading.directory.repeats or has_family or rows_each < _ROWS_OF_A_RESPONDENT)


def _cells(sample: InputTable, position: int, *, distinct: bool = False) -> list[str]:
    column = sample.by_position(position).ids(sample.names[position])
    return column.values if distinct else [column.at(row) for row in range(len(sample))]


def _is_counter(table: InputTable, position: int) -> bool:
    return counts_up(table.frame.iloc[:SAMPLE_ROWS, position].tolist())


def _tells_rows_apart(table: InputTable, position: int) -> bool:
    """Respondents and record numbers differ in nearly every row, as the names that people give do not."""
    is_alone = sum(family(name) == family(table.names[position]) for name in table.names) == 1
    return (is_alone or position == 0) and table.frame.iloc[:, position].nunique() > max(
        _DISTINCT_AS_IDS * len(table), 2 * _FEW_NAMES
    )


def _respondent(
    sample: InputTable, holding: list[int], own_rows: list[int], reading: Reading, decisions: Decisions
) -> int:
    """Of the columns that could say whose each row is, the one by which the fewest people name themselves."""
    if reading.file.source:
        return sample.names.index(sample.require(reading.file.source, "data.edges.source"))
    own = [position for position in holding if fold(sample.names[position]) == fold(reading.data.nodes.id)]
    fitting = list(dict.fromkeys(own + own_rows)) or holding[:1]
    if len(fitting) == 1:
        return fitting[0]
    cells = {position: _cells(sample, position) for position in holding}
    named = [position for position in holding if position not in fitting]

    def self_links(position: int) -> int:
        return sum(a == b for other in named for a, b in zip(cells[position], cells[other], strict=True))

    doubt = {place: (self_links(place), place not in own, _is_counter(sample, place)) for place in fitting}
    chosen = min(fitting, key=doubt.__getitem__)
    if others := [position for position in fitting if cells[position] != cells[chosen]]:
        names = [sample.names[position] for position in (chosen, *others)]
        found = f"{listing(names)} could each be the respondent."
        if any(doubt[other] == doubt[chosen] for other in others):
            decisions.ask("edges.source", f"{sample.label}: {found}", [*map(Choice, names)])
        decisions.assume("edges.source", found, names[1:])
    return chosen


def _named_in_a_repeat(table: InputTable, source: int, reading: Reading, decisions: Decisions) -> Keys:
    """The column of those named, in a table that has a row for each name and gives its respondent by a key."""
    ids = reading.directory.ids
    free = [place for place, name in enumerate(table.names) if place != source and not parent_key(name)]
    holding = [place for place in free if not _is_counter(table, place) and ids.evidence(table, [place]).holds_ids]
    if not holding:
        raise InputError(
            f"{table.label}: no column holds the ids of those named. Numbers that count each respondent's own contacts "
            "are no ids. Add the named person's id to each row, or name its column with --set data.edges.target=NAME."
        )
    names = [table.names[position] for position in holding]
    if len(names) > 1:
        decisions.ask("edges.target", f"{table.label}: which column holds those named?", [*map(Choice, names)])
    return {"target": names[0]}


def _check_boxes(table: InputTable, reading: Reading, decisions: Decisions) -> Keys:
    """The keys for a column per choice, if the choices are names and not ids, or the file has several questions."""
    nodes = reading.directory.roll.whole
    ids = reading.directory.ids
    if not table.has_header or not _FEW_NAMES <= len(ids) / 2 < len(table.names):
        return {}
    headings = dict(enumerate(table.names))
    sets = [own for own in headed_columns(headings, ids.spellings) if len(own) > len(ids) / 2]
    if len(sets) > 1 and len(sets[1]) >= SHARE_OF_A_RIVAL * len(sets[0]):
        names = [[headings[position] for position in own] for own in sets]
        patterns = [own[0][: shared_start(own)] + "*" for own in names]
        choices = [Choice([pattern], f"{len(own)} columns") for pattern, own in zip(patterns, sets, strict=True)]
        question = f"{table.label} has a column for each person under several questions. Which gives the links?"
        return {"layout": "matrix", "targets": decisions.ask("edges.targets", question, choices)}
    for column in [] if sets else id_columns(nodes):
        named = headed_columns(headings, column.ids.spellings)
        is_words = not all(map(is_number, column.ids.spellings))
        if is_words and named and len(named[0]) > len(ids) / 2 and table.find(reading.data.nodes.id):
            return {"layout": "matrix", "target_in": column.name}
    return {}


def _roster(
    table: InputTable,
    sample: InputTable,
    source: int,
    families: list[list[int]],
    split: str | None,
    reading: Reading,
    decisions: Decisions,
) -> Keys:
    """The family of columns with the best names, and any that continue it."""
    ids = reading.directory.ids
    keys: Keys = {"source": _key(table, source)} if table.has_header else {"header": False, "source": source + 1}
    plural = [members for members in families if len(members) > 1 or ids.split_mark(sample, members[0])]
    known = [ids.evidence(sample, members, split).known for members in plural]
    plural = [members for members, share in zip(plural, known, strict=True) if share >= _AS_WELL_KNOWN * max(known)]
    targets = plural[0] if plural else [members[0] for members in families]
    joined = [m for m in families if plural and m is not targets and _continues(sample, targets, m, split, reading)]
    targets = sorted(targets + [position for members in joined for position in members])
    names = [table.names[position] for position in targets]
    if joined or not plural:
        found = f"{listing(names, 20)} all hold ids, and were united as the answers to one question."
        decisions.assume("edges.targets", found)
    if others := [members for members in families if members[0] not in targets]:
        sets = [[_key(table, position) for position in members] for members in (targets, *others)]
        found = f"Besides {listing(names)}, {listing(name for own in sets[1:] for name in own)} holds ids too."
        if any(members in plural for members in others):
            united = Choice([name for own in sets for name in own], "the union")
            decisions.ask(
                "edges.targets", f"{table.label}: which question gives the links? {found}", [*map(Choice, sets), united]
            )
        decisions.assume("edges.targets", found, sets[1:])
    is_rest = targets == list(range(source + 1, len(table.names)))
    is_unnamed = not table.has_header or not {table.names[position] for position in targets} <= {*table.plain_names}
    keys["targets"] = "rest" if is_rest and is_unnamed else [_key(table, position) for position in targets]
    return keys | ({"split": split} if split else {})


def _continues(sample: InputTable, first: list[int], second: list[int], split: str | None, reading: Reading) -> bool:
    """Whether `second` goes on with the question of `first`: as best_friend does before friend2, or as girls do
    after boys, where nobody is named in both."""
    names = [sample.names[position] for position in (first[0], second[0])]
    if len(second) == 1:
        return second[0] == first[0] - 1 and names[0].rstrip().endswith("2")
    named = [
        {
            part
            for position in members
            for cell in _cells(sample, position, distinct=True)
            for part in parts_of(cell, split)
        }
        for members in (first, second)
    ]
    people = [set(filter(reading.directory.knows, parts)) for parts in named]
    fewest = min(map(len, people))
    return fewest >= _FEW_NAMES and len(people[0] & people[1]) <= fewest / 10
