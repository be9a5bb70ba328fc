"""`init`: a working example, or a config for the user's own files."""

import json
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from netgame.common.escaping import one_line
from netgame.common.files import absolute, shown
from netgame.common.relative import relative_path
from netgame.data.guess.files import Guess, guess_files
from netgame.errors import InputError
from netgame.store.directory import check_writable

_EXAMPLE = ("configs/**/*.yaml", "data/village/*.parquet", "data/hamlet/*.parquet")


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


def write_config(directory: Path, nodes: Path, edges: Path) -> tuple[Path, Guess]:
    """A config whose guesses are checked by reading the files with it."""
    guess = guess_files(absolute(nodes), absolute(edges))
    paths = [relative_path(absolute(path), absolute(directory)) for path in (nodes, edges)]
    lines = [
        "# Written by `netgame init`. Its choices are guesses: read them before you trust the results.",
        *_data_lines(guess, *paths),
        "",
        "# A type is a combination of levels, and the first level is the base. Few types keep the fit fast.",
        "types:",
        *(f"  {_yaml(t.name)}: {_yaml(t.rule)}  # {one_line(t.remark)}" for t in guess.traits),
        *(f"  # {_yaml(t.name)}: {_yaml(t.rule)}  # {one_line(t.remark)}" for t in guess.spare_traits),
        "",
        *_model_lines(guess),
        "",
    ]
    _write(directory, {"netgame.yaml": "\n".join(lines).encode()})
    return directory / "netgame.yaml", guess


def _data_lines(guess: Guess, nodes: str, edges: str) -> list[str]:
    outside = "drop" if guess.has_strangers else "error"
    missing = "drop" if any(trait.is_incomplete for trait in guess.traits) else "error"
    return [
        "data:",
        f"  nodes: {_yaml({'path': nodes, **guess.nodes})}",
        f"  edges: {_yaml({'path': edges, **guess.edges} if guess.edges else edges)}",
        f"  directed: {_yaml(not guess.mutual)}  # {guess.mutual or 'false if each row is a mutual tie, listed once'}",
        f"  outside: {outside}  # links to people who are not in nodes: error | drop",
        f"  missing: {missing}  # people with a missing covariate: error | drop | level",
        *([f"  group: {_yaml(guess.group)}  # several networks, one set of parameters"] if guess.group else []),
    ]


def _model_lines(guess: Guess) -> list[str]:
    kinds = [("same", trait.name) for trait in guess.traits]
    kinds += [("sender", trait.name) for trait in guess.traits if not trait.has_many_codes]
    terms = [f"{kind}({name})" if _yaml(name) == name else _yaml(f"{kind}({name})") for kind, name in kinds]
    clustering = "{terms: [outward_support, own_degree], estimate: {moments: centred_pairs}}"
    method = ["  method: iv  # keeps the first step's noise from passing for a spillover"]
    if guess.mutual:
        clustering, method = "{terms: [support], estimate: {moments: pairs}}", []
    return [
        "model:",
        "  shocks: logistic  # or normal",
        "  scale: count  # a spillover is the effect of one more friend",
        f"  terms: [{', '.join(terms)}]",
        "",
        "# Each adds terms to the model, and is a column of the table.",
        "specifications:",
        "  dyadic: []",
        "  # Friends in common, measured from the clustering itself:",
        f"  # clustering: {clustering}",
        "",
        "estimate:",
        *method,
        "  variance: dyadic  # allows for returned links, and for people who are very sociable",
    ]


def _yaml(value: Any) -> str:
    """On one line, with quotation marks only where they are needed."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    is_plain = re.fullmatch(r"[A-Za-z]\w*|0|-?[1-9][0-9]{0,14}", value, re.ASCII) is not None
    if is_plain and value.lower() not in ("true", "false", "null"):
        return value
    return json.dumps(value, ensure_ascii=not value.isprintable())
