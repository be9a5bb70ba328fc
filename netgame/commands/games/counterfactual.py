"""The counterfactual table: baseline, fixed beliefs and new equilibrium, with delta-method intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.commands.games.setting import BASELINE, Experiment
from netgame.common.arrays import Array
from netgame.fitted import NO_INTERVALS, FittedGame
from netgame.game import outcomes
from netgame.game.counterfactual import Comparison, Counterfactual
from netgame.game.equilibrium import Equilibrium
from netgame.game.plausibility import is_far_off
from netgame.model.game import Game
from netgame.notices import Failure, Notice, uncertified_notices
from netgame.results import CRITICAL_VALUE
from netgame.store.run import Run

_NEAR_A_FOLD = 0.9  # The share of a change that beliefs feed back.
_NO_SOURCE = -1


def solve_baseline(run: Run, experiment: Experiment, *, limiting: bool) -> tuple[Equilibrium, Experiment]:
    """The earlier game's equilibrium nearest to its beliefs, and the setting in which to go on from it."""
    earlier = experiment.earlier
    assert earlier is not None
    population = earlier.game.population
    game = earlier.game.in_the_limit() if limiting else earlier.game.among(population.apportioned(population.size))
    if not experiment.game.has_smooth_form:  # Both are drawn, with common random numbers.
        game = replace(game, is_drawn=True)
    if earlier.observed is not None and earlier.root is None:
        run.warnings.append(NO_INTERVALS)
    near = experiment.earlier_beliefs(game)
    smooth = experiment.solver.smooth(game, earlier.theta, near)
    if near is not None and _is_not_worth_precision(experiment, game, near, smooth):
        experiment = _roughly(run, experiment)
    nearest = experiment.solver.settings.model_copy(
        update={"select": None}
    )  # `equilibrium.select` is for the new game.
    try:
        solved = replace(experiment.solver, settings=nearest).solve(game, earlier.theta, near, smooth)
    except Failure as failure:
        raise failure.about("Baseline") from None
    run.warnings += [notice.about("Baseline") for notice in solved.notices if notice.code != "multiple_equilibria"]
    run.warnings += experiment.misfit_notices(solved.selected.density, BASELINE)
    return solved.selected, experiment


def _is_not_worth_precision(experiment: Experiment, game: Game, near: Array, smooth: Sequence[Equilibrium]) -> bool:
    """Whether the baseline runs so far from the fit that no changes will be shown, and nobody asked for draws."""
    earlier = experiment.earlier
    solver = experiment.solver
    assert earlier is not None
    if earlier.probabilities is None or solver.settings.draws or not solver.is_simulated(game, earlier.theta):
        return False
    density = solver.runaway_density(game, earlier.theta, near, smooth)
    fitted = earlier.game.population.density(earlier.probabilities)
    others = game.population.size - 1
    return density is not None and is_far_off(density * others, fitted * others)


def _roughly(run: Run, experiment: Experiment) -> Experiment:
    """With few draws, and without intervals where each coefficient's would take a search of its own."""
    earlier = experiment.earlier
    assert earlier is not None
    solver = experiment.solver.rough()
    effort = f"only {solver.rough_draws} draws"
    if not experiment.game.has_smooth_form:
        earlier = replace(earlier, root=None)
        effort += " and no intervals"
    message = (
        f"Baseline: beliefs run away from the fit, so the stored tables have {effort}. Set 'equilibrium.draws' to "
        "compute them in full."
    )
    run.warnings.append(Notice("baseline_misfit", message))
    return replace(experiment, solver=solver, earlier=earlier)


def compare(run: Run, experiment: Experiment, baseline: Equilibrium, new: Equilibrium) -> None:
    """Add the counterfactual table to the run, with what was changed and the warnings that go with it."""
    earlier = experiment.earlier
    assert earlier is not None
    covariance = earlier.covariance
    spread = np.zeros(len(earlier.theta)) if covariance is None else np.sqrt(covariance.diagonal())
    if covariance is not None and (near := [e.growth for e in (baseline, new) if _NEAR_A_FOLD < e.growth < 1]):
        message = (
            f"An equilibrium is close to a fold: beliefs feed back {max(near):.0%} of any change. Its outcomes are "
            "far from linear in the coefficients, so their intervals may mislead."
        )
        run.warnings.append(Notice("extreme_feedback", message))
    # Each new coefficient's place among the earlier ones, whose error it shares.
    places = {name: place for place, name in enumerate(earlier.game.names)}
    sources = np.where(experiment.overridden, _NO_SOURCE, [places.get(name, _NO_SOURCE) for name in new.game.names])
    old_values = np.append(earlier.theta, 0)[sources]
    units = np.divide(experiment.theta, old_values, out=np.ones(len(sources)), where=old_values != 0)
    games = (baseline, earlier.theta, spread, new.game, experiment.theta, sources, units)
    comparison = Comparison(*games)
    if not new.game.has_smooth_form:
        from netgame.simulation.comparison import SimulatedComparison

        known = np.zeros((len(spread),) * 2) if covariance is None else covariance
        comparison = SimulatedComparison(*games, known, experiment.solver)  # type: ignore[arg-type]
    try:
        scenarios = {
            "baseline": comparison.before(),
            "fixed beliefs": comparison.with_fixed_beliefs(experiment.solver),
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


def _record_changes(run: Run, earlier: FittedGame, game: Game) -> None:
    """Keep the earlier game's coefficients and cap, so that the table can say what was changed."""
    old = dict(zip(earlier.game.names, earlier.theta, strict=True))
    run.tables["parameters"]["baseline"] = [old.get(name, 0.0) for name in game.names]
    if dropped := [name for name in old if name not in game.names]:
        run.record["baseline_only"] = dropped
    if earlier.game.max_links != game.max_links:
        run.record["baseline_cap"] = earlier.game.max_links


def _keys(scenario: Counterfactual) -> pd.MultiIndex:
    """The type and the outcome of each of a scenario's values. Overall outcomes have no type."""
    keys = [("", outcome) for outcome in outcomes.OVERALL]
    keys += [(label, outcome) for outcome in outcomes.BY_TYPE for label in scenario.population.labels]
    return pd.MultiIndex.from_tuples(keys, names=["type", "outcome"])


def _rows(name: str, scenario: Counterfactual, baseline: Counterfactual, covariance: Array | None) -> pd.DataFrame:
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
