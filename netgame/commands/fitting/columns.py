"""The config's specifications as choices for the table of options, and changes to them as config keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from netgame.commands.job.lifecycle import Request
from netgame.commands.job.remedies import assignments
from netgame.errors import InputError
from netgame.estimation.options import rules
from netgame.estimation.options.choice import MODEL_KEYS, Options, config_key
from netgame.notices import Notice


@dataclass(frozen=True, eq=False)
class ColumnOptions:
    """One specification, or one estimator of a study.

    `own` names the keys that it sets itself, and `terms` the terms that it adds. `place` turns a key at the top of the
    config, such as estimate.method, into this column's. It is None if the config has no blocks for columns.
    """

    name: str
    options: Options
    own: frozenset[str] = frozenset()
    terms: Sequence[str] = ()
    place: Mapping[str, str] | None = None

    def key(self, key: str) -> str:
        block, _, name = config_key(key).partition(".")
        return f"{(self.place or {}).get(block, block)}.{name}"

    def takes_from_the_top(self, key: str) -> bool:
        return key in self.options.given and key not in self.own


@dataclass(frozen=True, eq=False)
class ConfigOptions:
    """All the columns of one config. They share the keys at its top."""

    columns: Sequence[ColumnOptions]
    top: frozenset[str]  # The keys that are set there.
    inherits: bool = False  # Whether the model came from --from, which it does only while the config has no terms.

    def remedy(self, column: ColumnOptions, revised: Options) -> list[str]:
        """The arguments that turn the column's options into `revised`, and leave the other columns as they are."""
        before = column.options
        settings: dict[str, Any] = {}
        restate = self.inherits and bool(revised.added)
        if revised.added:
            terms_key = f"{column.place['terms']}.terms" if column.place else "model.terms"
            settings[terms_key] = [*column.terms, *revised.added]
        for key in dict.fromkeys([*MODEL_KEYS, *revised.given, *before.given]):
            value = revised.given.get(key)
            if value == before.given.get(key) and not (restate and key in ("dependence", "max_links") and value):
                continue
            if value is None and self.inherits:
                value = revised[key]  # A key that is left unset would be inherited again.
            is_shared = key in self.top and self._others_use(key, column)
            if key in self.top and not is_shared and column.place:
                settings[config_key(key)] = None
            if value is not None or is_shared or key in column.own or not column.place:
                settings[column.key(key)] = [] if value is None and key == "dependence" else value
        return assignments(settings)

    def _others_use(self, key: str, column: ColumnOptions) -> bool:
        others = [other for other in self.columns if other is not column and other.takes_from_the_top(key)]
        return any(key not in rules.unused(other.options) for other in others)

    def check(self) -> None:
        """Refuse the first combination that cannot be fitted, with settings under which every column can."""
        refused = [(column, rule) for column in self.columns if (rule := rules.refusal(column.options))]
        if not refused:
            return
        remedy = [each for column, _ in refused for each in self.remedy(column, rules.mended(column.options))]
        column, rule = refused[0]
        subject = f"{column.name}: " if column.place else ""
        raise InputError(subject + rule.sentence(column.options), list(dict.fromkeys(remedy)))

    def unused_keys(self, request: Request) -> list[Notice]:
        """A key at the top of the config has an effect if it has one in any column."""
        reasons: dict[str, list[str]] = {}
        for column in self.columns:
            for key, rule in rules.unused(column.options).items():
                if key in column.own:
                    reasons[column.key(key)] = [rule.case.words]
                elif not self._others_use(key, column):
                    reasons.setdefault(config_key(key), []).append(rule.case.words)
        for key in self.top:
            if all(not column.takes_from_the_top(key) for column in self.columns):
                reasons[config_key(key)] = ["its own value of that key"]
        return [
            notice
            for key, cases in reasons.items()
            for notice in request.unused(key, f"a fit with {' or with '.join(dict.fromkeys(cases))} does not use it")
        ]
