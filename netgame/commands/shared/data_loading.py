"""The data and the coefficients' values that a job is given."""

from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import pandas as pd

from netgame.commands.shared.lifecycle import Job
from netgame.common.files import absolute
from netgame.config.data import Data
from netgame.data.read import read_networks
from netgame.errors import InputError, suggest
from netgame.model.network import Network
from netgame.store.directory import PathLike

TableLike: TypeAlias = pd.DataFrame | PathLike | None


def read_data(job: Job, nodes: TableLike = None, edges: TableLike = None) -> list[Network]:
    """`nodes` and `edges` take the place of the files in the config."""
    if job.config.data is None and (nodes is None or edges is None):
        raise InputError("The config has no 'data' block. Add 'data: {nodes: FILE, edges: FILE}'.")
    data = job.config.data or Data()
    if edges is not None and len(data.edges) > 1:
        raise InputError("data.edges lists several files, so one table cannot stand for them. Join them first.")
    files, frames = [data.nodes, *data.edges], {}
    for position, (key, given) in enumerate((("nodes", nodes), ("edges", edges))):
        if isinstance(given, pd.DataFrame):
            frames[key] = given
        elif given is not None and not (isinstance(given, str) or hasattr(given, "__fspath__")):
            raise InputError(f"{key} must be a pandas DataFrame or a path, not {type(given).__name__}.")
        if given is not None:
            files[position] = files[position].model_copy(
                update={"path": None if key in frames else str(absolute(given))}
            )
    data = data.model_copy(update={"nodes": files[0], "edges": files[1:]})
    job.reconfigure(data=data)
    with ThreadPoolExecutor(1) as pool:  # Hashing a large file takes as long as reading it.
        hashing = pool.submit(job.note_inputs, [file.path for file in files if file.path])
        dataset = read_networks(data, job.config.types, **frames)
        hashing.result()
    job.run.warnings += dataset.notices
    return dataset.networks


def by_coefficient(values: Mapping[str, float], names: Collection[str], key: str) -> dict[str, float]:
    """The values under their coefficients' exact names, which may be spaced differently in the config."""
    exact = {"".join(name.split()): name for name in names} | {name: name for name in names}
    found = {}
    for given, value in values.items():
        name = exact.get(given) or exact.get("".join(given.split()))
        if name is None:
            raise InputError(f"{key}: the model has no coefficient '{given}'. {suggest(given, names)}")
        found[name] = value
    return found
