"""The `population` and `limit` link probabilities: solving equation (2) of docs/method.md.

It can have several solutions. `respond` gives the one that estimation uses, `climb` the one at which a person comes
to rest, and `best_rule` the one that pays most.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.game.feedback import ROUGH
from netgame.game.rule import TOLERANCE, Response, best_rule, climb
from netgame.model.game import Payoffs

__all__ = ["Response", "best_rule", "climb", "respond"]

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
    """Move index[s, t] by `step` of its gap while that keeps shrinking: a jump to another branch needs it to grow."""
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
    """Follow the solution from W = 0 to W, in strides that shrink where Newton's method fails."""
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
    """Newton's method from index[s, t]. None if it meets a rule that is not a peak."""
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
