"""Naming a file from the folder of the config that refers to it."""

import os
from pathlib import PurePath


def relative_path(path: PurePath, folder: PurePath) -> str:
    """With forward slashes, which every system reads. Between two Windows drives there is only the absolute path."""
    try:
        return os.path.relpath(path, folder).replace(os.path.sep, "/")
    except ValueError:
        return path.as_posix()
