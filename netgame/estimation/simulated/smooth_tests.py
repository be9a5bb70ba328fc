"""What a simulated fit borrows from the link moments: score tests, and the strength of the instruments."""

from dataclasses import replace

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.inference import diagnostics, score
from netgame.estimation.inference.instruments import Instrument, instruments, with_null_beliefs
from netgame.estimation.problem import Problem
from netgame.model.terms.dependence import Dependence, is_linear
from netgame.results import Check

_LINK_MOMENTS = {"method": "iv", "moments": "links", "probabilities": "population", "variance": "dyadic"}


def _by_link_moments(problem: Problem, keep: Array) -> Problem:
    """The problem without a cap, and with only the coefficients that `keep` marks."""
    assert problem.null is not None
    terms = tuple(term for term, kept in zip(problem.terms, keep[problem.columns(0)], strict=True) if kept)
    return replace(problem.simplified(terms, **_LINK_MOMENTS), null=problem.null[keep])


def _has_separable_spillover(problem: Problem) -> bool:
    return bool((problem.spillovers & problem.where(is_linear)).any())


def check_identified(problem: Problem) -> None:
    """Raise if a separable spillover is collinear with the other terms."""
    if _has_separable_spillover(problem):
        linear = _by_link_moments(problem, problem.where(is_linear))
        if (null := score.at_the_null(linear)) is not None:
            diagnostics.check_identified(null, linear.names)


def separable_instruments(problem: Problem) -> list[Instrument]:
    """The instruments of the separable spillovers, which a simulated fit shares with `iv`."""
    if not _has_separable_spillover(problem):
        return []
    linear = _by_link_moments(problem, problem.where(is_linear))
    null = score.at_the_null(linear)
    steps = [conditions.first_step for conditions in linear.system]
    return instruments(linear, with_null_beliefs(null, steps), steps) if null else []


def score_tests(problem: Problem, *, has_estimates: bool) -> list[Check]:
    """Joined shocks leave each link's probability as it is, so link moments with dyadic errors still test it.

    They do not see clustering, and so add nothing to an estimate of it. A cap changes the probabilities.
    """
    linked = _by_link_moments(problem, problem.where(lambda term: not isinstance(term, Dependence)))
    wanted = linked.spillovers & linked.where(lambda term: term.separable or not has_estimates)
    if problem.model.max_links is not None or not wanted.any() or (null := score.at_the_null(linked)) is None:
        return []
    tests = score.score_tests(linked, null)
    is_wanted = np.extract(linked.spillovers & linked.free, wanted)
    return [test for test, keep in zip(tests, is_wanted, strict=False) if keep]
