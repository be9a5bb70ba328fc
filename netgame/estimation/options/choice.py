"""One column's model and estimator, with the facts about the data that decide what it may be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from netgame.common import limits
from netgame.config.schema import EstimatorSettings, ModelVariant
from netgame.model.formula import AnyCovariate, parse_term, squeezed
from netgame.model.game import Model
from netgame.model.population import Population
from netgame.model.sample import Grouping, grouping_for
from netgame.model.shocks import SHOCKS
from netgame.model.terms.base import Spillover, Term
from netgame.simulation.dependence import coefficients_of

MODEL_KEYS = tuple(ModelVariant.model_fields)


def config_key(key: str) -> str:
    """Where a key of a `Options` stands at the top of a config."""
    return f"{'model' if key in MODEL_KEYS else 'estimate'}.{key}"


@dataclass(frozen=True)
class Facts:
    """What the table of options needs to know of the data.

    `people` counts the largest network's. `by_person` says that the covariates make each person a type.
    """

    directed: bool
    networks: int
    people: int
    by_person: bool
    covariates: tuple[AnyCovariate, ...] = ()


@dataclass(frozen=True, eq=False)
class Options:
    """One column's model and estimator, as far as they have been chosen.

    `given` has the keys of `estimate` and of `model` that are set, and `implied` the defaults that follow from them.

    `listed` are the terms of utility, before `omit`. `added` names those of them that advice has put in.
    """

    facts: Facts
    listed: tuple[Term, ...]
    given: Mapping[str, Any]
    implied: Mapping[str, Any] = field(default_factory=dict)
    added: tuple[str, ...] = ()

    def __getitem__(self, key: str) -> Any:
        """The value in force."""
        if key in self.given or key in self.implied:
            return {**self.implied, **self.given}[key]
        fields = ModelVariant.model_fields if key in MODEL_KEYS else EstimatorSettings.model_fields
        return fields[key].get_default(call_default_factory=True)

    def changed(self, changes: Mapping[str, Any]) -> "Options":
        """A value of None leaves the key to its default."""
        given = {key: value for key, value in {**self.given, **changes}.items() if value is not None}
        return replace(self, given=given, implied={})

    def omitting(self, *names: str) -> "Options":
        return self.changed({"omit": [*self["omit"], *names]}) if names else self

    def adding(self, name: str) -> "Options":
        """The options with this term too, unless it is there already or has been omitted."""
        if name in [term.name for term in self.listed]:
            return self
        (term,) = parse_term(name, self.facts.covariates, self.facts.directed, self["scale"])
        return replace(self, listed=(*self.listed, term), added=(*self.added, name))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The constant cannot be omitted."""
        facts = self.facts
        omitted = {
            squeezed(term.name) for name in self["omit"] for term in parse_term(name, facts.covariates, facts.directed)
        }
        return (self.listed[0], *(term for term in self.listed[1:] if squeezed(term.name) not in omitted))

    @property
    def spillovers(self) -> list[Spillover]:
        return [term for term in self.terms if isinstance(term, Spillover)]

    @property
    def nonseparable(self) -> list[Term]:
        return [term for term in self.terms if not term.separable]

    @property
    def is_individual(self) -> bool:
        """Among types, a link's interaction with itself is averaged in, and among individuals it is left out.

        The linear first step serves both, so with it a nonseparable term takes the second form wherever it can.
        """
        fits = self.facts.people <= limits.INDIVIDUALS
        is_linear = self.facts.directed and self["first_step"] == "linear"
        return self.facts.by_person or (is_linear and fits and bool(self.nonseparable))

    def stream(self, position: int) -> int:
        """The random stream of the column at this position.

        Columns share one, so that they compare closely and a new column moves no other. The two kinds of smooth fit
        whose estimates are simulated have kept one each since the first release.
        """
        has_its_own = self["method"] != "simulated" and (self["probabilities"] == "finite" or self["bias_correction"])
        return position if has_its_own else 0

    @property
    def settings(self) -> EstimatorSettings:
        values = {**self.implied, **self.given}
        return EstimatorSettings.model_validate({key: value for key, value in values.items() if key not in MODEL_KEYS})

    def among(self, populations: Sequence[Population], *, by_own_covariates: bool) -> "Options":
        """The options with the fact of whether their terms make each of these people a type."""
        grouping = grouping_for(self.terms, populations, by_own_covariates=by_own_covariates)
        return replace(self, facts=replace(self.facts, by_person=grouping.individual))

    def grouping(self, populations: Sequence[Population], *, by_own_covariates: bool) -> Grouping:
        """The types that these options are fitted among. This is where the regime is chosen."""
        grouping = grouping_for(self.terms, populations, by_own_covariates=by_own_covariates)
        return replace(grouping, individual=self.is_individual)

    def model(self) -> Model:
        terms = (*self.terms, *coefficients_of(self["dependence"], self.facts.directed))
        return Model(terms, SHOCKS[self["shocks"]], self.facts.directed, self["max_links"], self["circle_size"])


def may_be_simulated(estimate: Mapping[str, Any]) -> bool:
    """Whether an `estimate` block leaves simulated moments open: it asks for them, or names no method."""
    return bool(estimate.get("method", "simulated") == "simulated")
