"""The checks of the model's assumptions, and the score tests of its spillovers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.common.readings import ACROSS_NETWORKS, BY_REPORTER, DIRECTION, NOT_TESTED
from netgame.reporting.style import Style
from netgame.reporting.table import Cell, Row, Table, count, decimals, interval, number
from netgame.store.games import checks_of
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
    BY_REPORTER: "Direction test, by reporter",
}
_SCORE_NOTE = (
    "A score test asks whether a spillover is zero when no other is present. It needs no estimate, and it rests on "
    "the covariate terms being right."
)


_INTERVAL_NOTE = "An interval holds the values that the test does not reject, and is valid even with weak instruments."


def _score_interval(checks: pd.DataFrame, name: str) -> str:
    low, high = checks.reindex([name]).iloc[0][["ci_low", "ci_high"]]
    return "any value" if np.isinf(low) else interval(low, high, decimals(high - low, 3))


def _names(frames: Sequence[pd.DataFrame], *, of_scores: bool) -> list[str]:
    """The names of the score tests, or else of the other checks, apart from those of direction."""
    return [
        name
        for name in dict.fromkeys(n for frame in frames for n in frame.index)
        if name.startswith(_SCORE) == of_scores and name not in (DIRECTION, BY_REPORTER, ACROSS_NETWORKS)
    ]


def _cells(frames: Sequence[pd.DataFrame], name: str, key: str, digits: int) -> list[Cell]:
    """One figure of one check, for each column. A check that could not be computed says so in place of its z."""
    lacking = NOT_TESTED if key == "z" else ""
    return [(number(frame.at[name, key], digits) or lacking) if name in frame.index else "" for frame in frames]


def brief_checks(columns: Sequence[Column]) -> list[Table]:
    """The terminal's one table of checks and score tests, with each one's z alone."""
    frames = [column.checks for column in columns]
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
    frames = [column.checks for column in columns]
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
        intervals = [_score_interval(frame, name) for frame in frames]
        rows += [Row(["95% interval", *intervals])] if any(intervals) else []
    tables.append(Table("score_tests", "Score tests of no spillover", header, rows, [_SCORE_NOTE, _INTERVAL_NOTE]))
    return [table for table in tables if table.rows]


def checks_by_network(run: Run, specification: str, style: Style) -> list[Table]:
    """How often each check rejects among networks that were fitted one by one, with or without estimates."""
    checks = checks_of(run)
    checks = checks[checks["specification"] == specification]
    rows = []
    for name, own in checks[checks["network"] != ""].dropna(subset="z").groupby("check", sort=False):
        label = _LABELS.get(str(name), str(name)) if style.readable else str(name)
        rejected = own[own["p_value"] < _LEVEL]
        sides = [count((rejected["z"] < 0).sum()), count((rejected["z"] > 0).sum())]
        rows.append(Row([label, count(len(own)), number(own["z"].median(), 1), *sides]))
    title = f"Checks by network: {style.name(specification)}"
    header = ["", "Networks", "Median z", "Too low", "Too high"]
    notes = ["The last two columns count rejections at 5%."]
    notes += [
        f"{row.note} (p = {row.p_value:.3f})" for row in checks[checks["network"] == ""].dropna(subset="z").itertuples()
    ]
    return [Table("network_checks", title, header, rows, notes)] if rows else []
