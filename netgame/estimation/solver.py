"""Solving the moment conditions: scoring steps, accelerated near the solution.

Distances are in standard errors or in log odds, so no tolerance depends on a coefficient's unit.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.moments.system import Evaluation

_CONVERGED = 1e-11  # Squared standard errors from the solution.
_FLAT = 1e-5
_SINGULAR = 1e-13
_MEMORY = 6

Outcome = Literal["converged", "diverging", "fold", "stalled", "exhausted"]


@dataclass(frozen=True, eq=False)
class Solution:
    evaluation: Evaluation
    outcome: Outcome
    step: Array


def whitener(evaluation: Evaluation) -> Array:
    """The matrix that turns moments into independent ones of variance 1, leaving out redundant ones."""
    spread = np.sqrt(np.maximum(evaluation.scale.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(evaluation.scale / spread / spread[:, None])
    keep = values > _SINGULAR * values.max(initial=0)
    return (vectors[:, keep] / np.sqrt(values[keep])).T / spread


def distance(evaluation: Evaluation) -> float:
    """The size of the moments, in standard errors."""
    return float(np.linalg.norm(whitener(evaluation) @ evaluation.moments))


def inverse(evaluation: Evaluation, jacobian: Array | None = None) -> tuple[Array, Array]:
    """The Jacobian's inverse, of minimum norm if it is singular, and its unit-free singular values."""
    white = whitener(evaluation)
    jacobian = white @ (evaluation.jacobian if jacobian is None else jacobian)
    if not jacobian.size:
        return np.zeros(evaluation.jacobian.shape), np.zeros(0)
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    left, values, right = np.linalg.svd(jacobian / lengths)
    rank = int((values > np.sqrt(_SINGULAR) * values[0]).sum())
    result = (right[:rank].T / values[:rank] / lengths[:, None]) @ left[:, :rank].T @ white
    if rank < len(lengths):
        idle = np.linalg.qr(right[rank:].T / lengths[:, None])[0]
        result -= idle @ (idle.T @ result)
    return result, values[:rank]


def solve(current: Evaluation, iterations: int, patience: int | None = None) -> Solution:
    """With `patience`, give up once that many steps have together brought the moments hardly any closer."""
    sizes: list[float] = []
    history: list[tuple[Array, Array]] = []
    step, length, blocked = np.zeros(current.free.sum()), 1.0, 0
    for _ in range(iterations):
        white = whitener(current)
        size = float(np.sum((white @ current.moments) ** 2))
        step = inverse(current)[0] @ current.moments
        move = current.largest_move(step)
        if size < _FLAT and move > 0.3:  # The fit no longer improves, yet the steps do not shrink.
            return Solution(current, "diverging", step)
        if size < _CONVERGED:
            return Solution(current, "converged", step)
        sizes.append(size)
        if patience and len(sizes) > patience and size > 0.9 * sizes[-1 - patience]:
            return Solution(current, "fold" if blocked else "stalled", step)
        history = [*history[-_MEMORY:], (current.theta[current.free], step)] if move < 0.3 else []
        trial = _accelerated(current, white, history) if len(history) > 1 else None
        if trial is None:
            # Trying a step beyond a fold is slow, so a search that met one resumes near its last length.
            length = min(2 * length if blocked else 1, 1, 10 / max(move, 1e-300))
            trial, length, hit_fold = _line_search(current, white, step, length)
            blocked = blocked + 1 if hit_fold or (blocked and length < 1) else 0
        if trial is None and not current.is_score and not patience:
            trial = _newton(current, white)
        if trial is None or blocked > 60 or (blocked > 3 and length < 1e-3):
            return Solution(current, "fold" if blocked else "stalled", step)
        current = trial
    return Solution(current, "exhausted", step)


def _improves(current: Evaluation, trial: Evaluation, white: Array) -> bool:
    gain = trial.likelihood - current.likelihood
    if current.is_score and abs(gain) > 1e-12 * (1 + abs(current.likelihood)):
        return gain > 0
    return bool(np.linalg.norm(white @ trial.moments) < np.linalg.norm(white @ current.moments))


def _line_search(
    current: Evaluation, white: Array, step: Array, longest: float
) -> tuple[Evaluation | None, float, bool]:
    """A better point along the step, its length, and whether a longer one left the game without a solution."""
    hit_fold = False
    for length in longest * 0.5 ** np.arange(14 if current.is_score else 7):
        trial = current.moved(length * step)
        hit_fold |= trial is None
        if trial is not None and _improves(current, trial, white):
            return trial, length, hit_fold
    return None, 0.0, hit_fold


def _accelerated(current: Evaluation, white: Array, history: list[tuple[Array, Array]]) -> Evaluation | None:
    """Anderson's method: past steps supply the curvature that scoring leaves out when the model misfits."""
    points, steps = (np.array(column) for column in zip(*history, strict=True))
    metric, step_changes = white @ current.jacobian, np.diff(steps, axis=0).T
    weights = np.linalg.lstsq(metric @ step_changes, metric @ steps[-1], rcond=1e-8)[0]
    step = steps[-1] - (np.diff(points, axis=0).T + step_changes) @ weights
    trial = current.moved(step) if current.largest_move(step) < 2 else None
    return trial if trial is not None and _improves(current, trial, white) else None


def _newton(current: Evaluation, white: Array) -> Evaluation | None:
    """A step with the moments' actual derivative, by differences, for when the expected one misleads."""
    columns = []
    for unit in np.eye(len(current.moments)):
        length = 1e-6 / max(current.largest_move(unit), 1e-300)
        trial = current.moved(length * unit)
        if trial is None:
            return None
        columns.append((current.moments - trial.moments) / length)
    step = inverse(current, np.array(columns).T)[0] @ current.moments
    return _line_search(current, white, step, 1 / max(1, current.largest_move(step)))[0]
