"""`init`: a working example, or a commented config for the user's own files."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from netgame.commands.init.files import Guess, guess_files
from netgame.commands.init.model import ProposedModel, choose_model
from netgame.commands.init.text import config_text
from netgame.common.files import absolute, shown
from netgame.config.data import Data, TypeRule
from netgame.config.load import load_config
from netgame.config.syntax import without_spelling
from netgame.data.edges import MissingTies
from netgame.data.read import read_networks, unconfirmed_notices
from netgame.data.waves import read_waves
from netgame.errors import InputError, counted, listing, shorten
from netgame.notices import Notice
from netgame.runtime.resources import using
from netgame.store.directory import check_writable

_EXAMPLE = (
    "configs/**/*.yaml",
    "data/demo/*.parquet",
    "data/village/*.parquet",
    "data/hamlet/*.parquet",
    "data/town/*.csv",
    "data/school/*.csv",
    "project/Makefile",
    "project/*.yaml",
    "project/*.tex",
    "project/data/*.csv",
)
_REREAD_LINKS = 100_000


@dataclass(frozen=True)
class Written:
    """A config, what was guessed for it, and what the user should check."""

    path: Path
    remarks: list[str]
    warnings: list[Notice]


def write_example(directory: Path) -> Path:
    """The wheel carries the example; a checkout has it at its root."""
    packaged = Path(str(resources.files("netgame"))) / "example"
    root = packaged if packaged.is_dir() else packaged.parents[1]
    paths = [path for pattern in _EXAMPLE for path in sorted(root.glob(pattern))]
    _write(directory, {path.relative_to(root).as_posix(): path.read_bytes() for path in paths})
    return directory / "configs/village.yaml"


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


def write_config(
    directory: Path, nodes: Path, edges: Path | Sequence[Path], settings: Mapping[str, Any] | None = None
) -> Written:
    """A config whose guesses are checked by reading the files with it.

    Several edge files are waves. `settings` are keys under `data` that are not to be guessed, such as data.nodes.id.
    """
    given = _under_data(settings or {})
    with using(None):
        guess = guess_files(absolute(nodes), [*map(absolute, [edges] if isinstance(edges, Path) else edges)], given)
        model = choose_model(guess)
    guess.data = {"missing": model.missing} | guess.data | {"unconfirmed": list(guess.decisions.unconfirmed.values())}
    warnings = _reading_warnings(guess, model)
    if model.silent and not any(notice.code in ("possible_nonrespondents", "missing_ties") for notice in warnings):
        message = (
            f"{model.silent:,} people name no one, far more than name one person. If they were not asked, add a column "
            "that says who was, and name it under data.nodes.respondent."
        )
        warnings.append(Notice("possible_nonrespondents", message))
    _write(directory, {"netgame.yaml": config_text(guess, model, absolute(directory)).encode()})
    return Written(directory / "netgame.yaml", guess.decisions.remarks + _remarks(guess, model), warnings)


def _under_data(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings by their keys under `data`. They are checked as a config's are."""
    for key in settings:
        if not re.fullmatch(r"data\.((nodes|edges)\.[a-z_]+|(?!nodes|edges)[a-z_]+)", key):
            raise InputError(
                f"--set {shorten(key)}: `init` takes keys such as data.nodes.id, data.edges.values or data.wave."
            )
    load_config({}, settings)
    return {key.removeprefix("data."): without_spelling(value) for key, value in settings.items()}


def _reading_warnings(guess: Guess, model: ProposedModel) -> list[Notice]:
    """What `estimate` will say of the files. Large ones are not read again, and the first reading's warnings stand."""
    data = Data.model_validate(guess.data)
    notices = unconfirmed_notices(data)
    if len(guess.ties.keys) > _REREAD_LINKS:
        notices += guess.notices
    else:
        rules = {trait.name: TypeRule(**trait.rule) for trait in model.traits if trait.form != "place"}
        try:
            notices += (
                read_waves(data, rules, None, None, {}, {}, []) if guess.waves else read_networks(data, rules)
            ).notices
        except InputError as error:  # The layout is right, and only the user can settle the rest.
            code = "missing_ties" if isinstance(error, MissingTies) else "possible_misreading"
            notices.append(Notice(code, f"`estimate` will stop until this is settled. {error}"))
    return [notice for notice in dict.fromkeys(notices) if notice.code not in ("symmetric_edges", "one_way_edges")]


def _remarks(guess: Guess, model: ProposedModel) -> list[str]:
    links = len(guess.ties.keys)
    links //= 2 if guess.mutual and guess.ties.returned else 1
    in_all = ", added up over the waves" if guess.waves else ""
    remarks = [f"That gives {counted(guess.ties.people, 'person', 'people')} and {counted(links, 'link')}{in_all}."]
    if model.cap:
        remarks.append(f"Many name {model.cap} people and nobody more, so the survey seems to have had that cap.")
    remarks += [f"Covariate {trait.name}: {trait.remark}." for trait in model.traits]
    for trait in (trait for trait in model.traits if trait.is_incomplete):
        fate = "are dropped" if model.missing == "drop" else "get a level of their own"
        remarks.append(
            f"{trait.name} is missing in {trait.is_missing.sum():,} of {len(trait.is_missing):,} rows, which {fate}."
        )
    if not model.predicts:
        remarks.append(
            "No column clearly says who is linked to whom." if model.traits else "No column suits as a covariate."
        )
    by_reason = defaultdict(list)
    for name, reason in model.left_out.items():
        by_reason[reason].append(name)
    remarks += [f"Not used: {listing(names, len(names))} ({reason})." for reason, names in by_reason.items()]
    return remarks
