"""Score tests of "this spillover is zero". They need only the fit of the covariate terms, and no root."""

import numpy as np

from netgame.estimation.inference import variance
from netgame.estimation.inference.checks import Check
from netgame.estimation.moments.links import CellConditions
from netgame.estimation.moments.system import Evaluation, evaluate
from netgame.estimation.problem import Problem


def at_the_null(problem: Problem) -> Evaluation | None:
    """The fit's own moments in the game without spillovers, where beliefs do not matter."""
    if problem.null is None:
        return None
    system = [
        CellConditions(
            sample.network, problem.columns(position), None, predictor, None, problem.paired, problem.centred
        )
        for position, (sample, predictor) in enumerate(zip(problem.samples, problem.exogenous, strict=True))
    ]
    return evaluate(system, problem.null, problem.free)


def score_tests(problem: Problem, null: Evaluation) -> list[Check]:
    """Each moment is taken net of the covariate terms and, if it is a pair moment, of the other pair moments."""
    if problem.start()[problem.spillovers & ~problem.free].any():  # The game without spillovers is then ruled out.
        return []
    spread = np.sqrt(np.maximum(null.scale.diagonal(), 1e-300))
    kind = variance.available(
        "sender" if problem.approximate and problem.settings.variance != "network" else problem.settings.variance, null
    )
    moments = null.moments / spread
    jacobian, scale, covariance = (
        matrix / spread / spread[:, None]
        for matrix in (null.jacobian, null.scale, variance.moment_covariance(null, kind))
    )
    spillovers = problem.spillovers[problem.free]
    paired = problem.by_pairs[problem.free]
    names, tests = np.array(problem.names)[problem.free], []
    for position in np.flatnonzero(spillovers):
        nuisance = ~spillovers | (paired & paired[position])
        nuisance[position] = False
        net, block = np.eye(len(names))[position], jacobian[np.ix_(nuisance, nuisance)]
        lengths = np.maximum(np.linalg.norm(block, axis=0), 1e-300)
        net[nuisance] = -np.linalg.lstsq((block / lengths).T, jacobian[position, nuisance] / lengths, rcond=1e-13)[0]
        is_informative = net @ scale @ net > 1e-12  # Not if the covariate terms reproduce the instrument.
        tests.append(
            Check(
                f"no_spillover({names[position]})",
                observed=net @ moments * spread[position],
                expected=0.0,
                variance=net @ covariance @ net * spread[position] ** 2 if is_informative else np.nan,
            )
        )
    return tests
