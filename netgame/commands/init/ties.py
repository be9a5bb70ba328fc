"""What the links themselves say of the survey: direction, separate networks, who was asked, and a cap on names."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.data.ids import SAMPLE_ROWS
from netgame.data.roll import said_yes
from netgame.data.spelling import fold
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import InputError
from netgame.model.network import distinct, link_ends, link_keys

RESPONDED = re.compile(r"(is|was|has)?[ _]?(surveyed|respondent|responded|interviewed|asked|participated|sampled)")
_SAMPLE_LINKS = 10_000
_FEW_LINKS = 10
_RETURNED_BY_CHANCE = 3
_FEW_PEOPLE = 5
_MOST_ANSWERS = 3  # Yes, no and a blank.
_MOST_ACROSS = 0.05  # The share of links that may join two networks.
_MOST_BY_CHANCE = 0.3  # The share of links that chance would keep within them.
_FEWEST_IN_A_PLACE = 10
_UNLIKELY = 1e-4


@dataclass(frozen=True, eq=False)
class Ties:
    """The distinct links between rows of the node table, as sorted keys."""

    keys: Array
    people: int

    @classmethod
    def between(cls, sources: Array, targets: Array, people: int) -> "Ties":
        keys = link_keys(sources, targets)
        loops = sources == targets
        return cls(distinct(keys[~loops] if loops.any() else keys), people)

    def among(self, is_kept: Array) -> "Ties":
        """The links between these rows, which are numbered anew."""
        if is_kept.all():
            return self
        sources, targets = link_ends(self.keys)
        inside = is_kept[sources] & is_kept[targets]
        numbers = np.cumsum(is_kept) - 1
        return Ties(link_keys(numbers[sources[inside]], numbers[targets[inside]]), int(is_kept.sum()))

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        """The two ends of all links, or of some thousands drawn at random."""
        count = len(self.keys)
        chosen = np.random.default_rng(0).choice(count, min(count, _SAMPLE_LINKS), replace=False)
        return link_ends(self.keys[np.sort(chosen)])

    @cached_property
    def out_degrees(self) -> Array:
        return np.diff(np.searchsorted(self.keys, np.arange(self.people + 1, dtype=np.int64) << 32))

    def has(self, sources: Array, targets: Array) -> Array:
        wanted = link_keys(sources, targets)
        return self.keys.take(np.searchsorted(self.keys, wanted), mode="clip") == wanted

    @cached_property
    def is_in_order(self) -> bool:
        """Whether many links all run from the earlier person to the later, or all the other way."""
        sources, targets = self.sample
        return len(sources) > 2 * _FEW_LINKS and (sources < targets).mean() in (0, 1)

    @cached_property
    def returned(self) -> float:
        """The share of links that are returned. It is 0 or 1 only if that holds for every link."""
        sources, targets = self.sample
        share = float(self.has(targets, sources).mean())
        if share not in (0, 1) or len(sources) == len(self.keys):
            return share
        sources, targets = link_ends(self.keys)
        either_way = distinct(link_keys(np.minimum(sources, targets), np.maximum(sources, targets)))
        return 2 * (1 - len(either_way) / len(self.keys))


def stacked(waves: Sequence[Ties]) -> Ties:
    """The links of several waves, with each wave's rows of the node table after the last one's."""
    firsts = np.cumsum([0, *(ties.people for ties in waves)])
    keys = [
        ties.keys + link_keys(np.array([first]), np.array([first])) for ties, first in zip(waves, firsts, strict=False)
    ]
    return Ties(np.concatenate(keys), int(firsts[-1]))


def sign_of_mutual_ties(ties: Ties, groups: Array) -> str | None:
    """The reason to think that ties have no direction, if there is one. `groups` gives each person's network."""
    if len(ties.keys) < _FEW_LINKS:
        return None
    if ties.returned == 1:
        return "every link is listed both ways, or the file says so"
    if ties.returned > 0:
        return None
    sizes = np.bincount(groups).astype(float)
    links = np.bincount(groups, weights=ties.out_degrees)
    by_chance = (links**2 / np.maximum(sizes * (sizes - 1), 1)).sum()
    return "no link is listed both ways" if ties.is_in_order or by_chance >= _RETURNED_BY_CHANCE else None


def separate_networks(nodes: InputTable, names: Iterable[str], ties: Ties) -> tuple[str, CodedColumn] | None:
    """The column with the most groups that no link crosses, or that are many and hold nearly all the links."""
    sources, targets = ties.sample
    found = []
    for name in names if len(sources) >= _FEW_LINKS else []:
        with suppress(InputError, TypeError, ValueError):
            values = nodes.frame[name].array
            if np.mean(values.take(sources[:_FEW_LINKS]) == values.take(targets[:_FEW_LINKS])) < 1 / 2:
                continue
            column = nodes.column(name)
            if column.codes.min() < 0:
                continue
            all_sources, all_targets = link_ends(ties.keys)
            across = np.mean(column.codes[all_sources] != column.codes[all_targets])
            sizes = np.bincount(column.codes)
            same_by_chance = ((sizes / len(nodes)) ** 2).sum()
            # Strong homophily keeps nearly all links within two or three levels, and within households.
            are_places = same_by_chance <= _MOST_BY_CHANCE and np.median(sizes) >= _FEWEST_IN_A_PLACE
            if across <= _MOST_ACROSS * are_places and same_by_chance ** len(sources) < _UNLIKELY:
                found.append((name, column))
    return max(found, key=lambda named: len(named[1].values), default=None)


def respondent_column(nodes: InputTable, names: Iterable[str], ties: Ties, remarks: list[str]) -> str | None:
    """A yes-or-no column whose noes name no one: by its name, or because chance would not silence them all."""
    is_silent = ties.out_degrees == 0
    sample = nodes.sample(SAMPLE_ROWS)
    for name in names:
        is_named = RESPONDED.fullmatch(fold(name)) is not None
        if not (is_named or is_silent.any()):
            continue
        with suppress(InputError):
            if len(sample.raw(name).values) > _MOST_ANSWERS:
                continue
            asked = said_yes(nodes, name)
            if asked.all() or not asked.any():
                continue
            if is_silent[~asked].all():
                by_chance = is_silent.mean() ** np.count_nonzero(~asked)
                if is_named or by_chance < _UNLIKELY:
                    return name
            elif is_named:
                remarks.append(f"'{name}' may mark who was asked, but others send links too, so it is not used.")
    return None


def surplus_of_silent(degrees: Array) -> int:
    """How many name no one, if they far outnumber those who name one or two. If not, 0."""
    silent, one, two = np.bincount(degrees, minlength=3)[:3]
    return int(silent) if silent >= max(_FEW_PEOPLE, len(degrees) / 50, 2 * one + _FEW_PEOPLE, 1.5 * two) else 0


def cap_on_names(degrees: Array, network_size: int) -> int | None:
    """The most that anyone names, if people pile up there where a free choice would tail off."""
    counts = np.bincount(degrees)
    cap = len(counts) - 1
    is_pile = 1 < cap < network_size / 2 and counts[cap] >= max(_FEW_PEOPLE, counts[1:].sum() / 25, counts[cap - 1] / 2)
    return cap if is_pile else None


def possible_cap(degrees: Array, network_size: int) -> int | None:
    """The most that anyone names, if several do. A free choice usually tails off into one or two people."""
    counts = np.bincount(degrees)
    cap = len(counts) - 1
    return cap if 1 < cap < network_size / 2 and counts[cap] >= _FEW_PEOPLE else None
