"""Networks drawn from fitted games, set against the observed ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from netgame.analysis.bands import Band
from netgame.analysis.columns import Column
from netgame.common.arrays import REPORT_STREAM, Array
from netgame.config.schema import Report
from netgame.game.plausibility import implausible_draws, stop_notices
from netgame.game.statistics import Statistics, describe
from netgame.model.game import Model
from netgame.model.terms.nonseparable import is_plain_own_degree
from netgame.notices import Advice, Notice, uncertified_notices
from netgame.runtime.memory import check_draws
from netgame.runtime.progress import track
from netgame.runtime.resources import threaded
from netgame.simulation import statistics
from netgame.simulation.dependence.base import Coefficient
from netgame.simulation.sampler import draw_together
from netgame.simulation.statistics import Statistic

ALL = "All spillovers"
SEPARABLE = "Separable spillovers"
NONE = "No spillovers"

_USUAL_DRAWS = 100
_FEWEST_DRAWS = 10
_USUAL_SHOCKS = 200_000_000
_MOST_SHOCKS = 4_000_000_000
_NOTABLE_MISS = 0.25  # As a share of the observed value.
_LOCAL = Advice("Set 'report.response: local'.", {"report.response": "local"})
_INSIST = Advice("Set 'report.draws' to insist.", {"report.draws": _FEWEST_DRAWS})


class _Variant(NamedTuple):
    """A scenario that is to be drawn."""

    column: Column
    name: str
    keep: Array  # [coefficient]


class _Draws(NamedTuple):
    by_scenario: list[list[Statistics]]  # [scenario][draw]
    uncertified: int


@dataclass(eq=False)
class Predictions:
    """One run's observed statistics, and draws by column and scenario."""

    observed: Statistics
    directed: bool
    draws: int
    surveyed: bool = False
    drawn: dict[Column, dict[str, list[Statistics]]] = field(default_factory=dict)
    responses: dict[Column, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    @cached_property
    def summaries(self) -> dict[Column, list[dict[str, float]]]:
        """Of each draw with all spillovers."""
        return {column: [draw.summary(self.directed) for draw in own[ALL]] for column, own in self.drawn.items()}


def _scenarios(model: Model, *, featured: bool) -> dict[str, Array]:
    """Which coefficients each scenario keeps. As in the paper, the others are set to zero and not refitted."""
    terms = model.terms
    spillovers = model.spillovers
    masks = {
        NONE: np.array([position not in spillovers for position in range(len(terms))]),
        SEPARABLE: np.array([term.separable for term in terms]),
    }
    if masks[SEPARABLE].all() or (masks[SEPARABLE] == masks[NONE]).all():
        del masks[SEPARABLE]
    return (masks if featured and spillovers else {}) | {ALL: np.ones(len(terms), dtype=bool)}


def featured_columns(columns: Sequence[Column]) -> list[Column]:
    """The column with most terms, then the others that value friends in common."""
    richest = max(reversed(columns), key=lambda column: len(column.terms))
    return [richest, *(c for c in columns if c is not richest and not all(term.separable for term in c.terms))]


def _affordable_draws(shocks: int) -> int:
    """The default number of draws, if one draw of every scenario takes so many `shocks`. 0 if too few would fit."""
    if _FEWEST_DRAWS * shocks > _MOST_SHOCKS:
        return 0
    return int(np.clip(_USUAL_SHOCKS // shocks, _FEWEST_DRAWS, _USUAL_DRAWS))


def predict(
    columns: Sequence[Column],
    settings: Report,
    seed: int,
    meanwhile: Callable[[], object] | None = None,
    *,
    with_scenarios: bool = True,
) -> Predictions:
    """Draw networks from each fit and, `with_scenarios`, from the featured ones without some spillovers.

    `meanwhile` is called while other threads draw, if anything is drawn.
    """
    featured = featured_columns(columns) if with_scenarios else []
    sample = columns[0].fit.sample
    networks = sample.networks
    plans = [
        _Variant(column, name, keep)
        for column in columns
        for name, keep in _scenarios(column.fit.model, featured=column in featured).items()
    ]
    shocks = len(plans) * sum(network.population.size**2 for network in networks)
    draws = _affordable_draws(shocks) if settings.draws is None else settings.draws
    check_draws(draws, sample.people, "report.draws")
    result = Predictions(
        describe(networks), sample.directed, draws, surveyed=any(each.respondents is not None for each in sample)
    )
    if draws == 0 and settings.draws is None:
        message = "The networks are too large to draw many times, so the fit is not simulated."
        result.notices.append(Notice("not_simulated", message, advice=(_INSIST,)))
    if not draws:
        return result
    for column in columns:
        result.responses[column] = column.fit.response if settings.response == "auto" else settings.response
    drawn = _draw(plans, result.responses, draws, seed, meanwhile)
    for plan, described in zip(plans, drawn.by_scenario, strict=True):
        result.drawn.setdefault(plan.column, {})[plan.name] = described
    result.notices += uncertified_notices(drawn.uncertified)
    result.notices += [notice for column in columns for notice in _doubts(result, column)]
    return result


def _doubts(predictions: Predictions, column: Column) -> list[Notice]:
    """Warnings if the drawn degrees are far from the data's, or were often stopped."""
    degrees = np.concatenate([draw.out_degrees for draw in predictions.drawn[column][ALL]])
    observed = predictions.observed.out_degrees.mean()
    notices = implausible_draws(degrees.mean(), observed, predictions.responses[column], _LOCAL)
    first, *others = column.fit.games.values()
    if not others:
        notices += stop_notices(float(np.mean(first.game.stopped(degrees))))
    return [notice.about(column.specification) for notice in notices]


def _draw(
    plans: Sequence[_Variant],
    responses: Mapping[Column, str],
    draws: int,
    seed: int,
    meanwhile: Callable[[], object] | None,
) -> _Draws:
    """Every variant's statistics in each of the `draws`. A network meets the same shocks in all of them."""
    samplers = [
        [fitted.sampler(fitted.theta * keep, responses[column]) for fitted in column.fit.games.values()]
        for column, _, keep in plans
    ]

    def one(draw: int) -> tuple[list[Statistics], int]:
        together = enumerate(zip(*samplers, strict=True))
        by_network = [draw_together(own, (seed, REPORT_STREAM, draw, position)) for position, own in together]
        described = []
        for plan, drawn in zip(plans, zip(*by_network, strict=True), strict=True):
            pairs = zip(drawn, plan.column.fit.sample, strict=True)
            described.append(describe([each.network.as_surveyed(seen.respondents) for each, seen in pairs]))
        return described, sum(each.uncertified for own in by_network for each in own)

    results = track(threaded(one, range(draws), meanwhile), "Drawing networks from the fits", draws)
    described, uncertified = zip(*results, strict=True)
    return _Draws([list(own) for own in zip(*described, strict=True)], sum(uncertified))


def _band(predictions: Predictions, column: Column, statistic: str) -> Band:
    if not predictions.drawn:
        return Band()
    return Band.of(np.array([summary[statistic] for summary in predictions.summaries[column]]))


def _matched(column: Column) -> set[str]:
    """The statistics that the fit's own moments pin down, or nearly."""
    by_statistic: dict[Statistic, tuple[str, ...]] = {
        statistics.out_degree_spread: ("S.d. of out-degree",),
        statistics.in_degree_spread: ("S.d. of in-degree", "S.d. of degree"),
        statistics.share_returned: ("Reciprocity",),
    }
    matched = {"Mean degree"}
    for term in column.terms:
        if np.isnan(column.estimates.at[term.name, "std_error"]):
            continue
        if isinstance(term, Coefficient):
            matched.update(by_statistic.get(term.matched_by, ()))
        elif is_plain_own_degree(term) and column.diagnostics.moments != "links":
            matched.add("S.d. of out-degree")
    return matched


def comparison(predictions: Predictions, column: Column) -> pd.DataFrame:
    """By statistic: its observed value, its band over the draws, and whether the fit was made to match it."""
    observed = predictions.observed.summary(predictions.directed)
    matched = _matched(column)
    rows = [(value, *_band(predictions, column, name), name in matched) for name, value in observed.items()]
    index = pd.Index(list(observed), name="statistic")
    return pd.DataFrame(rows, index, columns=["observed", "mean", "low", "high", "matched"])


def misfit_notices(predictions: Predictions) -> list[Notice]:
    """Statistics that every column misses by more than a quarter, on the same side."""
    if not predictions.drawn:
        return []
    notices = []
    for statistic, observed in predictions.observed.summary(predictions.directed).items():
        means, lows, highs = np.array([_band(predictions, column, statistic) for column in predictions.drawn]).T
        is_outside = (observed < lows).all() or (observed > highs).all()
        if is_outside and (np.abs(means - observed) > _NOTABLE_MISS * observed).all():
            form = "{:.2f}" if "degree" in statistic else "{:.0%}"
            span = " to ".join(dict.fromkeys(form.format(value) for value in (means.min(), means.max())))
            message = f"{statistic} is {form.format(observed)} in the data, and {span} in networks drawn from the fit."
            notices.append(Notice("misfit", message))
    return notices
