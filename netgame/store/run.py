"""What every command returns, and what a run directory holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from netgame.common import printing
from netgame.errors import InputError, suggest
from netgame.notices import Notice
from netgame.store.restrictions import check_tests, wald_tests


@dataclass(eq=False, repr=False)
class Run:
    """A command's results. `print(run)` shows them as the command line does.

    Attributes:
        command: The command that made it, such as "estimate".
        config: The full config, with every default filled in.
        tables: The DataFrames that docs/runs.md lists, by name.
        warnings: Each has a `code`, a `message` and a `remedy`, the `--set` arguments that carry out its advice.
        status: "finished", "failed" (something was not identified or did not converge) or, for one shard of a study,
            "unfinished".
        record: The rest of run.json, such as the versions and the checksums of the inputs.
        directory: Where it is stored, or None if it is not.
    """

    command: str
    config: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    status: str = "finished"
    record: dict[str, Any] = field(default_factory=dict)
    directory: Path | None = None

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each coefficient: `specification, term, estimate, std_error, z, p_value, ci_low, ci_high`.

        Networks that were fitted separately add the column `network`. Only a run of `estimate` has this table.
        """
        if "estimates" not in self.tables:
            raise InputError(f"A run of `{self.command}` has no estimates. Its tables are: {', '.join(self.tables)}.")
        return self.tables["estimates"]

    def covariance(self, specification: str | None = None, network: str | None = None) -> pd.DataFrame:
        """The covariance of one fit's estimates.

        Args:
            specification: Its name, which can be left out if only one has estimates.
            network: Its network, if networks were fitted separately.

        Returns:
            A square table with the terms as its index and columns. A coefficient without a standard error has NaN.
        """
        names = list(self.estimates["specification"].unique())
        if specification is None and len(names) == 1:
            specification = names[0]
        if specification not in names:
            raise InputError(f"Name a specification that has estimates. {suggest(specification or '', names)}")
        rows = self.tables["covariance"]
        rows = rows[rows["specification"] == specification]
        networks = list(rows["network"].unique())
        if networks != [""]:
            if str(network) not in networks:
                raise InputError(f"Name a network that has estimates. {suggest(str(network or ''), networks)}")
            rows = rows[rows["network"] == str(network)]
        terms = rows["term"].unique()
        return pd.DataFrame(rows["covariance"].to_numpy().reshape(len(terms), -1), index=terms, columns=terms)

    def test(self, restrictions: str | Sequence[str], specification: str | None = None) -> pd.DataFrame:
        """The Wald test that some linear restrictions all hold.

        Args:
            restrictions: One or several, such as "same(sex) = same(race)". Where networks were fitted separately,
                "same(sex)[1] = same(sex)[2]" compares two, and "same(sex)[*]" compares them all.
            specification: The only one to test. By default, each that has those coefficients.

        Returns:
            The columns `specification, test, statistic, df, p_value, network`. The statistic is chi-squared under the
            restrictions, and NaN if one of the coefficients has no standard error.
        """
        texts = [restrictions] if isinstance(restrictions, str) else list(restrictions)
        rows = self.estimates
        if specification is not None:
            if specification not in (names := list(rows["specification"].unique())):
                raise InputError(f"Name a specification that has estimates. {suggest(specification, names)}")
            rows = rows[rows["specification"] == specification]
        fits = rows.assign(network=rows.get("network", "")).groupby(["specification", "network"], sort=False)
        tests = {"; ".join(texts): texts}
        check_tests(tests, [(own["network"].iloc[0], list(own["term"])) for _, own in fits])
        return wald_tests(tests, rows, self.tables["covariance"])

    def __str__(self) -> str:
        return printing.summarise(self)

    def __repr__(self) -> str:
        return f"<netgame.Run {self.command} {self.config.get('name')!r}: {self.status}; tables {list(self.tables)}>"
