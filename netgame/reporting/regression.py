"""Regression tables: specifications side by side, and networks that were fitted one by one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.model.terms.base import Term
from netgame.reporting.style import Style
from netgame.reporting.table import Cell, Figure, Row, Table, count, number, with_errors
from netgame.store.games import caveats_of, term_of
from netgame.store.run import Run

_GROUPS = (
    "Homophily",
    "Sender's characteristics",
    "Receiver's characteristics",
    "Pair characteristics",
    "Interactions",
    "Spillovers",
    "Dependence between shocks",
    "Constant",
)
_METHOD_ROWS = {
    "first_step": "First step",
    "probabilities": "Probabilities",
    "instrument": "Instrument",
    "moments": "Moments",
    "variance": "Variance",
}
_VARIANCES = {
    "model": "'model' lets one person's links depend on each other as the game implies",
    "independent": "'independent' treats all links as independent",
    "sender": "'sender' is clustered by sender",
    "dyadic": "'dyadic' is clustered over all pairs that share a person",
    "network": "'network' is clustered by network",
}
_CAVEATS = {
    "weakly_identified": "weak",
    "local_solution": "local",
    "not_identified": "not identified",
    "approximation": "approximation",
    "uncertified_response": "uncertified",
    "indefinite_variance": "indefinite",
    "first_step_bias": "biased",
    "few_clusters": "few clusters",
    "unstable_equilibrium": "unstable",
    "certain_proposals": "extreme",
}
_CAVEAT_NOTES = {
    "weak": "'weak': a spillover is weakly identified.",
    "local": "'local': the fit is a local solution of people's choice problem.",
    "approximation": "'approximation': the logit approximation, which is biased upward.",
    "biased": "'biased': the networks' first steps bias an estimate by over half a standard error.",
    "few clusters": "'few clusters': some standard errors rest on under ten clusters.",
    "unstable": "'unstable': the fitted equilibrium is unstable.",
    "extreme": "'extreme': many fitted proposals are all but certain.",
    "indefinite": "'indefinite': the covariance is not positive definite.",
}


def _caveats(column: Column) -> list[str]:
    codes = [notice.code for notice in caveats_of(column.run, column.specification)]
    return [word for code, word in _CAVEATS.items() if code in codes and column.fitted]


def columns_of(runs: Sequence[Run], style: Style) -> list[Column]:
    columns = []
    for position, run in enumerate(runs, 1):
        diagnostics = run.tables["diagnostics"]
        prefix = style.name(run.config["name"])
        if [other.config["name"] for other in runs].count(run.config["name"]) > 1:
            prefix += f" {position}"
        for row in diagnostics[diagnostics["network"] == ""].itertuples():
            title = style.name(row.specification)
            estimates = run.estimates[run.estimates["specification"] == row.specification].set_index("term")
            columns.append(
                Column(run, row.specification, f"{prefix}: {title}" if len(runs) > 1 else title, row, estimates)
            )
    return columns


def grouped(terms: Iterable[Term]) -> dict[str, list[Term]]:
    """The distinct terms under the paper's headings, those of friends in common last."""
    distinct = sorted({term.name: term for term in terms}.values(), key=lambda term: not term.separable)
    groups = {group: [term for term in distinct if term.group == group] for group in _GROUPS}
    return {group: members for group, members in groups.items() if members}


def regression_table(columns: Sequence[Column], style: Style) -> Table:
    rows: list[Row] = []
    for group, terms in grouped(term for column in columns for term in column.terms).items():
        rows += [] if group == "Constant" else [Row([group], heading=True)]
        for term in terms:
            rows += _coefficient_rows(term, columns, style, rule=group == "Constant")
    footer = _footer(columns, style)
    rows += [replace(footer[0], rule=True), *footer[1:]]
    names = dict.fromkeys(column.run.config["name"] for column in columns)
    title = "Two-step estimates" + ("" if style.readable else f": {', '.join(names)}")
    return Table("estimates", title, ["", *(column.title for column in columns)], rows, _notes(columns, style))


def _coefficient_rows(term: Term, columns: Sequence[Column], style: Style, rule: bool) -> list[Row]:
    values, errors = (
        [column.estimates[key].get(term.name, np.nan) for column in columns] for key in ("estimate", "std_error")
    )
    first, *rest = with_errors([style.term(term)], values, errors, style.digits, style.stars)
    fixed = [False, *(np.isnan(errors) & ~np.isnan(values))]
    if any(fixed):
        below = rest[0].cells if rest else [""] * len(fixed)
        rest = [Row(["fixed" if held else cell for held, cell in zip(fixed, below, strict=True)], tight=True)]
    return [replace(first, rule=rule), *rest]


def _footer(columns: Sequence[Column], style: Style) -> list[Row]:
    fits = [column.diagnostics for column in columns]
    sizes = {"people": "People (n)", "pairs": "Pairs", "links": "Links"}
    if not style.readable:
        sizes["pair_types"] = "Pair types"
    rows: list[list[Cell]] = []
    if any(fit.networks > 1 for fit in fits):
        own = ["yes" if c.fitted and "constant" not in c.estimates.index else "no" if c.fitted else "" for c in columns]
        rows += [["Networks", *(count(fit.networks) for fit in fits)], ["Network intercepts", *own]]
    rows += [[label, *(count(getattr(fit, key)) for fit in fits)] for key, label in sizes.items()]
    rows.append(["Log quasi-likelihood", *(number(fit.log_quasi_likelihood, 2) for fit in fits)])
    for key, label in _METHOD_ROWS.items():
        if len(_choices(columns, key)) > 1 and (key != "instrument" or _own_instrument(columns)):
            rows.append([label, *(getattr(c.diagnostics, key) if c.fitted else "" for c in columns)])
    if any(fit.bias_corrected for fit in fits):
        rows.append(["Bias corrected", *("yes" if fit.bias_corrected else "no" for fit in fits)])
    if not style.readable or not all(column.fitted for column in columns):
        rows.append(["Status", *(fit.status.replace("_", " ") for fit in fits)])
    if not style.readable and any(column.fitted for column in columns):
        rows.append(["Iterations", *(count(fit.iterations) for fit in fits)])
        for key, label in (("gradient_norm", "Gradient norm"), ("condition_number", "Condition number")):
            values = [getattr(fit, key) for fit in fits]
            rows.append(
                [label, *("" if np.isnan(v) else Figure(v, f"{v:.0e}" if v < 1 else f"{v:.0f}") for v in values)]
            )
    if any(_caveats(column) for column in columns):
        rows.append(["Caveats", *(", ".join(_caveats(column)) for column in columns)])
    return [Row(cells) for cells in rows]


def _choices(columns: Sequence[Column], key: str) -> list[str]:
    """The values that the fits took. A fit without spillovers has no first step to choose."""
    return list(dict.fromkeys(value for c in columns if c.fitted and (value := getattr(c.diagnostics, key)) != "none"))


def _own_instrument(columns: Sequence[Column]) -> bool:
    return any(c.fitted and c.diagnostics.instrument != c.diagnostics.probabilities for c in columns)


def _notes(columns: Sequence[Column], style: Style) -> list[str]:
    if not any(column.fitted for column in columns):
        return ["No specification has estimates. The warnings say why."]
    models = [column.run.record["model"] for column in columns]
    parts = [f"{' or '.join(dict.fromkeys(model['shocks'] for model in models))} shocks"]
    for key, noun in (("first_step", "first step"), ("probabilities", "probabilities"), ("instrument", "instrument")):
        if (chosen := _choices(columns, key)) and (key != "instrument" or _own_instrument(columns)):
            parts.append(f"{' or '.join(chosen)} {noun}")
    moments = [choice.removesuffix("s").replace("_", " ") for choice in _choices(columns, "moments")]
    parts.append(" or ".join(moments) + " moments")
    variances = "; ".join(_VARIANCES[kind] for kind in _choices(columns, "variance"))
    notes = [f"GMM with {', '.join(parts)}."]
    if not all(model["directed"] for model in models):
        notes.append("Undirected links need both proposals, whose probabilities solve the equilibrium condition.")
    notes.append(f"Standard errors, in parentheses, include the error in the estimated beliefs. Variance: {variances}.")
    notes += [note for word, note in _CAVEAT_NOTES.items() if any(word in _caveats(column) for column in columns)]
    return notes + (["* p < 0.10, ** p < 0.05, *** p < 0.01."] if style.stars else [])


def separate_fits(run: Run) -> dict[str, pd.DataFrame]:
    """For each specification fitted network by network, the estimates that can be compared."""
    diagnostics = run.tables["diagnostics"]
    names = diagnostics.loc[diagnostics["network"] != "", "specification"].unique()
    fits = {}
    for name in names:
        rows = run.estimates[run.estimates["specification"] == name]
        rebased = [n.message for n in run.warnings if n.code == "changed_base"]
        keep = [
            not any(
                m.startswith(f"{name}, network {network}: ") and f"so {term.partition('=')[0]})" in m for m in rebased
            )
            for network, term in zip(rows["network"], rows["term"], strict=True)
        ]
        fits[name] = rows[np.array(keep, dtype=bool)]
    return fits


def network_table(run: Run, specification: str, estimates: pd.DataFrame, style: Style) -> Table:
    rows = []
    for terms in grouped(term_of(run, name) for name in estimates["term"].unique()).values():
        for term in terms:
            own = estimates[estimates["term"] == term.name]
            quartiles = [number(value, style.digits) for value in own["estimate"].quantile([0.25, 0.5, 0.75])]
            signs = [count((own["ci_high"] < 0).sum()), count((own["ci_low"] > 0).sum())]
            spread = number(own["std_error"].median(), style.digits)
            rows.append(Row([style.term(term), count(len(own)), *quartiles, spread, *signs]))
    diagnostics = run.tables["diagnostics"]
    statuses = diagnostics.loc[diagnostics["specification"] == specification, "status"].value_counts()
    notes = [
        f"Networks: {', '.join(f'{number} ' + str(status).replace('_', ' ') for status, number in statuses.items())}.",
        "The last two columns count 95% intervals below and above zero. A network is left out of a row if it lacks "
        "that level or its base.",
    ]
    header = ["", "Networks", "25%", "Median", "75%", "Median s.e.", "Below 0", "Above 0"]
    return Table("networks", f"One fit a network: {style.name(specification)}", header, rows, notes)
