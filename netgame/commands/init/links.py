"""Guessing which of an edge file's entries are links."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from netgame.commands.init.decisions import Choice, Decisions, Keys
from netgame.commands.init.people import guess_layout
from netgame.commands.init.ties import RESPONDED
from netgame.config.data import EdgeFile
from netgame.data.covariates import LABEL_OF_MISSING
from netgame.data.dyads import Dyads, Reading, two_modes
from netgame.data.edges import unopened_forms
from netgame.data.layouts.choose import is_matrix, read_dyads
from netgame.data.layouts.columns import MOST_WAVES, WAVE_NAME, wave_column
from netgame.data.layouts.order import ORDERS, borne_out, homophily_by_order
from netgame.data.linked import (
    LABEL_OF_NONE,
    LINK,
    LINK_NAMES,
    WEIGHT_NAMES,
    density,
    link_marks,
    marker_kind,
    outlying_codes,
    strengths,
)
from netgame.data.spelling import TRUTHS, as_number, fold, is_filler, is_number, means_missing
from netgame.data.table import CELL, InputTable
from netgame.data.waves import natural_order
from netgame.errors import InputError, counted, listing

_SIENA = {"10": "impossible", "11": "link"}  # Its structural zero and one.
_ROWS_FOR_FILLERS = 100_000
_MOST_CODES = 8
_YES = re.compile(r"yes|y|true|t|x|checked|selected|ticked|linked|link|tie", re.IGNORECASE)
_NO = re.compile(r"0|n|f|false|unlinked", re.IGNORECASE)
_SEEN_AND_LEFT = "-99"  # Qualtrics' code for a box that was seen and not ticked.
_KINDS_OF_TIE = re.compile(r".*(relation|layer|type|kind|question).*")


def guess_links(table: InputTable, reading: Reading, decisions: Decisions) -> tuple[Keys, str | None]:
    """The keys that the file needs besides its path, and its column of waves, if it has one."""
    given = decisions.given_under("edges")
    wave = reading.data.wave
    if found := _waves_of_a_matrix(table, reading):
        wave, table = found
    keys = guess_layout(table, reading, decisions)
    if given.keys() & {"target", "targets"}:
        keys = {key: value for key, value in keys.items() if key not in ("target", "targets")}
    keys |= given
    if len(table.names) == 2:
        table = table.sample(_ROWS_FOR_FILLERS)
    dyads = read_dyads(table, reading.trial(**keys))
    if "target" not in given and (sign := two_modes(dyads)):
        raise InputError(
            f"{table.label}:{sign} If both columns do hold people, pass --set data.edges.target={dyads.ends[1]}."
        )
    decisions.say(_layout_remark(dyads, reading.trial(**keys).file))
    if "reporter" in keys:
        decisions.say(f"Column {keys['reporter']} says which end reported each link.")
    if wave is None and "where" not in given and (several := wave_column(dyads, reading)):
        name, values = several
        if _are_waves(name, values, decisions):
            wave = name
        else:
            keys["where"] = {name: values[0]}
            dyads = read_dyads(table, reading.trial(**keys))
    if dyads.layout != "roster":
        keys |= _marks(dyads.having_used(wave), reading.trial(**keys), decisions)
    if dyads.layout in ("roster", "list") and (fillers := _fillers(dyads, reading)):
        keys["ignore"] = fillers
        decisions.say(f"Among those named, {listing(fillers)} stands for no one.")
    if dyads.is_by_order:
        keys["order"] = _order(table, reading.trial(**keys), decisions)
    keys |= _answered(table, reading.trial(**keys), decisions)
    unused = [name for name in dyads.others if name not in (CELL, keys.get("link"), wave, *keys.get("answered", ()))]
    if unused and reading.file.path != reading.data.nodes.path:
        decisions.say(f"Not used from {table.label}: column {listing(unused, len(unused))}.")
    return keys | given, wave


def _waves_of_a_matrix(table: InputTable, reading: Reading) -> tuple[str, InputTable] | None:
    """The column of waves and the first wave's rows, in a table with a column for each person."""
    if len(table.names) <= len(reading.directory.ids) / 2 or len(table) <= len(reading.directory.ids):
        return None
    for name in table.plain_names:
        if WAVE_NAME.fullmatch(fold(name)) and 1 < len((column := table.column(name)).values) <= MOST_WAVES:
            first = table.subset(column.codes == 0)
            return name, replace(first, frame=first.frame.drop(columns=name))
    return None


def _are_waves(name: str, values: list[str], decisions: Decisions) -> bool:
    """Whether a column that tells repeated pairs apart holds waves, and not kinds of tie."""
    found = f"The column '{name}' ({listing(values)}) tells repeated pairs apart, and may mark waves or kinds of tie."
    are_stages = not any(map(is_number, values)) and natural_order(values) is not None
    if fold(name) == "wave":
        return True
    if WAVE_NAME.fullmatch(fold(name)) or (are_stages and not _KINDS_OF_TIE.fullmatch(fold(name))):
        decisions.assume("wave", f"{found} For kinds of tie, pick some under data.edges.where in its place.")
        return True
    others = [*({name: value} for value in values[1:3]), {name: values}]
    decisions.assume("edges.where", f"{found} Only the first is read. For waves, write 'wave: {name}'.", others)
    return False


def _marks(dyads: Dyads, reading: Reading, decisions: Decisions) -> Keys:
    """The keys that tell links from other pairs."""
    marker = reading.file.link or _marker(dyads, reading, decisions)
    if marker is None:
        return {}
    keys: Keys = {}
    if marker != CELL:
        keys["link"] = marker = dyads.table.require(marker, "data.edges.link")
        decisions.say(f"Column {marker} says which pairs are linked.")
    if values := decisions.given.get("edges.values") or _values(dyads, marker, reading, decisions):
        keys["values"] = values
    return keys


def _order(table: InputTable, reading: Reading, decisions: Decisions) -> str:
    """The order of a matrix without labels."""
    homophily = homophily_by_order(table, reading)
    if order := borne_out(homophily):
        decisions.say(f"The matrix has no labels. The covariates show that it follows {ORDERS[order]}.")
        return order
    found = "The matrix has no labels, so the order of its rows is assumed, and no covariate confirms it."
    if len(homophily) > 1:
        choices = [Choice(order, words) for order, words in ORDERS.items()]
        return decisions.ask("edges.order", f"{table.label}: {found} Which order has it?", choices)
    decisions.assume("edges.order", f"{found} It was taken to be {ORDERS['nodes']}.")
    return "nodes"


def _answered(table: InputTable, reading: Reading, decisions: Decisions) -> Keys:
    """The key that sets aside the forms that were never filled in."""
    if not (reading.file.targets or reading.file.split or is_matrix(table, reading)):
        return {}
    dyads = read_dyads(table, reading)
    marks = link_marks(dyads, reading)
    found = unopened_forms(dyads if marks is None else dyads.subset(marks == LINK), reading)
    is_a_covariate = reading.file.path == reading.data.nodes.path  # Such a column becomes data.nodes.respondent.
    if found is None or (is_a_covariate and RESPONDED.fullmatch(fold(found[0]))):
        return {}
    name, answers, count = found
    evidence = f"'{name}' may mark who answered: {counted(count, 'row')} with other values name no one."
    decisions.assume(
        "edges.answered", f"{evidence} They count as nonrespondents, and without the key as naming no one."
    )
    return {"answered": {name: answers}} | ({"layout": "matrix"} if dyads.layout == "matrix" else {})


def _layout_remark(dyads: Dyads, file: EdgeFile) -> str:
    several = f", several to a cell with '{file.split}' between" if file.split else ""
    if dyads.layout == "roster":
        targets = "the other columns" if file.targets == ["rest"] else listing(file.targets or ["one column"])
        return f"The links are a roster: the person in column {dyads.ends[0]} names those in {targets}{several}."
    if dyads.layout == "list":
        return f"The links are a list, from column {dyads.ends[0]} to column {dyads.ends[1]}."
    return "The links are a matrix, whose rows send." if dyads.layout == "matrix" else "The links are in a graph file."


def _marker(dyads: Dyads, reading: Reading, decisions: Decisions) -> str | None:
    """The column that tells links from other pairs. Beside a few of the pairs, a column with zeros is as likely to
    describe the links, so it needs a usual name or place; if not, the reader's warning names it."""
    if CELL in dyads.others:
        return CELL
    kinds = {name: marker_kind(dyads, name, reading) for name in dyads.others}
    fitting = [name for name, kind in kinds.items() if kind]
    usual = [name for name in dyads.others if fold(name) in LINK_NAMES and not dyads.table.blank(name).all()]
    if not dyads.table.has_header:
        usual = [name for name in dyads.others[:1] if name in fitting]
    is_dense = bool(fitting) and not usual and density(dyads, reading) > 0.5
    signed = [name for name, kind in kinds.items() if kind == "partly negative"]
    fitting = fitting if is_dense else usual or signed
    if len(fitting) > 1:
        decisions.assume("edges.link", f"{listing(fitting)} could each mark the links.", fitting[1:])
    return next(iter(fitting), None)


def _values(dyads: Dyads, name: str, reading: Reading, decisions: Decisions) -> dict[str, list[str]]:
    """What the codes mean, where some are neither 0 nor a link. A word that is not known is never taken for a link."""
    table = dyads.table
    column = table.column(name)
    codes = sorted(column.values)
    labels = table.value_labels.get(name, {})
    are_weights = fold(name) in WEIGHT_NAMES and not labels and all((as_number(code) or 0) > 0 for code in codes)
    if not 0 < len(codes) <= _MOST_CODES or are_weights:
        return {}
    meanings = {code: _stated_meaning(labels.get(code, code), code) for code in codes}
    guessed = _usual_meanings([code for code in codes if meanings[code] is None and is_number(code)], meanings, labels)
    is_one_or_two = [code for code, kind in guessed.items() if kind == "link"] == ["1", "2"]
    has_no_zero = "none" not in (meanings | guessed).values()
    if is_one_or_two and has_no_zero and density(dyads.subset(column.among(["1", "2"])), reading) > 0.5:
        guessed["2"] = "none"  # Beside most pairs, they are yes and no.
    meanings |= guessed

    def grouped(kinds: Mapping[str, str | None]) -> dict[str, list[str]]:
        order = ("link", "none", "missing", "impossible")
        spelt_once = {code.casefold(): code for code in codes}.values()  # Codes are matched whatever their case.
        return {kind: own for kind in order if (own := [code for code in spelt_once if kinds[code] == kind])}

    if unknown := [code for code in codes if meanings[code] is None]:
        counts = {code: int(column.among([code]).sum()) for code in unknown}
        unknown.sort(key=counts.__getitem__)
        choices = [
            Choice(grouped(meanings | dict.fromkeys(unknown, "none") | dict.fromkeys(unknown[:rarest], "link")))
            for rarest in range("link" not in meanings.values(), len(unknown) + 1)
        ]
        words = listing(f"'{labels.get(code, code)}' ({counts[code]:,} times)" for code in unknown)
        question = f"{table.label}: netgame does not know what {words} means. Which values are links?"
        return decisions.ask("edges.values", question, choices)

    kinds = grouped(meanings)
    said = "; ".join(f"{kind}: {listing(own)}" for kind, own in kinds.items())
    if doubtful := [code for code, kind in guessed.items() if kind != "link" or code in _SIENA]:
        negative = " Some values are negative." * any(code.startswith("-") for code in doubtful)
        decisions.assume(
            "edges.values", f"The ties seem to be coded ({said}).{negative} See the codebook for {listing(doubtful)}."
        )
        return kinds if "link" in kinds else {}
    is_plain = kinds.keys() <= {"link", "none"} and all(
        TRUTHS.get(c.lower(), as_number(c)) == 0 for c in kinds.get("none", ())
    )
    # A matrix of numbers needs no keys for its blanks, but other marks do.
    is_marked = None in strengths(column) or (name != CELL and table.blank(name).mean() > 1 / 2)
    if (is_plain and not is_marked) or "link" not in kinds:
        return {}
    decisions.say(f"The ties are coded ({said}).")
    return kinds


def _stated_meaning(word: str, code: str) -> str | None:
    """What a word or a label says of a tie, if it is one that netgame knows."""
    if LABEL_OF_MISSING.match(word) or (means_missing(word) and word.lower() != "none"):
        return "missing"
    if LABEL_OF_NONE.match(word) or _NO.fullmatch(word) or code == "0":
        return "none"
    return "link" if _YES.fullmatch(word) else None


def _usual_meanings(numbers: list[str], stated: Mapping[str, str | None], labels: Mapping[str, str]) -> dict[str, str]:
    """What these numbers usually mean. Labelled ones are left out, unless another code is known to mean no link."""
    has_none = "none" in stated.values()
    suspects = outlying_codes(list(stated))
    meanings = {}
    for code in numbers:
        if code in suspects:
            meanings[code] = _SIENA.get(code, "missing")
        elif code.startswith("-"):
            is_rating = (as_number(code) or 0) > -7
            meanings[code] = "none" if is_rating or (code == _SEEN_AND_LEFT and not has_none) else "missing"
        elif code not in labels or has_none or len(numbers) == 1:
            meanings[code] = "link"
    return meanings


def _fillers(dyads: Dyads, reading: Reading) -> list[str]:
    """Usual codes for no one that are named often, that name nobody themselves, and that are nobody's id."""
    if not (dyads.targets < 0).any():
        return []
    named = dyads.table.subset(dyads.targets < 0).ids(dyads.ends[1])
    senders = set(dyads.table.subset(dyads.sources < 0).ids(dyads.ends[0]).values)
    counts = np.bincount(named.codes[named.codes >= 0], minlength=1)
    least = 1 if dyads.layout == "roster" else 3
    fillers = [code for code, count in zip(named.values, counts, strict=False) if count >= least and is_filler(code)]
    return sorted((code for code in set(fillers) - senders if not reading.directory.knows(code)), key=int)
