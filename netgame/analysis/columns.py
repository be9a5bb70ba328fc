"""One specification's fit, as a stored run holds it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from netgame.estimation.result import CONVERGED
from netgame.model.terms.base import Term
from netgame.store.games import term_of
from netgame.store.run import Run


@dataclass(frozen=True, eq=False)
class Column:
    """One fit of all the data: `diagnostics` is its row of that table, and `estimates` is indexed by term."""

    run: Run
    specification: str
    title: str
    diagnostics: Any
    estimates: pd.DataFrame

    @property
    def fitted(self) -> bool:
        return self.diagnostics.status == CONVERGED

    @property
    def terms(self) -> list[Term]:
        return [term_of(self.run, name) for name in self.estimates.index if not name.startswith("constant(")]
