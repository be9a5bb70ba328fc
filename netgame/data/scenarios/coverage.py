"""Whether the fit has a coefficient for every level that a scenario brings."""

from collections.abc import Sequence

import numpy as np

from netgame.errors import InputError, listing, suggest
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import factors_of
from netgame.notices import Notice

_FAR_OUTSIDE = 0.25  # As a share of the range.


def check_levels(people: Population, fitted: Population, terms: Sequence[Term], *, separate: bool) -> list[Notice]:
    """Refuse levels without a coefficient, and name the new ones that need none.

    `terms` are the specification's. A network that was fitted on its own (`separate`) has lost those for the levels
    that it lacks, and all those of a covariate that does not vary in it.
    """
    factors = [factor for term in terms for factor in factors_of(term)]
    before = {(type(covariate), covariate.name): covariate for covariate in fitted.all_covariates}
    notices = []
    for covariate in people.all_covariates:
        old = before[type(covariate), covariate.name]
        if covariate == old and not separate:
            continue
        known = _present(fitted, old) if separate else list(old.levels or ())
        new = sorted(set(_present(people, covariate)) - set(known))
        own = [factor for factor in factors if factor.covariate == old]
        uncovered = [factor for factor in own if factor.level is not None or (separate and len(known) == 1)]
        if new and uncovered:
            advice = "Use a pooled fit." if separate else suggest(new[0], known)
            raise InputError(
                f"the fit has no coefficient for {old.name} {listing(new)}, which {uncovered[0].keyword}({old.name}) "
                f"needs: {'that network' if separate else 'the data'} had no such value. {advice}"
            )
        if old.categories and (unseen := sorted(set(new) - set(old.categories))):
            message = f"{old.name} {listing(unseen)} is not in the fit, and was taken as a new level."
            notices.append(Notice("new_level", message))
        if own and isinstance(old, Covariate):
            notices += _beyond_the_data(old, new)
    return notices


def _beyond_the_data(fitted: Covariate, new: list[str]) -> list[Notice]:
    """A number far outside those of the fit is a slip, or else an extrapolation."""
    if fitted.values is None:
        return []
    low = min(fitted.values)
    high = max(fitted.values)
    margin = _FAR_OUTSIDE * (high - low)
    far = [level for level in new if not low - margin <= float(level) <= high + margin]
    message = f"{fitted.name} {listing(far)} lies far outside the data, which run from {low:g} to {high:g}."
    return [Notice("new_level", message)] if far else []


def _present(population: Population, covariate: Covariate | PairCovariate) -> list[str]:
    """The levels that occur. Of a numeric pair covariate, the least and the greatest value stand for all."""
    if isinstance(covariate, Covariate):
        return population.levels_of(covariate)
    values = population.pair_values[covariate][~np.eye(population.size, dtype=bool)]
    if covariate.levels:
        return [covariate.levels[code] for code in np.unique(values)]
    return [f"{value:.10g}" for value in {values.min(), values.max()}]
