"""The edge files read into links, and the people who did not answer."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import EdgeFile
from netgame.data.dyads import Dyads, Reading, refuse_all_pairs, two_modes
from netgame.data.layouts.choose import read_dyads
from netgame.data.layouts.order import check_order
from netgame.data.ledger import LARGE_SHARE
from netgame.data.linked import (
    IMPOSSIBLE,
    LINK,
    MISSING,
    NONE,
    link_column,
    link_marks,
    refuse_blanks,
    strangers_notices,
)
from netgame.data.nodes import People
from netgame.data.spelling import fold
from netgame.data.table import InputTable
from netgame.errors import InputError, counted, listing
from netgame.model.network import BY_SOURCE, BY_TARGET, link_ends, link_keys

# Ties that nobody answered for, which must not pass for ties that are absent.


class MissingTies(InputError):
    """A file says that some ties are unknown, and the config does not say whose answers to do without."""


def observed(dyads: Dyads, marks: Array, reading: Reading, kept: Array) -> Array:
    """The rows to use. Ties may be missing only from nonrespondents, whose other answers are then set aside."""
    roll = reading.directory.roll
    sources = dyads.sources
    targets = dyads.targets
    usable = np.ones(len(dyads), dtype=bool)
    missing = marks <= MISSING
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
            is_large = count >= LARGE_SHARE * np.count_nonzero(marks == LINK)
            reading.warn("odd_loss" if is_large else "dropped_rows", f"{dyads.table.label}: {message}.")
        missing &= ~unasked
    if (impossible := missing & (marks == IMPOSSIBLE)).any():
        raise _impossible_pairs(dyads, impossible)
    if missing.any():
        raise _missing_ties(dyads, missing, inside, reading)
    return usable


def _is_half_a_matrix(dyads: Dyads, missing: Array, inside: Array) -> bool:
    """Whether each pair is answered one way, and only that way."""
    answered = inside & ~missing
    back = link_keys(dyads.targets[answered], dyads.sources[answered])
    return np.array_equal(np.sort(back), np.sort(link_keys(dyads.sources[missing], dyads.targets[missing])))


def _impossible_pairs(dyads: Dyads, impossible: Array) -> InputError:
    row = int(impossible.argmax())
    return MissingTies(
        f"{dyads.table.place(row)}: the link {dyads.pair(row)} could not have been made "
        f"({counted(impossible.sum(), 'pair')} in all), and the model lets anyone link to anyone in one network. "
        "If the people fall into separate groups, name those under 'data.group'. If not, list the code as "
        "'none', and give these pairs a pair covariate whose coefficient is fixed at -20."
    )


class Attendance(NamedTuple):
    """By row of the node table: who was not there at all, and who was there and did not answer in full."""

    absent: Array
    unanswered: Array


def attendance(tables: Sequence[tuple[InputTable, Reading]]) -> Attendance:
    """Who was absent or did not answer, by the key `answered` and by the codes for missing and impossible ties."""
    roll = tables[0][1].directory.roll
    parts = []
    has_a_form = np.zeros(len(roll.table), dtype=bool)
    for table, reading in tables:
        trial = reading.trial()
        dyads = read_dyads(table, trial)
        if reading.file.answered and dyads.asked is not None:
            has_a_form[dyads.asked[dyads.asked >= 0]] = True
        else:
            has_a_form[:] = True
        marks = link_marks(dyads, trial)
        inside = (dyads.sources >= 0) & (dyads.targets >= 0) & (dyads.sources != dyads.targets)
        parts.append(
            np.array([dyads.sources, dyads.targets, np.full(len(dyads), LINK) if marks is None else marks])[:, inside]
        )
    sources, targets, marks = np.hstack(parts)

    def among(*people: Array) -> Array:
        return np.bincount(np.concatenate(people), minlength=len(roll.table)) > 0

    is_known = marks > MISSING
    is_named = marks == LINK
    has_answered = among(sources[is_known])
    # Others' zeros say nothing of whether someone was there, unless that person's own row is only missing.
    is_ruled_out = among(sources[marks == IMPOSSIBLE]) & ~among(sources[marks > IMPOSSIBLE], targets[is_named])
    absent = is_ruled_out | (
        among(sources[~is_known]) & among(targets[~is_known]) & ~has_answered & ~among(targets[is_known])
    )
    is_gap = ~is_known & ~absent[targets] & (roll.groups[sources] == roll.groups[targets])
    has_gaps = among(sources[is_gap & ((marks == MISSING) | ~has_answered[sources])])
    return Attendance(absent, ~absent & (has_gaps | ~has_a_form))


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


_COMPLETION = re.compile(r"complet|finish|progress|status|consent|answered|submitted|absent|present")
_MOST_STATES = 12
_UNLIKELY = 1e-4


def unopened_forms(links: Dyads, reading: Reading) -> tuple[str, list[str], int] | None:
    """A column that may mark who answered, its values for those who did, and how many did not.

    Nearly all its other rows name no one. Either its name says why, or chance would not silence them all.
    """
    if links.forms is None or links.asked is None or reading.file.answered:
        return None
    respondents = reading.directory.roll.respondents
    counts = (links.asked >= 0) & (True if respondents is None else respondents[links.asked])
    forms = links.forms.subset(counts)
    is_silent = ~np.isin(links.asked[counts], links.sources)
    if not is_silent.any() or is_silent.all():
        return None
    for name in sorted(
        set(links.spare) & set(forms.plain_names), key=lambda own: (not _COMPLETION.search(fold(own)), own)
    ):
        with suppress(InputError):
            column = forms.column(name)
            is_named = _COMPLETION.search(fold(name))
            silent_share = pd.Series(is_silent).groupby(column.codes).transform("mean").to_numpy()
            is_unopened = silent_share >= (0.8 if is_named else 1)
            is_telling = is_named or is_silent.mean() ** is_unopened.sum() < _UNLIKELY
            answers = np.unique(column.codes[~is_unopened])
            if is_unopened.any() and is_telling and len(column.values) <= _MOST_STATES and answers.min(initial=0) >= 0:
                return name, [column.values[code] for code in answers], int(is_unopened.sum())
    return None


def _warn_of_unopened_forms(links: Dyads, reading: Reading) -> None:
    if found := unopened_forms(links, reading):
        name, answers, count = found
        message = (
            f"{links.table.label}: '{name}' may mark who answered, since {counted(count, 'row')} with other values "
            f"name no one. If those forms were never filled in, set '{reading.key}.answered: {{{name}: "
            f"[{listing(answers)}]}}'."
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


# From a file's pairs to its links between rows of the node table.


class ListedLinks(NamedTuple):
    """One file's links, as rows of the node table. `reported_by` has BY_SOURCE, BY_TARGET or 0 for each, if known."""

    sources: Array
    targets: Array
    reported_by: Array | None
    written: Array | None = None  # As in Dyads.

    def subset(self, keep: Array) -> "ListedLinks":
        return ListedLinks._make(None if values is None else values[keep] for values in self)


def read_links(table: InputTable, reading: Reading, kept: Array) -> ListedLinks:
    """The links between rows of the node table, of which `kept` are in the population. Strangers are dealt with."""
    links = dyads = read_dyads(table, reading)
    warn_of_absent_rows(dyads, reading, kept)
    if dyads.is_by_order:
        check_order(table, reading)
    if (marks := link_marks(dyads, reading)) is not None:
        is_observed = observed(dyads, marks, reading, kept)
        dyads.enter(marks == NONE, "no_link", reading)
        dyads.enter(marks <= MISSING, "unknown", reading)
        dyads.enter((marks == LINK) & ~is_observed, "unanswered", reading)
        links = dyads.subset((marks == LINK) & is_observed)
    for name, cells in dyads.having_used(link_column(dyads, reading.trial())).spare.items():
        reading.ledger.enter(table.label, "unread", cells, [name or "(no name)"])
    _warn_of_unopened_forms(links, reading)
    is_whole = len(links) == len(dyads)
    if min(links.sources.min(initial=0), links.targets.min(initial=0)) < 0:
        refuse_blanks(links)
        outside = (links.sources < 0) | (links.targets < 0)
        reading.notices.extend(strangers_notices(links, outside, reading, "link"))
        links.enter(outside, "outside", reading)
        links = links.subset(~outside)
    elif sign := two_modes(links):
        reading.warn("possible_misreading", f"{table.label}:{sign}")
    if not len(links):
        reading.warn("no_links", f"{table.label} gives no link. Check the file, and its keys under {reading.key}.")
    if is_whole and _nothing_told_links_apart(dyads, reading):
        refuse_all_pairs(table, dyads.others, links.sources, links.targets, reading.directory)
    return ListedLinks(links.sources, links.targets, _reporting_ends(links, reading), links.written)


def _reporting_ends(links: Dyads, reading: Reading) -> Array | None:
    """Which end reported each link. A column of reporters that never names an end is refused."""
    if links.reporters is None:
        return None
    ends = np.zeros(len(links), dtype=np.uint8)
    ends[links.reporters == links.targets] = BY_TARGET
    ends[links.reporters == links.sources] = BY_SOURCE
    if unknown := int(np.count_nonzero(ends == 0)):
        first = int(ends.argmin())
        found = f"{links.table.place(first)}: the link {links.pair(first)} was not reported by either of its ends"
        if unknown == len(links):
            raise InputError(f"{found}, nor was any other. {reading.key}.reporter needs the column of reporters' ids.")
        message = f"{found} ({counted(unknown, 'row')} in all). Such rows are links, but count for neither reporter."
        reading.warn("unknown_reporter", message)
    return ends


def _nothing_told_links_apart(dyads: Dyads, reading: Reading) -> bool:
    is_filtered = reading.file.where.keys() - {reading.data.group, *reading.data.nodes.where}
    return dyads.layout in ("list", "graph") and not is_filtered
