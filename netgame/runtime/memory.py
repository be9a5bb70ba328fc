"""Refusing at once what could not end for lack of memory, with the size that would do."""

import math

from netgame.errors import InputError
from netgame.runtime.resources import allotted_memory

_GIGABYTE = 1e9
_DRAW_BYTES = 200  # For one person in one kept draw. Measured, and rounded down.


def check_pairs(people: int, pair_bytes: int, subject: str, advice: str) -> None:
    """Refuse work that takes `pair_bytes` for each pair of these people, if that exceeds the memory."""
    available = allotted_memory()
    if available is not None and pair_bytes * people**2 > available:
        raise InputError(
            f"Among {people:,} people {subject} needs over {pair_bytes * people**2 / _GIGABYTE:.1f} GB of memory, and "
            f"there are {available / _GIGABYTE:.1f} GB: enough for at most {math.isqrt(available // pair_bytes):,} "
            f"people. {advice}, or ask for more memory."
        )


def check_draws(draws: int, people: int, key: str) -> None:
    """Refuse a number of drawn networks whose links would exceed the memory."""
    available = allotted_memory()
    if available is not None and _DRAW_BYTES * people * draws > available:
        raise InputError(
            f"{key}: {draws:,} draws of {people:,} people need over {_DRAW_BYTES * people * draws / _GIGABYTE:,.1f} GB "
            f"of memory, and there are {available / _GIGABYTE:.1f} GB: enough for at most "
            f"{available // (_DRAW_BYTES * people):,} draws. Ask for fewer, or for more memory."
        )
