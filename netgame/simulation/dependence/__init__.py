"""The kinds of dependence, one a file.

A `DependenceKind` in any file of this folder is offered under `model.dependence`.
"""

import pkgutil
from collections.abc import Collection, Iterable
from functools import cache
from importlib import import_module

from netgame.errors import InputError, suggest
from netgame.model.formula import squeezed
from netgame.simulation.dependence.base import Coefficient, DependenceKind


@cache
def kinds() -> dict[str, DependenceKind]:
    """By name, in the order of the table's rows."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    found = sorted(DependenceKind.__subclasses__(), key=lambda kind: (kind.place, kind.name))
    return {kind.name: kind() for kind in found}  # type: ignore[abstract]


def coefficients_of(names: Collection[str], directed: bool = True) -> tuple[Coefficient, ...]:
    """The coefficients that come with these entries of `model.dependence`."""
    for name in names:
        if name not in kinds():
            raise InputError(f"model.dependence: '{name}' is not an option. {suggest(name, kinds())}")
    chosen = [kind for name, kind in kinds().items() if name in names]
    return tuple(each for kind in chosen for each in (kind.coefficients if directed else kind.undirected))


def coefficient_named(name: str, among: Iterable[str] = ()) -> Coefficient | None:
    """Two kinds may use one name. Those in `among` are tried first."""
    for kind in (*among, *kinds()):
        for coefficient in kinds()[kind].coefficients:
            if squeezed(coefficient.name) == squeezed(name):
                return coefficient
    return None
