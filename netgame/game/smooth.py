"""The `population` and `limit` link probabilities: equation (2) of docs/method.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from netgame.common.arrays import Array
from netgame.game.feedback import EXACT, SINGLE, conjugate_gradients, curvature_bound
from netgame.model.game import Payoffs
from netgame.model.interaction import apply
from netgame.model.stacks import mapped

_TOLERANCE = 1e-12
_TOLERANCE_AMONG_INDIVIDUALS = 1e-9
# Factoring a matrix for each sender costs T^4, and a conjugate-gradient step T^3. These are where the second wins.
_MANY_TYPES_FOR_A_STEP = 20
_MANY_TYPES_FOR_SLOPES = 100


@dataclass(frozen=True, eq=False)
class Response:
    """The rule "propose when the shock is below `index`", and how it reacts to small changes."""

    payoffs: Payoffs
    index: Array

    @cached_property
    def probabilities(self) -> Array:
        return self.payoffs.shocks.cdf(self.index)

    @cached_property
    def density(self) -> Array:
        return self.payoffs.shocks.density(self.index)

    @cached_property
    def sensitivity(self) -> Array:
        """D: the accepted links that one more unit of index brings."""
        return self.payoffs.reach * self.density

    @cached_property
    def noise(self) -> Array:
        """The variance that one link owes to the sender's shock."""
        return self.payoffs.acceptance**2 * self.probabilities * self.payoffs.shocks.cdf(-self.index)

    def feedback(self) -> Array:
        """I - W D for each sender."""
        return np.eye(len(self.index)) - self.payoffs.interaction * self.sensitivity[:, None, :]

    @cached_property
    def multiplier(self) -> Array:
        return np.linalg.inv(self.feedback())

    def amplify(self, changes: Array, tolerance: float | None = None, overwrite: bool = False) -> Array:
        """From changes [..., s, t] in utility to those in the index, once the other links have followed."""
        if self.payoffs.separable:
            return changes
        stack, is_individual = changes.reshape(-1, *self.index.shape), self.payoffs.population.individual
        tolerance = tolerance or (SINGLE if is_individual else EXACT)
        if is_individual or len(self.index) > _MANY_TYPES_FOR_SLOPES:
            try:
                out = stack if overwrite and is_individual else None
                return mapped(lambda row: self._solved(row, tolerance), stack, out).reshape(changes.shape)
            except np.linalg.LinAlgError:
                if is_individual:
                    raise
        return _times(self.multiplier, changes)

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.sensitivity)

    def _solved(self, change: Array, tolerance: float) -> Array:
        solution = conjugate_gradients(self.payoffs.interaction, self._root, change, tolerance)
        if solution is None:
            raise np.linalg.LinAlgError("The rule is not a peak.")
        return solution

    def amplify_transposed(self, weights: Array) -> Array:
        if self.payoffs.separable:
            return weights
        return weights + self.sensitivity * self.amplify(apply(self.payoffs.interaction, weights))

    @cached_property
    def is_peak(self) -> bool:
        """Whether no small change of the rule pays: I - W D has positive eigenvalues."""
        if self.payoffs.separable:
            return True
        root = self._root
        if self.payoffs.population.individual:  # From a positive start the search meets any rising direction.
            return conjugate_gradients(self.payoffs.interaction, root, np.ones(root.shape), 1e-3) is not None
        if len(root) > _MANY_TYPES_FOR_A_STEP and (curvature_bound(self.payoffs.interaction, root) < 1).all():
            return True
        curvature = self.payoffs.interaction * root[:, :, None] * root[:, None, :]
        try:
            np.linalg.cholesky(np.eye(len(root)) - curvature)
        except np.linalg.LinAlgError:
            return False
        return True

    def _scaled(self, factor: float) -> "Response":
        return Response(replace(self.payoffs, interaction=self.payoffs.interaction * factor), self.index)

    def steadied(self) -> "Response":
        """Without the feedback among one person's links, if that feedback explodes."""
        return self if self.is_peak else self._scaled(0.0)

    def damped(self, strongest: float) -> "Response":
        """With W scaled down until no eigenvalue of W D is above `strongest`.

        Whole links cannot feed on each other as far as the smooth game's probabilities can.
        """
        factors = (factor for factor in 0.85 ** np.arange(20) if self._scaled(factor / strongest).is_peak)
        return self._scaled(next(factors, 0.0))

    @cached_property
    def value(self) -> Array:
        """Each sender's payoff from this rule, summed over partners."""
        payoffs = self.payoffs
        gain = payoffs.base + payoffs.auxiliary(self.probabilities) / 2 - self.index
        return (payoffs.reach * (self.probabilities * gain + payoffs.shocks.surplus(self.index))).sum(axis=1)

    @cached_property
    def rival(self) -> "Response":
        return best_rule(self.payoffs, steps=60, tolerance=1e-3)  # Its value is off by the square of that.

    def beaten(self) -> Array:
        """The senders who would gain by a jump to the rule reached from no links or from all of them."""
        if self.payoffs.separable:
            return np.zeros(len(self.index), dtype=bool)
        return self.rival.value > self.value + 1e-7 * (1 + np.abs(self.value))


def _times(matrices: Array, rows: Array) -> Array:
    stacked = rows.reshape(-1, *rows.shape[-2:])
    return (matrices @ stacked.transpose(1, 2, 0)).transpose(2, 0, 1).reshape(rows.shape)


def respond(
    payoffs: Payoffs, near: Response | None = None, guess: Array | None = None, hasty: bool = False
) -> Response | None:
    """The solution that grows out of the separable one as W is scaled up, or None beyond its fold.

    `near` is that solution in a game much like this one, and `guess` the index that it predicts here.
    If `hasty`, a solution that cannot be reached from there counts as none.
    """
    if payoffs.separable:
        return Response(payoffs, payoffs.base)
    if near is not None and guess is not None:
        # Plain steps are the cheaper where the multiplier has to be found by iteration.
        index = _iterate(payoffs, guess, 0.8) if len(guess) > _MANY_TYPES_FOR_SLOPES else None
        if index is None:
            index = _iterate(payoffs, guess, 0.5, lambda gap: near.amplify(gap, 1e-2))
        if index is not None:
            return Response(payoffs, index)
        if (response := _newton(payoffs, guess)) is not None or hasty:
            return response
    for damping, contraction in ((1.0, 0.8), (0.5, 0.9)):
        if (index := _iterate(payoffs, payoffs.base, contraction, partial(np.multiply, damping))) is not None:
            return Response(payoffs, index)
    return _continue(payoffs)


def _iterate(
    payoffs: Payoffs, index: Array, contraction: float, step: Callable[[Array], Array] = np.asarray
) -> Array | None:
    """Trusted only while the gap keeps shrinking: a jump to another branch needs it to grow."""
    allowed, tolerance = 3.0, _TOLERANCE_AMONG_INDIVIDUALS if payoffs.population.individual else _TOLERANCE
    while True:
        gap = payoffs.base + payoffs.auxiliary(payoffs.shocks.cdf(index)) - index
        size = np.abs(gap).max()
        if size < tolerance:
            return index + gap
        if not size <= allowed:
            return None
        index, allowed = index + step(gap), contraction * size


def _continue(payoffs: Payoffs) -> Response | None:
    """Follow the solution from W = 0 to W, in strides that shrink where Newton's method fails."""
    reached, stride, auxiliary = 0.0, 1.0, np.zeros(payoffs.base.shape)
    for _ in range(60):
        target = min(1.0, reached + stride)
        scaled = replace(payoffs, interaction=payoffs.interaction * target)
        response = _newton(scaled, scaled.base + auxiliary)
        if response is None:
            stride = (target - reached) / 2
            if stride < (1 / 3 if payoffs.population.individual else 1 / 20):  # Each attempt is dear among them.
                break
        elif target == 1.0:
            return response
        else:
            reached, auxiliary = target, response.index - scaled.base
    return None


def _newton(payoffs: Payoffs, index: Array) -> Response | None:
    for _ in range(10 if payoffs.population.individual else 40):
        response = Response(payoffs, index)
        gap = payoffs.base + payoffs.auxiliary(response.probabilities) - index
        if not np.isfinite(gap).all() or (step := _newton_step(response, gap)) is None:
            return None
        if np.abs(step).max() < 1e-7:  # Convergence is quadratic, so this step leaves about 1e-13.
            return Response(payoffs, index + step) if response.is_peak else None
        # Short steps cannot cross a fold unnoticed. Cells that stay deep in a tail may move freely.
        moved = index + step
        in_play = (np.minimum(index, moved) < 10) & (np.maximum(index, moved) > -10)
        index = index + step / np.maximum(1, np.abs(step * in_play).max(axis=1, keepdims=True))
    return None


def _newton_step(response: Response, gap: Array) -> Array | None:
    if len(gap) > _MANY_TYPES_FOR_A_STEP or response.payoffs.population.individual:
        # A step need be no more exact than the gap that it leaves.
        tolerance = float(np.clip(np.abs(gap).max(), SINGLE, 1e-2))
        return conjugate_gradients(response.payoffs.interaction, np.sqrt(response.sensitivity), gap, tolerance)
    return np.linalg.solve(response.feedback(), gap[:, :, None])[:, :, 0] if response.is_peak else None


def climb(payoffs: Payoffs, start: float, steps: int = 5000, tolerance: float = _TOLERANCE) -> Response:
    """The rule at which a person comes to rest who begins by proposing with probability `start`."""
    shocks, rivalry = payoffs.shocks, (abs(payoffs.interaction) - payoffs.interaction) / 2
    index = payoffs.base + np.maximum(payoffs.auxiliary(np.full(payoffs.base.shape, start)), 0)
    # Links that crowd each other out make full steps overshoot.
    steepest = payoffs.reach * shocks.density(np.zeros(1))
    damping = 1 / (1 + apply(rivalry, steepest).max(axis=1, keepdims=True) / 2)
    for _ in range(steps):
        step = payoffs.base + payoffs.auxiliary(shocks.cdf(index)) - index
        index = index + damping * step
        if np.abs(step).max() < max(tolerance, 1e-6 * payoffs.population.individual):
            break
    return Response(payoffs, index)


def best_rule(payoffs: Payoffs, steps: int = 5000, tolerance: float = _TOLERANCE) -> Response:
    """For each sender, the better of the rules reached from no links and from all of them."""
    sparse, dense = (climb(payoffs, start, steps, tolerance) for start in (0.0, 1.0))
    return Response(payoffs, np.where((dense.value > sparse.value)[:, None], dense.index, sparse.index))
