"""A stored fit as a game that can be evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.analysis.columns import Column
from netgame.common.arrays import Array
from netgame.game.condition import Condition
from netgame.game.smooth import Response, climb, respond
from netgame.model.game import Design, Game
from netgame.model.terms.covariates import Trait
from netgame.store.games import StoredGame, fitted_games


@dataclass(frozen=True, eq=False)
class Fitted:
    """One network's fitted game, at its estimated beliefs."""

    stored: StoredGame
    limiting: bool

    @cached_property
    def game(self) -> Game:
        return self.stored.game.in_the_limit() if self.limiting else self.stored.game

    @cached_property
    def design(self) -> Design:
        assert self.stored.beliefs is not None
        return self.game.design(self.stored.beliefs)

    @cached_property
    def response(self) -> Response:
        payoffs = self.design.payoffs(self.stored.theta)
        if self.game.directed:
            return respond(payoffs) or climb(payoffs, 0.0)
        assert self.stored.beliefs is not None
        return Response(payoffs, self.game.shocks.index_of(self.stored.beliefs))

    @cached_property
    def slopes(self) -> Array:
        """Of the index in theta: at the first step's beliefs if directed, and along the equilibrium if not."""
        if self.game.directed:
            return self.response.amplify(self.design.regressors(self.response.probabilities))
        return Condition(self.game, self.stored.theta).slopes(self.response.index)

    def parts(self) -> Array:
        """[part, s, t]. As in the paper, a link's correction for its interaction with itself counts as separable."""
        theta, payoffs = self.stored.theta, self.response.payoffs
        dyadic = sum(
            theta[j] * statistic for j, statistic in self.design.separable.items() if j not in self.game.spillovers
        )
        return np.array([dyadic, payoffs.base - dyadic, self.response.index - payoffs.base])

    def effect(self, position: int) -> tuple[float, Array]:
        """The change in link probability, summed over pairs, and its gradient in theta."""
        term, theta, shocks = self.game.terms[position], self.stored.theta, self.game.shocks
        without = np.zeros(self.slopes.shape)  # The index's change, per coefficient, to the state before the change.
        is_dummy = isinstance(term, Trait) and term.level is not None
        for other, sibling in enumerate(self.game.terms):
            same_covariate = (
                isinstance(term, Trait) and isinstance(sibling, Trait) and replace(sibling, level=term.level) == term
            )
            if (term.binary and other == position) or (is_dummy and same_covariate):
                without[other] = -self.design.separable[other]
        changed = without.copy()
        changed[position] += term.unit(self.game.population)
        total, gradient = 0.0, np.zeros(len(theta))
        for sign, shift in ((1, changed), (-1, without)):
            index, slopes = self.response.index + np.tensordot(theta, shift, 1), self.slopes + shift
            accepted: Array | float = 1.0
            if not self.game.directed:  # A trait moves one end's proposal; everything else moves both.
                back, back_slopes = (self.response.index, self.slopes) if isinstance(term, Trait) else (index, slopes)
                accepted = shocks.cdf(back).T
                gradient += sign * np.tensordot(back_slopes, self.pairs * shocks.density(back) * shocks.cdf(index).T, 2)
            total += sign * float((self.pairs * shocks.cdf(index) * accepted).sum())
            gradient += sign * np.tensordot(slopes, self.pairs * shocks.density(index) * accepted, 2)
        return total, gradient

    @property
    def pairs(self) -> Array:
        return self.stored.game.population.pairs


def structural_fits(columns: Sequence[Column]) -> dict[Column, dict[str, Fitted]]:
    """The columns that are fits of the game itself, which the logit approximation is not."""
    return {
        column: {
            name: Fitted(stored, column.diagnostics.probabilities == "limit")
            for name, stored in fitted_games(column.run, column.specification).items()
        }
        for column in columns
        if column.fitted and column.diagnostics.method == "gmm"
    }
