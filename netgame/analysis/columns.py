"""One specification's fit, as a stored run holds it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from netgame.fitted import FittedModel
from netgame.game.outcomes import is_far_off
from netgame.model.formula import is_intercept_name, squeezed
from netgame.model.terms.base import Term
from netgame.results import CONVERGED
from netgame.store.games import bounded_terms, checks_of, read_fit, rules_of, term_of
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
    def shocks(self) -> str:
        """The name of its shocks' distribution. Until 0.3, all of a run's columns had the same."""
        return str(rules_of(self.run, self.specification).get("shocks", self.run.record["model"]["shocks"]))

    def name_of(self, term: Term) -> str:
        """What this column calls the term. It may have a product's factors in another order."""
        return next((own.name for own in self.terms if squeezed(own.name) == squeezed(term.name)), term.name)

    def is_fixed(self, name: str) -> bool:
        """Whether the user fixed this coefficient."""
        config = self.run.config
        own = config["specifications"].get(self.specification, {}).get("estimate", {})
        return squeezed(name) in map(squeezed, own.get("fixed", config["estimate"]["fixed"]))

    @cached_property
    def fit(self) -> FittedModel:
        return read_fit(self.run, self.specification)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Its rows of the table `cells`. A fit among individuals has none."""
        cells = self.run.tables["cells"]
        return cells[cells["specification"] == self.specification]

    @cached_property
    def bounded(self) -> list[str]:
        """The coefficients that are upper bounds, and not estimates."""
        return bounded_terms(self.run, self.specification)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """Its checks over all its networks, by name."""
        checks = checks_of(self.run)
        return checks[(checks["specification"] == self.specification) & (checks["network"] == "")].set_index("check")

    @cached_property
    def terms(self) -> list[Term]:
        return [term_of(self.run, name) for name in self.estimates.index if not is_intercept_name(name)]


def columns_in(run: Run) -> list[Column]:
    """A column for each specification. Networks that were fitted one by one are not columns."""
    diagnostics = run.tables["diagnostics"].replace({"moments": {"simulated": "pairs"}})  # As stored until 0.3.
    columns = []
    for row in diagnostics[diagnostics["network"] == ""].itertuples():
        estimates = run.estimates[run.estimates["specification"] == row.specification].set_index("term")
        columns.append(Column(run, row.specification, title=row.specification, diagnostics=row, estimates=estimates))
    return columns


def structural(columns: Iterable[Column]) -> list[Column]:
    """The columns that are fits of the game itself, which the logit approximation is not."""
    return [column for column in columns if column.fitted and column.diagnostics.method != "logit"]


def with_an_index(columns: Iterable[Column]) -> list[Column]:
    """The columns whose link probabilities have a smooth index to decompose, which drawn ones have not."""
    return [column for column in columns if column.fit.has_an_index]


class MeanDegrees(NamedTuple):
    baseline: float
    fitted: float


def far_baseline(run: Run) -> MeanDegrees | None:
    """The mean degrees of the baseline equilibrium and of the fit, if they differ by half."""
    for notice in run.warnings:
        if notice.code == "baseline_misfit" and notice.facts and not notice.subject:
            others = run.record["baseline_people"] - 1
            degrees = MeanDegrees(notice.facts["density"] * others, notice.facts["fitted"] * others)
            return degrees if is_far_off(*degrees) else None
    return None
