"""The forms in which a column of the node table could enter the model: as levels, as a number, or as a place."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.config.data import TypeRule
from netgame.data.covariates import bin_labels, in_order
from netgame.data.doubts import LABEL_OF_MISSING, doubts, names_amounts, names_codes, outlying_numbers
from netgame.data.linked import outlying_codes
from netgame.data.pairs.between import Places
from netgame.data.spelling import as_number, as_year, fold, means_missing
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import listing

_HOUSEHOLD = re.compile(r"house|hh|family|compound|dwelling|room")
_AXES = (
    (r"lat(?:itude)?", r"lon(?:g|gitude)?|lng"),
    (r"east(?:ing)?", r"north(?:ing)?"),
    (r"x", r"y"),
)
_SAMPLE_ROWS = 5_000
_SAMPLED_PLACES = 200
_FEW_LEVELS = 4  # Up to here, whole numbers are categories.
_STEPS = 20  # Up to here, a number such as a grade is also a group that people share.
_LISTED_LEVELS = 60
_LOWEST_CODE = 77
_BINS = 4
_PEOPLE_A_BIN = 25
_MOST_SKEW = 2
_LARGEST_SPREAD = 100


class Unsuitable(Exception):
    """A column cannot be a covariate, for the reason given."""


@dataclass(frozen=True, eq=False)
class NodeTrait:
    """One form of a covariate, with its `rule` under `types` or, for a place, under `pairs`.

    `values` follows the node table: a position in `levels`, or a number, and NaN where it is missing. For a place
    it is (coordinate, row). `is_shared` says that having the very same value may matter, and `may_be_codes` that
    nothing shows a number to measure anything.
    """

    name: str
    form: Literal["levels", "number", "place"]
    rule: dict[str, Any]
    values: Array
    remark: str
    levels: tuple[str, ...] = ()
    is_shared: bool = True
    may_be_codes: bool = False

    @property
    def columns(self) -> list[str]:
        return self.rule["between"] if self.form == "place" else [self.name]

    @cached_property
    def is_missing(self) -> Array:
        return np.isnan(np.atleast_2d(self.values)).any(axis=0)

    @cached_property
    def is_incomplete(self) -> bool:
        return bool(self.is_missing.any())


def traits_of(table: InputTable, name: str, *, is_small: bool) -> list[NodeTrait]:
    """Numbers and places make each person a type, so they are only for a network that `is_small`."""
    is_long = len(table) > _SAMPLE_ROWS and len(table.sample(_SAMPLE_ROWS).raw(name).values) > limits.TYPES
    if is_long and not is_small:  # Spelling out every value would take longer than the fit.
        numbers = None if names_codes(name) else table.floats(name)
        if numbers is None:
            raise Unsuitable("too many categories for a network of this size")
        codes = outlying_numbers(numbers)
        return _binned(name, np.where(np.isin(numbers, np.array(codes, dtype=float)), np.nan, numbers), codes)
    column, missing = _without_missing(table, name)
    if len(column.values) < 2:
        raise Unsuitable("it does not vary")
    parsed = [as_year(value) or as_number(value) for value in column.values]
    is_all_distinct = len(column.values) == np.count_nonzero(column.codes >= 0)
    if None in parsed or len(parsed) <= _FEW_LEVELS or names_codes(name):
        if is_all_distinct:
            raise Unsuitable("everyone has another value")
        return [_levelled(table, name, column, missing), *_gap(name, column, parsed, missing, is_small=is_small)]
    numbers = np.array([*parsed, None], dtype=float)[column.codes]
    is_amount = names_amounts(name) or bool((numbers % 1 > 0).any()) or len(parsed) > len(table) / 2
    is_shared = len(parsed) <= _STEPS or not is_amount
    forms = [_levelled(table, name, column, missing)] if is_shared else []
    spread = np.nanstd(numbers)
    is_skewed = abs(np.nanmean((numbers - np.nanmean(numbers)) ** 3)) > _MOST_SKEW * spread**3
    if is_small and spread < _LARGEST_SPREAD and not is_skewed:
        rule = {"numeric": True} | _missing_rule(missing)
        remark = f"a number from {np.nanmin(numbers):.4g} to {np.nanmax(numbers):.4g}"
        remark += _missing_remark(missing)
        forms.insert(
            0, NodeTrait(name, "number", rule, numbers, remark, is_shared=is_shared, may_be_codes=not is_amount)
        )
    is_binned = not is_shared or (len(parsed) > _STEPS and not is_small)
    return forms + (_binned(name, numbers, missing) if is_binned else [])


def _without_missing(table: InputTable, name: str) -> tuple[CodedColumn, list[str]]:
    """The column by its labels, and the words and codes for no answer that were taken out of it."""
    column = table.labelled(name, table.amounts(name, ()))
    words = [v for v in column.values if (means_missing(v) and v.lower() != "none") or LABEL_OF_MISSING.fullmatch(v)]
    rest = [value for value in column.values if value not in words]
    numbers = np.array([number for value in rest if (number := as_number(value)) is not None])
    missing = words + outlying_numbers(numbers)
    if not names_codes(name) and np.median([0, *numbers]) < _STEPS:  # 99 among grades, but not among ages.
        missing += [code for code in outlying_codes(rest) if int(code) >= _LOWEST_CODE and code not in missing]
    return column.recoded(None if value in missing else value for value in column.values), missing


def _missing_rule(missing: list[str]) -> dict[str, Any]:
    return {"missing": missing} if missing else {}


def _missing_remark(missing: list[str]) -> str:
    return f"; {listing(missing)} taken as missing" if missing else ""


def _levelled(table: InputTable, name: str, column: CodedColumn, missing: list[str]) -> NodeTrait:
    """The column as categories. Labelled codes keep the order of the codes."""
    labels = table.value_labels.get(name, {})
    labelled = dict.fromkeys(labels[code] for code in in_order(list(labels)) if labels[code] in column.values)
    own_order = list(labelled) if len(labelled) == len(column.values) <= _LISTED_LEVELS else []
    spellings = defaultdict(list)
    for value in own_order or in_order(column.values):
        spellings["".join(value.split()).casefold()].append(value)
    groups = {members[0]: members for members in spellings.values()}
    position = {member: place for place, members in enumerate(groups.values()) for member in members}
    values = np.array([*(position[value] for value in column.values), np.nan], dtype=np.float32)[column.codes]
    remark = f"{len(groups):,} levels: {listing(groups, 6)}"
    rule: dict[str, Any] = {"levels": list(groups)} if own_order and own_order != in_order(own_order) else {}
    counts = np.bincount(column.codes + 1)[1:]
    if len(groups) < len(column.values):
        rule["levels"] = groups
        remark += "; spellings that differ by case or spaces are joined"
    elif len(groups) <= _LISTED_LEVELS and doubts(name, TypeRule(), column.values, counts) and 1 in counts:
        rule["levels"] = list(groups)
        remark += f"; check {listing(column.values[code] for code in np.flatnonzero(counts == 1))}, of one person each"
    return NodeTrait(
        name, "levels", rule | _missing_rule(missing), values, remark + _missing_remark(missing), tuple(groups)
    )


def _binned(name: str, numbers: Array, missing: list[str]) -> list[NodeTrait]:
    known = numbers[~np.isnan(numbers)]
    bins = int(np.clip(len(known) // _PEOPLE_A_BIN, 2, _BINS))
    quantiles = np.quantile(known, np.arange(1, bins) / bins, method="higher")
    cuts = sorted({cut for quantile in quantiles if known.min() < (cut := float(f"{quantile:.4g}")) <= known.max()})
    if not cuts:
        return []
    values = np.where(np.isnan(numbers), np.nan, np.searchsorted(cuts, numbers, side="right"))
    rule = {"cuts": [int(cut) if cut.is_integer() else cut for cut in cuts]} | _missing_rule(missing)
    remark = f"in {len(cuts) + 1} bins of like size{_missing_remark(missing)}"
    return [NodeTrait(name, "levels", rule, values, remark, tuple(bin_labels(TypeRule(cuts=cuts))))]


def _gap(
    name: str, column: CodedColumn, parsed: list[float | None], missing: list[str], *, is_small: bool
) -> list[NodeTrait]:
    """Enumerators number households as they walk, so the gap between two numbers may stand in for distance."""
    is_complete = not missing and column.codes.min() >= 0 and None not in parsed
    if not (is_small and is_complete and _HOUSEHOLD.search(name.lower()) and len(parsed) > _STEPS):
        return []
    rule = {"between": [name], "transform": "log1p"}
    numbers = np.array(parsed, dtype=float)[column.codes]
    return [NodeTrait("gap", "place", rule, numbers[None], f"near numbers in {name} stand in for living nearby")]


def coordinates(table: InputTable, names: list[str]) -> NodeTrait | None:
    """The distance between people, from two columns that are named as coordinates."""
    for axes in _AXES:
        patterns = [
            rf"(?:(?:.*[\W_])|gps|utm|coord)?(?:{axis})(?:[\W_]?(?:coord\w*|pos|deg|km|m))?\W*" for axis in axes
        ]
        found = [next((name for name in names if re.fullmatch(pattern, fold(name))), "") for pattern in patterns]
        if "" in found:
            continue
        columns = [_without_missing(table, name) for name in found]
        parsed = [[as_number(value) for value in column.values] for column, _ in columns]
        if any(None in numbers or len(numbers) <= _FEW_LEVELS for numbers in parsed):
            continue
        points = np.array(
            [np.array([*p, None], dtype=float)[c.codes] for p, (c, _) in zip(parsed, columns, strict=True)]
        )
        on_sphere = axes is _AXES[0] and np.nanmax(abs(points[0])) <= 90 and np.nanmax(abs(points[1])) <= 360
        rule: dict[str, Any] = {"between": found} | ({"metric": "haversine"} if on_sphere else {})
        rule |= {"transform": "log1p", "unit": _usual_distance(Places(found, points, on_sphere))}
        rule |= _missing_rule(sorted({code for _, codes in columns for code in codes}))
        units = "in kilometres" if on_sphere else "in the columns' own units"
        return NodeTrait("distance", "place", rule, points, f"'unit' is the usual distance to a neighbour, {units}")
    return None


def _usual_distance(places: Places) -> float:
    """The median distance to the nearest other place. In this unit, the coordinates' own unit changes no estimate."""
    known = np.flatnonzero(~np.isnan(places.coordinates).any(axis=0))
    known = known[np.unique(places.coordinates[:, known], axis=1, return_index=True)[1]]
    nearest = []
    for row in known[:: len(known) // _SAMPLED_PLACES + 1]:
        distances = places.between(np.full(len(known), row), known)
        nearest.append(distances[distances > 0].min(initial=np.inf))
    return float(f"{np.median(nearest):.6g}") if len(known) > 1 else 1.0


def log_distances(trait: NodeTrait, sources: Array, targets: Array) -> Array:
    """For a place, the pair covariate of these pairs of rows."""
    places = Places(trait.columns, trait.values, on_sphere="metric" in trait.rule)
    return np.log1p(places.between(sources, targets) / trait.rule.get("unit", 1))
