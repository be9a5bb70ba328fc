"""The counterfactual table: baseline, fixed beliefs and new equilibrium, with delta-method intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.commands.games.setting import Setting
from netgame.commands.job.lifecycle import Job
from netgame.common.arrays import Array
from netgame.errors import Failure, Notice, uncertified_notices
from netgame.estimation.result import CRITICAL_VALUE
from netgame.game import outcomes
from netgame.game.counterfactual import Comparison, Scenario
from netgame.game.equilibrium import Equilibrium

_NEAR_A_FOLD = 0.9


def solve_baseline(job: Job, setting: Setting, limiting: bool) -> Equilibrium:
    """The earlier game's equilibrium nearest to its beliefs. `equilibrium.select` is for the new game."""
    earlier, solver = setting.earlier, setting.solver
    assert earlier is not None
    population = earlier.game.population
    game = earlier.game.in_the_limit() if limiting else earlier.game.among(population.apportioned(population.size))
    if not setting.game.has_smooth_form and game.has_smooth_form:  # Both are drawn, from the same normals.
        game = replace(game, stop=game.population.size)
    solver = replace(solver, settings=solver.settings.model_copy(update={"select": None}))
    try:
        solved = solver.solve(game, earlier.theta, setting.earlier_beliefs(game))
    except Failure as failure:
        raise Failure(failure.notice.code, f"Baseline: {failure.notice.message}", *failure.notice.advice) from None
    job.run.warnings += [notice.about("Baseline") for notice in solved.notices if notice.code != "multiple_equilibria"]
    job.run.warnings += setting.misfit_notices(solved.selected.density, "The baseline equilibrium")
    return solved.selected


def compare(job: Job, setting: Setting, baseline: Equilibrium, new: Equilibrium) -> None:
    earlier, run = setting.earlier, job.run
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
    sources = np.array(
        [earlier.game.names.index(name) if name in earlier.game.names else -1 for name in new.game.names]
    )
    sources = np.where(setting.overridden, -1, sources)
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
    old = dict(zip(earlier.game.names, earlier.theta, strict=True))
    run.tables["parameters"]["baseline"] = [old.get(name, 0.0) for name in new.game.names]
    if dropped := [name for name in old if name not in new.game.names]:
        run.record["baseline_only"] = dropped
    if earlier.game.max_links != new.game.max_links:
        run.record["baseline_cap"] = earlier.game.max_links
    run.record["baseline_people"] = baseline.game.population.size


def _keys(scenario: Scenario) -> pd.MultiIndex:
    keys = [("", outcome) for outcome in outcomes.OVERALL]
    keys += [(label, outcome) for outcome in outcomes.BY_TYPE for label in scenario.population.labels]
    return pd.MultiIndex.from_tuples(keys, names=["type", "outcome"])


def _rows(name: str, scenario: Scenario, baseline: Scenario, covariance: Array | None) -> pd.DataFrame:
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
        frame[prefix.rstrip("_") or "value"], frame[f"{prefix}std_error"] = values, errors
        frame[f"{prefix}ci_low"] = values - CRITICAL_VALUE * errors
        frame[f"{prefix}ci_high"] = values + CRITICAL_VALUE * errors
    if scenario.noise is not None and baseline.noise is not None:
        frame["simulation_se"] = np.linalg.norm(scenario.noise, axis=0)
        noise = np.linalg.norm(scenario.noise - baseline.noise[:, before], axis=0)
        frame["change_simulation_se"] = np.where(before >= 0, noise, np.nan)
    return frame
