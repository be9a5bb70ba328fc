"""`netgame equilibrium` and `netgame limit`, which take the same options."""

from typing import Any

from netgame.cli import options
from netgame.cli.shell import call


@options.taking(options.origin, options.common)
def equilibrium(config: options.Config = None, **shared: Any) -> None:
    """Finite-n equilibria, their stability, and counterfactuals.

    \b
    Examples:
      netgame equilibrium configs/equilibrium.yaml
      netgame equilibrium --from latest --set 'model.parameters.same(caste)=0'
    """
    call("equilibrium", config, **shared)


@options.taking(options.origin, options.common)
def limit(config: options.Config = None, **shared: Any) -> None:
    """The limiting game, and how fast the finite one approaches it.

    \b
    Example:
      netgame limit configs/limit.yaml --set 'limit.sizes=[10, 100, 1000]'
    """
    call("limit", config, **shared)
