"""What a scenario changes in a fitted network."""

from dataclasses import dataclass

from netgame.common.arrays import Array
from netgame.model.population import Population

NEWCOMER = -1


@dataclass(frozen=True, eq=False)
class Scenario:
    """What one scenario changes in a fitted network.

    `people` is None if nobody and no pair value changes. Otherwise it has a row for each person: those of the fit who
    stay, in their stored order, and then the newcomers.

    Its covariates are the run's, and new levels or numbers follow the run's own, which keep their codes. A covariate
    that the fit does not use is left out if the scenario does not give everyone a value of it.
    """

    name: str
    people: Population | None
    origins: Array | None  # [person]: the number in the stored network, or NEWCOMER. None with `people`.
    ids: Array | None  # [person]: text, for the fit's people if `people` is None. None if the run has no ids.
    parameters: dict[str, float]
    shift: dict[str, float]
    holds_degree: bool

    @property
    def changes_something(self) -> bool:
        return self.people is not None or bool(self.parameters or self.shift)

    @property
    def changes_tastes(self) -> bool:
        return bool(self.parameters or self.shift or self.holds_degree)
