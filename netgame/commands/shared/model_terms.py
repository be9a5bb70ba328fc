"""From the `model` block to terms, and to the types or individuals that they are worked out among."""

from collections.abc import Iterable, Sequence

from netgame.common import limits
from netgame.config.schema import Config, ModelVariant
from netgame.errors import InputError
from netgame.model.formula import parse_terms
from netgame.model.grouping import Grouping, by_its_own_covariates
from netgame.model.population import Population
from netgame.model.terms.base import Term
from netgame.model.terms.dependence import Dependence, dependence_terms


def model_terms(names: Iterable[str], model: ModelVariant, people: Population, directed: bool) -> tuple[Term, ...]:
    """The terms of utility, and then the coefficients of `model.dependence`."""
    if model.needs_simulation and not directed:
        key = "dependence" if model.dependence else "max_links"
        raise InputError(
            f"model.{key} is for directed networks: an undirected link does not show each end's own choice. "
            "Leave it out."
        )
    terms, joining = (
        parse_terms(names, people.all_covariates, directed, model.scale),
        dependence_terms(model.dependence),
    )
    for term in terms:
        if isinstance(term, Dependence) and term not in joining:
            raise InputError(f"'{term.name}' is not a term. It comes with 'model.dependence: [{term.kind}]'.")
    return (*(term for term in terms if term not in joining), *joining)


def grouping_of(config: Config, terms: Sequence[Term], populations: Sequence[Population]) -> Grouping:
    """All the listed covariates make the types, unless they make too many or the config has pair covariates."""
    if config.pairs or any(people.individual or people.types > limits.TYPES for people in populations):
        return by_its_own_covariates(terms, populations)
    return Grouping.of(populations[0])
