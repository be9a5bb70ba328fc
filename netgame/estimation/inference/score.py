"""Score tests of "this spillover is zero". They need only the fit of the covariate terms, and no root."""

import numpy as np

from netgame.common.arrays import Array
from netgame.common.floats import positive
from netgame.estimation.inference import variance
from netgame.estimation.moments.links import LinkConditions
from netgame.estimation.moments.system import Evaluation, evaluate
from netgame.estimation.problem import Problem
from netgame.estimation.whitening import REDUNDANT, standard_deviations
from netgame.results import Check

_REPRODUCED = 1e-12  # The share of an instrument's variance below which the covariate terms reproduce it.


def at_the_null(problem: Problem) -> Evaluation | None:
    """The fit's own moments in the game without spillovers, where beliefs do not matter."""
    if problem.null is None:
        return None
    system = [
        LinkConditions(
            network,
            problem.columns(position),
            first_step=None,
            predictor=predictor,
            paired=problem.paired,
            centred=problem.centred,
        )
        for position, (network, predictor) in enumerate(zip(problem.networks, problem.exogenous, strict=True))
    ]
    return evaluate(system, problem.null, problem.free)


def kind_of_variance(problem: Problem, null: Evaluation) -> str:
    """The variance that the score tests use."""
    asked = problem.settings.variance
    return variance.available("sender" if problem.approximate and asked != "network" else asked, null)


def score_tests(problem: Problem, null: Evaluation) -> list[Check]:
    """A test for each free spillover, from the moments at the `null`.

    Each moment is taken net of the covariate terms and, if it is a pair moment, of the other pair moments.
    """
    if problem.start()[problem.spillovers & ~problem.free].any():  # The game without spillovers is then ruled out.
        return []
    kind = kind_of_variance(problem, null)
    spread = standard_deviations(null.scale)
    units = np.outer(spread, spread)
    moments = null.moments / spread
    jacobian = null.jacobian / units
    scale = null.scale / units
    covariance = variance.moment_covariance(null, kind) / units
    spillovers = problem.spillovers[problem.free]
    paired = problem.by_pairs[problem.free]
    names = problem.free_names
    tests = []
    for position in np.flatnonzero(spillovers).tolist():
        nuisance = ~spillovers | (paired & paired[position])
        nuisance[position] = False
        net = net_of(jacobian, position, nuisance)
        is_informative = net @ scale @ net > _REPRODUCED
        tests.append(
            Check(
                f"no_spillover({names[position]})",
                observed=net @ moments * spread[position],
                expected=0.0,
                variance=net @ covariance @ net * spread[position] ** 2 if is_informative else np.nan,
            )
        )
    return tests


def net_of(jacobian: Array, position: int, nuisance: Array) -> Array:
    """[moment]: one moment, less the mix of the `nuisance` ones that moves as it does with their coefficients."""
    block = jacobian[np.ix_(nuisance, nuisance)]
    lengths = positive(np.linalg.norm(block, axis=0))
    combination, *_ = np.linalg.lstsq((block / lengths).T, jacobian[position, nuisance] / lengths, rcond=REDUNDANT)
    net = np.zeros(len(jacobian))
    net[position] = 1
    net[nuisance] = -combination
    return net
