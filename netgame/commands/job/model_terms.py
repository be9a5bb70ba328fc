"""From the `model` block to terms, and to the types or individuals that they are worked out among."""

from collections.abc import Iterable, Sequence

from netgame.config.schema import Config, ModelVariant
from netgame.errors import InputError
from netgame.model.formula import parse_terms
from netgame.model.game import Model
from netgame.model.population import Population
from netgame.model.sample import is_too_fine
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


def check_circle_size(model: Model | ModelVariant, people: int) -> None:
    """Refuse circles that are larger than the network."""
    if "circles" in model.dependence and model.circle_size > max(people, ModelVariant().circle_size):
        raise InputError(f"model.circle_size is {model.circle_size:,}, and there are only {people:,} people. Lower it.")


def needs_own_covariates(config: Config, populations: Sequence[Population]) -> bool:
    """Whether a model's types come from its own covariates alone, because all the listed ones would make too many."""
    return bool(config.pairs) or any(map(is_too_fine, populations))
