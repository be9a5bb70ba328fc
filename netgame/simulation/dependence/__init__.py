"""The kinds of dependence, one a file.

A `DependenceKind` in any file of this folder is offered under `model.dependence`.
"""

import pkgutil
from collections.abc import Collection, Iterable
from functools import cache
from importlib import import_module

from netgame.common.arrays import Array, Seed
from netgame.errors import InputError, suggest
from netgame.model.formula import squeezed
from netgame.simulation.dependence.base import (
    Coefficient,
    DependenceKind,
    RandomEffect,
    RandomSource,
    Surroundings,
    Values,
)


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


def variance_taken(names: Iterable[str], values: Values, directed: bool) -> float:
    """The share of a shock's variance that the effects of these kinds take. The rest is the link's own."""
    return sum(kinds()[name].variance(values, directed) for name in sorted(set(names)))


def has_similarity(names: Iterable[str]) -> bool:
    """Whether one of these kinds stands for unseen similarity."""
    return any(kinds()[name].is_similarity for name in names)


def drawn_effects(names: Iterable[str], around: Surroundings, seed: Seed, people: Array) -> list[RandomEffect]:
    """One draw's random effects of these kinds. `people` is two standard normals a person, [2, person]."""
    return [effect for name in names for effect in kinds()[name].effects(RandomSource(around, seed, people, name))]
