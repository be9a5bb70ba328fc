"""What is to be estimated: the networks, their coefficients, and the moment conditions that tie them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from netgame.common.arrays import Array, Seed, covariance_root
from netgame.config.schema import EstimatorSettings
from netgame.estimation.first_step import FirstStep, estimate_beliefs, linear_beliefs
from netgame.estimation.moments.links import Exogenous, LinkConditions, LogitConditions
from netgame.estimation.moments.prediction import BestResponse, MutualConsent, Predictor
from netgame.estimation.moments.solver import MomentConditions
from netgame.fitted import FittedModel, own_columns
from netgame.game.smooth import EXACT
from netgame.model.formula import intercept_name
from netgame.model.game import Game, Model
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.sample import Sample
from netgame.model.shocks import Shocks
from netgame.model.terms.base import Spillover, Term
from netgame.model.terms.covariates import factors_of, family_name

_SUREST = 1e-7


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample, a model and the estimator's options.

    With network intercepts, theta holds one constant a network and then the common coefficients. `null` is the theta
    that fits the covariate terms alone, once that has been found.
    """

    sample: Sample
    model: Model
    settings: EstimatorSettings
    truth: Mapping[str, float] = field(default_factory=dict)
    seed: Seed = (0,)
    null: Array | None = None
    series_is_poor: bool = False  # If so, `first_step: auto` takes the linear one.

    @property
    def networks(self) -> Sequence[Network]:
        return self.sample.networks

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.model.terms

    @property
    def directed(self) -> bool:
        return self.model.directed

    @property
    def regime(self) -> Population:
        """The first network's people. All the networks' are alike in being types or individuals."""
        return self.networks[0].population

    def simplified(self, terms: tuple[Term, ...], **settings: Any) -> "Problem":
        """The problem with only these terms, no cap, and these settings in place of its own."""
        model = replace(self.model, terms=terms, max_links=None)
        return replace(self, model=model, settings=self.settings.model_copy(update=settings))

    @property
    def intercepts(self) -> int:
        """How many constants theta starts with."""
        return len(self.sample) if self.settings.network_intercepts else 1

    @cached_property
    def coefficients(self) -> list[Term]:
        """The term of each entry of theta."""
        return [self.terms[0]] * self.intercepts + list(self.terms[1:])

    @cached_property
    def names(self) -> list[str]:
        names = [term.name for term in self.coefficients]
        if self.intercepts > 1:
            names[: self.intercepts] = [intercept_name(name) for name in self.sample.names]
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
        """By covariate, the places among the free coefficients of a family whose span no base level changes.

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
        return self.settings.method == "logit" and not self.model.separable

    @property
    def method(self) -> str:
        """The estimator's name in the tables."""
        return "gmm" if self.settings.method == "logit" and not self.approximate else self.settings.method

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
        return self.directed and (first_step == "linear" or self.regime.first_steps == ("linear",) or is_preferred)

    @property
    def needs_null(self) -> bool:
        """Whether the estimator rests on the fit of the covariate terms alone, and not just its score tests."""
        return self.settings.method not in ("gmm", "logit") or self.is_linear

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
        if self.null is not None and self.needs_null:
            return np.array([given.get(name, value) for name, value in zip(self.names, self.null, strict=True)])
        theta = np.array([given.get(name, 0.0) for name in self.names])
        for position in range(self.intercepts):
            networks = self.networks[position : position + 1] if self.intercepts > 1 else self.networks
            level = given.get("constant", self._density_index(networks))
            theta[position] = given.get(self.names[position], level)
        return theta

    def _density_index(self, networks: Sequence[Network]) -> float:
        """The constant that would give these networks' density by itself."""
        links = sum(network.links.sum() for network in networks)
        pairs = sum(network.pairs.sum() for network in networks)
        density = (links + 0.5) / (pairs + 1)  # Never 0 or 1.
        proposals = density ** networks[0].weight  # An undirected link takes two.
        return float(self.model.shocks.quantile(np.array(proposals)))

    @cached_property
    def games(self) -> list[Game]:
        return [self.model.among(population) for population in self.sample.populations]

    def columns(self, position: int) -> Array:
        """Where one network's coefficients stand in theta."""
        return own_columns(len(self.terms), len(self.coefficients), position)

    def fitted(
        self, theta: Array, free: Array, covariance: Array, method: dict[str, Any], **arrays: Any
    ) -> FittedModel:
        """The model at these estimates, whose free[coefficient] ones have this covariance."""
        full = np.full((len(free),) * 2, np.nan)
        full[np.ix_(free, free)] = covariance
        for_people = zip(self.sample.populations, arrays.pop("probabilities"), strict=True)
        arrays["probabilities"] = [people.between_different_people(own) for people, own in for_people]

        whole = np.nan_to_num(full)
        if method["variance"] == "network" and self.intercepts > 1:
            # One cluster cannot measure its intercept's error, so none is shown. Scenarios still need it.
            for position, (network, own) in enumerate(zip(self.sample, arrays["probabilities"], strict=True)):
                whole[position, position] += _own_variance_of_an_intercept(network, own, self.model.shocks)
            full[: self.intercepts] = full[:, : self.intercepts] = np.nan
        root = covariance_root(whole)
        return FittedModel(self.model, self.sample, self.names, theta, full, root, method=method, **arrays)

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
        network = self.networks[position]
        game = self.games[position]
        if not (self.directed and game.spillovers):
            return None
        if not self.is_linear:
            return estimate_beliefs(network, self.settings.first_step)
        assert self.null is not None
        return linear_beliefs(network, game, self.null[self.columns(position)])

    @cached_property
    def system(self) -> list[MomentConditions]:
        """The smooth moment conditions. Finite-n probabilities are a correction to these."""
        return [self._conditions(position) for position in range(len(self.sample))]

    @property
    def cells(self) -> list[LinkConditions]:
        """The system, wherever it is not the logit approximation."""
        return [conditions for conditions in self.system if isinstance(conditions, LinkConditions)]

    def _conditions(self, position: int) -> MomentConditions:
        game = self.games[position]
        settings = self.settings
        network = self.networks[position]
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
            return MutualConsent(played, np.full(beliefs.shape, self._density_index([network])))

        main = predictor(settings.probabilities)
        guide: Predictor | None = None
        if self.instrumented:
            guide = self.exogenous[position]
        elif settings.instrument not in (None, settings.probabilities):
            same_game = "limit" not in (settings.instrument, settings.probabilities)
            guide = main if same_game else predictor(str(settings.instrument))
        return LinkConditions(network, columns, first_step, main, guide, paired=self.paired, centred=self.centred)


def _own_variance_of_an_intercept(network: Network, probabilities: Array, shocks: Shocks) -> float:
    """The variance that a network's own links give its constant when the other coefficients are known.

    It is that of the number of links, by equation (15), over the square of that number's slope in the constant.
    """
    population = network.population
    types = population.type_of
    expected = network.asked * (np.vecdot(population.partners, probabilities) - probabilities.diagonal())[types]
    expected += (network.senders @ probabilities)[types]
    by_person = np.bincount(np.concatenate([network.sources, network.targets]), minlength=population.size) - expected
    both_ways = (
        network.returned_links - (2 * network.two_way_links - network.two_way_pairs * probabilities) * probabilities.T
    )
    by_pair = network.squared_residuals(probabilities).sum() + both_ways.sum()

    proposals = np.clip(probabilities if network.directed else np.sqrt(probabilities), _SUREST, 1 - _SUREST)
    slopes = shocks.density(shocks.quantile(proposals)) * (1 if network.directed else 2 * proposals)
    return float(max(by_person @ by_person - by_pair, by_pair) / np.vdot(network.pairs, slopes) ** 2)
