"""The node table, or the people of a file of pairs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import NodeFile, TypeRule
from netgame.data.covariates import Unplaced, classify, doubts
from netgame.data.linked import large_loss
from netgame.data.roll import Roll
from netgame.data.spelling import shared_start
from netgame.data.table import CodedColumn, InputTable
from netgame.errors import InputError, counted, listing
from netgame.model.population import SMALLEST, Covariate, Population
from netgame.notices import Notice

if TYPE_CHECKING:
    from netgame.data.pairs.arrays import Places


# People from a dyadic file, which gives each covariate once for each end: hh1, hh2, land1, land2.


def stack_ends(table: InputTable, file: NodeFile, wanted: Iterable[str]) -> InputTable:
    """A row for each person, with the id and the wanted columns under their names without the ends' marks."""
    ends = [table.require(name, "data.nodes.ends") for name in file.ends or []]
    start = shared_start(ends)
    end = shared_start([name[start:][::-1] for name in ends])
    marks = [name[start : len(name) - end] for name in ends]
    columns = {name: _columns(table, name, marks) for name in wanted if name != file.id} | {file.id: ends}
    halves = [pd.DataFrame({name: table.frame[pair[side]] for name, pair in columns.items()}) for side in (0, 1)]
    labels = {name: table.value_labels.get(pair[0], {}) for name, pair in columns.items()}
    for name, (first, second) in columns.items():
        if any(labels[name].get(code, text) != text for code, text in table.value_labels.get(second, {}).items()):
            raise InputError(f"{table.label}: '{first}' and '{second}' label their codes differently. Code them alike.")
    stacked = replace(table, frame=pd.concat(halves).sort_index(kind="stable"), value_labels=labels)
    codes = {name: (stacked.ids if name == file.id else stacked.raw)(name).codes for name in columns}
    return stacked.subset(~pd.DataFrame(codes).duplicated().to_numpy())


def _columns(table: InputTable, name: str, marks: list[str]) -> list[str]:
    for form in ("{name}{mark}", "{name}_{mark}", "{mark}{name}", "{mark}_{name}", "{name}.{mark}"):
        found = [column for mark in marks if (column := table.find(form.format(name=name, mark=mark)))]
        if len(found) == 2:
            return found
    if (shared := table.find(name)) is not None:
        return [shared, shared]
    raise InputError(
        f"{table.label} has no columns '{name}{marks[0]}' and '{name}{marks[1]}', which data.nodes.ends needs for "
        f"'{name}'. Check the name."
    )


# Who is in the population, and of which type.

MISSING_LEVEL = "(missing)"


@dataclass(frozen=True, eq=False)
class People:
    """`numbers` follows the roll's rows. It runs network by network and type by type, and is -1 for the dropped."""

    roll: Roll
    numbers: Array
    populations: dict[str, Population]
    places: Mapping[str, "Places"] = field(default_factory=dict)  # Behind each pair covariate that `between` makes.

    @cached_property
    def rows(self) -> list[Array]:
        """For each network, its people's rows in the roll."""
        order = np.argsort(self.numbers)[np.count_nonzero(self.numbers < 0) :]
        return np.split(order, np.cumsum([population.size for population in self.populations.values()])[:-1])


def number_people(
    roll: Roll,
    rules: Mapping[str, TypeRule],
    columns: Mapping[str, tuple[str, CodedColumn]],
    kept: Array,
    notices: list[Notice],
) -> People:
    table = roll.table
    groups = roll.groups
    if kept.sum() < SMALLEST:
        raise InputError(
            f"{table.label} leaves {counted(kept.sum(), 'person', 'people')}. A network needs at least {SMALLEST}."
        )
    typed = [_typed(table, name, rules[name], *columns[name], kept, notices) for name in rules]
    covariates = tuple(covariate for covariate, _ in typed)

    cells = groups[kept].astype(np.int64)
    for covariate, codes in typed:
        cells = cells * len(covariate.levels) + codes
        if cells.max() > 1 << 32:
            cells = np.unique(cells, return_inverse=True)[1]
    order = np.argsort(cells.astype(np.min_scalar_type(cells.max())), kind="stable")
    numbers = np.full(len(table), -1, dtype=np.int32)
    numbers[np.flatnonzero(kept)[order]] = np.arange(len(order))
    starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
    firsts = order[starts]
    counts = np.diff(starts, append=len(order)).astype(float)
    type_codes = np.array([codes[firsts] for _, codes in typed], dtype=int).reshape(len(typed), len(firsts)).T
    type_groups = groups[kept][firsts]
    populations = {
        name: _checked(Population(covariates, type_codes[type_groups == g], counts[type_groups == g]), name, table)
        for g, name in enumerate(roll.networks)
    }
    return People(roll, numbers, populations)


def complete(table: InputTable, lacking: Mapping[str, Array], policy: str, notices: list[Notice]) -> Array:
    """The people to keep, given those who lack each column."""
    kept = np.ones(len(table), dtype=bool)
    lacking = {found: missing for found, missing in lacking.items() if missing.any()}
    for found, missing in lacking.items():
        if policy != "drop":
            raise InputError(
                f"{table.place(int(missing.argmax()))}: '{found}' is missing "
                f"({counted(missing.sum(), 'person', 'people')} in all). "
                f"Fill it in, or set 'data.missing' to drop{' or level' if policy == 'error' else ''}."
            )
        kept &= ~missing
    if lacking:
        causes = listing(f"{found}: {missing.sum():,}" for found, missing in lacking.items())
        message = (
            f"{table.label}: dropped {counted((~kept).sum(), 'person', 'people')} with a missing covariate ({causes})."
        )
        notices.append(Notice("dropped_rows", message))
        worst = max(lacking, key=lambda found: lacking[found].sum())
        cause = f"'{worst}' is missing most often: check how it is coded, leave it out, or set 'missing: level'."
        notices += large_loss(int((~kept).sum()), len(kept), "people", table.label, "missing", cause)
    return kept


def empty_levels(key: str, levels: Sequence[str], present: Array, nobody: str = "nobody") -> list[Notice]:
    empty = [levels[code] for code in np.setdiff1d(np.arange(len(levels)), present)]
    base = f" The base is '{levels[present[0]]}'." if len(present) and present[0] else ""
    return [Notice("empty_level", f"{key}: {nobody} has {listing(empty)}, which is left out.{base}")] if empty else []


def _typed(
    table: InputTable, name: str, rule: TypeRule, found: str, column: CodedColumn, kept: Array, notices: list[Notice]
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
    notices += doubts(name, rule, values, weights[1:][used])
    present, levels = np.unique(levels, return_inverse=True)
    notices += empty_levels(f"types.{name}", covariate.levels, present)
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


def _checked(population: Population, name: str, table: InputTable) -> Population:
    where = f"Network {name} of {table.label}" if name else table.label
    if population.size < SMALLEST:
        raise InputError(
            f"{where} has {counted(population.size, 'person', 'people')}, and a network needs at least {SMALLEST}. "
            "Leave it out with 'data.nodes.where'."
        )
    return population
