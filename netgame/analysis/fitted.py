"""A stored fit as a game that can be evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netgame.analysis.columns import Column
from netgame.common.arrays import Array
from netgame.game.condition import Condition
from netgame.game.rule import Response, climb
from netgame.game.smooth import respond
from netgame.model.game import Design, Game
from netgame.store.games import StoredGame, fitted_games

_RAREST = 1e-9  # Keeps the index finite in a cell where no link, or every link, was drawn.
_SLOPE_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Fitted:
    """One network's fitted game, at its estimated beliefs."""

    stored: StoredGame

    @cached_property
    def game(self) -> Game:
        return self.stored.game.in_the_limit() if self.stored.limiting else self.stored.game

    @cached_property
    def design(self) -> Design:
        assert self.stored.beliefs is not None
        return self.game.design(self.stored.beliefs)

    @cached_property
    def response(self) -> Response:
        """The fitted rule for proposing. In a simulated fit, the one that would give the drawn link frequencies."""
        stored = self.stored
        payoffs = self.design.payoffs(stored.theta)
        if self.game.directed and self.game.has_smooth_form:
            return respond(payoffs) or climb(payoffs, start=0.0)
        if not (self.game.directed or self.game.has_smooth_form):  # It has no spillover, and its beliefs play no part.
            return Response(payoffs, payoffs.base)
        assert stored.beliefs is not None and stored.probabilities is not None
        if self.game.directed:
            frequencies = np.clip(stored.probabilities, _RAREST, 1 - _RAREST)
            return Response(payoffs, self.game.shocks.index_of(frequencies)).steadied()
        return Response(payoffs, self.game.shocks.index_of(stored.beliefs))

    def slopes(self) -> Array:
        """[coefficient, s, t]: how the index moves with theta.

        Beliefs stay at the first step's if links are directed, and follow the equilibrium if not.
        """
        if self.game.directed:
            regressors = self.design.regressors(self.response.probabilities)
            return self.response.amplify(regressors, _SLOPE_TOLERANCE, overwrite=True)
        return Condition(self.game, self.stored.theta).slopes(self.response.index)

    @property
    def pairs(self) -> Array:
        return self.stored.game.population.pairs


def structural_fits(columns: Sequence[Column]) -> dict[Column, dict[str, Fitted]]:
    """The columns that are fits of the game itself, which the logit approximation is not."""
    return {
        column: {name: Fitted(stored) for name, stored in fitted_games(column.run, column.specification).items()}
        for column in columns
        if column.fitted and column.diagnostics.method != "logit"
    }
