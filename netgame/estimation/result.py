"""One specification's fit: estimates with their covariance, or the reason why there are none."""

from dataclasses import dataclass, field

import numpy as np

from netgame.common.arrays import Array
from netgame.estimation.inference.checks import Check
from netgame.estimation.problem import Problem
from netgame.notices import Notice

CONVERGED = "converged"
CRITICAL_VALUE = 1.959963984540054  # The standard normal's 97.5% quantile.


@dataclass(frozen=True, eq=False)
class Fit:
    """`status` is "converged" or a warning's code. A coefficient without a standard error has NaN variance.

    `beliefs` and `probabilities` hold one [s, t] array a network; undirected beliefs are proposals.
    """

    status: str
    notices: list[Notice]
    names: list[str] = field(default_factory=list)
    theta: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))
    beliefs: list[Array] = field(default_factory=list)
    probabilities: list[Array] = field(default_factory=list)
    details: dict[str, object] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    simulation_errors: Array | None = None  # [coefficient]: how far other draws would move each estimate.
    root: Array | None = None  # The covariance is root @ root.T, with zeros for its NaN.
    null: Array | None = None  # The theta that fits the covariate terms alone.
    implied_direction: float | None = None  # The direction test's coefficient in networks drawn from the fit.

    @property
    def std_errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())


def full_covariance(problem: Problem, free: Array, covariance: Array, kind: str) -> Array:
    """The covariance of all the coefficients from that of the free[coefficient] ones, with NaN for the rest."""
    full = np.full((len(free),) * 2, np.nan)
    full[np.ix_(free, free)] = covariance
    if kind == "network" and problem.intercepts > 1:  # One cluster cannot measure its own intercept's error.
        full[: problem.intercepts] = full[:, : problem.intercepts] = np.nan
    return full
