"""The ids inside a matrix's headings: 101 in X101 or friend_101, and Ann Lee in Ann.Lee or 'Who? [Ann Lee]'."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from netgame.config.base import canonical

Headings = dict[int, str]  # The id that stands over each of some columns, by position.
_Words = tuple[str | None, str | None]  # Those before and after the id. None is any words, as in 'Ann Lee (101)'.
_LONGEST_HEADING = 400


def headed_columns(names: Mapping[int, str], ids: Sequence[str]) -> list[Headings]:
    """Sets of columns with an id inside the same words, the largest first. No two sets share a column."""
    known = set(ids)
    exact = {position: canonical(name) for position, name in names.items() if canonical(name) in known}
    if len(exact) >= len(names) - 1:
        return [exact] if exact else []
    uses = Counter(map(_plain, known))
    by_plain = {_plain(text): text for text in known if uses[_plain(text)] == 1}
    longest = max(map(len, by_plain), default=0)
    words: _Words
    framed: dict[_Words, Headings] = defaultdict(dict)
    framed["", ""] = dict(exact)
    for position, name in names.items():
        for before, middle, after in _spans(name[:_LONGEST_HEADING], longest):
            if middle in by_plain and position not in exact:
                for words in ((before, after), (before, None), (None, after)):
                    framed[words].setdefault(position, by_plain[middle])
                if before == "x" and not after and middle[0].isdecimal():  # R marks only names that need it.
                    framed["", ""].setdefault(position, by_plain[middle])

    def merit(words: _Words) -> float:
        """Any words must reach many more people than the same words do."""
        return len(set(framed[words].values())) / (2 if None in words else 1)

    sets: list[Headings] = []
    taken: set[int] = set()
    for words in sorted(framed, key=merit, reverse=True):
        if framed[words] and taken.isdisjoint(framed[words]):
            sets.append(dict(sorted(framed[words].items())))
            taken.update(framed[words])
    return sets


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def _spans(heading: str, longest: int) -> Iterator[tuple[str, str, str]]:
    """Each way to cut a heading in three without cutting a number, or the end off a word."""
    pieces = re.findall(r"[0-9]+|[^\W_0-9]+", canonical(heading).casefold())
    plain = "".join(pieces)
    ends = [len("".join(pieces[: count + 1])) for count in range(len(pieces))]
    for start in range(len(plain)):
        if start == 0 or start in ends or not plain[start].isdecimal():
            for end in reversed(ends):
                if start < end <= start + longest:
                    yield plain[:start], plain[start:end], plain[end:]


def numbered_columns(names: Mapping[int, str]) -> tuple[str, list[int]]:
    """The longest run of headings that may only count the columns, as V1, V2, ... do, and what they start with."""
    runs: dict[str, dict[int, int]] = defaultdict(dict)
    for position, name in names.items():
        if parts := re.fullmatch(r"(.*\D|)([0-9]{1,9})", name):
            runs[parts[1]][position] = int(parts[2])
    counting = [prefix for prefix, run in runs.items() if counts_up(list(run.values()), highest_start=2)]
    prefix = max(counting, key=lambda prefix: len(runs[prefix]), default="")
    return prefix, list(runs[prefix]) if counting else []


def counts_up(numbers: Sequence[object], highest_start: int = 1) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., as numbers or as text."""
    return any(
        all(str(number) == str(start + step) for step, number in enumerate(numbers))
        for start in range(highest_start + 1)
    )
