"""Edge lists with conventions of their own: networkx's, KONECT's and Matrix Market's."""

import io
import re
import warnings
from dataclasses import replace

import pandas as pd

from netgame.data.formats.header import Opening, refuse_cells
from netgame.data.formats.text import read_text
from netgame.data.table import InputTable
from netgame.errors import InputError, shorten

NETWORKX = re.compile(r"\A(?:[ \t]*(?:#.*)?\n)*[^\n{\"]+[ \t,;]\{('.*)?\}[ \t]*(\n|\Z)")
KONECT = re.compile(r"%[ \t]*(sym|asym|bip)(?:[ \t]+\w+|[ \t]*\n)")
MATRIX_MARKET = re.compile(r"[ \t]*%*[ \t]*MatrixMarket[ \t]+matrix\b", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""'([^']*)': (?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|([^,)}]*))""")


def read_networkx(text: str, opening: Opening) -> InputTable:
    """Two ids and a dict on each line."""
    records = {}
    names = {"source": None, "target": None}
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
    return InputTable(opening.label, pd.DataFrame(columns, index=list(records), dtype=object), "line", decimal=".")


def read_konect(text: str, opening: Opening) -> InputTable:
    kind = text.lstrip("\n%").split(maxsplit=1)[0]
    if kind == "bip":
        raise _two_modes(opening)
    without_header = replace(opening, file=opening.file.model_copy(update={"header": False}))
    table = replace(read_text(re.sub(r"(?m)^%.*", "", text), without_header), is_symmetric=kind == "sym")
    names = ["source", "target", "weight", "timestamp"]
    if table.has_header or len(table.names) > len(names):
        return table
    return replace(table, frame=table.frame.set_axis(names[: len(table.names)], axis=1), has_header=True)


def read_matrix_market(text: str, opening: Opening) -> InputTable:
    """The rows' numbers are the ids. scipy fills in the other half of a symmetric matrix."""
    from scipy.io import mminfo, mmread

    banner, _, body = text.lstrip("% \t\n").partition("\n")
    body = re.sub(r"(?m)^[ \t]*%.*\n?|[ \t]+$", "", body).strip()
    words = re.sub(r"\b(unsigned-)?integer\b", "real", banner.lower())  # SciPy would cut an "integer" of 0.5 to 0.
    content = f"%%MatrixMarket {' '.join(words.split()[1:])}\n{body}\n".encode()
    try:
        rows, columns, entries, form, field, symmetry = mminfo(io.BytesIO(content))
        if rows != columns:
            raise _two_modes(opening)
        if entries > 2 * len(body) or field == "complex" or re.search(r"[^-+.\seE0-9]", body):
            raise ValueError(f"it does not hold the {entries:,} real numbers that it announces")
        with warnings.catch_warnings(action="ignore"):
            matrix = mmread(io.BytesIO(content))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        reason = shorten(re.sub(r"^Line [0-9]+: ", "", str(error)).rstrip("."), 150)
        raise InputError(f"{opening.label} is not a whole Matrix Market file: {reason}. Export it again.") from None
    if form == "array":
        frame = pd.DataFrame(matrix, columns=[str(number + 1) for number in range(columns)])
    else:
        weights = {} if field == "pattern" else {"weight": matrix.data}
        frame = pd.DataFrame({"source": matrix.row + 1, "target": matrix.col + 1, **weights})
    frame.index += 1
    return InputTable(opening.label, frame, "entry", has_header=form != "array", is_symmetric=symmetry == "symmetric")


def _two_modes(opening: Opening) -> InputError:
    return InputError(f"{opening.label} has two modes, and netgame needs links among one set of people.")
