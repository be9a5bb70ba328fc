"""What a sample keeps of its node table, so that a scenario can name people and give them new values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from netgame.common.arrays import Array
from netgame.config.data import Data, TypeRule
from netgame.config.schema import Config
from netgame.data.covariates import bin_labels, read_values
from netgame.data.nodes import MISSING_LEVEL, People
from netgame.data.roll import Roll
from netgame.data.spelling import as_number, as_year
from netgame.data.table import InputTable
from netgame.model.network import Network
from netgame.model.population import Covariate
from netgame.model.sample import NodeColumns, Sample


def sample_of(people: People, networks: Sequence[Network], config: Config) -> Sample:
    """The networks with their people's ids and places. They may number people otherwise than `people` does."""
    data = config.data or Data()
    rows = np.concatenate([np.asarray(network.rows) for network in networks])
    columns = _node_columns(people, networks[0].population.covariates, config)
    places = _places(people, rows, keep_ids=data.keep_ids)
    if not data.keep_ids:
        return Sample(networks, columns, places)
    ids = _ids(people.roll, rows)["id"].array
    firsts = Sample(networks).firsts
    named = [replace(each, ids=ids[firsts[each.name] :][: each.population.size]) for each in networks]
    dropped = np.flatnonzero(people.numbers < 0)
    return Sample(named, columns, places, _ids(people.roll, dropped) if len(dropped) else None)


def _ids(roll: Roll, rows: Array) -> pd.DataFrame:
    """Through Arrow, which spells a million numbers without making a Python string of each."""
    integers = roll.table.integers(roll.id_column)
    if integers is None:
        column = roll.table.ids(roll.id_column)
        ids = pa.array(column.values, pa.string()).take(column.codes[rows])
    else:
        ids = pa.array(integers[rows]).cast(pa.string())
    networks = pa.array(roll.networks, pa.string()).take(roll.groups[rows])
    return pa.table({"network": networks, "id": ids}).to_pandas()


def _places(people: People, rows: Array, *, keep_ids: bool) -> pd.DataFrame | None:
    """A latitude and longitude tell who someone is as well as an id does, so they are withheld with the ids."""
    columns: dict[str, Array] = {}
    withheld = {people.roll.id_column}
    for places in people.places.values():
        columns |= dict(zip(places.columns, places.coordinates[:, rows], strict=True))
        if places.on_sphere:
            withheld.update(places.columns)
    kept = {name: values for name, values in columns.items() if keep_ids or name not in withheld}
    return pd.DataFrame(kept) if kept else None


def _node_columns(people: People, covariates: Sequence[Covariate], config: Config) -> NodeColumns:
    table = people.roll.table
    group = (config.data or Data()).group
    types = {}
    cuts = {}
    for covariate in covariates:
        name = covariate.name
        rule = config.types[name]
        types[name] = table.require(rule.column or name, f"types.{name}")
        if rule.quantiles and (found := _quantile_cuts(people, covariate, types[name], rule)):
            cuts[name] = found
    return NodeColumns(
        id=people.roll.id_column,
        group=group and table.require(group, "data.group"),
        types=types,
        between={name: list(places.columns) for name, places in people.places.items()},
        cuts=cuts,
    )


def _quantile_cuts(people: People, covariate: Covariate, column: str, rule: TypeRule) -> list[float]:
    """The cuts that put these people in their bins. There are none if the file held the bins' labels."""
    bins = np.concatenate([group.codes_of(covariate)[group.type_of] for group in people.populations.values()])
    has_value = np.array([level != MISSING_LEVEL for level in covariate.levels])[bins]
    rows = np.concatenate(people.rows)[has_value]
    if not len(rows):
        return []
    numbers = _numbers(people.roll.table, column, covariate.name, rule)[rows]
    count = len(bin_labels(rule))
    cuts = np.quantile(numbers, np.arange(1, count) / count)
    return cuts.tolist() if np.array_equal(np.searchsorted(cuts, numbers, side="right"), bins[has_value]) else []


def _numbers(table: InputTable, column: str, name: str, rule: TypeRule) -> Array:
    """Each row's number, or its date in years."""
    dtype = table.frame[column].dtype
    is_rounded = dtype.kind == "f" and dtype.itemsize < np.dtype(float).itemsize  # A 32-bit 0.1 is read as 0.1.
    if not is_rounded and (numbers := table.floats(column)) is not None:
        return numbers
    values = read_values(table, name, rule, [])[1]
    parsed = [as_year(value) or as_number(value) for value in values.values]
    return np.array([*parsed, None], dtype=float)[values.codes]
