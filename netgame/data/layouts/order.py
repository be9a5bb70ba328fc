"""The order of a matrix without labels, checked against the covariates. In the right order, like people link more."""

from contextlib import suppress

import numpy as np

from netgame.common.arrays import Array
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.choose import read_dyads
from netgame.data.linked import LINK, link_marks
from netgame.data.roll import Roll
from netgame.data.table import InputTable
from netgame.errors import InputError

ORDERS = {"nodes": "the order of the node table's rows", "ids": "the order of the ids"}
_MOST_COLUMNS = 40
_CLEAR = 5  # Standard errors.
_BETTER = 1.3  # Times the other order's.


def homophily_by_order(table: InputTable, reading: Reading) -> dict[str, float]:
    """For each order that gives another network, by how many standard errors like people link more than chance."""
    readings = {order: read_dyads(table, reading.trial(order=order)) for order in ORDERS}
    if np.array_equal(readings["nodes"].sources, readings["ids"].sources):
        del readings["nodes" if reading.file.order == "ids" else "ids"]
    is_link = np.asarray(link_marks(next(iter(readings.values())), reading.trial())) == LINK
    return {order: _homophily(dyads.subset(is_link), reading.directory.roll) for order, dyads in readings.items()}


def borne_out(homophily: dict[str, float]) -> str | None:
    """The order that the covariates clearly support, if there is one."""
    *others, best = sorted(homophily, key=homophily.__getitem__)
    return best if homophily[best] > max([_CLEAR, *(_BETTER * homophily[other] for other in others)]) else None


def check_order(table: InputTable, reading: Reading) -> None:
    """Say which order was assumed, unless the config states it, and warn if the covariates point to another."""
    homophily = homophily_by_order(table, reading)
    taken = reading.file.order or "nodes"
    assumed = f"{table.label} has no labels, so its rows and columns were assumed to follow {ORDERS[taken]}"
    best = borne_out(homophily)
    if best not in (None, taken):
        message = (
            f"{assumed}. In {ORDERS[str(best)]}, like people link far more (z = {homophily[str(best)]:.0f} against "
            f"{homophily[taken]:.0f}). Set '{reading.key}.order: {best}', or label the matrix."
        )
        reading.warn("possible_misreading", message)
    elif reading.file.order is None and best is None:
        message = f"{assumed}, which the covariates cannot confirm. State it with '{reading.key}.order': nodes or ids."
        reading.warn("assumed_order", message)
    elif reading.file.order is None:
        reading.warn("assumed_columns", f"{assumed}. The covariates bear that out.")


def _homophily(links: Dyads, roll: Roll) -> float:
    """The root of the sum, over the node table's columns, of the squared z of links between like people."""
    links = links.subset((links.sources >= 0) & (links.targets >= 0))
    squares = 0.0
    for name in [name for name in roll.table.plain_names if name != roll.id_column][:_MOST_COLUMNS]:
        with suppress(InputError):
            levels = _levels(roll.table, name)
            counts = np.bincount(levels)
            chance = counts @ (counts - 1) / (len(levels) * (len(levels) - 1))
            if 0 < chance < 1 and len(links):
                excess = np.mean(levels[links.sources] == levels[links.targets]) - chance
                squares += max(excess, 0) ** 2 * len(links) / (chance * (1 - chance))
    return float(np.sqrt(squares))


def _levels(table: InputTable, name: str) -> Array:
    """[row]: its level in this column. A number with many values is split at its median."""
    column = table.column(name)
    numbers = table.floats(name)
    if numbers is not None and len(column.values) > len(table) / 2:
        return (numbers > np.nanmedian(numbers)).astype(int)
    return column.codes + 1
