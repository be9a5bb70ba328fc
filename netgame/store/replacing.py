"""Putting a new run in the place of an old one, without losing a file of the user's."""

import re
import shutil
from contextlib import suppress
from pathlib import Path

from netgame.common.files import shown
from netgame.errors import InputError
from netgame.store.contents import CONFIG, RECORD, Unreadable, read_record
from netgame.store.disk import TEMPORARY, copy_access, sync, temporary_beside, visible_entries

_HEAD_BYTES = 1 << 24
# What a run may have written, for when its own list cannot be read.
_RESULTS = re.compile(
    r"(types|estimates|covariance|cells|diagnostics|checks|links|parameters|beliefs|equilibria|statistics|by_type|omega"
    r"|counterfactual|scenarios|scenario_people|convergence|finite|nodes|edges|paths|steady_states|stationary"
    r"|replications|summary)\.(parquet|csv)"
    r"|(caveats|dyads|pairs|nonrespondents|rejections|people|dropped|places|covariates_alone)\.parquet"
    r"|report\.html|tables/[^/]+\.(tex|md|csv)|figures/[^/]+\.(pdf|png)"
)


def own_files(out: Path) -> set[str] | None:
    """The files of the run in `out`, or None if its record is damaged. A folder that is not a run is refused."""
    if not visible_entries(out):
        return set()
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
    """Copy the user's own files from the old run to the new one.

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
