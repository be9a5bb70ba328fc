"""What can go wrong, and the wording that messages share."""

import difflib
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any


def as_flags(remedy: Iterable[str]) -> str:
    """A remedy as it can be pasted into a shell."""
    return " ".join(f"--set {shlex.quote(assignment)}" for assignment in remedy)


class InputError(ValueError):
    """The config or the data is at fault. The message says where, and what to do.

    Where a combination of settings is refused, `remedy` lists `--set` arguments that give a working one.
    """

    def __init__(self, message: str = "", remedy: Sequence[str] = ()) -> None:
        super().__init__(f"{message} This works: {as_flags(remedy)}" if remedy else message)
        self.reason = message
        self.remedy = list(remedy)


class NetgameWarning(UserWarning):
    """A run's warning, as Python callers see it."""


@dataclass(frozen=True, eq=False)
class Advice:
    """A sentence that says what to do, and the settings that do it."""

    text: str
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Notice:
    """A warning that is stored with a run. `remedy` lists the `--set` arguments that carry out its advice.

    `advice` holds what might help, best first, until a command has found out which of it applies to its config.
    """

    code: str
    message: str
    remedy: list[str] = field(default_factory=list, hash=False)
    advice: tuple[Advice, ...] = field(default=(), compare=False, repr=False)

    def about(self, subject: str) -> "Notice":
        return replace(self, message=f"{subject}: {self.message}")


class Failure(Exception):
    """Valid input that has no answer: a model that is not identified, or a search that did not converge."""

    def __init__(self, code: str, message: str, *advice: Advice) -> None:
        super().__init__(code, message, *advice)
        self.notice = Notice(code, message, advice=advice)


def listing(items: Iterable[object], most: int = 8) -> str:
    names = [shorten(str(item)) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def shorten(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that points from a wrong name to the right one."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word[:200].lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {listing(by_lower.values(), 16)}." if by_lower else "There are none."


def counted(number: int, singular: str, plural: str = "") -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def uncertified_notices(count: int) -> list[Notice]:
    message = (
        f"{counted(count, 'best response')} could not be proved optimal within the search's budget, so the "
        "best portfolio found was used. Fewer types or weaker substitution make the search easier."
    )
    return [Notice("uncertified_response", message)] if count else []
