"""Whether a model is worked out among types or among individuals, and the network grouped accordingly."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.errors import InputError, listing
from netgame.model.network import Network, link_keys
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.terms.base import Term


@dataclass(frozen=True)
class Grouping:
    """The covariates that make up the types, unless people are `individual`."""

    covariates: tuple[str, ...]
    individual: bool = False

    @classmethod
    def of(cls, population: Population) -> "Grouping":
        return cls(tuple(covariate.name for covariate in population.covariates), population.individual)


def by_its_own_covariates(terms: Iterable[Term], populations: Sequence[Population]) -> Grouping:
    """Types from the covariates that these terms use, or individuals where types would save nothing."""
    used = {covariate for term in terms for covariate in term.covariates}
    names = tuple(covariate.name for covariate in populations[0].covariates if covariate in used)
    if any(isinstance(covariate, PairCovariate) for covariate in used):
        return Grouping(names, True)
    types = [len(_kinds(population, names)[0]) for population in populations]
    is_thin = 2 * sum(types) > sum(population.size for population in populations)
    return Grouping(names, max(types) > limits.TYPES or is_thin)


def check_room(population: Population, coefficients: int, name: str = "") -> None:
    """Refuse what cannot be worked out person by person."""
    where = f"Network {name}" if name else "The network"
    size = population.size
    if size > limits.INDIVIDUALS:
        levels = listing(f"{c.name}: {len(c.levels):,}" for c in population.covariates)
        raise InputError(
            f"{where} has {size:,} people and more than {limits.TYPES} types, and the limit is then "
            f"{limits.INDIVIDUALS:,} people. The levels are {levels}. Bin continuous covariates with 'quantiles' "
            "or 'cuts', and group or drop others."
        )
    if coefficients * size**2 > limits.INDIVIDUAL_ENTRIES:
        raise InputError(
            f"{where} has {size:,} people who are each a type, which leaves room for "
            f"{limits.INDIVIDUAL_ENTRIES // size**2} coefficients, not {coefficients}. Drop some terms."
        )


def _kinds(population: Population, names: Collection[str]) -> tuple[Array, Array]:
    """The distinct combinations of these covariates, and each present type's position among them."""
    columns = [position for position, covariate in enumerate(population.covariates) if covariate.name in names]
    keys = np.zeros(population.types, dtype=np.int64)
    for column in columns:
        keys = np.unique(keys * len(population.covariates[column].levels) + population.codes[:, column], True, True)[2]
    _, firsts, positions = np.unique(keys, return_index=True, return_inverse=True)
    return population.codes[np.ix_(firsts, np.array(columns, dtype=int))], positions


def regrouped_people(population: Population, grouping: Grouping) -> tuple[Population, Array | None]:
    """The population under this grouping, and each person's new number if any has changed."""
    if grouping.individual:
        return (population if population.individual else population.one_by_one({})), None
    if grouping == Grouping.of(population):
        return population, None
    covariates: tuple[Covariate, ...] = tuple(c for c in population.covariates if c.name in grouping.covariates)
    codes, positions = _kinds(population, grouping.covariates)
    numbers = np.empty(population.size, dtype=np.int32)
    numbers[np.argsort(positions[population.type_of], kind="stable")] = np.arange(population.size)
    return Population(covariates, codes, np.bincount(positions, population.counts)), numbers


def regrouped(network: Network, grouping: Grouping) -> Network:
    population, numbers = regrouped_people(network.population, grouping)
    if numbers is None:
        return network if population is network.population else replace(network, population=population)
    renumbered = Network.from_links(population, numbers[network.sources], numbers[network.targets], True, network.name)
    order = np.argsort(numbers)
    respondents = None if network.respondents is None else network.respondents[order]
    rows = None if network.rows is None else network.rows[order]
    reported_by = network.reported_by
    if reported_by is not None:
        reported_by = reported_by[np.argsort(link_keys(numbers[network.sources], numbers[network.targets]))]
    return replace(renumbered, directed=network.directed, respondents=respondents, rows=rows, reported_by=reported_by)
