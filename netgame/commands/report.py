"""`report`: tables, figures and one page from finished runs. It never estimates."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from netgame.commands.request import Request, carry_out, open_request, read_data
from netgame.common.files import absolute, shown
from netgame.config.load import ConfigLike, load_config, validate
from netgame.config.schema import Config
from netgame.errors import InputError
from netgame.model.sample import Sample
from netgame.notices import Notice
from netgame.runtime.resources import using
from netgame.store.contents import read_run
from netgame.store.directory import DEFAULT_RUNS, PathLike, completed, load_run
from netgame.store.people import read_sample
from netgame.store.run import Run


def report(
    *sources: Run | PathLike,
    config: ConfigLike = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    runs: PathLike | None = None,
) -> Run:
    """Write `report.html`, `tables/` and `figures/` from finished runs.

    Args:
        *sources: Each is a run, its directory, "latest", or a config file, which counts as `config`.
        config: A path or a dict with the report's settings. If no run is named, it stands for its newest finished
            runs or, if there are none, for its data alone. By default, the settings are the first run's.
        overrides: Values for keys of the config, as in {"report.stars": True}.
        jobs: The cores to use. By default, all that are allotted.
        out: The directory to write in. By default, a new one under `runs`.
        runs: The folder of runs, where "latest" is looked for too. By default, "runs".

    Returns:
        The report's own run, whose `directory` holds the files.
    """
    files = [source for source in sources if not isinstance(source, Run) and _is_config(Path(source))]
    if len(files) + (config is not None) > 1:
        raise InputError("Give at most one config. To report on several, name their runs.")
    config = files[0] if files else config
    chosen = [
        source if isinstance(source, Run) else load_run(source, runs) for source in sources if source not in files
    ]
    notices: list[Notice] = []
    if not chosen:
        if config is None:
            raise InputError("Name a config file, run directories, or `latest`.")
        chosen = _newest(config, absolute(runs or DEFAULT_RUNS), notices)
    for run in chosen:
        if run.command == "report" or run.status == "unfinished":
            state = "a report" if run.command == "report" else "unfinished"
            raise InputError(f"{shown(run.directory or Path())} is {state}. Name a finished run of another command.")
        validate(run.config, "The run's config")
    if config is None:  # The first run's settings prevail, and the others add their labels.
        labels = {key: label for run in reversed(chosen) for key, label in run.config["report"]["labels"].items()}
        first = chosen[0].config
        config = {"name": first["name"], "seed": first["seed"], "report": first["report"] | {"labels": labels}}
        config["portable"] = first.get("portable", False)
    with using(jobs):
        request = open_request("report", config, overrides, out, runs or DEFAULT_RUNS).noting(notices)
        for run in chosen:
            request = request.resting_on(run)
        request, samples = _data_to_describe(request, chosen)
        return carry_out(request, partial(_report, request.config, chosen, samples))


def _is_config(path: Path) -> bool:
    """Whether a source names a config file, even a missing one, and not a run."""
    return os.path.isfile(path) or (path.suffix in (".yaml", ".yml") and not os.path.isdir(path))


def _newest(config: ConfigLike, runs: Path, notices: list[Notice]) -> list[Run]:
    """The newest run of each command made from this file or, if the project has moved, under its name."""
    loaded = load_config(config)
    everything = completed(runs)
    same_file = [
        (path, record) for path, record in everything if loaded.path and record.get("config_file") == str(loaded.path)
    ]
    matching = same_file or [
        (path, record) for path, record in everything if record["config"].get("name") == loaded.config.name
    ]
    if not matching and loaded.config.data is None:
        raise InputError(
            f"There is no finished run of '{loaded.config.name}' under {shown(runs)}. "
            "Run `netgame estimate` first, or set --runs."
        )
    newest = {record["command"]: (path, record) for path, record in reversed(matching)}
    for path, record in newest.values():
        if loaded.digest != record.get("config_sha256"):
            message = f"The config differs from the one that made {path.name}. Only its 'report' block is applied."
            notices.append(Notice("changed_config", message))
    return [read_run(path) for path, _ in newest.values()]


def _data_to_describe(request: Request, runs: Sequence[Run]) -> tuple[Request, list[Sample]]:
    """The request, and the distinct data of these runs' fits. Without any run, the config's own data are read."""
    if runs:
        fits = [run for run in runs if run.command == "estimate" and "links" in run.tables]
        described = {json.dumps([run.config["data"], run.config["types"], run.record["inputs"]]): run for run in fits}
        return request, [read_sample(run) for run in described.values()]
    request, dataset = read_data(request)
    message = (
        f"There is no finished run of '{request.config.name}', so only its data are described. Run `netgame estimate`."
    )
    return request.noting([Notice("not_estimated", message)]), [Sample(dataset.networks)]


def _report(config: Config, runs: Sequence[Run], samples: Sequence[Sample], report: Run) -> dict[str, bytes]:
    """The report's files."""
    from netgame.reporting.assemble import assemble

    return assemble(runs, samples, config, report)
