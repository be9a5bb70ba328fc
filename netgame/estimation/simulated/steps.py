"""One step of the search: Newton's, cut to a trusted length, with the coefficients that it holds at an edge."""

from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.simulated.bounds import Bounds
from netgame.estimation.simulated.system import SimulatedMoments

_DAMPINGS = (1e-12, *np.geomspace(1e-6, 1e4, 60))


@dataclass(frozen=True, eq=False)
class Step:
    """`length` is along the axes of differences."""

    target: Array
    bounds: Bounds
    length: float


def plan_step(current: SimulatedMoments, jacobian: Array, bounds: Bounds, longest: float) -> Step:
    """Solve the linearised moments within the coefficients' ranges.

    A coefficient that would leave its range is held at the edge, and its statistic is dropped. A held one is freed
    if its statistic, which rises with it, asks for a value inside. A statistic that no draw changes has no scale to
    measure that by.
    """
    theta = current.theta
    bounds = bounds.holding(bounds.reached(theta))
    decided: set[int] = set()
    while True:
        step = damped_step(current, jacobian, bounds, longest)
        crossed = {at: edge for at, edge in bounds.reached(step.target).items() if at not in bounds.held}
        if crossed:
            first = min(crossed, key=lambda position: _share_to_the_edge(bounds, theta, step.target, position))
            bounds = bounds.holding({**bounds.held, first: crossed[first]})
            decided.add(first)
            continue
        left = (current.moments - jacobian @ (step.target - theta)) / current.spread
        inward = {
            position: -edge * left[position]
            for position, edge in bounds.held.items()
            if position not in decided
            and current.is_varying[position]
            and edge * left[position] < 0
            and bounds.may_leave(step.target, position)
        }
        if not inward:
            return Step(bounds.projected(step.target), bounds, step.length)
        freed = max(inward, key=inward.__getitem__)
        bounds = bounds.holding({position: edge for position, edge in bounds.held.items() if position != freed})
        decided.add(freed)


def _share_to_the_edge(bounds: Bounds, theta: Array, target: Array, position: int) -> float:
    reachable = bounds.projected(target)[position] - theta[position]
    return reachable / (target[position] - theta[position]) if reachable else 0.0


def damped_step(current: SimulatedMoments, jacobian: Array, bounds: Bounds, longest: float) -> Step:
    """Newton's step or, if that is too long, Levenberg and Marquardt's of about the longest length."""
    start = bounds.projected(current.theta)
    axes = current.system.axes(bounds, current.theta)
    if not len(axes):
        return Step(start, bounds, 0.0)
    white = current.whitener(bounds.free)
    gap = white @ (current.moments - jacobian @ (start - current.theta))
    left, values, right = np.linalg.svd(white @ jacobian @ axes.T, full_matrices=False)
    for damping in _DAMPINGS:
        step = values / (values**2 + damping * np.median(values) ** 2 + np.finfo(float).tiny) * (left.T @ gap)
        if np.linalg.norm(step) <= longest:
            break
    return Step(start + step @ right @ axes, bounds, float(np.linalg.norm(step)))
