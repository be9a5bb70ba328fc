"""How names, numbers, dates and missing values are written in users' files."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

# Among numbers these mean a missing value. Among words they may be levels.
MISSING_WORDS = frozenset({"na", "nan", "n/a", "#n/a", "null", "none", ".", "-", "<na>"})
TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
UNCALCULATED = "#UNCALCULATED!"  # Stands for a formula whose result the workbook does not hold.
CELL_ERRORS = frozenset(
    {"#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!", UNCALCULATED}
)
_GAPS = " \xa0\u202f'"
_SUMMARY = re.compile(
    r"((grand|row|col|column|sub)[ _.-]?)?"
    r"(totals?|sums?|mean|average|count|all|summe|gesamt|totale|(in|out)[ _-]?degree)(:|[ _.].*)?"
)
_NUMBER = re.compile(r"\s*[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?\s*")


def fold(name: object) -> str:
    """A column's name without what does not tell columns apart."""
    return " ".join(str(name).replace("\ufeff", "").split()).casefold()


def family(name: str) -> str:
    """What `friend1` and `Friend 2` share, or `Q5_1` and `Q5_2`, or `q5a` and `q5b`: all but the counter."""
    stem = re.sub(r"(?<=[0-9])_?[a-z]$|[0-9]+(?![0-9]|_?[a-z]$)(?=[^0-9]*$)", "", name.casefold())
    return re.sub(r"[\W_]+", "", stem)


def is_summary(label: str) -> bool:
    """Whether this heads a row or a column of totals."""
    return _SUMMARY.fullmatch(fold(label)) is not None


def says_undirected(titles: Sequence[str]) -> bool:
    """Whether the lines above a table call it undirected, and nothing in them says otherwise."""
    words = set(re.findall("[a-z]+", " ".join(titles).lower()))
    denials = {"directed", "asymmetric", "not", "non", "false", "if"}
    is_denied = bool(words & denials) or re.search(r"(undirected|symmetric)\W+(no|0)\b", " ".join(titles).lower())
    is_flagged = re.search(r"\bdirected\s*[:=]\s*(false|no|0)\b", " ".join(titles).lower()) is not None
    return is_flagged or (bool(words & {"undirected", "symmetric"}) and not is_denied)


def shared_start(texts: Sequence[str]) -> int:
    """How many characters all begin with."""
    return next(
        (n for n, letters in enumerate(zip(*texts, strict=False)) if len(set(letters)) > 1), min(map(len, texts))
    )


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def as_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None


def ungrouped(values: list[str]) -> list[str] | None:
    """Numbers such as 15,300.75 or 15 300,75 written plainly, if one convention alone fits them all."""
    present = [value for value in values if value and value.lower() not in MISSING_WORDS]
    for group, mark in ((",", "."), (".", ","), (_GAPS, "."), (_GAPS, ",")):
        number = re.compile(rf"[-+]?([0-9]+|[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+)([{mark}][0-9]+)?")
        if all(map(number.fullmatch, present)) and not all(map(is_number, present)):
            plain = str.maketrans(mark, ".", group)
            return [value.translate(plain) if number.fullmatch(value) else "" for value in values]
    return None


def as_moment(text: str) -> datetime | None:
    """A value of a column of dates, as in 1980-07-02 or 1980-07-02 10:30:00."""
    if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        with suppress(ValueError):
            return datetime.fromisoformat(text).replace(tzinfo=None)
    return None


def as_year(text: str) -> float | None:
    """A date in years: 1980-07-02 is 1980.5."""
    moment = as_moment(text)
    if moment is None or moment.year == datetime.max.year:
        return None
    start = datetime(moment.year, 1, 1)
    return moment.year + (moment - start) / (start.replace(year=moment.year + 1) - start)


def means_missing(text: str) -> bool:
    """Whether this is a usual word for a missing value, or one of Stata's .a to .z."""
    return text.lower() in MISSING_WORDS or re.fullmatch(r"\.[a-z]", text) is not None


def is_filler(text: str) -> bool:
    """Whether this is a code that surveys put in place of an id: 0, -9, 99, 888, 998, 5555555."""
    return re.fullmatch(r"0+|-[0-9]+|([5-9])\1+|9+[6-8]", text) is not None
