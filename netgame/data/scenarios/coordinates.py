"""The numbers that a scenario gives for a column behind `between`."""

import numpy as np

from netgame.common.arrays import Array
from netgame.data.covariates import read_numbers
from netgame.data.scenarios.levels import Given
from netgame.data.scenarios.start import NodeColumn, Start
from netgame.data.spelling import TRUTHS, as_number, fold
from netgame.notices import Notice

_MOST_DEGREES = {"latitude": 90, "longitude": 360}


def read_coordinates(given: Given, column: NodeColumn, start: Start, notices: list[Notice]) -> Array:
    """[row]: a number, or NaN where a file has none."""
    config = start.config
    missing = [code for name in column.types for code in config.types[name].missing]
    missing += [code for name in column.pairs for code in config.pairs[name].missing]
    for row, text in enumerate(given.table.frame[given.heading] if given.is_rule else []):
        if text in missing or (as_number(text) is None and text.lower() not in TRUTHS):
            raise given.fault(row, f"is not a number, which pair({column.pairs[0]}) needs.")
    numbers = read_numbers(given.table, given.heading, f"pairs.{column.pairs[0]}", missing, notices)
    for name in column.pairs:
        if config.pairs[name].metric != "haversine":
            continue
        for axis, (what, most) in zip(start.node_columns.between[name], _MOST_DEGREES.items(), strict=True):
            if fold(axis) == fold(column.name) and (beyond := np.abs(numbers) > most).any():
                raise given.fault(int(beyond.argmax()), f"is not a {what} in degrees.")
    return numbers
