"""GraphML, read as a stream. networkx refuses mixed graphs, and expands entities."""

import re
from xml.parsers import expat

from netgame.data.formats.graph import Graph
from netgame.data.formats.header import Opening
from netgame.data.formats.xml import local, safe_parser
from netgame.data.table import InputTable
from netgame.errors import InputError, shorten

START = re.compile(r"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)")


def read_graphml(text: str, opening: Opening) -> InputTable:
    reader = _GraphmlReader(opening)
    try:
        reader.parser.Parse(text, True)
    except expat.ExpatError as error:
        raise reader.graph.fault(error.lineno, f"this is not valid XML ({expat.ErrorString(error.code)})") from None
    return reader.graph.table()


class _GraphmlReader:
    def __init__(self, opening: Opening) -> None:
        self.graph = Graph(opening, "GraphML file")
        self.parser = safe_parser(opening.label)
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append
        self._open: list[tuple[str, int, dict[str, str]]] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._values: dict[str, str] = {}
        self._directed: bool | None = None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = local(name)
        line = self.parser.CurrentLineNumber
        if not self._open and tag != "graphml":
            raise InputError(f"{self.graph.opening.label} is XML ({shorten(tag)}) but not GraphML. Export it as that.")
        if tag == "hyperedge" or (tag == "graph" and self._directed is not None):
            raise self.graph.fault(line, "netgame reads one graph a file, without nested graphs or hyperedges")
        if tag == "graph":
            self._directed = attributes.get("edgedefault") != "undirected"
        elif tag == "key":
            self._names[attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
        elif tag in self._defaults:
            self._values = dict(self._defaults[tag])
        self._open.append((tag, line, attributes))
        self._text.clear()

    def _end(self, name: str) -> None:
        tag, line, attributes = self._open.pop()
        text = "".join(self._text).strip()
        parent, _, about = self._open[-1] if self._open else ("", 0, {})
        self._text.clear()
        if tag == "default" and parent == "key":
            for kind, defaults in self._defaults.items():
                if about.get("for", "all") in (kind, "all"):
                    defaults[self._names[about.get("id", "")]] = text
        elif tag == "data" and parent in self._defaults:
            key = attributes.get("key", "")
            self._values[self._names.get(key, key)] = "" if text == "NaN" else text
        elif tag == "NodeLabel" and text:  # yEd keeps the label among the graphics.
            self._values.setdefault("label", text)
        elif tag == "node":
            self.graph.add_vertex(line, attributes.get("id", ""), self._values)
        elif tag == "edge":
            directed = attributes["directed"] in ("true", "1") if "directed" in attributes else bool(self._directed)
            ends = attributes.get("source", ""), attributes.get("target", "")
            self.graph.add_link(line, *ends, directed, self._values)
