"""The limits that Linux control groups put on this process, as containers and batch systems set them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_QUOTA_FILES = {"cgroup2": ["cpu.max"], "cgroup": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}
_MEMORY_FILE = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def cpu_limits(process: Path = Path("/proc/self")) -> list[int]:
    """The limits, in whole CPUs, of the process's own group and of each one above it."""
    limits = []
    with suppress(OSError, ValueError):
        for kind, folder in _groups(process, "cpu"):
            with suppress(OSError, ValueError):  # No limit is a missing file, "max" or -1.
                quota, period = map(int, " ".join((folder / name).read_text() for name in _QUOTA_FILES[kind]).split())
                if quota > 0 and period > 0:
                    limits.append(math.ceil(quota / period))
    return limits


def memory_limits(process: Path = Path("/proc/self")) -> list[int]:
    """Likewise for memory, in bytes."""
    limits = []
    with suppress(OSError, ValueError):
        for kind, folder in _groups(process, "memory"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / _MEMORY_FILE[kind]).read_text()))
    return limits


def _groups(process: Path, resource: str) -> Iterator[tuple[str, Path]]:
    """The kind and the folder of each group that can limit this resource of the process."""
    own = {}
    for line in (process / "cgroup").read_text(errors="replace").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or resource in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (process / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in own:
            # A container sees only a part of the tree, whose top is mounted.
            top, place = mount.split()[3:5]
            inner = own[kind].relative_to(top) if own[kind].is_relative_to(top) else PurePosixPath()
            yield from ((kind, Path(place, path)) for path in (inner, *inner.parents))
