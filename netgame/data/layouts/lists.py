"""Links as a list of pairs, a roster or a graph file."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.data.dyads import Dyads, Reading
from netgame.data.ids import BLANK, SAMPLE_ROWS, parts_of
from netgame.data.layouts.columns import (
    matching_columns,
    named_ends,
    networks_of,
    other_columns,
    selected_rows,
    usual_ends,
    with_ids_by_label,
    without_wordy_header,
)
from netgame.data.spelling import family, fold, is_filler, is_summary, means_missing
from netgame.data.table import VERTEX, InputTable
from netgame.errors import InputError, counted, listing

# A table with a row for each pair.


def from_list(table: InputTable, reading: Reading) -> Dyads:
    named = named_ends(table, reading)
    ends = named or _unnamed_ends(table, reading)
    ends = (table.require(ends[0], f"{reading.key}.source"), table.require(ends[1], f"{reading.key}.target"))
    selection = selected_rows(without_wordy_header(table, map(table.names.index, ends), reading), reading)
    selection.enter_the_rest(reading)
    table = with_ids_by_label(selection.table, ends, reading)
    groups = networks_of(table, reading)
    sources, targets = (reading.directory.rows(table, name, groups) for name in ends)
    others = other_columns(table, {*ends, *selection.used})
    dyads = Dyads(table, ends, others, sources, targets, spare=selection.spare_cells(ends))
    _check_other_columns(dyads, named is not None, reading)
    return _without_nobodies(dyads, reading)


def _unnamed_ends(table: InputTable, reading: Reading) -> tuple[str, str]:
    names = [name for name in table.names if name and not name.startswith("Unnamed: ")]
    if len(names) < 2 or len(names) > (2 if table.has_header else 3) or names[0] == names[1]:
        raise InputError(
            f"{table.label}: cannot tell the two ends of a link among the columns {listing(table.names)}. Name "
            f"them with 'source' and 'target' under {reading.key}, or set 'layout: matrix'. If it is a roster, with "
            "a respondent and those named on each row, it needs 'source' and 'targets'."
        )
    if table.has_header:
        message = (
            f"{table.label}: links were read as going from '{names[0]}' to '{names[1]}'. "
            "Set 'source' and 'target' to confirm or change that."
        )
        reading.warn("assumed_columns", message)
    return names[0], names[1]


def _check_other_columns(dyads: Dyads, is_named: bool, reading: Reading) -> None:
    """Other columns that hold ids may make this a roster, or one of them may be the real receiver."""
    table = dyads.table
    file = reading.file
    if not dyads.others or file.link or file.reporter or reading.key != "data.edges":
        return
    ids = reading.directory.ids
    sample = table.sample(SAMPLE_ROWS)
    found = ids.naming_columns(sample, map(table.names.index, dyads.others))
    further = [table.names[position] for members in found for position in members]
    if further and file.target is None and ids.evidence(sample, [table.names.index(dyads.ends[1])]).is_scale:
        message = (
            f"{table.label}: '{dyads.ends[1]}' was read as those named, but holds only a few small numbers, while "
            f"{listing(further)} holds ids. Set 'source' and 'target' under {reading.key}."
        )
        reading.warn("possible_misreading", message)
    further = [name for name in further if not table.has_header or family(name) == family(dyads.ends[1])]
    if not further:
        return
    senders = dyads.sources[dyads.sources >= 0]
    if len(senders) < 4 or np.count_nonzero(np.bincount(senders)) < 0.8 * len(senders):
        return
    message = (
        f"{table.label} may be a roster: each sender has one row, and column {listing(further)} also holds ids. If "
        f"so, it needs 'source' and 'targets' under {reading.key}, as in 'source: 1, targets: rest'."
    )
    if not is_named:
        raise InputError(f"{message} If it is a list, set 'source: 1, target: 2'.")
    reading.warn("possible_misreading", message)


def _without_nobodies(dyads: Dyads, reading: Reading) -> Dyads:
    """Drop the rows that name no one: that is how an isolate is listed."""
    table = dyads.table
    ignore = reading.file.ignore
    if not ignore and dyads.targets.min(initial=0) >= 0:
        return dyads
    ignored = np.zeros(len(dyads), dtype=bool)
    nobody = dyads.targets == BLANK
    for name in dyads.ends if ignore else ():
        ignored |= table.ids(name).among(ignore)
    unknown = dyads.targets < 0
    if table.frame[dyads.ends[1]].dtype.kind not in "iuf":
        column = table.subset(unknown).ids(dyads.ends[1])
        nobody[unknown] |= column.among(filter(means_missing, column.values))
    nobody &= ~ignored
    lost = nobody & np.isin(dyads.sources, dyads.sources[~nobody & (dyads.sources >= 0)])
    # After a reshape everyone has a row for each place in their list, filled or not.
    if lost.any() and np.ptp(np.unique(dyads.sources, return_counts=True)[1]) > 0:
        message = (
            f"{table.place(int(lost.argmax()))}: dropped {counted(lost.sum(), 'row')} without a '{dyads.ends[1]}', "
            "from people who have other links."
        )
        reading.warn("dropped_rows", message)
    dyads.enter(nobody, "no_one", reading)
    dyads.enter(ignored, "ignored", reading, ignore)
    return dyads.subset(~(nobody | ignored))


# A table with a row for each respondent, and those whom they name across it.

_NAMED = "(named)"


def from_roster(table: InputTable, reading: Reading) -> Dyads:
    directory = reading.directory
    source = _source(table, reading)
    table = without_wordy_header(table, [table.names.index(source)], reading)
    last = table.id_at(source, len(table) - 1) if len(table) else ""
    if is_summary(last) and not directory.knows(last):
        table = table.head(len(table) - 1)
    selection = selected_rows(table, reading)
    table = selection.table
    used = selection.used
    free = [position for position, name in enumerate(table.names) if name != source and name not in used]
    positions = matching_columns(table, free, reading, table.names.index(source))
    _check_columns(table, positions, reading)
    selection.enter_the_rest(reading, partial(_names_in, positions=positions, split=reading.file.split))
    labelled = [table.names[position] for position in positions if table.names[position] in table.value_labels]
    table = with_ids_by_label(table, [source, *labelled], reading)
    nominations = [
        _nominations(table.by_position(position), reading, is_spelt=table.names[position] in labelled)
        for position in positions
    ]
    rows, named = (np.concatenate(parts) for parts in zip(*nominations, strict=True))
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    named = named[order]
    others = other_columns(table, {source, *used, *(table.names[position] for position in positions)})
    long = replace(table, frame=table.frame[[source, *others]].iloc[rows].assign(**{_NAMED: named}))
    groups = networks_of(table, reading)
    senders = directory.rows(table, source, groups)
    targets = directory.rows(long, _NAMED, None if groups is None else groups[rows])
    dyads = Dyads(
        long,
        (source, _NAMED),
        others,
        senders[rows],
        targets,
        "roster",
        senders,
        forms=table,
        spare=selection.spare_cells([source], positions),
    )
    _check_codes(dyads, rows, named, reading)
    if len(positions) > 1 or reading.file.split:
        _warn_of_second_rows(table, senders, reading)
    ignored = long.ids(source).among(reading.file.ignore)
    dyads.enter(ignored, "ignored", reading, reading.file.ignore)
    return dyads.subset(~ignored)


def _names_in(table: InputTable, positions: list[int], split: str | None) -> int:
    """The number of names and codes in these columns."""
    columns = [table.by_position(position).ids(table.names[position]) for position in positions]
    return sum(
        int(np.array([*(len(parts_of(cell, split)) for cell in own.values), 0])[own.codes].sum()) for own in columns
    )


def _source(table: InputTable, reading: Reading) -> str:
    usual = usual_ends(table)
    default = usual[0] if usual else table.find(reading.data.nodes.id) or ("source" if table.has_header else "1")
    return table.require(reading.file.source or default, f"{reading.key}.source")


def _check_columns(table: InputTable, positions: list[int], reading: Reading) -> None:
    """A pattern, or `rest`, may also catch ratings, counts and the like. Columns given by name are trusted."""
    file = reading.file
    ids = reading.directory.ids
    names = table.names
    listed = {fold(wanted) for wanted in file.targets or []}
    caught = [place for place in positions if not {fold(names[place]), str(place + 1)} & listed] if listed else []
    families = ids.naming_columns(table, caught, file.split)
    numbered = [members for members in families if len(members) > 1]
    # Beside friend1, friend2, ... a lone column may hold ids by accident, as ages do.
    trusted = {position for members in numbered or families for position in members}
    doubted = [place for place in caught if place not in trusted and ids.evidence(table, [place], file.split).matches]
    if doubted and trusted:
        message = (
            f"{table.label}: {listing(names[place] for place in doubted)} was read as naming people too, but may hold "
            f"ratings or other answers. List the columns of those named under {reading.key}.targets, as in "
            f"[{listing(names[place] for place in sorted(trusted))}]."
        )
        reading.warn("possible_misreading", message)
    elif doubted and ids.evidence(table, doubted, file.split).is_scale:
        message = f"{table.label}: the columns under {reading.key}.targets hold ratings or options, it seems, not ids."
        reading.warn("possible_misreading", message)


def _warn_of_second_rows(table: InputTable, senders: Array, reading: Reading) -> None:
    repeated = pd.Index(senders).duplicated() & (senders >= 0)
    if repeated.any():
        message = (
            f"{table.place(int(repeated.argmax()))}: {reading.directory.roll.some(np.unique(senders[repeated]))} "
            "answered in more than one row, and the names in all their rows were united. Keep one row for each "
            f"respondent, or pick the rows with '{reading.key}.where'."
        )
        reading.warn("repeated_respondents", message)


def _nominations(table: InputTable, reading: Reading, is_spelt: bool) -> tuple[Array, Array]:
    """The row and the id of each person named in a table of one column. `is_spelt` if labels have been seen to."""
    file = reading.file
    ids = reading.directory.ids
    column = table.ids(table.names[0])

    uses = np.bincount(column.codes + 1, minlength=len(column.values) + 1)[1:]

    def people(cell: str, times: int) -> list[str]:
        """Those whom the cell names. What else it holds goes into the ledger."""
        named = []
        for part in parts_of(cell, file.split):
            if part in file.ignore or cell in file.ignore:
                reading.ledger.enter(table.label, "ignored", times, [part if part in file.ignore else cell])
            elif means_missing(part) and not ids.knows(part):
                reading.ledger.enter(table.label, "no_one", times, [part])
            else:
                named.append(part)
        return named

    cells = pd.Series([*map(people, column.values, uses), []], dtype=object)
    named = pd.Series(cells.to_numpy()[column.codes]).explode().dropna()
    if ids.labels and not is_spelt:
        distinct = list(named.unique())
        named = named.map(dict(zip(distinct, ids.by_label(distinct, {}), strict=True)))
    return named.index.to_numpy(dtype=np.int64), named.to_numpy(dtype=object)


def _check_codes(dyads: Dyads, rows: Array, named: Array, reading: Reading) -> None:
    label = dyads.table.label
    key = reading.key
    distinct = set(named)
    repeated = Counter(named[pd.DataFrame({"row": rows, "named": named}).duplicated().to_numpy()])
    if distinct <= {"0", "1"} and repeated:
        raise InputError(
            f"{label}: the columns under {key}.targets hold only 0 and 1, where a roster holds ids. If there is a "
            "column for each person, set 'layout: matrix'."
        )
    if fillers := [code for code in repeated if is_filler(code) and reading.directory.knows(code)]:
        message = (
            f"{label}: {listing(fillers)} is named more than once in a row, and was read as a person. If it stands "
            f"for no one, list it under {key}.ignore."
        )
        reading.warn("possible_missing_code", message)


# A graph file's links, with its vertices matched to the node table.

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
    selection = selected_rows(replace(table, frame=table.frame.assign(**ends)), reading)
    selection.enter_the_rest(reading)
    table = selection.table
    used = selection.used
    groups = networks_of(table, reading)
    sources, targets = (reading.directory.rows(table, end, groups) for end in _ENDS)
    others = [other for other in other_columns(table, {*_ENDS, *used}) if other != "relation" or _varies(table, other)]
    return Dyads(
        table, _ENDS, others, sources, targets, "graph", spare=selection.spare_cells(set(table.names) - set(others))
    )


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
