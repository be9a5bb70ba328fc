"""Telling a table's layout."""

from dataclasses import replace

import numpy as np

from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.columns import named_ends, warn_of_waves, with_ids_by_label, with_stated_directions
from netgame.data.layouts.lists import from_graph, from_list, from_roster
from netgame.data.layouts.matrix import from_matrix, has_people_on_top
from netgame.data.layouts.references import with_own_ids
from netgame.data.table import InputTable
from netgame.errors import listing

_FEWEST_COLUMNS = 4


def read_dyads(table: InputTable, reading: Reading) -> Dyads:
    file = reading.file
    table = with_own_ids(table, reading)
    if people := [code for code in file.ignore if reading.directory.knows(code)]:
        message = (
            f"{table.label}: {reading.key}.ignore lists {listing(people)}, which is also someone's id, so the links to "
            "that person are dropped. Take it out of the list, or give the person another id."
        )
        reading.warn("ignored_person", message)
    if table.vertices is not None:
        dyads = from_graph(table, table.vertices, reading)
    elif (file.targets or file.split) and file.layout != "matrix":
        dyads = from_roster(table, reading)
    elif is_matrix(table, reading):
        dyads = from_matrix(table, reading)
    else:
        dyads = from_list(table, reading)
    dyads = with_stated_directions(_with_reporters(dyads, reading), reading)
    warn_of_waves(dyads, reading)
    return dyads.reversed() if file.reverse else dyads


def _with_reporters(dyads: Dyads, reading: Reading) -> Dyads:
    """The pairs with whoever reported each: the person in the `reporter` column, or else the row's respondent."""
    if reading.file.reporter is None:
        return dyads if dyads.asked is None else replace(dyads, reporters=dyads.sources)
    name = dyads.table.require(reading.file.reporter, f"{reading.key}.reporter")
    table = with_ids_by_label(dyads.table, [name] if name not in dyads.ends else [], reading)
    networks = np.where(dyads.sources >= 0, reading.directory.roll.groups[dyads.sources], -1)
    reporters = reading.directory.rows(table, name, networks)
    return replace(dyads.having_used(name), reporters=reporters)


def is_matrix(table: InputTable, reading: Reading) -> bool:
    if reading.file.layout != "auto":
        return reading.file.layout == "matrix"
    if named_ends(table, reading) is not None or len(table.names) < _FEWEST_COLUMNS:
        return False
    return len(table.names) >= len(table) - 1 or has_people_on_top(table, reading)
