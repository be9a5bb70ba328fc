"""What a fit's coefficients mean: marginal effects, the decomposition of the index, and link rates."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.common.arrays import REPORT_STREAM, Array, generator
from netgame.fitted import FittedGame, FittedModel
from netgame.model.terms.base import Spillover, Term
from netgame.model.terms.covariates import CovariateTerm, Levelled, Pair, Product, Same, Trait, factors_of
from netgame.results import CENTRAL
from netgame.simulation.copula import both_propose, correlation_of_ends

_DRAWS = 1000
_SAMPLED_CELLS = 400  # Over all networks. The draws are averaged over these, and then scaled to all the cells.
_FEWEST_SAMPLED_CELLS = 20  # In each network.

Cells = tuple[Array, Array]  # The senders' types [cell], and the receivers'.
Shift = dict[int, Any]  # By coefficient, the change in its statistic.


class _Shifts(NamedTuple):
    """How the statistics move when one term changes by a unit."""

    cleared: Shift  # From the data to the state before the change.
    change: Shift  # From there to the state after it.


class _WeightedCells(NamedTuple):
    cells: Cells
    weights: Array  # [cell]: the pairs that each stands for.


def has_effect(term: Term) -> bool:
    """Whether the term has a marginal effect. A product's is what it adds while its factors are held."""
    return isinstance(term, CovariateTerm | Product | Spillover)


def _shifts(fitted: FittedGame, position: int, cells: Cells) -> _Shifts:
    """What a unit of the term at `position` does in these cells. A dummy goes from its base level to its own."""
    game = fitted.as_fitted
    statistics = fitted.design.separable
    term = game.terms[position]
    if isinstance(term, Product):
        return _Shifts(
            cleared={position: -statistics[position][cells]} if term.is_binary else {}, change={position: 1.0}
        )
    is_dummy = isinstance(term, Levelled) and term.level is not None

    def is_cleared(factor: Term) -> bool:
        if is_dummy:
            return isinstance(factor, Levelled) and replace(factor, level=term.level) == term  # type: ignore[attr-defined]
        return term.binary and factor == term

    def after_change(factor: Term, value: Array) -> Array | float:
        if factor != term:
            return value
        return 1.0 if is_cleared(factor) else value + 1

    before: Shift = {}
    change: Shift = {position: term.unit(game.population)}
    for other, sibling in enumerate(game.terms):
        factors = factors_of(sibling) or (sibling,)
        if any(map(is_cleared, factors)):
            before[other] = -statistics[other][cells]
        if other != position and term in factors:
            values = [factor.at(game.population, *cells) for factor in factors_of(sibling)]
            raised = [after_change(factor, value) for factor, value in zip(factors, values, strict=True)]
            change[other] = prod(raised) - (0 if other in before else prod(values))
    return _Shifts(cleared=before, change=change)


def _effects(fitted: FittedGame, sample: _WeightedCells, thetas: Array, slopes: Array | None) -> Array:
    """[draw, term]: the changes in link probability, added up over the sample's pairs, at thetas[draw, coefficient].

    slopes[coefficient, s, t] carry the index from the estimate to each draw. The estimate itself needs none.
    """
    game = fitted.as_fitted
    cdf = game.shocks.cdf
    cells, weights = sample
    sides = [cells] if game.directed else [cells, cells[::-1]]
    errors = thetas - fitted.theta
    indices = [fitted.response.index[side][None] for side in sides]
    if slopes is not None:
        indices = [index + errors @ slopes[:, *side] for index, side in zip(indices, sides, strict=True)]
    as_fitted = [cdf(index) for index in indices]
    effects = np.full(thetas.shape, np.nan)

    correlations = np.array([0.0 if game.directed else correlation_of_ends(game, theta) for theta in thetas])

    def link(ends: list[Array]) -> Array:
        return ends[0] if game.directed else both_propose(ends[0], ends[1], correlations)

    def moved(index: Array, shift: Shift) -> Array:
        return index + sum(thetas[:, [j]] * step for j, step in shift.items())

    for position, term in enumerate(game.terms):
        if has_effect(term):
            # A trait moves one end's proposal, and everything else moves both.
            before = list(as_fitted)
            after = list(as_fitted)
            for end, side in enumerate(sides[:1] if isinstance(term, Trait) else sides):
                cleared, change = _shifts(fitted, position, side)
                index = moved(indices[end], cleared)
                before[end] = cdf(index) if cleared else as_fitted[end]
                after[end] = cdf(moved(index, change))
            effects[:, position] = (link(after) - link(before)) @ weights
    return effects


def _all_cells(fitted: FittedGame) -> _WeightedCells:
    senders, receivers = np.nonzero(fitted.pairs)
    return _WeightedCells((senders, receivers), fitted.pairs[senders, receivers])


def _sample(fitted: FittedGame, count: int) -> _WeightedCells:
    """At most `count` cells, at even steps of their importance in order of probability."""
    everything = _all_cells(fitted)
    if len(everything.weights) <= count:
        return everything
    cells = everything.cells
    probabilities = fitted.response.probabilities
    order = np.argsort(probabilities[cells], kind="stable")
    cells = (cells[0][order], cells[1][order])
    importance = probabilities[cells] + np.average(probabilities[cells], weights=fitted.pairs[cells])
    total = np.cumsum(fitted.pairs[cells] * importance)
    chosen = np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])
    return _WeightedCells((cells[0][chosen], cells[1][chosen]), weights=total[-1] / count / importance[chosen])


def _errors(root: Array, seed: int) -> Array:
    """[draw, coefficient]: normal errors of covariance root @ root.T, in opposite pairs, after a row of zeros."""
    normals = generator((seed, REPORT_STREAM)).standard_normal((max(_DRAWS // 2, 2 * len(root)), len(root)))
    errors = np.linalg.qr(normals)[0] * np.sqrt(len(normals)) @ root.T  # Their covariance is then exact.
    return np.vstack([np.zeros(len(root)), errors, -errors])


def average_effects(column: Column, seed: int = 0) -> pd.DataFrame:
    """By term: the average effect on the probability of a link, its 95% interval, p-value and standard error."""
    fit = column.fit
    networks = fit.games
    terms = fit.model.terms
    errors = _errors(np.zeros(fit.covariance.shape) if fit.root is None else fit.root, seed)
    effects = np.zeros(len(terms))
    drawn = np.zeros((len(errors), len(terms)))
    sampled_cells = max(_FEWEST_SAMPLED_CELLS, _SAMPLED_CELLS // len(networks))
    for number, fitted in enumerate(networks.values()):
        theta = fitted.theta
        effects += _effects(fitted, _all_cells(fitted), theta[None], slopes=None)[0]
        drawn += _effects(
            fitted, _sample(fitted, sampled_cells), theta + errors[:, fit.columns(number)], fitted.slopes()
        )
    pairs = sum(fitted.pairs.sum() for fitted in networks.values())
    # The first draw is the estimate, so its ratio to the exact effect measures what sampling the cells gets wrong.
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = effects / drawn[0]
        scale = np.where(np.abs(np.log(ratio)) < 1, ratio, 1)
    drawn = np.clip(drawn[1:] * scale / pairs, -1, 1)
    if fit.root is None:
        drawn[:] = np.nan
    low, high = np.quantile(drawn, CENTRAL, axis=0)
    smaller_tail = np.minimum((drawn <= 0).mean(axis=0), (drawn >= 0).mean(axis=0))
    p_value = np.where(low < high, 2 * smaller_tail, np.nan)
    columns = {"effect": effects / pairs, "ci_low": low, "ci_high": high, "p_value": np.minimum(p_value, 1)}
    frame = pd.DataFrame(columns, index=pd.Index([term.name for term in terms], name="term"))
    frame["upper_bound"] = frame.index.isin(column.bounded)
    frame["std_error"] = drawn.std(axis=0)
    # Neither a bound above zero nor a value that was fixed is evidence of an effect.
    is_estimated = column.estimates["std_error"].reindex(frame.index).notna()
    frame.loc[frame["upper_bound"] | ~is_estimated, "p_value"] = np.nan
    return frame[[has_effect(term) for term in terms]]


# How much of the index's variance its dyadic, separable and nonseparable parts carry.

_PARTS = ("dyadic", "separable", "nonseparable")
TOTAL = "Total variance"
NO_VARIANCE = 1e-20  # A smaller total is rounding, and has no shares.


def _parts(fitted: FittedGame) -> Array:
    """[part, cell]. As in the paper, a link's correction for its interaction with itself counts as separable."""
    dyadic = fitted.as_fitted.dyadic_utility(fitted.theta)
    base = fitted.response.payoffs.base
    separable = base - dyadic
    nonseparable = fitted.response.index - base
    return np.array([dyadic, separable, nonseparable]).reshape(len(_PARTS), -1)


def decompose(fit: FittedModel) -> dict[str, float]:
    """The variance of the index over pairs of people, and by name the parts that add up to it."""
    weights = np.concatenate([fitted.pairs.ravel() for fitted in fit.games.values()])
    parts = np.hstack([_parts(fitted) for fitted in fit.games.values()])
    covariance = np.cov(parts, aweights=weights, ddof=0)
    pieces = {f"Variance of {part}": covariance[i, i] for i, part in enumerate(_PARTS)}
    for i, j in combinations(range(len(_PARTS)), 2):
        pieces[f"2 Cov({_PARTS[i]}, {_PARTS[j]})"] = 2 * covariance[i, j]
    total = float(np.cov(parts.sum(axis=0), aweights=weights, ddof=0))
    return {TOTAL: total, **pieces}


# Observed against fitted link rates along a covariate, for fits in which a table by type has no meaning.

_BINS = 10
_PAIRS_FOR_CUTS = 200_000


def link_rates(fit: FittedModel) -> dict[CovariateTerm, pd.DataFrame]:
    """For each numeric or pair term: by bin of its statistic, the mean value, the pairs and the two rates."""
    seen = [network.pairs > 0 for network in fit.sample]

    def by_pair(arrays: Iterable[Array]) -> Array:
        return np.concatenate([array[mask] for array, mask in zip(arrays, seen, strict=True)])

    links = by_pair(network.links for network in fit.sample)
    fitted = by_pair(fit.probabilities)
    rates = {}
    for position, term in enumerate(fit.model.terms):
        if not (isinstance(term, CovariateTerm) and _is_binned(term)):
            continue
        values = by_pair(each.game.dyadic_statistics[position] for each in fit.games.values())
        bins = np.searchsorted(_cuts(values, fitted), values)
        pairs = np.bincount(bins)
        filled = pairs > 0
        columns = {"value": values, "observed": links, "fitted": fitted}
        means = {key: np.bincount(bins, each)[filled] / pairs[filled] for key, each in columns.items()}
        rates[term] = pd.DataFrame(means | {"pairs": pairs[filled]})
    return rates


def _is_binned(term: CovariateTerm) -> bool:
    return isinstance(term, Pair) or not (isinstance(term, Same) or term.covariate.categories)


def _cuts(values: Array, fitted: Array) -> Array:
    """The upper edges of bins for values[pair], whose link probabilities are fitted[pair].

    Bins hold like shares of the pairs and the expected links together, so that neither end is left coarse.
    """
    step = max(1, len(values) // _PAIRS_FOR_CUTS) | 1
    values = values[::step]
    weights = fitted[::step] + fitted.mean()
    if len(distinct := np.unique(values)) <= _BINS:
        return distinct
    return np.unique(np.quantile(values, np.arange(1, _BINS) / _BINS, weights=weights, method="inverted_cdf"))
