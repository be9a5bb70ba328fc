"""Writing files so that a crash or a power cut leaves each one whole or absent, and listing a folder."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

TEMPORARY = ".netgame-"
# What file managers, network disks and editors leave in a folder of their own accord.
_CLUTTER = {".ds_store", ".localized", "icon\r", "thumbs.db", "ehthumbs.db", "desktop.ini", ".directory", ".gitkeep"}
_CLUTTER_PREFIXES = ("._", ".nfs", ".fuse_hidden", ".ipynb_checkpoints", ".~lock.", "~$")


def is_clutter(name: str) -> bool:
    """Whether a file with this name was left by a program, and is not the user's own."""
    return name.lower() in _CLUTTER or name.startswith(_CLUTTER_PREFIXES)


def visible_entries(directory: Path) -> list[str]:
    """The names in a directory, without clutter and netgame's temporary files."""
    names = os.listdir(directory) if directory.is_dir() else []
    return [name for name in names if not name.startswith(TEMPORARY) and not is_clutter(name)]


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
