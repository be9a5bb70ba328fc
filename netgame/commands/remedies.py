"""From a warning's advice to the `--set` arguments that carry it out, and to a config where those are long."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from netgame.common.files import absolute, relative_path
from netgame.config import syntax
from netgame.config.load import key_steps, load_config, parse_assignments, plain_values, value_at
from netgame.config.paths import with_paths
from netgame.errors import InputError, as_flags
from netgame.notices import Notice, foremost_remedy
from netgame.store.contents import REMEDY
from netgame.store.run import Run

_LONGEST_FLAGS = 72


def assignments(settings: Mapping[str, Any]) -> list[str]:
    """Each setting as the KEY=VALUE that `--set` takes."""
    return [f"{key}={syntax.inline(value)}" for key, value in settings.items()]


def with_remedy(notice: Notice, config: Mapping[str, Any]) -> Notice:
    """The notice with a remedy: the first piece of its advice that this config does not follow already."""
    for advice in notice.advice:
        changes = {key: value for key, value in advice.settings.items() if value_at(config, key) != value}
        if changes:
            return replace(notice, message=f"{notice.message} {advice.text}", remedy=assignments(changes), advice=())
    return replace(notice, advice=())


def remedy_file(run: Run, overrides: Mapping[str, Any], home: Path) -> dict[str, bytes]:
    """By its name, a config that extends the user's with the foremost remedy, if that is too long to paste.

    `overrides` are those that this run was given, and `home` is its directory, or one beside it.
    """
    notice = foremost_remedy(run.warnings)
    if notice is None or len(as_flags(notice.remedy)) <= _LONGEST_FLAGS or not run.record["config_file"]:
        return {}
    path = Path(run.record["config_file"])
    settings = {**overrides, **parse_assignments(notice.remedy)}
    try:
        document = _extending(path, settings)
        is_the_same = load_config(document).config == load_config(path, settings).config
    except InputError:
        is_the_same = False
    if not is_the_same:  # `--set` can reach into a list, and `extends` cannot.
        return {}

    document = with_paths(document, lambda file: relative_path(Path(file), home))
    document["extends"] = relative_path(Path(document["extends"]), home)
    heading = f"# The remedy for the warning {notice.code}. To keep it, move these keys into your own config.\n"
    return {REMEDY: (heading + syntax.dump(document)).encode()}


def _extending(path: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A config with these dotted keys that extends the one at `path`. Its paths are absolute."""
    document: dict[str, Any] = {"extends": str(path), "name": load_config(path).config.name}
    if path.name == REMEDY:  # The new run may replace the one that holds it, so its keys are taken over.
        document |= syntax.parse(path.read_text(encoding="utf-8"), str(path))
        document["extends"] = str(absolute(document["extends"], path.parent))
    for key, value in settings.items():
        *steps, last = key_steps(key)
        block = document
        for step in steps:
            if not isinstance(block.get(step), dict):
                block[step] = {}
            block = block[step]
        block[last] = plain_values(value)
    return with_paths(document, lambda file: str(absolute(file, path.parent)))
