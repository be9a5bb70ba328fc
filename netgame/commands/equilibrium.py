"""`equilibrium`: the finite game's equilibria, and counterfactuals."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netgame.commands.games.counterfactual import compare, solve_baseline
from netgame.commands.games.setting import Experiment, experiment_of
from netgame.commands.job.lifecycle import carry_out, open_request
from netgame.common.arrays import Array
from netgame.config.load import ConfigLike
from netgame.errors import InputError
from netgame.game import outcomes
from netgame.game.equilibrium import Equilibrium
from netgame.game.selection import Equilibria, carried
from netgame.model.game import Game
from netgame.notices import Notice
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
    specification: str | None = None,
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
        specification: One column of the fit in `from_run`. By default, the last.
        network: One network of the fit in `from_run`, if it has several.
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
            from netgame.commands.games.scenarios import plan_scenarios, run_scenarios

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
    """Find the game's equilibria and put them in the run, with a counterfactual if the game was changed."""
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
        _tables(position + 1, found, selected=position == solved.position)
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
    """Between two points of one branch, beliefs feed back less than all of a change."""
    game = new.game
    if not experiment.theta[list(game.spillovers)].any() or new.distance(near) < _SMALL_MOVE * new.density:
        return False
    start = game.shocks.index_of(np.clip(near, _EDGE, 1 - _EDGE))
    end = game.shocks.index_of(np.clip(new.proposals, _EDGE, 1 - _EDGE))
    on_the_way = (game.shocks.cdf(start + share * (end - start)) for share in _SHARES_OF_THE_WAY)
    return any(experiment.solver.feedback(game, experiment.theta, beliefs) >= 1 for beliefs in on_the_way)


def _tables(number: int, found: Equilibrium, *, selected: bool) -> dict[str, pd.DataFrame]:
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
    if population.individual or not found.game.has_smooth_form:  # Omega belongs to the paper's game among types.
        return tables
    eigenvalues, omega = outcomes.legendre(found)
    legendre = cell_columns(
        population, component=np.arange(1, population.types + 1), eigenvalue=eigenvalues, omega=omega
    )
    return tables | {"omega": pd.DataFrame(key | legendre).drop(columns="receiver")}
