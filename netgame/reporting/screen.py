"""A fit on one screen: what was read, the estimates, how the fit compares with the data, and what the data allow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.errors import counted
from netgame.model.terms.base import Dependence, Spillover
from netgame.model.terms.spillovers import Reciprocity
from netgame.reporting.friends import direction_rows, what_the_data_allow
from netgame.reporting.labels import Style
from netgame.reporting.ledger import ledger_lines
from netgame.reporting.regression import (
    PREDICTS,
    base_levels,
    caveat_meanings,
    caveat_rows,
    coefficient_rows,
    grouped,
    scale_notes,
    whole_correlation_rows,
)
from netgame.reporting.table import Row, Table, number, plain
from netgame.store.run import Run

_COMPARED = {"clustering": "Clustering", "returned_links": "Links returned"}
_DEPENDENCE = "Variances and correlations describe the tastes that the data miss, as random effects do."


def what_was_read(run: Run) -> list[str]:
    """A sentence on the sample, and two on its ledger."""
    fits = run.tables["diagnostics"]
    own = fits[fits["specification"] == fits["specification"].iloc[0]]
    people, links, networks = (int(own[key].sum()) for key in ("people", "links", "networks"))
    kind = "directed" if run.record["model"]["directed"] else "undirected"
    place = counted(networks, "network")
    if "waves" in run.tables:
        waves = run.tables["waves"]
        people = waves["person"].nunique()
        place = f"{counted(waves['group'].nunique(), 'network')}, to explain {counted(waves['wave'].nunique(), 'wave')}"
    sample = f"Read {counted(people, 'person', 'people')} and {counted(links, f'{kind} link')} in {place}."
    if "waves" in run.tables:
        sample += " The first wave is only conditioned on, and its links are counted below but not here."
    return [sample, *ledger_lines(run.tables.get("ledger", pd.DataFrame()))]


def brief_table(columns: Sequence[Column], style: Style) -> Table:
    """The estimates with each standard error beside its own, and beneath them the fit and the caveats."""
    terms = [term for group in grouped(term for column in columns for term in column.terms).values() for term in group]
    rows = [row for term in terms for row in coefficient_rows(term, columns, style, rule=False)]
    rows += whole_correlation_rows(columns, style)
    foot = _direction_rows(columns, style) + _comparison_rows(columns)
    if not all(column.fitted for column in columns):
        foot.append(Row(["Status", *(column.diagnostics.status.replace("_", " ") for column in columns)]))
    foot += caveat_rows(columns)
    rows += [replace(row, rule=row is foot[0]) for row in foot]

    notes = [
        f"{term.name}: {term.label[0].lower()}{term.label[1:]}."
        for term in terms
        if isinstance(term, Spillover) and not isinstance(term, Reciprocity)
    ]
    notes += [_DEPENDENCE] * any(isinstance(term, Dependence) for term in terms)
    notes += base_levels(terms, style) + scale_notes(columns)
    caveats = [PREDICTS] * ("waves" in columns[0].run.tables) + caveat_meanings(columns)
    title = f"Estimates, with standard errors: {columns[0].run.config['name']}"
    header = ["", *(column.title for column in columns)]
    findings = what_the_data_allow(columns)
    return Table("estimates", title, header, _errors_beside(rows), notes, findings=findings, caveats=caveats)


def _direction_rows(columns: Sequence[Column], style: Style) -> list[Row]:
    """The direction test and its checks, where some column uses the test or gives a bound."""
    is_relevant = any(column.bounded or column.diagnostics.moments == "direction" for column in columns)
    rows = direction_rows(columns, style) if is_relevant else []
    return [row for row in rows if not row.heading]


def _comparison_rows(columns: Sequence[Column]) -> list[Row]:
    """Each share as the fits have it, with the data's in its label. Runs until 0.3 stored none."""
    rows = []
    for name, label in _COMPARED.items():
        observed = pd.Series([getattr(column.diagnostics, name, np.nan) for column in columns]).mean()
        if not np.isnan(observed):
            fitted = (number(getattr(column.diagnostics, f"fitted_{name}")) for column in columns)
            rows.append(Row([f"{label} (data: {observed:.3f})", *fitted]))
    return rows


def _errors_beside(rows: Sequence[Row]) -> list[Row]:
    """The rows with each unlabelled one, which holds standard errors, joined to the row above it."""
    joined_rows: list[Row] = []
    for row in rows:
        if row.tight and not row.cells[0]:
            pairs = zip(joined_rows[-1].cells, row.cells, strict=True)
            cells = [f"{plain(value)} {plain(error)}".rstrip() for value, error in pairs]
            joined_rows[-1] = replace(joined_rows[-1], cells=cells)
        else:
            joined_rows.append(replace(row, cells=["  " * row.tight + plain(row.cells[0]), *row.cells[1:]]))
    return joined_rows
