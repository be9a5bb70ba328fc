"""`dependence: trait`: one unseen trait makes a person both send and receive links."""

from collections.abc import Collection

import numpy as np

from netgame.simulation.dependence.base import Coefficient, DependenceKind, RandomEffect, RandomSource, Range, Values
from netgame.simulation.statistics import degree_covariance, in_degree_spread

SENDER = Coefficient("trait", "trait(sender)", "Trait's loading, sender", degree_covariance, start=0.15, step=0.05)
RECEIVER = Coefficient("trait", "trait(receiver)", "Trait's loading, receiver", in_degree_spread, start=0.15, step=0.05)


class LatentTrait(DependenceKind):
    name = "trait"
    coefficients = (SENDER, RECEIVER)
    place = 0
    is_about_people = True

    def effects(self, source: RandomSource) -> list[RandomEffect]:
        trait = source.people[0]
        return [RandomEffect(sender=trait), RandomEffect(receiver=trait)]

    def weights(self, values: Values, directed: bool) -> list[float]:
        return [values[SENDER.name], values[RECEIVER.name]]

    def variance(self, values: Values, directed: bool) -> float:
        return values[SENDER.name] ** 2 + values[RECEIVER.name] ** 2

    def limits(self, name: str, values: Values, room: float, fixed: Collection[str], directed: bool) -> Range:
        largest = float(np.sqrt(room))
        if name == RECEIVER.name:
            return Range(0.0, largest)
        # The sender's loading shows in the covariance of the degrees, and so only beside the receiver's.
        return Range(-largest, largest) if values[RECEIVER.name] > 0 else Range(0.0, 0.0)

    def check(self, values: Values) -> None:
        if values[RECEIVER.name] < 0:
            raise ValueError("trait(receiver) cannot be negative: change the signs of both loadings")
