"""From the `model` block to terms, and to the types or individuals that they are worked out among."""

from collections.abc import Iterable, Sequence

from netgame.common import limits
from netgame.config.schema import Config, ModelVariant
from netgame.errors import InputError
from netgame.model.formula import parse_terms
from netgame.model.grouping import Grouping, by_its_own_covariates
from netgame.model.population import Population
from netgame.model.terms.base import Term
from netgame.simulation.dependence import coefficient_named, coefficients_of


def utility_terms(names: Iterable[str], model: ModelVariant, people: Population, directed: bool) -> tuple[Term, ...]:
    """The terms with these names, leaving out any that are coefficients of `model.dependence`."""
    joining = coefficients_of(model.dependence)
    of_utility = []
    for name in names:
        coefficient = coefficient_named(name, model.dependence)
        if coefficient is None:
            of_utility.append(name)
        elif coefficient not in joining:
            raise InputError(f"'{name}' is not a term. It comes with 'model.dependence: [{coefficient.kind}]'.")
    return parse_terms(of_utility, people.all_covariates, directed, model.scale)


def refuse_omitted_dependence(names: Iterable[str]) -> None:
    """Refuse a dependence coefficient among the names in `estimate.omit`."""
    for name in filter(coefficient_named, names):
        raise InputError(f"estimate.omit: {name} is not a term. Hold it at 0 under 'estimate.fixed'.")


def grouping_of(config: Config, terms: Sequence[Term], populations: Sequence[Population]) -> Grouping:
    """All the listed covariates make the types, unless they make too many or the config has pair covariates."""
    if config.pairs or any(people.individual or people.types > limits.TYPES for people in populations):
        return by_its_own_covariates(terms, populations)
    return Grouping.of(populations[0])


def check_circle_size(model: ModelVariant, people: int) -> None:
    """Refuse circles that are larger than the network."""
    if "circles" in model.dependence and model.circle_size > max(people, ModelVariant().circle_size):
        raise InputError(f"model.circle_size is {model.circle_size:,}, and there are only {people:,} people. Lower it.")
