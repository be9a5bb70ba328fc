"""`netgame runs`."""

from netgame.cli import options
from netgame.cli.shell import plain_errors
from netgame.escaping import one_line
from netgame.files import absolute, shown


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

        entries = []
        for path, record in survey(absolute(runs)):
            if isinstance(record, dict):
                codes = dict.fromkeys(
                    str(warning.get("code")) for warning in record["warnings"] if isinstance(warning, dict)
                )
                entries.append(
                    (record["finished"], [shown(path), record["command"], record["status"], ", ".join(codes)])
                )
            else:
                status = next(
                    (word for word in ("damaged", "newer") if f" {word}" in str(record).removeprefix(shown(path))),
                    "unfinished",
                )
                entries.append(("~", [shown(path), "", status, ""]))
        table = Table(
            "runs",
            "Runs",
            ["Directory", "Command", "Status", "Warnings"],
            [Row(cells) for _, cells in sorted(entries)],
            stubs=4,
        )
        print(as_text(table) if entries else one_line(f"There are no runs under {runs} yet."))
