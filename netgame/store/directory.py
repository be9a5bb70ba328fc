"""Where runs live: claiming a directory, saving to it, and finding earlier runs."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from netgame.common.files import absolute, require, shown
from netgame.errors import InputError
from netgame.store.contents import RECORD, STUDY_PLAN, Unreadable, checksum, read_record, read_run, write_run
from netgame.store.disk import can_write_in, copy_access, sync, temporary_beside, visible_entries
from netgame.store.replacing import own_files, replace_run
from netgame.store.run import Run

PathLike = str | os.PathLike[str]
DEFAULT_RUNS = "runs"
_LONGEST_SLUG = 60


def slug(name: str) -> str:
    """A name that is safe in a path, a Makefile and a shell."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:_LONGEST_SLUG] or "run"


def new_directory(runs: Path, command: str, name: str) -> Path:
    """A new, empty run directory. Creating it is what claims it, so jobs that start together get one each."""
    runs.mkdir(parents=True, exist_ok=True)
    stem = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{command}-{slug(name)}"
    for number in count(1):
        directory = runs / (stem if number == 1 else f"{stem}-{number}")
        with suppress(FileExistsError):
            directory.mkdir()
            break
    return directory


def check_writable(directory: Path, option: str) -> None:
    """Refuse a directory that could not be made, or written in. `option` is how the user named it."""
    existing = next(path for path in (directory, *directory.parents) if os.path.exists(path))
    if not existing.is_dir():
        raise InputError(f"{option} {shown(directory)}: {shown(existing)} is a file. Choose a directory.")
    if not can_write_in(existing):
        raise InputError(f"{option} {shown(directory)}: you may not write in {shown(existing)}. Choose another place.")


def check_replaceable(out: Path) -> None:
    """Refuse a directory whose place a new run could not take, or should not."""
    check_writable(out, "--out")
    if Path.cwd().is_relative_to(out):
        raise InputError(
            f"--out {shown(out)} holds the current directory, and a run replaces it whole. Name a subdirectory."
        )
    if (out / STUDY_PLAN).exists():
        raise InputError(f"--out {shown(out)} holds a study's replications. Choose another directory, or delete it.")
    own_files(out)
    if os.path.ismount(out):
        raise InputError(f"--out {shown(out)} is a mounted disk, which a run cannot replace. Name a subdirectory.")
    if out.exists() and not can_write_in(out.parent):
        raise InputError(
            f"--out {shown(out)}: a run replaces this directory whole, and you may not write in "
            f"{shown(out.parent)}, which holds it. Name a subdirectory."
        )


def save(run: Run, extra: Mapping[str, bytes], out: Path | None, runs: Path, found: str | None = None) -> None:
    """Store the run and its `extra` files in `out` or, without that, in a new directory under `runs`.

    `found` is the `fingerprint` that `out` had when the command began.
    If that place has become unusable since it was checked, the run is stored elsewhere, and the error says where.
    """
    try:
        directory = new_directory(runs, run.command, run.config["name"]) if out is None else _staging_for(out)
        _write_or_remove(run, directory, extra)
    except OSError as error:
        spare = Path(tempfile.mkdtemp(prefix="netgame-"))
        _write_or_remove(run, spare, extra)
        raise OSError(f"{shown(out or runs)} could not be written ({_reason(error)}). {_kept_in(spare)}") from None
    if out is not None:
        _swap_in(out, directory, found)
    run.directory = out or directory
    sync(run.directory.parent)


def _staging_for(out: Path) -> Path:
    """A new hidden directory beside `out`, in which a run is written before it takes that place."""
    staging = temporary_beside(out)
    staging.mkdir(parents=True)
    if out.is_dir():
        copy_access(out, staging)
    return staging


def _write_or_remove(run: Run, directory: Path, extra: Mapping[str, bytes]) -> None:
    """Write the run, and leave nothing of it if that fails."""
    try:
        write_run(run, directory, extra)
    except BaseException:
        shutil.rmtree(directory, ignore_errors=True)
        raise


def fingerprint(out: Path) -> str:
    """What tells the run that is in `out` from any other that may take its place."""
    return checksum(out / RECORD) if (out / RECORD).is_file() else ""


def _swap_in(out: Path, staging: Path, found: str | None) -> None:
    """Put the complete run in `staging` in the place of `out`, or else beside it."""
    try:
        check_replaceable(out)
        if found not in (None, fingerprint(out)):
            raise InputError(f"--out {shown(out)}: another command stored a run there while this one was running.")
        replace_run(out, staging)
    except InputError as error:
        raise InputError(f"{error} {_kept_in(_set_beside(out, staging))}.") from None
    except OSError as error:
        if not staging.exists():  # It is in place, and only the tidying up failed.
            raise
        raise OSError(
            f"--out {shown(out)} could not be replaced ({_reason(error)}), as happens when one of its files is open. "
            f"{_kept_in(_set_beside(out, staging))}"
        ) from None
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise


def _set_beside(out: Path, staging: Path) -> Path:
    """Give `staging` a visible name like that of `out`, if that can be done at all, and return where it is."""
    names = (f"{out.name}-new" if number == 1 else f"{out.name}-new-{number}" for number in count(1))
    free = next(path for path in map(out.with_name, names) if not os.path.lexists(path))
    with suppress(OSError):
        return staging.rename(free)
    with suppress(OSError):
        return Path(shutil.move(staging, free))  # This copies.
    return staging


def _reason(error: OSError) -> str:
    return error.strerror or str(error)


def _kept_in(directory: Path) -> str:
    return f"The results are kept in {shown(directory)}"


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
    """Open a stored run, and check that it is whole.

    Args:
        run: Its directory, or "latest" for the one that ended last under `runs`, reports aside.
        runs: The folder in which "latest" is looked for. By default, "runs".

    Returns:
        The run, as its command returned it. One that is unfinished or damaged raises `InputError`.
    """
    if os.fspath(run) != "latest":
        require(absolute(run))
        return read_run(absolute(run))
    root = absolute(runs or DEFAULT_RUNS)
    if not (found := completed(root)):
        raise InputError(
            f"There is no finished run under {shown(root)}. Run a command first, or point --runs elsewhere."
        )
    return read_run(found[0][0])
