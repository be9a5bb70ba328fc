"""The new values that a scenario's file gives for pairs of people."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import Data, NodeFile, PairRule
from netgame.config.scenarios import PairChange
from netgame.data.dyads import Reading
from netgame.data.formats.frame import from_frame
from netgame.data.ids import Directory
from netgame.data.layouts.columns import expected_names
from netgame.data.pairs.listed import Listed, read_listed
from netgame.data.roll import read_roll
from netgame.data.scenarios.files import in_this_network, open_file
from netgame.data.scenarios.start import Start
from netgame.data.table import InputTable
from netgame.errors import InputError, suggest
from netgame.model.population import PairCovariate
from netgame.notices import Notice

_ROUNDING = 1e-6  # As in the fit, two copies of a value may differ in the last digit of a 32-bit number.
_MEANING = ("levels", "missing", "ignore", "vertex_id")
# Keys that are taken from the fit together, if the file has the columns that they name.
_ENDS = ("source", "target", "targets", "split", "reverse")
_VALUES = ("column", "link", "values")
_COLUMN_NAMES = ("source", "target", "column", "link")


@dataclass(frozen=True, eq=False)
class NewValues:
    label: str
    values: Array  # [sender, receiver]: a number before `transform`, or a level's code. NaN is no new value.


def read_pair_file(
    change: PairChange, covariate: PairCovariate, ids: Array, start: Start, notices: list[Notice]
) -> NewValues:
    """`ids` are those of the fit's people and the newcomers."""
    name = covariate.name
    fitted = start.config.pairs[name]
    for key in ("transform", "unit"):
        if getattr(change, key) not in (None, theirs := getattr(fitted, key)):
            raise InputError(f"the fit has '{key}: {theirs or 'null'}', which holds here too. Leave it out.")
    directory = _directory(ids, start)
    expected = [*expected_names(change), *expected_names(fitted), change.column or fitted.column or name]
    table = in_this_network(open_file(change, expected, directory.knows, notices), change, start, notices)
    rule = _with_the_fits_keys(change, fitted, covariate, table)
    read: list[Notice] = []
    listed = _listed(name, rule, table, directory, start, read)
    # Only the scenario's own `absent` fills the pairs that are not listed.
    notices += [notice for notice in read if change.absent is not None or notice.code != "absent_pairs"]
    if listed.dyads.layout == "matrix":
        _refuse_unlabelled(listed, name, rule, table, ids, start)
    if not len(listed.dyads) and change.absent is None:
        raise InputError(f"{table.label} lists no pair of two people in this network.")
    values = _matrix(listed, len(ids), symmetric=rule.symmetric)
    if change.absent is not None:
        values[np.isnan(values)] = listed.absent
    return NewValues(table.label, _in_the_fits_codes(values, listed, covariate))


def _directory(ids: Array, start: Start) -> Directory:
    """The fit's other people are known too, so that a file may list their pairs, as the fit's own file did."""
    everyone = np.concatenate([ids, start.outsiders.difference(pd.Index(ids, dtype=object), sort=False)])
    frame = pd.DataFrame({"id": everyone, "(included)": np.arange(len(everyone)) < len(ids)})
    data = Data(nodes=NodeFile(where={"(included)": ["true"]}))
    return Directory(read_roll(from_frame(frame, "the fit or under 'add'"), data, []))


def _listed(
    name: str, rule: PairRule, table: InputTable, directory: Directory, start: Start, found: list[Notice]
) -> Listed:
    data = Data(group=start.node_columns.group)
    try:
        return read_listed(name, rule, table, Reading(rule, f"pairs.{name}", data, directory, found))
    except InputError as error:  # A scenario has no `data` block.
        raise InputError(str(error).replace("set 'data.outside: drop'", "remove their rows")) from None


def _with_the_fits_keys(change: PairChange, fitted: PairRule, covariate: PairCovariate, table: InputTable) -> PairRule:
    def has(column: str | None) -> bool:
        return column is None or table.find(column) is not None or table.position(column) is not None

    own = change.model_dump(exclude_defaults=True)
    inherited = list(_MEANING)
    for keys in (_ENDS, _VALUES):
        if own.keys().isdisjoint(keys) and all(has(getattr(fitted, key)) for key in keys if key in _COLUMN_NAMES):
            inherited += keys
    rule: dict[str, Any] = {key: getattr(fitted, key) for key in inherited}
    rule["where"] = {column: values for column, values in fitted.where.items() if table.find(column)}
    rule["symmetric"] = fitted.symmetric or bool(fitted.between)
    if covariate.levels is None:
        rule["absent"] = fitted.absent  # It tells the reader that a pair listed without a value is 1.
    elif fitted.levels is None:
        rule["levels"] = {level: [level] for level in covariate.levels}
    rule |= {key: getattr(change, key) for key in own}
    return PairRule().model_copy(update=rule | {"numeric": covariate.levels is None})


def _refuse_unlabelled(listed: Listed, name: str, rule: PairRule, table: InputTable, ids: Array, start: Start) -> None:
    """A matrix without ids follows the node table's order, which a run does not keep.

    It is told by giving its rows the same numbers when the people are put in another order.
    """
    reordered = _listed(name, rule, table, _directory(np.roll(ids, 1), start), start, [])
    if np.array_equal(listed.dyads.sources, reordered.dyads.sources):
        raise InputError(f"{table.label} is a matrix without ids. Label its rows and columns, or list the pairs.")


def _matrix(listed: Listed, size: int, *, symmetric: bool) -> Array:
    dyads = listed.dyads
    rows = np.flatnonzero(~np.isnan(listed.values))
    values = listed.values[rows]
    directions = [(dyads.sources[rows], dyads.targets[rows])]
    if symmetric:
        directions.insert(0, (dyads.targets[rows], dyads.sources[rows]))
    matrix = np.full((size, size), np.nan)
    for cells in directions:
        matrix[cells] = values
    for cells in directions:
        if (clashes := ~np.isclose(matrix[cells], values, rtol=_ROUNDING, atol=0)).any():
            first = int(clashes.argmax())
            advice = "Keep one, or set 'symmetric: false' if the two ways differ." if symmetric else "Keep one."
            raise InputError(
                f"{dyads.table.place(rows[first])}: {dyads.pair(rows[first])} has both {listed.shown(values[first])} "
                f"and {listed.shown(matrix[cells][first])}. {advice}"
            )
    return matrix


def _in_the_fits_codes(values: Array, listed: Listed, covariate: PairCovariate) -> Array:
    if (covariate.levels is None) != (listed.levels is None):
        kind = "numbers" if covariate.levels is None else "levels"
        raise InputError(f"{listed.dyads.table.label} must give {kind}, as the fit's {covariate.name} has.")
    if covariate.levels is None or listed.levels is None:
        return values
    is_given = ~np.isnan(values)
    positions = values[is_given].astype(int)
    codes = pd.Index(covariate.levels).get_indexer(list(listed.levels))[positions]
    if (codes < 0).any():
        level = listed.levels[positions[codes.argmin()]]
        raise InputError(
            f"{listed.dyads.table.label}: no pair in the fit has the level '{level}', so there is no coefficient for "
            f"it. {suggest(level, covariate.levels)}"
        )
    values[is_given] = codes
    return values
