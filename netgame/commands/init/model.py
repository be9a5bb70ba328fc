"""A model for the guessed files: its covariates and terms, and the reason for each column that it leaves out."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netgame.commands.init.files import Guess
from netgame.commands.init.screening import (
    Candidate,
    NodeTrait,
    Pairs,
    Unsuitable,
    both_missing,
    candidates,
    coordinates,
    drawn_pairs,
    select,
    traits_of,
)
from netgame.commands.init.ties import cap_on_names, possible_cap, surplus_of_silent
from netgame.common import limits
from netgame.common.arrays import Array
from netgame.data.ids import IdSet
from netgame.data.layouts.columns import headed_columns
from netgame.data.nodes import MISSING_LEVEL
from netgame.data.spelling import family, fold
from netgame.data.table import VERTEX
from netgame.errors import InputError
from netgame.model.network import link_ends
from netgame.model.terms.covariates import LogSize

_MADE_FROM_LINKS = re.compile(
    r"(weighted.?)?((in|out).?degree)|.*(centrality|betweenness|closeness.?cent|pagerank|modularity|eccentricity).*"
    r"|clustering|triangles|community|component.*"
)
_DRAWING = (VERTEX, "x", "y", "z", "size", "color", "r", "g", "b", "_pos")
_MOST_TERMS = 12
_OTHER_COEFFICIENTS = 8  # The constant, the spillovers and the dependence.
_MOST_DROPPED = 0.05
_MOST_MISSING = 0.6
_ORDER_OF_TERMS = ("same", "absdiff", "pair", "sender", "receiver")
_IS_A_DEGREE = 0.98
_FEWEST_NEW_LINKS = 5
# What it takes to measure a network's size or make-up: so many networks, with these standard deviations between them.
_FEWEST_NETWORKS = 10
_SPREAD_OF_LOG_SIZE = 0.1
_SPREAD_OF_A_SHARE = 0.05
_MOST_LEVELS_FOR_A_SHARE = 12


@dataclass(frozen=True, eq=False)
class ProposedModel:
    """The model that `init` proposes, with what it saw in the data.

    `left_out` has a reason for each column, and `spare` the form that one would take if it were put in.

    `sizes` are the networks' people. `silent` counts those who name no one, if they are suspiciously many.
    `lags` are the terms of the wave before. `possible_cap` takes less evidence than `cap`. It is for the upper bound,
    which a missed cap would break.
    """

    traits: list[NodeTrait]
    terms: list[str]
    lags: list[str]
    predicts: bool
    missing: str
    left_out: dict[str, str]
    spare: dict[str, NodeTrait]
    sizes: Array
    cap: int | None
    possible_cap: int | None
    silent: int

    @property
    def can_be_simulated(self) -> bool:
        return bool(self.sizes.max() <= limits.DRAWN_PEOPLE)


@dataclass(frozen=True)
class _Room:
    """What a fit can hold. Only a network that `is_small` can be fitted person by person."""

    sizes: Array

    @property
    def is_small(self) -> bool:
        return bool((self.sizes.astype(float) ** 2).sum() <= limits.INDIVIDUALS**2)

    def holds(self, terms: list[Candidate]) -> bool:
        if self.is_small:
            coefficients = limits.INDIVIDUAL_ENTRIES // int(self.sizes.max()) ** 2
            return len(terms) <= min(_MOST_TERMS, coefficients - _OTHER_COEFFICIENTS)
        types = math.prod(len(trait.levels) + trait.is_incomplete for trait in {term.trait for term in terms})
        return len(terms) <= _MOST_TERMS and types <= limits.TYPES

    def admits(self, chosen: list[Candidate], candidate: Candidate) -> bool:
        trait = candidate.trait
        if any(other.trait is not trait and other.trait.name == trait.name for other in chosen):
            return False
        is_ordered = any(other.trait is trait and other.kind == "absdiff" for other in chosen)
        return self.holds([*chosen, candidate]) and (is_ordered or not (trait.may_be_codes and candidate.is_of_one_end))


def choose_model(guess: Guess) -> ProposedModel:
    room = _Room(np.bincount(guess.groups))
    left_out: dict[str, str] = {}
    traits = _traits(guess, left_out, is_small=room.is_small)
    pairs = drawn_pairs(guess)
    for missing in ("drop", "level"):
        # Where a missing value is a level, a number with gaps must be binned.
        usable = [t for t in traits if missing == "drop" or t.form == "levels" or not t.is_incomplete]
        numbers = {trait.name for trait in usable if trait.form == "number"}
        usable = [trait for trait in usable if trait.form != "levels" or trait.name not in numbers]
        offered = [candidate for trait in usable for candidate in candidates(trait, pairs, guess)]
        chosen, predicts = select(offered, pairs, room.admits)
        chosen += _households(chosen, offered, room)
        lacking = np.any([candidate.trait.is_missing for candidate in chosen if candidate.trait.is_incomplete], axis=0)
        if lacking.mean() <= _MOST_DROPPED:
            break

    used = _simplest_forms(chosen, traits)
    for trait in traits:
        left_out = dict.fromkeys(trait.columns, _reason(trait, offered, chosen, room)) | left_out
    taken = {column for trait in used for column in trait.columns}
    degrees = guess.ties.out_degrees[guess.asked]
    return ProposedModel(
        traits=used,
        terms=_terms(chosen, pairs, has_missing_level=missing == "level") + _terms_of_the_make_up(chosen, guess.groups),
        lags=_lags(guess),
        predicts=predicts,
        missing=missing if lacking.any() else "error",
        left_out={name: left_out[name] for name in guess.spare_columns if name not in taken},
        spare={trait.name: trait for trait in reversed(traits) if trait.form != "place"},
        sizes=room.sizes,
        cap=None if guess.mutual else cap_on_names(degrees, int(room.sizes.max())),
        possible_cap=None if guess.mutual else possible_cap(degrees, int(room.sizes.max())),
        silent=0 if guess.mutual else surplus_of_silent(degrees),
    )


def _lags(guess: Guess) -> list[str]:
    """The terms of the wave before. They were chosen by cross-validation: see Forecasts in docs/studies.md."""
    if not guess.waves:
        return []
    statistics = ["link", "friends_in_common", "overlap"]
    if not guess.mutual:
        statistics = ["link", "link_back", "mutual", "friends_in_common", "overlap", "two_paths"]
    lags = [f"previous({name})" for name in statistics] + ["previous(link) * previous(friends_in_common)"]
    return lags + ["previous(unobserved)"] * _has_unobserved_pairs(guess)


def _has_unobserved_pairs(guess: Guess) -> bool:
    """Whether enough links join people whose tie in the wave before is unknown for a coefficient of their own."""
    ids = guess.table.ids(guess.data["nodes"]["id"]).codes
    is_reused = (
        pd.DataFrame({"wave": guess.wave_of, "id": ids}).duplicated().any()
    )  # Then ids start anew in each group.
    group = guess.table.column(guess.data["group"]).codes if is_reused else 0
    persons = pd.DataFrame({"id": ids, "group": group}).groupby(["id", "group"]).ngroup().to_numpy()
    rows = pd.MultiIndex.from_arrays([guess.wave_of, persons])
    before = rows.get_indexer(pd.MultiIndex.from_arrays([guess.wave_of - 1, persons]))
    sources, targets = link_ends(guess.ties.keys)
    is_later = guess.wave_of[sources] > 0
    sources = before[sources[is_later]]
    targets = before[targets[is_later]]
    was_seen = (sources >= 0) & (targets >= 0) & guess.asked[sources] & (guess.groups[sources] == guess.groups[targets])
    return bool(np.count_nonzero(~was_seen) >= _FEWEST_NEW_LINKS)


def _households(chosen: list[Candidate], offered: list[Candidate], room: _Room) -> list[Candidate]:
    """The gap between households' numbers needs `same` beside it, or its slope would rest on the gap of zero."""
    wanted = {f"same({column})" for term in chosen if term.trait.form == "place" for column in term.trait.columns}
    return [term for term in offered if term.term in wanted and term not in chosen and room.admits(chosen, term)]


def _traits(guess: Guess, left_out: dict[str, str], *, is_small: bool) -> list[NodeTrait]:
    table = guess.table
    left_out |= dict.fromkeys(_columns_of_links(guess), "it holds links, or was made from them")
    names = [name for name in guess.spare_columns if name not in left_out]
    traits = []
    try:
        place = coordinates(table, names) if is_small else None
    except InputError:
        place = None  # Each column gives its own reason below.
    for name in names if place is None else [name for name in names if name not in place.columns]:
        try:
            forms = traits_of(table, name, is_small=is_small)
            _refuse_unsuitable(forms, guess)
            by_wave = {"column": guess.by_wave[name]} if name in guess.by_wave else {}
            traits += [replace(form, rule=by_wave | form.rule) for form in forms]
        except (Unsuitable, InputError) as reason:
            left_out[name] = str(reason).rstrip(".")
    return traits + ([place] if place else [])


def _columns_of_links(guess: Guess) -> list[str]:
    """A survey file's other nominations, its matrix, and what network software adds to a node table."""
    table = guess.table
    nodes = guess.data["nodes"]
    names = guess.spare_columns
    found = [name for name in names if _MADE_FROM_LINKS.fullmatch(fold(name))]
    if VERTEX in names:
        found += [name for name in names if fold(name) in _DRAWING]
    if guess.own_edges and VERTEX not in names:
        ids = IdSet(table, nodes["id"])
        if "targets" in guess.own_edges and guess.own_edges.get("layout") != "matrix":
            sets = [members for members in ids.naming_columns(table, map(table.names.index, names)) if len(members) > 1]
            families = {family(table.names[members[0]]) for members in sets}
            found += [name for name in names if family(name) in families]
        else:
            matrices = headed_columns(dict(enumerate(names)), ids.spellings)
            found += [names[place] for matrix in matrices if len(matrix) > len(ids) / 2 for place in matrix]
    return found


def _refuse_unsuitable(forms: list[NodeTrait], guess: Guess) -> None:
    if not forms:
        raise Unsuitable("nearly everyone has the same value")
    share = forms[0].is_missing.mean()
    if share > _MOST_MISSING:
        raise Unsuitable(f"it is missing for {share:.0%} of the people")
    known = ~forms[0].is_missing
    values = forms[0].values[known]
    groups = guess.groups[known]
    one_each = np.zeros(groups.max() + 1, dtype=values.dtype)
    one_each[groups] = values
    if np.array_equal(one_each[groups], values):
        raise Unsuitable("it does not vary within a network")
    if forms[0].form == "number":
        sent = guess.ties.out_degrees
        received = np.bincount(link_ends(guess.ties.keys)[1], minlength=len(sent))
        for degrees in (sent[known], received[known], (sent + received)[known]):
            if degrees.std() and np.corrcoef(values, degrees)[0, 1] > _IS_A_DEGREE:
                raise Unsuitable("it counts the person's links")


def _simplest_forms(chosen: list[Candidate], traits: list[NodeTrait]) -> list[NodeTrait]:
    """A number that enters only by being shared is written as levels."""
    used = []
    for trait in dict.fromkeys(candidate.trait for candidate in chosen):
        terms = [candidate.term for candidate in chosen if candidate.trait is trait]
        as_levels = [other for other in traits if other.name == trait.name and other.form == "levels"]
        used.append(as_levels[0] if trait.form == "number" and terms == [f"same({trait.name})"] else trait)
    return used


def _terms(chosen: list[Candidate], pairs: Pairs, *, has_missing_level: bool) -> list[str]:
    terms = []
    for candidate in sorted(chosen, key=lambda c: _ORDER_OF_TERMS.index(c.kind)):
        terms.append(candidate.term)
        # Two people who both lack a value count as the same, so they get a coefficient of their own.
        if has_missing_level and candidate.term.startswith("same(") and both_missing(candidate.trait, pairs):
            terms.append(f"same({candidate.trait.name}={MISSING_LEVEL})")
    return terms


def _terms_of_the_make_up(chosen: list[Candidate], groups: Array) -> list[str]:
    """`share` for each `same`, and `log_size`, where the networks differ enough to measure them."""
    sizes = np.bincount(groups)
    if len(sizes) < _FEWEST_NETWORKS or not chosen:
        return []
    terms = []
    for trait in (candidate.trait for candidate in chosen if candidate.term == f"same({candidate.trait.name})"):
        shares = pd.crosstab(groups, trait.values, normalize="index")
        spread = np.sqrt(shares.var() @ shares.mean())
        if shares.shape[1] <= _MOST_LEVELS_FOR_A_SHARE and spread >= _SPREAD_OF_A_SHARE:
            terms.append(f"share({trait.name})")
    return terms + [LogSize.keyword] * bool(np.log(sizes - 1).std() >= _SPREAD_OF_LOG_SIZE)


def _reason(trait: NodeTrait, offered: list[Candidate], chosen: list[Candidate], room: _Room) -> str:
    own = [candidate for candidate in offered if candidate.trait.name == trait.name]
    if not own and trait.form == "place":
        return "some people lack it, and too many lack a covariate to drop them all"
    if not own:
        return "its terms would rest on too few links, or predict them perfectly"
    if not any(room.holds([*chosen, candidate]) for candidate in own):
        return "the model has no room for more terms or types"
    return "it does not predict links" + ", given the other covariates" * bool(chosen)
