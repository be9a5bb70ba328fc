"""The memory that a fit among individuals needs, so that one which cannot end is refused before it starts."""

from typing import NamedTuple

from netgame.estimation.problem import Problem
from netgame.runtime.memory import check_draws, check_pairs


class PairBytes(NamedTuple):
    """What one pair of people takes at a fit's peak."""

    fixed: int
    per_coefficient: int


# Measured, and rounded down: a fit that is refused would not have ended.
_COVARIATES_ALONE = PairBytes(fixed=30, per_coefficient=11)
_SEPARABLE = PairBytes(fixed=100, per_coefficient=18)
_NONSEPARABLE = PairBytes(fixed=350, per_coefficient=18)
_SIMULATED = PairBytes(fixed=60, per_coefficient=11)


def _pair_bytes(problem: Problem) -> PairBytes:
    if problem.settings.method == "simulated":
        return _SIMULATED
    if not all(term.separable for term in problem.terms):
        return _NONSEPARABLE
    return _SEPARABLE if problem.spillovers.any() else _COVARIATES_ALONE


def check_memory(problem: Problem) -> None:
    """Refuse a fit whose largest network alone would exceed the memory, and name the size that would not."""
    sizes = [sample.network.population.size for sample in problem.samples]
    if problem.settings.method == "simulated" and problem.settings.draws:
        check_draws(problem.settings.draws, sum(sizes), "estimate.draws")
    if problem.individual:
        cost = _pair_bytes(problem)
        advice = "Drop some terms, fit a part of the network with 'data.nodes.where'"
        check_pairs(max(sizes), cost.fixed + cost.per_coefficient * len(problem.terms), "this fit", advice)
