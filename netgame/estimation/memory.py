"""The memory that a fit among individuals needs, so that one which cannot end is refused before it starts."""

import math
from typing import NamedTuple

from netgame.errors import InputError
from netgame.estimation.problem import Problem
from netgame.runtime.resources import allotted_memory

_GIGABYTE = 1e9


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
    available = allotted_memory()
    if available is None or not problem.individual:
        return
    cost = _pair_bytes(problem)
    per_pair = cost.fixed + cost.per_coefficient * len(problem.terms)
    people = max(sample.network.population.size for sample in problem.samples)
    needed = per_pair * people**2
    if needed > available:
        most = math.isqrt(available // per_pair)
        raise InputError(
            f"Among {people:,} people this fit needs over {needed / _GIGABYTE:.1f} GB of memory, and there are "
            f"{available / _GIGABYTE:.1f} GB: enough for at most {most:,} people. Ask for more memory, drop some "
            "terms, or fit a part of the network with 'data.nodes.where'."
        )
