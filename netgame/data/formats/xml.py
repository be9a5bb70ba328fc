"""Parsing XML without expanding entities."""

from typing import Any
from xml.parsers import expat

from netgame.errors import InputError


def safe_parser(label: str) -> Any:
    """An expat parser that reports names as "NAMESPACE name", and refuses any entity that a file declares."""

    def refuse(*_: object) -> None:
        raise InputError(f"{label} declares XML entities, which netgame does not expand. Export it without them.")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    return parser


def local(name: str) -> str:
    return name.rpartition(" ")[2]
