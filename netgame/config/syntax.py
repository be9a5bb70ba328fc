"""Reading and writing YAML without its surprises: `no` is text, `010` is not 8, and `1e-8` is a number."""

import json
import re
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, ClassVar

import yaml

from netgame.common import limits
from netgame.errors import InputError, shorten

_TAG = "tag:yaml.org,2002:"
_WHOLE = r"[-+]?(?:0|[1-9][0-9]{0,199})"
_PLAIN_SCALARS = {
    "null": r"~|null|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": _WHOLE,
    "float": rf"(?:{_WHOLE}(?:\.[0-9]*)?|[-+]?\.[0-9]+)(?:[eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


class SpeltNumber(float):
    """A number such as 1.10, with the spelling by which a file may know it."""

    spelling: str


class SpeltTruth(int):
    """A truth value such as FALSE, likewise. Python's own cannot carry a spelling."""

    spelling: str


def _with_spelling(value: Any, text: str) -> Any:
    """The scalar, which remembers how it was written if it would be printed otherwise."""
    if not isinstance(value, bool | float) or text == str(value).lower():
        return value
    spelt = SpeltTruth(value) if isinstance(value, bool) else SpeltNumber(value)
    spelt.spelling = text
    return spelt


def without_spelling(value: Any) -> Any:
    """The value, and all that it holds, in Python's own types."""
    if isinstance(value, Mapping):
        return {key: without_spelling(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_spelling(item) for item in value]
    return bool(value) if isinstance(value, SpeltTruth) else float(value) if isinstance(value, SpeltNumber) else value


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def __init__(self, text: str, source: str) -> None:
        super().__init__(text)
        self.source = source
        self.depth = 0

    def get_event(self) -> Any:
        """Refuse deep nesting before the recursive composer meets it, and explicit tags, which no key needs."""
        event = super().get_event()
        self.depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if self.depth > limits.CONFIG_DEPTH:
            raise _too_deep(self.source, event.start_mark)
        if getattr(event, "tag", None):
            raise InputError(f"{self.source}, line {event.start_mark.line + 1}: quote text that starts with '!'.")
        return event


class _Dumper(yaml.SafeDumper):
    """A YAML writer that quotes whatever either this reader or an ordinary one would not take for text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


for _name, _pattern in _PLAIN_SCALARS.items():
    _Loader.add_implicit_resolver(_TAG + _name, re.compile(rf"(?:{_pattern})\Z"), None)
    _Dumper.add_implicit_resolver(_TAG + _name, re.compile(rf"(?:{_pattern})\Z"), None)


def parse(text: str, source: str) -> Any:
    try:
        loader = _Loader(text, source)
        root = loader.get_single_node()
        return None if root is None else _Builder(loader, source).build(root, 0)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            raise InputError(f"{source}, line {line + 1}: YAML does not allow a tab here. Use spaces.") from None
        if "\xa0" in "".join(text.split("\n")[max(line - 1, 0) : line + 1]):
            raise InputError(f"{source}, line {line + 1}: a no-break space is here or just above. Retype it.") from None
        problem = ", ".join(filter(None, [error.context, error.problem]))
        raise InputError(
            f"{source}, line {line + 1}: this is not valid YAML ({problem}). Check the indentation and the "
            "brackets, and quote text that has a colon or a comma."
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{source}, line {line}: there is a control character. Is this a YAML file?") from None
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{source}: a value cannot be read ({error}). Put it in single quotes.") from None


def dump(document: Any) -> str:
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)


def inline(value: Any) -> str:
    """The value as one line of YAML, quoted only where it must be.

    Single quotes can stand in any shell's double ones.
    """
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{inline(key)}: {inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inline, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    is_plain = re.fullmatch(r"[A-Za-z]\w*(\([\w=]+\))?|0|-?[1-9][0-9]{0,14}", value, re.ASCII) is not None
    if is_plain and value.lower() not in ("true", "false", "null"):
        return value
    return "'" + value.replace("'", "''") + "'" if value.isprintable() else json.dumps(value)


def _too_deep(source: str, mark: Any) -> InputError:
    return InputError(f"{source}, line {mark.line + 1}: nested more than {limits.CONFIG_DEPTH} deep, the limit.")


class _Builder:
    """A reader of YAML nodes into lists and dicts with text keys, which counts what aliases expand to."""

    def __init__(self, loader: _Loader, source: str) -> None:
        self.loader = loader
        self.source = source
        self.values = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.values += 1
        if self.values > limits.CONFIG_VALUES:
            raise InputError(f"{self.source} has more than {limits.CONFIG_VALUES:,} values, the limit.")
        if depth > limits.CONFIG_DEPTH:
            raise _too_deep(self.source, node.start_mark)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        node.value.encode()  # Raises for a lone surrogate, which no file could store.
        return (
            node.value if node.tag == _TAG + "merge" else _with_spelling(self.loader.construct_object(node), node.value)
        )

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        entries: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{self.source}, line {line}: a key must be plain text. Quote it.")
            if key.value in lines:
                raise InputError(
                    f"{self.source}, line {line}: the key '{shorten(key.value)}' is repeated (first on line "
                    f"{lines[key.value]}). Keep one."
                )
            key.value.encode()
            lines[key.value] = line
            built = self.build(value, depth + 1)
            blocks = built if isinstance(built, list) else [built]
            if key.tag == _TAG + "merge" and all(isinstance(block, dict) for block in blocks):
                merged = dict(ChainMap(*blocks))  # Of several, the first prevails.
            else:
                entries[key.value] = built
        return merged | entries
