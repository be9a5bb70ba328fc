"""Where runs live: claiming a directory, saving to it, and finding earlier runs."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from netgame.common.files import absolute, require, shown
from netgame.errors import InputError
from netgame.store.contents import STUDY_PLAN, Unreadable, read_record, read_run, write_run
from netgame.store.disk import sync, temporary_beside, visible_entries
from netgame.store.replacing import own_files, replace_run
from netgame.store.run import Run

PathLike = str | os.PathLike[str]
DEFAULT_RUNS = "runs"


def slug(name: str) -> str:
    """A name that is safe in a path, a Makefile and a shell."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:60] or "run"


def new_directory(runs: Path, command: str, name: str) -> Path:
    """Creating the directory is what claims it, so jobs that start together get one each."""
    runs.mkdir(parents=True, exist_ok=True)
    stem = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{command}-{slug(name)}"
    for number in count(1):
        directory = runs / (stem if number == 1 else f"{stem}-{number}")
        with suppress(FileExistsError):
            directory.mkdir()
            break
    return directory


def check_writable(directory: Path, option: str) -> None:
    existing = next(path for path in (directory, *directory.parents) if os.path.exists(path))
    if not existing.is_dir():
        raise InputError(f"{option} {shown(directory)}: {shown(existing)} is a file. Choose a directory.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{option} {shown(directory)}: you may not write in {shown(existing)}. Choose another place.")


def check_replaceable(out: Path) -> None:
    check_writable(out, "--out")
    if Path.cwd().is_relative_to(out):
        raise InputError(
            f"--out {shown(out)} holds the current directory, and a run replaces it whole. Name a subdirectory."
        )
    if (out / STUDY_PLAN).exists():
        raise InputError(f"--out {shown(out)} holds a study's replications. Choose another directory, or delete it.")
    own_files(out)


def save(run: Run, extra: Mapping[str, bytes], out: Path | None, runs: Path) -> None:
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
    staging = new_directory(runs, run.command, run.config["name"]) if out is None else temporary_beside(out)
    try:
        write_run(run, staging, extra)
        if out is not None:
            check_replaceable(out)
            replace_run(out, staging)
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    run.directory = out or staging
    sync(run.directory.parent)


def survey(runs: Path) -> Iterator[tuple[Path, dict[str, Any] | Unreadable]]:
    """Each directory under `runs`, with its record or the reason that it cannot be read."""
    for name in sorted(visible_entries(runs)):
        if (runs / name).is_dir():
            try:
                yield runs / name, read_record(runs / name)
            except Unreadable as error:
                yield runs / name, error


def completed(runs: Path) -> list[tuple[Path, dict[str, Any]]]:
    """Runs that ended and hold results, newest first. Reports are left out: nothing reads them."""
    found = [
        (path, record) for path, record in survey(runs) if isinstance(record, dict) and record["command"] != "report"
    ]
    return sorted(found, key=lambda entry: entry[1]["finished"], reverse=True)


def load_run(run: PathLike, runs: PathLike | None = None) -> Run:
    """Open a run directory, or with "latest" the newest one under `runs`."""
    if os.fspath(run) != "latest":
        require(absolute(run))
        return read_run(absolute(run))
    root = absolute(runs or DEFAULT_RUNS)
    if not (found := completed(root)):
        raise InputError(
            f"There is no finished run under {shown(root)}. Run a command first, or point --runs elsewhere."
        )
    return read_run(found[0][0])
