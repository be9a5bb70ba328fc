"""Guesses about an edge file: its layout, its codes and its waves."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from netgame.config.data import EdgeFile
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.choose import is_matrix, read_dyads
from netgame.data.layouts.columns import named_ends
from netgame.data.layouts.pair_list import holds_ids
from netgame.data.layouts.waves import wave_column
from netgame.data.linked import (
    LABEL_OF_MISSING,
    LABEL_OF_NONE,
    WEIGHT_NAMES,
    density,
    link_column,
    outlying_codes,
    two_answers,
)
from netgame.data.spelling import TRUTHS, as_number, fold, is_filler, stem
from netgame.data.table import CELL, Table
from netgame.errors import InputError, listing

Keys = dict[str, Any]
_SAMPLE_ROWS = 5_000
_SIENA = {"10": "none", "11": "link"}  # Its structural zero and one.


def guess_links(table: Table, reading: Reading, remarks: list[str]) -> Keys:
    """The keys that the file needs besides its path. `table` was opened as a roster, so rows may be of any length."""
    keys = {} if table.vertices is not None else _roster(table, reading) or _ends(table, reading)
    dyads = read_dyads(table, _with(reading, keys))
    remarks.append(_layout_remark(dyads, keys))
    if found := wave_column(dyads, reading):
        name, waves = found
        keys["where"] = {name: waves[0]}
        remarks.append(f"'{name}' seems to hold waves or kinds of tie ({listing(waves)}): only the first is read.")
        dyads = read_dyads(table, _with(reading, keys))
    if dyads.layout != "roster" and (marker := _marker(dyads, reading)):
        if marker != CELL:
            keys["link"] = marker
            remarks.append(f"'{marker}' says which pairs are linked.")
        if values := _values(dyads, marker, reading):
            keys["values"] = values
            meanings = "; ".join(f"{kind}: {listing(codes)}" for kind, codes in values.items())
            remarks.append(f"Ties seem to be coded ({meanings}). Check that against the codebook.")
    if dyads.layout in ("roster", "list") and (fillers := _fillers(dyads, reading)):
        keys["ignore"] = fillers
        remarks.append(f"Among those named, {listing(fillers)} stands for no one.")
    return keys


def _with(reading: Reading, keys: Keys) -> Reading:
    return replace(reading, file=EdgeFile.model_validate({"path": reading.file.path, **keys}))


def _layout_remark(dyads: Dyads, keys: Keys) -> str:
    if dyads.layout == "roster":
        targets = "the other columns" if keys["targets"] == "rest" else listing(keys["targets"])
        several = f", several to a cell with '{keys['split']}' between" if "split" in keys else ""
        return f"The links are a roster: the person in column {keys['source']} names those in {targets}{several}."
    if dyads.layout == "list":
        return f"The links are a list, from column {dyads.ends[0]} to column {dyads.ends[1]}."
    return "The links are a matrix, whose rows send." if dyads.layout == "matrix" else "The links are in a graph file."


def _roster(table: Table, reading: Reading) -> Keys:
    """A column of people who each have one row, and then columns of ids or one with several ids to a cell."""
    sample = table.head(_SAMPLE_ROWS)
    names = [name for name in table.names if name and table.names.count(name) == 1]
    own = [name for name in names if fold(name) == fold(reading.data.nodes.id)]
    source = next((name for name in own + names if _lists_people_once(sample, name, reading)), None)
    if source is None or (is_matrix(table, reading) and _is_square(table, reading)):
        return {}
    start = {"source": source} if table.has_header else {"header": False, "source": int(source)}
    rest = [name for name in names if name != source]
    for mark in " ,;|":
        if several := [name for name in rest if _holds_several(sample, name, mark, reading)]:
            return start | {"targets": several[:1] if table.has_header else "rest", "split": mark}
    if not table.has_header or len(names) < len(table.names) - 1:  # Unnamed columns can be taken only as the rest.
        further = [table.by_position(position).head(_SAMPLE_ROWS) for position in range(1, len(table.names))]
        is_roster = sum(holds_ids(column, column.names[0], reading) for column in further) > 1
        return start | {"targets": "rest"} if is_roster else {}
    families = defaultdict(list)
    for name in rest:
        families[stem(name)].append(name)
    fitting = [family for family in families.values() if len(family) > 1 and holds_ids(sample, family[0], reading)]
    return start | {"targets": fitting[0]} if fitting else {}


def _is_square(table: Table, reading: Reading) -> bool:
    with suppress(InputError):
        cells = read_dyads(table, reading).table.column(CELL).values
        return sum(map(reading.directory.knows, cells)) < max(5, len(table) / 2)
    return False


def _lists_people_once(table: Table, name: str, reading: Reading) -> bool:
    if not holds_ids(table, name, reading):
        return False
    return reading.directory.repeats or len(table.ids(name).values) >= 0.9 * len(table)


def _holds_several(table: Table, name: str, mark: str, reading: Reading) -> bool:
    with suppress(InputError):
        cells = [cell for cell in table.ids(name).values if mark in cell and not reading.directory.knows(cell)]
        parts = [part.strip() for cell in cells for part in cell.split(mark) if part.strip()]
        return len(cells) > 1 and sum(map(reading.directory.knows, parts)) > 0.7 * len(parts)
    return False


def _ends(table: Table, reading: Reading) -> Keys:
    """For a list whose headings are not the usual ones: its first two columns of ids."""
    if named_ends(table, reading) is not None or is_matrix(table, reading):
        return {}
    ends = [name for name in table.names if name and table.names.count(name) == 1 and holds_ids(table, name, reading)]
    if len(ends) < 2 or (not table.has_header and len(table.names) <= 3):
        return {}
    return {"source": ends[0], "target": ends[1]}


def _marker(dyads: Dyads, reading: Reading) -> str | None:
    """The column that tells links from other pairs, if one is needed."""
    usual = link_column(dyads, reading)
    if usual == CELL or (usual and (0 in map(as_number, dyads.table.column(usual).values))):
        return usual
    if usual and _values(dyads, usual, reading):
        return usual
    if usual or not dyads.others or density(dyads, reading) <= 0.5:
        return usual if usual and two_answers(dyads.table, usual) else None
    fitting = [name for name in dyads.others if two_answers(dyads.table, name) or _values(dyads, name, reading)]
    if len(fitting) > 1:
        raise InputError(
            f"{dyads.table.label} lists most pairs of people, and {listing(fitting)} could each mark the links. Keep "
            "one of them for `init`, or write the config with 'link'."
        )
    return fitting[0] if fitting else None


def _values(dyads: Dyads, name: str, reading: Reading) -> dict[str, list[str]]:
    """What the codes usually mean, where some are neither 0 nor a link."""
    codes, labels = sorted(dyads.table.column(name).values), dyads.table.value_labels.get(name, {})
    if not 1 < len(codes) <= 8:
        return {}
    suspects, kinds = outlying_codes(codes), defaultdict(list)
    answers = {code for code in codes if code not in suspects and (as_number(code) or 0) >= 0}
    is_yes_no = answers == {"1", "2"} and not labels and (name == CELL or fold(name) not in WEIGHT_NAMES)
    is_yes_no = is_yes_no and density(dyads.subset(dyads.table.column(name).among(answers)), reading) > 0.5
    for code in codes:
        label = labels.get(code, code)
        if LABEL_OF_MISSING.match(label):
            kind = "missing"
        elif LABEL_OF_NONE.match(label) or label.lower() in ("0", "n", "false") or code == "0":
            kind = "none"
        elif code not in answers:
            kind = _SIENA.get(code, "missing")
        else:
            kind = "none" if is_yes_no and code == "2" else "link"
        kinds[kind].append(code)
    is_plain = not kinds["missing"] and all(TRUTHS.get(c.lower(), as_number(c)) == 0 for c in kinds["none"])
    if (is_plain and not suspects) or not kinds["link"]:
        return {}
    return {kind: kinds[kind] for kind in ("link", "none", "missing") if kinds[kind]}


def _fillers(dyads: Dyads, reading: Reading) -> list[str]:
    """Usual codes for no one that are named often, and that name nobody themselves."""
    if not (dyads.targets < 0).any():
        return []
    named = dyads.table.subset(dyads.targets < 0).ids(dyads.ends[1])
    senders = set(dyads.table.subset(dyads.sources < 0).ids(dyads.ends[0]).values)
    counts = np.bincount(named.codes[named.codes >= 0], minlength=1)
    least = 1 if dyads.layout == "roster" else 3
    fillers = [code for code, count in zip(named.values, counts, strict=False) if count >= least and is_filler(code)]
    return sorted(set(fillers) - senders, key=int)
