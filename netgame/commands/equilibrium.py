"""`equilibrium`: the finite game's equilibria, and how they change with the game."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netgame.commands.experiment import BASELINE, Experiment, experiment_of
from netgame.commands.request import carry_out, open_request
from netgame.common.arrays import Array
from netgame.config.load import ConfigLike
from netgame.errors import InputError
from netgame.fitted import NO_INTERVALS, FittedGame
from netgame.game import outcomes
from netgame.game.counterfactual import Counterfactual
from netgame.game.equilibrium import Equilibria, Equilibrium, carried
from netgame.game.outcomes import is_far_off
from netgame.model.game import Game
from netgame.notices import Failure, Notice, uncertified_notices
from netgame.results import CRITICAL_VALUE
from netgame.runtime.resources import using
from netgame.store.directory import PathLike
from netgame.store.games import store_game
from netgame.store.people import cell_columns
from netgame.store.run import Run

_SMALL_MOVE = 0.3  # Of the density.
_SHARES_OF_THE_WAY = (0.1, 0.25, 0.5, 0.75)
_EDGE = 1e-4  # Beliefs are kept this far from 0 and 1, where the index is infinite.


def equilibrium(
    config: ConfigLike = None,
    *,
    from_run: Run | PathLike | None = None,
    specification: str | Sequence[str] | None = None,
    network: str | int | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    runs: PathLike | None = None,
) -> Run:
    """The symmetric equilibria of the finite game, with their stability.

    With a `scenarios` block the run has their changes from the fitted network instead, and a DataFrame may stand for
    any of their files. Without one, `model.parameters` and `population` compare the game's own equilibria.

    Args:
        config: The path of a YAML config, or the same as a dict. It is optional with `from_run`.
        from_run: A run, its directory or "latest". It gives the game.
        specification: One column of the fit in `from_run`. By default, the last. Scenarios take a list too.
        network: One network of the fit in `from_run`, if it has several. Scenarios cover all by default.
        overrides: Values for keys of the config, as in {"model.parameters.reciprocity": 0}.
        jobs: The cores to use here. By default, all that are allotted.
        out: The directory to store the run in.
        runs: A folder in which the run gets a new directory. Without `out` or `runs`, nothing is stored.

    Returns:
        The run. Its tables are "equilibria" and "statistics", with "counterfactual" after a change, or "scenarios".
    """
    with using(jobs):
        request = open_request("equilibrium", config, overrides, out, runs, from_run, specification, network)
        if request.config.scenarios:
            from netgame.commands.scenarios import plan_scenarios, run_scenarios

            plan = plan_scenarios(request)
            return carry_out(plan.request, partial(run_scenarios, plan))
        experiment = experiment_of(request)
        if not experiment.has_beliefs:
            raise InputError(
                "An undirected game with 'model.dependence' has no beliefs, and so no equilibrium to search for. To "
                "ask what if, add a 'scenarios' block. To draw networks, use `netgame simulate`."
            )
        return carry_out(experiment.request, partial(_equilibrium, experiment))


def _equilibrium(experiment: Experiment, run: Run) -> None:
    solve_and_store(run, experiment, experiment.typical() if experiment.earlier else experiment.drawn())


def solve_and_store(run: Run, experiment: Experiment, game: Game) -> Equilibria:
    """The game's equilibria. They are also put in the run, with a counterfactual if the game was changed."""
    near = experiment.earlier_beliefs(game)
    baseline = None
    if experiment.changed:
        baseline, experiment = solve_baseline(run, experiment, limiting=game.population.limiting)
        near = carried(baseline.proposals, baseline.game.population, game.population)
    solved = experiment.solver.solve(
        game, experiment.theta, near, prefer_stable=baseline is not None and baseline.stable
    )
    run.warnings += solved.notices
    if baseline is not None and near is not None:
        run.warnings += _branch_notices(experiment, solved, baseline, near)
    else:
        run.warnings += experiment.misfit_notices(solved.selected.density, "The selected equilibrium")
    store_game(run, game, experiment.theta, solved.selected.proposals)
    pieces = [
        _tables(position + 1, found, selected=position == solved.position, with_omega=experiment.has_omega)
        for position, found in enumerate(solved.found)
    ]
    run.tables |= {name: pd.concat([piece[name] for piece in pieces], ignore_index=True) for name in pieces[0]}
    run.record["simulated"] = experiment.solver.is_simulated(game, experiment.theta)
    if baseline is not None:
        compare(run, experiment, baseline, solved.selected)
    return solved


def _branch_notices(experiment: Experiment, solved: Equilibria, baseline: Equilibrium, near: Array) -> list[Notice]:
    """Warn if the change jumps to another equilibrium. `near` has the baseline's beliefs [s, t] among the new types."""
    selected = solved.selected
    nearest = min(solved.found, key=lambda found: found.distance(near))
    if nearest is not selected:
        cause = f"The new equilibrium nearest the baseline has density {nearest.density:.4g}, but another is selected."
    elif baseline.stable and _passes_a_tipping_point(experiment, selected, near):
        cause = f"Beliefs run away on the way from density {baseline.density:.4g} to {selected.density:.4g}."
    else:
        return []
    return [Notice("changed_equilibrium", f"{cause} The changes include a jump from one equilibrium to another.")]


def _passes_a_tipping_point(experiment: Experiment, new: Equilibrium, near: Array) -> bool:
    """Whether the feedback of beliefs reaches 1 on the way from `near` to the new equilibrium.

    It stays below 1 between two points of one stable branch.
    """
    game = new.game
    if not experiment.theta[list(game.spillovers)].any() or new.distance(near) < _SMALL_MOVE * new.density:
        return False
    start = game.shocks.index_of(np.clip(near, _EDGE, 1 - _EDGE))
    end = game.shocks.index_of(np.clip(new.proposals, _EDGE, 1 - _EDGE))
    on_the_way = (game.shocks.cdf(start + share * (end - start)) for share in _SHARES_OF_THE_WAY)
    return any(experiment.solver.feedback(game, experiment.theta, beliefs) >= 1 for beliefs in on_the_way)


def _tables(number: int, found: Equilibrium, *, selected: bool, with_omega: bool) -> dict[str, pd.DataFrame]:
    """One equilibrium's rows of each table."""
    population = found.game.population
    errors = found.link_errors
    key = {"equilibrium": number}
    cells = cell_columns(
        population,
        probability=found.links,
        simulation_se=np.linalg.norm(errors, axis=0),
        proposal=found.proposals,
        auxiliary=found.payoffs.auxiliary(found.proposals),
    )
    state = (population, found.links, found.value)
    statistics = {
        "stable": found.stable,
        "selected": selected,
        "local_only": found.local_only,
        "largest_real_part": found.growth,
        "spectral_radius": found.radius,
        **dict(zip(outcomes.OVERALL, outcomes.overall(*state), strict=True)),
        "density_simulation_se": float(np.linalg.norm([population.density(error) for error in errors])),
    }
    by_type = dict(zip(outcomes.BY_TYPE, outcomes.by_type(*state), strict=True))
    tables = {
        "equilibria": pd.DataFrame(key | {"stable": found.stable} | cells),
        "statistics": pd.DataFrame([key | statistics]),
        "by_type": pd.DataFrame(key | {"type": population.labels, "count": population.counts} | by_type),
    }
    if not with_omega:
        return tables
    eigenvalues, omega = outcomes.legendre(found)
    legendre = cell_columns(
        population, component=np.arange(1, population.types + 1), eigenvalue=eigenvalues, omega=omega
    )
    return tables | {"omega": pd.DataFrame(key | legendre).drop(columns="receiver")}


# The counterfactual table: baseline, fixed beliefs and new equilibrium, with delta-method intervals.

_NEAR_A_FOLD = 0.9  # The share of a change that beliefs feed back.


def solve_baseline(run: Run, experiment: Experiment, *, limiting: bool) -> tuple[Equilibrium, Experiment]:
    """The earlier game's equilibrium nearest to its beliefs, and the setting in which to go on from it."""
    earlier = experiment.earlier
    assert earlier is not None
    game = experiment.earlier_game(limiting=limiting)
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
    """The experiment with few draws, and without intervals where each coefficient's would take a search of its own."""
    earlier = experiment.earlier
    assert earlier is not None
    solver = experiment.solver.rough()
    effort = f"only {solver.rough_draws} draws"
    if not solver.has_cheap_intervals:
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
    if covariance is not None and (near := [e.growth for e in (baseline, new) if _NEAR_A_FOLD < e.growth < 1]):
        message = (
            f"An equilibrium is close to a fold: beliefs feed back {max(near):.0%} of any change. Its outcomes are "
            "far from linear in the coefficients, so their intervals may mislead."
        )
        run.warnings.append(Notice("extreme_feedback", message))
    comparison = experiment.comparison(baseline, new.game)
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
