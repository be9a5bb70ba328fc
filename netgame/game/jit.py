"""Compiling kernels with Numba, and keeping them on disk.

Numba's own cache has two faults. It misses a change to a kernel that is called from another file. And it numbers a
kernel's versions (one for each signature and processor) in an index that it updates without a lock, so that workers
who start together can leave one version under another's number. Here a file is named by all that it depends on.

That takes hooks that are private to Numba. If a release changes them, each process compiles its kernels afresh.
"""

import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_DIGEST_LETTERS = 16


def kernel(function: Function) -> Function:
    """The function as a Numba kernel that runs without the GIL, compiled on first use and kept on disk."""
    compiled: Any = numba.njit(nogil=True)(function)
    with suppress(Exception):  # No folder can be written to, or the hooks are gone.
        compiled._cache = _store_for(function)
    return cast(Function, compiled)


def _store_for(function: Callable[..., Any]) -> Any:
    """Numba's cache for the function, with its files replaced by ours."""
    from numba.core.caching import FunctionCache

    store: Any = FunctionCache(function)
    del store._cache_file  # This raises if it was renamed, when Numba's own faulty files would be used in silence.
    store._cache_file = _KernelFiles(Path(store.cache_path), function)
    store.load_overload = _or_nothing(store.load_overload)
    store.save_overload = _or_nothing(store.save_overload)
    return store


def _or_nothing(method: Callable[..., Any]) -> Callable[..., Any]:
    """The method, giving None where it fails. To Numba, that is a kernel that was not stored."""

    def guarded(*arguments: Any, **options: Any) -> Any:
        with suppress(Exception):
            return method(*arguments, **options)
        return None

    return guarded


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:_DIGEST_LETTERS]


@cache
def _stamp(module: ModuleType) -> str:
    """A digest of a module's source, and of the kernels, modules of this package and numbers that it imports."""
    parts: list[object] = [Path(inspect.getfile(module)).read_bytes()]
    for value in list(vars(module).values()):
        if is_jitted(value) and value.__module__ != module.__name__:
            parts.append(_stamp(sys.modules[value.__module__]))
        elif isinstance(value, ModuleType) and value.__name__.startswith("netgame."):
            parts.append(_stamp(value))
        elif isinstance(value, int | float):
            parts.append(value)
    return _digest(parts)


class _KernelFiles:
    """A stand-in for Numba's index and data files. Writers of one name write the same code, so they need no lock."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        module = sys.modules[function.__module__]
        self.folder = folder
        self.name = f"{module.__name__.rpartition('.')[2]}.{function.__name__}"
        self.current = f"{self.name}-{_stamp(module)}"

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor, *_ = key
        platform = (sys.version, numba.__version__, os.environ.get("NUMBA_BOUNDSCHECK"), processor)
        return self.folder / f"{self.current}-{_digest((str(signature), platform))}.nbc"

    def load(self, key: tuple[Any, ...]) -> Any:
        """The stored kernel, or None if its file is absent or damaged, and it is then compiled again."""
        with suppress(OSError):
            content = self._path(key).read_bytes()
            checksum = content[:_CHECKSUM_BYTES]
            pickled = content[_CHECKSUM_BYTES:]
            if hashlib.sha256(pickled).digest() == checksum:
                return pickle.loads(pickled)
        return None

    def save(self, key: tuple[Any, ...], code: Any) -> None:
        """Store the kernel after its checksum, and remove those of earlier sources."""
        from numba.core.serialize import dumps

        content = dumps(code)
        temporary = self.folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):  # A full disk costs a compilation, not the run.
            try:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
                temporary.replace(self._path(key))
            finally:
                temporary.unlink(missing_ok=True)
            for path in self.folder.glob(f"{self.name}-*.nb[ci]"):
                if not path.name.startswith(self.current):
                    path.unlink()
