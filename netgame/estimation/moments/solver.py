"""The moment conditions of all the networks, and the scoring steps that solve them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from netgame.common.arrays import REDUNDANT, Array, positive, whitener
from netgame.estimation.first_step import FirstStep
from netgame.model.arrays import Stacked, cell_sum, largest_combined
from netgame.model.network import Network
from netgame.model.shocks import softplus


class Regressors(NamedTuple):
    slopes: Stacked  # [coefficient, s, t]: of the log odds.
    pairs: Array  # [s, t]
    variance: Array  # [s, t]: of one pair's link.


@dataclass(frozen=True, eq=False)
class NetworkMoments(ABC):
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
    def regressors(self) -> Regressors:
        """The fit as a weighted regression."""

    def largest_move(self, step: Array) -> float:
        """The most that step[coefficient] changes the log odds of a cell that holds a pair."""
        slopes, pairs, _ = self.regressors()
        return largest_combined(step, slopes, pairs)


@dataclass(frozen=True, eq=False)
class MomentConditions(ABC):
    """One network's moments as a function of its own coefficients, which are `theta[columns]`."""

    network: Network
    columns: Array
    first_step: FirstStep | None
    bias: Array | None = field(default=None, kw_only=True)  # Subtracted from the moments.

    @abstractmethod
    def evaluate(self, theta: Array, near: NetworkMoments | None) -> NetworkMoments | None:
        """The moments at theta, or None if the game has no solution there. `near` holds those at a nearby theta."""


def _minus_log_likelihood(links: Array, pairs: Array, log_odds: Array) -> Array:
    """Each cell's negative log likelihood, in a form that stays accurate where a link is nearly certain."""
    return pairs * softplus(-np.abs(log_odds)) + ((log_odds > 0) * pairs - links) * log_odds


def quasi_likelihood(links: Array, pairs: Array, log_odds: Array) -> float:
    """The log likelihood of links[s, t] among pairs[s, t], as if all links were independent."""
    return -cell_sum(_minus_log_likelihood, links, pairs, log_odds)


def added_up(pieces: Sequence[Array], columns: Sequence[Array], size: int) -> Array:
    """The sum of one vector or matrix a network, each over that network's columns of all `size` coefficients."""
    if len(columns[0]) == size:
        return np.sum(pieces, axis=0)
    total = np.zeros((size,) * pieces[0].ndim)
    for own, piece in zip(columns, pieces, strict=True):
        total[np.ix_(*[own] * piece.ndim)] += piece
    return total


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All networks' moments at one theta, for the coefficients that are `free`."""

    system: Sequence[MomentConditions]
    theta: Array
    free: Array
    parts: Sequence[NetworkMoments]
    steps: int = 0  # Taken to get here.

    def total(self, pieces: Sequence[Array]) -> Array:
        """Add up one vector or matrix a network, and keep the free coefficients."""
        total = added_up(pieces, [conditions.columns for conditions in self.system], len(self.theta))
        return total[self.free] if total.ndim == 1 else total[self.free][:, self.free]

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
    def likelihood(self) -> float:
        return sum(part.likelihood for part in self.parts)

    @property
    def is_score(self) -> bool:
        return all(part.is_score for part in self.parts)

    def expanded(self, step: Array) -> Array:
        """From a step in the free coefficients to one in all of them."""
        full = np.zeros(len(self.theta))
        full[self.free] = step
        return full

    def largest_move(self, step: Array) -> float:
        """The most that a step changes any cell's log odds: a size that no coefficient's unit affects."""
        full = self.expanded(step)
        networks = zip(self.system, self.parts, strict=True)
        return max(part.largest_move(full[conditions.columns]) for conditions, part in networks)

    def moved(self, step: Array) -> "Evaluation | None":
        """The moments after a step in the free coefficients."""
        return evaluate(self.system, self.theta + self.expanded(step), self.free, replace(self, steps=self.steps + 1))


def evaluate(
    system: Sequence[MomentConditions], theta: Array, free: Array, near: Evaluation | None = None
) -> Evaluation | None:
    """The moments at theta[coefficient], or None where some network's game has no solution."""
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
    return Evaluation(system, theta, free, parts, steps=near.steps if near else 0)


# Solving the moment conditions: scoring steps, accelerated near the solution. Distances are in standard errors or in
# log odds, so no tolerance depends on a coefficient's unit.

# In squared standard errors from the solution.
_CONVERGED = 1e-11
_FLAT = 1e-5
_HARDLY_CLOSER = 0.9  # A share of it that is still left.

# In log odds, for the cell that a step moves most.
_SHORT_MOVE = 0.3
_LONGEST_ACCELERATED_MOVE = 2.0
_LONGEST_MOVE = 10.0
_DIFFERENCE_MOVE = 1e-6

_MEMORY = 6  # Past steps that Anderson's method uses.
_COLLINEAR_STEPS = 1e-8
_HALVINGS_OF_A_SCORE = 14
_HALVINGS = 7
_LIKELIHOOD_ROUNDING = 1e-12
# A search gives up at a fold after this many steps against it, or after a few that are a tiny share of a full one.
_MOST_STEPS_AT_A_FOLD = 60
_FEW_STEPS_AT_A_FOLD = 3
_CRAWL = 1e-3

Outcome = Literal["converged", "diverging", "fold", "stalled", "exhausted"]


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the search ended and why, with the step[free coefficient] that it would have taken next."""

    evaluation: Evaluation
    outcome: Outcome
    step: Array


class Inverse(NamedTuple):
    matrix: Array  # [free coefficient, moment]
    singular_values: Array  # Free of units, and without those that are zero.


class _Visit(NamedTuple):
    theta: Array
    step: Array


class _LineStep(NamedTuple):
    """A better point along a step, if one was found, and whether a longer step left the game without a solution."""

    evaluation: Evaluation | None
    length: float
    hit_fold: bool


def moment_whitener(evaluation: Evaluation) -> Array:
    """The matrix that turns moments into independent ones of variance 1, leaving out redundant ones."""
    return whitener(evaluation.scale)


def distance(evaluation: Evaluation) -> float:
    """The size of the moments, in standard errors."""
    return float(np.linalg.norm(moment_whitener(evaluation) @ evaluation.moments))


def inverse(evaluation: Evaluation, jacobian: Array | None = None) -> Inverse:
    """The inverse of the evaluation's Jacobian or of another, of minimum norm if it is singular."""
    white = moment_whitener(evaluation)
    whitened = white @ (evaluation.jacobian if jacobian is None else jacobian)
    if not whitened.size:
        return Inverse(np.zeros(evaluation.jacobian.shape), np.zeros(0))
    lengths = np.linalg.norm(whitened, axis=0)
    lengths[lengths == 0] = 1
    left, values, right = np.linalg.svd(whitened / lengths)
    rank = int((values > np.sqrt(REDUNDANT) * values[0]).sum())
    matrix = (right[:rank].T / values[:rank] / lengths[:, None]) @ left[:, :rank].T @ white
    if rank < len(lengths):
        idle, _ = np.linalg.qr(right[rank:].T / lengths[:, None])
        matrix -= idle @ (idle.T @ matrix)
    return Inverse(matrix, values[:rank])


def solve(current: Evaluation, iterations: int, patience: int | None = None) -> Solution:
    """The point that at most `iterations` scoring steps from `current` reach, on the way to moments of zero.

    With `patience`, it gives up once that many steps have together brought the moments hardly any closer.
    """
    sizes: list[float] = []
    history: list[_Visit] = []
    step = np.zeros(current.free.sum())
    length = 1.0
    steps_at_fold = 0
    for _ in range(iterations):
        white = moment_whitener(current)
        size = float(np.sum((white @ current.moments) ** 2))
        step = inverse(current).matrix @ current.moments
        move = current.largest_move(step)
        if size < _FLAT and move > _SHORT_MOVE:  # The fit no longer improves, yet the steps do not shrink.
            return Solution(current, "diverging", step)
        if size < _CONVERGED:
            return Solution(current, "converged", step)
        sizes.append(size)
        if patience and len(sizes) > patience and size > _HARDLY_CLOSER * sizes[-1 - patience]:
            return Solution(current, "fold" if steps_at_fold else "stalled", step)

        visit = _Visit(current.theta[current.free], step)
        history = [*history[-_MEMORY:], visit] if move < _SHORT_MOVE else []
        better = _accelerated(current, white, history) if len(history) > 1 else None
        if better is None:
            # Trying a step beyond a fold is slow, so a search that met one resumes near its last length.
            longest = min(2 * length if steps_at_fold else 1, 1, _LONGEST_MOVE / positive(move))
            better, length, hit_fold = _line_search(current, white, step, longest)
            is_at_fold = hit_fold or (steps_at_fold and length < 1)
            steps_at_fold = steps_at_fold + 1 if is_at_fold else 0
        if better is None and not current.is_score and not patience:
            better = _newton(current, white)
        is_crawling = steps_at_fold > _FEW_STEPS_AT_A_FOLD and length < _CRAWL
        if better is None or is_crawling or steps_at_fold > _MOST_STEPS_AT_A_FOLD:
            return Solution(current, "fold" if steps_at_fold else "stalled", step)
        current = better
    return Solution(current, "exhausted", step)


def _improves(current: Evaluation, trial: Evaluation, white: Array) -> bool:
    """Whether the trial has the higher likelihood or, where that cannot decide, the smaller moments."""
    gain = trial.likelihood - current.likelihood
    if current.is_score and abs(gain) > _LIKELIHOOD_ROUNDING * (1 + abs(current.likelihood)):
        return gain > 0
    return bool(np.linalg.norm(white @ trial.moments) < np.linalg.norm(white @ current.moments))


def _line_search(current: Evaluation, white: Array, step: Array, longest: float) -> _LineStep:
    """The first of `longest` times the step, and its halves, that improves the fit."""
    hit_fold = False
    halvings = _HALVINGS_OF_A_SCORE if current.is_score else _HALVINGS
    for length in longest * 0.5 ** np.arange(halvings):
        trial = current.moved(length * step)
        hit_fold |= trial is None
        if trial is not None and _improves(current, trial, white):
            return _LineStep(trial, length, hit_fold)
    return _LineStep(None, length=0.0, hit_fold=hit_fold)


def _accelerated(current: Evaluation, white: Array, history: list[_Visit]) -> Evaluation | None:
    """A step of Anderson's method: past steps supply the curvature that scoring leaves out when the model misfits."""
    theta_changes = np.diff([visit.theta for visit in history], axis=0).T
    step_changes = np.diff([visit.step for visit in history], axis=0).T
    last_step = history[-1].step
    metric = white @ current.jacobian
    weights, *_ = np.linalg.lstsq(metric @ step_changes, metric @ last_step, rcond=_COLLINEAR_STEPS)
    step = last_step - (theta_changes + step_changes) @ weights
    trial = current.moved(step) if current.largest_move(step) < _LONGEST_ACCELERATED_MOVE else None
    return trial if trial is not None and _improves(current, trial, white) else None


def _newton(current: Evaluation, white: Array) -> Evaluation | None:
    """A step with the moments' actual derivative, by differences, for when the expected one misleads."""
    columns = []
    for unit in np.eye(len(current.moments)):
        length = _DIFFERENCE_MOVE / positive(current.largest_move(unit))
        trial = current.moved(length * unit)
        if trial is None:
            return None
        columns.append((current.moments - trial.moments) / length)
    step = inverse(current, np.array(columns).T).matrix @ current.moments
    return _line_search(current, white, step, longest=1 / max(1, current.largest_move(step))).evaluation
