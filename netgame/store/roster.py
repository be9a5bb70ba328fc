"""How a fit stores who its people are, and how scenarios get that back."""

from dataclasses import asdict

from netgame.config.data import Data
from netgame.config.schema import Config
from netgame.model.roster import NodeColumns, Roster
from netgame.store.people import covariates_of, pair_covariates_of
from netgame.store.run import Run


def store_roster(run: Run, roster: Roster) -> None:
    """Put the people's ids and places in the run, with the node columns that they came from."""
    run.record["model"]["node_columns"] = asdict(roster.columns)
    tables = {"people": roster.people, "dropped": roster.dropped, "places": roster.places}
    run.tables |= {name: table for name, table in tables.items() if table is not None}


def roster_of(run: Run, config: Config) -> Roster:
    """`config` is the run's own. It is all that the first two releases kept of the node table."""
    stored = run.record["model"].get("node_columns")
    columns = NodeColumns(**stored) if stored else _columns_in_config(run, config)
    return Roster(columns, run.tables.get("people"), run.tables.get("dropped"), run.tables.get("places"))


def _columns_in_config(run: Run, config: Config) -> NodeColumns:
    """The node columns of a run from before they were stored."""
    data = config.data or Data()
    between = {covariate.name: config.pairs[covariate.name].between for covariate in pair_covariates_of(run)}
    return NodeColumns(
        id=data.nodes.id,
        group=data.group,
        types={c.name: config.types[c.name].column or c.name for c in covariates_of(run)},
        between={name: columns for name, columns in between.items() if columns},
        cuts={},
    )
