"""Matching the statistics: damped Newton steps within the coefficients' ranges, on few draws and then on many."""

from dataclasses import dataclass, replace

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import listing
from netgame.estimation.options import advice
from netgame.estimation.simulated.system import Bounds, Jacobian, JacobianDraws, SimulatedMoments, System
from netgame.model.terms.base import Dependence, is_linear
from netgame.model.terms.spillovers import OutwardSupport, is_plain_own_degree
from netgame.notices import Failure
from netgame.runtime.parallel import track
from netgame.simulation.dependence import has_similarity, trait

# One step of the search: Newton's, cut to a trusted length, with the coefficients that it holds at an edge.

_DAMPINGS = (1e-12, *np.geomspace(1e-6, 1e4, 60))


@dataclass(frozen=True, eq=False)
class Step:
    """A planned move to `target`, with the coefficients that it holds at an edge. `length` is in units of the axes."""

    target: Array
    bounds: Bounds
    length: float


def plan_step(current: SimulatedMoments, jacobian: Array, bounds: Bounds, longest: float) -> Step:
    """The step that solves the linearised moments within the coefficients' ranges.

    A coefficient that would leave its range is held at the edge, and its statistic is dropped. A held one is freed if
    its statistic, which rises with it, asks for a value inside.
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


# How far the noise of a simulated Jacobian moves the standard errors, and when that calls for more draws.

_STEADY = 0.07  # The standard errors' own relative error.
_SKEWED = 1.3


def unsteadiness(sampled: SimulatedMoments, free: Array, jacobian: Jacobian) -> Array:
    """For each free coefficient, the relative error that the Jacobian's noise gives its standard error: a jackknife."""
    if not free.any():
        return np.zeros(0)
    others = len(jacobian.batches) - 1
    leaving_one_out = (jacobian.batches.sum(axis=0) - jacobian.batches) / others
    slopes = (sampled.whitener(free) @ leaving_one_out)[..., free]
    lengths = np.maximum(np.linalg.norm(slopes, axis=(0, 1)), np.finfo(float).tiny)
    errors = np.linalg.norm(np.linalg.pinv(slopes / lengths), axis=2)
    return np.log(np.maximum(errors, np.finfo(float).tiny)).std(axis=0) * np.sqrt(others)


def tolerances(sampled: SimulatedMoments, *, by_clustering: bool) -> list[float]:
    """For each of the two rises in draws, the unsteadiness that calls for it.

    A few draws with a runaway portfolio can make up much of the pair statistic's slope, and a jackknife seldom sees
    enough of them. Other fits gain little from the last rise, which takes most of the time.
    """
    if not by_clustering:
        return [_STEADY, 2 * _STEADY]
    return [_STEADY / 2 if sampled.skewness > _SKEWED else _STEADY] * 2


# The ridge along which a lower `own_degree` offsets a higher `trait(sender)`. The statistics change ever less along it,
# and at last turn back, so the data bound `own_degree` only from above.

_FLAT = 0.3  # What is left of own_degree's slope once the other coefficients offset it, in s.d. for one step.


def is_near_the_turn(sampled: SimulatedMoments, bounds: Bounds, jacobian: Jacobian) -> bool:
    free = {term: position for position, term in enumerate(bounds.terms) if bounds.free[position]}
    own_degree = next((position for term, position in free.items() if is_plain_own_degree(term)), None)
    if (
        own_degree is None
        or trait.SENDER not in free
        or has_similarity(term.kind for term in bounds.terms if isinstance(term, Dependence))
    ):
        return False
    slopes = sampled.whitener(bounds.free) @ jacobian.mean
    others = slopes[:, [position for position in free.values() if position != own_degree]]
    others = others / np.maximum(np.linalg.norm(others, axis=0), np.finfo(float).tiny)
    left = slopes[:, own_degree] - others @ np.linalg.lstsq(others, slopes[:, own_degree])[0]
    step = np.abs(sampled.system.axes(bounds, sampled.theta)[:, own_degree]).max()
    return bool(np.linalg.norm(left) * step < _FLAT)


# Matching the statistics: damped Newton steps on few draws, and then on many.

# The moments' length, in standard deviations.
_ROUGHLY_MATCHED = 0.7
_GIVE_UP_DISTANCE = 7.0  # After the rough search.
_MATCHED = 0.1
_ACCEPTED = 0.3
_PAST_THE_TURN = 1.0  # Sampling error can put the data just past the turn of the ridge, where there is no root.

_ROUGH_DRAWS = 48
_FEWEST_ROUGH_DRAWS = 8  # For each of many networks.
_MANY_LINKS = 50_000
_ROUGH_STEPS = 40
_FINE_STEPS = 12

# Lengths along the axes of differences.
_LONGEST_STEP = 5.0
_SHORTER = 0.4
_TRIES = 4
_MUCH_CLOSER = 0.5
_STALE = 1.5  # A Jacobian that steers is taken again after such a move,
_FRESH = 0.2  # and one for standard errors after such a one.
_STRIDE = 7.0
_STRIDES = 10

_MORE_EFFORT = (4, 16)
_MORE_STEERING = 4


@dataclass(frozen=True, eq=False)
class Match:
    sampled: SimulatedMoments
    bounds: Bounds
    jacobian: Jacobian
    effort: int  # How many times the usual draws the Jacobian took.
    is_near_the_turn: bool
    steps: int

    @property
    def distance(self) -> float:
        return self.sampled.distance(self.bounds.free)


@dataclass(eq=False)
class _Search:
    system: System
    bounds: Bounds
    current: SimulatedMoments
    jacobian: Jacobian | None = None
    moved: float = np.inf  # Since the Jacobian was taken.
    steps: int = 0

    @property
    def distance(self) -> float:
        return self.current.distance(self.bounds.free)

    def differentiate(self, draws: JacobianDraws) -> Jacobian:
        """The Jacobian at the current point. It covers the held coefficients too, which may be freed again."""
        self.jacobian = self.system.jacobian(self.current.theta, self.bounds.holding({}), draws)
        self.moved = 0.0
        return self.jacobian

    def advance(self, draws: JacobianDraws, goal: float, most: int, title: str) -> None:
        """Step until the moments are within `goal`, or no step helps."""
        longest = _LONGEST_STEP
        for _ in track(range(most), title, most):
            jacobian = self.differentiate(draws) if self.jacobian is None or self.moved > _STALE else self.jacobian
            step = plan_step(self.current, jacobian.mean, self.bounds, longest)
            self._settle(step)
            if self.distance <= goal:
                return
            for _ in range(_TRIES):
                if self._improves_by(step):
                    longest = min(_LONGEST_STEP, 2 * longest)
                    break
                longest = _SHORTER * min(longest, max(step.length, _FRESH))
                step = plan_step(self.current, jacobian.mean, self.bounds, longest)
            else:
                if not self.moved:
                    return
                self.moved = np.inf
                longest = _STALE

    def _settle(self, step: Step) -> None:
        """Drop the statistics of the coefficients that are at an edge, and that this step leaves there."""
        at_an_edge = self.bounds.reached(self.current.theta)
        held = {position: edge for position, edge in step.bounds.held.items() if position in at_an_edge}
        for position, rival in self.bounds.rivals.items():  # Their one statistic must not count twice.
            if position in at_an_edge and rival not in held:
                held[position] = at_an_edge[position]
        self.bounds = self.bounds.holding(held)

    def _improves_by(self, step: Step) -> bool:
        """Whether the step brings the moments closer, in which case it is taken.

        Explosive draws do not, and so the search steps back.
        """
        current = self.current
        before = max(self.distance, current.distance(step.bounds.free))
        white = current.whitener(step.bounds.free)

        def newton_length(point: SimulatedMoments) -> float:
            """Deuflhard's measure. In a large network, the slightest curvature is many standard deviations."""
            assert self.jacobian is not None
            return damped_step(point, self.jacobian.mean, step.bounds, np.inf).length

        def is_closer(trial: SimulatedMoments) -> bool:
            """Draws that vary more make any gap look small, so both points' standard deviations have a say."""
            if self.system.links > _MANY_LINKS and before > _GIVE_UP_DISTANCE:
                return newton_length(trial) < newton_length(current)
            share = np.linalg.norm(white @ trial.moments) / before
            return bool(share < _MUCH_CLOSER or (share < 1 and trial.distance(step.bounds.free) < before))

        trial = self.system.sampled(step.target, current.draws)
        if not is_closer(trial):
            return False
        if not trial.is_trusted:
            self.system.move_anchor(step.target)
            trial = self.system.sampled(step.target, current.draws)
            if not is_closer(trial):
                self.system.move_anchor(current.theta)
                self.current = self.system.sampled(current.theta, current.draws)
                return False
        self.current = trial
        self.bounds = step.bounds
        self.moved += max(step.length, _FRESH / 2)
        self.steps += 1
        return True


def match(system: System, theta: Array, bounds: Bounds, draws: int, names: list[str], *, by_clustering: bool) -> Match:
    """The coefficients that match the statistics, searched for from `theta`. It raises `Failure` if there are none."""
    rough = min(draws, max(_FEWEST_ROUGH_DRAWS, _ROUGH_DRAWS // len(system.simulations)))
    if len(system.terms) > len(system.simulations[0].columns):  # Each intercept has only its own network's draws.
        rough = min(draws, max(rough, _ROUGH_DRAWS // 2))
    if system.links > _MANY_LINKS:  # A large network is its own average.
        rough = min(rough, _FEWEST_ROUGH_DRAWS)
    search = _Search(system, bounds, system.sampled(theta, rough))
    found = _concluded(search, draws)
    if found is None and not by_clustering and (further := _past_the_dip(search, rough)):
        found = _concluded(further, draws)
    if found is None:
        raise _unmatched(search, names)
    if found.is_near_the_turn:  # No number of draws would steady a slope of about zero.
        return found
    usual = JacobianDraws.for_standard_errors(system, draws)
    by_rise = tolerances(found.sampled, by_clustering=by_clustering)
    if system.links > _MANY_LINKS:  # Each draw is dear, and a Jacobian that is still unsteady gets a warning.
        by_rise = by_rise[:1] if len(system.simulations) > 1 else []
    return _steadied(found, usual, by_rise)


def last_step(found: Match) -> Array:
    """The coefficients after one more Newton step, which closes the gap that the search has left.

    No draws check this step, so it is kept as short as the Jacobian can be trusted for.
    """
    if found.is_near_the_turn:
        return found.sampled.theta
    return found.bounds.projected(damped_step(found.sampled, found.jacobian.mean, found.bounds, _FRESH).target)


def _concluded(search: _Search, draws: int) -> Match | None:
    """The match that the search reaches with its few draws and then with all, or None if it reaches none."""
    system = search.system
    steering = JacobianDraws.for_steering(system, search.current.draws)
    search.advance(steering, _ROUGHLY_MATCHED, _ROUGH_STEPS, "Approaching the moments")
    if search.distance > _ROUGHLY_MATCHED:  # Where the moments are flat, a noisy Jacobian points the wrong way.
        steering = steering.times(_MORE_STEERING)
        search.moved = np.inf
        search.advance(steering, _ROUGHLY_MATCHED, _ROUGH_STEPS, "Approaching the moments")
    if search.distance > _GIVE_UP_DISTANCE:
        return None

    system.move_anchor(search.current.theta)
    search.current = system.sampled(search.current.theta, draws)
    search.advance(steering, _MATCHED, _FINE_STEPS, "Matching the moments")
    precise = JacobianDraws.for_standard_errors(system, draws)
    if search.distance > _MATCHED:
        search.moved = np.inf
        search.advance(precise, _MATCHED, _FINE_STEPS, "Matching the moments")

    jacobian = system.jacobian(search.current.theta, search.bounds, precise)
    is_flat = is_near_the_turn(search.current, search.bounds, jacobian)
    if search.distance > (_PAST_THE_TURN if is_flat else _ACCEPTED):
        return None
    return Match(search.current, search.bounds, jacobian, 1, is_flat, search.steps)


def _past_the_dip(stuck: _Search, draws: int) -> _Search | None:
    """A new start, where friends in common reach their statistic.

    In a dense network the direction's score can stop rising on the way, and Newton's steps then turn back. So that
    coefficient is walked on by strides, with the others matched at each.
    """
    system = stuck.system
    movable = stuck.bounds.movable
    is_support = movable & np.array([isinstance(term, OutwardSupport) for term in system.terms])
    if not is_support.any():
        return None
    position = is_support.argmax()
    way = np.sign(stuck.current.moments[position])
    axes = system.axes(stuck.bounds, stuck.current.theta)
    stride = way * _STRIDE * axes[axes[:, position].argmax()]
    steering = JacobianDraws.for_steering(system, draws)
    walker = replace(stuck, bounds=replace(stuck.bounds, movable=movable & ~is_support))
    for _ in range(_STRIDES):
        theta = walker.current.theta + stride
        system.move_anchor(theta)
        walker = _Search(system, walker.bounds, system.sampled(theta, draws), steps=walker.steps)
        walker.advance(steering, _ROUGHLY_MATCHED, _FINE_STEPS, "Looking further")
        if walker.distance > _GIVE_UP_DISTANCE:
            return None
        if way * walker.current.moments[position] <= 0:
            return _Search(system, replace(walker.bounds, movable=movable), walker.current, steps=walker.steps)
    return None


def _steadied(found: Match, usual: JacobianDraws, by_rise: list[float]) -> Match:
    """The match with more draws for its Jacobian, for as long as their noise moves the standard errors."""
    system = found.sampled.system
    free = found.bounds.free
    could_gain = free
    for effort, tolerance in zip(_MORE_EFFORT, by_rise, strict=False):
        if unsteadiness(found.sampled, free, found.jacobian)[could_gain[free]].max(initial=0) <= tolerance:
            break
        jacobian = system.jacobian(found.sampled.theta, found.bounds, usual.times(effort))
        found = replace(found, jacobian=jacobian, effort=effort)
        could_gain = np.array([not is_linear(term) for term in system.terms])  # Shifts get more draws only once.
    return found


def _unmatched(search: _Search, names: list[str]) -> Failure:
    sizes = search.bounds.free * np.abs(search.current.moments) / search.current.spread
    furthest = [names[position] for position in np.argsort(-sizes) if sizes[position] > sizes.max() / 2]
    message = (
        "No convergence: no coefficients were found whose networks match the data's statistics, which stay "
        f"{search.distance:.2g} standard deviations away. Furthest: {listing(furthest, 3)}."
    )
    return Failure("not_converged", message, *advice.AFTER_NO_MATCH)
