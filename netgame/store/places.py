"""Where a stored run's inputs are, after the project has moved or where the run holds no absolute path."""

import os
from collections.abc import Callable, Mapping
from itertools import takewhile
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from netgame.common.files import absolute, relative_path
from netgame.config.paths import with_paths


def with_places(record: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """A copy of run.json in which `change` has been applied to every path."""
    changed = {
        "config": with_paths(record["config"], change),
        "config_file": record.get("config_file") and change(record["config_file"]),
        "inputs": {change(path): digest for path, digest in record["inputs"].items()},
        "parents": [own | {"directory": own["directory"] and change(own["directory"])} for own in record["parents"]],
    }
    return {**record, **changed}


def seen_from(directory: Path, path: str) -> str:
    """The path as a portable run in this directory stores it."""
    return relative_path(Path(path), directory)


def found_from(directory: Path, stored_in: str | None, path: str) -> str:
    """Where a path that the run in this directory holds now leads. `stored_in` is where the run was first stored.

    A file that has moved or been copied along with the run comes first, and then one that has stayed where it was.
    """
    is_windows = PureWindowsPath(path).is_absolute()
    if not (is_windows or PurePosixPath(path).is_absolute()):
        return str(absolute(path, directory))
    kind = PureWindowsPath if is_windows else PurePosixPath
    steps = kind(path).parts
    if stored_in is not None:
        home = kind(stored_in).parts
        shared = len(list(takewhile(lambda pair: pair[0] == pair[1], zip(steps, home, strict=False))))
        moved = Path(os.path.normpath(directory.joinpath(*[".."] * (len(home) - shared), *steps[shared:])))
        if shared > 1 and os.path.exists(moved):
            return str(moved)
    if os.path.exists(path):
        return path
    # Until 0.3 a run did not say where it was stored, so the longest end of the path that exists near it is taken.
    nearby = (folder.joinpath(*steps[first:]) for first in range(1, len(steps)) for folder in directory.parents)
    return str(next((each for each in nearby if os.path.exists(each)), path))
