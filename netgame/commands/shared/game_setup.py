"""The game that `equilibrium`, `limit` and `simulate` play: from the config, an earlier run, or both."""

from dataclasses import dataclass

import numpy as np

from netgame.commands.shared.data_loading import by_coefficient, read_data
from netgame.commands.shared.inheritance import inherit_game
from netgame.commands.shared.lifecycle import Job
from netgame.commands.shared.population_block import described
from netgame.common.arrays import EQUILIBRIUM_STREAM, TYPES_STREAM, Array, generator
from netgame.config.schema import Config
from netgame.errors import InputError, Notice, listing
from netgame.game.selection import Solver, carried
from netgame.model.formula import parse_term, parse_terms
from netgame.model.game import Game
from netgame.model.population import Population
from netgame.model.shocks import SHOCKS
from netgame.store.games import StoredGame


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
        population = self.game.population
        random = generator((self.solver.seed[0], TYPES_STREAM, network))
        return self.game.among(population.sampled(population.size, random)) if self.shares else self.game

    def typical(self) -> Game:
        """The shares without sampling noise, which a comparison would take for an effect."""
        population = self.game.population
        return self.game.among(population.apportioned(population.size))

    def misfit_notices(self, density: float, subject: str) -> list[Notice]:
        """The two-step estimator does not impose equilibrium, so a fit's equilibrium can be far from the data."""
        if self.earlier is None or self.earlier.probabilities is None:
            return []
        fitted = self.earlier.game.population.density(self.earlier.probabilities)
        cause = (
            "The two-step estimator does not impose equilibrium, so the fitted game may have none near the data."
            if self.game.directed
            else "The fit is an equilibrium with its own probabilities: set 'equilibrium.probabilities' to those."
        )
        message = f"{subject} has density {density:.4g}, and the fit has {fitted:.4g}. {cause}"
        return [Notice("baseline_misfit", message)] if abs(density / fitted - 1) > 0.1 else []

    def earlier_beliefs(self, game: Game) -> Array | None:
        if self.earlier is None or self.earlier.beliefs is None:
            return None
        return carried(self.earlier.beliefs, self.earlier.game.population, game.population)


def build_setting(job: Job, default_size: int | None = None) -> Setting:
    earlier = inherit_game(job) if job.parent else None
    config, people = job.config, job.config.population
    directed = earlier.game.directed if earlier else config.data is None or config.data.directed
    shares = False
    if people is not None and (earlier is None or people.types or people.n):
        if people.directed is not None:
            if earlier and people.directed != directed:
                raise InputError("population.directed differs from the run in --from. Leave it out.")
            directed = people.directed
        population, shares = described(people, config.types, earlier, default_size)
        if earlier is not None and earlier.separate:
            _refuse_new_levels(population, earlier.game.population)
    elif earlier is not None:
        population = earlier.game.population
        shares = bool((population.counts % 1).any())
    elif config.data is not None:
        networks = read_data(job)
        if len(networks) > 1:
            raise InputError("A game is played in one network. Pick it with 'data.nodes.where', and drop 'data.group'.")
        population = networks[0].population
    else:
        raise InputError("The config describes no people. Add 'population: {n: 100}' or a 'data' block, or use --from.")

    terms = parse_terms(_term_names(config, population, directed, earlier), population.covariates, directed)
    game = Game(population, terms, SHOCKS[config.model.shocks], directed)
    given = by_coefficient(config.model.parameters, game.names, "model.parameters")
    inherited = dict(zip(earlier.game.names, earlier.theta, strict=True)) if earlier else {}
    values = inherited | given
    if lacking := [name for name in game.names if name not in values]:
        advice = "" if earlier else " Or take fitted values from an earlier run with --from."
        raise InputError(f"model.parameters needs a value for: {listing(lacking)}.{advice}")
    theta = np.array([values[name] for name in game.names], dtype=float)
    changed = earlier is not None and (values != inherited or _census(population) != _census(earlier.game.population))
    overridden = np.array([name in given and given[name] != inherited.get(name) for name in game.names])
    solver = Solver(config.equilibrium, config.response, (config.seed, EQUILIBRIUM_STREAM))
    return Setting(game, theta, shares, solver, earlier, overridden, changed)


def _census(population: Population) -> dict[str, float]:
    return dict(zip(population.labels, population.counts, strict=True))


def _term_names(config: Config, population: Population, directed: bool, earlier: StoredGame | None) -> list[str]:
    """The model's terms, and those that only `parameters` gives a value to, where that is meant."""
    names, covariates = list(config.model.terms), population.covariates
    if earlier is not None:
        return names + [name for name in config.model.parameters if name not in names]
    optional = [name for specification in config.specifications.values() for name in specification.terms]
    valued = {"".join(name.split()) for name in config.model.parameters}
    return names + [
        name
        for name in optional
        if any("".join(t.name.split()) in valued for t in parse_term(name, covariates, directed))
    ]


def _refuse_new_levels(new: Population, old: Population) -> None:
    """A network that was fitted on its own has no coefficients for the levels that it lacks."""
    for ours, theirs in zip(new.covariates, old.covariates, strict=True):
        known = set(old.levels_of(theirs))
        lacking = set(new.levels_of(ours)) - known
        if lacking and (ours.values is None or len(known) == 1):
            raise InputError(
                f"population.types: that network has nobody with {ours.name} {listing(sorted(lacking))}, so its own "
                "fit says nothing about them. Use a pooled fit."
            )
