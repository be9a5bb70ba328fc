"""What a command prints."""

from netgame.errors import counted
from netgame.reporting.check_tables import brief_checks, checks_by_network
from netgame.reporting.formats import as_text
from netgame.reporting.game_tables import game_tables
from netgame.reporting.network_tables import network_table, separate_fits
from netgame.reporting.regression import columns_of, regression_table
from netgame.reporting.style import Style
from netgame.store.run import Run


def summarise(run: Run) -> str:
    """The run's main tables as text, or a sentence for a run that has none."""
    style = Style()
    if run.command == "report":
        folders = [name.partition("/")[0] for name in run.record["files"] if name.endswith((".md", ".png"))]
        return (
            f"Wrote report.html, with {counted(folders.count('tables'), 'table')} and "
            f"{counted(folders.count('figures'), 'figure')}."
        )
    if run.status == "unfinished":
        study = run.record["study"]
        return (
            f"Shard {study['shard'][0]} of {study['shard'][1]} is done: {study['computed']} replications computed, "
            f"{study['reused']} already there. Run the command without --shard to complete and summarise the study."
        )
    if run.command != "estimate":
        tables = game_tables(run, style)
    else:
        columns = columns_of([run], style)
        tables = [regression_table(columns, style), *brief_checks(columns)] if columns else []
        for name, estimates in separate_fits(run).items():
            tables += [network_table(run, name, estimates, style), *checks_by_network(run, name, style)]
    return "\n\n".join(map(as_text, tables)) or "There are no results. The warnings say why."
