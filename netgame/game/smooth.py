"""The `population` and `limit` link probabilities: solving equation (2) of the manual."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array, positive
from netgame.model.arrays import Stacked, cellwise, mapped
from netgame.model.game import Payoffs
from netgame.model.interaction import Interaction, apply
from netgame.model.shocks import Shocks

# Working with each sender's I - W D through products alone. `root` is the square root of D, as [s, t].

# Tolerances, relative to the size of the change that is fed back.
EXACT = 1e-12
SINGLE = 1e-6  # Within reach of single precision, which is twice as fast.
ROUGH = 1e-2  # Enough to steer a search.

_POWER_STEPS = 8
_LEAST_WEIGHT = 1e-12  # The bound needs a vector without zeros.
_SPARE_STEPS = 10


def curvature_bound(interaction: Interaction, root: Array) -> Array:
    """[s]: a bound on the eigenvalues of W D. It is Collatz and Wielandt's, after a few power steps."""
    sizes = np.abs(interaction)
    vector = np.ones(root.shape)
    for _ in range(_POWER_STEPS):
        vector = root * apply(sizes, root * vector)
        vector = vector / positive(vector.max(axis=1, keepdims=True)) + _LEAST_WEIGHT
    return (root * apply(sizes, root * vector) / vector).max(axis=1)


def conjugate_gradients(
    interaction: Interaction, root: Array, changes: Array, tolerance: float = EXACT
) -> Array | None:
    """[s, t]: (I - W D)^-1 times each sender's changes[s, t], or None if some sender's rule is not a peak."""
    residual = root * changes
    lengths = positive(np.maximum(residual.max(axis=1), -residual.min(axis=1)))[:, None]
    residual /= lengths
    if tolerance >= SINGLE and isinstance(interaction, np.ndarray):
        interaction = interaction.astype(np.float32, copy=False)
        root = root.astype(np.float32, copy=False)
        residual = residual.astype(np.float32)
    added = np.zeros_like(residual)
    direction = residual.copy()
    size = np.vecdot(residual, residual)
    enough = tolerance**2 * size
    for _ in range(2 * len(root) + _SPARE_STEPS):
        active = size > enough
        if not active.any():
            return changes + lengths * added
        pull = apply(interaction, root * direction)
        image = direction - root * pull
        curvature = np.where(active, np.vecdot(direction, image), np.inf)
        if not (curvature > 0).all():
            return None
        length = (size / curvature)[:, None]
        added += length * pull
        image *= length
        residual -= image
        previous = np.where(active, size, np.inf)
        size = np.vecdot(residual, residual)
        direction *= (size / previous)[:, None]
        direction += residual
    return None


# A smooth rule for proposing links: how it reacts to small changes, what it pays, and whether another pays more.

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
        """The changes in the index that follow changes[..., s, t] in utility, once the other links have adjusted.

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
        """The weights on utility that give the same sum as these weights[s, t] on the index."""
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
        """A rough rival rule: for each sender, the better of those reached from no links and from all of them."""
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


# The `population` and `limit` link probabilities: solving equation (2) of the manual. It can have several
# solutions. `respond` gives the one that estimation uses, `climb` the one at which a person comes to rest, and
# `best_rule` the one that pays most.

_TOLERANCE_AMONG_INDIVIDUALS = 1e-9

# An iteration is trusted if its first gap is at most this, and each later one at most a share of the last.
_WIDEST_FIRST_GAP = 3.0
_PLAIN_CONTRACTION = 0.8
_HALVED_CONTRACTION = 0.9
_AMPLIFIED_CONTRACTION = 0.5

_STRIDES = 60
_LAST_NEWTON_STEP = 1e-7  # Convergence is quadratic, so this step leaves about 1e-13.
_DEEP_IN_A_TAIL = 10.0


class _Persistence(NamedTuple):
    newton_steps: int
    shortest_stride: float


_AMONG_TYPES = _Persistence(newton_steps=40, shortest_stride=1 / 20)
_AMONG_INDIVIDUALS = _Persistence(newton_steps=10, shortest_stride=1 / 3)  # Each attempt is dear among them.


def respond(
    payoffs: Payoffs, near: Response | None = None, guess: Array | None = None, *, hasty: bool = False
) -> Response | None:
    """The solution that grows out of the separable one as W is scaled up, or None beyond its fold.

    `near` is that solution in a game much like this one, and guess[s, t] the index that it predicts here.
    If `hasty`, a solution that cannot be reached from there counts as none.
    """
    if payoffs.separable:
        return Response(payoffs, payoffs.base)
    if near is not None and guess is not None:
        response = _from_nearby(payoffs, near, guess)
        if response is not None or hasty:
            return response
    return (
        _iterate(payoffs, payoffs.base, _PLAIN_CONTRACTION)
        or _iterate(payoffs, payoffs.base, _HALVED_CONTRACTION, step=lambda gap: gap / 2)
        or _continue(payoffs)
    )


def _from_nearby(payoffs: Payoffs, near: Response, guess: Array) -> Response | None:
    """The solution reached from guess[s, t], with the help of `near`, the solution of a like game."""
    # Plain steps are the cheaper where the multiplier has to be found by iteration.
    if near.has_many_types and (response := _iterate(payoffs, guess, _PLAIN_CONTRACTION)):
        return response
    amplified = partial(near.amplify, tolerance=ROUGH)
    return _iterate(payoffs, guess, _AMPLIFIED_CONTRACTION, step=amplified) or _newton(payoffs, guess)


def _iterate(
    payoffs: Payoffs, index: Array, contraction: float, step: Callable[[Array], Array] = np.asarray
) -> Response | None:
    """The solution reached by moving index[s, t] by `step` of its gap, or None if the gap stops shrinking.

    A jump to another branch would need the gap to grow.
    """
    is_individual = payoffs.population.individual
    tolerance = _TOLERANCE_AMONG_INDIVIDUALS if is_individual else TOLERANCE
    allowed = _WIDEST_FIRST_GAP
    implied = payoffs.base
    counted: Array | float = 0.0  # The probabilities whose interactions `implied` holds.
    while True:
        probabilities = payoffs.shocks.cdf(index)
        if is_individual:  # Only the change is multiplied, so that a rough product's error shrinks with the steps.
            implied = implied + payoffs.auxiliary(probabilities - counted, rough=True)
            counted = probabilities
        else:
            implied = payoffs.base + payoffs.auxiliary(probabilities)
        gap = implied - index
        size = np.abs(gap).max()
        if size < tolerance:
            return Response(payoffs, index + gap)
        if not size <= allowed:
            return None
        index = index + step(gap)
        allowed = contraction * size


def _persistence(payoffs: Payoffs) -> _Persistence:
    return _AMONG_INDIVIDUALS if payoffs.population.individual else _AMONG_TYPES


def _continue(payoffs: Payoffs) -> Response | None:
    """The solution that is followed from W = 0 to W, or None. The strides shrink where Newton's method fails."""
    reached = 0.0
    stride = 1.0
    auxiliary = np.zeros(payoffs.base.shape)
    for _ in range(_STRIDES):
        target = min(1.0, reached + stride)
        scaled = payoffs.changed(interaction=payoffs.interaction * target)
        response = _newton(scaled, scaled.base + auxiliary)
        if response is None:
            stride = (target - reached) / 2
            if stride < _persistence(payoffs).shortest_stride:
                break
        elif target == 1.0:
            return response
        else:
            reached = target
            auxiliary = response.index - scaled.base
    return None


def _newton(payoffs: Payoffs, index: Array) -> Response | None:
    """The solution by Newton's method from index[s, t], or None if it meets a rule that is not a peak."""
    for _ in range(_persistence(payoffs).newton_steps):
        response = Response(payoffs, index)
        gap = payoffs.base + payoffs.auxiliary(response.probabilities) - index
        step = response.newton_step(gap) if np.isfinite(gap).all() else None
        if step is None:
            return None
        moved = index + step
        if np.abs(step).max() < _LAST_NEWTON_STEP:
            return Response(payoffs, moved) if response.is_peak else None
        # Short steps cannot cross a fold unnoticed. Cells that stay deep in a tail may move freely.
        in_play = (np.minimum(index, moved) < _DEEP_IN_A_TAIL) & (np.maximum(index, moved) > -_DEEP_IN_A_TAIL)
        longest = np.abs(step * in_play).max(axis=1, keepdims=True)
        index = index + step / np.maximum(1, longest)
    return None
