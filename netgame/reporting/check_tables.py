"""The checks of the model's assumptions, and the score tests of its spillovers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.estimation.result import DIRECTION
from netgame.reporting.style import Style
from netgame.reporting.table import Cell, Row, Table, count, number, with_errors
from netgame.store.run import Run

_LEVEL = 0.05
_SCORE = "no_spillover("
_LABELS = {
    "returned_links": "Returned links",
    "out_degrees": "Variance of out-degrees",
    "in_degrees": "Variance of in-degrees",
    "degrees": "Variance of degrees",
    "cells": "Misfit of the cells",
    "linkless": "People who name no one",
    "incoming_pairs": "Nearness of those who name one person",
    DIRECTION: "Direction test",
}
_SCORE_NOTE = (
    "A score test asks whether a spillover is zero when no other is present. It needs no estimate, and it rests on "
    "the covariate terms being right."
)


def _checks_of(column: Column) -> pd.DataFrame:
    """A column's checks by name, over all its networks. A run of the first release has none."""
    checks = column.run.tables.get("checks", pd.DataFrame(columns=["specification", "network", "check"]))
    return checks[(checks["specification"] == column.specification) & (checks["network"] == "")].set_index("check")


def _names(frames: Sequence[pd.DataFrame], *, of_scores: bool) -> list[str]:
    """The names of the score tests, or else of the other checks, apart from the direction test."""
    return [
        name
        for name in dict.fromkeys(n for frame in frames for n in frame.index)
        if name.startswith(_SCORE) == of_scores and name != DIRECTION
    ]


def _cells(frames: Sequence[pd.DataFrame], name: str, key: str, digits: int) -> list[Cell]:
    """One figure of one check, for each column."""
    return [number(frame.at[name, key] if name in frame.index else np.nan, digits) for frame in frames]


def _direction_tests(columns: Sequence[Column]) -> pd.DataFrame:
    """A row for each column. Its note is empty in an undirected fit, and in one from before the test was made."""
    rows = [_checks_of(column).reindex([DIRECTION], columns=["observed", "z", "note"]) for column in columns]
    tests = pd.DataFrame([row.iloc[0].to_dict() for row in rows])
    return tests.assign(note=[note if isinstance(note, str) else "" for note in tests["note"]])


def direction_rows(columns: Sequence[Column], style: Style) -> list[Row]:
    """For the table of estimates: the test's coefficient, and what it says."""
    tests = _direction_tests(columns)
    if not tests["note"].any():
        return []
    errors = (tests["observed"] / tests["z"]).tolist()
    label = "Nearer friends, sender less receiver" if style.readable else DIRECTION
    return [
        Row([_LABELS[DIRECTION]], heading=True),
        *with_errors([label], tests["observed"].tolist(), errors, style.digits, stars=style.stars),
        Row(["Reading", *(note.partition(": ")[0] for note in tests["note"])], tight=True),
    ]


def direction_notes(columns: Sequence[Column]) -> list[str]:
    """The notes that explain the direction test and each of its readings."""
    readings = [note.partition(": ") for note in dict.fromkeys(_direction_tests(columns)["note"]) if note]
    meaning = "The direction test asks whether a one-way link starts from the one whose friends are nearer the other."
    notes = [f"'{word}': {sentence[0].lower()}{sentence[1:]}" for word, _, sentence in readings]
    return [meaning, *notes] if notes else []


def brief_checks(columns: Sequence[Column]) -> list[Table]:
    """The terminal's one table of checks and score tests, with each one's z alone."""
    frames = [_checks_of(column) for column in columns]
    checks = _names(frames, of_scores=False)
    scores = _names(frames, of_scores=True)
    rows = [Row([name, *_cells(frames, name, "z", 1)]) for name in checks]
    rows += [Row([name, *_cells(frames, name, "z", 2)], rule=name == scores[0]) for name in scores]
    notes = ["Each is standard normal if the model holds."]
    if scores:
        notes.append(_SCORE_NOTE)
    title = "Checks and score tests (z)" if scores else "Checks (z)"
    return [Table("checks", title, ["", *(column.title for column in columns)], rows, notes)] if rows else []


def check_tables(columns: Sequence[Column], style: Style) -> list[Table]:
    """The report's table of checks, and its table of score tests."""
    frames = [_checks_of(column) for column in columns]
    header = ["", *(column.title for column in columns)]
    rows = []
    for name in _names(frames, of_scores=False):
        digits = 2 if name.endswith("degrees") else 0
        rows.append(Row([_LABELS.get(name, name)], heading=True))
        for key, places in (("observed", digits), ("expected", digits or 1), ("z", 1)):
            rows.append(Row([key.capitalize() if key != "z" else key, *_cells(frames, name, key, places)]))
    notes = [
        "Each z is standard normal if the model holds. Degrees are measured within types where types have several "
        "people, and the misfit is Pearson's statistic. A column without estimates is checked without its spillovers."
    ]
    tables = [Table("checks", "Checks of the assumptions", header, rows, notes)]
    rows = []
    for name in _names(frames, of_scores=True):
        column = next(column for column, frame in zip(columns, frames, strict=True) if name in frame.index)
        label = style.coefficient(column.run, name.removeprefix(_SCORE).removesuffix(")"))
        rows += [Row([label], heading=True), Row(["z", *_cells(frames, name, "z", 2)])]
        rows.append(Row(["p-value", *_cells(frames, name, "p_value", 3)]))
    tables.append(Table("score_tests", "Score tests of no spillover", header, rows, [_SCORE_NOTE]))
    return [table for table in tables if table.rows]


def checks_by_network(run: Run, specification: str, style: Style) -> list[Table]:
    """How often each check rejects among networks that were fitted one by one, with or without estimates."""
    if "checks" not in run.tables:
        return []
    checks = run.tables["checks"]
    rows = []
    for name, own in checks[checks["specification"] == specification].dropna(subset="z").groupby("check", sort=False):
        label = _LABELS.get(str(name), str(name)) if style.readable else str(name)
        rejected = own[own["p_value"] < _LEVEL]
        sides = [count((rejected["z"] < 0).sum()), count((rejected["z"] > 0).sum())]
        rows.append(Row([label, count(len(own)), number(own["z"].median(), 1), *sides]))
    title = f"Checks by network: {style.name(specification)}"
    header = ["", "Networks", "Median z", "Too low", "Too high"]
    notes = ["The last two columns count rejections at 5%."]
    return [Table("network_checks", title, header, rows, notes)] if rows else []
