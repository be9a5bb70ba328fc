"""From the names that users write, such as `sender(age)`, to the terms that a network identifies."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from netgame.common import limits
from netgame.errors import InputError, shorten, suggest
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.terms import spillovers
from netgame.model.terms.base import Spillover, Term
from netgame.model.terms.covariates import (
    COVARIATE_TERMS,
    Constant,
    CovariateTerm,
    Distance,
    Levelled,
    LogSize,
    Pair,
    Product,
    Share,
    factors_of,
    family_name,
)
from netgame.model.terms.previous import LAGS, Previous, lagged, lags_in
from netgame.model.terms.spillovers import Nonseparable
from netgame.notices import Notice

_ALTERNATIVES = {
    "reciprocity": "Every undirected link is mutual: remove it.",
    "in_degree": "Use 'degree'.",
    "out_degree": "Use 'degree'.",
    "inward_support": "Use 'support'.",
    "outward_support": "Use 'support'.",
    "degree": "Use 'in_degree' or 'out_degree', or set 'directed: false'.",
    "support": "Use 'outward_support' or 'inward_support', or set 'directed: false'.",
}
_TOO_MANY = (
    f"the model has more than {limits.COEFFICIENTS} coefficients, which is the limit. Group levels under 'types', "
    "or use same() in place of dummies."
)
_TIMES = r"\*(?![^(]*\))"

AnyCovariate = Covariate | PairCovariate


def intercept_name(network: str) -> str:
    return f"constant(network={network})"


def is_intercept_name(name: str) -> bool:
    """Whether this coefficient is one network's own constant."""
    return name.startswith("constant(")


def squeezed(name: str) -> str:
    """A coefficient's name without what users may write differently: spaces, and the order of a product's factors."""
    return "*".join(sorted(re.split(_TIMES, "".join(name.split()))))


def mentions(names: Iterable[str], pair_covariate: str) -> bool:
    """Whether some term may use this pair covariate, so that it has to be read."""
    wanted = re.escape(squeezed(pair_covariate))
    is_lag = PairCovariate(pair_covariate) in lags_in(names := list(names))
    return is_lag or any(re.search(rf"pair\({wanted}[)=]", squeezed(name)) for name in names)


def parse_terms(
    names: Iterable[str], covariates: Sequence[AnyCovariate], directed: bool, scale: str = "share"
) -> tuple[Term, ...]:
    """The constant, then one term for each coefficient that the names stand for."""
    terms: list[Term] = [Constant()]
    for name in names:
        parsed = parse_term(name, covariates, directed, scale)
        if len(parsed) > limits.COEFFICIENTS or len(terms := list(dict.fromkeys(terms + parsed))) > limits.COEFFICIENTS:
            raise InputError(f"With '{name}' {_TOO_MANY}")
    return tuple(terms)


def parse_term(name: str, covariates: Sequence[AnyCovariate], directed: bool, scale: str = "share") -> list[Term]:
    parser = _Parser(covariates, directed, scale == "count")
    factors = re.split(_TIMES, name)
    try:
        try:
            return parser.single(name)  # First, since a level may itself hold a star.
        except InputError:
            if len(factors) == 1:
                raise
        return parser.product(factors)
    except InputError as error:
        raise InputError(f"Term '{shorten(name)}': {error}") from None


@dataclass(frozen=True)
class _Parser:
    covariates: Sequence[AnyCovariate]
    directed: bool
    counted: bool

    def product(self, names: list[str]) -> list[Term]:
        parsed = [self.single(name) for name in names]
        factors = [[term for term in terms if isinstance(term, CovariateTerm)] for terms in parsed]
        if factors != parsed:
            raise InputError("Only covariate terms can be multiplied. A spillover takes same=COVARIATE in brackets.")
        if prod(map(len, factors)) > limits.COEFFICIENTS:
            raise InputError(f"With it {_TOO_MANY}")
        return [Product(chosen) for chosen in product(*factors)]

    def single(self, name: str) -> list[Term]:
        match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", name, flags=re.DOTALL)
        if not match:
            raise InputError("Write a name and at most one bracket, as in same(caste). Quote it if it has a comma.")
        keyword = match[1]
        argument = (match[2] or "").strip()
        for plain in (Constant, LogSize):
            if keyword == plain.keyword and not argument:
                return [plain()]
        if keyword == Previous.keyword:
            return [self._previous(argument)]
        for kind in COVARIATE_TERMS:
            if kind.keyword == keyword:
                return self._covariate_terms(kind, argument)
        offered = spillovers.DIRECTED if self.directed else spillovers.UNDIRECTED
        if kinds := [kind for kind in offered if kind.keyword == keyword]:
            return [self._spillover(kinds, argument)]
        if keyword in _ALTERNATIVES:
            this, other = ("directed", "undirected") if self.directed else ("undirected", "directed")
            raise InputError(f"It is for {other} networks, and this one is {this}. {_ALTERNATIVES[keyword]}")
        known = [LogSize.keyword, Previous.keyword, *(kind.keyword for kind in (*COVARIATE_TERMS, *offered))]
        raise InputError(f"There is no such term. {suggest(keyword, known)}")

    def _previous(self, lag: str) -> Term:
        if lag not in LAGS:
            raise InputError(f"There is no '{lag}' of the last wave. {suggest(lag, LAGS)}")
        if LAGS[lag].needs_direction and not self.directed:
            raise InputError("It is for directed networks, and this one is undirected. Remove it.")
        if lagged(lag) not in self.covariates:
            raise InputError("It needs a wave before. Name the column of waves under 'data.wave'.")
        return Previous(lagged(lag))

    def _listed(self, of_pairs: bool) -> dict[str, AnyCovariate]:
        return {c.name: c for c in self.covariates if isinstance(c, PairCovariate) == of_pairs}

    def _covariate(self, name: str, of_pairs: bool = False) -> AnyCovariate:
        if name in (listed := self._listed(of_pairs)):
            return listed[name]
        if re.search(r"\)\s*[:#&x]+\s*\w+\(", name):
            raise InputError("Write a product with a star, as in sender(gender) * pair(kin).")
        raise InputError(f"'{name}' is not listed under '{'pairs' if of_pairs else 'types'}'. {suggest(name, listed)}")

    def _covariate_terms(self, kind: type[CovariateTerm], argument: str) -> list[Term]:
        listed = self._listed(kind is Pair)
        for name, covariate in listed.items():
            is_itself = argument in listed and not issubclass(kind, Levelled)
            takes_a_level = kind not in (Distance, Share) and not is_itself
            if argument.startswith(f"{name}=") and covariate.categories and takes_a_level:
                level = argument.removeprefix(f"{name}=")
                if level not in covariate.categories:
                    raise InputError(f"Nobody has the level '{level}'. {suggest(level, covariate.categories)}")
                return [kind(covariate, level)]
        covariate = self._covariate(argument, kind is Pair)
        if kind is Distance and covariate.categories:
            raise InputError(f"A distance needs numbers: set 'numeric: true' under types.{argument}.")
        if issubclass(kind, Levelled) and covariate.categories:
            return [kind(covariate, level) for level in covariate.categories[1:]]
        return [kind(covariate)]

    def _spillover(self, kinds: list[type[Spillover]], argument: str) -> Term:
        forms = {kind.form: kind for kind in kinds if issubclass(kind, Nonseparable)}
        if not forms:
            if argument:
                raise InputError("It takes nothing in brackets.")
            return kinds[0](counted=self.counted)
        form, *shared = re.split(r"(?:^|,)\s*same\s*=\s*", argument, maxsplit=1)
        if form.strip() not in forms:
            raise InputError(f"There is no form '{form}'. {suggest(form, [*filter(None, forms), 'same=COVARIATE'])}")
        same = self._covariate(shared[0]) if shared else None
        assert not isinstance(same, PairCovariate)
        return forms[form.strip()](same, counted=self.counted)


# The terms that one network can identify, where it lacks levels that other networks have.


def present_levels(*populations: Population) -> dict[Any, list[str]]:
    """For each covariate, the levels that occur. A numeric pair covariate has several if it varies."""
    levels: dict[Any, list[str]] = {}
    for covariate in populations[0].covariates:
        codes = np.unique(np.concatenate([population.codes_of(covariate) for population in populations]))
        levels[covariate] = [covariate.levels[code] for code in codes]
    for of_pairs in populations[0].pair_values:
        values = np.concatenate([own.pair_values[of_pairs][own.partners > 0] for own in populations])
        found = np.flatnonzero(np.bincount(values)) if of_pairs.levels else {values.min(), values.max()}
        levels[of_pairs] = [of_pairs.levels[code] if of_pairs.levels else str(code) for code in found]
    return levels


def present_terms(terms: Sequence[Term], levels: Mapping[Any, list[str]]) -> tuple[tuple[Term, ...], list[Notice]]:
    """The terms that one network can identify, given the levels that occur in it."""
    kept = []
    notices = []
    for term in terms:
        if any(len(levels[f.covariate]) == 1 or f.level not in (None, *levels[f.covariate]) for f in factors_of(term)):
            continue
        if isinstance(term, Levelled):
            present = levels[term.covariate]
            if term.level == present[0] and all(replace(term, level=other) in terms for other in present):
                who = "no pair" if isinstance(term.covariate, PairCovariate) else "nobody"
                message = (
                    f"{who} has the base level, so {term.keyword}({term.covariate.name}) is measured "
                    f"against '{term.level}' here."
                )
                notices.append(Notice("changed_base", message, facts={"dummies": family_name(term)}))
                continue
        kept.append(term)
    return tuple(kept), notices
