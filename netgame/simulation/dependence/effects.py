"""`dependence: effects`: each person has an effect as a sender and one as a receiver, jointly normal."""

from collections.abc import Collection

import numpy as np

from netgame.simulation.dependence.base import Coefficient, DependenceKind, RandomEffect, RandomSource, Range, Values
from netgame.simulation.statistics import degree_covariance, in_degree_spread, out_degree_spread

SENDER = Coefficient("effects", "var(sender)", "Variance of sender effects", out_degree_spread, start=0.05, step=0.02)
RECEIVER = Coefficient(
    "effects", "var(receiver)", "Variance of receiver effects", in_degree_spread, start=0.05, step=0.02
)
COVARIANCE = Coefficient(
    "effects", "cov(sender, receiver)", "Covariance of the effects", degree_covariance, start=0.0, step=0.02
)
_ROUNDING = 1e-9


class Effects(DependenceKind):
    name = "effects"
    coefficients = (SENDER, RECEIVER, COVARIANCE)
    place = 0
    is_about_people = True

    def effects(self, source: RandomSource) -> list[RandomEffect]:
        first, second = source.people
        return [
            RandomEffect(sender=first),
            RandomEffect(sender=second),
            RandomEffect(receiver=first),
            RandomEffect(receiver=second),
        ]

    def weights(self, values: Values, directed: bool) -> list[float]:
        """The covariance matrix's symmetric root, which moves smoothly with it, as common random numbers need."""
        sender = values[SENDER.name]
        receiver = values[RECEIVER.name]
        covariance = values[COVARIANCE.name]
        if sender + receiver == 0:
            return [0.0] * 4
        root_of_determinant = np.sqrt(max(sender * receiver - covariance**2, 0))
        entries = np.array([sender + root_of_determinant, covariance, covariance, receiver + root_of_determinant])
        return list(entries / np.sqrt(sender + receiver + 2 * root_of_determinant))

    def variance(self, values: Values, directed: bool) -> float:
        return values[SENDER.name] + values[RECEIVER.name]

    def limits(self, name: str, values: Values, room: float, fixed: Collection[str], directed: bool) -> Range:
        if name == COVARIANCE.name:
            largest = float(np.sqrt(max(values[SENDER.name], 0) * max(values[RECEIVER.name], 0)))
            return Range(-largest, largest)
        if COVARIANCE.name not in fixed or values[COVARIANCE.name] == 0:
            return Range(0.0, room)
        # The two variances must leave room for a covariance that the user has fixed.
        other = RECEIVER.name if name == SENDER.name else SENDER.name
        follows = name == RECEIVER.name or other in fixed
        largest_other = values[other] if follows else room
        return Range(values[COVARIANCE.name] ** 2 / max(largest_other, _ROUNDING), room)

    def check(self, values: Values) -> None:
        variances = [values[SENDER.name], values[RECEIVER.name]]
        if min(variances) < 0 or values[COVARIANCE.name] ** 2 > np.prod(variances) * (1 + _ROUNDING):
            raise ValueError("the variances must not be negative, nor cov(sender, receiver) above their geometric mean")
