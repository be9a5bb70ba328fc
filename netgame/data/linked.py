"""Telling listed pairs that are links from those that are not."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import EdgeFile
from netgame.data.covariates import TRUTHS, as_number
from netgame.data.dyads import CELL, Dyads, Reading
from netgame.data.ids import Directory
from netgame.data.table import Column, Table
from netgame.data.text import fold
from netgame.errors import InputError, Notice, counted, listing
from netgame.model.network import distinct, link_keys

_LINK_NAMES = ("link", "links", "linked", "tie", "edge", "g", "weight", "value", "freq", "friend", "connected")


def _strengths(column: Column) -> list[float | None]:
    return [TRUTHS.get(value.lower(), as_number(value)) for value in column.values]


def only_links(dyads: Dyads, reading: Reading) -> Dyads:
    respondents = reading.directory.roll.respondents
    if respondents is not None and dyads.layout == "matrix":
        unasked = (dyads.sources >= 0) & ~respondents[dyads.sources]
        dyads = dyads.subset(~unasked | (dyads.table.column(CELL).codes >= 0))
    marks = link_marks(dyads, reading)
    return dyads if marks is None else dyads.subset(marks)


def link_marks(dyads: Dyads, reading: Reading) -> Array | None:
    """Whether each pair is a link. None if all are."""
    if dyads.layout != "matrix":
        link = link_column(dyads.table, reading.file, dyads.others, reading.notices)
        return None if link is None else is_link(dyads.table, link)
    column = dyads.table.column(CELL)

    def complaint(row: int) -> str:
        return (
            f"{dyads.table.place(row)}: the matrix has '{column.at(row)}' for the link to "
            f"{dyads.table.id_at('column', row)}. Write 0 for no link, and a positive number for a link."
        )

    return marks_link(column, complaint)


def link_column(table: Table, file: EdgeFile, others: list[str], notices: list[Notice]) -> str | None:
    """The column that says whether a listed pair is linked, if there is one."""
    if file.link is not None:
        return table.require(file.link, "data.edges.link")
    if not table.has_header and len(others) == 1:
        usual = others
    else:
        usual = [name for name in others if fold(name) in _LINK_NAMES]
    if len(usual) > 1:
        raise InputError(f"{table.label}: {listing(usual)} could each mark the links. Choose one with 'link'.")
    if usual and (table.has_header or None not in _strengths(table.column(usual[0]))):
        if zeros := int((~is_link(table, usual[0])).sum()):
            message = (
                f"{table.label}: {counted(zeros, 'row')} with 0 in column '{usual[0]}' are not links. "
                "Set 'link' to confirm that."
            )
            notices.append(Notice("assumed_columns", message))
            return usual[0]
        return None
    head = replace(table, frame=table.frame.iloc[:100_000])
    for name in others:
        is_plain = len(head) and pd.api.types.is_scalar(head.frame[name].iloc[0])
        if is_plain and set(_strengths(head.column(name))) == {0, 1}:
            message = (
                f"{table.label}: every row was read as a link. "
                f"If the 0/1 column '{name}' marks the links, set 'link: {name}'."
            )
            notices.append(Notice("assumed_columns", message))
    return None


def marks_link(column: Column, complaint: Callable[[int], str]) -> Array:
    """Whether each row is a link. `complaint` words the error for the first row that is neither a link nor none."""
    strengths = np.array([*_strengths(column), None], dtype=float)[column.codes]
    if not (strengths >= 0).all():
        raise InputError(complaint(int(np.argmin(strengths >= 0))))
    return strengths > 0


def is_link(table: Table, name: str) -> Array:
    column = table.column(name)

    def complaint(row: int) -> str:
        return (
            f"{table.place(row)}: column '{name}' has '{column.at(row)}', where 0 means no link and a positive "
            "number a link. Mend it, or pick the links' rows with 'where' under data.edges."
        )

    return marks_link(column, complaint)


def refuse_all_pairs(table: Table, others: list[str], sources: Array, targets: Array, directory: Directory) -> None:
    """Refuse a list in which the people who appear fall into groups that each have every pair."""
    people = len(directory.roll.table)
    if len(sources) < 6:
        return
    if len(sources) > 1_000_000 and not _neighbours_all_listed(sources, targets, int(sources[0]), people):
        return
    apart = sources != targets
    low, high = np.minimum(sources, targets)[apart], np.maximum(sources, targets)[apart]
    leader = np.arange(people, dtype=low.dtype)
    np.minimum.at(leader, high, low)
    sizes = np.bincount(leader).astype(np.int64)
    pairs = int((sizes * (sizes - 1)).sum()) // 2
    if (leader[low] != leader[high]).any() or len(distinct(link_keys(low, high))) != pairs or sizes.max() < 4:
        return
    ordered = len(distinct(link_keys(sources[apart], targets[apart])))
    if ordered in (pairs, 2 * pairs) and (others or 2 * sizes[sizes > 1].sum() > people):
        advice = (
            f"Name the column that marks the links with 'link' (among {listing(others)})"
            if others
            else "Keep only the linked pairs"
        )
        raise InputError(
            f"{table.label} lists every pair of people, linked or not. {advice}, or pick their rows with 'where'."
        )


def _neighbours_all_listed(sources: Array, targets: Array, person: int, people: int) -> bool:
    """A cheap first test for large lists: whether one person's partners have no partners outside that circle."""
    circle = np.zeros(people, dtype=bool)
    circle[targets[sources == person]] = circle[sources[targets == person]] = circle[person] = True
    members = np.flatnonzero(circle)
    partner = members[0] if members[-1] == person else members[-1]
    return bool(circle[targets[sources == partner]].all() and circle[sources[targets == partner]].all())
