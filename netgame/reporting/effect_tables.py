"""Tables of marginal effects, and of the decomposition of the log odds."""

from collections.abc import Sequence

import numpy as np

from netgame.analysis.columns import Column
from netgame.analysis.decomposition import NO_VARIANCE, TOTAL, decompose
from netgame.analysis.effects import average_effects, has_effect
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Levelled, Product
from netgame.reporting.regression import grouped
from netgame.reporting.style import Style
from netgame.reporting.table import Row, Table, caveat_notes, decimals, interval, number, stars_for
from netgame.store.games import caveats_of


def _change(term: Term) -> str:
    """In words, the change whose effect is shown."""
    return "against the base" if isinstance(term, Levelled) and term.level is not None else term.change


def effects_table(fits: Sequence[Column], style: Style, seed: int) -> Table:
    """Each term's average marginal effect in each column, in percentage points, with its interval."""
    groups = grouped(term for column in fits for term in column.terms if has_effect(term))
    names = [term.name for terms in groups.values() for term in terms]
    effects = [average_effects(column, seed).reindex(names) for column in fits]
    rows = []
    changes = []
    for group, terms in groups.items():
        rows.append(Row([group], heading=True))
        for term in terms:
            own = [frame.loc[term.name] for frame in effects]
            widest = 100 * np.nan_to_num([row.ci_high - row.ci_low for row in own]).max()
            digits = decimals(widest, style.digits)
            values = [number(100 * row.effect, digits, stars_for(row.p_value) if style.stars else "") for row in own]
            ranges = [interval(100 * row.ci_low, 100 * row.ci_high, digits) for row in own]
            rows.append(Row([style.term(term), *values]))
            if widest:
                rows.append(Row(["95% interval", *ranges], tight=True))
            changes.append((style.term(term) if group == "Spillovers" else term.title, _change(term)))
    rates = [100 * column.diagnostics.links / column.diagnostics.pairs for column in fits]
    rows.append(Row(["Mean link probability", *(number(rate, style.digits) for rate in rates)], rule=True))
    notes = [
        "The change in the probability of one link, in percentage points, averaged over all pairs, with beliefs and "
        "the sender's other links held fixed.",
        "; ".join(f"{label}: {change}" for label, change in dict.fromkeys(changes)) + ".",
        "The 95% intervals are from draws of the coefficients.",
    ]
    if any(isinstance(term, Product) for column in fits for term in column.terms):
        notes.append("A term's effect includes that of the products that it is in.")
    if any(column.fit.model.max_links for column in fits):
        notes.append("The effects are those on a link that the cap does not crowd out.")
    if any(column.bounded for column in fits):
        notes.append("In a column that is a bound, the effect of friends in common is a ceiling and no estimate.")
    if "Spillovers" in groups:
        notes.append("A spillover's step can lie far outside the data, and its effect is then an extrapolation.")
    for column in fits:
        notes += [f"{column.title}. {note}" for note in caveat_notes(caveats_of(column.run, column.specification))]
    return Table("marginal_effects", "Average marginal effects", ["", *(column.title for column in fits)], rows, notes)


def decomposition_table(fits: Sequence[Column], style: Style) -> Table:
    """The parts of the index's variance in each column, as values and as percentages."""
    results = [decompose(column.fit) for column in fits]
    rows = []
    for position, label in enumerate(results[0]):
        shares = [100 * own[label] / own[TOTAL] if own[TOTAL] > NO_VARIANCE else np.nan for own in results]
        cells = [
            (number(own[label], style.digits), number(share, 1)) for own, share in zip(results, shares, strict=True)
        ]
        rows.append(Row([label, *(cell for pair in cells for cell in pair)], rule=position == 1))
    models = [column.fit.model for column in fits]
    is_log_odds = all(model.directed and model.shocks.name == "logistic" for model in models)
    subject = "log odds" if is_log_odds else "index"
    notes = [
        f"Over all pairs of people. The predicted {subject} is the sum of a dyadic part (the constant, homophily and "
        "characteristics), separable spillovers, and the nonseparable value of the sender's other links."
    ]
    header = ["", *["Value", "%"] * len(fits)]
    title = f"Variance decomposition of the predicted {subject}"
    return Table("decomposition", title, header, rows, notes, spanners=[column.title for column in fits])
