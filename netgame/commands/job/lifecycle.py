"""What every command does around its own work: load the config, open the parent run, record, store."""

import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from netgame.commands.job.remedies import assignments, with_remedy
from netgame.common.files import absolute
from netgame.common.version import VERSION
from netgame.config.load import ConfigLike, load_config, value_at
from netgame.config.schema import Config, Origin
from netgame.errors import InputError, NetgameWarning
from netgame.notices import Failure, Notice
from netgame.runtime.resources import using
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


@dataclass(eq=False)
class Job:
    """A run in the making. Its work adds tables and warnings to `run`, and other files to `files`."""

    config: Config
    run: Run
    parent: Run | None
    out: Path | None
    runs: Path | None
    written: Mapping[str, Any]  # The keys that the user set.
    files: dict[str, bytes] = field(default_factory=dict)
    takes_parents_model: bool = False

    def unused(self, key: str, reason: str, *, even_if_null: bool = False) -> list[Notice]:
        """The warning for a key that has no effect on this run, if it was the user who set it."""
        block, _, name = key.rpartition(".")
        message = f"'{key}' has no effect: {reason}."
        if value_at(self.written, key) is not None:
            return [Notice("unused_key", message, assignments({key: None}))]
        is_null = even_if_null and name in (value_at(self.written, block) or {})
        return [Notice("unused_key", message)] if is_null else []

    def reconfigure(self, **changes: Any) -> None:
        """Replace whole blocks of the config, which the run then stores as they are."""
        self.config = self.config.model_copy(update=changes)

    def read_from(self, run: Run) -> None:
        """Record that this run rests on that one."""
        place = str(run.directory) if run.directory else None
        self.run.record["parents"].append(
            {"command": run.command, "directory": place, "finished": run.record["finished"]}
        )

    def note_inputs(self, paths: list[str]) -> None:
        """Record the checksums of these input files."""
        self.run.record["inputs"] |= {path: checksum(Path(path)) for path in paths if Path(path).exists()}


def prepare(
    command: str,
    config: ConfigLike,
    overrides: Mapping[str, Any] | None,
    out: PathLike | None,
    runs: PathLike | None,
    from_run: Run | PathLike | None = None,
    specification: str | None = None,
    network: str | int | None = None,
) -> Job:
    """Load the config and open the earlier run, if one is named. Nothing is computed or written yet."""
    loaded = load_config(config, overrides)
    record: dict[str, Any] = {
        "seed": loaded.config.seed,
        "config_file": str(loaded.path) if loaded.path else None,
        "config_sha256": loaded.digest,
        "inputs": {},
        "parents": [],
        "started": now(),
    }
    run = Run(command, {}, warnings=list(loaded.notices), record=record)
    job = Job(
        loaded.config,
        run,
        parent=None,
        out=None if out is None else absolute(out),
        runs=None if runs is None else absolute(runs),
        written=loaded.written,
    )
    origin = job.config.origin
    source = from_run if from_run is not None else origin.run if origin else None
    if source is not None:
        job.parent = source if isinstance(source, Run) else load_run(source, runs)
        job.read_from(job.parent)
        specification = specification or (origin.specification if origin else None)
        chosen = str(network) if network is not None else origin.network if origin else None
        place = str(job.parent.directory or "(a run that was not stored)")
        job.reconfigure(origin=Origin(run=place, specification=specification, network=chosen))
        if loaded.path is None and "name" not in loaded.config.model_fields_set:
            job.reconfigure(name=job.parent.config["name"])
    elif network is not None or (specification is not None and command != "estimate"):
        raise InputError("--specification and --network pick from an earlier run. Name it with --from.")
    elif config is None and not overrides and command != "report":
        raise InputError("Give a config file, or an earlier run with --from. `netgame init` writes an example.")
    return job


def execute(job: Job, work: Callable[[Job], None], jobs: int | None, *, in_place: bool = False) -> Run:
    """Do the work on `jobs` cores, then complete the run, store it and issue its warnings.

    With `in_place` the work claims the run's directory itself, as a study does to store replications.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    if job.out is not None and not in_place:
        check_replaceable(job.out)
    elif job.out is None and job.runs is not None:
        check_writable(job.runs, "--runs")
    found_at_out = fingerprint(job.out) if job.out else None
    run = job.run
    started = time.perf_counter()
    try:
        with using(jobs):
            work(job)
    except Failure as failure:
        run.status = "failed"
        run.warnings.append(failure.notice)
    run.config = job.config.document()
    run.warnings = list(dict.fromkeys(with_remedy(notice, run.config) for notice in run.warnings))
    libraries = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    run.record["versions"] = {"netgame": VERSION, "python": platform.python_version(), **libraries}
    run.record |= {"finished": now(), "timings": {"seconds": round(time.perf_counter() - started, 3)}}
    if run.directory is not None:
        if run.status != "unfinished":
            write_run(run, run.directory, job.files)
    elif job.out is not None or job.runs is not None:
        save(run, job.files, job.out, job.runs or Path(DEFAULT_RUNS), found_at_out)
    issue_warnings(run.warnings, depth=2)
    return run


def issue_warnings(notices: Iterable[Notice], depth: int = 1) -> None:
    """Issue the warnings as if from the user's call, which is `depth` calls above the caller."""
    for notice in notices:
        warnings.warn(f"{notice.code}: {notice.message}", NetgameWarning, stacklevel=depth + 2)
