"""Pajek's .net, .mat and .paj. networkx takes a second *Arcs line for a vertex, and has no *Arcslist."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from netgame.data.formats.graph import Graph, words
from netgame.data.formats.header import Opening
from netgame.data.spelling import is_number
from netgame.data.table import InputTable
from netgame.errors import shorten

START = re.compile(r"[ \t]*\*(network\b|vertices[ \t]+[0-9])", re.IGNORECASE)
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
