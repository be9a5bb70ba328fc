"""`limit`: the limiting game, and how fast the finite one approaches it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netgame.commands.equilibrium import solve_and_store
from netgame.commands.experiment import Experiment, limiting_experiment
from netgame.commands.request import carry_out, open_request
from netgame.config.load import ConfigLike
from netgame.game.equilibrium import carried
from netgame.notices import Failure, uncertified_notices
from netgame.runtime.parallel import track
from netgame.runtime.resources import using
from netgame.store.directory import PathLike
from netgame.store.people import cell_columns
from netgame.store.run import Run

_COLUMNS = ["n", "probabilities", "max_distance", "mean_distance", "simulation_se", "status"]


def limit(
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
    """The limiting game's equilibria, and the finite game's distance from the selected one at each size.

    Args:
        config: The path of a YAML config, or the same as a dict. It is optional with `from_run`.
        from_run: A run, its directory or "latest". It gives the game.
        specification: One column of the fit in `from_run`. By default, the last.
        network: One network of the fit in `from_run`, if it has several.
        overrides: Values for keys of the config, as in {"limit.sizes": [10, 100]}.
        jobs: The cores to use here. By default, all that are allotted.
        out: The directory to store the run in.
        runs: A folder in which the run gets a new directory. Without `out` or `runs`, nothing is stored.

    Returns:
        The run, with the limiting equilibria in its table "equilibria", and the distances in "convergence".
    """
    with using(jobs):
        request = open_request("limit", config, overrides, out, runs, from_run, specification, network)
        experiment = limiting_experiment(request)
        return carry_out(experiment.request, partial(_limit, experiment))


def _limit(experiment: Experiment, run: Run) -> None:
    """Solve the limiting game, and follow its selected equilibrium to each size."""
    request = experiment.request
    sizes = request.config.limit.sizes
    limiting = solve_and_store(run, experiment, experiment.game.in_the_limit()).selected
    kinds = dict.fromkeys([request.config.equilibrium.probabilities, "population"])
    rows = []
    cells = []
    for size in track(sizes, "Solving each size", len(sizes)):
        game = experiment.game.among(experiment.game.population.apportioned(size))
        population = game.population
        target = carried(limiting.links, experiment.game.population, game.population)
        for kind in kinds:
            solver = replace(
                experiment.solver, settings=request.config.equilibrium.model_copy(update={"probabilities": kind})
            )
            try:
                found = solver.follow(game, experiment.theta, limiting)
            except Failure as failure:
                run.warnings.append(failure.notice.about(f"n = {size}, {kind}"))
                rows.append((size, kind, np.nan, np.nan, np.nan, failure.notice.code))
                continue
            run.warnings += uncertified_notices(found.uncertified)
            gaps = np.abs(found.links - target) * (population.pairs > 0)
            errors = np.broadcast_to(np.linalg.norm(found.link_errors, axis=0), gaps.shape)
            rows.append((size, kind, gaps.max(), population.density(gaps), errors.flat[gaps.argmax()], "converged"))
            columns = cell_columns(population, probability=found.links, simulation_se=errors, limit=target)
            cells.append(pd.DataFrame({"n": size, "probabilities": kind} | columns))
    run.tables["convergence"] = pd.DataFrame(rows, columns=_COLUMNS)
    if cells:
        run.tables["finite"] = pd.concat(cells, ignore_index=True)
