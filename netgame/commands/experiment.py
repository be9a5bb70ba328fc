"""The game that `equilibrium`, `limit` and `simulate` play: from the config, an earlier run, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netgame.commands.inheritance import inherit_game, starts_from_a_separate_fit
from netgame.commands.request import (
    Request,
    assignments,
    by_coefficient,
    check_circle_size,
    needs_own_covariates,
    read_data,
    utility_terms,
)
from netgame.common import limits
from netgame.common.arrays import EQUILIBRIUM_STREAM, TYPES_STREAM, Array, generator
from netgame.config.data import TypeRule
from netgame.config.schema import Config, EquilibriumSearch, PopulationSettings
from netgame.data.covariates import Unplaced, classify
from netgame.errors import InputError, listing, suggest
from netgame.estimation.options import rules
from netgame.estimation.options.choice import MODEL_KEYS, Facts, Options
from netgame.fitted import FittedGame
from netgame.game.counterfactual import Comparison
from netgame.game.equilibrium import Equilibrium, Solver
from netgame.model.formula import parse_term, squeezed
from netgame.model.game import Game, Model
from netgame.model.population import Covariate, Population
from netgame.model.sample import grouping_for, regrouped_people
from netgame.model.shocks import SHOCKS
from netgame.model.terms.base import Spillover, Term
from netgame.model.terms.spillovers import OwnDegree
from netgame.notices import Notice
from netgame.simulation.copula import Copula
from netgame.simulation.dependence import coefficients_of

BASELINE = "The baseline equilibrium"
_USUAL_SIZE = 1000  # People, for the degrees of a limiting game that is set against no finite one.
_NO_SOURCE = -1
_MISFIT = 0.1  # As a share of the fitted density.


@dataclass(frozen=True, eq=False)
class Experiment:
    """The game that a command is to play, with the resolved `request`, its solver and any `earlier` run's game.

    With `shares`, the game's counts are expected numbers, and each network draws its own people.

    `overridden` marks the coefficients that the config sets in place of the earlier run's.
    """

    request: Request
    game: Game
    theta: Array
    shares: bool
    solver: Solver
    earlier: FittedGame | None
    overridden: Array
    changed: bool

    def drawn(self, network: int = 1) -> Game:
        """The game among the people of this network, who are drawn if only their shares are given."""
        population = self.game.population
        random = generator((self.solver.seed[0], TYPES_STREAM, network))
        return self.game.among(population.sampled(population.size, random)) if self.shares else self.game

    def typical(self) -> Game:
        """The game with the shares rounded to people. A comparison would take sampling noise for an effect."""
        population = self.game.population
        return self.game.among(population.apportioned(population.size))

    @property
    def has_beliefs(self) -> bool:
        """Whether beliefs play a part. An undirected game with dependence has no spillover, and so none."""
        return self.game.directed or self.game.has_smooth_form

    def misfit_notices(self, density: float, subject: str) -> list[Notice]:
        """Warn if an equilibrium's density is far from the fit's, as it can be: two steps do not impose equilibrium."""
        if self.earlier is None or self.earlier.probabilities is None or not self.has_beliefs:
            return []
        fitted = self.earlier.game.population.density(self.earlier.probabilities)
        cause = (
            "The two-step estimator does not impose equilibrium, so the fitted game may have none near the data. "
            "A 'scenarios' block starts from the fit itself."
            if self.game.directed
            else "The fit is an equilibrium with its own probabilities: set 'equilibrium.probabilities' to those."
        )
        message = f"{subject} has density {density:.4g}, and the fit has {fitted:.4g}. {cause}"
        facts = {"density": density, "fitted": fitted} if subject == BASELINE else {}
        return [Notice("baseline_misfit", message, facts=facts)] if abs(density / fitted - 1) > _MISFIT else []

    def baseline_notices(self, density: float) -> list[Notice]:
        """Warn if the equilibrium is far from the fit. After a change, it is the unchanged game that is judged."""
        earlier = self.earlier
        if earlier is None or earlier.probabilities is None or not self.changed:
            return self.misfit_notices(density, "The equilibrium")
        if not earlier.game.has_smooth_form:
            baseline = self.solver.solve(earlier.game, earlier.theta, earlier.beliefs).selected
            return self.misfit_notices(baseline.density, "Even without the change, the equilibrium")
        found = solver_for(earlier.game, self.request.config).smooth(earlier.game, earlier.theta, earlier.beliefs)
        fitted = earlier.game.population.density(earlier.probabilities)
        plausible = [e.density for e in found if e.stable and (self.solver.response == "local" or not e.local_only)]
        nearest = min(plausible or [density], key=lambda value: abs(value - fitted))
        return self.misfit_notices(nearest, "Even without the change, the nearest stable equilibrium")

    def earlier_beliefs(self, game: Game) -> Array | None:
        """[s, t]: the earlier run's beliefs among this game's types, if it has any."""
        return self.earlier.beliefs_among(game.population) if self.earlier else None

    def earlier_game(self, *, limiting: bool) -> Game:
        """The earlier run's game as a baseline. If this game is drawn then so is that, with common random numbers."""
        assert self.earlier is not None
        game = self.earlier.game
        game = game.in_the_limit() if limiting else game.among(game.population.apportioned(game.population.size))
        return game if self.game.has_smooth_form else replace(game, is_drawn=True)

    def comparison(self, baseline: Equilibrium, new: Game) -> Comparison:
        """What sets the `new` game against the baseline, and carries the earlier estimates' error into both."""
        earlier = self.earlier
        assert earlier is not None
        covariance = np.zeros((len(earlier.theta),) * 2) if earlier.covariance is None else earlier.covariance
        # Each new coefficient's place among the earlier ones, whose error it shares.
        places = {name: place for place, name in enumerate(earlier.game.names)}
        sources = np.where(self.overridden, _NO_SOURCE, [places.get(name, _NO_SOURCE) for name in new.names])
        old_values = np.append(earlier.theta, 0)[sources]
        units = np.divide(self.theta, old_values, out=np.ones(len(sources)), where=old_values != 0)
        games = (baseline, earlier.theta, np.sqrt(covariance.diagonal()), new, self.theta, sources, units)
        if new.has_smooth_form:
            return Comparison(*games)
        from netgame.simulation.equilibrium import SimulatedComparison

        return SimulatedComparison(*games, covariance, self.solver)  # type: ignore[arg-type]

    @property
    def has_omega(self) -> bool:
        """Whether the paper's auxiliary variable exists, as it does in the paper's own game among types."""
        return self.game.has_smooth_form and not self.game.population.individual

    def require_formulas(self, what: str) -> None:
        """Refuse `what`, a command or a key, in a game whose link probabilities can only be drawn."""
        if not self.game.has_smooth_form:
            raise InputError(
                f"With 'model.dependence', 'model.max_links' or a simulated fit, netgame has no {what}. "
                "Use `netgame equilibrium`."
            )


class _Players(NamedTuple):
    """Who plays, and how."""

    request: Request  # With any files that they were read from.
    population: Population
    shares: bool  # Whether the counts are expected numbers.
    directed: bool


def experiment_of(request: Request, default_size: int | None = None) -> Experiment:
    """The request's game and its solver. `default_size` is the number of people if the config gives none."""
    request, earlier = inherit_game(request) if request.parent else (request, None)
    request, population, shares, directed = _people(request, earlier, default_size)
    config = request.config
    model = request.config.model
    terms = utility_terms(_term_names(config, population, directed, earlier), model, population, directed)
    terms = _joined_terms(terms, config, population, directed)
    if earlier is None and config.population is None:
        grouping = grouping_for(terms, [population], by_own_covariates=needs_own_covariates(config, [population]))
        population = regrouped_people(population, grouping)[0]
    game = Model(terms, SHOCKS[model.shocks], directed, model.max_links, model.circle_size).among(population)
    if earlier is not None:  # If that game is drawn then so is this, so that the two can be set against each other.
        game = replace(game, is_drawn=not earlier.game.has_smooth_form, stop=earlier.game.stop, null=earlier.game.null)

    given = by_coefficient(model.parameters, game.names, "model.parameters")
    inherited = dict(zip(earlier.game.names, earlier.theta, strict=True)) if earlier else {}
    values = inherited | given
    if lacking := [name for name in game.names if name not in values]:
        advice = "" if earlier else " Or take fitted values from an earlier run with --from."
        raise InputError(f"model.parameters needs a value for: {listing(lacking)}.{advice}")
    theta = np.array([values[name] for name in game.names], dtype=float)
    _check_playable(game, theta)
    request = request.changed(equilibrium=search_settings(request.config, game, earlier))
    changed = earlier is not None and _outline(game, theta) != _outline(earlier.game, earlier.theta)
    overridden = np.array([name in given and given[name] != inherited.get(name) for name in game.names])
    return Experiment(request, game, theta, shares, solver_for(game, request.config), earlier, overridden, changed)


def _outline(game: Game, theta: Array) -> tuple[Any, ...]:
    """What must be equal for two games to count as the same."""
    census = dict(zip(game.population.labels, game.population.counts, strict=True))
    return dict(zip(game.names, theta, strict=True)), census, game.max_links, game.circle_size


def _people(request: Request, earlier: FittedGame | None, default_size: int | None) -> _Players:
    """The players: from the `population` block, or else the earlier run, or else the data."""
    config = request.config
    people = request.config.population
    directed = earlier.game.directed if earlier else config.data is None or config.data.directed
    if people is not None and (earlier is None or people.types or people.n):
        if config.pairs or (earlier and earlier.game.population.individual):
            raise InputError(
                "Each person is a type here, or has pair covariates, so 'population' cannot replace the people. "
                "Leave it out."
            )
        if people.directed is not None and earlier and people.directed != directed:
            raise InputError("population.directed differs from the run in --from. Leave it out.")
        population, shares = described(people, config.types, earlier, default_size)
        if earlier is not None and starts_from_a_separate_fit(request):
            _refuse_new_levels(population, earlier.game.population)
        return _Players(request, population, shares, directed if people.directed is None else people.directed)
    if earlier is not None:
        population = earlier.game.population
        return _Players(request, population, shares=bool((population.counts % 1).any()), directed=directed)
    if config.data is None:
        raise InputError("The config describes no people. Add 'population: {n: 100}' or a 'data' block, or use --from.")
    has_links = any(file.path for file in config.data.edges)  # A game needs only the people.
    no_links = pd.DataFrame({"source": [], "target": []}, dtype=int)
    request, dataset = read_data(request, edges=None if has_links else no_links)
    networks = dataset.networks
    request = replace(request, notices=[each for each in request.notices if has_links or each.code != "no_links"])
    if len(networks) > 1 and not networks[0].group and networks[0].wave:
        networks = networks[-1:]
    if len(networks) > 1:
        raise InputError("A game is played in one network. Pick it with 'data.nodes.where', and drop 'data.group'.")
    return _Players(request, networks[0].population, shares=False, directed=directed)


def _check_playable(game: Game, theta: Array) -> None:
    """Refuse a game that is too large to solve, or whose dependence coefficients are out of range."""
    population = game.population
    population.check_room(len(game.terms))
    if population.individual and not game.directed and not game.separable:
        raise InputError(
            "Each person is a type here, and an undirected game then has no nonseparable terms: they would need "
            "every two proposals' joint probability. Use 'degree', or bin the covariates."
        )
    if game.has_smooth_form:
        return
    try:
        Copula.of(game, theta)
    except ValueError as error:
        raise InputError(f"model.parameters: {error}.") from None


def _joined_terms(terms: tuple[Term, ...], config: Config, people: Population, directed: bool) -> tuple[Term, ...]:
    """The terms followed by the coefficients of `model.dependence`.

    A game can be drawn wherever it could be fitted by simulation, and is refused elsewhere.
    """
    model = config.model
    joining = coefficients_of(model.dependence, directed)
    check_circle_size(model, people.size)
    if model.needs_simulation:
        facts = Facts(
            directed, networks=1, people=people.size, by_person=people.individual, covariates=people.all_covariates
        )
        options = rules.with_defaults(Options(facts, terms, model.model_dump(include=set(MODEL_KEYS))))
        if (rule := rules.refusal(options)) and rule.binds_games:
            raise InputError(f"The game cannot be drawn. {rule.sentence(options)}")
    return (*terms, *joining)


def _in_shares(experiment: Experiment) -> Experiment:
    """The same game with its spillovers divided by the number of people, the form that has a limit."""

    def converted(game: Game) -> tuple[Game, Array]:
        """The game in shares, and what each coefficient is multiplied by."""
        terms = tuple(replace(term, counted=False) if isinstance(term, Spillover) else term for term in game.terms)
        factors = [
            old.unit(game.population) / new.unit(game.population) for old, new in zip(game.terms, terms, strict=True)
        ]
        return replace(game, terms=terms), np.array(factors)

    game, factors = converted(experiment.game)
    earlier = experiment.earlier
    if earlier is not None:
        old, own = converted(earlier.game)
        root = None if earlier.root is None else earlier.root * own[:, None]
        earlier = replace(earlier, game=old, theta=earlier.theta * own, root=root)
    return replace(experiment, game=game, theta=experiment.theta * factors, earlier=earlier)


def _term_names(config: Config, population: Population, directed: bool, earlier: FittedGame | None) -> list[str]:
    """The model's terms, and those that only `parameters` gives a value to, where that is meant."""
    names = list(config.model.terms)
    covariates = population.all_covariates
    if earlier is not None:
        return names + [name for name in config.model.parameters if name not in names]
    optional = [name for specification in config.specifications.values() for name in specification.terms]
    valued = {squeezed(name) for name in config.model.parameters}
    return names + [
        name for name in optional if any(squeezed(t.name) in valued for t in parse_term(name, covariates, directed))
    ]


def _refuse_new_levels(new: Population, old: Population) -> None:
    """Refuse levels that the old network lacks. It was fitted on its own, so it has no coefficients for them."""
    for ours, theirs in zip(new.covariates, old.covariates, strict=True):
        known = set(old.levels_of(theirs))
        lacking = set(new.levels_of(ours)) - known
        if lacking and (ours.values is None or len(known) == 1):
            raise InputError(
                f"population.types: that network has nobody with {ours.name} {listing(sorted(lacking))}, so its own "
                "fit says nothing about them. Use a pooled fit."
            )


def limiting_experiment(request: Request) -> Experiment:
    """The request's game in the form that has a limit. One that has none is refused."""
    config = request.config
    is_sized = request.parent is not None or config.model.scale == "count"  # A value per friend needs its own n.
    experiment = experiment_of(request, default_size=None if is_sized else max(config.limit.sizes, default=_USUAL_SIZE))
    game = experiment.game
    size = experiment.game.population.size
    experiment.require_formulas("limiting game")
    if game.population.individual:
        if "sizes" in config.limit.model_fields_set and set(config.limit.sizes) - {size}:
            raise InputError(
                f"Each person is a type here, so the only finite game has {size} people. Leave out limit.sizes."
            )
        resolved = experiment.request.changed(limit=config.limit.model_copy(update={"sizes": [size]}))
        experiment = replace(experiment, request=resolved)
    if game.scale == "share":
        return experiment
    message = (
        f"A fixed value per friend has no limit, so the coefficients are converted to 'scale: share' at n = {size:,}."
    )
    return _in_shares(replace(experiment, request=experiment.request.noting([Notice("rescaled", message)])))


# How a game is to be solved: the settings that work for it, and the solver that goes with them.


def solver_for(game: Game, config: Config) -> Solver:
    """The smooth solver, or the one that draws networks if the game has no smooth form."""
    kind = Solver
    if not game.has_smooth_form:
        from netgame.simulation.equilibrium import DrawingSolver

        kind = DrawingSolver
    return kind(config.equilibrium, config.response, (config.seed, EQUILIBRIUM_STREAM))


def search_settings(config: Config, game: Game, earlier: FittedGame | None) -> EquilibriumSearch:
    """The `equilibrium` block, whose unset keys take values that work for this game.

    Set ones are honoured or refused.
    """
    search = config.equilibrium
    defaults: dict[str, Any] = {}
    if not game.has_smooth_form:
        _refuse_for_simulated(config)
        defaults = {"response": "local", "starts": 1}
    elif game.population.individual:
        defaults = {"response": "local", "starts": 1, "probabilities": "population"}
        is_exact = "probabilities" in search.model_fields_set and search.probabilities == "finite"
        if is_exact and game.population.size > limits.TYPES and not game.separable:
            raise InputError(
                f"'equilibrium.probabilities: finite' is limited to {limits.TYPES} types, and here each person is one.",
                assignments({"equilibrium.probabilities": "population"}),
            )
    elif earlier and earlier.is_local and any(isinstance(term, OwnDegree) for term in earlier.game.terms):
        defaults = {"response": "local"}  # A positive own_degree makes linking to everyone the global optimum.
    if config.simulate.response or search.response:
        defaults.pop("response", None)
    unset = {key: value for key, value in defaults.items() if key == "response" or key not in search.model_fields_set}
    return search.model_copy(update=unset)


def _refuse_for_simulated(config: Config) -> None:
    """Refuse the settings that a solver which draws networks cannot honour."""
    search = config.equilibrium
    unhonoured = {
        "simulate.response": config.simulate.response == "global",
        "equilibrium.response": search.response == "global",
        "equilibrium.probabilities": search.probabilities == "population",
        "equilibrium.select": search.select not in (None, 1),
        "equilibrium.starts": "starts" in search.model_fields_set and search.starts > 1,
    }
    if keys := [key for key, is_set in unhonoured.items() if is_set]:
        raise InputError(
            "With 'model.dependence', 'model.max_links' or a simulated fit, one equilibrium is found by drawing local "
            f"responses, so {' and '.join(keys)} cannot be honoured.",
            assignments(dict.fromkeys(keys)),
        )


# The `population` block: people described by shares or counts, without data.


def described(
    people: PopulationSettings, rules: Mapping[str, TypeRule], earlier: FittedGame | None, default_size: int | None
) -> tuple[Population, bool]:
    """The population under `population`, and whether it is given by shares."""
    by_count = bool(people.types) and people.types[0].count is not None
    size = people.n or default_size or (earlier.game.population.size if earlier else None)
    if size is None and not by_count:
        raise InputError("population.n is needed, unless each type has a count.")
    if not people.types and earlier is not None:
        return earlier.game.population.apportioned(size or 0), False
    if not people.types and rules:
        raise InputError(f"population.types is needed, to say how many people have each level of {listing(rules)}.")
    if len(people.types) > limits.TYPES:
        raise InputError(f"population.types lists {len(people.types)} types, and the limit is {limits.TYPES}.")
    traits = [kind.model_extra or {} for kind in people.types] or [{}]
    names = list(rules or (traits[0] if earlier is None else ()))
    _check_traits(traits, names)
    known = {covariate.name: covariate for covariate in (earlier.game.population.covariates if earlier else ())}
    typed = [
        _covariate(name, rules.get(name, TypeRule()), [trait[name] for trait in traits], known.get(name))
        for name in names
    ]
    codes = np.array([levels for _, levels in typed], dtype=int).reshape(len(names), len(traits)).T
    if len(np.unique(codes, axis=0)) < len(codes):
        raise InputError("population.types lists the same type twice. Add its shares or counts together.")
    weights = np.array([kind.count or kind.share or 0 for kind in people.types] or [1], dtype=float)
    counts = weights if by_count else weights / weights.sum() * size
    order = np.lexsort(codes.T[::-1]) if names else [0]
    population = Population(tuple(covariate for covariate, _ in typed), codes[order], counts[order])
    return population.with_counts(population.counts), not by_count and len(counts) > 1


def _check_traits(traits: Sequence[Mapping[str, str]], names: Sequence[str]) -> None:
    """Refuse a type that does not give exactly these covariates."""
    for position, trait in enumerate(traits):
        for name in trait.keys() - set(names):
            raise InputError(
                f"population.types.{position}: unknown key '{name}'. {suggest(name, [*names, 'share', 'count'])}"
            )
        if lacking := [name for name in names if name not in trait]:
            raise InputError(f"population.types.{position} needs a value for {listing(lacking)}.")


def _covariate(name: str, rule: TypeRule, values: Sequence[str], known: Covariate | None) -> tuple[Covariate, Array]:
    """The covariate that these types' values make, and each one's level [type]. `known` is the earlier run's."""
    if known is not None and known.values is None and set(values) <= set(known.levels):
        return known, np.array([known.levels.index(value) for value in values])
    if rule.quantiles and known is not None:
        raise InputError(f"population.types: give {name} as one of {listing(known.levels)}.")
    distinct = list(dict.fromkeys(values))
    try:
        covariate, codes = classify(name, rule, distinct, np.ones(len(distinct), dtype=int))
    except Unplaced as unplaced:
        raise InputError(f"population.types: the {name} '{distinct[unplaced.position]}' {unplaced.reason}") from None
    codes = codes[[distinct.index(value) for value in values]]
    if known is None or known.values is not None:
        return covariate, codes
    levels = [covariate.levels[code] for code in codes]
    for level in set(levels) - set(known.levels):
        raise InputError(f"population.types: the run in --from has no {name} '{level}'. {suggest(level, known.levels)}")
    return known, np.array([known.levels.index(level) for level in levels])
