"""From advice to the `--set` arguments that carry it out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netgame.config import syntax
from netgame.config.load import value_at
from netgame.notices import Notice


def assignments(settings: Mapping[str, Any]) -> list[str]:
    """Each setting as the KEY=VALUE that `--set` takes."""
    return [f"{key}={syntax.inline(value)}" for key, value in settings.items()]


def with_remedy(notice: Notice, config: Mapping[str, Any]) -> Notice:
    """With the first piece of advice that this config does not follow already, where each is a few whole keys."""
    for advice in notice.advice:
        changes = {key: value for key, value in advice.settings.items() if value_at(config, key) != value}
        if changes:
            return replace(notice, message=f"{notice.message} {advice.text}", remedy=assignments(changes), advice=())
    return replace(notice, advice=())
