"""What `init` does when the files allow several readings.

If one is likelier, it is written as an unconfirmed guess. If none is, the user is asked.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netgame.config.syntax import inline
from netgame.errors import InputError, as_flags

Keys = dict[str, Any]


class Choice(NamedTuple):
    """A value for a key, and what speaks for it."""

    value: Any
    evidence: str = ""


class Undecided(InputError):
    """Two readings give different networks, and neither is clearly right. `key` is the config's, which settles it."""

    def __init__(self, key: str, question: str, choices: Sequence[Choice]) -> None:
        self.key = key
        self.question = question
        self.choices = list(choices)
        flags = [
            as_flags([f"{key}={inline(each.value)}"]) + f" ({each.evidence})" * bool(each.evidence) for each in choices
        ]
        super().__init__(f"{question} Run it again with {', or '.join(flags)}.")


@dataclass(eq=False)
class Decisions:
    """`given` has the keys under `data` that the user has set, such as nodes.id.

    `remarks` say what the files settled.
    """

    given: Mapping[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    unconfirmed: dict[str, Keys] = field(default_factory=dict)

    def given_under(self, block: str) -> Keys:
        """The user's keys for `nodes` or `edges`, or with "" those directly under `data`."""
        return {key.rpartition(".")[2]: value for key, value in self.given.items() if key.rpartition(".")[0] == block}

    def say(self, remark: str) -> None:
        if remark not in self.remarks:
            self.remarks.append(remark)

    def assume(self, key: str, evidence: str, instead: Iterable[Any] = ()) -> None:
        """Record that this key's value is only the likeliest, unless the user has set it."""
        if key not in self.given:
            self.unconfirmed.setdefault(key, {"key": key, "instead": list(instead), "evidence": evidence})

    def ask(self, key: str, question: str, choices: Sequence[Choice]) -> Any:
        """The user's value for this key. Without one, `init` goes no further."""
        if key not in self.given:
            raise Undecided(f"data.{key}", question, choices)
        return self.given[key]
