"""Compiling kernels with Numba, and keeping them on disk.

Numba's own cache has two faults. It misses a change to a kernel that is called from another file. And it numbers a
kernel's versions (one for each signature and processor) in an index that it updates without a lock, so that workers
who start together can leave one version under another's number. Here a file is named by all that it depends on.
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
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, to run without the GIL, and keep the result on disk if anywhere is writable."""
    compiled: Any = numba.njit(nogil=True)(function)
    with suppress(RuntimeError, OSError):  # Neither the package's folder nor the user's cache can be written to.
        store: Any = FunctionCache(function)
        store._cache_file = _KernelFiles(Path(store.cache_path), function)
        compiled._cache = store
    return cast(Function, compiled)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@cache
def _stamp(module: ModuleType) -> str:
    """Of a module's source, and of the kernels, modules of this package and numbers that it imports."""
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
    """Stands in for Numba's index and data files. Writers of one name write the same code, so they need no lock."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        module = sys.modules[function.__module__]
        self.folder, self.name = folder, f"{module.__name__.rpartition('.')[2]}.{function.__name__}"
        self.current = f"{self.name}-{_stamp(module)}"

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor, *_ = key
        platform = (sys.version, numba.__version__, os.environ.get("NUMBA_BOUNDSCHECK"), processor)
        return self.folder / f"{self.current}-{_digest((str(signature), platform))}.nbc"

    def load(self, key: tuple[Any, ...]) -> Any:
        """None if the file is absent or damaged, and the kernel is then compiled again."""
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return pickle.loads(content[32:])
        return None

    def save(self, key: tuple[Any, ...], code: Any) -> None:
        content, temporary = dumps(code), self.folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):  # A full disk costs a compilation, not the run.
            try:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
                temporary.replace(self._path(key))
            finally:
                temporary.unlink(missing_ok=True)
            for path in self.folder.glob(f"{self.name}-*.nb[ci]"):
                if not path.name.startswith(self.current):
                    path.unlink()
