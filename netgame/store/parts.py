"""The parts of a run that are stored as they end: single fits, and a study's replications."""

import hashlib
import io
import json
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, StrictFloat, StrictInt

from netgame.common.arrays import Array
from netgame.common.files import shown
from netgame.errors import InputError, listing
from netgame.store.contents import (
    PARTS,
    STUDY_PLAN,
    other_than_logs,
    sync,
    temporary_beside,
    write_atomically,
)
from netgame.store.directory import check_writable

# A finished fit is kept in a hidden folder of its run, so that a later command can reuse it. A part is a NumPy archive
# of arrays and one JSON text, so reading it runs no code. Its name has a key for all that it depends on, and its
# checksum. One that is out of date or damaged is therefore never opened.

_TEXT = "text"  # The archive's entry for all but the arrays.
_KIND = "(kind)"  # In that text, it marks what JSON has no form for.
_ARRAY = "array"
_FRAME = "frame"
_SCALAR = "scalar"
_CHECKSUM_LETTERS = 32  # Longer names could pass Windows' limit on a path.


@dataclass(frozen=True)
class Parts:
    """The parts that the run directories in `folders` hold.

    A part is made of JSON's own types, NumPy's arrays and scalars, DataFrames, and the dataclasses in `classes`.
    """

    folders: Sequence[Path]
    classes: Sequence[type]

    def pack(self, key: str, part: Any) -> tuple[str, bytes]:
        """The part's file: its path within a run, and its content."""
        archive = io.BytesIO()
        np.savez(archive, **self._entries(part))
        return _part_name(key, archive.getvalue()), archive.getvalue()

    def find(self, key: str) -> tuple[str, bytes] | None:
        """The file of the part with this key, as `pack` gives it. It is None if the part is missing or damaged."""
        for folder in self.folders:
            for path in (folder / PARTS).glob(f"{key}-*.npz"):
                with suppress(OSError):
                    content = path.read_bytes()
                    if folder / (name := _part_name(key, content)) == path:
                        return name, content
        return None

    def unpack(self, content: bytes) -> Any:
        """The part whose file has this content."""
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return self._rebuilt(dict(archive))

    def _entries(self, part: Any) -> dict[str, Any]:
        """The archive's arrays by name."""
        arrays: dict[str, Array] = {}

        def as_json(value: Any) -> dict[str, Any]:
            if isinstance(value, np.ndarray):
                name = str(len(arrays))
                arrays[name] = value
                return {_KIND: _ARRAY, "name": name}
            if isinstance(value, pd.DataFrame):
                return {_KIND: _FRAME, "parquet": np.frombuffer(value.to_parquet(), dtype=np.uint8)}
            if isinstance(value, np.generic):
                return {_KIND: _SCALAR, "dtype": value.dtype.name, "value": value.item()}
            if type(value) not in self.classes:
                raise TypeError(f"A part cannot hold a {type(value).__name__}.")
            return {_KIND: type(value).__name__, **{field.name: getattr(value, field.name) for field in fields(value)}}

        text = json.dumps(part, default=as_json)
        return {_TEXT: np.frombuffer(text.encode(), dtype=np.uint8), **arrays}

    def _rebuilt(self, entries: dict[str, Array]) -> Any:
        """The part of which these are the `_entries`."""
        classes = {each.__name__: each for each in self.classes}

        def from_json(value: dict[str, Any]) -> Any:
            kind = value.pop(_KIND, None)
            if kind == _ARRAY:
                return entries[value["name"]]
            if kind == _FRAME:
                return pd.read_parquet(io.BytesIO(value["parquet"].tobytes()))
            if kind == _SCALAR:
                return np.dtype(value["dtype"]).type(value["value"])
            return value if kind is None else classes[kind](**value)

        return json.loads(entries[_TEXT].tobytes(), object_hook=from_json)


def _part_name(key: str, content: bytes) -> str:
    return f"{PARTS}/{key}-{hashlib.sha256(content).hexdigest()[:_CHECKSUM_LETTERS]}.npz"


def keep_part(directory: Path, name: str, content: bytes) -> bool:
    """Whether a part could be stored in the directory. A run can do without it, so a full disk is no error here."""
    try:
        write_atomically(directory / name, content)
    except OSError:
        return False
    return True


# A study's directory while it runs. Many jobs write to it at once, one file a replication.

_ROUNDING = 1e-12


class _StoredEstimates(BaseModel):
    status: str
    message: str
    warnings: list[str]
    estimate: list[StrictFloat]
    std_error: list[StrictFloat]


class _StoredReplication(BaseModel):
    """What the summary needs of a replication. It may hold more."""

    n: StrictInt
    replication: StrictInt
    estimators: dict[str, _StoredEstimates]
    notices: list[tuple[str, str]]


class Replications:
    """The stored replications of one study, by size and number."""

    def __init__(self, directory: Path, plan: dict[str, Any]) -> None:
        """Claim the directory for this plan, or join the jobs that already have."""
        check_writable(directory, "--out")
        self.directory = directory
        marker = directory / STUDY_PLAN
        plan = json.loads(json.dumps(plan))
        if other_than_logs(directory) and not marker.exists():
            raise InputError(
                f"--out {shown(directory)} is not empty and is not a study. Choose an empty or new directory."
            )
        if not marker.exists():
            _create_once(marker, json.dumps(plan, indent=2).encode())
            sync(directory)
        try:
            earlier = dict(json.loads(marker.read_bytes()))
        except (ValueError, TypeError):
            raise InputError(f"{shown(marker)} is damaged. Start the study again in a new directory.") from None
        if changed := [key for key in plan if not _is_same(plan[key], earlier.get(key))]:
            raise InputError(
                f"--out {shown(directory)} holds replications of a different study (changed: {listing(changed)}). "
                "Restore what changed, or choose another directory."
            )
        self._estimators = set(plan["study.estimators"])
        self._terms = len(plan["model"][1])

    def _path(self, size: int, replication: int) -> Path:
        return self.directory / "parts" / f"n{size}" / f"{replication}.json"

    def write(self, size: int, replication: int, result: dict[str, Any]) -> None:
        """Store one replication, whole or not at all."""
        write_atomically(self._path(size, replication), json.dumps(result).encode())

    def read(self, size: int, replication: int) -> dict[str, Any] | None:
        """One replication, or None if it is missing or damaged, and so has to be run."""
        with suppress(FileNotFoundError, ValueError, RecursionError):
            result: dict[str, Any] = json.loads(self._path(size, replication).read_bytes())
            part = _StoredReplication.model_validate(result)
            is_whole = set(part.estimators) == self._estimators and all(
                len(fit.estimate) == len(fit.std_error) == self._terms for fit in part.estimators.values()
            )
            if is_whole and (part.n, part.replication) == (size, replication):
                return result
        return None


def _create_once(path: Path, content: bytes) -> None:
    """Write a file unless it exists. Of several jobs that try at once, the first one's content stays."""
    temporary = temporary_beside(path)
    try:
        write_atomically(temporary, content)
        os.link(temporary, path)
    except FileExistsError:
        pass
    except OSError:
        if not temporary.exists():
            raise
        if not path.exists():  # This file system has no hard links.
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _is_same(ours: Any, theirs: Any) -> bool:
    """Whether two parts of a plan agree, with numbers that differ only by rounding."""
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_is_same, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=_ROUNDING)
    return bool(ours == theirs)
