"""Guessing which rows are links, and whether they are directed."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import EdgeFile
from netgame.data.covariates import LABEL_OF_MISSING
from netgame.data.dyads import Dyads, Reading
from netgame.data.guess.people import Keys, guess_layout
from netgame.data.ids import SAMPLE_ROWS
from netgame.data.layouts.choose import read_dyads
from netgame.data.layouts.columns import wave_column
from netgame.data.linked import LABEL_OF_NONE, LINK_NAMES, WEIGHT_NAMES, density, marker_kind, outlying_codes, strengths
from netgame.data.roll import said_yes
from netgame.data.spelling import TRUTHS, as_number, fold, is_filler
from netgame.data.table import CELL, CodedColumn, InputTable
from netgame.errors import InputError, listing
from netgame.model.network import distinct, link_ends, link_keys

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


# What the links themselves say of the survey: direction, separate networks, who was asked, and a cap on names.

_RESPONDED = re.compile(r"(is|was|has)?[ _]?(surveyed|respondent|responded|interviewed|asked|participated|sampled)")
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
    def returned(self) -> float:
        """The share of links that are returned. It is 0 or 1 only if that holds for every link."""
        sources, targets = self.sample
        share = float(self.has(targets, sources).mean())
        if share not in (0, 1) or len(sources) == len(self.keys):
            return share
        sources, targets = link_ends(self.keys)
        either_way = distinct(link_keys(np.minimum(sources, targets), np.maximum(sources, targets)))
        return 2 * (1 - len(either_way) / len(self.keys))


def sign_of_mutual_ties(ties: Ties, groups: Array) -> str | None:
    """The reason to think that ties have no direction, if there is one. `groups` gives each person's network."""
    if len(ties.keys) < _FEW_LINKS:
        return None
    if ties.returned == 1:
        return "every link is listed both ways, or the file says so"
    if ties.returned > 0:
        return None
    sources, targets = ties.sample
    sizes = np.bincount(groups).astype(float)
    links = np.bincount(groups, weights=ties.out_degrees)
    by_chance = (links**2 / np.maximum(sizes * (sizes - 1), 1)).sum()
    is_in_order = len(sources) > 2 * _FEW_LINKS and (sources < targets).mean() in (0, 1)
    return "no link is listed both ways" if is_in_order or by_chance >= _RETURNED_BY_CHANCE else None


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
        is_named = _RESPONDED.fullmatch(fold(name)) is not None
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
