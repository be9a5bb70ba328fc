"""How a game is to be solved: the settings that work for it, and the solver that goes with them."""

from typing import Any

from netgame.commands.job.remedies import assignments
from netgame.common import limits
from netgame.common.arrays import EQUILIBRIUM_STREAM
from netgame.config.schema import Config, EquilibriumSearch
from netgame.errors import InputError
from netgame.fitted import FittedGame
from netgame.game.selection import Solver
from netgame.model.game import Game
from netgame.model.terms.nonseparable import OwnDegree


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
