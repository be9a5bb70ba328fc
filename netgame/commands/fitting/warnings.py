"""A fit's warnings with their remedies, and the run's list of them."""

from collections.abc import Sequence
from dataclasses import replace

from netgame.commands.fitting.columns import Column, Columns
from netgame.commands.fitting.tables import Outcome
from netgame.commands.job.remedies import assignments
from netgame.config.schema import Config
from netgame.errors import counted, listing
from netgame.estimation import advice, similarity
from netgame.estimation.inference.checks import Check
from netgame.estimation.options import rules
from netgame.estimation.options.choice import Choice
from netgame.estimation.result import Fit
from netgame.model.formula import parse_term
from netgame.model.terms.base import Spillover
from netgame.notices import Notice
from netgame.simulation.dependence import coefficient_named

_NAMED_NETWORKS = 3
_MAYBE_UNDIRECTED = ("symmetric_edges", "one_way_edges")


def with_remedies(fit: Fit, column: Column, columns: Columns) -> Fit:
    """Each warning gets the first of its pieces of advice that works for this column."""
    is_shown_elsewhere = any(advice.is_recommended(other.choice) for other in columns.columns)
    found = {}
    for notice in fit.notices:
        offered = [each for each in notice.advice if not (is_shown_elsewhere and each is advice.RECOMMENDED_MODEL)]
        found[notice] = advice.first_followed(replace(notice, advice=tuple(offered)), column.choice)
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
    return replace(fit, notices=notices)


def compared_across_networks(
    outcomes: Sequence[Outcome], columns: Columns
) -> tuple[list[Outcome], dict[str, list[Check]]]:
    """The outcomes with any warning that their separate networks disagree, and that check for each specification."""
    separate: dict[str, list[Fit]] = {}
    for outcome in outcomes:
        if outcome.task.network:
            separate.setdefault(outcome.task.specification, []).append(outcome.fit)
    checks = {name: similarity.across_separate_fits(fits) for name, fits in separate.items()}

    def warned(outcome: Outcome) -> Outcome:
        task = outcome.task
        notices = similarity.unreliable_direction(task.problem, checks.get(task.specification, []))
        added = with_remedies(replace(outcome.fit, notices=notices), task.plan.column, columns).notices
        return Outcome(task, replace(outcome.fit, notices=outcome.fit.notices + added))

    return [warned(outcome) for outcome in outcomes], checks


def as_undirected(notices: Sequence[Notice], columns: Columns, config: Config) -> list[Notice]:
    """The warnings about the files, with a remedy on those that say the network may be undirected."""
    if not any(notice.code in _MAYBE_UNDIRECTED for notice in notices) or (
        config.data and config.data.nodes.respondent
    ):
        return list(notices)
    remedy = assignments({"data.directed": False})
    listed = {"model.terms": config.model.terms}
    listed |= {f"{column.place['terms']}.terms": list(column.terms) for column in columns.columns if column.place}
    for key, names in listed.items():
        kept = [name for name in names if not _is_spillover(name, columns.columns[0].choice)]
        remedy += assignments({key: kept}) if kept != names else []
    for column in columns.columns:
        choice = column.choice
        covariates = tuple(term for term in choice.listed if not isinstance(term, Spillover))
        undirected = replace(choice, listed=covariates, facts=replace(choice.facts, directed=False))
        remedy += columns.remedy(column, rules.mended(undirected.changed({"omit": None})))
    remedy = list(dict.fromkeys(remedy))
    return [replace(notice, remedy=remedy) if notice.code in _MAYBE_UNDIRECTED else notice for notice in notices]


def _is_spillover(name: str, choice: Choice) -> bool:
    return not coefficient_named(name) and isinstance(parse_term(name, choice.facts.covariates, True)[0], Spillover)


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
