"""Telling a table's layout."""

from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.matrix import from_matrix
from netgame.data.layouts.pair_list import from_list, named_ends
from netgame.data.table import Table


def read_dyads(table: Table, reading: Reading) -> Dyads:
    file = reading.file
    ends = None if file.layout == "matrix" else named_ends(table, file, reading.key)
    is_wide = len(table.names) >= max(4, len(table) - 1)
    if file.layout == "matrix" or (file.layout != "list" and ends is None and is_wide):
        dyads = from_matrix(table, reading)
    else:
        dyads = from_list(table, ends, reading)
    return dyads.reversed() if file.reverse else dyads
