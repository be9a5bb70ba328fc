"""The node table: who is in the population, in which network, and of which type."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.config.data import Data, TypeRule
from netgame.data.covariates import Unplaced, classify, doubts, in_order, read_values
from netgame.data.table import Column, Table
from netgame.errors import InputError, Notice, counted, listing
from netgame.model.population import SMALLEST, Covariate, Population

MISSING_LEVEL = "(missing)"


@dataclass(frozen=True, eq=False)
class People:
    """`table` has the rows that `where` selects, out of `whole`. The arrays have one entry for each.

    `numbers` runs network by network and type by type, and is -1 for people who were dropped.
    """

    whole: Table
    table: Table
    selected: Array
    id_column: str
    groups: Array
    numbers: Array
    populations: dict[str, Population]


def read_people(table: Table, data: Data, rules: Mapping[str, TypeRule], notices: list[Notice]) -> People:
    if table.find(data.nodes.id) is None and table.unnamed_index is not None:
        table = replace(table, frame=table.frame.assign(**{data.nodes.id: table.unnamed_index.to_numpy()}))
    id_column = table.require(data.nodes.id, "data.nodes.id")
    selected = table.matching(data.nodes.where, "data.nodes.where")
    whole, table = table, table.subset(selected)
    groups, names = _groups(table, data.group)
    columns = {name: read_values(table, name, rule, notices) for name, rule in rules.items()}
    kept = _complete(table, columns, data.missing, notices)
    if kept.sum() < SMALLEST:
        raise InputError(
            f"{table.label} leaves {counted(kept.sum(), 'person', 'people')}. A network needs at least {SMALLEST}."
        )
    typed = [_typed(table, name, rules[name], *columns[name], kept, notices) for name in rules]
    covariates = tuple(covariate for covariate, _ in typed)

    cells = groups[kept].astype(np.int64)
    for covariate, codes in typed:
        cells = cells * len(covariate.levels) + codes
        if cells.max() > 1 << 40:
            cells = np.unique(cells, return_inverse=True)[1]
    order = np.argsort(cells.astype(np.min_scalar_type(cells.max())), kind="stable")
    numbers = np.full(len(table), -1, dtype=np.int32)
    numbers[np.flatnonzero(kept)[order]] = np.arange(len(order))
    starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
    firsts, counts = order[starts], np.diff(starts, append=len(order)).astype(float)
    type_codes = np.array([codes[firsts] for _, codes in typed], dtype=int).reshape(len(typed), len(firsts)).T
    type_groups = groups[kept][firsts]
    populations = {
        name: _checked(Population(covariates, type_codes[type_groups == g], counts[type_groups == g]), name, table)
        for g, name in enumerate(names)
    }
    return People(whole, table, selected, id_column, groups, numbers, populations)


def _groups(table: Table, group: str | None) -> tuple[Array, list[str]]:
    if group is None:
        return np.zeros(len(table), dtype=np.int32), [""]
    found = table.require(group, "data.group")
    column = table.column(found)
    if (column.codes < 0).any():
        raise InputError(f"{table.place(int(column.codes.argmin()))}: '{found}' is missing. Everyone needs a network.")
    names = in_order(column.values)
    return pd.Index(names).get_indexer(column.values)[column.codes], names


def _complete(table: Table, columns: Mapping[str, tuple[str, Column]], policy: str, notices: list[Notice]) -> Array:
    kept = np.ones(len(table), dtype=bool)
    lacking = {found: column.codes < 0 for found, column in columns.values() if (column.codes < 0).any()}
    if policy == "level" or not lacking:
        return kept
    for found, missing in lacking.items():
        if policy == "error":
            raise InputError(
                f"{table.place(int(missing.argmax()))}: '{found}' is missing "
                f"({counted(missing.sum(), 'person', 'people')} in all). "
                "Fill it in, or set 'data.missing' to drop or level."
            )
        kept &= ~missing
    causes = listing(f"{found}: {missing.sum():,}" for found, missing in lacking.items())
    message = (
        f"{table.label}: dropped {counted((~kept).sum(), 'person', 'people')} with a missing covariate ({causes})."
    )
    notices.append(Notice("dropped_rows", message))
    return kept


def _typed(
    table: Table, name: str, rule: TypeRule, found: str, column: Column, kept: Array, notices: list[Notice]
) -> tuple[Covariate, Array]:
    """The covariate with the levels that people have, and each kept person's level."""
    weights = np.bincount(column.codes[kept] + 1, minlength=len(column.values) + 1)
    used = np.flatnonzero(weights[1:])
    values = [column.values[code] for code in used]
    is_text = not table.decimal and pd.api.types.is_string_dtype(table.frame[found])
    try:
        covariate, levels = classify(name, rule, values, weights[1:][used], is_text)
    except Unplaced as unplaced:
        row = int(np.argmax(kept & (column.codes == used[unplaced.position])))
        raise InputError(f"{table.place(row)}: the {found} '{column.at(row)}' {unplaced.reason}") from None
    notices += doubts(name, rule, values, int(kept.sum()))
    present, levels = np.unique(levels, return_inverse=True)
    if empty := [level for code, level in enumerate(covariate.levels) if code not in present]:
        base = f" The base is '{covariate.levels[present[0]]}'." if len(present) and present[0] else ""
        notices.append(Notice("empty_level", f"types.{name}: nobody has {listing(empty)}, which is left out.{base}"))
    covariate = covariate.restricted(present)
    if weights[0]:
        if rule.numeric:
            raise InputError(
                f"types.{name} is numeric, so a missing value cannot be a level. Set 'data.missing: drop'."
            )
        if MISSING_LEVEL in covariate.levels:
            raise InputError(f"types.{name} already has a level '{MISSING_LEVEL}'. List it under types.{name}.missing.")
        covariate = replace(covariate, levels=(*covariate.levels, MISSING_LEVEL))
    lookup = np.full(len(column.values) + 1, len(present))
    lookup[used] = levels
    return covariate, lookup[column.codes[kept]]


def _checked(population: Population, name: str, table: Table) -> Population:
    where = f"Network {name} of {table.label}" if name else table.label
    if population.size < SMALLEST:
        raise InputError(
            f"{where} has {counted(population.size, 'person', 'people')}, and a network needs at least {SMALLEST}. "
            "Leave it out with 'data.nodes.where'."
        )
    if population.types > limits.TYPES:
        levels = listing(f"{c.name}: {len(c.levels)}" for c in population.covariates)
        raise InputError(
            f"{where} has {population.types:,} types, and the limit is {limits.TYPES}. The levels are {levels}. "
            "Bin continuous covariates with 'quantiles' or 'cuts', and group or drop others."
        )
    return population
