"""Opening a table in any supported format. The format is told from the content, not from the name."""

import gzip
import io
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from netgame.common import limits
from netgame.common.files import decode, read_bytes, require, shown
from netgame.config.base import canonical
from netgame.config.data import TableFile
from netgame.data.table import Table
from netgame.data.text import find_header, fold, parse_text, to_frame
from netgame.errors import InputError, Notice, listing, shorten, suggest


def from_frame(frame: pd.DataFrame, label: str, columns: list[str] | None = None) -> Table:
    """A named index, such as an id, becomes a column."""
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    if columns is not None and len(columns) != frame.shape[1]:
        raise InputError(f"{label} has {frame.shape[1]} columns, but 'columns' names {len(columns)}.")
    frame = frame.copy(deep=False)
    frame.columns = columns or [canonical(name) for name in frame.columns]
    unnamed_index = None if isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0 else frame.index
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return Table(label, frame, unnamed_index=unnamed_index)


def open_source(
    file: TableFile, frame: pd.DataFrame | None, key: str, expected: Iterable[str], notices: list[Notice]
) -> Table:
    """The file under this key of the config, or the frame that stands for it."""
    if frame is not None:
        return from_frame(frame, f"The {key.removeprefix('data.')} table", file.columns)
    if not file.path:
        raise InputError(f"{key} needs the path of a file{', or `between`' if key.startswith('pairs.') else ''}.")
    return open_table(file, expected, notices, only_expected=key == "data.nodes")


def open_table(file: TableFile, expected: Iterable[str], notices: list[Notice], only_expected: bool = False) -> Table:
    """`expected` names help to find the header. With `only_expected`, Parquet's other columns are not read."""
    path, names = Path(file.path or ""), {fold(name) for name in expected}
    label = shown(path)
    require(path)
    try:
        magic = b"PAR1" if path.is_dir() else _head(path)
        if magic.startswith(b"PAR1"):
            return from_frame(
                _parquet(path, names if only_expected and not file.columns else None), label, file.columns
            )
        if magic.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            return _stata(path, label, file)
        if magic.startswith(b"PK\x03\x04"):
            return _excel(path, label, file, names)
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{label} is in Excel's old .xls format. Save it as .xlsx or CSV.")
        if path.suffix.lower() in (".parquet", ".xlsx"):
            raise InputError(f"{label} is not a {path.suffix} file, or is damaged. Export it again.")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file, and not only documented ones.
        reason = shorten(str(error).partition("\n")[0] or type(error).__name__, 150)
        raise InputError(f"{label} cannot be read ({reason}). It may be damaged: export it again.") from None
    return _text(path, label, file, names, notices)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _parquet(path: Path, names: set[str] | None) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    if path.is_dir():
        table = parquet.read_table(path)
        if not table.num_columns:
            raise InputError(f"{shown(path)} is a folder without Parquet files. Name a file.")
    else:
        reader = parquet.ParquetFile(path)
        columns = reader.schema_arrow.names
        wanted = [column for column in columns if names is None or fold(column) in names]
        complete = names is not None and {fold(column) for column in wanted} == names
        table = reader.read(wanted if complete else None, use_pandas_metadata=True)
    # Nullable integers must not pass through floats, which would round large ids.
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    has_nulls = any(column.null_count for column in table.columns)
    return table.to_pandas(types_mapper=nullable.get if has_nulls else None, split_blocks=True, self_destruct=True)


def _stata(path: Path, label: str, file: TableFile) -> Table:
    with warnings.catch_warnings(), pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        warnings.simplefilter("ignore")
        frame, label_sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell which set of labels a column uses.
        set_names = list(getattr(reader, "_lbllist", frame.columns))
    table = from_frame(frame, label, file.columns)
    labels = {
        name: {str(code): text.strip() or str(code) for code, text in label_sets[set_name].items()}
        for name, set_name in zip(table.names, set_names, strict=True)
        if set_name in label_sets
    }
    return Table(label, table.frame, value_labels=labels)


def _excel(path: Path, label: str, file: TableFile, names: set[str]) -> Table:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{label} needs the 'excel' extra: pip install openpyxl. Or save it as CSV.") from None

    def text(value: Any) -> str:
        return "" if value is None else value if isinstance(value, str) else canonical(value)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
        if file.sheet is not None and file.sheet not in book.sheetnames:
            raise InputError(f"{label} has no sheet '{file.sheet}'. {suggest(file.sheet, book.sheetnames)}")
        sheets = {}
        for sheet in [book[file.sheet]] if file.sheet is not None else book.worksheets:
            sheet.reset_dimensions()
            rows = [(line, [text(value) for value in row]) for line, row in enumerate(sheet.values, 1)]
            if rows := [(line, fields) for line, fields in rows if "".join(fields).strip()]:
                sheets[sheet.title] = rows
    if len(sheets) > 1:
        fitting = [
            title for title, rows in sheets.items() if any(len(names & set(map(fold, row))) > 1 for _, row in rows[:30])
        ]
        if len(fitting) != 1:
            raise InputError(f"{label} has several sheets: {listing(sheets)}. Choose one with 'sheet'.")
        sheets = {fitting[0]: sheets[fitting[0]]}
    rows = next(iter(sheets.values()), [])
    used = sorted({position for _, fields in rows for position, field in enumerate(fields) if field.strip()})
    rows = [(line, [fields[position] if position < len(fields) else "" for position in used]) for line, fields in rows]
    header = find_header(rows[:200], label, file, names)
    return Table(label, to_frame(rows, header, label), has_header=header.found, decimal=file.decimal or "?")


def _text(path: Path, label: str, file: TableFile, names: set[str], notices: list[Notice]) -> Table:
    content = read_bytes(path, limits.TEXT_BYTES)
    if content.startswith(b"\x1f\x8b"):
        content = _unzipped(content, label)
    text, guessed = decode(content, label, file.encoding)
    del content
    if guessed:
        message = f"{label} is not UTF-8 and was read as Windows-1252. If labels look wrong, set 'encoding'."
        notices.append(Notice("encoding", message))
    frame, has_header, delimiter = parse_text(text, label, file, names)
    return Table(label, frame, "line", has_header, file.decimal or (";" if delimiter == ";" else "?"))


def _unzipped(content: bytes, label: str) -> bytes:
    chunks, size = [], 0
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
