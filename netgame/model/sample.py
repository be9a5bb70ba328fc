"""A sample of networks, and the types that its people are grouped in for one model."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.model.network import Network, distinct, link_ends, link_keys
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.terms.base import Term
from netgame.model.terms.previous import lag_of
from netgame.model.waves import LastWave

NEXT_WAVE = "(next)"

# What can become of an entry of the edge files when a sample is read, in the order of the ledger's lines.
FATES = {
    "link": "links",
    "second_report": "further reports of a link, from its other end or in another file",
    "repeat": "repeats of a link",
    "self_link": "links to oneself",
    "diagonal": "cells on a matrix's diagonal",
    "no_link": "values that mean no link",
    "no_one": "entries that name no one",
    "ignored": "ignored codes",
    "unknown": "ties that are missing or were impossible",
    "unanswered": "entries of people who count as not having answered",
    "outside": "links with a person outside the sample",
    "between_networks": "links between two networks",
    "left_out": "entries in rows or waves that the config leaves out",
    "unread": "cells in columns that were not read as links",
}


@dataclass(frozen=True)
class Grouping:
    """The covariates that make up the types, unless people are `individual`."""

    covariates: tuple[str, ...]
    individual: bool = False

    @classmethod
    def of(cls, population: Population) -> "Grouping":
        return cls(tuple(covariate.name for covariate in population.covariates), population.individual)

    def of_the_types(self, population: Population) -> set[Covariate]:
        """Those of the population's covariates that tell the types apart. Among individuals none does."""
        return {each for each in population.covariates if each.name in self.covariates and not self.individual}


def is_too_fine(population: Population) -> bool:
    """Whether these types are too many to be used as they are."""
    return population.individual or population.types > limits.TYPES


def grouping_for(terms: Iterable[Term], populations: Sequence[Population], *, by_own_covariates: bool) -> Grouping:
    """The populations' own types or, `by_own_covariates`, those of the terms. Individuals stand in for too many."""
    if not by_own_covariates:
        return Grouping.of(populations[0])
    used = {covariate for term in terms for covariate in term.covariates}
    names = tuple(covariate.name for covariate in populations[0].covariates if covariate in used)
    if any(isinstance(covariate, PairCovariate) for covariate in used):
        return Grouping(names, True)
    types = [len(_kinds(population, names)[0]) for population in populations]
    is_thin = 2 * sum(types) > sum(population.size for population in populations)
    return Grouping(names, max(types) > limits.TYPES or is_thin)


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
    keys = link_keys(numbers[network.sources], numbers[network.targets])
    order = np.argsort(numbers)
    by_person = {
        "respondents": network.respondents,
        "rows": network.rows,
        "ids": network.ids,
        "persons": network.persons,
    }
    by_person = {name: values[order] for name, values in by_person.items() if values is not None}
    reported_by = network.reported_by
    if reported_by is not None:
        reported_by = reported_by[np.argsort(keys)]
    sources, targets = link_ends(distinct(keys))
    return replace(
        network, population=population, sources=sources, targets=targets, reported_by=reported_by, **by_person
    )


@dataclass(frozen=True)
class NodeColumns:
    """The node table's names for what was read from it."""

    id: str
    group: str | None
    types: dict[str, str]  # By covariate.
    between: dict[str, list[str]]  # By pair covariate.
    cuts: dict[str, list[float]]  # Where the bins of each covariate with `quantiles` begin.


@dataclass(frozen=True, eq=False)
class Sample:
    """People with lasting ids, their links and who answered, by network.

    `node_columns`, `places` (the columns behind `between`, a row for each person) and `dropped` (`network, id` of those
    who lacked a value) are what is kept of the node table. A regrouped sample keeps its `source`, with all covariates.
    """

    networks: Sequence[Network]
    node_columns: NodeColumns | None = None
    places: pd.DataFrame | None = None
    dropped: pd.DataFrame | None = None
    source: "Sample | None" = None
    _regrouped: dict[Grouping, "Sample"] = field(default_factory=dict, init=False)

    def __iter__(self) -> Iterator[Network]:
        return iter(self.networks)

    def __len__(self) -> int:
        return len(self.networks)

    @property
    def names(self) -> list[str]:
        return [network.name for network in self]

    @property
    def populations(self) -> list[Population]:
        return [network.population for network in self]

    @property
    def directed(self) -> bool:
        return self.networks[0].directed

    @property
    def people(self) -> int:
        return sum(population.size for population in self.populations)

    @cached_property
    def firsts(self) -> dict[str, int]:
        """By network, the number of its first person when all the networks' people are numbered through."""
        sizes = [population.size for population in self.populations]
        return dict(zip(self.names, accumulate(sizes, initial=0), strict=False))

    def named(self, name: str) -> Network:
        return self.networks[self.names.index(name)]

    @property
    def waves(self) -> list[str]:
        """The waves that are explained, in order. A single survey has none."""
        return list(dict.fromkeys(network.wave for network in self if network.wave))

    @property
    def groups(self) -> list[str]:
        """The user's names for the networks. In a repeated survey, each may have several waves."""
        return list(dict.fromkeys(network.place for network in self))

    def latest(self, group: str) -> Network:
        """The network of this name, in the last wave that has it."""
        return [network for network in self if group in (network.name, network.place)][-1]

    def where(self, is_kept: Callable[[Network], bool]) -> "Sample":
        """The sample of only some of the networks."""
        kept = np.repeat([is_kept(network) for network in self], [population.size for population in self.populations])
        places = None if self.places is None else self.places[kept].reset_index(drop=True)
        networks = [network for network in self if is_kept(network)]
        return Sample(networks, self.node_columns, places, self.dropped, self.source and self.source.where(is_kept))

    def only(self, group: str) -> "Sample":
        """The sample of this one network, in all its waves."""
        own = self.where(lambda network: network.place == group)
        return Sample(own.networks, source=own.source)

    def last_wave(self) -> "Sample":
        """The sample of the last wave alone, or the whole of a single survey."""
        return self.where(lambda network: network.wave == self.networks[-1].wave)

    def next_wave(self) -> "Sample":
        """The last wave's people in the same groups, with that wave as the one before. They still have its links."""
        last = self.last_wave()
        before = LastWave.of(last.networks)
        lags = [covariate for covariate in last.populations[0].pair_values if lag_of(covariate)]
        networks = [
            replace(own, population=before.given_to(own.population, own.lasting, lags), name=own.group, wave=NEXT_WAVE)
            for own in last
        ]
        return replace(last, networks=networks, source=None)

    @cached_property
    def clusters(self) -> Array:
        """[network]: its cluster. A later wave's network joins the one in which most of its people were first seen."""
        if not self.waves:
            return np.arange(len(self))
        first_seen = np.full(max(int(network.lasting.max()) for network in self) + 1, -1)
        clusters = []
        for position, network in enumerate(self):
            earlier = first_seen[network.lasting]
            clusters.append(np.bincount(earlier[earlier >= 0]).argmax() if (earlier >= 0).mean() > 1 / 4 else position)
            first_seen[network.lasting[earlier < 0]] = clusters[-1]
        return np.unique(np.array(clusters), return_inverse=True)[1]

    def with_covariates_of(self, groupings: Iterable[Grouping]) -> "Sample":
        """The sample with its types made only of the covariates that some of these groupings use."""
        own = Grouping.of(self.populations[0])
        used = {name for grouping in groupings for name in grouping.covariates}
        return (
            self if own.individual else self.grouped(Grouping(tuple(name for name in own.covariates if name in used)))
        )

    def grouped(self, grouping: Grouping) -> "Sample":
        """The same networks with their people in these types. Models that share a grouping share its counts."""
        if grouping not in self._regrouped:
            self._regrouped[grouping] = Sample([regrouped(network, grouping) for network in self], source=self)
        return self._regrouped[grouping]


def as_the_user_has_them(ids: Any) -> Any:
    """These ids, which are held as text, as whole numbers if that is what they all are."""
    texts = pd.Series(ids, dtype="string")
    return texts.astype(np.int64).to_numpy() if texts.str.fullmatch("0|-?[1-9][0-9]{0,17}").all() else ids
