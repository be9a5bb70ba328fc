"""What the data allow on friends in common: the bound, the direction test, and how its assumption fared."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.reporting.labels import Style, joined
from netgame.reporting.table import Row, number, with_errors
from netgame.results import ACROSS_NETWORKS, BY_REPORTER, DIRECTION, LEVEL, NOT_TESTED
from netgame.store.games import bounded_terms, is_reportable, rules_of
from netgame.store.run import Run

_PLAIN = "outward_support"


def titled(title: str, run: Run, specification: str) -> str:
    """A specification's title, which says so if it gives a bound."""
    return joined(title, " (bound)") if bounded_terms(run, specification) and "bound" not in title.lower() else title


def _figures(columns: Sequence[Column], check: str, key: str) -> list[float]:
    return [column.checks[key].get(check, np.nan) for column in columns]


def direction_rows(columns: Sequence[Column], style: Style) -> list[Row]:
    """The rows of the table of estimates that give the direction test, what it saw, and its checks."""
    made = {name for column in columns for name in column.checks.index}
    if DIRECTION not in made:
        return []

    def estimated(label: str, check: str, value: str = "observed", error: str = "std_error") -> list[Row]:
        return with_errors([label], _figures(columns, check, value), _figures(columns, check, error), style.digits)

    def p_values(label: str, check: str) -> Row:
        values = [number(value) for value in _figures(columns, check, "p_value")]
        words = [column.checks["reading"].get(check, "") for column in columns]
        return Row([label, *(value or word for value, word in zip(values, words, strict=True))])

    rows = [
        Row(["Direction test"], heading=True),
        *estimated("Outgoing less incoming clustering" if style.readable else DIRECTION, DIRECTION),
        Row(["Reading", *(column.checks["reading"].get(DIRECTION, "") for column in columns)], tight=True),
    ]
    if BY_REPORTER in made:
        rows += estimated("On the sources' reports", BY_REPORTER)
        rows += estimated("On the targets' reports", BY_REPORTER, "expected", "expected_std_error")
        rows.append(p_values("Same for both reporters (p)", BY_REPORTER))
    if ACROSS_NETWORKS in made:
        rows.append(p_values("Same in all networks (p)", ACROSS_NETWORKS))
    return rows


def direction_notes(columns: Sequence[Column]) -> list[str]:
    """The notes that explain the direction test and each of its readings."""
    notes: dict[str, None] = {}
    for column in columns:
        for row in column.checks[column.checks["reading"] != ""].itertuples():
            if row.reading == NOT_TESTED:  # Such a note names its reading itself.
                notes[row.note[0].upper() + row.note[1:]] = None
            else:
                notes[f"'{row.reading}': {row.note[0].lower()}{row.note[1:]}"] = None
    meaning = "The direction test asks whether a one-way link starts from the one whose friends are nearer the other."
    return [meaning, *notes] if notes else []


def share_reported_by_both(run: Run) -> float:
    """The share of links that both ends reported, or NaN if only one end was asked."""
    links = run.tables["links"]
    return float((links["by_source"] & links["by_target"]).mean()) if "by_source" in links else np.nan


def what_the_data_allow(columns: Sequence[Column]) -> list[str]:
    """Up to three sentences on one run's columns: the bound, the estimate by direction, and its assumption."""
    by_direction = [
        column
        for column in columns
        if column.diagnostics.moments == "direction" and column.estimates["std_error"].get(_PLAIN, np.nan) > 0
    ]
    sentences = _bound(columns)
    if not (sentences or by_direction):
        return _as_the_paper_assumes(columns)
    if by_direction:
        column = by_direction[-1]
        effect, error = column.estimates.loc[_PLAIN, ["estimate", "std_error"]] * (_per_friend(column) or 1)
        subject = "it adds" if sentences else "one more friend in common adds"
        subject = subject if _per_friend(column) else "its coefficient is"
        sentences.append(
            f"If unseen tastes are mutual, {subject} {effect:z.2f} ({error:.2f}), {_assumption(column.checks)}."
        )
    return sentences


def _as_the_paper_assumes(columns: Sequence[Column]) -> list[str]:
    """The sentence on the last reportable estimate that rests on the links' own moments, as the paper's does."""
    for column in reversed(columns):
        has_estimate = column.estimates["std_error"].get(_PLAIN, np.nan) > 0
        if has_estimate and (per_friend := _per_friend(column)) and is_reportable(column.run, column.specification):
            effect, error = column.estimates.loc[_PLAIN, ["estimate", "std_error"]] * per_friend
            return [
                f"One more friend in common adds {effect:z.3f} ({error:.3f}) to the {index_of(column)} of a link in "
                f"'{column.title}', provided that its terms hold all that draws people together."
            ]
    return []


def index_of(column: Column) -> str:
    """What the column's coefficients add to."""
    return "log odds" if column.shocks == "logistic" else "probit index"


def _per_friend(column: Column) -> float | None:
    """What turns the coefficient into the effect of one friend. On the share scale, pooled networks have no one."""
    if rules_of(column.run, column.specification).get("scale") == "count":
        return 1.0
    return 1 / (column.diagnostics.people - 2) if column.diagnostics.networks == 1 else None


def _rounded_up(limit: float) -> str:
    return f"{math.ceil(100 * limit) / 100:z.2f}"


def _bound(columns: Sequence[Column]) -> list[str]:
    """The sentences on the bound: the 95% limit of the last such column that can be reported, those with dependence
    first.
    """
    bounds = [column for column in columns if column.bounded == [_PLAIN]]
    sound = [column for column in bounds if is_reportable(column.run, column.specification)]
    if not sound:
        asked = [column for column in columns if column in bounds or _was_meant_as_a_bound(column)]
        if not asked:
            return []
        return [
            f"These data give no bound on what a friend in common adds, since '{asked[-1].title}' cannot be reported."
        ]
    column = max(reversed(sound), key=lambda column: bool(column.fit.model.dependence))
    per_friend = _per_friend(column)
    limit = _rounded_up(column.estimates.at[_PLAIN, "ci_high"] * (per_friend or 1))
    claim = f"One more friend in common adds at most {limit} to the {index_of(column)} of a link"
    if per_friend is None:
        claim = f"The coefficient of friends in common is at most {limit}"
    return [
        f"{claim}{_proviso(column)}.",
        f"That is the 95% limit of '{column.title}', a ceiling and no estimate: unseen similarity raises it, and the "
        "effect may be far smaller, or zero.",
    ]


def _proviso(column: Column) -> str:
    """What would break the bound. A cap that the model lacks lowers it, and so do people who were never asked."""
    conditions = []
    if "nonrespondents" not in column.run.tables:
        is_doubtful = column.checks["p_value"].get("linkless", np.nan) < LEVEL
        conditions.append("asked everyone" + " (though suspiciously many name no one)" * bool(is_doubtful))
    if not rules_of(column.run, column.specification).get("max_links"):
        conditions.append("had no cap on names")
    return f", provided that the survey {' and '.join(conditions)}" if conditions else ""


def _was_meant_as_a_bound(column: Column) -> bool:
    """Whether a column without estimates had friends in common and the pair statistic."""
    config = column.run.config
    own = config["specifications"].get(column.specification, {"terms": [], "estimate": {}})
    is_by_pairs = (config["estimate"] | own["estimate"])["moments"] in ("pairs", "centred_pairs")
    return not column.fitted and is_by_pairs and _PLAIN in config["model"]["terms"] + own["terms"]


def _assumption(checks: pd.DataFrame) -> str:
    """How the assumption of mutual tastes fared in whichever checks could be made."""
    subjects = {BY_REPORTER: "who reported", ACROSS_NETWORKS: "the network"}
    p_values = {subject: checks["p_value"].get(name, np.nan) for name, subject in subjects.items()}
    if failed := [subject for subject, p_value in p_values.items() if p_value < LEVEL]:
        return f"but that assumption fails here: the answer depends on {' and on '.join(failed)}"
    if passed := [subject for subject, p_value in p_values.items() if p_value >= LEVEL]:
        return f"and the answer does not clearly depend on {' or on '.join(passed)}, which does not prove that they are"
    return "but these data cannot check that assumption, and it has failed in surveys that could"


def bounds_by_network(run: Run, specification: str, estimates: pd.DataFrame) -> list[str]:
    """The sentences on the bounds of networks that were fitted one by one."""
    if bounded_terms(run, specification) != [_PLAIN]:
        return []
    rows = estimates[estimates["term"] == _PLAIN]
    limits = rows.loc[[is_reportable(run, specification, network) for network in rows["network"]], "ci_high"]
    networks = (run.tables["diagnostics"]["specification"] == specification).sum()
    if limits.empty:
        return ["No network gives a bound on friends in common that can be reported."]
    return [
        f"In {len(limits)} of {networks} networks the coefficient of friends in common has an upper bound, whose 95% "
        f"limit runs from {_rounded_up(limits.min())} to {_rounded_up(limits.max())}, with a median of "
        f"{_rounded_up(limits.median())}.",
        "These are ceilings and no estimates: unseen similarity raises them, and the "
        "effect may be far smaller, or zero. They are too low if the survey had a cap on names that the model lacks, "
        "or if people who were not asked count as naming no one.",
    ]
