"""Whether a comparison of a game's own equilibria starts anywhere near the data."""

import re
from typing import NamedTuple

from netgame.game.plausibility import is_far_off
from netgame.store.run import Run

# Every release has stored the two densities in this warning, and only there.
_MISFIT = re.compile(r"The baseline equilibrium has density (\S+), and the fit has (\S+)\. ")


class MeanDegrees(NamedTuple):
    baseline: float
    fitted: float


def far_baseline(run: Run) -> MeanDegrees | None:
    """The mean degrees of the baseline equilibrium and of the fit, if they differ by half."""
    for notice in run.warnings:
        if notice.code == "baseline_misfit" and (densities := _MISFIT.match(notice.message)):
            others = run.record["baseline_people"] - 1
            degrees = MeanDegrees(*(float(density) * others for density in densities.groups()))
            return degrees if is_far_off(*degrees) else None
    return None
