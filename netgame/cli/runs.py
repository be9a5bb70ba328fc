"""`netgame runs`."""

from netgame.cli import options
from netgame.cli.shell import plain_errors
from netgame.common.escaping import one_line
from netgame.common.files import absolute, shown


def runs(runs: options.Runs = options.RUNS) -> None:
    """The runs so far, oldest first.

    \b
    Example:
      netgame runs --runs runs
    """
    with plain_errors():
        from netgame.reporting.formats import as_text
        from netgame.reporting.table import Row, Table
        from netgame.store.directory import survey

        readable = []
        unreadable = []
        for path, record in survey(absolute(runs)):
            if isinstance(record, dict):
                codes = dict.fromkeys(str(item.get("code")) for item in record["warnings"] if isinstance(item, dict))
                cells = [shown(path), record["command"], record["status"], ", ".join(codes)]
                readable.append((record["finished"], cells))
            else:
                unreadable.append([shown(path), "", record.state, ""])
        rows = [Row(cells) for _, cells in sorted(readable)] + [Row(cells) for cells in sorted(unreadable)]
        table = Table("runs", "Runs", ["Directory", "Command", "Status", "Warnings"], rows, stubs=4)
        print(as_text(table) if rows else one_line(f"There are no runs under {runs} yet."))
