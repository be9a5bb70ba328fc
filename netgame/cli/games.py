"""`netgame equilibrium` and `netgame limit`, which take the same options."""

from collections.abc import Callable

import typer

from netgame.cli import options
from netgame.cli.shell import call

_HELP = {
    "equilibrium": """Finite-n equilibria, their stability, and counterfactuals.

\b
Examples:
  netgame equilibrium configs/equilibrium.yaml
  netgame equilibrium --from latest --set 'model.parameters.same(caste)=0'
""",
    "limit": """The limiting game, and how fast the finite one approaches it.

\b
Example:
  netgame limit configs/limit.yaml --set 'limit.sizes=[10, 100, 1000]'
""",
}


def add_commands(app: typer.Typer) -> None:
    for name, text in _HELP.items():
        app.command(name, help=text)(_command(name))


def _command(name: str) -> Callable[..., None]:
    def solve(
        config: options.Config = None,
        out: options.Out = None,
        runs: options.Runs = options.RUNS,
        assignments: options.Set = None,
        seed: options.Seed = None,
        jobs: options.Jobs = None,
        quiet: options.Quiet = False,
        from_run: options.From = None,
        specification: options.Specification = None,
        network: options.Network = None,
    ) -> None:
        origin = {"from_run": from_run, "specification": specification, "network": network}
        call(name, config, assignments=assignments, seed=seed, quiet=quiet, out=out, runs=runs, jobs=jobs, **origin)

    return solve
