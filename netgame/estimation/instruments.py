"""Score tests of the spillovers, the strength of their instruments, and intervals that hold where those are weak."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netgame.common.arrays import REDUNDANT, Array, positive, standard_deviations
from netgame.errors import listing
from netgame.estimation import variance
from netgame.estimation.first_step import FirstStep
from netgame.estimation.moments.links import LinkConditions, LinkMoments, cell_parts
from netgame.estimation.moments.solver import Evaluation, evaluate
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.model.arrays import combine
from netgame.notices import Notice
from netgame.results import CRITICAL_VALUE, Check

# Score tests of "this spillover is zero". They need only the fit of the covariate terms, and no root.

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


# How strong the spillovers' instruments are, and intervals that hold even where they are weak. Strength is judged in
# the game without spillovers, from the covariates alone. A screen that used the fit's own slope or standard error would
# pass exactly those fits in which the first step's noise looks like a spillover.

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
    kind = kind_of_variance(problem, null)
    found = []
    for position in np.flatnonzero(spillovers & ~problem.by_pairs[problem.free]).tolist():
        is_itself = np.arange(len(spread)) == position
        alone = _Sums.of(null, steps, position, net_of(jacobian, position, ~spillovers) / spread, kind)
        given_the_rest = alone
        if spillovers.sum() > 1:
            given_the_rest = _Sums.of(null, steps, position, net_of(jacobian, position, ~is_itself) / spread, kind)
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
        """Fieller's interval: the coefficients b for which the moment less b times the slope is not significant."""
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
