"""From a file or a dict, and overrides, to a validated config whose paths are absolute."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from netgame.common import limits
from netgame.common.files import absolute, decode, read_bytes, shown
from netgame.config import syntax
from netgame.config.base import listed
from netgame.config.data import TableFile
from netgame.config.paths import NOT_STORED, UNSTORED_RUN, with_paths
from netgame.config.schema import Config, ScenarioSettings, is_frame
from netgame.errors import InputError, shorten, suggest
from netgame.notices import Notice

ConfigLike = str | os.PathLike[str] | Mapping[str, Any] | None
File = TypeVar("File", bound=TableFile)

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_STORED_BLOCKS = {"seed", "from", "population", "specifications", "equilibrium", "limit", "study", "report"}
_NAMED_ENTRIES = (["scenarios"], ["specifications"], ["study", "estimators"])
_WHOLE_BLOCKS = ("types", "scenarios")  # An entry of these replaces the one in `extends`, and is not merged with it.
_WHOLE_KEYS = ("levels", "values")
_STORED_KEYS = 15  # Under `estimate`, in the first release.


@dataclass(frozen=True)
class Loaded:
    """A validated config, and where it came from.

    `written` holds the keys that the user set, which those of a run's stored config are not.
    """

    config: Config
    path: Path | None = None
    digest: str | None = None
    written: Mapping[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def load_config(source: ConfigLike, overrides: Mapping[str, Any] | None = None) -> Loaded:
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides must be a dict, such as {"estimate.variance": "sender"}.')
    if not isinstance(source, str | os.PathLike | Mapping | None):
        raise InputError(f"A config is a path or a dict, not a {type(source).__name__}.")
    path = None
    folders = [Path()]
    digest = None
    label = "The config"
    if source is None or isinstance(source, Mapping):
        document = plain_values(source or {})
    else:
        path = absolute(source)
        folders = [path.parent, absolute(Path(source).parent)]
        label = os.fspath(source)
        document, digest = _read(Path(source), label)
    document, digests = _extended(document, folders[0], label, [path] if path else [])
    if path is not None:
        digest = hashlib.sha256("".join([str(digest), *digests]).encode()).hexdigest() if digests else digest
        document["name"] = Path(label).stem if document.get("name") is None else document["name"]
    written = {} if _is_stored(document) else document
    for key, value in (overrides or {}).items():
        _assign(document, key, plain_values(value, tuple(key_steps(key))))
        if written is not document:
            _assign(written, key, plain_values(value, tuple(key_steps(key))))
    notices: list[Notice] = []
    config = with_located_files(validate(document, label), lambda name: _located(name, folders, label, notices))
    return Loaded(config, path, digest, written, notices)


def _read(path: Path, label: str) -> tuple[dict[str, Any], str]:
    """A config file's keys, and its checksum."""
    content = read_bytes(path, limits.CONFIG_BYTES)
    document = syntax.parse(_decoded(content, label), label)
    if not isinstance(document, dict):
        raise InputError(f"{label} is not a config: it needs keys such as 'data:'. `netgame init` writes one.")
    return document, hashlib.sha256(content).hexdigest()


def _extended(
    document: dict[str, Any], folder: Path, label: str, chain: list[Path]
) -> tuple[dict[str, Any], list[str]]:
    """The config laid over the one that it `extends`, and the checksums of the files that this took.

    `chain` has the files that lead here, none of which may come again.
    """
    own = dict(document)
    if (name := own.pop("extends", None)) is None:
        return own, []
    if not isinstance(name, str | os.PathLike) or "\0" in os.fspath(name):
        raise InputError(f"{label}: extends: Give the path of one config.")
    path = absolute(name, folder)
    if path in chain:
        raise InputError(f"{label}: extends: {shown(path)} leads back to this config. Remove one 'extends'.")
    base, digest = _read(path, shown(path))
    base, digests = _extended(base, path.parent, shown(path), [*chain, path])
    base = with_paths(plain_values(base), lambda file: str(absolute(file, path.parent)))
    _lay_over(base, own, [])
    return base, [digest, *digests]


def _lay_over(base: dict[str, Any], block: Mapping[str, Any], place: list[str]) -> None:
    """Set each key of the block, which stands at `place`, in the base. Blocks are merged, and lists replaced."""
    for key, value in block.items():
        steps = [*place, str(key)]
        dotted = ".".join(map(key_step, steps))
        is_there = value_at(base, dotted) is not None
        is_whole = (len(place) == 1 and place[0] in _WHOLE_BLOCKS) or key in _WHOLE_KEYS or place[-1:] == ["where"]
        if isinstance(value, Mapping) and is_there and not is_whole and not _is_several_files(base, steps):
            _lay_over(base, value, steps)
        else:
            _assign(base, dotted, {} if value is None and not is_there and place in _NAMED_ENTRIES else value)


def _is_several_files(base: dict[str, Any], steps: list[str]) -> bool:
    edges = value_at(base, "data.edges")
    return steps == ["data", "edges"] and isinstance(edges, list) and len(edges) > 1


def _located(name: str, folders: Sequence[Path], label: str, notices: list[Notice]) -> str:
    """The absolute path of a file that the config names. A config that is a symbolic link has two `folders`.

    Its target's comes first, and its own serves where only that has the file, as under git-annex.
    """
    candidates = list(dict.fromkeys(absolute(name, folder) for folder in folders))
    found = [path for path in candidates if os.path.exists(path)]
    if len(found) > 1:
        message = (
            f"{label} is a link, and '{name}' lies both beside it and beside its target. {shown(found[0])} was read. "
            "For the other, make the link a copy."
        )
        notices.append(Notice("linked_config", message))
    return str((found or candidates)[0])


def _decoded(content: bytes, label: str) -> str:
    """A config that is not UTF-8 is read as Windows-1252 only where that gives words: it has no way to warn."""
    text, guessed = decode(content, label)
    for run in re.finditer(r"[^\0-\x7f]{2,}", re.sub(r"(?m)(^|\s)#.*", r"\1", text) if guessed else ""):
        if len(run[0]) > 3 or not all(letter.isalpha() or letter in "\xa0«»“”„" for letter in run[0]):
            raise InputError(f"{label} is not UTF-8, and '{shorten(run[0], 20)}' looks garbled. Save it as UTF-8.")
    return text


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        # A coefficient's name may itself hold an equals sign, inside its bracket.
        match = re.fullmatch(rf"((?:{_QUOTED}|[^=(\"]|\([^)]*\))+)=(.*)", assignment, flags=re.DOTALL)
        if not match:
            raise InputError(f"--set {shorten(assignment)}: write key.path=value, as in estimate.variance=sender.")
        overrides[match[1].strip()] = syntax.parse(match[2], f"--set {match[1]}")
    return overrides


def validate(document: Any, label: str) -> Config:
    place: tuple[str, ...] = ()
    try:
        config = Config.model_validate(document)
        for name, specification in config.specifications.items():
            place = ("specifications", name, "estimate")
            config.estimate.overridden(specification.estimate)
        for name, overrides in (config.study.estimators if config.study else {}).items():
            place = ("study", "estimators", name)
            config.estimate.overridden(overrides)
    except ValidationError as error:
        raise InputError(f"{label}: {_explain(error, place)}") from None
    return config


def _explain(error: ValidationError, place: tuple[str, ...]) -> str:
    # Where a key takes either of two forms, the form that got further is the one that was meant.
    problem = max(error.errors()[:2], key=lambda problem: (len(problem["loc"]), problem["type"] == "literal_error"))
    steps = [str(step) for step in (*place, *problem["loc"])]
    key = ".".join(shorten(step) for step in steps if not re.match(r"(\w|-)*\[.*\]$|constrained-", step))
    given = shorten(repr(problem["input"]), 60)
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
    elif problem["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
        message = f"{given} is not an option. {suggest(str(problem['input']), choices)}"
    elif problem["type"] == "missing":
        message = "This key is needed."
    elif problem["type"] in ("model_type", "dict_type", "model_attributes_type"):
        message = f"Keys and values are needed here, not {given}."
    elif problem["type"] in ("bool_parsing", "bool_type"):
        message = f"Write true or false, not {given}."
    else:
        message = f"{problem['msg'].replace('Input', 'The value', 1)}; got {given}."
    return f"{key}: {message}" if key else message


def plain_values(value: Any, place: tuple[Any, ...] = ()) -> Any:
    """A copy in YAML's own types, so that NumPy values and tuples can be validated and stored.

    `place` holds the keys that lead to the value. In a scenario a DataFrame stands for a file, and is left as it is.
    """
    if len(place) > limits.CONFIG_DEPTH:
        raise InputError(f"The config is nested more than {limits.CONFIG_DEPTH} deep, the limit.")
    in_scenario = place[:1] == ("scenarios",)
    if in_scenario and is_frame(value):
        return value
    takes_list = in_scenario and (place[-1] in ("ids", "remove") or place[-2:-1] == ("where",))
    if hasattr(value, "to_dict") and not takes_list:
        value = value.to_dict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_values(item, (*place, key)) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_values(item, (*place, position)) for position, item in enumerate(value)]
    return value


def key_steps(key: str) -> list[str]:
    """The parts of a dotted key. A dot inside a coefficient's bracket, or in double quotes, divides nothing."""
    steps = re.findall(rf"{_QUOTED}(?=\.|$)|(?:[^.(]|\([^)]*\))+", key) or [key]
    return [syntax.parse(step, f"--set {key}") if re.fullmatch(_QUOTED, step) else step for step in steps]


def key_step(name: str) -> str:
    """A name as one part of a dotted key."""
    return name if re.fullmatch(r"\w+(?:[ -]\w+)*", name) else json.dumps(name, ensure_ascii=not name.isprintable())


def value_at(block: Any, key: str) -> Any:
    """What a document holds under a dotted key, or None."""
    for step in key_steps(key):
        block = block.get(step) if isinstance(block, Mapping) else None
    return block


def _is_stored(document: Mapping[str, Any]) -> bool:
    """A run's own config.yaml spells out every block and every key of the estimator, which nobody does by hand."""
    estimator = document.get("estimate")
    return document.keys() >= _STORED_BLOCKS and isinstance(estimator, Mapping) and len(estimator) >= _STORED_KEYS


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    steps = key_steps(key)
    shorthands = {"nodes": "path", "edges": "path", "from": "run", "dynamics": "process"}
    block: Any = document
    for depth, step in enumerate(steps):
        slot: Any = step
        if isinstance(block, list):
            if not (step.isdecimal() and len(step) < 9 and int(step) < len(block)):
                raise InputError(f"--set {key}: '{steps[depth - 1]}' is a list, numbered 0 to {len(block) - 1}.")
            slot = int(step)
        if depth == len(steps) - 1:
            block[slot] = value
            if value is None and steps[:-1] in _NAMED_ENTRIES:  # An empty one would still be run.
                del block[slot]
            return
        inner = block[slot] if isinstance(block, list) else block.get(slot)
        if steps[0] == "scenarios":
            inner = _spelt_out(inner, steps[2 : depth + 1], steps[depth + 1])
        elif isinstance(inner, list) and depth == 1 and steps[0] == "specifications":
            inner = {"terms": inner}
        elif isinstance(inner, list) and len(inner) == 1 and not steps[depth + 1].isdecimal() and step == "edges":
            inner = inner[0]
        if not isinstance(inner, dict | list):
            shorthand = shorthands.get(steps[depth - 1] if isinstance(block, list) else step)
            shorthand = "path" if depth == 1 and steps[0] == "pairs" else shorthand
            inner = {shorthand: inner} if shorthand and inner is not None else {}
        block[slot] = block = inner


def _spelt_out(value: Any, place: list[str], following: str) -> Any:
    """What a scenario's shorthand stands for, so that the key `following` can be set in it."""
    is_file = isinstance(value, str | os.PathLike) or is_frame(value)
    match place:
        case ["people"] if following.isdecimal():
            return [{}] if value is None else listed(value)
        case ["people"] if isinstance(value, list):
            return _spelt_out(value[0], place, following) if len(value) == 1 else value
        case ["remove"] if isinstance(value, list):
            return {"ids": value}
        case ["people" | "remove" | "add"] | ["people" | "pairs", _] if is_file:
            return {"path": value}
    return value


def with_located_files(config: Config, locate: Callable[[str], str]) -> Config:
    """The config with `locate` applied to the path of each file and run."""

    def located(file: File) -> File:
        if not file.path or file.path == NOT_STORED:
            return file
        return file.model_copy(update={"path": locate(file.path)})

    def with_its_files(scenario: ScenarioSettings) -> ScenarioSettings:
        files = {
            "people": [located(change) for change in scenario.people],
            "remove": scenario.remove and located(scenario.remove),
            "add": scenario.add and located(scenario.add),
            "pairs": {name: located(change) for name, change in scenario.pairs.items()},
        }
        return scenario.model_copy(update=files)

    changes: dict[str, Any] = {"pairs": {name: located(rule) for name, rule in config.pairs.items()}}
    changes["scenarios"] = {name: with_its_files(scenario) for name, scenario in config.scenarios.items()}
    if config.data:
        files = {"nodes": located(config.data.nodes), "edges": [located(file) for file in config.data.edges]}
        changes["data"] = config.data.model_copy(update=files)
    if config.origin and config.origin.run not in ("latest", UNSTORED_RUN):
        changes["origin"] = config.origin.model_copy(update={"run": locate(config.origin.run)})
    return config.model_copy(update=changes)
