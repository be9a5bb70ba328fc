"""The options that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Config = Annotated[
    Path | None, Argument(metavar="CONFIG", help="A YAML config. Optional with --from.", show_default=False)
]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="This run's directory, in place of a new one under --runs.")
]
Runs = Annotated[Path, Option("--runs", metavar="DIR", help="Where runs are kept.")]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a config key. Repeatable.")]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Override the config's seed.")]
Jobs = Annotated[int | None, Option("--jobs", metavar="N", help="Cores to use. By default, all that are allotted.")]
Quiet = Annotated[bool, Option("--quiet", help="Print only the run's directory, and warnings.")]
From = Annotated[
    str | None, Option("--from", metavar="RUN", help="Take the game from a run's directory, or from 'latest'.")
]
Specification = Annotated[
    str | None, Option("--specification", metavar="NAME", help="One column of the fit in --from. By default, the last.")
]
Network = Annotated[
    str | None, Option("--network", metavar="NAME", help="One network of the fit in --from, if it has several.")
]
RUNS = Path("runs")
