"""The moment conditions of one network, and their sum over networks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from netgame.arrays import Array
from netgame.estimation.correction import Correction
from netgame.estimation.first_step import FirstStep
from netgame.estimation.pairs import PairMoment
from netgame.estimation.prediction import Prediction, Predictor
from netgame.model.network import Network


@dataclass(frozen=True, eq=False)
class Part(ABC):
    """One network's moments at one theta.

    `jacobian` is minus their expected derivative, and `scale` their variance if links were independent.
    `is_score` says that they are the gradient of `likelihood`.
    """

    moments: Array
    jacobian: Array
    scale: Array
    likelihood: float
    is_score: bool

    @property
    @abstractmethod
    def probabilities(self) -> Array:
        """[s, t]: the fitted link probabilities."""

    @abstractmethod
    def regressors(self) -> tuple[Array, Array, Array]:
        """The index's slopes [coefficient, row], each row's pairs, and each pair's variance."""

    def largest_move(self, step: Array) -> float:
        slopes, pairs, _ = self.regressors()
        return float(np.abs(step @ slopes)[pairs > 0].max())


@dataclass(frozen=True, eq=False)
class Conditions(ABC):
    """One network's moments as a function of its own coefficients, which are `theta[columns]`."""

    network: Network
    columns: Array
    first_step: FirstStep | None
    bias: Array | None = field(default=None, kw_only=True)  # Subtracted from the moments.

    @abstractmethod
    def evaluate(self, theta: Array, near: Part | None) -> Part | None: ...


@dataclass(frozen=True, eq=False)
class CellPart(Part):
    smooth: Prediction
    prediction: Prediction
    guide: Prediction
    instrument: Array
    pairs: dict[int, PairMoment]
    pair_counts: Array

    @property
    def probabilities(self) -> Array:
        return self.prediction.probabilities

    def regressors(self) -> tuple[Array, Array, Array]:
        slopes = self.prediction.slopes
        return slopes.reshape(len(slopes), -1), self.pair_counts.ravel(), self.prediction.variance.ravel()

    def largest_move(self, step: Array) -> float:
        # An undirected proposal can run to certainty while its link's log odds stand still.
        proposals = np.abs(np.tensordot(step, self.prediction.index_slopes, 1))[self.pair_counts > 0]
        return max(super().largest_move(step), 3 * float(proposals.max()))


@dataclass(frozen=True, eq=False)
class CellConditions(Conditions):
    """Equation (5) of docs/method.md, with pair moments for the coefficients in `paired`.

    The instrument comes from `guide` if there is one, and from the probabilities themselves if not.
    """

    predictor: Predictor
    guide: Predictor | None = None
    paired: tuple[int, ...] = ()
    centred: bool = False
    correction: Correction | None = None

    def evaluate(self, theta: Array, near: Part | None) -> CellPart | None:
        network, last = self.network, near if isinstance(near, CellPart) else None
        smooth = self.predictor.predict(theta, last.smooth if last else None)
        if smooth is None:
            return None
        prediction = self.correction.applied_to(smooth) if self.correction else smooth
        if self.guide is None or self.guide is self.predictor:
            guide: Prediction | None = smooth if self.guide else prediction
        else:
            guide = self.guide.predict(theta, last.guide if last else None)
        if guide is None:
            return None
        pair_counts, instrument = network.population.pairs, network.weight * guide.slopes
        instrument[list(self.paired)] = 0
        rows = instrument.reshape(len(theta), -1)
        weighted = rows * (pair_counts * prediction.variance).ravel()
        moments = rows @ (network.links - pair_counts * prediction.probabilities).ravel()
        jacobian = weighted @ prediction.slopes.reshape(len(theta), -1).T
        scale = weighted @ rows.T / network.weight
        pairs = {
            j: PairMoment(network, prediction, prediction.design.nonseparable[j], self.centred) for j in self.paired
        }
        for position, pair in pairs.items():
            moments[position], jacobian[position], scale[position, position] = (pair.value, pair.jacobian, pair.scale)
        likelihood = network.weight * quasi_likelihood(network.links, pair_counts, prediction.log_odds)
        is_score = guide is prediction and not pairs
        return CellPart(
            moments, jacobian, scale, likelihood, is_score, smooth, prediction, guide, instrument, pairs, pair_counts
        )


def quasi_likelihood(links: Array, pairs: Array, log_odds: Array) -> float:
    return -float((links * np.logaddexp(0, -log_odds) + (pairs - links) * np.logaddexp(0, log_odds)).sum())


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All networks' moments at one theta, for the coefficients that are `free`."""

    system: Sequence[Conditions]
    theta: Array
    free: Array
    parts: Sequence[Part]
    steps: int = 0  # Taken to get here.

    def total(self, pieces: Sequence[Array]) -> Array:
        """Add up one vector or matrix a network, and keep the free coefficients."""
        dimensions = pieces[0].ndim
        total = np.zeros((len(self.theta),) * dimensions)
        for conditions, piece in zip(self.system, pieces, strict=True):
            total[np.ix_(*[conditions.columns] * dimensions)] += piece
        return total[np.ix_(*[self.free] * dimensions)]

    @cached_property
    def moments(self) -> Array:
        return self.total([part.moments for part in self.parts])

    @cached_property
    def jacobian(self) -> Array:
        return self.total([part.jacobian for part in self.parts])

    @cached_property
    def scale(self) -> Array:
        return self.total([part.scale for part in self.parts])

    @property
    def cell_parts(self) -> list[CellPart]:
        """The parts, wherever they are not the logit approximation's."""
        return [part for part in self.parts if isinstance(part, CellPart)]

    @property
    def likelihood(self) -> float:
        return sum(part.likelihood for part in self.parts)

    @property
    def is_score(self) -> bool:
        return all(part.is_score for part in self.parts)

    def expanded(self, step: Array) -> Array:
        full = np.zeros(len(self.theta))
        full[self.free] = step
        return full

    def largest_move(self, step: Array) -> float:
        """The most that a step changes any cell's log odds: a size that no coefficient's unit affects."""
        full = self.expanded(step)
        return max(part.largest_move(full[c.columns]) for c, part in zip(self.system, self.parts, strict=True))

    def moved(self, step: Array) -> "Evaluation | None":
        return evaluate(self.system, self.theta + self.expanded(step), self.free, replace(self, steps=self.steps + 1))


def evaluate(
    system: Sequence[Conditions], theta: Array, free: Array, near: Evaluation | None = None
) -> Evaluation | None:
    """None where some network's game has no solution at theta."""
    parts = []
    for position, conditions in enumerate(system):
        try:
            with np.errstate(all="ignore"):
                part = conditions.evaluate(theta[conditions.columns], near.parts[position] if near else None)
        except np.linalg.LinAlgError:
            return None
        if part is None or not np.isfinite(part.jacobian.sum() + part.scale.sum() + part.likelihood):
            return None
        if conditions.bias is not None:
            part = replace(part, moments=part.moments - conditions.bias, is_score=False)
        parts.append(part)
    return Evaluation(system, theta, free, parts, near.steps if near else 0)
