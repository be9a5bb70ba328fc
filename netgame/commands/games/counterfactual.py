"""The counterfactual table: baseline, fixed beliefs and new equilibrium, with delta-method intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.commands.games.setting import Setting
from netgame.commands.job.lifecycle import Job
from netgame.common.arrays import Array
from netgame.estimation.result import CRITICAL_VALUE
from netgame.game import outcomes
from netgame.game.counterfactual import Comparison, Scenario
from netgame.game.equilibrium import Equilibrium
from netgame.game.plausibility import is_far_off
from netgame.model.game import Game
from netgame.notices import Failure, Notice, uncertified_notices
from netgame.store.games import StoredGame
from netgame.store.run import Run

_NEAR_A_FOLD = 0.9  # The share of a change that beliefs feed back.
_NO_SOURCE = -1


def solve_baseline(job: Job, setting: Setting, *, limiting: bool) -> tuple[Equilibrium, Setting]:
    """The earlier game's equilibrium nearest to its beliefs, and the setting in which to go on from it."""
    earlier = setting.earlier
    assert earlier is not None
    population = earlier.game.population
    game = earlier.game.in_the_limit() if limiting else earlier.game.among(population.apportioned(population.size))
    if not setting.game.has_smooth_form and game.has_smooth_form:  # Both are drawn, from the same normals.
        game = replace(game, stop=game.population.size)
    near = setting.earlier_beliefs(game)
    smooth = setting.solver.smooth(game, earlier.theta, near)
    if near is not None and _is_not_worth_precision(setting, game, near, smooth):
        setting = _roughly(job, setting)
    nearest = setting.solver.settings.model_copy(update={"select": None})  # `equilibrium.select` is for the new game.
    try:
        solved = replace(setting.solver, settings=nearest).solve(game, earlier.theta, near, smooth)
    except Failure as failure:
        raise Failure(failure.notice.code, f"Baseline: {failure.notice.message}", *failure.notice.advice) from None
    job.run.warnings += [notice.about("Baseline") for notice in solved.notices if notice.code != "multiple_equilibria"]
    job.run.warnings += setting.misfit_notices(solved.selected.density, "The baseline equilibrium")
    return solved.selected, setting


def _is_not_worth_precision(setting: Setting, game: Game, near: Array, smooth: Sequence[Equilibrium]) -> bool:
    """Whether the baseline runs so far from the fit that no changes will be shown, and nobody asked for draws."""
    earlier = setting.earlier
    solver = setting.solver
    assert earlier is not None
    if earlier.probabilities is None or solver.settings.draws or not solver.is_simulated(game, earlier.theta):
        return False
    density = solver.runaway_density(game, earlier.theta, near, smooth)
    fitted = earlier.game.population.density(earlier.probabilities)
    others = game.population.size - 1
    return density is not None and is_far_off(density * others, fitted * others)


def _roughly(job: Job, setting: Setting) -> Setting:
    """With few draws, and without intervals where each coefficient's would take a search of its own."""
    earlier = setting.earlier
    assert earlier is not None
    solver = setting.solver.rough()
    effort = f"only {solver.rough_draws} draws"
    if not setting.game.has_smooth_form:
        earlier = replace(earlier, covariance=None)
        effort += " and no intervals"
    message = (
        f"Baseline: beliefs run away from the fit, so the stored tables have {effort}. Set 'equilibrium.draws' to "
        "compute them in full."
    )
    job.run.warnings.append(Notice("baseline_misfit", message))
    return replace(setting, solver=solver, earlier=earlier)


def compare(job: Job, setting: Setting, baseline: Equilibrium, new: Equilibrium) -> None:
    """Add the counterfactual table to the run, with what was changed and the warnings that go with it."""
    earlier = setting.earlier
    run = job.run
    assert earlier is not None
    covariance = earlier.covariance
    spread = np.zeros(len(earlier.theta)) if covariance is None else np.sqrt(np.nan_to_num(covariance.diagonal()))
    if covariance is not None and np.isnan(covariance).any():
        message = "'variance: network' gives a network's own intercept no standard error, so there are no intervals."
        run.warnings.append(Notice("no_intervals", message))
    if covariance is not None and (near := [e.growth for e in (baseline, new) if _NEAR_A_FOLD < e.growth < 1]):
        message = (
            f"An equilibrium is close to a fold: beliefs feed back {max(near):.0%} of any change. Its outcomes are "
            "far from linear in the coefficients, so their intervals may mislead."
        )
        run.warnings.append(Notice("extreme_feedback", message))
    # Each new coefficient's place among the earlier ones, whose error it shares.
    places = {name: place for place, name in enumerate(earlier.game.names)}
    sources = np.where(setting.overridden, _NO_SOURCE, [places.get(name, _NO_SOURCE) for name in new.game.names])
    old_values = np.append(earlier.theta, 0)[sources]
    units = np.divide(setting.theta, old_values, out=np.ones(len(sources)), where=old_values != 0)
    games = (baseline, earlier.theta, spread, new.game, setting.theta, sources, units)
    comparison = Comparison(*games)
    if not new.game.has_smooth_form:
        from netgame.simulation.comparison import SimulatedComparison

        known = np.zeros((len(spread),) * 2) if covariance is None else np.nan_to_num(covariance)
        comparison = SimulatedComparison(*games, known, setting.solver)  # type: ignore[arg-type]
    try:
        scenarios = {
            "baseline": comparison.before(),
            "fixed beliefs": comparison.with_fixed_beliefs(setting.solver),
            "new equilibrium": comparison.after(new),
        }
    except np.linalg.LinAlgError:
        raise Failure(
            "not_converged", "An equilibrium lies on a fold, where its response to a change is unbounded."
        ) from None
    if scenarios["fixed beliefs"] is None:
        run.warnings.append(
            Notice("new_types", "The population has new types, so there is no scenario with fixed beliefs.")
        )
    present = {name: scenario for name, scenario in scenarios.items() if scenario is not None}
    run.warnings += uncertified_notices(sum(scenario.uncertified for scenario in present.values()))
    frames = [_rows(name, scenario, present["baseline"], covariance) for name, scenario in present.items()]
    run.tables["counterfactual"] = pd.concat(frames, ignore_index=True)
    _record_changes(run, earlier, new.game)
    run.record["baseline_people"] = baseline.game.population.size


def _record_changes(run: Run, earlier: StoredGame, game: Game) -> None:
    """Keep the earlier game's coefficients and cap, so that the table can say what was changed."""
    old = dict(zip(earlier.game.names, earlier.theta, strict=True))
    run.tables["parameters"]["baseline"] = [old.get(name, 0.0) for name in game.names]
    if dropped := [name for name in old if name not in game.names]:
        run.record["baseline_only"] = dropped
    if earlier.game.max_links != game.max_links:
        run.record["baseline_cap"] = earlier.game.max_links


def _keys(scenario: Scenario) -> pd.MultiIndex:
    """The type and the outcome of each of a scenario's values. Overall outcomes have no type."""
    keys = [("", outcome) for outcome in outcomes.OVERALL]
    keys += [(label, outcome) for outcome in outcomes.BY_TYPE for label in scenario.population.labels]
    return pd.MultiIndex.from_tuples(keys, names=["type", "outcome"])


def _rows(name: str, scenario: Scenario, baseline: Scenario, covariance: Array | None) -> pd.DataFrame:
    """One scenario's values and changes, with intervals if there is a `covariance` [coefficient, coefficient]."""
    keys = _keys(scenario)
    before = _keys(baseline).get_indexer(keys)
    change = np.where(before >= 0, scenario.values - baseline.values[before], np.nan)
    frame = keys.to_frame(index=False)
    frame.insert(0, "scenario", name)
    for prefix, values, slopes in (
        ("", scenario.values, scenario.slopes),
        ("change_", change, scenario.slopes - baseline.slopes[:, before]),
    ):
        errors = np.full(len(values), np.nan)
        if covariance is not None:
            variances = (slopes * (covariance @ slopes)).sum(axis=0)
            errors = np.where(np.isnan(values), np.nan, np.sqrt(np.maximum(variances, 0)))
        frame[prefix.rstrip("_") or "value"] = values
        frame[f"{prefix}std_error"] = errors
        frame[f"{prefix}ci_low"] = values - CRITICAL_VALUE * errors
        frame[f"{prefix}ci_high"] = values + CRITICAL_VALUE * errors
    if scenario.noise is not None and baseline.noise is not None:
        frame["simulation_se"] = np.linalg.norm(scenario.noise, axis=0)
        noise = np.linalg.norm(scenario.noise - baseline.noise[:, before], axis=0)
        frame["change_simulation_se"] = np.where(before >= 0, noise, np.nan)
    return frame
