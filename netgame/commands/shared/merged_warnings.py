"""One warning for what several fits have in common, so that a run ends in a short verdict."""

import re
from collections.abc import Sequence
from itertools import takewhile

from netgame.commands.shared.fit_tables import Outcome
from netgame.errors import Notice, counted, listing

# These describe the data more than a column, so the fullest message stands for all.
_OF_THE_DATA = ("assumptions_rejected", "confounded", "poor_first_step", "contrary_sign")
# These open with what is particular to a column, and end alike.
_ENDING_ALIKE = ("understated_errors", "first_step_bias", "weak_instruments", "implausible_draws", "at_bound")
_FEW = 3


def merged_warnings(outcomes: Sequence[Outcome]) -> list[Notice]:
    """Each fit's own wording stays in the `caveats` table."""
    groups: dict[tuple[object, ...], list[tuple[Outcome, Notice]]] = {}
    for outcome in outcomes:
        for notice in outcome.fit.notices:
            is_failure = notice.code == outcome.fit.status
            if notice.code in _OF_THE_DATA or (notice.code == "local_solution" and not outcome.plan.network):
                key: tuple[object, ...] = (notice.code,)
            elif notice.code in _ENDING_ALIKE:
                key = (notice.code, is_failure, _sentences(notice.message)[1])
            else:
                key = (notice.code, notice.message, outcome.plan.network)
            groups.setdefault(key, []).append((outcome, notice))
    return [_merged(group) for group in groups.values()]


def _sentences(message: str) -> list[str]:
    return [*re.split(r"(?<=\.) (?=[A-Z])", message), ""]


def _subjects(outcomes: Sequence[Outcome]) -> str:
    networks: dict[str, list[str]] = {}
    for outcome in outcomes:
        networks.setdefault(outcome.plan.specification, []).extend(filter(None, [outcome.plan.network]))
    return ", ".join(
        f"{name}, network {own[0]}"
        if len(own) == 1
        else f"{name} in {counted(len(own), 'network')} ({listing(own, _FEW)})"
        if own
        else name
        for name, own in networks.items()
    )


def _merged(group: list[tuple[Outcome, Notice]]) -> Notice:
    outcomes, notices = zip(*group, strict=True)
    fullest = max(notices, key=lambda notice: notice.message.count(";") + notice.message.count(". "))
    if len({notice.message for notice in notices}) == 1:
        return fullest.about(_subjects(outcomes))
    if fullest.code not in _ENDING_ALIKE or sum(bool(outcome.plan.network) for outcome in outcomes) > _FEW:
        shown = outcomes[notices.index(fullest)].plan.subject
        return Notice(fullest.code, f"{_subjects(outcomes)}: {fullest.message} (This is for {shown}.)")
    openings: dict[str, list[Outcome]] = {}
    for outcome, notice in group:
        openings.setdefault(_sentences(notice.message)[0].rstrip("."), []).append(outcome)
    ending = max((list(takewhile(bool, _sentences(notice.message)[1:])) for notice in notices), key=len)
    particulars = "; ".join(f"{_subjects(own)}: {opening}" for opening, own in openings.items())
    return Notice(fullest.code, " ".join([f"{particulars}.", *ending]))
