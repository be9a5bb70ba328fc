"""Files that hold a whole graph: GML, GraphML and Pajek."""

import html
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from xml.parsers import expat

import pandas as pd

from netgame.common import limits
from netgame.data.formats.header import Opening, refuse_cells
from netgame.data.spelling import is_number
from netgame.data.table import CELL, VERTEX, InputTable
from netgame.errors import InputError, shorten


def words(line: str) -> list[str]:
    """Split at spaces and commas, except inside double quotes."""
    if '"' not in line:
        return line.replace(",", " ").split()
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,]+)', line)]


class _Records:
    """Rows of attributes, held by column since few rows may have a given one."""

    def __init__(self) -> None:
        self.lines: list[int] = []
        self.columns: dict[str, dict[int, str]] = {}

    def add(self, line: int, attributes: Mapping[str, str]) -> None:
        for name, value in attributes.items():
            self.columns.setdefault(name, {})[len(self.lines)] = value
        self.lines.append(line)

    def table(self, opening: Opening, defaults: Mapping[str, str], first: Sequence[str]) -> InputTable:
        refuse_cells(len(self.lines) * len(self.columns), opening.label)
        given: dict[str, dict[int, str]] = {name: {} for name in first}
        columns = {
            name: [values.get(row, defaults.get(name, "")) for row in range(len(self.lines))]
            for name, values in (given | self.columns).items()
        }
        return InputTable(opening.label, pd.DataFrame(columns, index=self.lines, dtype=object), "line", decimal=".")


class Graph:
    def __init__(self, opening: Opening, kind: str) -> None:
        self.opening = opening
        self.kind = kind
        self._vertices = _Records()
        self._links = _Records()
        self._keys: set[str] = set()
        self._cells: list[tuple[list[int], list[str], list[str], list[str], str]] = []

    def fault(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.opening.label}, line {line}: {problem}. Mend it, or export the {self.kind} again.")

    def count(self, line: int, text: str) -> int:
        """The number of vertices that a file announces."""
        if not re.fullmatch("[0-9]{1,18}", text):
            raise self.fault(line, f"'{shorten(text)}' is not a number of vertices")
        if int(text) > limits.GRAPH_VERTICES:
            raise InputError(
                f"{self.opening.label} has more than {limits.GRAPH_VERTICES:,} vertices, the limit. Use Parquet."
            )
        return int(text)

    def add_vertex(self, line: int, key: str, attributes: Mapping[str, str]) -> None:
        if key in self._keys or not key:
            raise self.fault(line, f"vertex {shorten(key)} is defined twice" if key else "a vertex has no id")
        self._keys.add(key)
        self._vertices.add(line, {**attributes, VERTEX: key})

    def add_link(self, line: int, source: str, target: str, directed: bool, attributes: Mapping[str, str]) -> None:
        self._links.add(line, {**attributes, "source": source, "target": target})
        if not directed and source != target:
            self._links.add(line, {**attributes, "source": target, "target": source})

    def add_cells(self, cells: Iterable[tuple[int, str, str, str]], relation: str) -> None:
        """A matrix's entries, as line, source, target and value."""
        lines = []
        sources = []
        targets = []
        values = []
        for line, source, target, value in cells:
            if source != target:
                lines.append(line)
                sources.append(source)
                targets.append(target)
                values.append(value)
        self._cells.append((lines, sources, targets, values, relation))

    def table(self) -> InputTable:
        vertices = self._vertices.table(self.opening, {}, [VERTEX])
        if not self.opening.is_for_pairs:
            return _with_id(vertices)
        links = self._links.table(self.opening, {"weight": "1", "value": "1"}, ["source", "target"])
        if self._cells:
            listed = links.frame.rename(columns={"weight": CELL}) if "weight" in links.names else links.frame
            parts = [listed if CELL in listed else listed.assign(**{CELL: "1"})] + [
                pd.DataFrame({"source": s, "target": t, CELL: v, "relation": r}, index=lines, dtype=object)
                for lines, s, t, v, r in self._cells
            ]
            links = replace(links, frame=pd.concat(parts).fillna(""))
        for end in ("source", "target"):
            if (unknown := ~links.frame[end].isin(self._keys).to_numpy()).any():
                row = int(unknown.argmax())
                vertex = shorten(links.frame[end].iloc[row])
                raise self.fault(links.frame.index[row], f"a link has the vertex '{vertex}', which is not defined")
        return replace(links, vertices=vertices)


def _with_id(vertices: InputTable) -> InputTable:
    """`id` holds the labels if they tell the vertices apart, and otherwise the file's own keys."""
    frame = vertices.frame
    if vertices.find("id") is not None:
        return vertices
    names = (found for name in ("label", "name") if (found := vertices.find(name)))
    best = next((name for name in names if frame[name].is_unique and (frame[name] != "").all()), VERTEX)
    return replace(vertices, frame=frame.assign(id=frame[best]))


# Parsing XML without expanding entities.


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


# GML. networkx refuses files without labels, with repeated links or with accents, which other tools write.

# Keys such as Creator and Version may come first, with their values.
GML_START = re.compile(
    r"""[ \t]*(?:[a-z]\w*\s+(?:"[^"]*"\s*|[-+.0-9]+\s+)){0,9}graph\s*\[(?=\s|\w+[\s\[])""", re.IGNORECASE
)
_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]]|[^\s\[\]]+')
_KEYWORDS = ("id", "source", "target", "directed")
_Block = tuple[str, int, dict[str, str]]  # Its key, its first line and its plain values.


def read_gml(text: str, opening: Opening) -> InputTable:
    graph = Graph(opening, "GML file")
    blocks = _blocks(text, graph)
    graphs = [block for block in blocks if block[0] == "graph"]
    if len(graphs) != 1:
        raise graph.fault(graphs[1][1] if graphs else 1, "the file must hold one graph")
    directed = graphs[0][2].get("directed", "0")
    for kind, line, attributes in blocks:
        if kind == "node":
            graph.add_vertex(line, attributes.pop("id", ""), attributes)
        elif kind == "edge":
            source = attributes.pop("source", "")
            target = attributes.pop("target", "")
            is_directed = attributes.pop("directed", directed).lower() in ("1", "true")
            attributes.pop("id", None)
            graph.add_link(line, source, target, is_directed, attributes)
    return graph.table()


def _blocks(text: str, graph: Graph) -> list[_Block]:
    """The graph and the blocks directly inside it. Deeper ones, such as graphics, are passed over."""
    open_blocks: list[_Block] = [("", 1, {})]
    blocks = []
    line = 1
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] in "\n#":
            pass
        elif key is None and token == "]" and len(open_blocks) > 1:
            block = open_blocks.pop()
            if len(open_blocks) == 1 or (len(open_blocks) == 2 and open_blocks[1][0] == "graph"):
                blocks.append(block)
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]" or (token[0] == '"' and (len(token) == 1 or token[-1] != '"')):
            raise graph.fault(line, f"{shorten(token, 30)!r} is not expected here")
        elif token == "[":
            open_blocks.append((key.lower(), line, {}))
            key = None
        else:
            value = html.unescape(token[1:-1]) if token[0] == '"' else "" if token.lower() == "nan" else token
            open_blocks[-1][2][key.lower() if key.lower() in _KEYWORDS else key] = value
            key = None
        line += token.count("\n")
    if len(open_blocks) > 1 or key is not None:
        raise graph.fault(line, "the file ends before a bracket is closed or a key has its value")
    return blocks


# GraphML, read as a stream. networkx refuses mixed graphs, and expands entities.

GRAPHML_START = re.compile(r"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)")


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


# Pajek's .net, .mat and .paj. networkx takes a second *Arcs line for a vertex, and has no *Arcslist.

PAJEK_START = re.compile(r"[ \t]*\*(network\b|vertices[ \t]+[0-9])", re.IGNORECASE)
_SHAPES = ("ellipse", "box", "diamond", "cross", "triangle", "empty", "house", "man", "woman")


@dataclass
class _PajekSection:
    line: int
    keyword: str
    arguments: list[str]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read_pajek(text: str, opening: Opening) -> InputTable:
    graph = Graph(opening, "Pajek file")
    vertices = None
    previous = _PajekSection(0, "", [])
    for section in _sections(text):
        keyword = section.keyword
        if keyword == "vertices" and previous.keyword in ("partition", "vector") and vertices is not None:
            values = [value for _, row in section.rows for value in row]
            if len(values) != len(vertices):
                raise graph.fault(section.line, f"there are {len(values)} values for {len(vertices)} vertices")
            name = re.sub(r"\.(clu|vec)$", "", " ".join(previous.arguments)) or previous.keyword
            for (_, attributes), value in zip(vertices.values(), values, strict=True):
                attributes[name] = "" if value in ("9999998", "999999998") else value  # Pajek's missing values.
        elif keyword == "vertices" and vertices is None:
            vertices = _vertices(section, graph)
        elif keyword in ("arcs", "edges", "arcslist", "edgeslist", "matrix") and vertices is not None:
            _add_links(section, len(vertices), graph)
        elif keyword not in ("network", "partition", "vector"):
            raise graph.fault(section.line, f"*{shorten(keyword)} is not expected here, in a file of one network")
        previous = section
    for key, (line, attributes) in (vertices or {}).items():
        graph.add_vertex(line, key, attributes)
    return graph.table()


def _sections(text: str) -> Iterator[_PajekSection]:
    section = None
    for line, content in enumerate(text.split("\n"), 1):
        content = content.strip()
        if content.startswith("*"):
            if section:
                yield section
            keyword, *arguments = words(content[1:]) or [""]
            section = _PajekSection(line, keyword.lower(), arguments)
        elif section and not content.startswith(("%", "/*")) and (row := words(content)):
            section.rows.append((line, row))
    if section:
        yield section


def _vertices(section: _PajekSection, graph: Graph) -> dict[str, tuple[int, dict[str, str]]]:
    count, *modes = section.arguments or [""]
    if modes and modes[0].isdecimal() and modes[0] not in ("0", count):
        raise graph.fault(section.line, "this network has two modes, and netgame needs links among one set of people")
    size = graph.count(section.line, count)
    first = 0 if section.rows and section.rows[0][1][0] == "0" else 1
    vertices: dict[str, tuple[int, dict[str, str]]] = {str(first + n): (section.line, {}) for n in range(size)}
    for line, (key, *rest) in section.rows:
        if key not in vertices or vertices[key][1]:
            raise graph.fault(line, f"'{shorten(key)}' is not a new vertex number up to {size}")
        label, *rest = rest or [key]
        place = next((position for position, word in enumerate(rest[:3]) if not is_number(word)), len(rest[:3]))
        named = rest[place + (place < len(rest) and rest[place] in _SHAPES) :]
        attributes = dict(zip("xyz", rest[:place], strict=False)) | dict(zip(named[::2], named[1::2], strict=False))
        vertices[key] = (line, attributes | {"label": label})
    return vertices


def _add_links(section: _PajekSection, size: int, graph: Graph) -> None:
    relation = section.arguments[-1].lstrip(":") if section.arguments and section.arguments[0][:1] == ":" else ""
    if section.keyword == "matrix":
        values = [(line, value) for line, row in section.rows for value in row]
        if len(values) != size**2:
            raise graph.fault(section.line, f"the matrix has {len(values):,} entries for {size:,} vertices")
        keys = [str(number + 1) for number in range(size)]
        graph.add_cells(((line, keys[n // size], keys[n % size], v) for n, (line, v) in enumerate(values)), relation)
        return
    directed = section.keyword.startswith("arcs")
    for line, row in section.rows:
        attributes = {"relation": relation} if relation else {}
        if row[0].endswith(":"):
            attributes = {"relation": row[0][:-1]}
            row = row[1:]
        if len(row) < (1 if section.keyword.endswith("list") else 2):
            raise graph.fault(line, "a link needs two vertices")
        if section.keyword.endswith("list"):
            for target in row[1:]:
                graph.add_link(line, row[0], target, directed, attributes)
            continue
        if len(row) > 2 and (is_number(row[2]) or len(row) == 3) and row[2][:1] != "[":
            attributes["weight"] = row[2]
        if times := re.search(r"\[([^\[\]]*)\]", " ".join(row[2:])):
            attributes["time"] = times[1]
        graph.add_link(line, row[0], row[1], directed, attributes)
