"""A fit's warnings with their remedies, and the run's list of them."""

from collections.abc import Sequence
from dataclasses import replace

from netgame.commands.fitting.columns import Column, Columns
from netgame.commands.fitting.tables import Outcome
from netgame.errors import Notice, counted, listing
from netgame.estimation import advice
from netgame.estimation.result import Fit

_NAMED_NETWORKS = 3


def with_remedies(fit: Fit, column: Column, columns: Columns) -> Fit:
    """Each warning gets the first of its pieces of advice that works for this column."""
    is_shown_elsewhere = any(advice.is_recommended(other.choice) for other in columns.columns)
    found = {}
    for notice in fit.notices:
        offered = [each for each in notice.advice if not (is_shown_elsewhere and each is advice.RECOMMENDED_MODEL)]
        found[notice] = advice.first_followed(replace(notice, advice=tuple(offered)), column.choice)
    # The recommended model replaces the estimator, so that other advice for it is moot. All remedies then go together.
    best = next((each for each in found.values() if each and each[0] is advice.RECOMMENDED_MODEL), None)
    notices = []
    for notice, own in found.items():
        if own is None:
            notices.append(replace(notice, advice=()))
            continue
        given, revised = best or own
        notices.append(Notice(notice.code, f"{notice.message} {given.text}", columns.remedy(column, revised)))
    return replace(fit, notices=notices)


def merged_warnings(outcomes: Sequence[Outcome]) -> list[Notice]:
    """Columns share a warning only if its words are the same. A column's networks share one of each kind.

    Each fit's own wording stays in the `caveats` table.
    """
    groups: dict[tuple[object, ...], list[tuple[Outcome, Notice]]] = {}
    for outcome in outcomes:
        for notice in outcome.fit.notices:
            key: tuple[object, ...] = (notice.code, notice.message)
            if outcome.task.network:
                key = (notice.code, outcome.task.specification, notice.code == outcome.fit.status)
            groups.setdefault(key, []).append((outcome, notice))
    return [_merged(group) for group in groups.values()]


def _merged(group: Sequence[tuple[Outcome, Notice]]) -> Notice:
    tasks = list(dict.fromkeys(outcome.task for outcome, _ in group))
    first = group[0][1]
    if len(tasks) == 1 or not tasks[0].network:
        remedy = list(dict.fromkeys(each for _, notice in group for each in notice.remedy))
        return replace(first, remedy=remedy).about(", ".join(task.subject for task in tasks))
    networks = listing((task.network for task in tasks), _NAMED_NETWORKS)
    subject = f"{tasks[0].specification} in {counted(len(tasks), 'network')} ({networks})"
    is_alike = all(notice.message == first.message for _, notice in group)
    return first.about(subject if is_alike else f"{subject}. In network {tasks[0].network}")
