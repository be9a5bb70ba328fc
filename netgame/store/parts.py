"""Finished parts of an unfinished run, kept in a hidden folder of its directory until the run replaces that.

A part is a NumPy archive of arrays and one JSON text, so reading it runs no code. Its name has a key for all that it
depends on, its number and its checksum. One that is out of date or damaged is therefore never opened.
"""

import io
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.store.contents import PARTS, checksum
from netgame.store.disk import temporary_beside

_TEXT = "text"  # The archive's entry for all but the arrays.
_KIND = "(kind)"  # In that text, it marks what JSON has no form for.
_ARRAY = "array"
_FRAME = "frame"
_SCALAR = "scalar"
_CHECKSUM_LETTERS = 32  # Longer names could pass Windows' limit on a path.


@dataclass(frozen=True)
class Parts:
    """The parts in the run directory `out` that have this `key`.

    A part is made of JSON's own types, NumPy's arrays and scalars, DataFrames, and the dataclasses in `classes`.
    """

    out: Path
    key: str
    classes: Sequence[type]

    def write(self, number: int, part: Any) -> bool:
        """Store a part, and say whether that worked. A run can do without it, so a full disk is no error here."""
        temporary = temporary_beside(self.out / PARTS / str(number))
        try:
            temporary.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                np.savez(file, **self._entries(part))
            temporary.replace(self._path(number, temporary))  # No need to wait for the disk: the checksum tells.
        except OSError:
            return False
        finally:
            with suppress(OSError):
                temporary.unlink()
        return True

    def read(self, number: int) -> Any:
        """The part, or None if it is missing or damaged."""
        for path in (self.out / PARTS).glob(f"{self.key}-{number}-*.npz"):
            with suppress(OSError):
                if path.is_file() and path == self._path(number, path):
                    with np.load(path, allow_pickle=False) as archive:
                        return self._rebuilt(dict(archive))
        return None

    def _path(self, number: int, content: Path) -> Path:
        """Where the part belongs whose bytes are in the file `content`."""
        return self.out / PARTS / f"{self.key}-{number}-{checksum(content)[:_CHECKSUM_LETTERS]}.npz"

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
