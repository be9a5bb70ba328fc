"""A smooth rule for proposing links: how it reacts to small changes, what it pays, and whether another pays more."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from netgame.common.arrays import Array
from netgame.game.feedback import EXACT, ROUGH, SINGLE, conjugate_gradients, curvature_bound
from netgame.model.blocks import cellwise
from netgame.model.game import Payoffs
from netgame.model.interaction import apply
from netgame.model.shocks import Shocks
from netgame.model.stacks import Stacked, mapped

TOLERANCE = 1e-12  # The largest gap that a solution may leave in the index.
_CLIMB_TOLERANCE_AMONG_INDIVIDUALS = 1e-6
# Factoring a matrix for each sender costs T^4, and a conjugate-gradient step T^3. These are where the second wins.
_MANY_TYPES_FOR_A_STEP = 20
_MANY_TYPES_FOR_SLOPES = 100

_PEAK_TOLERANCE = 1e-3
_CLIMB_STEPS = 5000
_RIVAL_STEPS = 60
_RIVAL_TOLERANCE = 1e-3  # The rival's value is off by the square of this.
_NOTABLE_GAIN = 1e-7


@cellwise
def _own_variance(shocks: Shocks, index: Array, probabilities: Array, acceptance: Array) -> Array:
    return acceptance**2 * probabilities * shocks.cdf(-index)


@cellwise
def _link_value(shocks: Shocks, index: Array, probabilities: Array, utility: Array) -> Array:
    return probabilities * (utility - index) + shocks.surplus(index)


@dataclass(frozen=True, eq=False)
class Response:
    """The rule "propose when the shock is below index[s, t]", and how it reacts to small changes."""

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
        """D, as [s, t]: the accepted links that one more unit of index brings."""
        return self.payoffs.reach * self.density

    @cached_property
    def noise(self) -> Array:
        """[s, t]: the variance that one link owes to the sender's shock."""
        return _own_variance(self.payoffs.shocks, self.index, self.probabilities, self.payoffs.acceptance)

    @property
    def has_many_types(self) -> bool:
        """Whether iteration is cheaper than forming the `multiplier`."""
        return len(self.index) > _MANY_TYPES_FOR_SLOPES

    def feedback(self) -> Array:
        """[s, t, r]: I - W D for each sender."""
        return np.eye(len(self.index)) - self.payoffs.interaction * self.sensitivity[:, None, :]

    @cached_property
    def multiplier(self) -> Array:
        """[s, t, r]: the inverse of I - W D."""
        return np.linalg.inv(self.feedback())

    def amplify(self, changes: Array, tolerance: float | None = None, *, overwrite: bool = False) -> Array:
        """From changes[..., s, t] in utility to those in the index, once the other links have followed.

        `tolerance` applies where they are found by iteration. With `overwrite`, `changes` may be used for the result.
        """
        if self.payoffs.separable:
            return changes
        stack = changes.reshape(-1, *self.index.shape)
        out = stack if overwrite and self.payoffs.population.individual else None
        return self.amplify_each(stack, tolerance, out=out).reshape(changes.shape)

    def amplify_each(self, changes: Stacked, tolerance: float | None = None, out: Array | None = None) -> Array:
        """As `amplify`, for a stack changes[k, s, t] that may be held in layers."""
        is_individual = self.payoffs.population.individual
        tolerance = tolerance or (SINGLE if is_individual else EXACT)
        if is_individual or self.has_many_types:
            try:
                return mapped(partial(self._solved, tolerance=tolerance), changes, out)
            except np.linalg.LinAlgError:
                if is_individual:
                    raise
        by_sender = np.transpose(changes, (1, 2, 0))
        return (self.multiplier @ by_sender).transpose(2, 0, 1)

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.sensitivity)

    def _solved(self, change: Array, tolerance: float) -> Array:
        solution = conjugate_gradients(self.payoffs.interaction, self._root, change, tolerance)
        if solution is None:
            raise np.linalg.LinAlgError("The rule is not a peak.")
        return solution

    def amplify_transposed(self, weights: Array) -> Array:
        """From weights[s, t] on the index to the weights on utility that give the same sum."""
        if self.payoffs.separable:
            return weights
        return weights + self.sensitivity * self.amplify(apply(self.payoffs.interaction, weights, rough=True))

    def newton_step(self, gap: Array) -> Array | None:
        """[s, t]: the move of the index that closes gap[s, t] to first order. None if the rule is not a peak."""
        if len(gap) > _MANY_TYPES_FOR_A_STEP or self.payoffs.population.individual:
            # A step need be no more exact than the gap that it leaves.
            tolerance = float(np.clip(np.abs(gap).max(), SINGLE, ROUGH))
            return conjugate_gradients(self.payoffs.interaction, np.sqrt(self.sensitivity), gap, tolerance)
        if not self.is_peak:
            return None
        return np.linalg.solve(self.feedback(), gap[:, :, None])[:, :, 0]

    @cached_property
    def is_peak(self) -> bool:
        """Whether no small change of the rule pays: I - W D has positive eigenvalues."""
        if self.payoffs.separable:
            return True
        interaction = self.payoffs.interaction
        root = self._root
        if self.payoffs.population.individual:  # From a positive start the search meets any rising direction.
            return conjugate_gradients(interaction, root, np.ones(root.shape), _PEAK_TOLERANCE) is not None
        if len(root) > _MANY_TYPES_FOR_A_STEP and (curvature_bound(interaction, root) < 1).all():
            return True
        curvature = interaction * root[:, :, None] * root[:, None, :]
        try:
            np.linalg.cholesky(np.eye(len(root)) - curvature)
        except np.linalg.LinAlgError:
            return False
        return True

    def steadied(self) -> "Response":
        """The same rule, without the feedback among one person's links if that feedback explodes."""
        if self.is_peak:
            return self
        return Response(self.payoffs.changed(interaction=self.payoffs.interaction * 0.0), self.index)

    @cached_property
    def value(self) -> Array:
        """[s]: each sender's payoff from this rule, summed over partners."""
        payoffs = self.payoffs
        utility = payoffs.base + payoffs.auxiliary(self.probabilities) / 2
        return (payoffs.reach * _link_value(payoffs.shocks, self.index, self.probabilities, utility)).sum(axis=1)

    @cached_property
    def _rivals(self) -> tuple["Response", "Response"]:
        return _from_both_ends(self.payoffs, _RIVAL_STEPS, _RIVAL_TOLERANCE)

    @cached_property
    def rival(self) -> "Response":
        """Roughly, for each sender, the better of the rules reached from no links and from all of them."""
        return _better(*self._rivals)

    def beaten(self) -> Array:
        """[s]: whether the sender would gain by a jump to the rival rule."""
        if self.payoffs.separable:
            return np.zeros(len(self.index), dtype=bool)
        sparse, dense = self._rivals
        return np.fmax(sparse.value, dense.value) > self.value + _NOTABLE_GAIN * (1 + np.abs(self.value))


def climb(payoffs: Payoffs, start: float, steps: int = _CLIMB_STEPS, tolerance: float = TOLERANCE) -> Response:
    """The rule at which a person comes to rest who begins by proposing with probability `start`."""
    if payoffs.population.individual:
        tolerance = max(tolerance, _CLIMB_TOLERANCE_AMONG_INDIVIDUALS)
    auxiliary = partial(payoffs.auxiliary, rough=tolerance >= _RIVAL_TOLERANCE)
    index = payoffs.base
    if start:
        index = index + np.maximum(auxiliary(np.full(index.shape, start)), 0)
    # Links that crowd each other out make full steps overshoot.
    damping = 1 / (1 + payoffs.rivalry * payoffs.shocks.density(np.zeros(1)) / 2)
    for _ in range(steps):
        step = payoffs.base + auxiliary(payoffs.shocks.cdf(index)) - index
        index = index + damping * step
        if np.abs(step).max() < tolerance:
            break
    return Response(payoffs, index)


def _from_both_ends(payoffs: Payoffs, steps: int, tolerance: float) -> tuple[Response, Response]:
    """The rules reached from no links and from all of them."""
    sparse = climb(payoffs, start=0.0, steps=steps, tolerance=tolerance)
    dense = climb(payoffs, start=1.0, steps=steps, tolerance=tolerance)
    return sparse, dense


def _better(sparse: Response, dense: Response) -> Response:
    prefers_dense = dense.value > sparse.value
    return Response(sparse.payoffs, np.where(prefers_dense[:, None], dense.index, sparse.index))


def best_rule(payoffs: Payoffs, steps: int = _CLIMB_STEPS, tolerance: float = TOLERANCE) -> Response:
    """For each sender, the better of the rules reached from no links and from all of them."""
    return _better(*_from_both_ends(payoffs, steps, tolerance))
