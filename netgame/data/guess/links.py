"""Guesses about an edge file: its layout, its codes and its waves."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from netgame.config.data import EdgeFile
from netgame.data.doubts import LABEL_OF_MISSING
from netgame.data.dyads import Dyads, Reading
from netgame.data.guess.layout import Keys, guess_layout
from netgame.data.layouts.choose import read_dyads
from netgame.data.layouts.waves import wave_column
from netgame.data.linked import LABEL_OF_NONE, LINK_NAMES, WEIGHT_NAMES, density, marker_kind, outlying_codes, strengths
from netgame.data.spelling import TRUTHS, as_number, fold, is_filler
from netgame.data.table import CELL, InputTable
from netgame.errors import listing

_SIENA = {"10": "none", "11": "link"}  # Its structural zero and one.
_ROWS_FOR_FILLERS = 100_000


def guess_links(table: InputTable, reading: Reading, remarks: list[str]) -> Keys:
    """The keys that the file needs besides its path."""
    keys = guess_layout(table, reading)
    if len(table.names) == 2:
        table = table.sample(_ROWS_FOR_FILLERS)
    dyads = read_dyads(table, _with(reading, keys))
    remarks.append(_layout_remark(dyads, keys))
    if "reporter" in keys:
        remarks.append(f"Column {keys['reporter']} says which end reported each link.")
    if found := wave_column(dyads, reading):
        name, waves = found
        keys["where"] = {name: waves[0]}
        remarks.append(f"'{name}' seems to hold waves or kinds of tie ({listing(waves)}): only the first is read.")
        dyads = read_dyads(table, _with(reading, keys))
    if dyads.layout != "roster" and (marker := _marker(dyads, reading)):
        if marker != CELL:
            keys["link"] = marker
            remarks.append(f"Column {marker} says which pairs are linked.")
        if values := _values(dyads, marker, reading):
            keys["values"] = values
            meanings = "; ".join(f"{kind}: {listing(codes)}" for kind, codes in values.items())
            remarks.append(f"Ties seem to be coded ({meanings}). Check that against the codebook.")
    if dyads.layout in ("roster", "list") and (fillers := _fillers(dyads)):
        keys["ignore"] = fillers
        remarks.append(f"Among those named, {listing(fillers)} stands for no one.")
    unused = [name for name in dyads.others if name not in (CELL, keys.get("link"))]
    if unused and reading.file.path != reading.data.nodes.path:
        remarks.append(f"Not used from {table.label}: column {listing(unused, len(unused))}.")
    return keys


def _with(reading: Reading, keys: Keys) -> Reading:
    """A trial reading, whose warnings are not kept."""
    return replace(
        reading, file=EdgeFile.model_validate(reading.file.model_dump(exclude_unset=True) | keys), notices=[]
    )


def _layout_remark(dyads: Dyads, keys: Keys) -> str:
    if "targets" in keys:
        targets = "the other columns" if keys["targets"] == "rest" else listing(keys["targets"])
        several = f", several to a cell with '{keys['split']}' between" if "split" in keys else ""
        return f"The links are a roster: the person in column {keys['source']} names those in {targets}{several}."
    if dyads.layout == "roster":
        return f"The person in column {dyads.ends[0]} names several in one cell, with '{keys['split']}' between."
    if dyads.layout == "list":
        return f"The links are a list, from column {dyads.ends[0]} to column {dyads.ends[1]}."
    return "The links are a matrix, whose rows send." if dyads.layout == "matrix" else "The links are in a graph file."


def _marker(dyads: Dyads, reading: Reading) -> str | None:
    """The column that tells links from other pairs. Beside a few of the pairs, a column with zeros is as likely to
    describe the links, so it needs a usual name or place; if not, the reader's warning names it."""
    if CELL in dyads.others:
        return CELL
    fitting = [name for name in dyads.others if marker_kind(dyads, name, reading)]
    usual = [name for name in dyads.others if fold(name) in LINK_NAMES and not dyads.table.blank(name).all()]
    if not dyads.table.has_header:
        usual = [name for name in dyads.others[:1] if name in fitting]
    is_dense = bool(fitting) and not usual and density(dyads, reading) > 0.5
    fitting = fitting if is_dense else usual
    if len(fitting) > 1:
        message = (
            f"{dyads.table.label}: column {fitting[0]} was taken to mark the links, but {listing(fitting[1:])} could "
            "mark them too. Check data.edges.link."
        )
        reading.warn("possible_misreading", message)
    return next(iter(fitting), None)


def _values(dyads: Dyads, name: str, reading: Reading) -> dict[str, list[str]]:
    """What the codes usually mean, where some are neither 0 nor a link."""
    codes = sorted(dyads.table.column(name).values)
    labels = dyads.table.value_labels.get(name, {})
    if not 0 < len(codes) <= 8 or (fold(name) in WEIGHT_NAMES and "0" not in codes and not labels):
        return {}
    suspects = outlying_codes(codes)
    kinds = defaultdict(list)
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
    # A matrix of numbers needs no keys for its blanks, but other marks do.
    is_marked = None in strengths(dyads.table.column(name)) or (name != CELL and dyads.table.blank(name).mean() > 1 / 2)
    if (is_plain and not suspects and not is_marked) or not kinds["link"]:
        return {}
    return {kind: kinds[kind] for kind in ("link", "none", "missing") if kinds[kind]}


def _fillers(dyads: Dyads) -> list[str]:
    """Usual codes for no one that are named often, and that name nobody themselves."""
    if not (dyads.targets < 0).any():
        return []
    named = dyads.table.subset(dyads.targets < 0).ids(dyads.ends[1])
    senders = set(dyads.table.subset(dyads.sources < 0).ids(dyads.ends[0]).values)
    counts = np.bincount(named.codes[named.codes >= 0], minlength=1)
    least = 1 if dyads.layout == "roster" else 3
    fillers = [code for code, count in zip(named.values, counts, strict=False) if count >= least and is_filler(code)]
    return sorted(set(fillers) - senders, key=int)
