"""Opening a table in any supported format. The format is told from the content, not from the name."""

import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from netgame.common import limits
from netgame.common.files import decode, read_bytes, refuse_larger, require, shown
from netgame.config.base import canonical
from netgame.config.data import EdgeFile, TableFile
from netgame.data.formats import ucinet
from netgame.data.formats.excel import check_unpacked_size, read_excel
from netgame.data.formats.graph import GML_START, GRAPHML_START, PAJEK_START, read_gml, read_graphml, read_pajek
from netgame.data.formats.header import HEAD_ROWS, Opening
from netgame.data.formats.statistical import read_parquet, read_spss, read_stata
from netgame.data.formats.text import (
    KONECT,
    MATRIX_MARKET,
    NETWORKX,
    read_konect,
    read_matrix_market,
    read_networkx,
    read_text,
)
from netgame.data.spelling import fold
from netgame.data.table import InputTable, from_frame
from netgame.errors import InputError, shorten
from netgame.notices import Notice

_HEAD_BYTES = 1 << 16
_TITLE_LINES = 200
_SIGNATURES = {b"PAR1": "parquet", b"<stata_dta>": "stata", b"PK\x03\x04": "excel", b"$FL2": "spss", b"$FL3": "spss"}
_R_SIGNATURE = re.compile(rb"RD[ABX][23]\n|[BX]\n\0\0\0[\2\3]")
_GRAPHS = (
    (GRAPHML_START, read_graphml),
    (PAJEK_START, read_pajek),
    (GML_START, read_gml),
    (ucinet.START, ucinet.read_dl),
    (NETWORKX, read_networkx),
)
_LISTS = ((KONECT, read_konect), (MATRIX_MARKET, read_matrix_market))


def open_source(
    file: TableFile,
    frame: pd.DataFrame | None,
    key: str,
    expected: Iterable[str],
    notices: list[Notice],
    is_id: Callable[[str], bool] = lambda text: False,
) -> InputTable:
    """The file under this key of the config, or the frame that stands for it.

    `expected` names help to find the header. Of a Parquet file under data.nodes, only they are read.
    """
    if frame is not None:
        return _with_lists_as_text(from_frame(frame, f"The {key.removeprefix('data.')} table", file.columns), file)
    if not file.path:
        raise InputError(f"{key} needs the path of a file{', or between' if key.startswith('pairs.') else ''}.")
    path = Path(file.path)
    opening = Opening(file, shown(path), {fold(name) for name in expected}, is_id, notices)
    kind = check_size(path)
    with _as_damage(opening.label):
        if kind == "parquet":
            only_expected = key == "data.nodes" and not any("{" in name for name in opening.expected)
            return _with_lists_as_text(read_parquet(path, opening, only_expected=only_expected), file)
        if kind != "text":
            return {"stata": read_stata, "spss": read_spss, "excel": read_excel}[kind](path, opening)
    return _from_text(path, opening)


def _with_lists_as_text(table: InputTable, file: TableFile) -> InputTable:
    """A table of pairs with each list of names written as [4, 17, 9], which `split` can read."""
    for name in table.plain_names if isinstance(file, EdgeFile) else []:
        cells = table.frame[name]
        if cells.dtype.kind == "O" and isinstance(next(iter(cells.head(HEAD_ROWS).dropna()), None), list | np.ndarray):
            texts = [
                f"[{', '.join(map(canonical, cell))}]" if isinstance(cell, list | np.ndarray) else None
                for cell in cells
            ]
            table = replace(table, frame=table.frame.assign(**{name: pd.Series(texts, cells.index, dtype=object)}))
    return table


def check_size(path: Path) -> str:
    """Refuse a file that is absent, unreadable or too large for its format, from its first bytes. Names the format."""
    require(path)
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"{shown(path)} is a pipe or a device, and netgame reads its data twice. Save it as a file.")
    with _as_damage(shown(path)):
        kind = _kind(path)
        if kind in ("text", "spss", "excel"):
            refuse_larger(path, limits.WORKBOOK_BYTES if kind == "excel" else limits.TEXT_BYTES)
        if kind == "excel":
            check_unpacked_size(path, shown(path))
    return kind


@contextmanager
def _as_damage(label: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file, and not only documented ones.
        reason = shorten(str(error).partition("\n")[0] or type(error).__name__, 150)
        raise InputError(f"{label} cannot be read ({reason}). It may be damaged: export it again.") from None


def _kind(path: Path) -> str:
    if path.is_dir():
        return "parquet"
    with path.open("rb") as file:
        head = file.read(16)
        suffix = path.suffix.lower()
    if kind := next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), None):
        return kind
    if suffix == ".dta":
        return "stata"
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{shown(path)} is in Excel's old .xls format, or has a password. Save it as .xlsx or CSV.")
    if suffix in (".rdata", ".rda", ".rds"):
        raise _from_r(shown(path))
    if suffix in (".parquet", ".xlsx", ".sav"):
        raise InputError(f"{shown(path)} is not a {path.suffix} file, or is damaged. Export it again.")
    return "text"


def _from_r(label: str) -> InputError:
    return InputError(
        f"{label} is one of R's own files. Export each table from R, as with write.csv(x, 'x.csv', row.names = FALSE), "
        "and a graph with igraph::write_graph(g, 'g.graphml', 'graphml')."
    )


def _from_text(path: Path, opening: Opening) -> InputTable:
    label = opening.label
    content = read_bytes(path, limits.TEXT_BYTES)
    if content.startswith(b"\x1f\x8b"):
        content = _unzipped(content, label)
    if _R_SIGNATURE.match(content):
        raise _from_r(label)
    declared = re.match(rb"""<\?xml[^>]{0,50}encoding=["']([\w-]+)""", content)
    encoding = opening.file.encoding or (declared[1].decode() if declared else None)
    text, guessed = decode(content, label, encoding)
    del content
    if "\0" in text:
        raise InputError(
            f"{label} is not a text table. netgame reads Parquet, CSV, Stata, SPSS, Excel (.xlsx), Pajek, GML, "
            "GraphML and UCINET DL."
        )
    if guessed:
        opening.warn_of_encoding()
    for start, read in _GRAPHS:
        if (body := _from_start(text, start)) is not None:
            if len(text) > limits.GRAPH_BYTES:
                raise InputError(
                    f"{label} is larger than {limits.GRAPH_BYTES:,} bytes, the limit for a graph file. Use Parquet."
                )
            return read(body, opening)
    for start, read in _LISTS:
        if (body := _from_start(text, start)) is not None:
            return read(body, opening)
    return read_text(text, opening)


def _from_start(text: str, start: re.Pattern[str]) -> str | None:
    """The text with empty lines in place of any title, if a format's first words open one of its first lines."""
    offset = 0
    for line, content in enumerate(text[:_HEAD_BYTES].split("\n")[:_TITLE_LINES]):
        if start.match(text, offset, _HEAD_BYTES):
            return "\n" * line + text[offset:] if offset else text
        offset += len(content) + 1
    return None


def _unzipped(content: bytes, label: str) -> bytes:
    chunks = []
    size = 0
    try:
        with gzip.open(io.BytesIO(content)) as file:
            while size <= limits.TEXT_BYTES and (chunk := file.read(1 << 24)):
                chunks.append(chunk)
                size += len(chunk)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{label} is a damaged gzip file ({error}). Compress it again.") from None
    if size > limits.TEXT_BYTES:
        raise InputError(f"{label} unpacks to more than {limits.TEXT_BYTES:,} bytes, the limit. Use Parquet.")
    return b"".join(chunks)
