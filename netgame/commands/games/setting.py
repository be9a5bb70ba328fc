"""The game that `equilibrium`, `limit` and `simulate` play: from the config, an earlier run, or both."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netgame.commands.games.people import described
from netgame.commands.games.solving import choose_how_to_solve, solver_for
from netgame.commands.job.data_loading import by_coefficient, read_data
from netgame.commands.job.inheritance import inherit_game
from netgame.commands.job.lifecycle import Job
from netgame.commands.job.model_terms import check_circle_size, grouping_of, utility_terms
from netgame.common.arrays import TYPES_STREAM, Array, generator
from netgame.config.schema import Config
from netgame.errors import InputError, listing
from netgame.estimation.options import rules
from netgame.estimation.options.choice import MODEL_KEYS, Choice, Facts
from netgame.game.selection import Solver, carried
from netgame.model.formula import parse_term, squeezed
from netgame.model.game import Game
from netgame.model.grouping import check_room, regrouped_people
from netgame.model.population import Population
from netgame.model.shocks import SHOCKS
from netgame.model.terms.base import Spillover, Term
from netgame.notices import Notice
from netgame.simulation.dependence import coefficients_of
from netgame.simulation.weights import Weights
from netgame.store.games import StoredGame

_MISFIT = 0.1  # As a share of the fitted density.


@dataclass(frozen=True, eq=False)
class Setting:
    """With `shares`, the game's counts are expected numbers, and each network draws its own people.

    `overridden` marks the coefficients that the config sets in place of the earlier run's.
    """

    game: Game
    theta: Array
    shares: bool
    solver: Solver
    earlier: StoredGame | None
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

    def misfit_notices(self, density: float, subject: str) -> list[Notice]:
        """Warn if an equilibrium's density is far from the fit's, as it can be: two steps do not impose equilibrium."""
        is_drawn_by_consent = not (self.game.directed or self.game.has_smooth_form)  # It has no beliefs to go astray.
        if self.earlier is None or self.earlier.probabilities is None or is_drawn_by_consent:
            return []
        fitted = self.earlier.game.population.density(self.earlier.probabilities)
        cause = (
            "The two-step estimator does not impose equilibrium, so the fitted game may have none near the data. "
            "A 'scenarios' block starts from the fit itself."
            if self.game.directed
            else "The fit is an equilibrium with its own probabilities: set 'equilibrium.probabilities' to those."
        )
        message = f"{subject} has density {density:.4g}, and the fit has {fitted:.4g}. {cause}"
        return [Notice("baseline_misfit", message)] if abs(density / fitted - 1) > _MISFIT else []

    def earlier_beliefs(self, game: Game) -> Array | None:
        """[s, t]: the earlier run's beliefs among this game's types, if it has any."""
        if self.earlier is None or self.earlier.beliefs is None:
            return None
        return carried(self.earlier.beliefs, self.earlier.game.population, game.population)


class _Players(NamedTuple):
    """Who plays, and how."""

    population: Population
    shares: bool  # Whether the counts are expected numbers.
    directed: bool


def build_setting(job: Job, default_size: int | None = None) -> Setting:
    """The job's game and its solver. `default_size` is the number of people if the config gives none."""
    earlier = inherit_game(job) if job.parent else None
    population, shares, directed = _people(job, earlier, default_size)
    config = job.config
    model = job.config.model
    terms = utility_terms(_term_names(config, population, directed, earlier), model, population, directed)
    terms = _joined_terms(terms, config, population, directed)
    if earlier is None and config.population is None:
        population = regrouped_people(population, grouping_of(config, terms, [population]))[0]
    game = Game(population, terms, SHOCKS[model.shocks], directed, model.max_links, circle_size=model.circle_size)
    if earlier is not None:
        game = replace(game, stop=earlier.game.stop, null=earlier.game.null)
        is_drawn = not earlier.game.has_smooth_form
        if is_drawn and (game.has_smooth_form or model.max_links != earlier.game.max_links):
            game = replace(game, stop=game.stop or population.size)  # It is drawn, as the game that it is set against.

    given = by_coefficient(model.parameters, game.names, "model.parameters")
    inherited = dict(zip(earlier.game.names, earlier.theta, strict=True)) if earlier else {}
    values = inherited | given
    if lacking := [name for name in game.names if name not in values]:
        advice = "" if earlier else " Or take fitted values from an earlier run with --from."
        raise InputError(f"model.parameters needs a value for: {listing(lacking)}.{advice}")
    theta = np.array([values[name] for name in game.names], dtype=float)
    _check_playable(game, theta)
    choose_how_to_solve(job, game, earlier)
    changed = earlier is not None and _outline(game, theta) != _outline(earlier.game, earlier.theta)
    overridden = np.array([name in given and given[name] != inherited.get(name) for name in game.names])
    return Setting(game, theta, shares, solver_for(game, job.config), earlier, overridden, changed)


def _outline(game: Game, theta: Array) -> tuple[Any, ...]:
    """What must be equal for two games to count as the same."""
    census = dict(zip(game.population.labels, game.population.counts, strict=True))
    return dict(zip(game.names, theta, strict=True)), census, game.max_links, game.circle_size


def _people(job: Job, earlier: StoredGame | None, default_size: int | None) -> _Players:
    """The players: from the `population` block, or else the earlier run, or else the data."""
    config = job.config
    people = job.config.population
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
        if earlier is not None and earlier.separate:
            _refuse_new_levels(population, earlier.game.population)
        return _Players(population, shares, directed if people.directed is None else people.directed)
    if earlier is not None:
        population = earlier.game.population
        return _Players(population, shares=bool((population.counts % 1).any()), directed=directed)
    if config.data is None:
        raise InputError("The config describes no people. Add 'population: {n: 100}' or a 'data' block, or use --from.")
    has_links = any(file.path for file in config.data.edges)  # A game needs only the people.
    no_links = pd.DataFrame({"source": [], "target": []}, dtype=int)
    networks = read_data(job, edges=None if has_links else no_links).networks
    job.run.warnings = [notice for notice in job.run.warnings if has_links or notice.code != "no_links"]
    if len(networks) > 1:
        raise InputError("A game is played in one network. Pick it with 'data.nodes.where', and drop 'data.group'.")
    return _Players(networks[0].population, shares=False, directed=directed)


def _check_playable(game: Game, theta: Array) -> None:
    """Refuse a game that is too large to solve, or whose dependence coefficients are out of range."""
    population = game.population
    if population.individual:
        check_room(population, len(game.terms))
    if population.individual and not game.directed and not all(term.separable for term in game.terms):
        raise InputError(
            "Each person is a type here, and an undirected game then has no nonseparable terms: they would need "
            "every two proposals' joint probability. Use 'degree', or bin the covariates."
        )
    if game.has_smooth_form:
        return
    try:
        Weights.of(game, theta)
    except ValueError as error:
        raise InputError(f"model.parameters: {error}.") from None


def _joined_terms(terms: tuple[Term, ...], config: Config, people: Population, directed: bool) -> tuple[Term, ...]:
    """With the coefficients of `model.dependence`. A game can be drawn wherever it could be fitted by simulation."""
    model = config.model
    joining = coefficients_of(model.dependence, directed)
    check_circle_size(model, people.size)
    if model.needs_simulation:
        facts = Facts(
            directed, networks=1, people=people.size, by_person=people.individual, covariates=people.all_covariates
        )
        choice = rules.with_defaults(Choice(facts, terms, model.model_dump(include=set(MODEL_KEYS))))
        if (rule := rules.refusal(choice)) and rule.binds_games:
            raise InputError(f"The game cannot be drawn. {rule.sentence(choice)}")
    return (*terms, *joining)


def in_shares(setting: Setting) -> Setting:
    """The same game with its spillovers divided by the number of people, the form that has a limit."""

    def converted(game: Game) -> tuple[Game, Array]:
        """The game in shares, and what each coefficient is multiplied by."""
        terms = tuple(replace(term, counted=False) if isinstance(term, Spillover) else term for term in game.terms)
        factors = [
            old.unit(game.population) / new.unit(game.population) for old, new in zip(game.terms, terms, strict=True)
        ]
        return replace(game, terms=terms), np.array(factors)

    game, factors = converted(setting.game)
    earlier = setting.earlier
    if earlier is not None:
        old, own = converted(earlier.game)
        covariance = None if earlier.covariance is None else earlier.covariance * np.outer(own, own)
        earlier = replace(earlier, game=old, theta=earlier.theta * own, covariance=covariance)
    return replace(setting, game=game, theta=setting.theta * factors, earlier=earlier)


def _term_names(config: Config, population: Population, directed: bool, earlier: StoredGame | None) -> list[str]:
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
