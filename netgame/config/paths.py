"""The paths of files and runs in a config, as it is written or as a run stores it."""

from collections.abc import Callable, Mapping
from typing import Any

NOT_STORED = "(a DataFrame that was not stored)"  # What a stored config has for a table's path,
UNSTORED_RUN = "(a run that was not stored)"  # and for a run's.

_EACH = "*"
# Where a config names a file. The value there is a path, a block with the key `path`, or a list of those.
_FILES = (
    ("data", "nodes"),
    ("data", "edges"),
    ("pairs", _EACH),
    ("scenarios", _EACH, "people"),
    ("scenarios", _EACH, "remove"),
    ("scenarios", _EACH, "add"),
    ("scenarios", _EACH, "pairs", _EACH),
    ("from",),
)


def with_paths(document: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """A copy of the config in which `change` has been applied to every path."""
    for place in _FILES:
        document = _changed_at(document, place, change)
    return dict(document)


def _changed_at(block: Any, place: tuple[str, ...], change: Callable[[str], str]) -> Any:
    if not isinstance(block, Mapping):
        return block
    step, *rest = place
    changed = dict(block)
    for key in block if step == _EACH else block.keys() & {step}:
        if rest:
            changed[key] = _changed_at(block[key], tuple(rest), change)
        elif not (step == "remove" and isinstance(block[key], list)):  # That is a list of ids.
            changed[key] = _changed_file(block[key], change)
    return changed


def _changed_file(file: Any, change: Callable[[str], str]) -> Any:
    if isinstance(file, list):
        return [_changed_file(each, change) for each in file]
    if isinstance(file, Mapping):
        return {key: _changed_file(value, change) if key in ("path", "run") else value for key, value in file.items()}
    is_a_path = isinstance(file, str) and file not in ("", "latest", NOT_STORED, UNSTORED_RUN) and "\0" not in file
    return change(file) if is_a_path else file
