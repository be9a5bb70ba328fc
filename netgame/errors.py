"""What can go wrong, and the wording that messages share."""

import difflib
import os
import re
import shlex
from collections.abc import Iterable, Sequence


def as_flags(remedy: Iterable[str]) -> str:
    """A remedy as it can be pasted into a shell."""
    return " ".join(f"--set {quoted(assignment)}" for assignment in remedy)


def quoted(argument: str) -> str:
    """One argument as POSIX shells, PowerShell and cmd all read it, or else as this system's usual shell does."""
    if re.fullmatch(r"[\w./=:-]+", argument, re.ASCII):
        return argument
    if not re.search(r'["$`!%\u201c-\u201e]|\\(\\|$)', argument):
        return f'"{argument}"'
    return "'" + argument.replace("'", "''") + "'" if os.name == "nt" else shlex.quote(argument)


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
