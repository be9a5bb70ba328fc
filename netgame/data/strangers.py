"""Pairs with an end that is not in the node table."""

from netgame.common.arrays import Array
from netgame.data.dyads import Dyads, Reading
from netgame.data.ids import BLANK
from netgame.errors import InputError, Notice, counted


def refuse_blanks(dyads: Dyads) -> None:
    for name, rows in zip(dyads.ends, (dyads.sources, dyads.targets), strict=True):
        if (blank := rows == BLANK).any():
            place = dyads.table.place(int(blank.argmax()))
            raise InputError(f"{place}: '{name}' is missing. Fill it in, or remove the row.")


def strangers_notice(dyads: Dyads, outside: Array, reading: Reading, noun: str) -> Notice:
    """`outside` marks the links or pairs with an unknown end."""
    table, roll, row = dyads.table, reading.directory.roll, int(outside.argmax())
    nodes, count, stranger = roll.table.label, int(outside.sum()), dyads.stranger(row)
    similar = reading.directory.resembling(stranger)
    hint = f" It has '{similar}': spell ids alike in both files." if similar not in (None, stranger) else ""
    if reading.data.outside == "error":
        remedy = "Add these people"
        if noun == "link" and not roll.selected.all():
            nodes, remedy = f"{nodes} that data.nodes.where picks", "Filter the links too with 'data.edges.where'"
        raise InputError(
            f"{table.place(row)}: the id '{stranger}' is not among the people in {nodes} "
            f"({counted(count, f'such {noun}')} in all, first {dyads.pair(row)}).{hint} {remedy}, or set "
            "'data.outside: drop'."
        )
    if outside.all():
        raise InputError(
            f"{table.place(row)}: no {noun} joins two people in {nodes}; the first unknown id is '{stranger}'.{hint} "
            "Check the id columns."
        )
    return Notice(
        "dropped_rows",
        f"{table.label}: dropped {counted(count, noun)} to or from people outside the population, such as "
        f"'{stranger}'.{hint}",
    )
