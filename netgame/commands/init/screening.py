"""Which terms predict links: forward selection in a logit of links against pairs that are drawn at random."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.commands.init.traits import NodeTrait, log_distances
from netgame.common.arrays import Array
from netgame.data.guess.files import Guess
from netgame.model.network import link_ends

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
        """Homophily that is left out looks like a spillover. Other terms do less harm, and need more evidence."""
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
    """In standard deviations, with the mean for pairs that lack it."""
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
    """Newton's method on (pair, term), with a slight ridge and steps of at most one in log odds."""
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
    """Squared z for adding a statistic to a logit, whose `design` is (pair, term) and `fitted` its probabilities."""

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
