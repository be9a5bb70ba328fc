"""Solve, simulate and estimate Ridder and Sheng's game of network formation with clustering.

The names in `__all__` are the public interface. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from netgame.common import printing
from netgame.common.version import VERSION
from netgame.errors import InputError, NetgameWarning

if TYPE_CHECKING:
    from netgame.commands.analyses import decomposition, fit_statistics, marginal_effects
    from netgame.commands.equilibrium import equilibrium
    from netgame.commands.estimate import estimate
    from netgame.commands.limit import limit
    from netgame.commands.predict import predict
    from netgame.commands.report import report
    from netgame.commands.simulate import simulate
    from netgame.game.portfolio import best_portfolio
    from netgame.store.directory import load_run
    from netgame.store.run import Run

__version__ = VERSION
__all__ = [
    "InputError",
    "NetgameWarning",
    "Run",
    "best_portfolio",
    "decomposition",
    "equilibrium",
    "estimate",
    "fit_statistics",
    "limit",
    "load_run",
    "marginal_effects",
    "predict",
    "report",
    "simulate",
]

# Imported on first use, so that `netgame --help` loads no numerical library.
_HOMES = {
    "Run": "store.run",
    "best_portfolio": "game.portfolio",
    "decomposition": "commands.analyses",
    "fit_statistics": "commands.analyses",
    "marginal_effects": "commands.analyses",
    "equilibrium": "commands.equilibrium",
    "estimate": "commands.estimate",
    "limit": "commands.limit",
    "load_run": "store.directory",
    "predict": "commands.predict",
    "report": "commands.report",
    "simulate": "commands.simulate",
}


printing.summarise = lambda run: import_module("netgame.reporting.terminal").summarise(run)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'netgame' has no attribute {name!r}")
    return getattr(import_module(f"netgame.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
