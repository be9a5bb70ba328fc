"""A model with its coefficients and beliefs. It is the same fresh from an estimator and read from a stored run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.game.condition import EquilibriumCondition
from netgame.game.equilibrium import carried
from netgame.game.smooth import Response, climb, respond
from netgame.model.game import Design, Game, Model
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.sample import Sample
from netgame.notices import Notice

if TYPE_CHECKING:
    from netgame.simulation.sampler import Sampler

NO_INTERVALS = Notice(
    "no_intervals", "That run does not say how its network intercepts err, so there are no intervals. Fit it again."
)
_RAREST = 1e-9  # Keeps the index finite in a cell where no link, or every link, was drawn.
_SLOPE_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class FittedModel:
    """Estimates of a model on a sample, whose people are grouped in the model's types.

    `names` are those of `theta`: one constant or one for each network, and then the model's other terms. A coefficient
    without a standard error has NaN in `covariance`, which is otherwise `root @ root.T`. Some runs until 0.3 give no
    `root`. `beliefs` and `probabilities` hold an array [s, t] for each network, and undirected beliefs are proposals.
    `method` has the row of `diagnostics` that says how it was fitted. `null` is the theta that fits the covariate terms
    alone, for a fit by draws.
    """

    model: Model
    sample: Sample
    names: Sequence[str]
    theta: Array
    covariance: Array
    root: Array | None
    beliefs: Sequence[Array]
    probabilities: Sequence[Array]
    method: Mapping[str, Any]
    simulation_errors: Array | None = None  # [coefficient]: how far other draws would move each estimate.
    null: Array | None = None

    @property
    def std_errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def is_by_draws(self) -> bool:
        return bool(self.method["method"] == "simulated")

    @property
    def has_an_index(self) -> bool:
        """Whether its link probabilities are a smooth function of an index, which drawn ones are not."""
        return not self.is_by_draws

    @property
    def response(self) -> str:
        """The kind of best response that the fit describes."""
        return "local" if self.method["local_solution"] or self.is_by_draws else self.sample.populations[0].response

    def columns(self, position: int) -> Array:
        """Where the coefficients of the network at this position stand in theta."""
        return own_columns(len(self.model.terms), len(self.names), position)

    def loadings(self, network: str) -> Array | None:
        """[own error, shared error]: how the columns of one network's `root` are made of those of the whole fit's."""
        if self.root is None:
            return None
        rows = self.root[self.columns(self.sample.names.index(network))]
        return np.eye(len(rows)) if len(rows) == rows.shape[1] else np.linalg.qr(rows[::-1].T).Q.T

    def whole_correlation(self) -> tuple[float, float] | None:
        """The correlation of a directed pair's two whole shocks, and its standard error by the delta method.

        It is None where `corr(pair)` is that already, or where it is not one number.
        """
        from netgame.simulation.copula import whole_correlation

        def at(theta: Array) -> float:
            return whole_correlation(self.model, dict(zip(self.names, theta, strict=True))) or 0.0

        if whole_correlation(self.model, dict(zip(self.names, self.theta, strict=True))) is None:
            return None
        # It is linear in each coefficient, so a step of any length gives the slope.
        slopes = np.array([at(self.theta + step) - at(self.theta - step) for step in np.eye(len(self.theta))]) / 2
        return at(self.theta), float(np.sqrt(slopes @ np.nan_to_num(self.covariance) @ slopes))

    def with_coefficients(self, values: Mapping[str, float]) -> "FittedModel":
        """The model with these coefficients in place of the estimates, at the same beliefs."""
        theta = np.array([values.get(name, value) for name, value in zip(self.names, self.theta, strict=True)])
        return replace(self, theta=theta)

    @cached_property
    def games(self) -> dict[str, "FittedGame"]:
        """By name, the game in each network."""
        return {network.name: self._game(position) for position, network in enumerate(self.sample)}

    def _game(self, position: int) -> "FittedGame":
        network = self.sample.networks[position]
        own = self.columns(position)
        game = self.model.among(network.population)
        if self.is_by_draws:
            null = None if self.null is None else dict(zip(game.names, self.null[own].tolist(), strict=True))
            game = replace(game.drawn_like(network), null=null)
        return FittedGame(
            game,
            self.theta[own],
            self.beliefs[position],
            self.probabilities[position],
            root=None if self.root is None else _square_root(self.root[own]),
            observed=network,
            is_local=bool(self.method["local_solution"]),
            is_limiting=self.method["probabilities"] == "limit",
        )


def own_columns(terms: int, coefficients: int, position: int) -> Array:
    """Where one network's `terms` stand among all the `coefficients`, which may start with a constant for each."""
    further_intercepts = coefficients - terms
    return np.append(min(position, further_intercepts), np.arange(1, terms) + further_intercepts)


def _square_root(root: Array) -> Array:
    """A square matrix with the same `root @ root.T`.

    One network's rows of a pooled fit's root have columns to spare.
    """
    return root if len(root) == root.shape[1] else np.linalg.qr(root[::-1].T).R.T[::-1]


@dataclass(frozen=True, eq=False)
class FittedGame:
    """One network's part of a fitted model, or a game whose coefficients were given.

    The last has no `observed` network, `probabilities` or `root`. `root` is None too where the errors are unknown.
    `is_local` marks a local solution, and `is_limiting` a fit that took the limiting game's probabilities.
    """

    game: Game
    theta: Array
    beliefs: Array | None = None
    probabilities: Array | None = None
    root: Array | None = None
    observed: Network | None = None
    is_local: bool = False
    is_limiting: bool = False

    @property
    def covariance(self) -> Array | None:
        return None if self.root is None else self.root @ self.root.T

    @property
    def pairs(self) -> Array:
        return self.game.population.pairs

    @cached_property
    def as_fitted(self) -> Game:
        """The game whose probabilities the estimator took."""
        return self.game.in_the_limit() if self.is_limiting else self.game

    def beliefs_among(self, population: Population) -> Array | None:
        """[s, t]: the beliefs among other people. A type keeps its own, and a new type gets the mean of all."""
        return None if self.beliefs is None else carried(self.beliefs, self.game.population, population)

    @cached_property
    def design(self) -> Design:
        assert self.beliefs is not None
        return self.as_fitted.design(self.beliefs)

    @cached_property
    def response(self) -> Response:
        """The fitted rule for proposing. In a fit by draws, the one that would give the drawn link frequencies."""
        game = self.game
        payoffs = self.design.payoffs(self.theta)
        assert self.beliefs is not None and self.probabilities is not None
        if game.has_smooth_form and game.directed:
            return respond(payoffs) or climb(payoffs, start=0.0)
        if game.has_smooth_form:
            return Response(payoffs, game.shocks.index_of(self.beliefs))
        if game.directed:
            frequencies = np.clip(self.probabilities, _RAREST, 1 - _RAREST)
            return Response(payoffs, game.shocks.index_of(frequencies)).steadied()
        return Response(payoffs, payoffs.base)  # It has no spillover, and its beliefs play no part.

    def slopes(self) -> Array:
        """[coefficient, s, t]: how the index moves with theta.

        Beliefs stay at the first step's if links are directed, and follow the equilibrium if not.
        """
        if self.game.directed:
            regressors = self.design.regressors(self.response.probabilities)
            return self.response.amplify(regressors, _SLOPE_TOLERANCE, overwrite=True)
        return EquilibriumCondition(self.as_fitted, self.theta).slopes(self.response.index)

    @property
    def is_drawn_sparsely(self) -> bool:
        """Whether there are too many people to draw a shock for each pair, and a draw can do without that."""
        game = self.game
        is_large = limits.INDIVIDUALS < game.population.size <= limits.DRAWN_PEOPLE
        return is_large and (not game.has_smooth_form or (game.separable and game.directed))

    def sampler(self, theta: Array, response: str) -> "Sampler":
        """What draws this game's networks at the fitted beliefs and these coefficients."""
        from netgame.simulation.sampler import Sampler

        assert self.beliefs is not None
        design = self.game.design(self.beliefs) if self.is_limiting else self.design
        if self.is_drawn_sparsely and self.observed is not None:
            design = replace(design, game=self.game.drawn_like(self.observed))
            response = "local"
        return Sampler(design.payoffs(theta), response)
