"""`init`: a working example, or a config for the user's own files."""

import json
import os
from contextlib import suppress
from importlib import resources
from pathlib import Path

import numpy as np

from netgame.common.escaping import one_line
from netgame.common.files import absolute, shown
from netgame.config.data import Data, EdgeFile, NodeFile
from netgame.data.covariates import as_number, in_order
from netgame.data.formats.detect import open_table
from netgame.data.read import Dataset, read_networks
from netgame.data.table import Table
from netgame.data.text import fold
from netgame.errors import InputError, listing
from netgame.store.directory import check_writable

_ID_NAMES = ("id", "node", "node_id", "nodeid", "person", "person_id", "pid", "hh", "hhid", "name", "label")
_GROUP_NAMES = ("network", "village", "school_id", "group")
_EXAMPLE = ("configs/village.yaml", "data/village/nodes.parquet", "data/village/edges.parquet")
_SIGNS_OF_MUTUAL_TIES = {
    "symmetric_edges": "every link is listed both ways",
    "one_way_edges": "no link is listed both ways; true if the links do have a direction",
}
_MOST_TYPES, _MOST_LEVELS = 24, 6


def write_example(directory: Path) -> Path:
    """The wheel carries the example; a checkout has it at its root."""
    packaged = Path(str(resources.files("netgame"))) / "example"
    root = packaged if packaged.is_dir() else packaged.parents[1]
    _write(directory, {name: (root / name).read_bytes() for name in _EXAMPLE})
    return directory / _EXAMPLE[0]


def _write(directory: Path, files: dict[str, bytes]) -> None:
    check_writable(absolute(directory), "init")
    if taken := [
        name
        for name, content in files.items()
        if (directory / name).exists() and (directory / name).read_bytes() != content
    ]:
        raise InputError(f"{shown(directory / taken[0])} already exists. Move it, or name another directory.")
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(content)


def _quoted(text: str) -> str:
    is_word = text.isascii() and text.replace("_", "a").isalnum() and text[0].isalpha()
    return (
        text
        if is_word and text.lower() not in ("true", "false", "null")
        else json.dumps(text, ensure_ascii=not text.isprintable())
    )


def write_config(directory: Path, nodes: Path, edges: Path) -> Path:
    """A config whose guesses are checked by reading the files with it."""
    table = open_table(NodeFile(path=str(absolute(nodes))), _ID_NAMES, [])
    node_keys = {"path": _quoted(os.path.relpath(absolute(nodes), absolute(directory)))}
    columns = None if table.has_header else ["id", *(f"x{number}" for number in range(1, len(table.names)))]
    if columns:
        table = open_table(NodeFile(path=str(absolute(nodes)), columns=columns), columns, [])
        node_keys["columns"] = f"[{', '.join(columns)}]"
    identifier, group = _identifier(table)
    node_keys["id"] = _quoted(identifier)
    data = Data(
        nodes=NodeFile(path=str(absolute(nodes)), id=identifier, columns=columns),
        edges=[EdgeFile(path=str(absolute(edges)))],
        outside="drop",
        group=group,
    )
    dataset, group = _read_in_groups(data, table)
    mutual = next((_SIGNS_OF_MUTUAL_TIES[n.code] for n in dataset.notices if n.code in _SIGNS_OF_MUTUAL_TIES), None)
    directed = mutual is None
    strangers = any("outside the population" in notice.message for notice in dataset.notices)
    used, spare, incomplete = _covariates(table, {identifier, group or ""})
    terms = [
        _quoted(f"{kind}({name})") if _quoted(name) != name else f"{kind}({name})"
        for kind in ("same", "sender")
        for name in used
    ]
    support = "outward_support" if directed else "support"
    lines = [
        "# Written by `netgame init`. Its choices are guesses: read them before you trust the results.",
        "data:",
        f"  nodes: {{{', '.join(f'{key}: {value}' for key, value in node_keys.items())}}}",
        f"  edges: {_quoted(os.path.relpath(absolute(edges), absolute(directory)))}",
        f"  directed: {str(directed).lower()}  # {mutual or 'false if each row is a mutual tie, listed once'}",
        f"  outside: {'drop' if strangers else 'error'}  # links to people who are not in nodes: error | drop",
        f"  missing: {'drop' if incomplete else 'error'}  # people with a missing covariate: error | drop | level",
        *([f"  group: {_quoted(group)}  # several networks, one set of parameters"] if group else []),
        "",
        "# A type is a combination of levels, and the first level is the base. Keep types few.",
        "types:",
        *(f"  {_quoted(name)}: {rule}" for name, rule in used.items()),
        *(f"  # {_quoted(name)}: {rule}" for name, rule in spare.items()),
        "",
        "model:",
        "  shocks: logistic  # or normal",
        f"  terms: [{', '.join(terms)}]",
        "",
        "# Each adds terms to the model, and is a column of the table.",
        "specifications:",
        "  dyadic: []",
        "  # Friends in common, measured from the clustering itself:",
        f"  # clustering: {{terms: [{support}], estimate: {{moments: pairs}}}}",
        "",
        "estimate:",
        "  variance: model  # dyadic is safer where links are often returned, or some people are very sociable",
        "",
    ]
    _write(directory, {"netgame.yaml": "\n".join(lines).encode()})
    return directory / "netgame.yaml"


def _read_in_groups(data: Data, table: Table) -> tuple[Dataset, str | None]:
    """A column such as `village` names networks if no link crosses it."""
    for name in table.names:
        if data.group is None and fold(name) in _GROUP_NAMES:
            with suppress(InputError):
                dataset = read_networks(data.model_copy(update={"group": name}), {})
                if len(dataset.networks) > 1:
                    return dataset, name
    return read_networks(data, {}), data.group


def _identifier(table: Table) -> tuple[str, str | None]:
    """The id column, and the column of networks if ids repeat across them."""
    names = [name for name in table.names if name and table.names.count(name) == 1]
    usual = [name for wanted in _ID_NAMES for name in names if fold(name) == wanted]
    if not usual and table.unnamed_index is not None:
        return "id", None
    for name in usual[:1] or names:
        if not table.frame[name].astype(str).duplicated().any():
            return name, None
        for group in (other for other in names if fold(other) in _GROUP_NAMES and usual):
            if not table.frame[[name, group]].duplicated().any():
                return name, group
    if usual:
        return usual[0], None  # Reading it will name the duplicate.
    raise InputError(
        f"{table.label} has no column with a different value for each person, among {listing(table.names)}. Add an id."
    )


def _covariates(table: Table, skipped: set[str]) -> tuple[dict[str, str], dict[str, str], bool]:
    """Rules for the first columns that keep the types few, rules for the others, and whether values are missing."""
    used: dict[str, str] = {}
    spare: dict[str, str] = {}
    types, incomplete = 1, False
    for name in table.names:
        if not name or name in skipped or table.names.count(name) > 1:
            continue
        try:
            column = table.labelled(name, table.column(name))
        except InputError:
            continue
        sizes = np.bincount(column.codes[column.codes >= 0], minlength=1)
        levels, rule = len(column.values), f"{{}}  # {one_line(listing(in_order(column.values), 6))}"
        suitable = 1 < levels <= _MOST_LEVELS and sizes.min() >= 5
        if levels > _MOST_LEVELS and None not in map(as_number, column.values):
            levels, rule = (2, "{quantiles: 2}  # split at the median; or cuts: [...], or {} if these are codes")
            numbers = np.array(column.values, dtype=float)
            suitable = np.median(np.repeat(numbers, sizes)) > numbers.min()
        missing = (column.codes < 0).mean()
        if suitable and missing < 0.2 and types * levels <= min(_MOST_TYPES, max(2, len(table) // 8)):
            used[name], types, incomplete = rule, types * levels, incomplete or missing > 0
        elif levels < len(table):
            spare[name] = rule
    return used, spare, incomplete
