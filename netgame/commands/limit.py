"""`limit`: the limiting game, and how fast the finite one approaches it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netgame.commands.equilibrium import solve_and_store
from netgame.commands.games.setting import Setting, build_setting, in_shares
from netgame.commands.job.lifecycle import Job, execute, prepare
from netgame.config.load import ConfigLike
from netgame.errors import InputError
from netgame.game.selection import carried
from netgame.notices import Failure, Notice, uncertified_notices
from netgame.runtime.progress import track
from netgame.store.directory import PathLike
from netgame.store.people import cell_columns
from netgame.store.run import Run

_COLUMNS = ["n", "probabilities", "max_distance", "mean_distance", "simulation_se", "status"]
_USUAL_SIZE = 1000  # People, for the degrees of a limiting game that is set against no finite one.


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
    return execute(prepare("limit", config, overrides, out, runs, from_run, specification, network), _limit, jobs)


def _with_a_limit(job: Job) -> Setting:
    """The job's game in the form that has a limit. One that has none is refused."""
    config = job.config
    is_sized = job.parent is not None or config.model.scale == "count"  # A value per friend needs its own n.
    setting = build_setting(job, default_size=None if is_sized else max(config.limit.sizes, default=_USUAL_SIZE))
    game = setting.game
    size = setting.game.population.size
    if not game.has_smooth_form:
        raise InputError(
            "With 'model.dependence', 'model.max_links' or a simulated fit, netgame has no limiting game. "
            "Use `netgame equilibrium`."
        )
    if game.population.individual:
        if "sizes" in config.limit.model_fields_set and set(config.limit.sizes) - {size}:
            raise InputError(
                f"Each person is a type here, so the only finite game has {size} people. Leave out limit.sizes."
            )
        job.reconfigure(limit=config.limit.model_copy(update={"sizes": [size]}))
    if not any(term.counted for term in game.spillovers.values()):
        return setting
    message = (
        f"A fixed value per friend has no limit, so the coefficients are converted to 'scale: share' at n = {size:,}."
    )
    job.run.warnings.append(Notice("rescaled", message))
    return in_shares(setting)


def _limit(job: Job) -> None:
    """Solve the limiting game, and follow its selected equilibrium to each size."""
    setting = _with_a_limit(job)
    run = job.run
    sizes = job.config.limit.sizes
    limiting = solve_and_store(job, setting, setting.game.in_the_limit()).selected
    kinds = dict.fromkeys([job.config.equilibrium.probabilities, "population"])
    rows = []
    cells = []
    for size in track(sizes, "Solving each size", len(sizes)):
        game = setting.game.among(setting.game.population.apportioned(size))
        population = game.population
        target = carried(limiting.links, setting.game.population, game.population)
        for kind in kinds:
            solver = replace(setting.solver, settings=job.config.equilibrium.model_copy(update={"probabilities": kind}))
            try:
                found = solver.follow(game, setting.theta, limiting)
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
