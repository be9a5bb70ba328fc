"""Whether a comparison of a game's own equilibria starts anywhere near the data."""

from typing import NamedTuple

from netgame.game.plausibility import is_far_off
from netgame.store.run import Run


class MeanDegrees(NamedTuple):
    baseline: float
    fitted: float


def far_baseline(run: Run) -> MeanDegrees | None:
    """The mean degrees of the baseline equilibrium and of the fit, if they differ by half."""
    for notice in run.warnings:
        if notice.code == "baseline_misfit" and notice.facts and not notice.subject:
            others = run.record["baseline_people"] - 1
            degrees = MeanDegrees(notice.facts["density"] * others, notice.facts["fitted"] * others)
            return degrees if is_far_off(*degrees) else None
    return None
