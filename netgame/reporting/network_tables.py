"""Tables of networks that were fitted one by one."""

import numpy as np
import pandas as pd

from netgame.reporting.regression import grouped
from netgame.reporting.style import Style
from netgame.reporting.table import Row, Table, count, number
from netgame.store.games import term_of
from netgame.store.run import Run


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
