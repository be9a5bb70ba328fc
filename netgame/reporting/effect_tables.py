"""Tables of marginal effects, and of the decomposition of the log odds."""

from collections.abc import Mapping

import numpy as np

from netgame.analysis.columns import Column
from netgame.analysis.decomposition import decomposition
from netgame.analysis.effects import average_effects
from netgame.analysis.fitted import Fitted
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Constant, Trait
from netgame.reporting.regression import grouped
from netgame.reporting.style import Style
from netgame.reporting.table import Row, Table, number, with_errors

_PARTS = ("dyadic", "separable", "nonseparable")


def _change(term: Term) -> str:
    return "against the base" if isinstance(term, Trait) and term.level is not None else term.change


def effects_table(fits: Mapping[Column, Mapping[str, Fitted]], style: Style) -> Table:
    effects = [average_effects(column, networks) for column, networks in fits.items()]
    rows, changes = [], {}
    groups = grouped(term for column in fits for term in column.terms if not isinstance(term, Constant))
    for group, terms in groups.items():
        rows.append(Row([group], heading=True))
        for term in terms:
            values, errors = 100 * np.array([effect.get(term.name, (np.nan, np.nan)) for effect in effects]).T
            rows += with_errors([style.term(term)], list(values), list(errors), style.digits, style.stars)
            changes[style.term(term) if group == "Spillovers" else f"{term.title}..."] = _change(term)
    rates = [100 * column.diagnostics.links / column.diagnostics.pairs for column in fits]
    rows.append(Row(["Mean link probability", *(number(rate, style.digits) for rate in rates)], rule=True))
    notes = [
        "The change in the probability of one link, in percentage points, averaged over all pairs, with beliefs and "
        "the sender's other links held fixed.",
        "; ".join(f"{label.removesuffix('...')}: {change}" for label, change in changes.items()) + ".",
        "Delta-method standard errors are in parentheses.",
    ]
    if "Spillovers" in groups:
        notes.append(
            "A spillover's step can lie far outside the differences between types. Where it takes probabilities "
            "near 0 or 1, the effect is an extrapolation and its standard error is too small."
        )
    return Table("marginal_effects", "Average marginal effects", ["", *(column.title for column in fits)], rows, notes)


def decomposition_table(fits: Mapping[Column, Mapping[str, Fitted]], style: Style) -> Table:
    entries = {f"Variance of {part}": (i, i) for i, part in enumerate(_PARTS)}
    entries |= {f"2 Cov({_PARTS[i]}, {_PARTS[j]})": (i, j) for i, j in ((0, 1), (0, 2), (1, 2))}
    results = [decomposition(networks) for networks in fits.values()]
    amounts = {"Total variance": [total for total, _ in results]}
    amounts |= {label: [parts[i, j] * (1 + (i != j)) for _, parts in results] for label, (i, j) in entries.items()}
    rows = []
    for position, (label, values) in enumerate(amounts.items()):
        shares = [
            100 * value / total if total > 1e-20 else np.nan for value, (total, _) in zip(values, results, strict=True)
        ]
        cells = [
            cell
            for value, share in zip(values, shares, strict=True)
            for cell in (number(value, style.digits), number(share, 1))
        ]
        rows.append(Row([label, *cells], rule=position == 1))
    is_log_odds = all(
        f.game.directed and f.game.shocks.name == "logistic" for networks in fits.values() for f in networks.values()
    )
    subject = "log odds" if is_log_odds else "index"
    notes = [
        f"Over all pairs of people. The predicted {subject} is the sum of a dyadic part (the constant, homophily and "
        "characteristics), separable spillovers, and the nonseparable value of the sender's other links."
    ]
    header = ["", *["Value", "%"] * len(fits)]
    return Table(
        "decomposition",
        f"Variance decomposition of the predicted {subject}",
        header,
        rows,
        notes,
        1,
        [column.title for column in fits],
    )
