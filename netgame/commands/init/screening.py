"""Which columns of the node table predict links, and in what form: forward selection in a logit."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from netgame.commands.init.files import Guess
from netgame.common import limits
from netgame.common.arrays import Array
from netgame.config.data import TypeRule
from netgame.data.covariates import (
    LABEL_OF_MISSING,
    bin_labels,
    doubts,
    in_order,
    names_amounts,
    names_codes,
    outlying_numbers,
)
from netgame.data.linked import outlying_codes
from netgame.data.pairs.arrays import Places
from netgame.data.spelling import as_number, as_year, fold, means_missing
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import listing
from netgame.model.network import link_ends

# The forms in which a column of the node table could enter the model: as levels, as a number, or as a place.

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
    """The forms in which a column could enter the model.

    Numbers and places make each person a type, so they are offered only if the network `is_small`.
    """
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
    """The gap between two people's numbers as a trait, if the column may be a household number.

    Enumerators number households as they walk, so the gap may stand in for distance.
    """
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
    """The logarithm of the distance between these pairs of rows, for a trait that is a place."""
    places = Places(trait.columns, trait.values, on_sphere="metric" in trait.rule)
    return np.log1p(places.between(sources, targets) / trait.rule.get("unit", 1))


# Which terms predict links: forward selection in a logit of links against pairs that are drawn at random.

_DRAWN_PAIRS = 20_000
_MOST_DRAWS_A_LINK = 10
_FEWEST = 5  # A dummy with fewer links, other pairs or people than this may run to infinity.
_DUMMY_LEVELS = 6
_LEAST_STATISTIC = 3.84  # A squared z at the 5% level.
_STRICTER = 1.5
_COLLINEAR = 0.02
_RIDGE = 0.1
_NEWTON_STEPS = 25
_TOLERANCE = 0.01
_ONE_LINK = 0.99  # A leverage.


@dataclass(frozen=True, eq=False)
class Pairs:
    """Links and unlinked pairs in the same networks, as rows of the node table."""

    sources: Array
    targets: Array
    is_linked: Array

    @cached_property
    def people(self) -> Array:
        """The sources and then the targets, numbered from 0 without gaps."""
        return np.unique(np.concatenate([self.sources, self.targets]), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A term as the config writes it, and its statistic for each of the pairs."""

    term: str
    trait: NodeTrait
    statistic: Array

    @property
    def kind(self) -> str:
        return self.term.partition("(")[0]

    @property
    def is_of_one_end(self) -> bool:
        return self.kind in ("sender", "receiver")

    @property
    def strictness(self) -> float:
        """The factor on the evidence that this candidate needs.

        Homophily that is left out looks like a spillover. Other terms do less harm, and need more evidence.
        """
        return _STRICTER if self.is_of_one_end or (self.kind == "absdiff" and self.trait.may_be_codes) else 1


def drawn_pairs(guess: Guess) -> Pairs:
    random = np.random.default_rng(0)
    groups = guess.groups
    sources, targets = guess.ties.sample
    kept = guess.asked[sources]
    draws = int(np.clip(_DRAWN_PAIRS // max(kept.sum(), 1), 1, _MOST_DRAWS_A_LINK))
    networks = np.tile(groups[sources[kept]], draws)

    def someone(among: Array) -> Array:
        """For each of the networks, one of its rows that are `among` these."""
        rows = np.flatnonzero(among)
        rows = rows[np.argsort(groups[rows], kind="stable")]
        sizes = np.bincount(groups[rows])
        return rows[(np.cumsum(sizes) - sizes)[networks] + random.integers(sizes[networks])].astype(np.int32)

    senders = someone(guess.asked)
    receivers = someone(np.ones_like(guess.asked))
    is_unlinked = (senders != receivers) & ~guess.ties.has(senders, receivers)
    if guess.mutual:
        is_unlinked &= ~guess.ties.has(receivers, senders)
    return Pairs(
        sources=np.concatenate([sources[kept], senders[is_unlinked]]),
        targets=np.concatenate([targets[kept], receivers[is_unlinked]]),
        is_linked=np.repeat([True, False], [kept.sum(), is_unlinked.sum()]),
    )


def candidates(trait: NodeTrait, pairs: Pairs, guess: Guess) -> Iterator[Candidate]:
    """The trait's terms whose coefficients would be finite."""
    name = trait.name
    if trait.form == "place":
        yield Candidate(f"pair({name})", trait, _filled(log_distances(trait, pairs.sources, pairs.targets)))
        return
    own = trait.values[pairs.sources]
    other = trait.values[pairs.targets]
    if trait.is_shared and _is_mixed_when_same(trait, pairs, guess):
        yield Candidate(f"same({name})", trait, (own == other).astype(float))
    ends = {"sender": (own, other)} if guess.mutual else {"sender": (own,), "receiver": (other,)}
    if trait.form == "number":
        yield Candidate(f"absdiff({name})", trait, _filled(abs(own - other)))
        for end, values in ends.items():
            yield Candidate(f"{end}({name})", trait, _filled(np.sum(values, axis=0)))
        return
    is_binary = len(trait.levels) == 2 and not trait.is_incomplete
    for code, level in enumerate(trait.levels if len(trait.levels) <= _DUMMY_LEVELS else []):
        people = np.count_nonzero(trait.values[guess.asked] == code)
        if min(people, guess.asked.sum() - people) < _FEWEST or (is_binary and code == 0):
            continue
        for end, values in ends.items():
            dummy = np.sum([value == code for value in values], axis=0, dtype=float)
            if _is_mixed(dummy > 0, pairs) and _is_mixed(dummy < len(values), pairs):
                yield Candidate(f"{end}({name})" if is_binary else f"{end}({name}={level})", trait, dummy)


def both_missing(trait: NodeTrait, pairs: Pairs) -> bool:
    """Whether two people who both lack the trait are linked often enough to have a coefficient."""
    return _is_mixed(trait.is_missing[pairs.sources] & trait.is_missing[pairs.targets], pairs)


def _filled(statistic: Array) -> Array:
    """The statistic in standard deviations, with the mean for pairs that lack it."""
    known = statistic[~np.isnan(statistic)]
    return np.nan_to_num((statistic - known.mean()) / (known.std() or 1)) if len(known) else np.zeros(len(statistic))


def _is_mixed(marked: Array, pairs: Pairs) -> bool:
    return bool(np.bincount(pairs.is_linked[marked], minlength=2).min() >= _FEWEST)


def _is_mixed_when_same(trait: NodeTrait, pairs: Pairs, guess: Guess) -> bool:
    values = trait.values
    own = values[pairs.sources]
    other = values[pairs.targets]
    if not _is_mixed(abs(own - other) > 0, pairs) or np.count_nonzero(pairs.is_linked & (own == other)) < _FEWEST:
        return False
    if _is_mixed(own == other, pairs):
        return True
    # Few pairs share a household, so the draws may hold none. They are counted.
    known = ~np.isnan(values)
    cells = np.unique(values[known], return_inverse=True)[1] * (guess.groups.max() + 1) + guess.groups[known]
    cells = np.unique(cells, return_inverse=True)[1]
    same_pairs = np.bincount(cells, weights=guess.asked[known]) @ (np.bincount(cells) - 1)
    sources, targets = link_ends(guess.ties.keys)
    listings = 2 if guess.mutual and guess.ties.returned == 0 else 1
    same_links = listings * np.count_nonzero(values[sources] == values[targets])
    return bool(same_pairs - same_links >= 2 * _FEWEST)


def select(
    offered: list[Candidate], pairs: Pairs, fits: Callable[[list[Candidate], Candidate], bool]
) -> tuple[list[Candidate], bool]:
    """The terms that each add to the others, the strongest first, and whether all of them clearly do.

    The recommended model needs some term of both ends, so the strongest is taken even if it is weak. `fits` says
    whether a candidate may join those already chosen.
    """
    traits = len({candidate.trait.name for candidate in offered})
    least = _LEAST_STATISTIC + 2 * np.log(max(traits, 1))  # About Bonferroni's correction.
    chosen: list[Candidate] = []
    coefficients = np.zeros(0)
    while open_now := [candidate for candidate in offered if candidate not in chosen and fits(chosen, candidate)]:
        design = np.column_stack([np.ones(len(pairs.is_linked)), *(candidate.statistic for candidate in chosen)])
        coefficients = _logit(design, pairs.is_linked, start=np.append(coefficients, 0))
        test = _ScoreTest(design, _probabilities(design @ coefficients), pairs)
        gains = test.independent(np.array([candidate.statistic for candidate in open_now]))
        ranked = [(open_now[place], gains[place]) for place in np.argsort(-gains) if gains[place] > 0]
        passing = (
            candidate
            for candidate, gain in ranked
            if gain >= least * candidate.strictness
            and test.dyadic(candidate.statistic) >= least * candidate.strictness
            and not _isolates_unlinked_pairs([*chosen, candidate], pairs)
        )
        if (best := next(passing, None)) is None:
            of_both_ends = [candidate for candidate, _ in ranked if not candidate.is_of_one_end]
            if all(candidate.is_of_one_end for candidate in chosen):
                return chosen + of_both_ends[:1], False
            break
        chosen.append(best)
    return chosen, bool(chosen)


def _isolates_unlinked_pairs(terms: list[Candidate], pairs: Pairs) -> bool:
    """Whether these terms' dummies together give some pairs a probability of their own that rests on one link or none.

    Two schools' same(), sender() and receiver() do, if nobody in one names anyone in the other.
    """
    dummies = [term.statistic for term in terms if term.kind == "same" or term.trait.form == "levels"]
    design = np.column_stack([np.ones(len(pairs.is_linked)), *dummies])
    linked = design[pairs.is_linked]
    leverages = design @ np.linalg.inv(linked.T @ linked + _TOLERANCE**2 * np.eye(design.shape[1])) * design
    return bool(leverages.sum(axis=1).max() > _ONE_LINK)


def _probabilities(index: Array) -> Array:
    return (1 + np.tanh(index / 2)) / 2


def _logit(design: Array, is_linked: Array, start: Array) -> Array:
    """The coefficients of a logit on design[pair, term], by Newton's method with a slight ridge and short steps."""
    coefficients = start
    ridge = _RIDGE * np.eye(len(start))
    for _ in range(_NEWTON_STEPS):
        fitted = _probabilities(design @ coefficients)
        information = (design.T * (fitted * (1 - fitted))) @ design + ridge
        step = np.linalg.solve(information, design.T @ (is_linked - fitted) - ridge @ coefficients)
        coefficients = coefficients + step / max(1, abs(step).max())
        if abs(step).max() < _TOLERANCE:
            break
    return coefficients


class _ScoreTest:
    """The score test of adding a statistic to a logit.

    Its `design` is [pair, term], and `fitted` has its probabilities.
    """

    def __init__(self, design: Array, fitted: Array, pairs: Pairs) -> None:
        self.design = design
        self.pairs = pairs
        self.weights = fitted * (1 - fitted)
        self.errors = pairs.is_linked - fitted
        self.weighted = design * self.weights[:, None]
        self.inverse = np.linalg.pinv(self.weighted.T @ design)

    def independent(self, statistics: Array) -> Array:
        """For each of (candidate, pair), taking pairs as independent. It is 0 for one that the design nearly holds."""
        overlaps = statistics @ self.weighted
        slopes = overlaps @ self.inverse
        squares = statistics**2 @ self.weights
        information = squares - (slopes * overlaps).sum(axis=1)
        centred = squares - overlaps[:, 0] ** 2 / self.weights.sum()
        scores = statistics @ self.errors - slopes @ (self.errors @ self.design)
        is_new = information > _COLLINEAR * centred + _TOLERANCE
        return np.divide(scores**2, information, out=np.zeros(len(scores)), where=is_new)

    def dyadic(self, statistic: Array) -> float:
        """Allows for pairs that share a person, so that one popular person's trait does not look like a cause."""
        residuals = statistic - self.design @ (self.inverse @ (statistic @ self.weighted))
        parts = residuals * self.errors
        centred = parts - parts.mean()
        by_person = np.bincount(self.pairs.people, np.tile(centred, 2))
        variance = max(by_person @ by_person - centred @ centred, residuals**2 @ self.weights)
        return float(parts.sum() ** 2 / variance)
