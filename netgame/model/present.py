"""The terms that one network can identify, where it lacks levels that other networks have."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netgame.model.population import PairCovariate, Population
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Levelled, factors_of, family_name
from netgame.notices import Notice


def present_levels(population: Population) -> dict[Any, list[str]]:
    """For each covariate, the levels that occur. A numeric pair covariate has two if it varies."""
    levels: dict[Any, list[str]] = {c: population.levels_of(c) for c in population.covariates}
    for covariate, values in population.pair_values.items():
        values = values[population.partners > 0]
        found = np.flatnonzero(np.bincount(values)) if covariate.levels else {values.min(), values.max()}
        levels[covariate] = [covariate.levels[code] if covariate.levels else str(code) for code in found]
    return levels


def present_terms(terms: Sequence[Term], levels: Mapping[Any, list[str]]) -> tuple[tuple[Term, ...], list[Notice]]:
    """The terms that one network can identify, given the levels that occur in it."""
    kept = []
    notices = []
    for term in terms:
        if any(len(levels[f.covariate]) == 1 or f.level not in (None, *levels[f.covariate]) for f in factors_of(term)):
            continue
        if isinstance(term, Levelled):
            present = levels[term.covariate]
            if term.level == present[0] and all(replace(term, level=other) in terms for other in present):
                who = "no pair" if isinstance(term.covariate, PairCovariate) else "nobody"
                message = (
                    f"{who} has the base level, so {term.keyword}({term.covariate.name}) is measured "
                    f"against '{term.level}' here."
                )
                notices.append(Notice("changed_base", message, facts={"dummies": family_name(term)}))
                continue
        kept.append(term)
    return tuple(kept), notices
