"""Matching the statistics: damped Newton steps on few draws, and then full ones on many."""

from dataclasses import dataclass, replace

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Failure, listing
from netgame.estimation.simulated.bounds import Bounds
from netgame.estimation.simulated.ridge import is_near_the_turn
from netgame.estimation.simulated.system import Sampled, System, whitener
from netgame.runtime.progress import track

_ROUGH_DRAWS = 32
_POOLED_SHIFTS = 64
_ROUGH_STEPS, _FINE_STEPS = 40, 10
_NEAR, _MATCHED, _AT_MOST = 0.7, 0.1, 0.3  # The moments' length, in standard deviations.
# Sampling error can put the data just past the turn of the ridge, where they are near the model but have no root.
_PAST_THE_TURN = 1.0
_LONGEST_STEP = 5.0  # Along the axes of differences.
_STALE, _FRESH = 1.5, 0.2  # A Jacobian is taken again after a move of this length: to steer, and for standard errors.
_STEADY = 0.07  # The standard errors' own relative error, above which the Jacobian gets more draws.
_MORE_EFFORT = (4, 16)
_SKEWED = 1.3
_PATIENCE = 3  # Steps that press against an edge before a coefficient is held there.


@dataclass(frozen=True, eq=False)
class Match:
    sampled: Sampled
    bounds: Bounds
    jacobians: Array  # From each batch of the draws.
    effort: int  # How many times the usual draws they took.
    is_near_the_turn: bool
    distance: float
    steps: int


@dataclass(eq=False)
class _Search:
    system: System
    bounds: Bounds
    current: Sampled
    steps: int = 0
    since: float = 0.0  # How far it has moved since the last Jacobians were taken.

    def distance(self) -> float:
        return float(np.linalg.norm(whitener(self.current, self.bounds.free) @ self.current.moments))

    def advance(self, effort: tuple[int, int], goal: float, most: int, title: str) -> Array:
        """Step until the moments are within `goal`, or no step helps. Returns the last Jacobians."""
        draws, pressed, radius = len(self.current.draws[0]), np.zeros(len(self.bounds.terms)), _LONGEST_STEP
        jacobians, moved = self.system.jacobians(self.current.theta, self.bounds, *effort), 0.0
        for _ in track(range(most), title, most):
            if moved > _STALE:
                jacobians, moved = self.system.jacobians(self.current.theta, self.bounds, *effort), 0.0
            if self.distance() <= goal:
                break
            theta, axes = self.current.theta, self.system.axes(self.bounds.free)
            white = whitener(self.current, self.bounds.free)
            gap, slopes = white @ self.current.moments, white @ jacobians.mean(axis=0) @ axes.T
            crossed = self.bounds.crossed(theta + _damped(slopes, gap, radius) @ axes)
            pressed = np.array([count + 1 if j in crossed else 0 for j, count in enumerate(pressed)])
            if pressed.max() >= _PATIENCE:
                self.bounds = self.bounds.holding(int(pressed.argmax()), crossed[int(pressed.argmax())])
                self.current, moved = self.system.sampled(self.bounds.projected(theta), draws), np.inf
                continue
            for length in radius * 0.4 ** np.arange(4):  # Near a fold the draws explode, and the step shortens.
                step = _damped(slopes, gap, length)
                trial = self.system.sampled(self._within_bounds(theta, step @ axes), draws)
                if np.linalg.norm(white @ trial.moments) < np.linalg.norm(gap):
                    self.current, self.steps = trial, self.steps + 1
                    moved, radius = moved + float(np.linalg.norm(step)), min(_LONGEST_STEP, 2 * length)
                    break
                if np.linalg.norm(step) < length:
                    radius = float(np.linalg.norm(step))
            else:
                if not (moved or crossed):
                    break
                moved = np.inf if moved else 0.0
        self.since = moved
        return jacobians

    def _within_bounds(self, theta: Array, step: Array) -> Array:
        """A coefficient goes only part of the way to an edge, where its statistic may have no slope."""
        target = self.bounds.projected(theta + step)
        for position in self.bounds.crossed(theta + step):
            target[position] = theta[position] + 0.6 * (target[position] - theta[position])
        return self.bounds.projected(target)


def _damped(slopes: Array, gap: Array, longest: float) -> Array:
    """Newton's step or, if that is too long, Levenberg and Marquardt's of about the longest length."""
    left, values, right = np.linalg.svd(slopes, full_matrices=False)
    for damping in (1e-12, *np.geomspace(1e-6, 1e4, 60)):
        step = values / (values**2 + damping * np.median(values) ** 2 + 1e-300) * (left.T @ gap)
        if np.linalg.norm(step) <= longest:
            break
    return step @ right


def match(system: System, theta: Array, bounds: Bounds, draws: int, names: list[str]) -> Match:
    networks, rough = len(system.simulations), min(draws, _ROUGH_DRAWS)
    search = _Search(system, bounds, system.sampled(bounds.projected(theta), rough))
    quick = (2, max(2, 12 // networks))
    search.advance(quick, _NEAR, _ROUGH_STEPS, "Approaching the moments")
    if search.bounds.held:  # A rough search may have held a coefficient too early.
        _release(search, quick)
    if search.distance() > 10 * _NEAR:
        raise _unmatched(search, names)
    search.current = system.sampled(search.current.theta, draws)
    shifts = max(2, draws // 16)
    if networks > 1:  # The networks' noise averages out, except in the slope of each one's own intercept.
        shares_constant = len(system.terms) == len(system.simulations[0].columns)
        shifts = -(-_POOLED_SHIFTS // networks) + 1 if shares_constant else _POOLED_SHIFTS // 2
    effort = (shifts, max(4, draws // 2 // max(1, networks // 8)))
    jacobians = search.advance(effort, _MATCHED, _FINE_STEPS, "Matching the moments")
    is_flat = is_near_the_turn(search.current, search.bounds, jacobians)
    if search.distance() > (_PAST_THE_TURN if is_flat else _AT_MOST):
        raise _unmatched(search, names)
    if is_flat:  # No number of draws would steady a slope of about zero.
        return Match(search.current, search.bounds, jacobians, 1, True, search.distance(), search.steps)
    if search.since > _FRESH:
        jacobians = system.jacobians(search.current.theta, search.bounds, *effort)
    # A few draws with a runaway portfolio can make up much of a slope, and a jackknife seldom sees enough of them.
    times, steady = 1, _STEADY / 2 if search.current.skewness > _SKEWED else _STEADY
    for more in _MORE_EFFORT:
        if unsteadiness(search.current, search.bounds.free, jacobians).max(initial=0) > steady:
            times = more
            jacobians = system.jacobians(search.current.theta, search.bounds, 2 * effort[0], times * effort[1])
    return Match(search.current, search.bounds, jacobians, times, False, search.distance(), search.steps)


def unsteadiness(sampled: Sampled, free: Array, jacobians: Array) -> Array:
    """For each free coefficient, the relative error that the Jacobian's noise gives its standard error: a jackknife."""
    others = len(jacobians) - 1
    slopes = (whitener(sampled, free) @ (jacobians.sum(axis=0) - jacobians) / others)[..., free]
    lengths = np.maximum(np.linalg.norm(slopes, axis=(0, 1)), 1e-300)
    errors = np.maximum(np.linalg.norm(np.linalg.pinv(slopes / lengths), axis=2), 1e-300)
    return np.log(errors).std(axis=0) * np.sqrt(others)


def _release(search: _Search, effort: tuple[int, int]) -> None:
    """Free a held coefficient whose own statistic, which rises with it, asks for a value inside its range."""
    moments, held = search.current.moments, search.bounds.held
    sizes = moments / np.sqrt(np.maximum(search.current.covariance.diagonal(), 1e-300))
    if all(side * sizes[position] > -0.5 for position, side in held.items()):
        return
    theta = search.current.theta.copy()
    for position, side in held.items():
        theta[position] -= side * (0.1 if side < 0 else 0.02)
    search.bounds = replace(search.bounds, held={})
    search.current = search.system.sampled(search.bounds.projected(theta), len(search.current.draws[0]))
    search.advance(effort, _NEAR, _ROUGH_STEPS, "Approaching the moments")


def _unmatched(search: _Search, names: list[str]) -> Failure:
    current = search.current
    sizes = search.bounds.free * np.abs(current.moments) / np.sqrt(np.maximum(current.covariance.diagonal(), 1e-300))
    worst = [names[position] for position in np.argsort(-sizes) if sizes[position] > sizes.max() / 2]
    advice = "Free a coefficient that is held, or add covariates."
    if search.bounds.movable.all() and not all(term.separable for term in search.bounds.terms):
        advice = "The data may ask for more clustering than the game can hold. Add covariates, or drop a spillover."
    elif search.bounds.movable.all():
        advice = "Add covariates, or drop a term."
    return Failure(
        "not_converged",
        f"No convergence: no coefficients were found whose networks match the data's statistics, which stay "
        f"{search.distance():.2g} standard deviations away. Furthest: {listing(worst, 3)}. {advice}",
    )
