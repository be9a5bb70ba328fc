"""The files of a run directory: writing each whole or not at all, and reading them back with their checksums."""

import errno
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from netgame.common.escaping import for_csv
from netgame.common.files import shown
from netgame.config import syntax
from netgame.errors import InputError
from netgame.notices import Notice
from netgame.store.places import found_from, seen_from, with_places
from netgame.store.run import Run

# Writing files so that a crash or a power cut leaves each one whole or absent, and listing a folder.

TEMPORARY = ".netgame-"
# What file managers, network disks and editors leave in a folder of their own accord.
_CLUTTER = {".ds_store", ".localized", "icon\r", "thumbs.db", "ehthumbs.db", "desktop.ini", ".directory", ".gitkeep"}
_LOG = re.compile(r"\.(log|out|err|done|stamp|[oe][0-9]+)$|^(logs?|stdout|stderr|output)(\.txt)?$", re.IGNORECASE)
_CLUTTER_PREFIXES = ("._", ".nfs", ".fuse_hidden", ".ipynb_checkpoints", ".~lock.", "~$")


def is_clutter(name: str) -> bool:
    """Whether a file with this name was left by a program, and is not the user's own."""
    return name.lower() in _CLUTTER or name.startswith(_CLUTTER_PREFIXES)


def visible_entries(directory: Path) -> list[str]:
    """The names in a directory, without clutter and netgame's temporary files."""
    names = os.listdir(directory) if directory.is_dir() else []
    return [name for name in names if not name.startswith(TEMPORARY) and not is_clutter(name)]


def other_than_logs(directory: Path) -> list[str]:
    """The visible names in a directory, without the logs and markers that a shell or a workflow tool puts there."""

    def is_marker(path: Path) -> bool:
        return path.is_file() and (path.name.startswith(".") or path.stat().st_size == 0)

    names = visible_entries(directory)
    return [name for name in names if name == RECORD or not (_LOG.search(name) or is_marker(directory / name))]


def temporary_beside(path: Path) -> Path:
    """An unused hidden name in the same folder, from which a rename to `path` is atomic."""
    return path.with_name(TEMPORARY + uuid.uuid4().hex)


def can_write_in(directory: Path) -> bool:
    """Whether a write succeeds. Permission bits say nothing of Windows' access lists or a network disk's rules."""
    probe = temporary_beside(directory / "probe")
    try:
        probe.mkdir()
    except OSError:
        return False
    with suppress(OSError):
        probe.rmdir()
    return True


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    # Windows opens no folder, and syncs only a file that it may write to.
    with suppress(PermissionError):
        handle = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(handle)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # Some network disks cannot.
                raise
        finally:
            os.close(handle)


def write_atomically(path: Path, content: bytes | Callable[[Path], None]) -> None:
    """Write the bytes, or call the function that writes a file. Readers see the old file or the whole new one."""
    temporary = temporary_beside(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if callable(content):
            content(temporary)
        else:
            temporary.write_bytes(content)
        sync(temporary)
        try:
            temporary.replace(path)
        except OSError:  # Some network disks cannot rename. A run's checksums still find a file that was cut short.
            shutil.copyfile(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def copy_access(source: Path, target: Path) -> None:
    """Give a new folder the group, the mode and any access list of the one that it replaces."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(target, -1, source.stat().st_gid)
    with suppress(OSError):
        shutil.copystat(source, target)


# The files of a run directory: writing them, and reading them back with their checksums.

FORMAT = 1
REMEDY = "remedy.yaml"
RECORD = "run.json"
CONFIG = "config.yaml"
STUDY_PLAN = "study.json"
PARTS = f"{TEMPORARY}parts"  # The folder of the fits that a later command may reuse.
FILE_LIST = f"{TEMPORARY}files"  # It tells a run's files from the user's, even if Make has deleted run.json.
_LONG_AGO = 315_705_600  # 3 January 1980, since a zip file holds no earlier year.
_ALSO_CSV = (
    "estimates",
    "summary",
    "diagnostics",
    "checks",
    "counterfactual",
    "convergence",
    "scenarios",
    "scenario_people",
    "scores",
    "tests",
    "predicted_people",
)
_COMMANDS = ("estimate", "equilibrium", "limit", "simulate", "report", "predict")
_RECORD_TYPES = {
    "warnings": list,
    "files": dict,
    "config": dict,
    "finished": str,
    "versions": dict,
    "inputs": dict,
    "parents": list,
}


def now() -> str:
    """The time in UTC, as run.json holds it."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def checksum(path: Path) -> str:
    """SHA-256 of a file, or of a folder's files in order of their names."""
    if path.is_dir():
        parts = sorted(part for part in path.rglob("*") if part.is_file() and not is_clutter(part.name))
        return hashlib.sha256("".join(map(checksum, parts)).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parquet_writer(frame: pd.DataFrame) -> Callable[[Path], None]:
    """A function that writes the frame to a path, without pandas' own metadata."""
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    ends = [name for name in ("source", "target") if name in frame and frame[name].dtype.kind == "i"]
    options: dict[str, Any] = {}
    if ends:  # Sorted links take a quarter of the space, and of the time, as differences.
        options = {
            "use_dictionary": [name for name in frame if name not in ends and frame[name].dtype.kind != "f"],
            "column_encoding": dict.fromkeys(ends, "DELTA_BINARY_PACKED"),
            "compression": "none",
            "write_statistics": False,
        }
    return lambda path: parquet.write_table(table, path, **options)


def write_run(run: Run, directory: Path, extra: Mapping[str, bytes], home: Path | None = None) -> None:
    """Write the run and its `extra` files. `home` is where the directory will be moved to, if it will.

    run.json comes last: without it a directory is never taken for a run.
    """
    record = {
        "format": FORMAT,
        "command": run.command,
        "status": run.status,
        "warnings": [_stored(notice) for notice in run.warnings],
        **run.record,
        "stored_in": str(home or directory),
        "config": run.config,
    }
    tables = run.tables
    if run.config["portable"]:
        record, tables = _portable(record, tables, home or directory)

    files: dict[str, bytes | Callable[[Path], None]] = {CONFIG: syntax.dump(record["config"]).encode(), **extra}
    for name, frame in tables.items():
        files[f"{name}.parquet"] = _parquet_writer(frame)
        if name in _ALSO_CSV:
            safe = frame.map(lambda value: for_csv(value) if isinstance(value, str) else value)
            files[f"{name}.csv"] = safe.rename(columns=for_csv).to_csv(index=False, lineterminator="\n").encode()
    for name, content in files.items():
        write_atomically(directory / name, content)
    results = [name for name in files if not name.startswith(TEMPORARY)]
    write_atomically(directory / FILE_LIST, json.dumps(results).encode())
    for folder in {directory, *((directory / name).parent for name in files)}:
        sync(folder)

    record["files"] = run.record["files"] = {name: checksum(directory / name) for name in results}
    run.record["stored_in"] = record["stored_in"]
    record["checksum"] = _record_checksum(record)
    write_atomically(directory / RECORD, json.dumps(record, indent=2).encode() + b"\n")
    if run.status == "failed":
        os.utime(directory / RECORD, (_LONG_AGO, _LONG_AGO))  # So that Make never takes it for built.
    sync(directory)


def _portable(
    record: dict[str, Any], tables: dict[str, pd.DataFrame], home: Path
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The record and the tables without absolute paths, in messages too. Paths are then relative to `home`."""
    relative: dict[str, str] = {}
    record = with_places(record, lambda path: relative.setdefault(path, seen_from(home, path))) | {"stored_in": None}

    def shortened(message: str) -> str:
        for path in sorted(relative, key=len, reverse=True):
            message = message.replace(path, relative[path])
        return message

    record["warnings"] = [own | {"message": shortened(own["message"])} for own in record["warnings"]]
    with_messages = {name: frame for name, frame in tables.items() if "message" in frame}
    return record, tables | {
        name: own.assign(message=own["message"].map(shortened)) for name, own in with_messages.items()
    }


def _record_checksum(record: Mapping[str, Any]) -> str:
    """SHA-256 of the parts of run.json that results are rebuilt from."""
    vital = [
        record.get(key) for key in ("command", "model", "files", "config", "simulated", "beliefs", "baseline_people")
    ]
    return hashlib.sha256(json.dumps(vital).encode()).hexdigest()


class Unreadable(InputError):
    """A directory that cannot be opened as a run. `state` says why, in a word."""

    def __init__(self, message: str, state: str = "unfinished") -> None:
        super().__init__(message)
        self.state = state


def damaged(directory: Path | None, reason: str) -> Unreadable:
    """The error for a run that has changed since it was written."""
    where = shown(directory) if directory else "The run"
    return Unreadable(f"{where} is damaged: {reason}. Copy it again, or repeat it from its config.yaml.", "damaged")


def read_record(directory: Path) -> dict[str, Any]:
    """The content of run.json, once it is known to be that of a whole run. Otherwise raises `Unreadable`."""
    if not (directory / RECORD).is_file():
        if (directory / STUDY_PLAN).is_file():
            raise Unreadable(
                f"{shown(directory)} is an unfinished study. Complete it with the same `netgame simulate` command "
                "and this directory as --out, without --shard."
            )
        if (directory / PARTS).is_dir():
            raise Unreadable(f"{shown(directory)} is unfinished. Repeat its `netgame estimate` command to resume it.")
        raise Unreadable(
            f"{shown(directory)} has no {RECORD}: it is unfinished, or not a run. `netgame runs` lists the runs."
        )
    try:
        record = json.loads((directory / RECORD).read_bytes())
        version = int(record["format"])
    except (OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise damaged(directory, f"{RECORD} cannot be read") from None
    if version > FORMAT:
        raise Unreadable(
            f"{shown(directory)} has format {version}, from a newer netgame; this one reads format {FORMAT}. "
            "Upgrade netgame.",
            "newer",
        )
    if record.get("status") not in ("finished", "failed"):
        raise Unreadable(
            f"{shown(directory)} is unfinished (its status is {record.get('status')!r}). Run its command again."
        )
    is_whole = all(isinstance(record.get(key), kind) for key, kind in _RECORD_TYPES.items())
    if not is_whole or record.get("command") not in _COMMANDS:
        raise damaged(directory, f"{RECORD} is incomplete")
    if record.get("checksum") != _record_checksum(record):
        raise damaged(directory, f"{RECORD} has changed since it was written")
    if any(Path(name).is_absolute() or ".." in Path(name).parts for name in record["files"]):
        raise damaged(directory, f"{RECORD} names files outside the run")
    return record


def _stored(notice: Notice) -> dict[str, Any]:
    """A warning as run.json holds it."""
    stored = {"code": notice.code, "message": notice.message, "remedy": notice.remedy}
    return stored | {"terms": notice.terms, "subject": notice.subject, "facts": dict(notice.facts)}


def _notice(warning: Mapping[str, Any]) -> Notice:
    """A stored warning. The first two releases stored no remedy."""
    remedy, terms = ([str(each) for each in warning.get(key, [])] for key in ("remedy", "terms"))
    notice = Notice(str(warning["code"]), str(warning["message"]), remedy, terms=terms)
    if "facts" not in warning:
        return _with_fields_from_its_text(notice)
    return replace(notice, subject=str(warning["subject"]), facts=dict(warning["facts"]))


def _with_fields_from_its_text(notice: Notice) -> Notice:
    """A warning of release 0.3 or before, with the fields that later code reads in place of its message."""
    if found := re.match(r"The baseline equilibrium has density (\S+), and the fit has (\S+)\. ", notice.message):
        return replace(notice, facts={"density": float(found[1]), "fitted": float(found[2])})
    if found := re.fullmatch(
        r"(?:(.*): )?no\w* ?\w* has the base level, so (.*) is measured against .*", notice.message
    ):
        return replace(notice, subject=found[1] or "", facts={"dummies": found[2]})
    return replace(notice, facts={"fitted_even_so": True} if "nearest the starting" in notice.message else {})


def read_run(directory: Path) -> Run:
    """The run in this directory, with each table checked against its checksum."""
    record = read_record(directory)
    try:
        record = with_places(record, partial(found_from, directory, record.get("stored_in")))
    except (TypeError, KeyError, ValueError):
        raise damaged(directory, f"{RECORD} is incomplete") from None
    tables = {}
    for name, digest in record["files"].items():
        if name.endswith(".parquet"):
            if not (directory / name).is_file():
                raise damaged(directory, f"{name} is missing")
            if checksum(directory / name) != digest:
                raise damaged(directory, f"{name} has changed since it was written")
            tables[name.removesuffix(".parquet")] = parquet.ParquetFile(directory / name).read().to_pandas()
    try:
        notices = [_notice(warning) for warning in record.pop("warnings")]
    except (TypeError, KeyError, AttributeError):
        raise damaged(directory, f"{RECORD} is incomplete") from None
    del record["format"], record["checksum"]
    return Run(record.pop("command"), record.pop("config"), tables, notices, record.pop("status"), record, directory)
