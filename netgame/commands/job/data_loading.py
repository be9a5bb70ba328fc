"""The data and the coefficients' values that a request is given."""

from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeAlias, TypeVar

import pandas as pd

from netgame.commands.job.lifecycle import Request
from netgame.common.files import absolute
from netgame.config.data import Data, PairRule, TableFile
from netgame.data.formats.detect import check_size
from netgame.data.read import Dataset, read_networks
from netgame.errors import InputError, shorten, suggest
from netgame.model.formula import mentions, squeezed
from netgame.notices import Notice
from netgame.store.directory import PathLike

TableLike: TypeAlias = pd.DataFrame | PathLike | None


File = TypeVar("File", bound=TableFile)


def read_data(
    request: Request, nodes: TableLike = None, edges: TableLike = None, pairs: Mapping[str, TableLike] | None = None
) -> tuple[Request, Dataset]:
    """The request with its files noted, and their networks. Tables take the place of the config's files.

    Pair covariates that no term uses are not read.
    """
    config = request.config
    pairs = pairs or {}
    if config.data is None and (nodes is None or edges is None):
        raise InputError("The config has no 'data' block. Add 'data: {nodes: FILE, edges: FILE}'.")
    data = config.data or Data()
    if edges is not None and len(data.edges) > 1:
        raise InputError("data.edges lists several files, so one table cannot stand for them. Join them first.")
    files = {
        "nodes": _replaced(data.nodes, nodes, "nodes"),
        "edges": [_replaced(file, edges, "edges") for file in data.edges],
    }
    rules = config.pairs | {
        name: _replaced(config.pairs.get(name, PairRule()), given, f"pairs[{name!r}]") for name, given in pairs.items()
    }
    data = data.model_copy(update=files)
    request = request.changed(data=data, pairs=rules)
    names = [*config.model.terms, *(name for entry in config.specifications.values() for name in entry.terms)]
    _check_listed(names, rules)
    used = {name: rule for name, rule in rules.items() if mentions(names, name)}
    frames = {name: given for name, given in pairs.items() if isinstance(given, pd.DataFrame)}
    paths = [file.path for file in (data.nodes, *data.edges, *used.values()) if file.path]
    for path in paths:
        check_size(Path(path))
    with ThreadPoolExecutor(1) as pool:  # Hashing a large file takes as long as reading it.
        hashing = pool.submit(request.with_inputs, paths)
        dataset = read_networks(data, config.types, _frame(nodes), _frame(edges), used, frames)
    return hashing.result().noting(_as_confirmed(notice, data.confirmed) for notice in dataset.notices), dataset


def _as_confirmed(notice: Notice, confirmed: Collection[str]) -> Notice:
    """A doubt about the input, which blocks nothing once the config has confirmed the reading."""
    return Notice("confirmed", f"{notice.code} is confirmed. {notice.message}") if notice.code in confirmed else notice


def _check_listed(names: list[str], rules: Mapping[str, PairRule]) -> None:
    """Refuse a term with an unlisted pair covariate. Only here are all of them known, and not just those in use."""
    for name in names:
        if name.lstrip().startswith("pair(") and not any(mentions([name], listed) for listed in rules):
            wanted = name.partition("(")[2].partition(")")[0].partition("=")[0].strip()
            raise InputError(
                f"Term '{shorten(name)}': '{wanted}' is not listed under 'pairs'. {suggest(wanted, rules)}"
            )


def _frame(given: TableLike) -> pd.DataFrame | None:
    """The table if it was given in memory, and None if it is to be read from a file."""
    return given if isinstance(given, pd.DataFrame) else None


def _replaced(file: File, given: TableLike, key: str) -> File:
    """The config's entry for a file, with the path of the table that was given in its place."""
    if given is None:
        return file
    if not (isinstance(given, pd.DataFrame | str) or hasattr(given, "__fspath__")):
        raise InputError(f"{key} must be a pandas DataFrame or a path, not {type(given).__name__}.")
    return file.model_copy(update={"path": None if isinstance(given, pd.DataFrame) else str(absolute(given))})


def by_coefficient(values: Mapping[str, float], names: Collection[str], key: str) -> dict[str, float]:
    """The values under their coefficients' exact names, which may be spaced differently in the config."""
    exact = {squeezed(name): name for name in names} | {name: name for name in names}
    found = {}
    for given, value in values.items():
        name = exact.get(given) or exact.get(squeezed(given))
        if name is None:
            raise InputError(f"{key}: the model has no coefficient '{given}'. {suggest(given, names)}")
        found[name] = value
    return found
