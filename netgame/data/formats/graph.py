"""What the graph formats share: vertices and links, each with attributes, as a node table or a table of pairs."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from netgame.common import limits
from netgame.data.formats.header import Opening, refuse_cells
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
