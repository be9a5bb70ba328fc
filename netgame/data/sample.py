"""What a sample keeps of its node table, so that a scenario can name people and give them new values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from netgame.common.arrays import Array
from netgame.config.data import Data, TypeRule
from netgame.config.schema import Config
from netgame.data.covariates import bin_labels, read_values
from netgame.data.nodes import MISSING_LEVEL, People
from netgame.data.read import Dataset
from netgame.data.roll import Roll
from netgame.data.spelling import as_number, as_year
from netgame.data.table import InputTable
from netgame.model.network import Network
from netgame.model.population import Covariate
from netgame.model.sample import NodeColumns, Sample


def sample_of(dataset: Dataset, networks: Sequence[Network], config: Config) -> Sample:
    """The networks with their people's ids and places. They may number people otherwise than the dataset's do."""
    assert dataset.people is not None
    data = config.data or Data()
    named = []
    places = []
    for wave, people in (dataset.waves or {"": dataset.people}).items():
        own = [network for network in networks if network.wave == wave]
        rows = np.concatenate([np.asarray(network.rows) for network in own])
        places.append(_places(people, rows, keep_ids=data.keep_ids))
        if data.keep_ids:
            ids = ids_of(people.roll, rows)["id"].array
            firsts = Sample(own).firsts
            own = [replace(each, ids=ids[firsts[each.name] :][: each.population.size]) for each in own]
        named += own
    dropped = np.flatnonzero(people.numbers < 0)  # Scenarios start from the last wave.
    return Sample(
        named,
        _node_columns(dataset.people, networks[0].population.covariates, config),
        None if places[0] is None else pd.concat(places, ignore_index=True),
        ids_of(people.roll, dropped) if len(dropped) and data.keep_ids else None,
    )


def ids_of(roll: Roll, rows: Array) -> pd.DataFrame:
    """The columns `network` and `id` for these rows.

    They go through Arrow, which spells a million numbers without making a Python string of each.
    """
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
    rules = {covariate.name: config.types[covariate.name] for covariate in covariates}
    by_wave = {
        name for name, rule in rules.items() if table.find(rule.column or name) is None and "{" in (rule.column or "")
    }
    return NodeColumns(
        id=people.roll.id_column,
        group=group and table.require(group, "data.group"),
        types={
            name: name if name in by_wave else table.require(rule.column or name, f"types.{name}")
            for name, rule in rules.items()
        },
        between={name: list(places.columns) for name, places in people.places.items()},
        cuts=quantile_cuts(people, {name: rule for name, rule in rules.items() if name not in by_wave}),
    )


def quantile_cuts(people: People, rules: Mapping[str, TypeRule]) -> dict[str, list[float]]:
    """Where the bins begin among these people, for each covariate with `quantiles`."""
    covariates = {covariate.name: covariate for covariate in next(iter(people.populations.values())).covariates}
    table = people.roll.table
    cuts = {
        name: _quantile_cuts(people, covariates[name], table.require(rule.column or name, f"types.{name}"), rule)
        for name, rule in rules.items()
        if rule.quantiles
    }
    return {name: own for name, own in cuts.items() if own}


def with_cuts(rules: Mapping[str, TypeRule], cuts: Mapping[str, list[float]]) -> dict[str, TypeRule]:
    """The rules with these cuts in place of quantiles, so that other people get the same bins."""
    return {
        name: rule.model_copy(update={"quantiles": None, "cuts": cuts[name], "labels": bin_labels(rule)})
        if rule.quantiles and name in cuts
        else rule
        for name, rule in rules.items()
    }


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
