"""What an estimator returns: a fitted model or the reason why there is none, with its checks and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from netgame.fitted import FittedModel
from netgame.notices import Notice

# The names of the direction test and its two checks, and the words in which their results are read.

DIRECTION = "direction(outward_support)"
BY_REPORTER = "direction_by_reporter"
ACROSS_NETWORKS = "direction_across_networks"
LEVEL = 0.05  # At which either check rejects.

OUTGOING = "outgoing more"
INCOMING = "incoming more"
ALIKE = "alike"
LOW_POWER = "low power"
NOT_TESTED = "not tested"
SENTENCES = {
    OUTGOING: "Outgoing links cluster more than incoming ones. If unseen tastes are mutual, friends in common add to "
    "the value of a link.",
    INCOMING: "Incoming links cluster more than outgoing ones. If unseen tastes are mutual, friends in common take "
    "from the value of a link.",
    ALIKE: "Outgoing and incoming links cluster alike. If unseen tastes are mutual, friends in common add little.",
    LOW_POWER: "The test cannot tell whether outgoing links cluster more than incoming ones.",
}

_SIGNIFICANT = 1.959963984540054
_POWERFUL = 2.8  # Standard errors. A coefficient of this size is found four times in five.
TYPICAL_COEFFICIENT = 0.6  # What 0.3 a friend gives if no links are returned.


def has_power(std_error: float, coefficient: float = TYPICAL_COEFFICIENT) -> bool:
    """Whether a test with this standard error would usually see such a coefficient."""
    return coefficient >= _POWERFUL * std_error


def reading_of(coefficient: float, std_error: float) -> str:
    """What the direction test saw, as a key of SENTENCES."""
    if abs(coefficient) > _SIGNIFICANT * std_error:
        return OUTGOING if coefficient > 0 else INCOMING
    return ALIKE if has_power(std_error) else LOW_POWER


CONVERGED = "converged"
CRITICAL_VALUE = 1.959963984540054  # The standard normal's 97.5% quantile.
CENTRAL = (0.025, 0.975)  # The quantiles that bound the central 95%.


@dataclass(frozen=True)
class Check:
    """A statistic with its mean and variance under the fit. All add up over networks.

    `base` is what it is measured against: links, people, or the information in the cells. `surprise` is
    its distance from the mean, where observed less expected would be a noisier measure. `doubt` is the standard
    error that the estimates give the mean. Networks share the estimates, so it adds up as it is, and not in squares.
    """

    name: str
    observed: float
    expected: float
    variance: float
    base: float = 1.0
    surprise: float | None = None
    doubt: float = 0.0
    network: str = ""
    note: str = ""  # What it shows, or why it is empty, in plain words.
    reading: str = ""  # The same in a few words, for a table's cell.
    std_error: float = np.nan  # Of `observed`, where that is an estimate,
    expected_std_error: float = np.nan  # and of `expected`.
    ci_low: float = np.nan  # For a score test, the coefficients that it does not reject.
    ci_high: float = np.nan

    @property
    def gap(self) -> float:
        return self.observed - self.expected if self.surprise is None else self.surprise

    @property
    def z(self) -> float:
        variance = self.variance + self.doubt**2
        return self.gap / np.sqrt(variance) if variance > 0 else np.nan

    @property
    def p_value(self) -> float:
        is_one_sided = self.name in ("cells", "linkless", ACROSS_NETWORKS)
        return float(special.ndtr(-self.z) if is_one_sided else 2 * special.ndtr(-abs(self.z)))

    @property
    def per_base(self) -> tuple[float, float]:
        """The observed and the expected value as shares of what they are measured against."""
        return self.observed / max(self.base, 1), self.expected / max(self.base, 1)

    @property
    def shown(self) -> tuple[float, float]:
        """The observed and the expected value. For degrees they are variances."""
        return self.per_base if self.name.endswith("degrees") else (self.observed, self.expected)


@dataclass(frozen=True, eq=False)
class Results:
    """An estimator's warnings and checks, and the fitted model unless the first warning says why there is none."""

    notices: list[Notice]
    fitted: FittedModel | None = None
    checks: list[Check] = field(default_factory=list)
    clustering: Sequence[Check] = ()  # The closed two-step paths: by network from an estimator, and then summed.
    implied_direction: float | None = None  # The direction test's coefficient in networks drawn from the fit.

    @property
    def status(self) -> str:
        """Either "converged", or the code of the failure."""
        return CONVERGED if self.fitted else self.notices[0].code

    @property
    def overall_checks(self) -> list[Check]:
        """The checks of all the networks together, with that of clustering."""
        return [*(check for check in self.checks if not check.network), *self.clustering]

    def adding(self, notices: Sequence[Notice] = (), checks: Sequence[Check] = ()) -> "Results":
        return replace(self, notices=[*self.notices, *notices], checks=[*self.checks, *checks])
