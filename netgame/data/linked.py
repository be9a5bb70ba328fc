"""From rows of links to people's numbers, with what is lost on the way."""

import re
from contextlib import suppress

import numpy as np

from netgame.common.arrays import Array
from netgame.config.base import is_alike
from netgame.config.data import TieCodes
from netgame.data.covariates import LABEL_OF_MISSING
from netgame.data.dyads import Dyads, Reading, two_modes
from netgame.data.ids import BLANK
from netgame.data.ledger import LARGE_SHARE
from netgame.data.spelling import TRUTHS, as_number, fold, is_filler, means_missing
from netgame.data.table import CELL, CodedColumn, InputTable
from netgame.errors import InputError, counted, listing
from netgame.model.network import distinct, link_keys
from netgame.notices import Notice

# Losing much of the data is never a footnote.


def large_loss(
    lost: int, total: int, what: str, label: str, key: str, cause: str, share: float = LARGE_SHARE
) -> list[Notice]:
    """`key` is the one under `data` that dropped them."""
    if not lost or lost < share * total:
        return []
    message = (
        f"{lost / total:.0%} OF THE {what.upper()} ARE LOST: '{key}: drop' removed {lost:,} of {total:,} in {label}, "
        f"and the estimates describe only the rest. {cause}"
    )
    return [Notice("large_loss", message)]


# Pairs with an end that is not in the node table, and the likely cause.

_ROWS_SEARCHED = 200_000


def refuse_blanks(dyads: Dyads) -> None:
    for name, rows in zip(dyads.ends, (dyads.sources, dyads.targets), strict=True):
        if (blank := rows == BLANK).any():
            place = dyads.table.place(int(blank.argmax()))
            raise InputError(f"{place}: '{name}' is missing. Fill it in, or remove the row.")


def strangers_notices(dyads: Dyads, outside: Array, reading: Reading, noun: str) -> list[Notice]:
    """`outside` marks the links or pairs with an unknown end."""
    table = dyads.table
    roll = reading.directory.roll
    row = int(outside.argmax())
    nodes = roll.table.label
    count = int(outside.sum())
    stranger = dyads.stranger(row)
    lost = dyads.subset(outside)
    shifted = _shifted(dyads, reading)
    hint = shifted or two_modes(dyads) or _misspelt(lost, reading) or _renumbered(dyads, reading)
    if reading.data.outside == "error":
        remedy = "Add these people"
        if noun == "link" and not roll.selected.all():
            nodes = f"{nodes} that data.nodes.where picks"
            remedy = "Filter the links too with 'data.edges.where'"
        remedy = "" if shifted else f" {remedy}, or set 'data.outside: drop'."
        raise InputError(
            f"{table.place(row)}: the id '{stranger}' is not among the people in {nodes} "
            f"({counted(count, f'such {noun}')} in all, first {dyads.pair(row)}).{hint}{remedy}"
        )
    if outside.all():
        raise InputError(
            f"{table.place(row)}: no {noun} joins two people in {nodes}; the first unknown id is '{stranger}'.{hint} "
            "Check the id columns."
        )
    dropped = f"{table.label}: dropped {counted(count, noun)} to or from people outside the population"
    notices = [
        Notice("dropped_rows", f"{dropped}, such as '{stranger}'.{'' if shifted else hint}", facts={"outside": count})
    ]
    if shifted:
        return [*notices, Notice("shifted_ids", f"{table.label}: every {noun} may join the wrong people.{shifted}")]
    # Links between two people whom `where` left out belong to another network, and are no loss.
    filtered = [reading.directory.filtered_out(lost.table, name) for name in lost.ends]
    elsewhere = int(np.count_nonzero(filtered[0] & filtered[1]))
    is_cut = np.count_nonzero(filtered[0] ^ filtered[1]) > (count - elsewhere) / 2
    cause = hint or (" data.nodes.where leaves out their other end." if is_cut else _unlisted(lost, reading))
    loss = large_loss(count - elsewhere, len(dyads) - elsewhere, f"{noun}s", table.label, "outside", cause.strip())
    return notices + loss


def _numbers(dyads: Dyads, *names: str) -> set[int]:
    """The first ids in these columns, if all are whole numbers."""
    ids = {value for name in names for value in dyads.table.head(_ROWS_SEARCHED).ids(name).values}
    return set(map(int, ids)) if all(re.fullmatch("0|[1-9][0-9]{0,17}", value) for value in ids) else set()


def _shifted(dyads: Dyads, reading: Reading) -> str:
    """A sentence, if the ids would all be known when counted from the other of 0 and 1."""
    directory = reading.directory
    numbers = _numbers(dyads, *dyads.ends)

    def all_known(shift: int) -> bool:
        return all(directory.knows(str(number + shift)) for number in numbers)

    is_filled = dyads.layout == "roster" and 0 not in _numbers(dyads, dyads.ends[0])
    for shift, applies in ((1, 0 in numbers and not is_filled), (-1, directory.knows("0"))):
        if applies and all_known(shift) and not all_known(0):
            here = int(shift < 0)
            there = int(shift > 0)
            nodes = directory.roll.table.label
            return f" The edges' ids seem to count from {here}, and those in {nodes} from {there}. Number them alike."
    return ""


def _renumbered(dyads: Dyads, reading: Reading) -> str:
    """A sentence, if there are weaker signs that the two files number people differently."""
    directory = reading.directory
    numbers = _numbers(dyads, *dyads.ends)
    nodes = directory.roll.table.label
    people = len(directory.roll.whole)
    if len(numbers) > 0.8 * people and max(numbers) <= people:
        known = sum(directory.knows(str(number)) for number in numbers)
        if known < 0.8 * len(numbers):
            return f" The edges' ids seem to be row numbers, and not the ids in {nodes}. Use the same ids in both."
    if 0 in _numbers(dyads, dyads.ends[0]) and directory.knows("1") and not directory.knows("0"):
        return f" The edges' ids count from 0, and those in {nodes} from 1: check that they mean the same people."
    return ""


def _misspelt(lost: Dyads, reading: Reading) -> str:
    """A sentence, if most unknown ids are known ones written otherwise, or are not ids."""
    directory = reading.directory
    sample = lost.subset(np.arange(len(lost)) < 200)
    ids = [sample.table.ids(name) for name in sample.ends]
    unknown = [ids[0 if source < 0 else 1].at(row) for row, source in enumerate(sample.sources)]
    unknown = [value for value in unknown if not directory.knows(value)]
    if not unknown:
        return ""
    if similar := directory.resembling(unknown[0]):
        return f" It has '{similar}': spell ids alike in both files."
    for mark in " ,;|/":
        if sum(mark in value and directory.knows(value.split(mark)[0]) for value in unknown) > len(unknown) / 2:
            return f" Cells seem to hold several ids: set \"split: '{mark}'\" under {reading.key}."
    senders = set(sample.table.subset(sample.sources < 0).ids(sample.ends[0]).values)
    codes = [value for value in unknown if (is_filler(value) or means_missing(value)) and value not in senders]
    if len(codes) > len(unknown) / 2:
        return f" If {listing(dict.fromkeys(codes))} stands for no one, list it under {reading.key}.ignore."
    return ""


def _unlisted(lost: Dyads, reading: Reading) -> str:
    nodes = reading.directory.roll.table.label
    if np.count_nonzero(lost.targets < 0 if reading.file.reverse else lost.sources < 0) < len(lost) / 10:
        return f"They name people who were probably not surveyed. To keep them, add them to {nodes} as nonrespondents."
    return f"{nodes} probably covers only some of the people, or another network or wave."


# Telling listed pairs that are links from those that are not, and from those that nobody answered for.

LINK = 1
NONE = 0
MISSING = -1
IMPOSSIBLE = -2
_UNKNOWN = -3
_SAMPLE_ROWS = 100_000
_MOST_CODES = 8
WEIGHT_NAMES = ("weight", "value", "freq")
LINK_NAMES = ("link", "links", "linked", "tie", "edge", "g", "friend", "connected", *WEIGHT_NAMES)
LABEL_OF_NONE = re.compile(
    r"(no|non|none|never|un(checked|selected|ticked)|not(?! (very|so|as|much|close)\b))\b", re.IGNORECASE
)
_HOSTILE = re.compile(r"dislik|enem|foe|negative|avoid|hate|conflict", re.IGNORECASE)


def strengths(column: CodedColumn) -> list[float | None]:
    return [TRUTHS.get(value.lower(), as_number(value)) for value in column.values]


def link_marks(dyads: Dyads, reading: Reading) -> Array | None:
    """LINK, NONE or MISSING for each pair. None if every row is a link."""
    name = link_column(dyads, reading)
    if name is None:
        return None
    table = dyads.table
    codes = reading.file.values
    column = table.column(name, codes.everything if codes else ())
    labels = table.value_labels.get(name, {})
    if codes:
        kinds = [_coded(value, labels.get(value, value), codes) for value in column.values]
    else:
        kinds = [_plain(value, strength) for value, strength in zip(column.values, strengths(column), strict=True)]
    declared_blank = codes and any(not code or means_missing(code) for code in codes.none)
    marks = np.array([*kinds, NONE if declared_blank else MISSING], dtype=np.int8)[column.codes]
    if (marks == _UNKNOWN).any():
        raise _unknown_code(dyads, name, column, int(np.argmax(marks == _UNKNOWN)), reading)
    # Where nothing else says "no", an empty cell does.
    if (codes or name == CELL) and LINK in kinds and NONE not in kinds and not table.has_coded_missing:
        marks[(column.codes < 0) & table.blank(name)] = NONE
    if not codes:
        _check_codes(dyads, name, column, marks, reading)
    return marks


def link_column(dyads: Dyads, reading: Reading) -> str | None:
    """The column that says whether a listed pair is linked, if there is one."""
    table = dyads.table
    file = reading.file
    others = dyads.others
    if CELL in others:
        return CELL
    if file.link is not None:
        return table.require(file.link, f"{reading.key}.link")
    if dyads.layout == "roster":
        return None
    is_third = len(others) == 1 and (file.values or not table.has_header or table.is_header_a_comment)
    usual = [name for name in others if (is_third or fold(name) in LINK_NAMES) and not table.blank(name).all()]
    if len(usual) > 1:
        raise InputError(f"{table.label}: {listing(usual)} could each mark the links. Choose one with 'link'.")
    if file.values and not usual:
        raise InputError(f"{table.label}: name the column that {reading.key}.values explains, with 'link'.")
    is_named = table.has_header and any(fold(name) in LINK_NAMES for name in usual)
    if usual and (is_named or file.values or None not in strengths(table.column(usual[0]))):
        return usual[0]
    for name in others:
        _warn_if_marker(dyads, name, reading)
    return None


def _warn_if_marker(dyads: Dyads, name: str, reading: Reading) -> None:
    if kind := marker_kind(dyads, name, reading):
        keys = f"'link: {name}'" + " and 'values'" * (kind not in ("0/1", "valued"))
        message = f"every row was read as a link. If the {kind} column '{name}' marks the links, set {keys}."
        reading.warn("possible_misreading", f"{dyads.table.label}: {message}")


def marker_kind(dyads: Dyads, name: str, reading: Reading) -> str | None:
    """What a column beside a list of pairs holds, if that could tell links from other pairs."""
    sample = dyads.table.sample(_SAMPLE_ROWS)
    if kind := two_answers(sample, name):
        return kind
    with suppress(InputError):
        column = sample.column(name)
        labels = sample.labelled(name, column).values
        zeros = np.count_nonzero(column.among(["0"]))
        is_few = 1 < len(column.values) <= _MOST_CODES
        numbers = strengths(column)
        if is_few and (any((number or 0) < 0 for number in numbers) or any(map(_HOSTILE.match, labels))):
            return "partly negative"
        if zeros and None not in numbers and (is_few or zeros > len(sample) / 10):
            return "valued"
        if is_few and (outlying_codes(column.values) or any(map(LABEL_OF_NONE.match, labels))):
            return "coded"
        # A few codes beside most pairs of people are more likely answers than traits of links.
        is_ticked = len(column.values) == 1 and (column.codes < 0).any()
        if (is_few or is_ticked) and len(sample) == len(dyads) and density(dyads, reading) > 0.7:
            return "coded"
    return None


def two_answers(table: InputTable, name: str) -> str | None:
    """How a column spells yes and no, if that may be all that it does."""
    with suppress(InputError):
        column = table.column(name)
        if set(strengths(column)) == {0, 1}:
            return "0/1"
        answers = {value.lower() for value in table.labelled(name, column).values}
        if len(answers) <= 5 and ({"y", "n"} <= answers or {"yes", "no"} <= answers):
            return "yes/no"
    return None


def _coded(value: str, label: str, codes: TieCodes) -> int:
    for spelling in (value, label):
        for kind, listed in (
            (LINK, codes.link),
            (NONE, codes.none),
            (MISSING, codes.missing),
            (IMPOSSIBLE, codes.impossible),
        ):
            if any(spelling.casefold() == code.casefold() or is_alike(code, spelling) for code in listed):
                return kind
    return NONE if value == "0" else MISSING if means_missing(value) else _UNKNOWN


def _plain(value: str, strength: float | None) -> int:
    if strength is None:
        return MISSING if means_missing(value) and value.lower() != "none" else _UNKNOWN
    return _UNKNOWN if strength < 0 else LINK if strength else NONE


def _unknown_code(dyads: Dyads, name: str, column: CodedColumn, row: int, reading: Reading) -> InputError:
    place = dyads.table.place(row)
    key = f"{reading.key}.values"
    found = f"column '{name}' has '{column.at(row)}'"
    if name == CELL:
        found = f"the matrix has '{column.at(row)}' for the link to {dyads.table.id_at(dyads.ends[1], row)}"
    if reading.file.values:
        return InputError(f"{place}: {found}, which {key} does not list. Add it under link, none or missing.")
    return InputError(
        f"{place}: {found}, where 0 means no link and a positive number a link. Mend it, or say what each code "
        f"means under {key}, as in {{link: [1], none: [2], missing: [9]}}."
    )


def outlying_codes(values: list[str]) -> list[str]:
    """The largest of a few whole numbers, if they stand apart and are usual codes: 9 and 10 above 0 and 1."""
    if len(values) > 16 or not all(value.isascii() and value.isdecimal() and len(value) < 10 for value in values):
        return []
    rest = sorted(map(int, values))
    suspects: list[str] = []
    found: list[str] = []
    while len(rest) > 1 and (7 <= rest[-1] <= 11 or is_filler(str(rest[-1]))):
        suspects.insert(0, str(code := rest.pop()))
        found = list(suspects) if code - rest[-1] > 1 else found
    return found


def density(dyads: Dyads, reading: Reading) -> float:
    """The share that a list holds of the pairs, within networks, of those who appear in it."""
    inside = (dyads.sources >= 0) & (dyads.targets >= 0) & (dyads.sources != dyads.targets)
    sources = dyads.sources[inside]
    targets = dyads.targets[inside]
    groups = reading.directory.roll.groups
    appears = np.zeros(len(reading.directory.roll.table), dtype=bool)
    appears[sources] = appears[targets] = True
    sizes = np.bincount(groups[appears], minlength=1)
    listed = len(distinct(link_keys(np.minimum(sources, targets), np.maximum(sources, targets))))
    return 2 * listed / float((sizes * (sizes - 1)).sum()) if sizes.max() >= 4 else 0.0


def _check_codes(dyads: Dyads, name: str, column: CodedColumn, marks: Array, reading: Reading) -> None:
    """Every positive number was taken for a link. Say so where some may mean no, or no answer."""
    label = dyads.table.label
    labels = dyads.table.value_labels.get(name, {})
    where = "the matrix" if name == CELL else f"column '{name}'"
    advice = f"Say what each means under {reading.key}.values, as in {{link: [1], none: [2], missing: [9]}}."
    for code, text in labels.items():
        if as_number(code) and code in column.values and (LABEL_OF_NONE.match(text) or LABEL_OF_MISSING.match(text)):
            raise InputError(f"{label}: in {where}, {code} is labelled '{text}' and would count as a link. {advice}")
    zeros = int(np.count_nonzero((marks == NONE) & (column.codes >= 0) & (dyads.sources != dyads.targets)))
    if zeros and name != CELL and reading.file.link is None:
        rows = counted(zeros, "row")
        reading.warn("assumed_columns", f"{label}: {rows} with 0 in {where} are not links. Set 'link' to confirm that.")
    positive = [value for value in column.values[:9] if value != "0"]
    if 1 < len(positive) <= 7 and all(map(str.isdecimal, positive)):
        codes = _joined(sorted(positive, key=lambda code: (len(code), code)))
        share = np.mean(marks == LINK) if name == CELL else density(dyads.subset(marks == LINK), reading)
        is_weight = fold(name) in WEIGHT_NAMES
        if not zeros and share > (0.95 if is_weight else 0.8):
            problem = f"the codes {codes} in {where} would all count as links"
            raise InputError(f"{label} lists every pair, or most, and {problem}. {advice}")
        is_named_marker = name != CELL and not is_weight and (dyads.table.has_header or len(positive) == 2)
        if share > (0.7 if zeros else 0.5) or (is_named_marker and not zeros):
            reading.warn("possible_tie_codes", f"{label}: the codes {codes} in {where} all count as links. {advice}")
            return
    if suspects := outlying_codes(column.values):
        message = (
            f"{label}: {_joined(suspects)} in {where} counted as links, but may be codes for a missing or an "
            f"impossible tie. {advice}"
        )
        reading.warn("possible_tie_codes", message)


def _joined(codes: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(codes[:-1]), codes[-1]]))
