"""Pairs with an end that is not in the node table, and the likely cause."""

import re

import numpy as np

from netgame.common.arrays import Array
from netgame.data.dyads import Dyads, Reading
from netgame.data.ids import BLANK
from netgame.data.losses import large_loss
from netgame.data.spelling import is_filler, means_missing
from netgame.errors import InputError, counted, listing
from netgame.notices import Notice

_SAMPLE_ROWS = 200_000


def refuse_blanks(dyads: Dyads) -> None:
    for name, rows in zip(dyads.ends, (dyads.sources, dyads.targets), strict=True):
        if (blank := rows == BLANK).any():
            place = dyads.table.place(int(blank.argmax()))
            raise InputError(f"{place}: '{name}' is missing. Fill it in, or remove the row.")


def strangers_notices(dyads: Dyads, outside: Array, reading: Reading, noun: str) -> list[Notice]:
    """`outside` marks the links or pairs with an unknown end."""
    table = dyads.table
    roll = reading.directory.roll
    row = int(outside.argmax())
    nodes = roll.table.label
    count = int(outside.sum())
    stranger = dyads.stranger(row)
    lost = dyads.subset(outside)
    shifted = _shifted(dyads, reading)
    hint = shifted or _misspelt(lost, reading) or _renumbered(dyads, reading)
    if reading.data.outside == "error":
        remedy = "Add these people"
        if noun == "link" and not roll.selected.all():
            nodes = f"{nodes} that data.nodes.where picks"
            remedy = "Filter the links too with 'data.edges.where'"
        remedy = "" if shifted else f" {remedy}, or set 'data.outside: drop'."
        raise InputError(
            f"{table.place(row)}: the id '{stranger}' is not among the people in {nodes} "
            f"({counted(count, f'such {noun}')} in all, first {dyads.pair(row)}).{hint}{remedy}"
        )
    if outside.all():
        raise InputError(
            f"{table.place(row)}: no {noun} joins two people in {nodes}; the first unknown id is '{stranger}'.{hint} "
            "Check the id columns."
        )
    dropped = f"{table.label}: dropped {counted(count, noun)} to or from people outside the population"
    notices = [
        Notice("dropped_rows", f"{dropped}, such as '{stranger}'.{'' if shifted else hint}", facts={"outside": count})
    ]
    if shifted:
        return [*notices, Notice("shifted_ids", f"{table.label}: every {noun} may join the wrong people.{shifted}")]
    # Links between two people whom `where` left out belong to another network, and are no loss.
    filtered = [reading.directory.filtered_out(lost.table, name) for name in lost.ends]
    elsewhere = int(np.count_nonzero(filtered[0] & filtered[1]))
    is_cut = np.count_nonzero(filtered[0] ^ filtered[1]) > (count - elsewhere) / 2
    cause = hint or (" data.nodes.where leaves out their other end." if is_cut else _unlisted(lost, reading))
    loss = large_loss(count - elsewhere, len(dyads) - elsewhere, f"{noun}s", table.label, "outside", cause.strip())
    return notices + loss


def _numbers(dyads: Dyads, *names: str) -> set[int]:
    """The first ids in these columns, if all are whole numbers."""
    ids = {value for name in names for value in dyads.table.head(_SAMPLE_ROWS).ids(name).values}
    return set(map(int, ids)) if all(re.fullmatch("0|[1-9][0-9]{0,17}", value) for value in ids) else set()


def _shifted(dyads: Dyads, reading: Reading) -> str:
    """A sentence, if the ids would all be known when counted from the other of 0 and 1."""
    directory = reading.directory
    numbers = _numbers(dyads, *dyads.ends)

    def all_known(shift: int) -> bool:
        return all(directory.knows(str(number + shift)) for number in numbers)

    is_filled = dyads.layout == "roster" and 0 not in _numbers(dyads, dyads.ends[0])
    for shift, applies in ((1, 0 in numbers and not is_filled), (-1, directory.knows("0"))):
        if applies and all_known(shift) and not all_known(0):
            here = int(shift < 0)
            there = int(shift > 0)
            nodes = directory.roll.table.label
            return f" The edges' ids seem to count from {here}, and those in {nodes} from {there}. Number them alike."
    return ""


def _renumbered(dyads: Dyads, reading: Reading) -> str:
    """A sentence, if there are weaker signs that the two files number people differently."""
    directory = reading.directory
    numbers = _numbers(dyads, *dyads.ends)
    nodes = directory.roll.table.label
    people = len(directory.roll.whole)
    if len(numbers) > 0.8 * people and max(numbers) <= people:
        known = sum(directory.knows(str(number)) for number in numbers)
        if known < 0.8 * len(numbers):
            return f" The edges' ids seem to be row numbers, and not the ids in {nodes}. Use the same ids in both."
    if 0 in _numbers(dyads, dyads.ends[0]) and directory.knows("1") and not directory.knows("0"):
        return f" The edges' ids count from 0, and those in {nodes} from 1: check that they mean the same people."
    return ""


def _misspelt(lost: Dyads, reading: Reading) -> str:
    """A sentence, if most unknown ids are known ones written otherwise, or are not ids."""
    directory = reading.directory
    sample = lost.subset(np.arange(len(lost)) < 200)
    ids = [sample.table.ids(name) for name in sample.ends]
    unknown = [ids[0 if source < 0 else 1].at(row) for row, source in enumerate(sample.sources)]
    unknown = [value for value in unknown if not directory.knows(value)]
    if not unknown:
        return ""
    if similar := directory.resembling(unknown[0]):
        return f" It has '{similar}': spell ids alike in both files."
    for mark in " ,;|/":
        if sum(mark in value and directory.knows(value.split(mark)[0]) for value in unknown) > len(unknown) / 2:
            return f" Cells seem to hold several ids: set \"split: '{mark}'\" under {reading.key}."
    senders = set(sample.table.subset(sample.sources < 0).ids(sample.ends[0]).values)
    codes = [value for value in unknown if (is_filler(value) or means_missing(value)) and value not in senders]
    if len(codes) > len(unknown) / 2:
        return f" If {listing(dict.fromkeys(codes))} stands for no one, list it under {reading.key}.ignore."
    return ""


def _unlisted(lost: Dyads, reading: Reading) -> str:
    nodes = reading.directory.roll.table.label
    if np.count_nonzero(lost.targets < 0 if reading.file.reverse else lost.sources < 0) < len(lost) / 10:
        return f"They name people who were probably not surveyed. To keep them, add them to {nodes} as nonrespondents."
    return f"{nodes} probably covers only some of the people, or another network or wave."
