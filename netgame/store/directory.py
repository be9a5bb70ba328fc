"""Where runs live: claiming a directory, saving to it without losing a user's file, and finding earlier runs."""

import json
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
from netgame.store.contents import (
    CONFIG,
    FILE_LIST,
    RECORD,
    STUDY_PLAN,
    TEMPORARY,
    Unreadable,
    can_write_in,
    checksum,
    copy_access,
    other_than_logs,
    read_record,
    read_run,
    sync,
    temporary_beside,
    visible_entries,
    write_run,
)
from netgame.store.run import Run

# Putting a new run in the place of an old one, without losing a file of the user's.

_HEAD_BYTES = 1 << 24
# What a run may have written, for when its own list cannot be read.
_RESULTS = re.compile(
    r"(types|estimates|covariance|cells|diagnostics|checks|links|parameters|beliefs|equilibria|statistics|by_type|omega"
    r"|counterfactual|scenarios|scenario_people|convergence|finite|nodes|edges|paths|steady_states|stationary"
    r"|replications|summary|scores|tests|predictions|predicted_people|predicted_statistics|calibration)\.(parquet|csv)"
    r"|(caveats|dyads|pairs|nonrespondents|rejections|people|dropped|places|covariates_alone|waves|ledger)\.parquet"
    r"|report\.html|tables/[^/]+\.(tex|md|csv)|figures/[^/]+\.(pdf|png)"
)


def own_files(out: Path) -> set[str] | None:
    """The files of the run in `out`, or None if its record is damaged. A folder that is not a run is refused."""
    if not other_than_logs(out):
        return set()
    if not (out / RECORD).exists():  # Make deletes the target of a command that fails.
        with suppress(OSError, ValueError, TypeError):
            return set(json.loads((out / FILE_LIST).read_bytes()))
        if _has_stored_config(out):
            return None
    if (out / RECORD).is_file():
        try:
            return {RECORD, *read_record(out)["files"]}
        except Unreadable as error:
            if _has_stored_config(out) or re.search(rb'"versions": \{\s+"netgame":', _head(out / RECORD)):
                if error.state == "newer":
                    raise
                return None
    raise InputError(f"--out {shown(out)} is not empty and is not a run. Choose an empty or new directory.")


def _head(path: Path) -> bytes:
    """The start of a file, or nothing if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(_HEAD_BYTES)
    return b""


def _has_stored_config(out: Path) -> bool:
    """Whether the folder's config has every block, as a run's has and one written by hand has not."""
    keys = set(re.findall(rb"(?m)^\w+(?=:)", _head(out / CONFIG)))
    return keys >= {b"seed", b"from", b"population", b"specifications", b"equilibrium", b"limit", b"study", b"report"}


def replace_run(out: Path, staging: Path) -> None:
    """Swap the new run in. Files that the user added to the old one move across."""
    if not out.exists():
        staging.rename(out)
        return
    _carry_over(out, staging)
    retired = temporary_beside(out)
    try:
        out.rename(retired)
        staging.rename(out)
    finally:
        if not out.exists():
            retired.rename(out)
    sync(out.parent)
    shutil.rmtree(retired, ignore_errors=True)


def _carry_over(out: Path, staging: Path) -> None:
    """Carry the user's own files from the old run to the new one.

    A file gets the suffix .kept if the new run has its name, or if it could be taken for one of its results.
    """
    owned = own_files(out)
    for path in sorted(out.rglob("*")):
        name = path.relative_to(out).as_posix()
        is_temporary = any(part.startswith(TEMPORARY) for part in name.split("/"))
        if name in (owned or ()) or is_temporary:
            continue
        target = staging / name
        if path.is_symlink() or path.is_file():
            if target.exists() or (owned is None and _RESULTS.fullmatch(name)):
                while (staging / name).exists() or (out / name).exists():
                    name += ".kept"
                target = staging / name
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(path, target, follow_symlinks=False)  # A log that is still open goes on being written.
            except (OSError, NotImplementedError):
                shutil.copy2(path, target, follow_symlinks=False)
            if not target.is_symlink():
                sync(target)
            sync(target.parent)
        elif path.is_dir() and (target.is_dir() or not (target.exists() or _holds_only_results(out, path, owned))):
            target.mkdir(parents=True, exist_ok=True)
            copy_access(path, target)


def _holds_only_results(out: Path, folder: Path, owned: set[str] | None) -> bool:
    names = {path.relative_to(out).as_posix() for path in folder.iterdir()}
    return bool(names) and names <= (owned or set())


# Where runs live: claiming a directory, saving to it, and finding earlier runs.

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
        _write_or_remove(run, directory, extra, out)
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


def _write_or_remove(run: Run, directory: Path, extra: Mapping[str, bytes], home: Path | None = None) -> None:
    """Write the run, and leave nothing of it if that fails."""
    try:
        write_run(run, directory, extra, home)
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
    """The path of `staging`, after it has been given a visible name like that of `out` if that can be done."""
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
