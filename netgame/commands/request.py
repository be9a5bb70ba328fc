"""A command's request: its config and inputs are resolved, and it is then carried out and stored."""

import platform
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from netgame.commands.remedies import assignments, remedy_file, with_remedy
from netgame.common.files import absolute, shown
from netgame.common.version import VERSION
from netgame.config.data import Data, PairRule, TableFile
from netgame.config.load import ConfigLike, load_config, value_at, with_located_files
from netgame.config.paths import UNSTORED_RUN
from netgame.config.schema import Config, ModelVariant, Origin
from netgame.data.formats.detect import check_size
from netgame.data.read import Dataset, read_networks
from netgame.data.waves import read_waves
from netgame.errors import InputError, NetgameWarning, shorten, suggest
from netgame.model.formula import mentions, parse_terms, squeezed
from netgame.model.game import Model
from netgame.model.population import Population
from netgame.model.sample import is_too_fine
from netgame.model.terms.base import Term
from netgame.model.terms.previous import lags_in
from netgame.notices import Failure, Notice
from netgame.simulation.dependence import coefficient_named, coefficients_of, has_similarity
from netgame.store.contents import CONFIG, Unreadable, checksum, now, read_record, write_run
from netgame.store.directory import (
    DEFAULT_RUNS,
    PathLike,
    check_replaceable,
    check_writable,
    fingerprint,
    load_run,
    save,
)
from netgame.store.places import found_from, with_places
from netgame.store.run import Run

_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "matplotlib")


@dataclass(frozen=True, eq=False)
class Request:
    """What a command was asked to do. Each step that resolves it returns a new one, and none computes a result.

    `written` has the keys that the user set, `record` the start of run.json, and `notices` the warnings so far.
    `found_at_out` tells the run that was in `out` at the start from any other.
    """

    command: str
    config: Config
    written: Mapping[str, Any]
    out: Path | None
    runs: Path | None
    record: Mapping[str, Any]
    notices: Sequence[Notice]
    found_at_out: str | None
    parent: Run | None = None
    known_inputs: Mapping[str, str] = field(default_factory=dict)  # The checksums that an earlier run stored.
    overrides: Mapping[str, Any] = field(default_factory=dict)
    takes_parents_model: bool = False
    started: float = field(default_factory=time.perf_counter)

    def changed(self, **blocks: Any) -> "Request":
        """The request with whole blocks of its config replaced. The run stores them as they then are."""
        return replace(self, config=self.config.model_copy(update=blocks))

    def noting(self, notices: Iterable[Notice]) -> "Request":
        return replace(self, notices=[*self.notices, *notices])

    def recording(self, **entries: Any) -> "Request":
        return replace(self, record={**self.record, **entries})

    def resting_on(self, run: Run) -> "Request":
        """The request with this earlier run among its parents."""
        place = str(run.directory) if run.directory else None
        parent = {"command": run.command, "directory": place, "finished": run.record["finished"]}
        return self.recording(parents=[*self.record["parents"], parent])

    def with_inputs(self, paths: Iterable[str]) -> "Request":
        """The request with the checksums of these input files."""
        checksums = {path: checksum(Path(path)) for path in paths if Path(path).exists()}
        changed = [
            Notice("changed_input", f"{shown(Path(path))} has changed since the earlier run read it.")
            for path, digest in checksums.items()
            if self.known_inputs.get(path, digest) != digest
        ]
        return self.recording(inputs=self.record["inputs"] | checksums).noting(changed)

    def unused(self, key: str, reason: str, *, even_if_null: bool = False) -> list[Notice]:
        """The warning for a key that has no effect on this run, if it was the user who set it."""
        block, _, name = key.rpartition(".")
        message = f"'{key}' has no effect: {reason}."
        if value_at(self.written, key) is not None:
            return [Notice("unused_key", message, assignments({key: None}))]
        is_null = even_if_null and name in (value_at(self.written, block) or {})
        return [Notice("unused_key", message)] if is_null else []


def open_request(
    command: str,
    config: ConfigLike,
    overrides: Mapping[str, Any] | None,
    out: PathLike | None,
    runs: PathLike | None,
    from_run: Run | PathLike | None = None,
    specification: str | Sequence[str] | None = None,
    network: str | int | None = None,
) -> Request:
    """The request with its config loaded, its earlier run opened, and a place for its results that will do."""
    loaded = load_config(config, overrides)
    if not isinstance(specification, str | None):
        specification = ",".join(specification) or None
    record: dict[str, Any] = {
        "seed": loaded.config.seed,
        "config_file": str(loaded.path) if loaded.path else None,
        "config_sha256": loaded.digest,
        "inputs": {},
        "parents": [],
        "started": now(),
    }
    out_path, runs_path = (None if place is None else absolute(place) for place in (out, runs))
    found_at_out = fingerprint(out_path) if out_path else None
    request = Request(command, loaded.config, loaded.written, out_path, runs_path, record, loaded.notices, found_at_out)
    request = _as_its_run_has_it(replace(request, overrides=overrides or {}), loaded.path)
    origin = request.config.origin
    source = from_run if from_run is not None else origin.run if origin else None
    if source is not None:
        parent = source if isinstance(source, Run) else load_run(source, runs)
        specification = specification or (origin.specification if origin else None)
        chosen = str(network) if network is not None else origin.network if origin else None
        place = str(parent.directory or UNSTORED_RUN)
        origin = Origin(run=place, specification=specification, network=chosen)
        known_inputs = {**parent.record["inputs"], **request.known_inputs}
        request = replace(request, parent=parent, known_inputs=known_inputs).resting_on(parent).changed(origin=origin)
        if "portable" not in loaded.config.model_fields_set:
            request = request.changed(portable=parent.config.get("portable", False))
        if loaded.path is None and "name" not in loaded.config.model_fields_set:
            request = request.changed(name=parent.config["name"])
    elif network is not None or (specification is not None and command != "estimate"):
        raise InputError("--specification and --network pick from an earlier run. Name it with --from.")
    elif config is None and not overrides and command != "report":
        raise InputError("Give a config file, or an earlier run with --from. `netgame init` writes an example.")
    is_a_study = command == "simulate" and loaded.config.study is not None  # It claims its directory itself.
    if out_path is not None and not is_a_study:
        check_replaceable(out_path)
    elif out_path is None and runs_path is not None:
        check_writable(runs_path, "--runs")
    return request


def _as_its_run_has_it(request: Request, config_file: Path | None) -> Request:
    """The request with a stored run's inputs where they are now, if the config is that run's own config.yaml."""
    if config_file is None or config_file.name != CONFIG:
        return request
    try:
        record = read_record(config_file.parent)
    except Unreadable:
        return request
    now_at: dict[str, str] = {}
    find = partial(found_from, config_file.parent, record.get("stored_in"))
    inputs = with_places(record, lambda path: now_at.setdefault(path, find(path)))["inputs"]
    config = with_located_files(request.config, lambda path: now_at.get(path, path))
    return replace(request, config=config, known_inputs=inputs)


def carry_out(request: Request, work: Callable[[Run], Mapping[str, bytes] | None]) -> Run:
    """The run of a resolved request, stored and with its warnings issued.

    `work` adds tables and warnings to the run, and returns any further files.
    """
    run = Run(request.command, request.config.document(), warnings=list(request.notices), record=dict(request.record))
    files: Mapping[str, bytes] = {}
    try:
        files = work(run) or {}
    except Failure as failure:
        run.status = "failed"
        run.warnings.append(failure.notice)
    run.warnings = list(dict.fromkeys(with_remedy(notice, run.config) for notice in run.warnings))
    libraries = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    run.record["versions"] = {"netgame": VERSION, "python": platform.python_version(), **libraries}
    run.record |= {"finished": now(), "timings": {"seconds": round(time.perf_counter() - request.started, 3)}}
    if run.directory is not None:
        if run.status != "unfinished":
            write_run(run, run.directory, files)
    elif request.out is not None or request.runs is not None:
        runs = request.runs or absolute(DEFAULT_RUNS)
        if request.command == "estimate" and request.parent is None:
            files = {**files, **remedy_file(run, request.overrides, request.out or runs / request.command)}
        save(run, files, request.out, runs, request.found_at_out)
    issue_warnings(run.warnings, depth=2)
    return run


def issue_warnings(notices: Iterable[Notice], depth: int = 1) -> None:
    """Issue the warnings as if from the user's call, which is `depth` calls above the caller."""
    for notice in notices:
        warnings.warn(f"{notice.code}: {notice.message}", NetgameWarning, stacklevel=depth + 2)


# The data and the coefficients' values that a request is given.

TableLike: TypeAlias = pd.DataFrame | PathLike | None


File = TypeVar("File", bound=TableFile)


def read_data(
    request: Request,
    nodes: TableLike = None,
    edges: TableLike = None,
    pairs: Mapping[str, TableLike] | None = None,
    *,
    explains_the_first: bool = False,
) -> tuple[Request, Dataset]:
    """The request with its files noted, and their networks. Tables take the place of the config's files.

    Pair covariates that no term uses are not read.
    """
    config = request.config
    pairs = pairs or {}
    if config.data is None and (nodes is None or edges is None):
        raise InputError("The config has no 'data' block. Add 'data: {nodes: FILE, edges: FILE}'.")
    data = config.data or Data()
    if data.waves is not None and not data.has_waves:
        raise InputError("data.waves needs 'data.wave', the column that says which wave each row is in.")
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
        sources = (data, config.types, _frame(nodes), _frame(edges), used, frames)
        if data.has_waves:
            dataset = read_waves(*sources, lags_in(names), explains_the_first=explains_the_first)
        else:
            dataset = read_networks(*sources)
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


# From the `model` block to terms, and to the types or individuals that they are worked out among.


def utility_terms(names: Iterable[str], model: ModelVariant, people: Population, directed: bool) -> tuple[Term, ...]:
    """The terms with these names, leaving out any that are coefficients of `model.dependence`."""
    joining = coefficients_of(model.dependence)
    of_utility = []
    for name in names:
        coefficient = coefficient_named(name, model.dependence)
        if coefficient is None:
            of_utility.append(name)
        elif coefficient not in joining:
            raise InputError(f"'{name}' is not a term. It comes with 'model.dependence: [{coefficient.kind}]'.")
    return parse_terms(of_utility, people.all_covariates, directed, model.scale)


def refuse_omitted_dependence(names: Iterable[str]) -> None:
    """Refuse a dependence coefficient among the names in `estimate.omit`."""
    for name in filter(coefficient_named, names):
        raise InputError(f"estimate.omit: {name} is not a term. Hold it at 0 under 'estimate.fixed'.")


def check_circle_size(model: Model | ModelVariant, people: int) -> None:
    """Refuse circles that are larger than the network."""
    if has_similarity(model.dependence) and model.circle_size > max(people, ModelVariant().circle_size):
        raise InputError(f"model.circle_size is {model.circle_size:,}, and there are only {people:,} people. Lower it.")


def needs_own_covariates(config: Config, populations: Sequence[Population]) -> bool:
    """Whether a model's types come from its own covariates alone, because all the listed ones would make too many."""
    return bool(config.pairs) or any(map(is_too_fine, populations))


def check_shard(shard: tuple[int, int] | None, request: Request) -> None:
    """Refuse a shard that is not one of its parts, or that has no directory to share with the others."""
    if shard is not None and not (1 <= shard[0] <= shard[1] and request.out is not None):
        raise InputError("--shard takes I/N with I from 1 to N, and needs the --out that all its jobs share.")
