"""UCINET's DL: full and half matrices, edge lists and node lists, of one mode."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from netgame.data.formats.graph import Graph, words
from netgame.data.formats.header import Opening, Row
from netgame.data.table import InputTable
from netgame.errors import shorten

START = re.compile(r"[ \t]*dl[\s,]+(n[rcm]?\s*[=\s]\s*[0-9]|format\b|(row |col\w* )?labels\b|title\b)", re.IGNORECASE)
_KEYWORD = re.compile(
    r"""\b(?: (?P<embedded>(?:(?:row|col|column)\s+)?labels\s+embedded|embedded(?=\s*:)):?
            | (?:(?P<side>row|col|column|matrix|level)\s+)?labels\s*:
            | (?P<setting>n|nr|nc|nm|format|diagonal)\s*=\s*(?P<value>\w+)
            | ^\s*(?:dl\s+)?(?P<bare>n|format|diagonal)[ \t]+(?P<word>\w+)
            | diagonal\s+(?P<diagonal>present|absent) )
        | "[^"\n]*" """,
    re.IGNORECASE | re.VERBOSE | re.MULTILINE,
)
_FORMATS = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf", "el1": "edgelist1", "nl1": "nodelist1"}


@dataclass
class _DlHeader:
    settings: dict[str, str] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)  # By "row", "col" and "matrix".
    embedded: set[str] = field(default_factory=set)


def read_dl(text: str, opening: Opening) -> InputTable:
    graph = Graph(opening, "DL file")
    if (start := re.search(r"\bdata\s*:", text, re.IGNORECASE)) is None:
        raise graph.fault(1, "there is no line 'data:'")
    outline = _outline(text[: start.start()])
    first_line = text.count("\n", 0, start.end()) + 1
    rows = [
        (line, row) for line, part in enumerate(text[start.end() :].split("\n"), first_line) if (row := words(part))
    ]
    settings = outline.settings
    size = graph.count(1, settings.get("n") or settings.get("nr", ""))
    form = settings.get("format", "fm")
    form = _FORMATS.get(form) or next((name for name in _FORMATS.values() if name.startswith(form)), form)
    if form not in _FORMATS.values() or settings.get("nc", str(size)) != str(size):
        raise graph.fault(1, f"netgame reads one mode, as {', '.join(_FORMATS.values())}, and not {shorten(form)}")
    for side in ("row", "col"):
        if (labels := outline.labels.get(side)) is not None and not len(set(labels)) == len(labels) == size:
            raise graph.fault(1, f"there are {len(set(labels)):,} different labels for n = {size:,}")
    vertices = _Vertices(graph, size, outline)
    (_add_list if form.endswith("list1") else _add_matrices)(rows, form, outline, vertices)
    vertices.finish()
    return graph.table()


def _outline(head: str) -> _DlHeader:
    outline = _DlHeader()
    matches = [match for match in _KEYWORD.finditer(head) if not match[0].startswith('"')]
    for match, end in zip(matches, [*(match.start() for match in matches[1:]), len(head)], strict=False):
        first = match[0].split()[0].lower()
        sides = {"row": ["row"], "col": ["col"], "column": ["col"], "matrix": ["matrix"], "level": ["matrix"]}
        if match["embedded"]:
            outline.embedded.update(sides.get(first, ["row", "col"]))
        elif value := match["value"] or match["word"] or match["diagonal"]:
            outline.settings[(match["setting"] or match["bare"] or "diagonal").lower()] = value.lower()
        elif labels := words(head[match.end() : end]):
            outline.labels |= dict.fromkeys(sides.get(first, ["row", "col"]), labels)
    return outline


class _Vertices:
    """Numbers the labels in the order that they are met. UCINET ignores their case, unless a list has both."""

    def __init__(self, graph: Graph, size: int, outline: _DlHeader) -> None:
        self.graph = graph
        self.size = size
        self._keys: dict[str, str] = {}
        self._spellings: dict[str, str] = {}
        for label in outline.labels.get("row") or outline.labels.get("col") or []:
            self._add(1, label)

    def _add(self, line: int, label: str) -> None:
        if len(self._keys) == self.size:
            raise self.graph.fault(line, f"'{shorten(label)}' is one label more than n = {self.size:,}")
        self._keys[label] = str(len(self._keys) + 1)
        self._spellings.setdefault(label.casefold(), label)
        self.graph.add_vertex(line, self._keys[label], {"label": label})

    def has(self, label: str) -> bool:
        return label.casefold() in self._spellings

    def key(self, line: int, label: str) -> str:
        is_id = self.graph.opening.is_id
        if label not in self._keys:
            if self.has(label) and not (is_id(label) and is_id(self._spellings[label.casefold()])):
                return self._keys[self._spellings[label.casefold()]]
            self._add(line, label)
        return self._keys[label]

    def keys(self, line: int, labels: list[str] | None) -> list[str]:
        if labels is None:
            return [str(number + 1) for number in range(self.size)]
        if len(set(labels)) < len(labels):
            raise self.graph.fault(line, "a label is used twice")
        return [self.key(line, label) for label in labels]

    def finish(self) -> None:
        if not self._keys:
            for key in self.keys(1, None):
                self.graph.add_vertex(1, key, {})
        elif len(self._keys) < self.size and not self.graph.opening.is_for_pairs:
            raise self.graph.fault(1, f"only {len(self._keys):,} of the {self.size:,} people have a label")


def _relation(outline: _DlHeader, position: int) -> str:
    names = outline.labels.get("matrix", [])
    return names[position] if position < len(names) else str(position + 1)


def _add_list(rows: list[Row], form: str, outline: _DlHeader, vertices: _Vertices) -> None:
    graph = vertices.graph
    position = 0
    for line, row in rows:
        if row == ["!"]:
            position += 1
            continue
        if form == "edgelist1" and len(row) > 3:
            raise graph.fault(line, "a row of an edge list holds two vertices and at most one value")
        ends, weights = (row[:2], row[2:]) if form == "edgelist1" else (row, [])
        source, *targets = (
            vertices.key(line, end) if outline.embedded or (vertices.has(end) and not end.isdecimal()) else end
            for end in ends
        )
        attributes = {"relation": _relation(outline, position)} | {"weight": weights[0] if weights else "1"}
        for target in targets:
            graph.add_link(line, source, target, True, attributes)


def _add_matrices(rows: list[Row], form: str, outline: _DlHeader, vertices: _Vertices) -> None:
    graph = vertices.graph
    size = vertices.size
    embedded = outline.embedded
    entries = [(line, word) for line, row in rows if row != ["!"] for word in row]
    has_diagonal = outline.settings.get("diagonal", "present")[:1] != "a"
    cells = (size * (size - 1) // (1 if form == "fullmatrix" else 2)) + size * has_diagonal
    each = cells + size * len(embedded)
    count = graph.count(1, outline.settings.get("nm", "1"))
    if len(entries) != each * count or not each:
        raise graph.fault(rows[-1][0] if rows else 1, f"there are {len(entries):,} entries, not {each * count:,}")
    stream = iter(entries)

    def matrix() -> Iterator[tuple[int, str, str, str]]:
        column_labels = [next(stream)[1] for _ in range(size)] if "col" in embedded else outline.labels.get("col")
        columns = vertices.keys(rows[0][0], column_labels)
        met = set()
        senders = vertices.keys(1, outline.labels["row"]) if "row" in outline.labels else columns
        for row in range(size):
            line, label = next(stream) if "row" in embedded else (1, "")
            source = vertices.key(line, label) if "row" in embedded else senders[row]
            if source in met:
                raise graph.fault(line, f"'{shorten(label)}' labels two rows")
            met.add(source)
            for column in range(row * (form == "upperhalf"), row + 1 if form == "lowerhalf" else size):
                if column != row or has_diagonal:
                    line, value = next(stream)
                    yield line, source, columns[column], value
                    if form != "fullmatrix":
                        yield line, columns[column], source, value

    for position in range(count):
        graph.add_cells(matrix(), _relation(outline, position))
