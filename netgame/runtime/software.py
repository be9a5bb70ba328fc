"""Which software is running, so that results from two installations are not mixed."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba")


@cache
def source_checksum() -> str:
    """SHA-256 of netgame's code. Unlike the version, it tells two commits apart, and sees a term that a user edits."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("[!.]*.py")):
        digest.update((_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def numerical_versions() -> dict[str, str]:
    """The versions of the libraries that compute a fit, found without importing them."""
    from importlib.metadata import version

    return {name: version(name) for name in _NUMERICAL_LIBRARIES}
