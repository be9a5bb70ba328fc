"""Edge lists with conventions of their own: networkx's, KONECT's and Matrix Market's."""

import re
from dataclasses import replace

import pandas as pd

from netgame.data.formats.header import Opening, refuse_cells
from netgame.data.formats.text import read_text
from netgame.data.table import Table
from netgame.errors import InputError, shorten

NETWORKX = re.compile(r"(?:[ \t]*(?:#.*)?\n)*[^\n{\"]+[ \t,;]\{('.*)?\}[ \t]*(\n|\Z)")
KONECT = re.compile(r"%[ \t]*(sym|asym|bip)[ \t]+\w+")
MATRIX_MARKET = re.compile(r"%%MatrixMarket\s+matrix\s+coordinate", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""'([^']*)': (?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|([^,)}]*))""")


def read_networkx(text: str, opening: Opening) -> Table:
    """Two ids and a dict on each line."""
    records, names = {}, {"source": None, "target": None}
    for line, content in enumerate(text.split("\n"), 1):
        start, brace, rest = content.strip().partition("{")
        if not brace and start[:1] in ("", "#"):
            continue
        ends = start[:-1].split(start[-1].strip(" ") or None) if start else []
        if len(ends) != 2 or not rest.endswith("}"):
            raise InputError(
                f"{opening.label}, line {line}: expected two ids and then {{...}} ({shorten(content, 40)}). If ids "
                "hold spaces, write the list with delimiter=','."
            )
        attributes = {name: "".join(value) for name, *value in _ATTRIBUTE.findall(rest)}
        records[line] = attributes | {"source": ends[0], "target": ends[1]}
        names |= dict.fromkeys(attributes)
    refuse_cells(len(records) * len(names), opening.label)
    columns = {name: [row.get(name, "1" * (name == "weight")) for row in records.values()] for name in names}
    return Table(opening.label, pd.DataFrame(columns, index=list(records), dtype=object), "line", decimal=".")


def read_konect(text: str, opening: Opening) -> Table:
    if text[1:].split(maxsplit=1)[0] == "bip":
        raise InputError(f"{opening.label} has two modes, and netgame needs links among one set of people.")
    return _named(re.sub(r"(?m)^%.*", "", text), opening, ["source", "target", "weight", "timestamp"])


def read_matrix_market(text: str, opening: Opening) -> Table:
    without_size = re.sub(r"(?m)^[ \t]*[0-9].*", "", re.sub(r"(?m)^%.*", "", text), count=1)
    return _named(without_size, opening, ["source", "target", "weight"])


def _named(text: str, opening: Opening, names: list[str]) -> Table:
    table = read_text(text, replace(opening, file=opening.file.model_copy(update={"header": False})))
    if table.has_header or len(table.names) > len(names):
        return table
    return replace(table, frame=table.frame.set_axis(names[: len(table.names)], axis=1), has_header=True)
