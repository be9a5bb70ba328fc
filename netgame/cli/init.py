"""`netgame init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from netgame.cli.shell import complain, plain_errors
from netgame.common.escaping import one_line
from netgame.errors import InputError, quoted


def init(
    directory: Annotated[Path, Argument(metavar="DIR", help="Where to write. Nothing there is overwritten.")] = Path(),
    nodes: Annotated[Path | None, Option("--nodes", metavar="FILE", help="Your table of people.")] = None,
    edges: Annotated[Path | None, Option("--edges", metavar="FILE", help="Your table of links.")] = None,
) -> None:
    """A working example, or a config for your own files.

    \b
    Examples:
      netgame init example
      netgame init --nodes people.csv --edges links.csv
    """
    with plain_errors():
        from netgame.commands.init import write_config, write_example

        if (nodes is None) != (edges is None):
            raise InputError("Give both --nodes and --edges, or neither for the example.")
        if nodes and edges:
            written = write_config(directory, nodes, edges)
            config = written.path
            print("Guessed from your files:", *(one_line(f"  {remark}") for remark in written.remarks), sep="\n")
            for notice in written.warnings:
                complain(f"warning ({notice.code}): {notice.message}")
        else:
            config = write_example(directory)
        print(one_line(f"Wrote {config}" + ("." if nodes else " and a simulated village.")), "Next:")
        print(one_line(f"  netgame estimate {quoted(str(config))}"), "\n  netgame report latest", sep="")
