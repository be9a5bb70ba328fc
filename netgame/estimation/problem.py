"""What is to be estimated: the networks, their coefficients, and the moment conditions that tie them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from netgame.common.arrays import Array, Seed
from netgame.config.schema import Estimator
from netgame.estimation.first_step.choice import FirstStep, estimate_beliefs, linear_beliefs
from netgame.estimation.moments.instruments import Exogenous
from netgame.estimation.moments.links import CellConditions
from netgame.estimation.moments.logit import LogitConditions
from netgame.estimation.moments.system import Conditions
from netgame.estimation.prediction import BestResponse, MutualConsent, Predictor
from netgame.game.feedback import EXACT
from netgame.model.formula import intercept_name
from netgame.model.game import Game
from netgame.model.grouping import Grouping, regrouped
from netgame.model.network import Network
from netgame.model.shocks import Shocks
from netgame.model.terms.base import Spillover, Term
from netgame.model.terms.covariates import factors_of, family_name


@dataclass(frozen=True, eq=False)
class Sample:
    """A network with its other groupings and its first steps, which all specifications share."""

    network: Network
    _first_steps: dict[str, FirstStep] = field(default_factory=dict)
    _groupings: dict[Grouping, "Sample"] = field(default_factory=dict)

    def first_step(self, method: str) -> FirstStep:
        if method not in self._first_steps:
            self._first_steps[method] = estimate_beliefs(self.network, method)
        return self._first_steps[method]

    def grouped(self, grouping: Grouping) -> "Sample":
        """The same network with its people in these types."""
        if grouping not in self._groupings:
            if (network := regrouped(self.network, grouping)) is self.network:
                return self
            self._groupings[grouping] = Sample(network)
        return self._groupings[grouping]


@dataclass(frozen=True, eq=False)
class Problem:
    """With network intercepts, theta holds one constant a network and then the common coefficients.

    `null` is the theta that fits the covariate terms alone, once that has been found.
    """

    samples: Sequence[Sample]
    terms: tuple[Term, ...]
    shocks: Shocks
    settings: Estimator
    truth: Mapping[str, float] = field(default_factory=dict)
    seed: Seed = (0,)
    max_links: int | None = None
    null: Array | None = None
    circle_size: int = 5
    series_is_poor: bool = False  # If so, `first_step: auto` takes the linear one.

    @property
    def directed(self) -> bool:
        return self.samples[0].network.directed

    @property
    def individual(self) -> bool:
        return self.samples[0].network.population.individual

    @property
    def intercepts(self) -> int:
        """How many constants theta starts with."""
        return len(self.samples) if self.settings.network_intercepts else 1

    @cached_property
    def coefficients(self) -> list[Term]:
        """The term of each entry of theta."""
        return [self.terms[0]] * self.intercepts + list(self.terms[1:])

    @cached_property
    def names(self) -> list[str]:
        names = [term.name for term in self.coefficients]
        if self.intercepts > 1:
            names[: self.intercepts] = [intercept_name(sample.network.name) for sample in self.samples]
        return names

    @cached_property
    def free(self) -> Array:
        """[coefficient]: whether it is estimated, and not fixed."""
        return np.array([name not in self.settings.fixed for name in self.names])

    @property
    def free_names(self) -> list[str]:
        return [name for name, is_free in zip(self.names, self.free, strict=True) if is_free]

    @cached_property
    def families(self) -> dict[str, list[int]]:
        """Places among the free coefficients, in families whose span no base level or origin changes.

        A covariate's dummies are one family. The constant, and a term that is part of a product, belong to none.
        """
        parts = [frozenset(map(family_name, factors_of(term))) for term in self.coefficients]
        families: dict[str, list[int]] = {}
        for place, position in enumerate(np.flatnonzero(self.free)):
            if position >= self.intercepts and not any(parts[position] and parts[position] < other for other in parts):
                name = " * ".join(sorted(parts[position])) or self.names[position]
                families.setdefault(name, []).append(place)
        return families

    def where(self, test: Callable[[Term], bool]) -> Array:
        """[coefficient]: whether its term passes the test."""
        return np.array([test(term) for term in self.coefficients])

    @cached_property
    def spillovers(self) -> Array:
        return self.where(lambda term: isinstance(term, Spillover))

    @cached_property
    def approximate(self) -> bool:
        """Whether the logit approximation is used. Without a nonseparable term it is the estimator itself."""
        return self.settings.method == "logit" and any(not term.separable for term in self.terms)

    @property
    def instrumented(self) -> bool:
        """Whether the instruments are exogenous ones. Without a spillover, those are the usual ones."""
        return self.settings.method == "iv" and bool(self.spillovers.any())

    @property
    def is_linear(self) -> bool:
        """Whether the first step is the linear one.

        The direction test needs covariates that say who is near whom, and a series can miss those.
        """
        first_step = self.settings.first_step
        is_preferred = first_step == "auto" and (self.settings.moments == "direction" or self.series_is_poor)
        return self.directed and (first_step == "linear" or self.individual or is_preferred)

    @cached_property
    def paired(self) -> tuple[int, ...]:
        """The positions of the terms that pair moments estimate."""
        wanted = [not term.separable and term.name not in self.settings.fixed for term in self.terms]
        return tuple(np.flatnonzero(wanted).tolist()) if self.settings.moments != "links" else ()

    @property
    def by_pairs(self) -> Array:
        """[coefficient]: whether it is of a kind that this problem's pair moments are for."""
        return self.where(lambda term: bool(self.paired) and not term.separable)

    @property
    def centred(self) -> bool:
        return self.settings.moments == "centred_pairs" or not self.directed

    def start(self) -> Array:
        """[coefficient]: the fixed and given values, with the rest from the null or from the density of links."""
        asked = self.truth if isinstance(self.settings.start, str) else self.settings.start
        given = {**asked, **self.settings.fixed}
        if self.null is not None and (self.settings.method in ("iv", "simulated") or self.is_linear):
            return np.array([given.get(name, value) for name, value in zip(self.names, self.null, strict=True)])
        theta = np.array([given.get(name, 0.0) for name in self.names])
        for position in range(self.intercepts):
            samples = self.samples[position : position + 1] if self.intercepts > 1 else self.samples
            level = given.get("constant", self._density_index(samples))
            theta[position] = given.get(self.names[position], level)
        return theta

    def _density_index(self, samples: Sequence[Sample]) -> float:
        """The constant that would give these networks' density by itself."""
        links = sum(sample.network.links.sum() for sample in samples)
        pairs = sum(sample.network.pairs.sum() for sample in samples)
        density = (links + 0.5) / (pairs + 1)  # Never 0 or 1.
        proposals = density ** samples[0].network.weight  # An undirected link takes two.
        return float(self.shocks.quantile(np.array(proposals)))

    @cached_property
    def games(self) -> list[Game]:
        populations = (sample.network.population for sample in self.samples)
        rules = (self.terms, self.shocks, self.directed, self.max_links)
        return [Game(people, *rules, circle_size=self.circle_size) for people in populations]

    def columns(self, position: int) -> Array:
        """Where one network's coefficients stand in theta."""
        columns = np.arange(len(self.terms)) + self.intercepts - 1
        columns[0] = min(position, self.intercepts - 1)
        return columns

    @cached_property
    def exogenous(self) -> list[Exogenous]:
        """Each network's game without spillovers."""
        assert self.null is not None
        in_the_limit = (self.settings.instrument or self.settings.probabilities) == "limit"
        return [
            Exogenous.of(game.in_the_limit() if in_the_limit else game, self.null[self.columns(position)])
            for position, game in enumerate(self.games)
        ]

    def first_step(self, position: int) -> FirstStep | None:
        """One network's estimated beliefs, or None if its game needs none."""
        sample = self.samples[position]
        game = self.games[position]
        if not (self.directed and game.spillovers):
            return None
        if not self.is_linear:
            return sample.first_step(self.settings.first_step)
        assert self.null is not None
        return linear_beliefs(sample.network, game, self.null[self.columns(position)])

    @cached_property
    def system(self) -> list[Conditions]:
        """The smooth moment conditions. Finite-n probabilities are a correction to these."""
        return [self._conditions(position) for position in range(len(self.samples))]

    @property
    def cells(self) -> list[CellConditions]:
        """The system, wherever it is not the logit approximation."""
        return [conditions for conditions in self.system if isinstance(conditions, CellConditions)]

    def _conditions(self, position: int) -> Conditions:
        sample = self.samples[position]
        game = self.games[position]
        settings = self.settings
        network = sample.network
        columns = self.columns(position)
        first_step = self.first_step(position)
        beliefs = first_step.beliefs if first_step else np.zeros(network.links.shape)
        if self.approximate and first_step:
            return LogitConditions.build(network, columns, first_step, game.design(beliefs))

        def predictor(probabilities: str) -> Predictor:
            played = game.in_the_limit() if probabilities == "limit" else game
            if network.directed:
                # Slopes that are also the instrument must be smooth in theta, to the search's own tolerance.
                tolerance = None if self.instrumented else EXACT
                return BestResponse(played.design(beliefs), tolerance, hasty=self.instrumented)
            return MutualConsent(played, np.full(beliefs.shape, self._density_index([sample])))

        main = predictor(settings.probabilities)
        guide: Predictor | None = None
        if self.instrumented:
            guide = self.exogenous[position]
        elif settings.instrument not in (None, settings.probabilities):
            same_game = "limit" not in (settings.instrument, settings.probabilities)
            guide = main if same_game else predictor(str(settings.instrument))
        return CellConditions(network, columns, first_step, main, guide, paired=self.paired, centred=self.centred)
