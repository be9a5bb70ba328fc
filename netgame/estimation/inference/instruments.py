"""How strong the spillovers' instruments are, and intervals that hold even where they are weak.

Strength is judged in the game without spillovers, from the covariates alone. A screen that used the fit's own slope or
standard error would pass exactly those fits in which the first step's noise looks like a spillover.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.common.floats import positive
from netgame.errors import listing
from netgame.estimation import advice
from netgame.estimation.first_step.choice import FirstStep
from netgame.estimation.inference import score, variance
from netgame.estimation.moments.links import LinkMoments, cell_parts
from netgame.estimation.moments.system import Evaluation
from netgame.estimation.problem import Problem
from netgame.estimation.whitening import standard_deviations
from netgame.model.stacks import combine
from netgame.notices import Notice
from netgame.results import CRITICAL_VALUE, Check

STRONG = 30.0  # From this concentration on, a Wald test at 5% rejects a true zero in about 6% of samples or fewer.
_OVERSTATED = 1.15  # A Wald z this many times the score test's shows that the first step's noise has shrunk its error,
_BEYOND_DOUBT = 4.0  # which matters unless the score test's z is at least this.
_NO_SIGNAL = 1e-8  # The instrument is only rounding error.


@dataclass(frozen=True)
class Instrument:
    """One spillover's instrument, net of the covariate terms.

    `concentration` is the first-stage F that the covariates lead one to expect, given all the other terms. `low` and
    `high` bound the coefficients that the score test does not reject at 5%, if no other spillover is present, and `z`
    is its statistic at zero.
    """

    name: str
    concentration: float
    low: float
    high: float
    z: float

    def is_overstated_by(self, wald: float) -> bool:
        """Whether an estimate with this z is significant, and claims notably more than the score test does."""
        return abs(self.z) < _BEYOND_DOUBT and abs(wald) > max(CRITICAL_VALUE, _OVERSTATED * abs(self.z))

    @property
    def is_weak(self) -> bool:
        return self.concentration < STRONG or np.isinf(self.high - self.low)


def with_null_beliefs(null: Evaluation, steps: Sequence[FirstStep | None]) -> Evaluation:
    """The moments without spillovers, with the first steps that such a game would lead one to expect."""
    parts = []
    for part, step in zip(cell_parts(null), steps, strict=True):
        assert step is not None
        parts.append(replace(part, first_step=step.at(part.smooth.design.game.links(part.probabilities))))
    return replace(null, parts=parts)


def instruments(problem: Problem, null: Evaluation, steps: Sequence[FirstStep | None]) -> list[Instrument]:
    """Those of the spillovers that link moments estimate. `null` is from `with_null_beliefs`."""
    spillovers = problem.spillovers[problem.free]
    spread = standard_deviations(null.scale)
    jacobian = null.jacobian / np.outer(spread, spread)
    kind = score.kind_of_variance(problem, null)
    found = []
    for position in np.flatnonzero(spillovers & ~problem.by_pairs[problem.free]).tolist():
        is_itself = np.arange(len(spread)) == position
        alone = _Sums.of(null, steps, position, score.net_of(jacobian, position, ~spillovers) / spread, kind)
        given_the_rest = alone
        if spillovers.sum() > 1:
            given_the_rest = _Sums.of(
                null, steps, position, score.net_of(jacobian, position, ~is_itself) / spread, kind
            )
        z = alone.moment / np.sqrt(positive(alone.covariance[0, 0]))
        found.append(Instrument(problem.free_names[position], given_the_rest.concentration, *alone.interval(), z))
    return found


class _Sums(NamedTuple):
    """One combination of the link moments, as a linear function of one spillover's coefficient."""

    moment: float  # At a coefficient of zero.
    slope: float  # How fast it falls with the coefficient, at the first step's beliefs,
    expected_slope: float  # and at those of the covariates alone.
    covariance: Array  # Of the moment and the slope.
    independent_noise: float  # The slope's variance if links were independent.

    @classmethod
    def of(
        cls, null: Evaluation, steps: Sequence[FirstStep | None], position: int, combination: Array, kind: str
    ) -> "_Sums":
        weights = null.expanded(combination)
        unit = null.expanded(np.arange(len(combination)) == position)
        by_network = []
        for conditions, part, step in zip(null.system, cell_parts(null), steps, strict=True):
            assert step is not None
            by_network.append(
                cls._of_a_network(part, step, weights[conditions.columns], unit[conditions.columns], kind)
            )
        total = cls._make(np.sum(values, axis=0) for values in zip(*by_network, strict=True))
        if kind != "network":
            return total
        sums = np.array([(own.moment, own.slope) for own in by_network])
        return total._replace(covariance=np.cov(sums.T) * len(sums))

    @classmethod
    def _of_a_network(cls, part: LinkMoments, step: FirstStep, weights: Array, unit: Array, kind: str) -> "_Sums":
        assert part.first_step is not None
        network = part.network
        design = part.smooth.design
        column = int(unit.argmax())
        instrument = combine(weights, part.instrument)
        on_index = instrument * part.sensitivity
        # What one more link in a cell adds to the slope, by way of the beliefs.
        influence = part.first_step.influence(replace(part.prediction, theta=unit).belief_weights(on_index))
        believed = replace(design.game, terms=design.game.terms[column : column + 1]).design(step.beliefs)
        both = np.array([instrument, influence])
        return cls(
            moment=float(np.vdot(instrument, network.residuals(part.probabilities))),
            slope=np.vdot(on_index, believed.regressor(0, part.probabilities)),
            expected_slope=np.vdot(on_index, part.prediction.index_slopes[column]),
            covariance=np.zeros((2, 2)) if kind == "network" else variance.of_sums(replace(part, pairs={}), both, kind),
            independent_noise=np.vdot(influence**2, network.pairs * part.prediction.variance),
        )

    @property
    def concentration(self) -> float:
        return self.expected_slope**2 / positive(self.independent_noise)

    def interval(self) -> tuple[float, float]:
        """Fieller's: the coefficients b for which the moment less b times the slope is not significant."""
        (of_moment, crossed), (_, of_slope) = CRITICAL_VALUE**2 * self.covariance
        square = self.slope**2 - of_slope
        half_linear = self.moment * self.slope - crossed
        discriminant = half_linear**2 - square * (self.moment**2 - of_moment)
        if square <= 0 or discriminant < 0 or min(of_moment, of_slope) < 0 or self.concentration < _NO_SIGNAL:
            return -np.inf, np.inf
        return (half_linear - np.sqrt(discriminant)) / square, (half_linear + np.sqrt(discriminant)) / square


def weak_instruments(problem: Problem, found: Sequence[Instrument], doubtful: Collection[str] = ()) -> list[Notice]:
    """A warning for the spillovers whose instruments are weak, or that are `doubtful` for another reason."""
    weak = [each for each in found if each.is_weak or each.name in doubtful]
    if not weak:
        return []
    intervals = (
        f"{each.name} " + ("any value" if np.isinf(each.low) else f"from {each.low:.3g} to {each.high:.3g}")
        for each in weak
    )
    message = (
        "The instruments are weak, so the standard errors mislead. The score test, which holds even so, allows for "
        f"{'each spillover alone' if len(found) > 1 else 'the spillover'}: {listing(intervals)}."
    )
    nonseparable = {term.name for term in problem.terms if not term.separable}
    remedies = (advice.RECOMMENDED_MODEL, advice.PAIR_MOMENTS) if nonseparable & {each.name for each in weak} else ()
    return [Notice("weak_instruments", message, advice=remedies)]


def with_intervals(tests: Sequence[Check], found: Sequence[Instrument]) -> list[Check]:
    """The score tests, with the interval that inverting them gives where the instrument or the effect is weak.

    The interval takes the moment as linear in the coefficient. That fails for a large, well-measured effect.
    """
    weak = [each for each in found if each.is_weak or abs(each.z) < _BEYOND_DOUBT]
    intervals = {f"no_spillover({each.name})": {"ci_low": each.low, "ci_high": each.high} for each in weak}
    return [replace(test, **intervals.get(test.name, {})) for test in tests]  # type: ignore[arg-type]
