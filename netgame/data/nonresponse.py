"""Ties that nobody answered for, which must not pass for ties that are absent."""

import numpy as np

from netgame.common.arrays import Array
from netgame.config.data import EdgeFile
from netgame.data.dyads import Dyads, Reading
from netgame.data.linked import LINK, MISSING
from netgame.data.nodes import People
from netgame.errors import InputError, counted
from netgame.model.network import link_ends, link_keys


class MissingTies(InputError):
    """A file says that some ties are unknown, and the config does not say whose answers to do without."""


def observed(dyads: Dyads, marks: Array, reading: Reading, kept: Array) -> Array:
    """The rows to use. Ties may be missing only from nonrespondents, whose other answers are then set aside."""
    roll = reading.directory.roll
    sources = dyads.sources
    targets = dyads.targets
    usable = np.ones(len(dyads), dtype=bool)
    missing = marks == MISSING
    if not missing.any():
        return usable
    inside = (sources >= 0) & (targets >= 0) & (sources != targets) & kept[sources] & kept[targets]
    missing &= inside & (roll.groups[sources] == roll.groups[targets])
    if not reading.data.directed and _is_half_a_matrix(dyads, missing, inside):
        return usable
    if roll.respondents is not None:
        unasked = ~roll.respondents[sources] & inside
        usable = ~(unasked & np.isin(sources, sources[missing]))
        if count := int(np.count_nonzero(~usable & (marks == LINK))):
            message = f"set aside {counted(count, 'link')} from nonrespondents whose other ties are missing"
            reading.warn("dropped_rows", f"{dyads.table.label}: {message}.")
        missing &= ~unasked
    if missing.any():
        raise _missing_ties(dyads, missing, inside, reading)
    return usable


def _is_half_a_matrix(dyads: Dyads, missing: Array, inside: Array) -> bool:
    """Whether each pair is answered one way, and only that way."""
    answered = inside & ~missing
    back = link_keys(dyads.targets[answered], dyads.sources[answered])
    return np.array_equal(np.sort(back), np.sort(link_keys(dyads.sources[missing], dyads.targets[missing])))


def _missing_ties(dyads: Dyads, missing: Array, inside: Array, reading: Reading) -> InputError:
    roll = reading.directory.roll
    row = int(missing.argmax())
    silent = np.setdiff1d(dyads.sources[missing], dyads.sources[inside & ~missing])
    found = f"the tie from {dyads.pair(row)} is missing ({counted(missing.sum(), 'tie')} in all)."
    if len(silent):
        found += f" All the ties from {roll.some(silent)} are, so these may not be respondents."
    remedy = "Mark those who did not answer in full with a column under data.nodes.respondent, or leave them out"
    if not reading.data.directed:
        remedy = "Leave those people out"
    return MissingTies(
        f"{dyads.table.place(row)}: {found} {remedy} with data.nodes.where. 0 means no link: if this does too, list "
        f"it, or '' for a blank, under {reading.key}.values.none."
    )


def warn_of_absent_rows(dyads: Dyads, reading: Reading, kept: Array) -> None:
    """A roster or a matrix has a row for everyone who was asked."""
    if dyads.asked is None:
        return
    roll = reading.directory.roll
    absent = kept.copy() if roll.respondents is None else kept & roll.respondents
    absent[dyads.asked[dyads.asked >= 0]] = False
    if len(reading.data.edges) > 1:  # Each file may cover other networks.
        absent &= np.isin(roll.groups, roll.groups[dyads.asked[dyads.asked >= 0]])
    if absent.any():
        remedy = "mark that under data.nodes.respondent" if reading.data.directed else "leave them out"
        message = (
            f"{dyads.table.label} has no row for {roll.some(np.flatnonzero(absent))}, who count as naming no one. If "
            f"they were not asked, {remedy}."
        )
        reading.warn("possible_nonrespondents", message)


def refuse_unasked(label: str, file: EdgeFile, keys: Array, people: People) -> None:
    """`keys` are one file's links between people's numbers."""
    roll = people.roll
    if roll.respondents is None:
        return
    rows = np.concatenate(people.rows)
    sources, targets = (rows[end] for end in link_ends(keys))
    advice = "Mend data.nodes.respondent, or remove those links."
    if file.reverse:
        advice = (
            "With 'reverse', respondents report the links that they receive, and 'respondent' covers only links that "
            "they send. Drop 'reverse', or keep only respondents with 'data.nodes.where'."
        )
    if (unasked := ~roll.respondents[sources]).any():
        first = int(unasked.argmax())
        raise InputError(
            f"{label}: {counted(unasked.sum(), 'link')} from people who are not respondents, such as "
            f"{roll.id_at(sources[first])} to {roll.id_at(targets[first])}. {advice}"
        )
    if file.reverse and (file.targets or file.split) and file.layout != "matrix" and not roll.respondents[rows].all():
        raise InputError(f"{label} cannot tell of links to nonrespondents. {advice}")
