"""The tables that follow a fit's coefficients: checks, marginal effects, and each network's estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.analysis.effects import NO_VARIANCE, TOTAL, average_effects, decompose, has_effect
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Levelled, Product
from netgame.notices import of_the_input
from netgame.reporting.friends import bounds_by_network, titled
from netgame.reporting.labels import Style
from netgame.reporting.regression import PREDICTS, base_levels, caveat_meanings, caveat_rows, grouped, keys_of
from netgame.reporting.table import Cell, Row, Table, caveat_notes, count, decimals, interval, number, stars_for
from netgame.results import ACROSS_NETWORKS, BY_REPORTER, DIRECTION, NOT_TESTED
from netgame.store.games import checks_of, subject_of, term_of
from netgame.store.run import Run

# The checks of the model's assumptions, and the score tests of its spillovers.

_LEVEL = 0.05
_SCORE = "no_spillover("
_LABELS = {
    "returned_links": "Returned links",
    "out_degrees": "Variance of out-degrees",
    "in_degrees": "Variance of in-degrees",
    "degrees": "Variance of degrees",
    "cells": "Misfit of the cells",
    "linkless": "People who name no one",
    "incoming_pairs": "Clustering of incoming links",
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


# Tables of marginal effects, and of the decomposition of the log odds.


def _change(term: Term) -> str:
    """The words for the change whose effect is shown."""
    return "against the base" if isinstance(term, Levelled) and term.level is not None else term.change


def effects_table(fits: Sequence[Column], style: Style, seed: int) -> Table:
    """Each term's average marginal effect in each column, in percentage points, with its interval."""
    groups = grouped(term for column in fits for term in column.terms if has_effect(term))
    effects = [average_effects(column, seed) for column in fits]
    rows = []
    changes = []
    for group, terms in groups.items():
        rows.append(Row([group], heading=True))
        for term in terms:
            names = [column.name_of(term) for column in fits]
            own = [frame.reindex([name]).iloc[0] for frame, name in zip(effects, names, strict=True)]
            held = [
                _why_held(column, name) if name in frame.index else ""
                for column, frame, name in zip(fits, effects, names, strict=True)
            ]
            rows += _effect_rows(term, own, held, style)
            changes.append((style.term(term) if group == "Spillovers" else term.title, _change(term)))
    rates = [100 * column.diagnostics.links / column.diagnostics.pairs for column in fits]
    rows.append(Row(["Mean link probability", *(number(rate, style.digits) for rate in rates)], rule=True))
    notes = [
        "The change in the probability of one link, in percentage points, averaged over all pairs, with beliefs and "
        "the sender's other links held fixed.",
        "; ".join(f"{label}: {change}" for label, change in dict.fromkeys(changes)) + ".",
        "Standard errors, in parentheses, and 95% intervals are from draws of the coefficients.",
    ]
    if any(isinstance(term, Product) for column in fits for term in column.terms):
        notes.append("A term's effect includes that of the products that it is in.")
    if any(column.fit.model.max_links for column in fits):
        notes.append("The effects are those on a link that the cap does not crowd out.")
    notes += base_levels((term for column in fits for term in column.terms), style)
    if "Spillovers" in groups:
        notes.append("A spillover's step can lie far outside the data, and its effect is then an extrapolation.")
    caveats = caveat_meanings(fits)
    if any(column.bounded for column in fits):
        caveats.append("In a column that is a bound, the effect of friends in common is a ceiling and no estimate.")
    caveats += [PREDICTS] * any("waves" in column.run.tables for column in fits)
    header = ["", *(column.title for column in fits)]
    return Table(
        "marginal_effects", "Average marginal effects", header, rows + caveat_rows(fits), notes, caveats=caveats
    )


def _why_held(column: Column, name: str) -> str:
    """The word for a coefficient that has no standard error, or nothing if it has one."""
    if column.is_fixed(name):
        return "fixed"
    return "at bound" if np.isnan(column.estimates.at[name, "std_error"]) else ""


def _effect_rows(term: Term, effects: Sequence[pd.Series], held: Sequence[str], style: Style) -> list[Row]:
    """One term's effect in each column, and beneath it its standard error and interval, or why it is `held`."""
    widest = 100 * np.nan_to_num([row.ci_high - row.ci_low for row in effects]).max()
    digits = decimals(widest, style.digits)
    values = [number(100 * row.effect, digits, stars_for(row.p_value) if style.stars else "") for row in effects]
    rows = [Row([style.term(term), *values], keys=keys_of(term))]
    pairs = list(zip(effects, held, strict=True))
    if widest or any(held):
        errors = [word or number(100 * row.std_error, digits, bracketed=True) for row, word in pairs]
        rows.append(Row(["", *errors], tight=True))
    if any(ranges := ["" if word else interval(100 * row.ci_low, 100 * row.ci_high, digits) for row, word in pairs]):
        rows.append(Row(["95% interval", *ranges], tight=True))
    return rows


def decomposition_table(fits: Sequence[Column], style: Style) -> Table:
    """The parts of the index's variance in each column, as values and as percentages."""
    results = [decompose(column.fit) for column in fits]
    rows = []
    for position, label in enumerate(results[0]):
        shares = [100 * own[label] / own[TOTAL] if own[TOTAL] > NO_VARIANCE else np.nan for own in results]
        cells = [
            (number(own[label], style.digits), number(share, 1)) for own, share in zip(results, shares, strict=True)
        ]
        if any(round(own[label], style.digits) for own in results):
            rows.append(Row([label, *(cell for pair in cells for cell in pair)], rule=position == 1))
    models = [column.fit.model for column in fits]
    is_log_odds = all(model.directed and model.shocks.name == "logistic" for model in models)
    subject = "log odds" if is_log_odds else "index"
    notes = [
        f"Over all pairs of people. The predicted {subject} is the sum of a dyadic part (the constant, homophily and "
        "characteristics), separable spillovers, and the nonseparable value of the sender's other links."
    ]
    header = ["", *["Value", "%"] * len(fits)]
    title = f"Variance decomposition of the predicted {subject}"
    return Table("decomposition", title, header, rows, notes, spanners=[column.title for column in fits])


# Tables of networks that were fitted one by one.


def separate_fits(run: Run) -> dict[str, pd.DataFrame]:
    """For each specification fitted network by network, the estimates that can be compared."""
    diagnostics = run.tables["diagnostics"]
    names = diagnostics.loc[diagnostics["network"] != "", "specification"].unique()
    rebased = {(notice.subject, notice.facts["dummies"]) for notice in run.warnings if notice.code == "changed_base"}
    fits = {}
    for name in names:
        rows = run.estimates[run.estimates["specification"] == name]
        keep = [
            (subject_of(name, network), f"{term.partition('=')[0]})") not in rebased
            for network, term in zip(rows["network"], rows["term"], strict=True)
        ]
        fits[name] = rows[np.array(keep, dtype=bool)]
    return fits


def network_table(run: Run, specification: str, estimates: pd.DataFrame, style: Style) -> Table:
    """Each coefficient's quartiles over the networks, and how many of its intervals leave out zero."""
    rows = []
    for terms in grouped(term_of(run, name) for name in estimates["term"].unique()).values():
        for term in terms:
            own = estimates[estimates["term"] == term.name]
            quartiles = [number(value, style.digits) for value in own["estimate"].quantile([0.25, 0.5, 0.75])]
            signs = [count((own["ci_high"] < 0).sum()), count((own["ci_low"] > 0).sum())]
            spread = number(own["std_error"].median(), style.digits)
            rows.append(Row([style.term(term), count(len(own)), *quartiles, spread, *signs]))
    diagnostics = run.tables["diagnostics"]
    statuses = diagnostics.loc[diagnostics["specification"] == specification, "status"].value_counts()
    notes = [
        f"Networks: {', '.join(f'{number} ' + str(status).replace('_', ' ') for status, number in statuses.items())}.",
        "The last two columns count 95% intervals below and above zero. A network is left out of a row if it lacks "
        "that level or its base.",
    ]
    notes += caveat_notes(of_the_input(run.warnings)) + base_levels(
        (term_of(run, name) for name in estimates["term"].unique()), style
    )
    notes += [PREDICTS] * ("waves" in run.tables)
    header = ["", "Networks", "25%", "Median", "75%", "Median s.e.", "Below 0", "Above 0"]
    title = f"One fit a network: {titled(style.name(specification), run, specification)}"
    return Table("networks", title, header, rows, notes, findings=bounds_by_network(run, specification, estimates))
