"""The regression table: specifications side by side."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from netgame.analysis.columns import Column, columns_in
from netgame.errors import listing
from netgame.model.formula import AnyCovariate, squeezed
from netgame.model.terms.base import Dependence, Spillover, Term
from netgame.model.terms.covariates import MAKE_UP, Levelled, factors_of, family_name
from netgame.model.terms.previous import Previous
from netgame.model.terms.spillovers import Reciprocity
from netgame.notices import by_importance
from netgame.reporting.friends import (
    direction_notes,
    direction_rows,
    share_reported_by_both,
    titled,
    what_the_data_allow,
)
from netgame.reporting.labels import Style, joined
from netgame.reporting.table import Cell, Figure, Row, Table, count, number, precise, with_errors
from netgame.store.games import caveats_of, rules_of
from netgame.store.run import Run

_GROUPS = (
    "Homophily",
    "Sender's characteristics",
    "Receiver's characteristics",
    "Pair characteristics",
    Previous.group,
    "Interactions",
    MAKE_UP,
    "Spillovers",
    "Dependence between shocks",
    "Constant",
)
_METHOD_ROWS = {
    "method": "Method",
    "first_step": "First step",
    "probabilities": "Probabilities",
    "instrument": "Instrument",
    "moments": "Moments",
    "variance": "Variance",
}
_METHODS = {
    "gmm": "GMM",
    "iv": "GMM on exogenous instruments ('iv')",
    "simulated": "simulated moments",
    "logit": "the logit approximation",
}
_SHOCKS = {"logistic": "logit", "normal": "probit"}
PREDICTS = (
    "These coefficients predict, given the last wave, and are not tastes: whatever lasts in people is mixed up with "
    "their earlier links."
)
WHOLE_CORRELATION = "corr(whole shock)"
_SCALES = {
    "share": "On the 'share' scale, degrees and support are divided by n - 2.",
    "count": "On the 'count' scale, a spillover is the effect of one more friend.",
}
_VARIANCES = {
    "model": "let one person's links depend on each other as the game implies",
    "independent": "treat all links as independent",
    "sender": "are clustered by sender",
    "dyadic": "are clustered over all pairs that share a person",
    "dyadic_corrected": "are clustered over pairs that share a person, with a jackknife correction",
    "network": "are clustered by network",
    "simulated": "come from networks drawn from the fit, and include the simulation's error",
}


def _caveats(column: Column) -> dict[str, str]:
    """The meaning of each word in a column's Caveats. A column without estimates has its status instead."""
    caveats = caveats_of(column.run, column.specification) if column.fitted else []
    return {notice.kind.word: notice.kind.meaning for notice in by_importance(caveats) if notice.kind.word}


def caveat_rows(columns: Sequence[Column]) -> list[Row]:
    """The rows that give each column's caveats, a word each."""
    lines = zip_longest(*map(_caveats, columns), fillvalue="")
    return [Row(["" if line else "Caveats", *words], is_caveat=True) for line, words in enumerate(lines)]


def caveat_meanings(columns: Sequence[Column]) -> list[str]:
    """The notes that explain those words."""
    meanings = {word: meaning for column in columns for word, meaning in _caveats(column).items()}
    return [f"'{word}': {meaning}." for word, meaning in meanings.items()]


def keys_of(term: Term) -> list[str]:
    """The names that choose a term's row: its own, and the one that a config has for all its dummies."""
    family = " * ".join(map(family_name, factors_of(term))) or term.name
    return list(dict.fromkeys([term.name, family]))


def columns_of(runs: Sequence[Run], style: Style) -> list[Column]:
    """The runs' specifications with their titles, which name the run too if there are several."""
    columns = []
    for position, run in enumerate(runs, 1):
        prefix = style.name(run.config["name"])
        if [other.config["name"] for other in runs].count(run.config["name"]) > 1:
            prefix = joined(prefix, f" {position}")
        for column in columns_in(run):
            title = titled(style.name(column.specification), run, column.specification)
            columns.append(replace(column, title=joined(prefix, ": ", title) if len(runs) > 1 else title))
    return columns


def grouped(terms: Iterable[Term]) -> dict[str, list[Term]]:
    """The distinct terms under the paper's headings, those of friends in common last. `a * b` is `b * a`."""
    firsts: dict[str, Term] = {}
    for term in terms:
        firsts.setdefault(squeezed(term.name), term)
    distinct = sorted(firsts.values(), key=lambda term: not term.separable)
    groups = {group: [term for term in distinct if term.group == group] for group in _GROUPS}
    return {group: members for group, members in groups.items() if members}


def base_levels(terms: Iterable[Term], style: Style) -> list[str]:
    """A note that names the levels against which these terms' dummies are measured. A link's two ends may differ."""
    used: dict[AnyCovariate, dict[str, set[str]]] = {}
    for factor in (factor for term in terms for factor in factors_of(term)):
        if isinstance(factor, Levelled) and factor.level is not None:
            used.setdefault(factor.covariate, {}).setdefault(factor.keyword, set()).add(factor.level)

    named = []
    for covariate, by_end in used.items():
        levels = list(covariate.categories or ())
        bases = {
            end: listing(
                style.name(f"{covariate.name}={level}", level)
                for level in [each for each in levels if each not in own] or levels[:1]
            )
            for end, own in by_end.items()
        }
        is_shared = len(set(bases.values())) == 1
        named += [
            f"{style.name(covariate.name)} = {base}" + f" for the {end}" * (not is_shared)
            for end, base in bases.items()
        ]
    return [f"Base levels: {'; '.join(dict.fromkeys(named))}."] if named else []


def regression_table(columns: Sequence[Column], style: Style) -> Table:
    """The coefficients under their headings, with a column for each specification."""
    rows: list[Row] = []
    groups = grouped(term for column in columns for term in column.terms)
    for group in _GROUPS:
        rows += [Row([group], heading=True)] if group in groups and group != "Constant" else []
        for term in groups.get(group, []):
            rows += coefficient_rows(term, columns, style, rule=group == "Constant")
        rows += direction_rows(columns, style) if group == "Spillovers" else []
        rows += whole_correlation_rows(columns, style) if group == Dependence.group else []
    footer = _footer(columns, style)
    rows += [replace(footer[0], rule=True), *footer[1:]]
    names = dict.fromkeys(column.run.config["name"] for column in columns)
    title = "Two-step estimates" + ("" if style.readable else f": {', '.join(names)}")
    runs = dict.fromkeys(column.run for column in columns)
    findings = [each for run in runs for each in what_the_data_allow([own for own in columns if own.run is run])]
    header = ["", *(column.title for column in columns)]
    caveats = caveat_meanings(columns)
    if any(column.bounded for column in columns):
        caveats.insert(0, "In a column that is a bound, all clustering is credited to friends in common.")
    if any("waves" in column.run.tables for column in columns):
        caveats.insert(0, PREDICTS)
    notes = _notes(columns, style) + direction_notes(columns)
    return Table("estimates", title, header, rows, notes, findings=findings, caveats=caveats)


def coefficient_rows(term: Term, columns: Sequence[Column], style: Style, *, rule: bool) -> list[Row]:
    """One term's estimates, and beneath them each standard error or the reason that there is none."""
    values = [column.estimates["estimate"].get(column.name_of(term), np.nan) for column in columns]
    errors = [column.estimates["std_error"].get(column.name_of(term), np.nan) for column in columns]
    is_bound = [term.name in column.bounded for column in columns]
    starred = [style.stars and not own for own in is_bound]  # A bound above zero is no evidence of an effect.
    first, *rest = with_errors([style.term(term)], values, errors, style.digits, starred=starred)
    fixed = [False, *(np.isnan(errors) & ~np.isnan(values))]
    if any(fixed):
        words = ["", *("fixed" if column.is_fixed(term.name) else "at bound" for column in columns)]
        below = rest[0].cells if rest else [""] * len(fixed)
        rest = [Row([word if held else cell for word, held, cell in zip(words, fixed, below, strict=True)], tight=True)]
    if any(is_bound):
        limits = [
            column.estimates["ci_high"].get(term.name) if own else np.nan
            for column, own in zip(columns, is_bound, strict=True)
        ]
        rest.append(Row(["At most (95% limit)", *(precise(limit, style.digits) for limit in limits)], tight=True))
    return [replace(first, rule=rule, keys=keys_of(term)), *rest]


def whole_correlation_rows(columns: Sequence[Column], style: Style) -> list[Row]:
    """The correlation of a pair's whole shock, where `corr(pair)` is only that of what the other kinds leave."""
    has_dependence = [any(isinstance(term, Dependence) for term in column.terms) for column in columns]
    found = [
        column.fit.whole_correlation() if has else None for column, has in zip(columns, has_dependence, strict=True)
    ]
    if not any(found):
        return []
    values, errors = zip(*(each or (np.nan, np.nan) for each in found), strict=True)
    label = (
        style.name(WHOLE_CORRELATION, "Correlation of a pair's whole shock") if style.readable else WHOLE_CORRELATION
    )
    first, *rest = with_errors([label], values, errors, style.digits)
    return [replace(first, keys=[WHOLE_CORRELATION]), *rest]


def _footer(columns: Sequence[Column], style: Style) -> list[Row]:
    """The rows beneath the coefficients."""
    rows = _size_rows(columns, style) + _method_rows(columns) + _status_rows(columns, style)
    return [Row(cells) for cells in rows if any(cells[1:])] + caveat_rows(columns)


def _size_rows(columns: Sequence[Column], style: Style) -> list[list[Cell]]:
    """How much data each column was fitted to, and its quasi-likelihood."""
    fits = [column.diagnostics for column in columns]
    counts = [_sizes(column) for column in columns]
    labels = dict.fromkeys(label for own in counts for label in own)
    rows: list[list[Cell]] = [[label, *(count(own.get(label, np.nan)) for own in counts)] for label in labels]
    if any(fit.networks > 1 for fit in fits):
        rows.append(["Network intercepts", *map(_has_intercepts, columns)])
    if not style.readable:
        rows.append(["Pair types", *(count(fit.pair_types) for fit in fits)])

    shares = [100 * share_reported_by_both(column.run) for column in columns]
    if not np.isnan(shares).all():
        rows.append(["Reported by both ends (%)", *(number(share, 1) for share in shares)])
    rows.append(["Log quasi-likelihood", *(number(fit.log_quasi_likelihood, 2) for fit in fits)])
    return rows


def _sizes(column: Column) -> dict[str, int]:
    """The counts of a fit's data, by their labels. With waves, a person or a network counts once."""
    fit = column.diagnostics
    if (waves := column.run.tables.get("waves")) is None:
        networks = {"Networks": fit.networks} if fit.networks > 1 else {}
        return networks | {"People (n)": fit.people, "Pairs": fit.pairs, "Links": fit.links}
    sizes = {"Networks": waves["group"].nunique(), "People (n)": waves["person"].nunique()}
    if fit.variance == "network":
        sizes["Clusters"] = column.fit.sample.clusters.max() + 1
    return sizes | {
        "Waves explained": waves["wave"].nunique(),
        "Pairs in those waves": fit.pairs,
        "Links in those waves": fit.links,
    }


def _has_intercepts(column: Column) -> str:
    if not column.fitted:
        return ""
    return "no" if "constant" in column.estimates.index else "yes"


def _method_rows(columns: Sequence[Column]) -> list[list[Cell]]:
    """The choices in which the columns differ, and any cap or correction. The notes give those that they share."""
    rows: list[list[Cell]] = []
    if len({column.shocks for column in columns}) > 1:
        rows.append(["Shocks", *(_SHOCKS[column.shocks] for column in columns)])
    for key, label in _METHOD_ROWS.items():
        if len(_choices(columns, key)) > 1 and (key != "instrument" or _own_instrument(columns)):
            rows.append([label, *(_choice(column, key) for column in columns)])
    scales = [_scale(column) for column in columns]
    if len(set(scales) - {""}) > 1:
        rows.append(["Scale", *scales])
    caps = [rules_of(column.run, column.specification).get("max_links") for column in columns]
    if any(caps):
        rows.append(["Cap on links", *(count(cap) if cap else "" for cap in caps)])
    corrections = [column.diagnostics.bias_corrected for column in columns]
    if any(corrections):
        rows.append(["Bias corrected", *("yes" if is_corrected else "no" for is_corrected in corrections)])
    return rows


def _status_rows(columns: Sequence[Column], style: Style) -> list[list[Cell]]:
    """How each search ended. A report shows only the status, and that only if a column failed."""
    fits = [column.diagnostics for column in columns]
    rows: list[list[Cell]] = []
    if not style.readable or not all(column.fitted for column in columns):
        rows.append(["Status", *(fit.status.replace("_", " ") for fit in fits)])
    if not style.readable and any(column.fitted for column in columns):
        rows.append(["Iterations", *(count(fit.iterations) for fit in fits)])
        rows.append(["Gradient norm", *(_magnitude(fit.gradient_norm) for fit in fits)])
        rows.append(["Condition number", *(_magnitude(fit.condition_number) for fit in fits)])
    return rows


def _magnitude(value: float) -> Cell:
    """A number of which only the size matters."""
    return "" if np.isnan(value) else Figure(value, f"{value:.0e}" if value < 1 else f"{value:.0f}")


def _choice(column: Column, key: str) -> str:
    """The value that the fit took, or nothing if that choice does not matter for its terms."""
    spillovers = [term for term in column.terms if isinstance(term, Spillover)]
    matters = {
        "moments": not all(term.separable for term in spillovers),
        **dict.fromkeys(("first_step", "probabilities", "instrument"), bool(spillovers)),
    }
    value = getattr(column.diagnostics, key)
    return value if column.fitted and matters.get(key, True) and value != "none" else ""


def _choices(columns: Sequence[Column], key: str) -> list[str]:
    """The distinct values that the fits took."""
    return list(dict.fromkeys(filter(None, (_choice(column, key) for column in columns))))


def _scale(column: Column) -> str:
    """The column's scale, or nothing if no coefficient depends on it."""
    is_scaled = any(isinstance(term, Spillover) and not isinstance(term, Reciprocity) for term in column.terms)
    return rules_of(column.run, column.specification).get("scale", "share") if is_scaled else ""


def scale_notes(columns: Sequence[Column]) -> list[str]:
    """The note on each scale that some column's spillovers have."""
    return [note for scale, note in _SCALES.items() if scale in map(_scale, columns)]


def _own_instrument(columns: Sequence[Column]) -> bool:
    """Whether any column's instrument is not built from its own probabilities."""
    return any(c.fitted and c.diagnostics.instrument != c.diagnostics.probabilities for c in columns)


def _notes(columns: Sequence[Column], style: Style) -> list[str]:
    """The table's notes: the methods, the scale, and the standard errors."""
    if not any(column.fitted for column in columns):
        return ["No specification has estimates. The warnings say why."]
    models = [column.run.record["model"] for column in columns]
    parts = [f"{' or '.join(dict.fromkeys(column.shocks for column in columns))} shocks"]
    for key, noun in (("first_step", "first step"), ("probabilities", "probabilities"), ("instrument", "instrument")):
        if (chosen := _choices(columns, key)) and (key != "instrument" or _own_instrument(columns)):
            parts.append(f"{' or '.join(chosen)} {noun}")
    moments = [choice.removesuffix("s").replace("_", " ") for choice in _choices(columns, "moments")]
    parts += [" or ".join(moments) + " moments"] if moments else []
    kinds = _choices(columns, "variance")
    variances = "; ".join(f"with '{kind}' they {_VARIANCES[kind]}" for kind in kinds)
    variances = f"They {_VARIANCES[kinds[0]]}" if len(kinds) == 1 else variances[0].upper() + variances[1:]
    methods = " or ".join(_METHODS[method] for method in _choices(columns, "method"))
    notes = [f"{methods[0].upper()}{methods[1:]}, with {', '.join(parts)}."]
    notes += base_levels((term for column in columns for term in column.terms), style)
    notes += scale_notes(columns)
    if not all(model["directed"] for model in models):
        notes.append("Undirected links need both proposals, whose probabilities solve the equilibrium condition.")
    errors = (
        ", in parentheses, include the error in the estimated beliefs"
        if _choices(columns, "first_step")
        else " are in parentheses"
    )
    notes.append(f"Standard errors{errors}. {variances}.")
    return notes + (["* p < 0.10, ** p < 0.05, *** p < 0.01."] if style.stars else [])
