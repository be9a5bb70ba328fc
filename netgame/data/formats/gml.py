"""GML. networkx refuses files without labels, with repeated links or with accents, which other tools write."""

import html
import re

from netgame.data.formats.graph import Graph
from netgame.data.formats.header import Opening
from netgame.data.table import InputTable
from netgame.errors import shorten

# Keys such as Creator and Version may come first, with their values.
START = re.compile(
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
