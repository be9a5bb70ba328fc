"""Networks drawn from a fitted model, set against the observed ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.common.arrays import REPORT_STREAM, Array
from netgame.config.schema import Report
from netgame.fitted import FittedGame
from netgame.game import ties
from netgame.game.outcomes import implausible_draws, stop_notices
from netgame.game.statistics import Statistics, describe
from netgame.model.game import Model
from netgame.model.terms.spillovers import is_plain_own_degree
from netgame.notices import Advice, Notice, uncertified_notices
from netgame.results import CENTRAL
from netgame.runtime.parallel import track
from netgame.runtime.resources import check_draws, threaded
from netgame.simulation import statistics
from netgame.simulation.dependence.base import Coefficient
from netgame.simulation.sampler import draw_together
from netgame.simulation.statistics import Statistic

# The range in which most draws of a statistic fall.


class Band(NamedTuple):
    mean: float = np.nan
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, values: Array) -> "Band":
        """The mean and the central range of values[draw], leaving out those that are NaN."""
        values = values[~np.isnan(values)]
        if not len(values):
            return cls()
        low, high = np.quantile(values, CENTRAL)
        return cls(values.mean(), low, high)


# Networks drawn from fitted games, set against the observed ones.

ALL = "All spillovers"
SEPARABLE = "Separable spillovers"
NONE = "No spillovers"
INCOMING_PAIRS = "incoming_pairs"

_USUAL_DRAWS = 100
_FEWEST_DRAWS = 10
_USUAL_SHOCKS = 200_000_000
_MOST_SHOCKS = 4_000_000_000
_SHOCKS_FOR_A_LINK = 50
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
class GoodnessOfFit:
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
        """By column, the summary statistics of each network that was drawn with all its spillovers."""
        return {column: [draw.summary(self.directed) for draw in own[ALL]] for column, own in self.drawn.items()}

    @property
    def has_matched_statistics(self) -> bool:
        """Whether some column was made to match more than the mean degree, as dependence between links is."""
        return any(column.fit.model.dependence for column in self.drawn)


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


def _cost(fitted: FittedGame) -> int:
    """The work of drawing a network once, in shocks. Among very many people, a sparse draw takes some for each link."""
    assert fitted.observed is not None
    size = fitted.game.population.size
    return _SHOCKS_FOR_A_LINK * fitted.observed.link_count if fitted.is_drawn_sparsely else size**2


def _affordable_draws(shocks: int) -> int:
    """The default number of draws, if one draw of every scenario takes so many `shocks`. 0 if too few would fit."""
    if _FEWEST_DRAWS * shocks > _MOST_SHOCKS:
        return 0
    return int(np.clip(_USUAL_SHOCKS // shocks, _FEWEST_DRAWS, _USUAL_DRAWS))


def draw_from_fits(
    columns: Sequence[Column],
    settings: Report,
    seed: int,
    meanwhile: Callable[[], object] | None = None,
    *,
    with_scenarios: bool = True,
) -> GoodnessOfFit:
    """The observed statistics, and those of networks drawn from each column.

    `with_scenarios`, the featured columns are also drawn without some spillovers. `meanwhile` is called while other
    threads draw.
    """
    featured = featured_columns(columns) if with_scenarios else []
    sample = columns[0].fit.sample
    networks = sample.networks
    plans = [
        _Variant(column, name, keep)
        for column in columns
        for name, keep in _scenarios(column.fit.model, featured=column in featured).items()
    ]
    shocks = sum(_cost(game) for plan in plans for game in plan.column.fit.games.values())
    draws = _affordable_draws(shocks) if settings.draws is None else settings.draws
    check_draws(draws, sample.people, "report.draws")
    result = GoodnessOfFit(
        describe(networks, with_ties=True),
        sample.directed,
        draws,
        surveyed=any(each.respondents is not None for each in sample),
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


def _doubts(goodness: GoodnessOfFit, column: Column) -> list[Notice]:
    """Warnings if the drawn degrees are far from the data's, or were often stopped."""
    degrees = np.concatenate([draw.out_degrees for draw in goodness.drawn[column][ALL]])
    observed = goodness.observed.out_degrees.mean()
    notices = implausible_draws(degrees.mean(), observed, goodness.responses[column], _LOCAL)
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
            surveyed = [each.network.as_surveyed(seen.respondents) for each, seen in pairs]
            described.append(describe(surveyed, with_ties=plan.name == ALL))
        return described, sum(each.uncertified for own in by_network for each in own)

    results = track(threaded(one, range(draws), meanwhile), "Drawing networks from the fits", draws)
    described, uncertified = zip(*results, strict=True)
    return _Draws([list(own) for own in zip(*described, strict=True)], sum(uncertified))


def _band(goodness: GoodnessOfFit, column: Column, statistic: str) -> Band:
    if not goodness.drawn:
        return Band()
    return Band.of(np.array([summary[statistic] for summary in goodness.summaries[column]]))


def matched_statistics(column: Column) -> set[str]:
    """The statistics that the fit's own moments pin down, or nearly."""
    by_statistic: dict[Statistic, tuple[str, ...]] = {
        statistics.out_degree_spread: ("S.d. of out-degree",),
        statistics.in_degree_spread: ("S.d. of in-degree", "S.d. of degree"),
        statistics.incoming_pairs: (INCOMING_PAIRS,),
        statistics.share_returned: ("Reciprocity",),
        statistics.clustering_coefficient: (ties.CLUSTERING, "Transitivity"),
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


def comparison(goodness: GoodnessOfFit, column: Column) -> pd.DataFrame:
    """By statistic: its observed value, its band over the draws, and whether the fit was made to match it."""
    observed = goodness.observed.summary(goodness.directed)
    matched = matched_statistics(column)
    rows = [(value, *_band(goodness, column, name), name in matched) for name, value in observed.items()]
    index = pd.Index(list(observed), name="statistic")
    return pd.DataFrame(rows, index, columns=["observed", "mean", "low", "high", "matched"])


def misfit_notices(goodness: GoodnessOfFit) -> list[Notice]:
    """A warning for each statistic that every column misses by more than a quarter, on the same side."""
    if not goodness.drawn:
        return []
    notices = []
    for statistic, observed in goodness.observed.summary(goodness.directed).items():
        if statistic == ties.MEAN_DISTANCE:  # It turns on a few long paths, and its figure shows it better.
            continue
        means, lows, highs = np.array([_band(goodness, column, statistic) for column in goodness.drawn]).T
        is_outside = (observed < lows).all() or (observed > highs).all()
        if is_outside and (np.abs(means - observed) > _NOTABLE_MISS * observed).all():
            form = "{:.2f}" if "degree" in statistic else "{:.0%}"
            span = " to ".join(dict.fromkeys(form.format(value) for value in (means.min(), means.max())))
            message = f"{statistic} is {form.format(observed)} in the data, and {span} in networks drawn from the fit."
            notices.append(Notice("misfit", message))
    return notices
