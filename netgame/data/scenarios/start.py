"""The fitted network that every scenario starts from."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import TypeRule
from netgame.config.schema import Config
from netgame.data.spelling import as_number, fold
from netgame.errors import InputError, shorten, suggest
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.sample import NodeColumns, Sample

FIT_AGAIN = "Fit the model again with this release, and without 'data.keep_ids: false'."


@dataclass(frozen=True)
class NodeColumn:
    """A column of the node table, and the names of the covariates that are made from it."""

    name: str
    types: tuple[str, ...]
    pairs: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Start:
    """`config` is the fit's. `used` are the covariates without which its specification cannot be played."""

    config: Config
    network: str
    sample: Sample
    used: Collection[Covariate | PairCovariate]

    @cached_property
    def population(self) -> Population:
        return self.sample.named(self.network).population

    @property
    def node_columns(self) -> NodeColumns:
        assert self.sample.node_columns is not None
        return self.sample.node_columns

    @cached_property
    def covariates(self) -> dict[str, Covariate]:
        return {covariate.name: covariate for covariate in self.population.covariates}

    def codes(self, name: str) -> Array:
        """[person]: the level of this covariate."""
        return self.population.codes_of(self.covariates[name])[self.population.type_of]

    @cached_property
    def ids(self) -> Array | None:
        ids = self.sample.named(self.network).ids
        return None if ids is None else np.asarray(ids, dtype=object)

    def require_ids(self) -> Array:
        if self.ids is None:
            raise InputError(f"this names people, but the run in --from holds no ids. {FIT_AGAIN}")
        return self.ids

    @cached_property
    def numbers(self) -> pd.Index:
        """Finds a person's number from the id."""
        return pd.Index(self.require_ids(), dtype=object)

    @cached_property
    def outsiders(self) -> pd.Index:
        """The ids that the fit read, but that are in another network or were dropped."""
        ids = [] if self.sample.dropped is None else self.sample.dropped["id"].tolist()
        ids += [
            name for other in self.sample if other.name != self.network and other.ids is not None for name in other.ids
        ]
        return pd.Index(ids, dtype=object).difference(self.numbers, sort=False)

    @cached_property
    def columns(self) -> dict[str, NodeColumn]:
        """By the column's folded name."""
        types = self.node_columns.types
        between = self.node_columns.between
        names = [*types.values(), *(column for columns in between.values() for column in columns)]
        return {
            fold(name): NodeColumn(
                name,
                types=tuple(covariate for covariate, column in types.items() if fold(column) == fold(name)),
                pairs=tuple(covariate for covariate, columns in between.items() if fold(name) in map(fold, columns)),
            )
            for name in names
        }

    def covariate_called(self, name: str) -> str | None:
        if name in self.covariates:
            return name
        return next((known for known in self.covariates if fold(known) == fold(name)), None)

    def column_behind(self, name: str) -> NodeColumn | None:
        """The column of the covariate with this name or, failing that, the column with this name."""
        covariate = self.covariate_called(name)
        return self.columns.get(fold(name if covariate is None else self.node_columns.types[covariate]))

    def require_column(self, name: str) -> NodeColumn:
        if (column := self.column_behind(name)) is None:
            raise InputError(f"the fit uses no covariate or column '{shorten(name)}'. {self.suggest_column(name)}")
        return column

    def suggest_column(self, name: str) -> str:
        return suggest(name, [*self.covariates, *(column.name for column in self.columns.values())])

    def coordinates(self, column: NodeColumn) -> Array | None:
        """[person]: a column behind `between`. If the run did not keep it, a covariate may still show it."""
        places = self.sample.places
        if places is not None and column.name in places:
            return places[column.name].to_numpy()[self.sample.firsts[self.network] :][: self.population.size]
        for name in column.types:
            covariate = self.covariates[name]
            numbers = covariate.values or [as_number(level) for level in covariate.levels]
            if not has_labels(self.config.types[name]) and None not in numbers:
                return np.array(numbers, dtype=float)[self.codes(name)]
        return None


def has_labels(rule: TypeRule) -> bool:
    """Whether the config names the levels. If not, they are the column's own values."""
    return bool(rule.levels or rule.cuts or rule.quantiles)
