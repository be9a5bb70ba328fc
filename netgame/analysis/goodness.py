"""Networks drawn from fitted games, set against the observed ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from netgame.analysis.columns import Column
from netgame.analysis.fitted import Fitted
from netgame.common.arrays import REPORT_STREAM, Array
from netgame.config.schema import Report
from netgame.errors import Notice, uncertified_notices
from netgame.game.draw import draw_network
from netgame.game.portfolio import Chooser
from netgame.game.statistics import Statistics, describe
from netgame.runtime.progress import track
from netgame.runtime.resources import threaded
from netgame.store.games import networks_of

ALL, SEPARABLE, NONE = "All spillovers", "Separable spillovers", "No spillovers"
_USUAL_DRAWS, _FEWEST_DRAWS = 100, 10
_USUAL_SHOCKS, _MOST_SHOCKS = 200_000_000, 4_000_000_000


@dataclass(eq=False)
class Predictions:
    """One run's observed statistics, and draws by column and scenario."""

    observed: Statistics
    directed: bool
    draws: int
    drawn: dict[Column, dict[str, list[Statistics]]] = field(default_factory=dict)
    responses: dict[Column, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def _scenarios(column: Column, fitted: Fitted, featured: bool) -> dict[str, Array]:
    """Which coefficients each scenario keeps. As in the paper, the others are set to zero and not refitted."""
    terms, spillovers = fitted.game.terms, fitted.game.spillovers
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


def predict(fits: Mapping[Column, Mapping[str, Fitted]], settings: Report, seed: int) -> Predictions:
    run, featured = next(iter(fits)).run, featured_columns(list(fits))
    networks = list(networks_of(run).values())
    plans = [
        (column, name, keep)
        for column, fitted in fits.items()
        for name, keep in _scenarios(column, next(iter(fitted.values())), column in featured).items()
    ]
    shocks = len(plans) * sum(network.population.size**2 for network in networks)
    draws = _affordable_draws(shocks) if settings.draws is None else settings.draws
    result = Predictions(describe(networks), networks[0].directed, draws)
    if draws == 0 and settings.draws is None:
        message = (
            "The networks are too large to draw many times, so the fit is not simulated. Set 'report.draws' to insist."
        )
        result.notices.append(Notice("not_simulated", message))
    uncertified = 0
    for column, name, keep in track(plans if draws else [], "Drawing networks from the fits", len(plans)):
        automatic = "local" if column.diagnostics.local_solution else "global"
        result.responses[column] = automatic if settings.response == "auto" else settings.response
        drawn, doubtful = _draw(list(fits[column].values()), keep, result.responses[column], draws, seed)
        result.drawn.setdefault(column, {})[name] = drawn
        uncertified += doubtful
    result.notices += uncertified_notices(uncertified)
    return result


def _draw(fits: Sequence[Fitted], keep: Array, response: str, draws: int, seed: int) -> tuple[list[Statistics], int]:
    games = [fitted.stored.game for fitted in fits]
    payoffs = [
        game.design(np.asarray(f.stored.beliefs)).payoffs(f.stored.theta * keep)
        for game, f in zip(games, fits, strict=True)
    ]
    choosers = [Chooser.of(payoff, response) for payoff in payoffs]

    def one(draw: int) -> tuple[Statistics, int]:
        drawn = [
            draw_network(payoff, chooser, games[0].directed, (seed, REPORT_STREAM, draw, position))
            for position, (payoff, chooser) in enumerate(zip(payoffs, choosers, strict=True))
        ]
        return describe([network for network, _ in drawn]), sum(doubtful for _, doubtful in drawn)

    results = list(threaded(one, range(draws)))
    return [statistics for statistics, _ in results], sum(doubtful for _, doubtful in results)


def band(predictions: Predictions, column: Column, statistic: str) -> Array:
    """The mean over draws, then the 2.5% and 97.5% quantiles."""
    values = np.array([draw.summary(predictions.directed)[statistic] for draw in predictions.drawn[column][ALL]])
    values = values[~np.isnan(values)]
    return np.array([values.mean(), *np.quantile(values, [0.025, 0.975])]) if len(values) else np.full(3, np.nan)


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
