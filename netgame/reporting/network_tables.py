"""Tables of networks that were fitted one by one."""

import numpy as np
import pandas as pd

from netgame.notices import of_the_input
from netgame.reporting.friends import bounds_by_network, titled
from netgame.reporting.regression import base_levels, grouped
from netgame.reporting.style import Style
from netgame.reporting.table import Row, Table, caveat_notes, count, number
from netgame.store.games import subject_of, term_of
from netgame.store.run import Run


def separate_fits(run: Run) -> dict[str, pd.DataFrame]:
    """For each specification fitted network by network, the estimates that can be compared."""
    diagnostics = run.tables["diagnostics"]
    names = diagnostics.loc[diagnostics["network"] != "", "specification"].unique()
    rebased = {(notice.subject, notice.facts["dummies"]) for notice in run.warnings if notice.code == "changed_base"}
    fits = {}
    for name in names:
        rows = run.estimates[run.estimates["specification"] == name]
        keep = [
            (subject_of(name, network), f"{term.partition('=')[0]})") not in rebased
            for network, term in zip(rows["network"], rows["term"], strict=True)
        ]
        fits[name] = rows[np.array(keep, dtype=bool)]
    return fits


def network_table(run: Run, specification: str, estimates: pd.DataFrame, style: Style) -> Table:
    """Each coefficient's quartiles over the networks, and how many of its intervals leave out zero."""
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
    notes += caveat_notes(of_the_input(run.warnings)) + base_levels(
        term_of(run, name) for name in estimates["term"].unique()
    )
    header = ["", "Networks", "25%", "Median", "75%", "Median s.e.", "Below 0", "Above 0"]
    title = f"One fit a network: {titled(style.name(specification), run, specification)}"
    return Table("networks", title, header, rows, notes, findings=bounds_by_network(run, specification, estimates))
