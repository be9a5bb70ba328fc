"""What a fit keeps of its node table, so that a scenario can name people and give them new values."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class NodeColumns:
    """The node table's names for what was read from it."""

    id: str
    group: str | None
    types: dict[str, str]  # By covariate.
    between: dict[str, list[str]]  # By pair covariate.
    cuts: dict[str, list[float]]  # Where the bins of each covariate with `quantiles` begin.


@dataclass(frozen=True, eq=False)
class Roster:
    """`people` and `places` have a row for each person, network by network, as the links number them."""

    columns: NodeColumns
    people: pd.DataFrame | None = None  # network, id
    dropped: pd.DataFrame | None = None  # network, id: those in the node table who lacked a value.
    places: pd.DataFrame | None = None  # The columns behind `between`.
