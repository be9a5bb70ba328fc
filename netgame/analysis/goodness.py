"""Networks drawn from fitted games, set against the observed ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.analysis.fitted import Fitted
from netgame.common.arrays import REPORT_STREAM, Array
from netgame.config.schema import Report
from netgame.errors import Advice, Notice, uncertified_notices
from netgame.game.plausibility import implausible_draws, stop_notices
from netgame.game.portfolio import Chooser
from netgame.game.statistics import Statistics, describe
from netgame.model.game import Payoffs
from netgame.model.network import Network
from netgame.model.terms.nonseparable import is_plain_own_degree
from netgame.runtime.progress import track
from netgame.runtime.resources import threaded
from netgame.simulation import statistics
from netgame.simulation.dependence.base import Coefficient
from netgame.simulation.draw import Choices, chooser_for, draw_networks
from netgame.simulation.statistics import Statistic
from netgame.store.games import observed_networks
from netgame.store.people import networks_of

ALL = "All spillovers"
SEPARABLE = "Separable spillovers"
NONE = "No spillovers"
_USUAL_DRAWS = 100
_FEWEST_DRAWS = 10
_USUAL_SHOCKS = 200_000_000
_MOST_SHOCKS = 4_000_000_000
_LOCAL = Advice("Set 'report.response: local'.", {"report.response": "local"})
_INSIST = Advice("Set 'report.draws' to insist.", {"report.draws": _FEWEST_DRAWS})

Scenario = list[tuple[Payoffs, Chooser | Choices, Array | None]]  # For each network, a game and who responds.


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


def _scenarios(column: Column, fitted: Fitted, featured: bool) -> dict[str, Array]:
    """Which coefficients each scenario keeps. As in the paper, the others are set to zero and not refitted."""
    terms = fitted.game.terms
    spillovers = fitted.game.spillovers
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
    """`shocks` is what one draw of every scenario takes."""
    if _FEWEST_DRAWS * shocks > _MOST_SHOCKS:
        return 0
    return int(np.clip(_USUAL_SHOCKS // shocks, _FEWEST_DRAWS, _USUAL_DRAWS))


def predict(
    fits: Mapping[Column, Mapping[str, Fitted]],
    settings: Report,
    seed: int,
    meanwhile: Callable[[], object] | None = None,
    with_scenarios: bool = True,
) -> Predictions:
    """`meanwhile` is called while other threads draw, if anything is drawn."""
    run = next(iter(fits)).run
    featured = featured_columns(list(fits)) if with_scenarios else []
    networks = list(networks_of(run).values())
    plans = [
        (column, name, keep)
        for column, fitted in fits.items()
        for name, keep in _scenarios(column, next(iter(fitted.values())), column in featured).items()
    ]
    shocks = len(plans) * sum(network.population.size**2 for network in networks)
    draws = _affordable_draws(shocks) if settings.draws is None else settings.draws
    result = Predictions(describe(networks), networks[0].directed, draws, "nonrespondents" in run.tables)
    if draws == 0 and settings.draws is None:
        message = "The networks are too large to draw many times, so the fit is not simulated."
        result.notices.append(Notice("not_simulated", message, advice=(_INSIST,)))
    if draws:
        for column in fits:
            automatic = (
                "local"
                if column.diagnostics.local_solution or column.is_simulated or column.is_individual
                else "global"
            )
            result.responses[column] = automatic if settings.response == "auto" else settings.response
        scenarios = [_games(column, fits[column], keep, result.responses[column]) for column, _, keep in plans]
        drawn, uncertified = _draw(scenarios, result.directed, draws, seed, meanwhile)
        for (column, name, _), described in zip(plans, drawn, strict=True):
            result.drawn.setdefault(column, {})[name] = described
        result.notices += uncertified_notices(uncertified)
        result.notices += [notice for column in fits for notice in _doubts(result, column, fits[column])]
    return result


def _games(column: Column, fits: Mapping[str, Fitted], keep: Array, response: str) -> Scenario:
    observed = observed_networks(column.run, column.specification) if "nonrespondents" in column.run.tables else {}
    scenario: Scenario = []
    for name, fitted in fits.items():
        game = fitted.stored.game
        theta = fitted.stored.theta * keep
        payoffs = game.design(np.asarray(fitted.stored.beliefs)).payoffs(theta)
        scenario.append(
            (payoffs, chooser_for(game, theta, payoffs, response), observed[name].respondents if observed else None)
        )
    return scenario


def _doubts(predictions: Predictions, column: Column, fits: Mapping[str, Fitted]) -> list[Notice]:
    degrees = np.concatenate([draw.out_degrees for draw in predictions.drawn[column][ALL]])
    notices = implausible_draws(
        degrees.mean(), predictions.observed.out_degrees.mean(), predictions.responses[column], _LOCAL
    )
    game = next(iter(fits.values())).game
    if len(fits) == 1 and game.max_links is None:
        notices += stop_notices(float(np.mean(degrees == game.stop)))
    return [notice.about(column.specification) for notice in notices]


def _draw(
    scenarios: Sequence[Scenario], directed: bool, draws: int, seed: int, meanwhile: Callable[[], object] | None
) -> tuple[list[list[Statistics]], int]:
    """Each scenario's draws, and how many responses are not certified."""
    # A network meets the same shocks in every scenario, so they are drawn and sorted once.
    sharing: dict[tuple[int, str, bytes], list[int]] = {}
    for number, scenario in enumerate(scenarios):
        for position, (payoffs, chooser, _) in enumerate(scenario):
            layout = chooser.starts.tobytes() if isinstance(chooser, Chooser) else b""
            sharing.setdefault((position, payoffs.shocks.name, layout), []).append(number)

    def one(draw: int) -> tuple[list[Statistics], int]:
        networks: list[dict[int, Network]] = [{} for _ in scenarios]
        uncertified = 0
        for (position, _, _), numbers in sharing.items():
            payoffs, choosers, asked = zip(*(scenarios[number][position] for number in numbers), strict=True)
            drawn = draw_networks(payoffs[0], choosers, directed, (seed, REPORT_STREAM, draw, position))
            for number, respondents, (network, doubtful) in zip(numbers, asked, drawn, strict=True):
                networks[number][position] = network.as_surveyed(respondents)
                uncertified += doubtful
        return [describe([own[position] for position in sorted(own)]) for own in networks], uncertified

    described, uncertified = zip(
        *track(threaded(one, range(draws), meanwhile), "Drawing networks from the fits", draws), strict=True
    )
    return [list(own) for own in zip(*described, strict=True)], sum(uncertified)


def band(predictions: Predictions, column: Column, statistic: str) -> Array:
    """The mean over draws, then the 2.5% and 97.5% quantiles."""
    values = np.array([summary[statistic] for summary in predictions.summaries[column]])
    values = values[~np.isnan(values)]
    return np.array([values.mean(), *np.quantile(values, [0.025, 0.975])]) if len(values) else np.full(3, np.nan)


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
    observed = predictions.observed.summary(predictions.directed)
    matched = _matched(column)
    rows = [
        (value, *(band(predictions, column, name) if predictions.drawn else [np.nan] * 3), name in matched)
        for name, value in observed.items()
    ]
    return pd.DataFrame(
        rows, pd.Index(list(observed), name="statistic"), ["observed", "mean", "low", "high", "matched"]
    )


def misfit_notices(predictions: Predictions) -> list[Notice]:
    """Statistics that every column misses by more than a quarter, on the same side."""
    notices = []
    for statistic, observed in predictions.observed.summary(predictions.directed).items():
        bands = np.array([band(predictions, column, statistic) for column in predictions.drawn]).reshape(-1, 3)
        outside = (observed < bands[:, 1]).all() or (observed > bands[:, 2]).all()
        if len(bands) and outside and (np.abs(bands[:, 0] - observed) > observed / 4).all():
            form = "{:.2f}" if "degree" in statistic else "{:.0%}"
            span = " to ".join(dict.fromkeys(form.format(value) for value in (bands[:, 0].min(), bands[:, 0].max())))
            message = f"{statistic} is {form.format(observed)} in the data, and {span} in networks drawn from the fit."
            notices.append(Notice("misfit", message))
    return notices
