"""From one or many networks' answers to a scenario to the changes in its outcomes, with their standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netgame.common.arrays import Array
from netgame.scenarios.changes.scenario import Scenario
from netgame.scenarios.outcomes import MEAN_DEGREE, SURPLUS, Ratio
from netgame.scenarios.solver import Answer
from netgame.scenarios.uncertainty import variance_from

_HELD = 2e-3  # The relative miss of a mean degree that counts as held.


@dataclass(frozen=True)
class Change:
    """One outcome in the baseline and in a scenario.

    `std_error` is that of value less baseline, and includes `simulation_se`.
    """

    baseline: float
    value: float
    std_error: float
    simulation_se: float


def changes_in(
    answers: Sequence[Answer], loadings: Sequence[Array | None], scenarios: Sequence[Scenario]
) -> dict[str, Change]:
    """By outcome, the change in these networks together. Each counts by the outcome's denominator, such as its people.

    The networks share their coefficients, and so their errors: `loadings` has each one's, as in `FittedModel.loadings`.
    """
    names = [name for name in answers[0].after if all(name in answer.after for answer in answers)]
    changes = {name: _change(name, answers, loadings) for name in names}
    degree = changes[MEAN_DEGREE]
    if scenarios[0].holds_degree and abs(degree.value / degree.baseline - 1) < _HELD:
        changes[MEAN_DEGREE] = Change(degree.baseline, degree.baseline, 0.0, 0.0)
    if any(own.changes_something and own.changes_tastes for own in scenarios):  # Other tastes are another yardstick.
        changes[SURPLUS] = Change(changes[SURPLUS].baseline, np.nan, np.nan, np.nan)
    return changes


def _change(name: str, answers: Sequence[Answer], loadings: Sequence[Array | None]) -> Change:
    before = Ratio.pooled([answer.before[name] for answer in answers])
    after = Ratio.pooled([answer.after[name] for answer in answers])
    luck = max(answer.multiplier for answer in answers) * after.error_of_change(before)
    slopes: Array | float = 0.0
    for answer, loading in zip(answers, loadings, strict=True):
        if answer.slopes is None or name not in answer.slopes:
            return Change(before.value, after.value, np.nan, luck)
        own = answer.slopes[name]
        of_the_change = _part_in(after, answer.after[name], own.after) - _part_in(
            before, answer.before[name], own.before
        )
        slopes = slopes + (of_the_change if loading is None else loading.T @ of_the_change)
    return Change(before.value, after.value, float(np.sqrt(variance_from(np.asarray(slopes)) + luck**2)), luck)


def _part_in(whole: Ratio, own: Ratio, slopes: Array) -> Array:
    """[error, half of the draws]: what one network's slopes add to those of the whole ratio."""
    if not own.below.any():
        return np.zeros((len(slopes), 2))
    of_value, of_denominator = slopes[:, 0], slopes[:, 1]
    return (own.below.mean() * of_value + (own.value - whole.value) * of_denominator) / whole.below.mean()
