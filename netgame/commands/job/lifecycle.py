"""A command's life: its request is opened and resolved, and then carried out and stored."""

import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from netgame.commands.job.remedies import assignments, with_remedy
from netgame.common.files import absolute
from netgame.common.version import VERSION
from netgame.config.load import ConfigLike, load_config, value_at
from netgame.config.schema import Config, Origin
from netgame.errors import InputError, NetgameWarning
from netgame.notices import Failure, Notice
from netgame.store.contents import checksum, now, write_run
from netgame.store.directory import (
    DEFAULT_RUNS,
    PathLike,
    check_replaceable,
    check_writable,
    fingerprint,
    load_run,
    save,
)
from netgame.store.run import Run

_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "matplotlib")


@dataclass(frozen=True, eq=False)
class Request:
    """What a command was asked to do. Each step that resolves it returns a new one, and none computes a result.

    `written` has the keys that the user set, `record` the start of run.json, and `notices` the warnings so far.
    `found_at_out` tells the run that was in `out` at the start from any other.
    """

    command: str
    config: Config
    written: Mapping[str, Any]
    out: Path | None
    runs: Path | None
    record: Mapping[str, Any]
    notices: Sequence[Notice]
    found_at_out: str | None
    parent: Run | None = None
    takes_parents_model: bool = False
    started: float = field(default_factory=time.perf_counter)

    def changed(self, **blocks: Any) -> "Request":
        """The request with whole blocks of its config replaced. The run stores them as they then are."""
        return replace(self, config=self.config.model_copy(update=blocks))

    def noting(self, notices: Iterable[Notice]) -> "Request":
        return replace(self, notices=[*self.notices, *notices])

    def recording(self, **entries: Any) -> "Request":
        return replace(self, record={**self.record, **entries})

    def resting_on(self, run: Run) -> "Request":
        """The request with this earlier run among its parents."""
        place = str(run.directory) if run.directory else None
        parent = {"command": run.command, "directory": place, "finished": run.record["finished"]}
        return self.recording(parents=[*self.record["parents"], parent])

    def with_inputs(self, paths: Iterable[str]) -> "Request":
        """The request with the checksums of these input files."""
        checksums = {path: checksum(Path(path)) for path in paths if Path(path).exists()}
        return self.recording(inputs=self.record["inputs"] | checksums)

    def unused(self, key: str, reason: str, *, even_if_null: bool = False) -> list[Notice]:
        """The warning for a key that has no effect on this run, if it was the user who set it."""
        block, _, name = key.rpartition(".")
        message = f"'{key}' has no effect: {reason}."
        if value_at(self.written, key) is not None:
            return [Notice("unused_key", message, assignments({key: None}))]
        is_null = even_if_null and name in (value_at(self.written, block) or {})
        return [Notice("unused_key", message)] if is_null else []


def open_request(
    command: str,
    config: ConfigLike,
    overrides: Mapping[str, Any] | None,
    out: PathLike | None,
    runs: PathLike | None,
    from_run: Run | PathLike | None = None,
    specification: str | None = None,
    network: str | int | None = None,
) -> Request:
    """The request with its config loaded, its earlier run opened, and a place for its results that will do."""
    loaded = load_config(config, overrides)
    record: dict[str, Any] = {
        "seed": loaded.config.seed,
        "config_file": str(loaded.path) if loaded.path else None,
        "config_sha256": loaded.digest,
        "inputs": {},
        "parents": [],
        "started": now(),
    }
    out_path, runs_path = (None if place is None else absolute(place) for place in (out, runs))
    found_at_out = fingerprint(out_path) if out_path else None
    request = Request(command, loaded.config, loaded.written, out_path, runs_path, record, loaded.notices, found_at_out)
    origin = loaded.config.origin
    source = from_run if from_run is not None else origin.run if origin else None
    if source is not None:
        parent = source if isinstance(source, Run) else load_run(source, runs)
        specification = specification or (origin.specification if origin else None)
        chosen = str(network) if network is not None else origin.network if origin else None
        place = str(parent.directory or "(a run that was not stored)")
        origin = Origin(run=place, specification=specification, network=chosen)
        request = replace(request, parent=parent).resting_on(parent).changed(origin=origin)
        if loaded.path is None and "name" not in loaded.config.model_fields_set:
            request = request.changed(name=parent.config["name"])
    elif network is not None or (specification is not None and command != "estimate"):
        raise InputError("--specification and --network pick from an earlier run. Name it with --from.")
    elif config is None and not overrides and command != "report":
        raise InputError("Give a config file, or an earlier run with --from. `netgame init` writes an example.")
    is_a_study = command == "simulate" and loaded.config.study is not None  # It claims its directory itself.
    if out_path is not None and not is_a_study:
        check_replaceable(out_path)
    elif out_path is None and runs_path is not None:
        check_writable(runs_path, "--runs")
    return request


def carry_out(request: Request, work: Callable[[Run], Mapping[str, bytes] | None]) -> Run:
    """The run of a resolved request, stored and with its warnings issued.

    `work` adds tables and warnings to the run, and returns any further files.
    """
    run = Run(request.command, request.config.document(), warnings=list(request.notices), record=dict(request.record))
    files: Mapping[str, bytes] = {}
    try:
        files = work(run) or {}
    except Failure as failure:
        run.status = "failed"
        run.warnings.append(failure.notice)
    run.warnings = list(dict.fromkeys(with_remedy(notice, run.config) for notice in run.warnings))
    libraries = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    run.record["versions"] = {"netgame": VERSION, "python": platform.python_version(), **libraries}
    run.record |= {"finished": now(), "timings": {"seconds": round(time.perf_counter() - request.started, 3)}}
    if run.directory is not None:
        if run.status != "unfinished":
            write_run(run, run.directory, files)
    elif request.out is not None or request.runs is not None:
        save(run, files, request.out, request.runs or Path(DEFAULT_RUNS), request.found_at_out)
    issue_warnings(run.warnings, depth=2)
    return run


def issue_warnings(notices: Iterable[Notice], depth: int = 1) -> None:
    """Issue the warnings as if from the user's call, which is `depth` calls above the caller."""
    for notice in notices:
        warnings.warn(f"{notice.code}: {notice.message}", NetgameWarning, stacklevel=depth + 2)
