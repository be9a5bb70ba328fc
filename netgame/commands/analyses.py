"""The numbers behind a report, for Python users."""

import pandas as pd

from netgame.analysis.columns import Column, columns_in, structural, with_an_index
from netgame.analysis.effects import NO_VARIANCE, TOTAL, average_effects, decompose
from netgame.commands.request import issue_warnings
from netgame.config.load import validate
from netgame.errors import InputError
from netgame.runtime.resources import using
from netgame.store.directory import PathLike, load_run
from netgame.store.run import Run


def _fits(source: Run | PathLike) -> list[Column]:
    """The run's columns that are fits of the game. A run without one is refused."""
    run = source if isinstance(source, Run) else load_run(source)
    if run.command != "estimate" or not (fits := structural(columns_in(run))):
        raise InputError(
            "That run holds no fit of the game to all its data. Give a run of `estimate` with a specification that "
            "converged, by another method than 'logit' and without 'networks: separate'."
        )
    return fits


def _stacked(frames: dict[Column, pd.DataFrame]) -> pd.DataFrame:
    """The columns' frames one under another, each row with its specification."""
    named = {column.specification: frame for column, frame in frames.items()}
    return pd.concat(named, names=["specification"]).reset_index()


def marginal_effects(run: Run | PathLike) -> pd.DataFrame:
    """Each term's average effect on the probability of a link, with beliefs and the sender's other links held fixed.

    Args: run: A run of `estimate`, its directory, or "latest".

    Returns: The columns `specification, term, effect, ci_low, ci_high, p_value, upper_bound, std_error`. Effects are in
    probability, not in percentage points, and intervals are at 95%. `upper_bound` marks an effect that is only a bound.
    """
    with using(None):
        fits = _fits(run)
        return _stacked({column: average_effects(column, column.run.config["seed"]) for column in fits})


def decomposition(run: Run | PathLike) -> pd.DataFrame:
    """The variance of the fitted index over pairs of people, and its pieces.

    Args:
        run: A run of `estimate`, its directory, or "latest".

    Returns:
        The columns `specification, part, value, share`. Fits by simulated moments have no such index, and are left out.
    """
    with using(None):
        parts = {column: decompose(column.fit) for column in with_an_index(_fits(run))}
    rows = [
        (column.specification, part, value, value / own[TOTAL] if own[TOTAL] > NO_VARIANCE else float("nan"))
        for column, own in parts.items()
        for part, value in own.items()
    ]
    return pd.DataFrame(rows, columns=["specification", "part", "value", "share"])


def fit_statistics(run: Run | PathLike, *, draws: int | None = None) -> pd.DataFrame:
    """Networks drawn from each fit, against the data.

    Args:
        run: A run of `estimate`, its directory, or "latest".
        draws: How many networks to draw from each fit. By default, as the run's `report.draws` says.

    Returns:
        The columns `specification, statistic, observed, mean, low, high, matched`. `low` and `high` bound the central
        95% of the draws, and `matched` says that the fit was made to match that statistic.
    """
    from netgame.analysis.goodness import comparison, draw_from_fits

    fits = _fits(run)
    config = fits[0].run.config
    settings = validate({"report": config["report"] | ({} if draws is None else {"draws": draws})}, "draws").report
    with using(None):
        goodness = draw_from_fits(fits, settings, config["seed"], with_scenarios=False)
    issue_warnings(goodness.notices)
    return _stacked({column: comparison(goodness, column) for column in fits})
