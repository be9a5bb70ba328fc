"""The range in which most draws of a statistic fall."""

from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array

CENTRAL = (0.025, 0.975)  # The quantiles that bound the central 95%.


class Band(NamedTuple):
    mean: float = np.nan
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, values: Array) -> "Band":
        """The mean and the central range of values[draw], leaving out those that are NaN."""
        values = values[~np.isnan(values)]
        if not len(values):
            return cls()
        low, high = np.quantile(values, CENTRAL)
        return cls(values.mean(), low, high)
