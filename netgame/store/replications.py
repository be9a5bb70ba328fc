"""A study's directory while it runs. Many jobs write to it at once, one file a replication."""

import json
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, StrictFloat, StrictInt

from netgame.common.files import shown
from netgame.errors import InputError, listing
from netgame.store.contents import STUDY_PLAN
from netgame.store.directory import check_writable
from netgame.store.disk import sync, temporary_beside, visible_entries, write_atomically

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
        if visible_entries(directory) and not marker.exists():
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
