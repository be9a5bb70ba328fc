"""A fit's warnings with their remedies, and the run's list of them."""

from collections.abc import Sequence
from dataclasses import replace

from netgame.commands.fitting.columns import ColumnOptions, ConfigOptions
from netgame.commands.fitting.plans import EstimationPlan, Task
from netgame.errors import counted, listing
from netgame.estimation import advice, similarity
from netgame.notices import Notice
from netgame.results import Check
from netgame.store.fit_tables import StoredFit
from netgame.store.games import subject_of

_NAMED_NETWORKS = 3


def with_remedies(warnings: Sequence[Notice], column: ColumnOptions, columns: ConfigOptions) -> list[Notice]:
    """The warnings, each with the first of its pieces of advice that works for this column."""
    is_shown_elsewhere = any(advice.is_recommended(other.options) for other in columns.columns)
    found = {}
    for notice in warnings:
        offered = [each for each in notice.advice if not (is_shown_elsewhere and each is advice.RECOMMENDED_MODEL)]
        found[notice] = advice.first_followed(replace(notice, advice=tuple(offered)), column.options)
    # The recommended model replaces the estimator, so other advice is moot, unless it is about particular terms.
    best = next((each for each in found.values() if each and each[0] is advice.RECOMMENDED_MODEL), None)
    notices = []
    for notice, own in found.items():
        if own is None:
            notices.append(replace(notice, advice=()))
            continue
        given, revised = own if notice.terms else best or own
        remedy = columns.remedy(column, revised)
        notices.append(replace(notice, message=f"{notice.message} {given.text}", remedy=remedy, advice=()))
    return notices


def compared_across_networks(
    plan: EstimationPlan, fits: Sequence[StoredFit]
) -> tuple[list[StoredFit], dict[str, list[Check]]]:
    """The fits with any warning that their separate networks disagree, and that check for each specification."""
    separate: dict[str, list[Check]] = {}
    for each in fits:
        if each.network:
            separate.setdefault(each.specification, []).extend(each.checks)
    checks = {name: similarity.across_separate_fits(own) for name, own in separate.items()}

    def warned(task: Task, fit: StoredFit) -> StoredFit:
        notices = similarity.unreliable_direction(task.problem, checks.get(fit.specification, []))
        return replace(fit, notices=fit.notices + with_remedies(notices, task.column, plan.options))

    return [warned(task, each) for task, each in zip(plan.tasks, fits, strict=True)], checks


def merged_warnings(fits: Sequence[StoredFit]) -> list[Notice]:
    """The run's warnings. Columns share one only if its words are the same, and a column's networks one of each kind.

    Each fit's own wording stays in the `caveats` table.
    """
    groups: dict[tuple[object, ...], list[tuple[StoredFit, Notice]]] = {}
    for each in fits:
        for notice in each.notices:
            key: tuple[object, ...] = (notice.code, notice.message)
            if each.network:
                key = (notice.code, each.specification, notice.code == each.status)
            groups.setdefault(key, []).append((each, notice))
    return [_merged(group) for group in groups.values()]


def _merged(group: Sequence[tuple[StoredFit, Notice]]) -> Notice:
    """One warning for these, which names the fits that have it."""
    fits = list(dict.fromkeys(each for each, _ in group))
    first = group[0][1]
    if len(fits) == 1 or not fits[0].network:
        remedy = list(dict.fromkeys(each for _, notice in group for each in notice.remedy))
        subjects = (subject_of(each.specification, each.network) for each in fits)
        return replace(first, remedy=remedy).about(", ".join(subjects))
    networks = listing((each.network for each in fits), _NAMED_NETWORKS)
    subject = f"{fits[0].specification} in {counted(len(fits), 'network')} ({networks})"
    is_alike = all(notice.message == first.message for _, notice in group)
    return first.about(subject if is_alike else f"{subject}. In network {fits[0].network}")
