"""The tables that a user defines under `report.tables`."""

from collections.abc import Sequence
from dataclasses import replace

from netgame.analysis.columns import structural
from netgame.config.schema import Report, TableSettings
from netgame.errors import InputError
from netgame.model.sample import Sample
from netgame.reporting.descriptives import descriptives_table
from netgame.reporting.fit_tables import effects_table
from netgame.reporting.friends import direction_notes
from netgame.reporting.labels import Style, from_label
from netgame.reporting.regression import columns_of, regression_table
from netgame.reporting.scenarios import changes_table
from netgame.reporting.table import Table, chosen, with_rows
from netgame.store.run import Run


def own_tables(settings: Report, runs: Sequence[Run], sample: Sample | None, style: Style, seed: int) -> list[Table]:
    """Each table that the config defines and that these runs can fill. `sample` is the data, if they are known."""
    tables = []
    for name, own in settings.tables.items():
        try:
            table = _filled(own, runs, sample, style, seed)
        except InputError as error:
            raise InputError(f"report.tables.{name}.{error}") from None
        if table is not None:
            tables.append(_as_asked(replace(table, name=name), own))
    return tables


def _filled(own: TableSettings, runs: Sequence[Run], sample: Sample | None, style: Style, seed: int) -> Table | None:
    """The report's table of this kind, with only the chosen columns and rows."""
    if own.of == "descriptives":
        return None if sample is None else descriptives_table(sample, style, own.columns, own.rows)
    if own.of == "scenarios":
        run = next((run for run in runs if "scenarios" in run.tables), None)
        return None if run is None else changes_table(run, run.tables["scenarios"], style, own.columns, own.rows)
    columns = columns_of([run for run in runs if run.command == "estimate"], style)
    if not columns:
        return None
    columns = structural(columns) if own.of == "marginal_effects" else columns
    if own.columns:
        keys = {each: [each.specification, f"{each.run.config['name']}.{each.specification}"] for each in columns}
        columns = chosen(own.columns, keys, "columns")
    if not columns:
        raise InputError("of: no column has marginal effects. Mend the fits, or remove this table.")
    table = regression_table(columns, style) if own.of == "estimates" else effects_table(columns, style, seed)
    if not own.rows:
        return table
    rows = with_rows(table.rows, own.rows)
    notes = [note for note in table.notes if note not in direction_notes(columns)]
    is_partial = {key for row in rows for key in row.keys} < {key for row in table.rows for key in row.keys}
    return replace(table, rows=rows, notes=notes + ["The models have further terms, which are not shown."] * is_partial)


def _as_asked(table: Table, own: TableSettings) -> Table:
    """The table with the user's caption, label and notes. Its caveats stay, unless `omit_caveats` drops them."""
    table = replace(table, title=table.title if own.caption is None else from_label(own.caption), label=own.label or "")
    if own.notes is not None:
        table = replace(table, notes=[from_label(own.notes)] if own.notes else [], findings=[])
    if own.omit_caveats:
        table = replace(table, rows=[row for row in table.rows if not row.is_caveat], caveats=[])
    return table
