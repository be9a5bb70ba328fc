"""From the names that users write, such as `sender(age)`, to terms."""

import re
from collections.abc import Iterable, Sequence

from netgame.common import limits
from netgame.errors import InputError, shorten, suggest
from netgame.model.population import Covariate
from netgame.model.terms import nonseparable, separable
from netgame.model.terms.base import Spillover, Term
from netgame.model.terms.covariates import COVARIATE_TERMS, Constant, CovariateTerm, Distance, Trait
from netgame.model.terms.nonseparable import Nonseparable

_ALTERNATIVES = {
    "reciprocity": "Every undirected link is mutual: remove it.",
    "in_degree": "Use 'degree'.",
    "out_degree": "Use 'degree'.",
    "inward_support": "Use 'support'.",
    "outward_support": "Use 'support'.",
    "degree": "Use 'in_degree' or 'out_degree', or set 'directed: false'.",
    "support": "Use 'outward_support' or 'inward_support', or set 'directed: false'.",
}


def intercept_name(network: str) -> str:
    return f"constant(network={network})"


def parse_terms(names: Iterable[str], covariates: Sequence[Covariate], directed: bool) -> tuple[Term, ...]:
    """The constant, then one term for each coefficient that the names stand for."""
    terms: list[Term] = [Constant()]
    for name in names:
        terms += [term for term in parse_term(name, covariates, directed) if term not in terms]
        if len(terms) > limits.COEFFICIENTS:
            raise InputError(
                f"With '{name}' the model has more than {limits.COEFFICIENTS} coefficients, which is the "
                "limit. Group levels under 'types', or use same() in place of dummies."
            )
    return tuple(terms)


def parse_term(name: str, covariates: Sequence[Covariate], directed: bool) -> list[Term]:
    try:
        match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", name, flags=re.DOTALL)
        if not match:
            raise InputError("Write a name and at most one bracket, as in same(caste). Quote it if it has a comma.")
        return _build(match[1], (match[2] or "").strip(), covariates, directed)
    except InputError as error:
        raise InputError(f"Term '{shorten(name)}': {error}") from None


def _build(keyword: str, argument: str, covariates: Sequence[Covariate], directed: bool) -> list[Term]:
    if keyword == Constant.keyword and not argument:
        return [Constant()]
    for kind in COVARIATE_TERMS:
        if kind.keyword == keyword:
            return _covariate_terms(kind, argument, covariates)
    spillovers = (
        separable.DIRECTED + nonseparable.DIRECTED if directed else separable.UNDIRECTED + nonseparable.UNDIRECTED
    )
    if kinds := [kind for kind in spillovers if kind.keyword == keyword]:
        return [_spillover(kinds, argument, covariates)]
    if keyword in _ALTERNATIVES:
        this, other = ("directed", "undirected") if directed else ("undirected", "directed")
        raise InputError(f"It is for {other} networks, and this one is {this}. {_ALTERNATIVES[keyword]}")
    known = [kind.keyword for kind in (*COVARIATE_TERMS, *spillovers)]
    raise InputError(f"There is no such term. {suggest(keyword, known)}")


def _covariate(name: str, covariates: Sequence[Covariate]) -> Covariate:
    for covariate in covariates:
        if covariate.name == name:
            return covariate
    raise InputError(f"'{name}' is not listed under 'types'. {suggest(name, [c.name for c in covariates])}")


def _covariate_terms(kind: type[CovariateTerm], argument: str, covariates: Sequence[Covariate]) -> list[Term]:
    if not issubclass(kind, Trait):
        covariate = _covariate(argument, covariates)
        if kind is Distance and covariate.values is None:
            raise InputError(f"A distance needs numbers: set 'numeric: true' under types.{argument}.")
        return [kind(covariate)]
    for covariate in covariates:
        if argument.startswith(f"{covariate.name}=") and covariate.values is None:
            level = argument.removeprefix(f"{covariate.name}=")
            if level not in covariate.levels:
                raise InputError(f"Nobody has the level '{level}'. {suggest(level, covariate.levels)}")
            return [kind(covariate, level)]
    covariate = _covariate(argument, covariates)
    if covariate.values is not None:
        return [kind(covariate)]
    return [kind(covariate, level) for level in covariate.levels[1:]]


def _spillover(kinds: list[type[Spillover]], argument: str, covariates: Sequence[Covariate]) -> Term:
    forms = {kind.form: kind for kind in kinds if issubclass(kind, Nonseparable)}
    if not forms:
        if argument:
            raise InputError("It takes nothing in brackets.")
        return kinds[0]()
    form, *shared = re.split(r"(?:^|,)\s*same\s*=\s*", argument, maxsplit=1)
    if form.strip() not in forms:
        raise InputError(f"There is no form '{form}'. {suggest(form, [*filter(None, forms), 'same=COVARIATE'])}")
    return forms[form.strip()](_covariate(shared[0], covariates) if shared else None)
