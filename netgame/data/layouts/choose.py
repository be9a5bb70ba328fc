"""Telling a table's layout."""

from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.columns import named_ends
from netgame.data.layouts.direction import with_stated_directions
from netgame.data.layouts.graph import from_graph
from netgame.data.layouts.matrix import from_matrix, has_people_on_top
from netgame.data.layouts.pair_list import from_list
from netgame.data.layouts.roster import from_roster
from netgame.data.layouts.waves import warn_of_waves
from netgame.data.table import Table

_FEWEST_COLUMNS = 4


def read_dyads(table: Table, reading: Reading) -> Dyads:
    file = reading.file
    if table.vertices is not None:
        dyads = from_graph(table, table.vertices, reading)
    elif (file.targets or file.split) and file.layout != "matrix":
        dyads = from_roster(table, reading)
    elif is_matrix(table, reading):
        dyads = from_matrix(table, reading)
    else:
        dyads = from_list(table, reading)
    dyads = with_stated_directions(dyads, reading)
    warn_of_waves(dyads, reading)
    return dyads.reversed() if file.reverse else dyads


def is_matrix(table: Table, reading: Reading) -> bool:
    if reading.file.layout != "auto":
        return reading.file.layout == "matrix"
    if named_ends(table, reading) is not None or len(table.names) < _FEWEST_COLUMNS:
        return False
    return len(table.names) >= len(table) - 1 or has_people_on_top(table, reading)
