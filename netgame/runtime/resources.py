"""How many cores and how much memory a computation may use."""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from netgame.errors import InputError

# The limits that Linux control groups put on this process, as containers and batch systems set them.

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
    """The limits on memory, in bytes, that this process's control groups set."""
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


# How many cores, and how much memory, a computation may use.

Item = TypeVar("Item")
Result = TypeVar("Result")

ACCELERATE_THREADS = "VECLIB_MAXIMUM_THREADS"  # Apple's BLAS can be limited only by this, before it is loaded.
_QUICK_TURN_SECONDS = 1e-4
_SLURM_MEGABYTE = 2**20

_jobs: ContextVar[int | None] = ContextVar("jobs", default=None)
_cpu_limits = cache(cpu_limits)  # Every parallel loop asks, and the answer takes a dozen files.


def allotted_cpus() -> int:
    """The CPUs given to this process by its affinity, its container and Slurm, not those of the machine."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        counts.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    return max(1, min(counts + _cpu_limits()))


def allotted_memory() -> int | None:
    """The bytes that the machine, this process's limits, its container and Slurm allow. None if none says."""
    limits = memory_limits()
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * _SLURM_MEGABYTE)
    with suppress(KeyError, ValueError):
        cpus = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or "1"
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * int(cpus) * _SLURM_MEGABYTE)
    with suppress(ImportError):  # As `ulimit -v` sets it. Windows has no such module.
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=None)  # To Slurm, 0 is all that there is.


def jobs() -> int:
    """The threads or processes that the present computation may use."""
    return _jobs.get() or allotted_cpus()


def limit_accelerate() -> None:
    """Do for Apple's BLAS what `using` does for the others. A program calls this before it imports NumPy."""
    os.environ[ACCELERATE_THREADS] = "1"


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  The controller sees only libraries that are already loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def using(count: int | None) -> Iterator[None]:
    """Allow `count` threads. BLAS gets one: the matrices are small, and its sums vary with its threads."""
    if count is not None and count < 1:
        raise InputError(f"--jobs must be at least 1, not {count}.")
    token = _jobs.set(count)
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _jobs.reset(token)


def threaded(
    function: Callable[[Item], Result], items: Sequence[Item], meanwhile: Callable[[], object] | None = None
) -> Iterator[Result]:
    """The function's result for each item, in order, from the allowed threads. Those start no more threads.

    `meanwhile` is work for this thread, which it does while the others run, if there are any.
    """
    if len(items) < 2 or jobs() == 1:
        if meanwhile is not None:
            meanwhile()
        yield from map(function, items)
        return
    futures = deque(_pool(jobs(), os.getpid()).submit(function, item) for item in items)
    try:
        if meanwhile is not None:
            with _quick_turns():
                meanwhile()
        while futures:
            yield futures[0].result()
            futures.popleft()
    finally:
        wait([future for future in futures if not future.cancel()])


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """A pool that is kept, since starting threads takes as long as a small product. A forked process gets its own."""
    return ThreadPoolExecutor(threads, initializer=_jobs.set, initargs=(1,))


@contextmanager
def _quick_turns() -> Iterator[None]:
    """Switch threads often. One that returns from a kernel would otherwise wait 5 ms for one that runs Python."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_QUICK_TURN_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


# Refusing at once what could not end for lack of memory, with the size that would do.

_GIGABYTE = 1e9
_DRAW_BYTES = 200  # For one person in one kept draw. Measured, and rounded down.


def check_pairs(people: int, pair_bytes: int, subject: str, advice: str) -> None:
    """Refuse work that takes `pair_bytes` for each pair of these people, if that exceeds the memory."""
    available = allotted_memory()
    if available is not None and pair_bytes * people**2 > available:
        raise InputError(
            f"Among {people:,} people {subject} needs over {pair_bytes * people**2 / _GIGABYTE:.1f} GB of memory, and "
            f"there are {available / _GIGABYTE:.1f} GB: enough for at most {math.isqrt(available // pair_bytes):,} "
            f"people. {advice}, or ask for more memory."
        )


def check_draws(draws: int, people: int, key: str) -> None:
    """Refuse a number of drawn networks whose links would exceed the memory."""
    available = allotted_memory()
    if available is not None and _DRAW_BYTES * people * draws > available:
        raise InputError(
            f"{key}: {draws:,} draws of {people:,} people need over {_DRAW_BYTES * people * draws / _GIGABYTE:,.1f} GB "
            f"of memory, and there are {available / _GIGABYTE:.1f} GB: enough for at most "
            f"{available // (_DRAW_BYTES * people):,} draws. Ask for fewer, or for more memory."
        )
