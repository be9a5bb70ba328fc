"""What became of every entry of the edge files: as a table, and in two lines for the terminal."""

import pandas as pd

from netgame.errors import listing
from netgame.model.sample import FATES
from netgame.reporting.table import Row, Table, count
from netgame.store.run import Run

_NAMED_LOSSES = 3


def ledger_table(run: Run) -> list[Table]:
    """What became of every entry of the edge files, if the run has a ledger."""
    if (ledger := run.tables.get("ledger")) is None or ledger.empty:
        return []
    rows = []
    for file, lines in ledger.groupby("file", sort=False):
        rows.append(Row([str(file)], heading=True))
        for line in lines.itertuples():
            what = FATES.get(line.fate, line.fate).capitalize() + f": {line.details}" * bool(line.details)
            rows.append(Row([what, count(line.entries)]))
    rows.append(Row(["All entries", count(ledger["entries"].sum())], rule=True))
    note = "An entry is a row of a list, a name in a roster, or a filled cell. Each is counted in exactly one line."
    return [Table("ledger", "What became of the entries of the edge files", ["", "Entries"], rows, [note])]


def ledger_lines(ledger: pd.DataFrame) -> list[str]:
    """How many entries became links, what became of the others, and which columns were not read."""
    if ledger.empty:
        return []
    is_unread = ledger["fate"] == "unread"
    entries = ledger[~is_unread].groupby("fate", sort=False)["entries"].sum()
    lost = entries.drop("link", errors="ignore").sort_values(ascending=False)
    files = listing((name.replace("The ", "the ") for name in ledger["file"].unique()), _NAMED_LOSSES)
    if lost.empty:
        lines = [f"All {entries.sum():,} entries read from {files} became links."]
    else:
        losses = listing((f"{FATES.get(fate, fate)} ({number:,})" for fate, number in lost.items()), _NAMED_LOSSES)
        lines = [f"Of {entries.sum():,} entries read from {files}, {entries.get('link', 0):,} became links."]
        lines.append(f"The rest were {losses}.")
    if is_unread.any():
        lines[-1] += f" Not read as links: {listing(ledger.loc[is_unread, 'details'].unique(), _NAMED_LOSSES)}."
    return lines
