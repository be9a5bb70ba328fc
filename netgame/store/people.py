"""How a run stores its people, their pair values and their links, and how later commands get them back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import Data, PairRule
from netgame.config.load import validate
from netgame.model.network import BY_SOURCE, BY_TARGET, Network
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.sample import NodeColumns, Sample
from netgame.store.run import Run

_VALUE = "pair({})"  # A column's name, which no covariate's own name could clash with.


def people_tables(populations: Mapping[str, Population], first: int = 0) -> dict[str, pd.DataFrame]:
    """The tables `types` and `pairs`. In the second, people are numbered from `first` through the rows of the first."""
    rows = []
    pairs = []
    for network, population in populations.items():
        for label, count, codes in zip(population.labels, population.counts, population.codes, strict=True):
            levels = [covariate.levels[code] for covariate, code in zip(population.covariates, codes, strict=True)]
            rows.append((network, label, count, np.array(levels, dtype=object)))
        if population.pair_values:
            values = {
                _VALUE.format(covariate.name): _pair_column(covariate, matrix)
                for covariate, matrix in population.pair_values.items()
            }
            pairs.append(pd.DataFrame(pair_columns(population.size, first) | values, copy=False))
        first += population.size
    types = pd.DataFrame(rows, columns=["network", "type", "count", "levels"])
    return {"types": types} | ({"pairs": pd.concat(pairs, ignore_index=True)} if pairs else {})


def _pair_column(covariate: PairCovariate, matrix: Array) -> Array | pd.Categorical:
    """A pair covariate's values [i, j] as a column of numbers or of levels."""
    values = _off_diagonal(matrix)
    return pd.Categorical.from_codes(values, covariate.levels) if covariate.levels else values


def _off_diagonal(matrix: Array) -> Array:
    """[ordered pair], row by row, from matrix [i, j]."""
    return matrix[~np.eye(len(matrix), dtype=bool)]


def square(values: Array, size: int) -> Array:
    """From a column with a row for each ordered pair to a matrix with a zero diagonal."""
    matrix = np.zeros((size, size), dtype=values.dtype)
    matrix[~np.eye(size, dtype=bool)] = values
    return matrix


def pair_columns(size: int, first: int = 0, **matrices: Array) -> dict[str, Any]:
    """Columns with one row for each ordered pair of people."""
    people = np.broadcast_to(np.arange(first, first + size, dtype=np.int32), (size, size))
    return {name: _off_diagonal(matrix) for name, matrix in ({"source": people.T, "target": people} | matrices).items()}


def cell_columns(population: Population, **arrays: Array) -> dict[str, Any]:
    """Columns with one row for each sender type and receiver type."""
    kinds = np.arange(population.types)
    senders = population.labelled(np.repeat(kinds, len(kinds)))
    ends = {"sender": senders, "receiver": population.labelled(np.tile(kinds, len(kinds)))}
    return ends | {name: np.broadcast_to(array, (len(kinds),) * 2).ravel() for name, array in arrays.items()}


def link_tables(networks: Sequence[Network]) -> dict[str, pd.DataFrame]:
    """The tables `links` and `nonrespondents`, with people numbered from 0 through the rows of `types`."""
    firsts = np.cumsum([0, *(network.population.size for network in networks)])
    ends = [
        [end + np.int32(first) if first else end for end in network.listed_once()]
        for network, first in zip(networks, firsts, strict=False)
    ]
    sources, targets = (pieces[0] if len(pieces) == 1 else np.concatenate(pieces) for pieces in zip(*ends, strict=True))
    tables = {"links": pd.DataFrame({"source": sources, "target": targets}, copy=False)}
    if networks[0].reported_by is not None:
        reported_by = np.concatenate([np.asarray(network.reported_by) for network in networks])
        tables["links"] = tables["links"].assign(
            by_source=reported_by & BY_SOURCE > 0, by_target=reported_by & BY_TARGET > 0
        )
    silent = [
        np.flatnonzero(~network.respondents) + first
        for network, first in zip(networks, firsts, strict=False)
        if network.respondents is not None
    ]
    return tables | ({"nonrespondents": pd.DataFrame({"person": np.concatenate(silent)})} if silent else {})


def covariates_of(run: Run) -> tuple[Covariate, ...]:
    """The covariates of the run's people."""
    return tuple(
        Covariate(entry["name"], tuple(entry["levels"]), entry["values"] and tuple(entry["values"]))
        for entry in run.record["model"]["covariates"]
    )


def pair_covariates_of(run: Run) -> tuple[PairCovariate, ...]:
    """The covariates of their pairs."""
    entries = run.record["model"].get("pair_covariates", [])
    rules = run.config.get("pairs", {})

    def formula(name: str) -> str:
        return PairRule(**{key: rules.get(name, {}).get(key) for key in ("transform", "unit")}).formula(name)

    return tuple(
        PairCovariate(each["name"], each["levels"] and tuple(each["levels"]), formula(each["name"])) for each in entries
    )


def pair_frame(run: Run, covariate: PairCovariate) -> pd.DataFrame:
    """One pair covariate as a user's file would hold it."""
    pairs = run.tables["pairs"]
    return pairs[["source", "target"]].assign(value=pairs[_VALUE.format(covariate.name)])


def populations_of(run: Run) -> dict[str, Population]:
    """The run's people, by network."""
    covariates = covariates_of(run)
    populations = {}
    first = 0
    positions = [{level: code for code, level in enumerate(covariate.levels)} for covariate in covariates]
    for network, rows in run.tables["types"].groupby("network", sort=False):
        codes = [[own[level] for own, level in zip(positions, levels, strict=True)] for levels in rows["levels"]]
        array = np.array(codes, dtype=int).reshape(len(rows), len(covariates))
        population = Population(covariates, array, rows["count"].to_numpy(dtype=float))
        if run.record["model"].get("individual"):
            block = slice(first, first + len(rows) * (len(rows) - 1))
            first = block.stop
            values = {c: square(_pair_values(run, c)[block], len(rows)) for c in pair_covariates_of(run)}
            population = population.one_by_one(values)
        populations[str(network)] = population
    return populations


def _pair_values(run: Run, covariate: PairCovariate) -> Array:
    """[ordered pair]: one pair covariate's numbers, or the positions of its levels."""
    column = run.tables["pairs"][_VALUE.format(covariate.name)]
    return pd.Categorical(column, covariate.levels).codes if covariate.levels else column.to_numpy()


_samples: WeakKeyDictionary[Run, Sample] = WeakKeyDictionary()


def read_sample(run: Run) -> Sample:
    """The networks that a run of `estimate` was fitted to. They are built once, and all its fits share them."""
    if run not in _samples:
        stored = run.record["model"].get("node_columns")
        columns = NodeColumns(**stored) if stored else _columns_in_config(run)
        _samples[run] = Sample(list(_networks(run)), columns, run.tables.get("places"), run.tables.get("dropped"))
    return _samples[run]


def _networks(run: Run) -> Iterator[Network]:
    sources, targets = (run.tables["links"][name].to_numpy() for name in ("source", "target"))
    silent = run.tables["nonrespondents"]["person"].to_numpy() if "nonrespondents" in run.tables else np.zeros(0)
    first = 0
    directed = run.record["model"]["directed"]
    for name, population in populations_of(run).items():
        last = first + population.size
        block = slice(*np.searchsorted(sources, [first, last]))
        build = Network if directed else Network.from_links  # Directed links were stored in order.
        network = build(population, sources[block] - np.int32(first), targets[block] - np.int32(first), directed, name)
        asked = ~np.isin(np.arange(first, last), silent)
        ids = run.tables["people"]["id"].array[first:last] if "people" in run.tables else None
        if "waves" in run.tables:
            rows = run.tables["waves"].iloc[first:last]
            network = replace(
                network, group=rows["group"].iloc[0], wave=rows["wave"].iloc[0], persons=rows["person"].to_numpy()
            )
        yield replace(network, respondents=None if asked.all() else asked, ids=ids)
        first = last


def _columns_in_config(run: Run) -> NodeColumns:
    """The node columns of a run from before they were stored."""
    config = validate(run.config, "The run's config")
    data = config.data or Data()
    between = {covariate.name: config.pairs[covariate.name].between for covariate in pair_covariates_of(run)}
    return NodeColumns(
        id=data.nodes.id,
        group=data.group,
        types={c.name: config.types[c.name].column or c.name for c in covariates_of(run)},
        between={name: columns for name, columns in between.items() if columns},
        cuts={},
    )
