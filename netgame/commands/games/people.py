"""The `population` block: people described by shares or counts, without data."""

from collections.abc import Mapping, Sequence

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.config.data import TypeRule
from netgame.config.schema import PopulationSettings
from netgame.data.covariates import Unplaced, classify
from netgame.errors import InputError, listing, suggest
from netgame.fitted import FittedGame
from netgame.model.population import Covariate, Population


def described(
    people: PopulationSettings, rules: Mapping[str, TypeRule], earlier: FittedGame | None, default_size: int | None
) -> tuple[Population, bool]:
    """The population under `population`, and whether it is given by shares."""
    by_count = bool(people.types) and people.types[0].count is not None
    size = people.n or default_size or (earlier.game.population.size if earlier else None)
    if size is None and not by_count:
        raise InputError("population.n is needed, unless each type has a count.")
    if not people.types and earlier is not None:
        return earlier.game.population.apportioned(size or 0), False
    if not people.types and rules:
        raise InputError(f"population.types is needed, to say how many people have each level of {listing(rules)}.")
    if len(people.types) > limits.TYPES:
        raise InputError(f"population.types lists {len(people.types)} types, and the limit is {limits.TYPES}.")
    traits = [kind.model_extra or {} for kind in people.types] or [{}]
    names = list(rules or (traits[0] if earlier is None else ()))
    _check_traits(traits, names)
    known = {covariate.name: covariate for covariate in (earlier.game.population.covariates if earlier else ())}
    typed = [
        _covariate(name, rules.get(name, TypeRule()), [trait[name] for trait in traits], known.get(name))
        for name in names
    ]
    codes = np.array([levels for _, levels in typed], dtype=int).reshape(len(names), len(traits)).T
    if len(np.unique(codes, axis=0)) < len(codes):
        raise InputError("population.types lists the same type twice. Add its shares or counts together.")
    weights = np.array([kind.count or kind.share or 0 for kind in people.types] or [1], dtype=float)
    counts = weights if by_count else weights / weights.sum() * size
    order = np.lexsort(codes.T[::-1]) if names else [0]
    population = Population(tuple(covariate for covariate, _ in typed), codes[order], counts[order])
    return population.with_counts(population.counts), not by_count and len(counts) > 1


def _check_traits(traits: Sequence[Mapping[str, str]], names: Sequence[str]) -> None:
    """Refuse a type that does not give exactly these covariates."""
    for position, trait in enumerate(traits):
        for name in trait.keys() - set(names):
            raise InputError(
                f"population.types.{position}: unknown key '{name}'. {suggest(name, [*names, 'share', 'count'])}"
            )
        if lacking := [name for name in names if name not in trait]:
            raise InputError(f"population.types.{position} needs a value for {listing(lacking)}.")


def _covariate(name: str, rule: TypeRule, values: Sequence[str], known: Covariate | None) -> tuple[Covariate, Array]:
    """The covariate that these types' values make, and each one's level [type]. `known` is the earlier run's."""
    if known is not None and known.values is None and set(values) <= set(known.levels):
        return known, np.array([known.levels.index(value) for value in values])
    if rule.quantiles and known is not None:
        raise InputError(f"population.types: give {name} as one of {listing(known.levels)}.")
    distinct = list(dict.fromkeys(values))
    try:
        covariate, codes = classify(name, rule, distinct, np.ones(len(distinct), dtype=int))
    except Unplaced as unplaced:
        raise InputError(f"population.types: the {name} '{distinct[unplaced.position]}' {unplaced.reason}") from None
    codes = codes[[distinct.index(value) for value in values]]
    if known is None or known.values is not None:
        return covariate, codes
    levels = [covariate.levels[code] for code in codes]
    for level in set(levels) - set(known.levels):
        raise InputError(f"population.types: the run in --from has no {name} '{level}'. {suggest(level, known.levels)}")
    return known, np.array([known.levels.index(level) for level in levels])
