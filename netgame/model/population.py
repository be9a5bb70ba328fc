"""Types of people, and how many there are of each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.errors import InputError, listing
from netgame.model.arrays import Layers, Stacked, cell_sum
from netgame.model.interaction import Factored, Interaction, diagonals

SMALLEST = 4  # The terms divide by n - 3.
_ROUNDING = 1e-9  # So that a share of exactly k people is not rounded down to k - 1.


@dataclass(frozen=True)
class Covariate:
    """A person's trait, by its levels, the first being the base. A numeric one also has a value for each."""

    name: str
    levels: tuple[str, ...]
    values: tuple[float, ...] | None = None

    @classmethod
    def numeric(cls, name: str, values: list[float]) -> "Covariate":
        levels = [f"{value + 0.0:.10g}" for value in values]
        if len(set(levels)) < len(levels):
            levels = [repr(value) for value in values]
        return cls(name, tuple(levels), tuple(values))

    @property
    def categories(self) -> tuple[str, ...] | None:
        return self.levels if self.values is None else None

    def restricted(self, codes: Array) -> "Covariate":
        values = None if self.values is None else tuple(self.values[code] for code in codes)
        return Covariate(self.name, tuple(self.levels[code] for code in codes), values)


@dataclass(frozen=True)
class PairCovariate:
    """A trait of two people: a number, or one of `levels`, the first being the base.

    `formula` says what the number is, for a table, where it has been transformed.
    """

    name: str
    levels: tuple[str, ...] | None = None
    formula: str = field(default="", compare=False)

    @property
    def categories(self) -> tuple[str, ...] | None:
        return self.levels


@dataclass(frozen=True, eq=False)
class Population:
    """People in types. Row t of `codes` holds type t's level of each covariate.

    In the limiting game (`limiting`) only the shares matter, so the counts may be fractions, and no person is ever left
    out of a sum. Other code works on arrays [sender's type, receiver's type], and asks this class for whatever is done
    differently where each person is a type.
    """

    covariates: tuple[Covariate, ...]
    codes: Array
    counts: Array
    limiting: bool = False
    pair_values: Mapping[PairCovariate, Array] = field(default_factory=dict)

    individual: ClassVar[bool] = False
    first_steps: ClassVar[tuple[str, ...]] = ("frequency", "series", "linear")  # Those that can estimate beliefs.
    response: ClassVar[str] = "global"  # The kind of best response that drawn people take by default.
    patience: ClassVar[int | None] = None  # The steps for which a search may crawl on. None is as many as it has.
    rough_tolerance: ClassVar[float | None] = None  # Of slopes that only steer a search. None keeps them exact.
    probe_saving: ClassVar[int] = 1  # How many times fewer random directions measure the first step's bias.

    @property
    def types(self) -> int:
        return len(self.counts)

    @property
    def all_covariates(self) -> tuple[Covariate | PairCovariate, ...]:
        return (*self.covariates, *self.pair_values)

    @cached_property
    def size(self) -> int:
        return round(float(self.counts.sum()))

    @property
    def own(self) -> float:
        """The weight of one named person in a sum over people."""
        return 0.0 if self.limiting else 1.0

    def others(self, left_out: int) -> float:
        """The number of people besides so many named ones."""
        return self.size - self.own * left_out

    @cached_property
    def partners(self) -> Array:
        """[s, t]: the people of type t to whom one person of type s can link."""
        partners = np.tile(self.counts.astype(float), (self.types, 1))
        if not self.limiting:
            np.fill_diagonal(partners, self.counts - 1)
        return partners

    @cached_property
    def pairs(self) -> Array:
        """[s, t]: the ordered pairs of people."""
        return self.counts[:, None] * self.partners

    @cached_property
    def starts(self) -> Array:
        """People are numbered type by type: type t runs from starts[t] to starts[t + 1]."""
        return np.concatenate([[0], np.cumsum(self.counts)]).astype(np.int64)

    @cached_property
    def type_of(self) -> Array:
        """[person]: each person's type."""
        smallest = np.int16 if self.types <= np.iinfo(np.int16).max else np.int32
        return np.repeat(np.arange(self.types, dtype=smallest), np.diff(self.starts))

    @cached_property
    def labels(self) -> list[str]:
        return [
            ", ".join(f"{c.name}={c.levels[code]}" for c, code in zip(self.covariates, row, strict=True)) or "all"
            for row in self.codes
        ]

    def labelled(self, types: Array) -> Any:
        """The labels of these types, as a table's column."""
        return np.array(self.labels, dtype=object)[types]

    def levels_of(self, covariate: Covariate) -> list[str]:
        """The covariate's levels that someone here has, in order."""
        return [covariate.levels[code] for code in np.unique(self.codes_of(covariate))]

    def codes_of(self, covariate: Covariate) -> Array:
        return self.codes[:, self.covariates.index(covariate)]

    def values_of(self, covariate: Covariate) -> Array:
        return np.asarray(covariate.values)[self.codes_of(covariate)]

    def density(self, probabilities: Array) -> float:
        """The mean of probabilities[s, t] over pairs of people."""
        return float(cell_sum(np.multiply, self.pairs, probabilities) / self.pairs.sum())

    def one_by_one(self, pair_values: Mapping[PairCovariate, Array]) -> "Population":
        """The same people in the same order, each a type."""
        codes = self.codes[self.type_of]
        return Individuals(self.covariates, codes, np.ones(self.size), pair_values=pair_values)

    def with_levels(self, covariates: Iterable["Covariate | PairCovariate"]) -> "Population":
        """The same people, with each covariate in the form that has its name here. That must have all its levels."""
        wider = {(type(covariate), covariate.name): covariate for covariate in covariates}

        def recoded(old: Any, codes: Array) -> tuple[Any, Array]:
            new = wider.get((type(old), old.name), old)
            if old.levels is None:
                return old, codes
            keys: list[Any] = [getattr(covariate, "values", None) or covariate.levels for covariate in (new, old)]
            return new, pd.Index(keys[0]).get_indexer(list(keys[1])).astype(codes.dtype)[codes]

        of_people = [recoded(covariate, self.codes_of(covariate)) for covariate in self.covariates]
        of_pairs = dict(recoded(*each) for each in self.pair_values.items())
        for values in of_pairs.values():
            np.fill_diagonal(values, 0)
        codes = np.array([own for _, own in of_people], dtype=int).reshape(len(of_people), self.types).T
        return replace(self, covariates=tuple(new for new, _ in of_people), codes=codes, pair_values=of_pairs)

    def with_counts(self, counts: Array) -> "Population":
        """The same types in other numbers, without those that are left empty."""
        present = counts > 0
        return replace(self, codes=self.codes[present], counts=counts[present].astype(float))

    def apportioned(self, size: int) -> "Population":
        """`size` people in these proportions, rounded by largest remainders."""
        exact = self.counts / self.counts.sum() * size
        counts = np.floor(exact + _ROUNDING)
        by_remainder = np.argsort(counts - exact, kind="stable")
        counts[by_remainder[: size - int(counts.sum())]] += 1
        return self.with_counts(counts)

    def sampled(self, size: int, random: np.random.Generator) -> "Population":
        return self.with_counts(random.multinomial(size, self.counts / self.counts.sum()))

    def match(self, other: "Population") -> Array:
        """For each type here, its position in `other`, or -1."""
        positions = {label: position for position, label in enumerate(other.labels)}
        return np.array([positions.get(label, -1) for label in self.labels])

    def stacked(self, statistics: list[Array]) -> Stacked:
        """The arrays [s, t] as one stack [k, s, t]."""
        return np.array(statistics)

    def outer(self, left: Array, right: Array) -> Interaction:
        """The array left[s, t] * right[s, r]."""
        return left[:, :, None] * right[:, None, :]

    def between_different_people(self, values: Interaction) -> Interaction:
        """The values[..., t, r], with zeros where t and r are one and the same person."""
        return values

    @property
    def any_two(self) -> Array:
        """[1, t, r]: 1 for any two links of one sender."""
        return np.ones((1, self.types, self.types))

    def less_own_link(self, values: Array, acceptance: Array, interaction: Interaction) -> Array:
        """The values[s, t] less half a link's interaction with itself, which a sum over its type would count."""
        return values - self.own * acceptance * diagonals(interaction) / 2

    def own_link_weights(self, weights: Array) -> Interaction:
        """[s, t, r]: the derivative in the interaction of what `less_own_link` subtracts, for these weights[s, t]."""
        return (self.own * weights / 2)[:, :, None] * np.eye(self.types)

    def fitted_cells(self, coefficients: int) -> int:
        """The degrees of freedom that so many coefficients take from the cells of Pearson's statistic."""
        return coefficients

    def check_room(self, coefficients: int, network: str = "") -> None:
        """Raise InputError if so many coefficients among these people would not fit in memory."""


class Individuals(Population):
    """People who are each a type, so that a cell is one pair and every step of a solver is dear.

    `pair_values` holds each pair covariate as [sender, receiver]: a number, or the position of a level. Its diagonal is
    0.
    """

    individual = True
    first_steps = ("linear",)
    response = "local"
    patience = 4
    rough_tolerance = 1e-2
    probe_saving = 8  # The linear first step has few directions of its own.

    @cached_property
    def partners(self) -> Array:
        partners = np.ones((self.types, self.types))
        np.fill_diagonal(partners, 0)
        return partners

    @cached_property
    def pairs(self) -> Array:
        return self.partners

    @cached_property
    def labels(self) -> list[str]:
        return [f"person={number}" for number in range(1, self.types + 1)]

    def labelled(self, types: Array) -> Any:
        return pd.Categorical.from_codes(types, self.labels)  # There is a row for each pair of people.

    def apportioned(self, size: int) -> Population:
        assert size == self.size, "Individuals cannot be multiplied."
        return self

    def stacked(self, statistics: list[Array]) -> Stacked:
        return Layers(statistics)  # Most statistics are views, and a copy of them all would not fit in memory.

    def outer(self, left: Array, right: Array) -> Interaction:
        return Factored.outer(left, right)

    def between_different_people(self, values: Interaction) -> Interaction:
        return values * self.partners

    @property
    def any_two(self) -> Array:
        return self.partners[None]

    def less_own_link(self, values: Array, acceptance: Array, interaction: Interaction) -> Array:
        return values

    def own_link_weights(self, weights: Array) -> Interaction:
        return Factored(self.types, ())

    def fitted_cells(self, coefficients: int) -> int:
        return 1  # Its cells are pooled by probability, and only the constant fits those groups.

    def check_room(self, coefficients: int, network: str = "") -> None:
        where = f"Network {network}" if network else "The network"
        if self.size > limits.INDIVIDUALS:
            levels = listing(f"{covariate.name}: {len(covariate.levels):,}" for covariate in self.covariates)
            raise InputError(
                f"{where} has {self.size:,} people and more than {limits.TYPES} types, and the limit is then "
                f"{limits.INDIVIDUALS:,} people. The levels are {levels}. Bin continuous covariates with 'quantiles' "
                "or 'cuts', and group or drop others."
            )
        if coefficients * self.size**2 > limits.INDIVIDUAL_ENTRIES:
            raise InputError(
                f"{where} has {self.size:,} people who are each a type, which leaves room for "
                f"{limits.INDIVIDUAL_ENTRIES // self.size**2} coefficients, not {coefficients}. Drop some terms."
            )
