"""Parquet, Stata and SPSS files."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pandas.io.stata import StataReader
from pyarrow import parquet

from netgame.common.files import decode
from netgame.config.base import canonical
from netgame.data.formats.header import Opening, refuse_cells
from netgame.data.spelling import fold
from netgame.data.table import InputTable, from_frame
from netgame.errors import InputError, listing
from netgame.notices import Notice

# Parquet: one file, or a folder of parts.

_UNFINISHED = (".", "_", "~$")  # Hidden files, and what Spark and editors have not finished writing.
_OTHER_TABLES = (".csv", ".tsv", ".dta", ".sav", ".xlsx", ".gz")


def read_parquet(path: Path, opening: Opening, only_expected: bool) -> InputTable:
    if path.is_dir():
        table = _folder(path, opening)
    else:
        reader = parquet.ParquetFile(path)
        wanted = [column for column in reader.schema_arrow.names if fold(column) in opening.expected]
        is_enough = only_expected and not opening.file.columns and set(map(fold, wanted)) == opening.expected
        table = reader.read(wanted if is_enough else None, use_pandas_metadata=True)
    # Nullable integers must not pass through floats, which would round large ids.
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    has_nulls = any(column.null_count for column in table.columns)
    frame = table.to_pandas(types_mapper=nullable.get if has_nulls else None, split_blocks=True, self_destruct=True)
    return from_frame(frame, opening.label, opening.file.columns)


def _folder(path: Path, opening: Opening) -> pa.Table:
    from pyarrow import dataset

    files = [
        file
        for file in sorted(path.rglob("*"), key=str)
        if file.is_file() and not any(name.startswith(_UNFINISHED) for name in file.relative_to(path).parts)
    ]
    parts = [str(file) for file in files if _is_part(file)]
    if not parts:
        raise InputError(f"{opening.label} is a folder without Parquet files. Name a file.")
    if tables := [file.name for file in files if file.suffix.lower() in _OTHER_TABLES]:
        message = f"{opening.label}: only its Parquet files were read, and not {listing(tables)}."
        opening.notices.append(Notice("skipped_rows", message))
    # As plain columns: Arrow cannot join the dictionaries that it makes by default if a partition is null.
    partitioning = dataset.HivePartitioning.discover(infer_dictionary=False)
    columns = _columns_of(parts[0])
    for part in parts[1:]:  # Arrow would fill a column that a part lacks with blanks.
        if (own := _columns_of(part)) != columns:
            raise InputError(
                f"{opening.label}: its parts have different columns. {Path(parts[0]).name} has "
                f"{listing(sorted(columns))}, and {Path(part).name} has {listing(sorted(own))}. Export them again "
                "with the same names."
            )
    return dataset.dataset(parts, format="parquet", partitioning=partitioning, partition_base_dir=str(path)).to_table()


def _columns_of(part: str) -> set[str]:
    return {name for name in parquet.read_schema(part).names if not name.startswith("__index_level_")}


def _is_part(file: Path) -> bool:
    """A file that is named as a part counts even if it is damaged, so that its rows are not lost in silence."""
    with file.open("rb") as content:
        return content.read(4) == b"PAR1" or file.suffix.lower() in (".parquet", ".parq", ".pq")


# Stata's .dta, with its value labels.

_FIRST_WITH_UNICODE = 118


class _StataReader(StataReader):
    """pandas takes no encoding, and reads files from before Stata 14 as Latin-1, whatever machine wrote them."""

    _fmtlist: list[str]

    def __init__(self, path: Path, opening: Opening) -> None:
        super().__init__(path, convert_categoricals=False)
        self.opening = opening
        self.has_guessed = False

    def _set_encoding(self) -> None:
        super()._set_encoding()
        if self.opening.file.encoding and self._format_version < _FIRST_WITH_UNICODE:
            self._encoding = self.opening.file.encoding  # Long strings are decoded with this.

    def _decode(self, s: bytes) -> str:
        content = s.partition(b"\0")[0]
        encoding = self.opening.file.encoding
        if content.isascii() or encoding is None or self._format_version >= _FIRST_WITH_UNICODE:
            with suppress(UnicodeError):
                return content.decode()
        if encoding is not None:
            return decode(content, self.opening.label, encoding)[0]
        self.has_guessed = True
        return content.decode("cp1252", errors="backslashreplace")

    def know_all_dates(self) -> None:
        """pandas leaves as numbers the dates that are aligned left (%-td) or count leap seconds (%tC)."""
        self._ensure_open()
        self._fmtlist = [re.sub("^%-", "%", form).replace("%tC", "%tc") for form in self._fmtlist]


def read_stata(path: Path, opening: Opening) -> InputTable:
    with warnings.catch_warnings(), _StataReader(path, opening) as reader:
        warnings.simplefilter("ignore")
        assert isinstance(reader, _StataReader)
        reader.know_all_dates()
        frame = reader.read()
        label_sets = reader.value_labels()
        # pandas has no public way to tell which set of labels a column uses.
        set_names = list(getattr(reader, "_lbllist", frame.columns))
        if reader.has_guessed:
            opening.warn_of_encoding()
    table = from_frame(frame, opening.label, opening.file.columns)
    labels = {
        name: {str(code): text.strip() or str(code) for code, text in label_sets[set_name].items()}
        for name, set_name in zip(table.names, set_names, strict=True)
        if set_name in label_sets
    }
    return InputTable(opening.label, table.frame, value_labels=labels)


# SPSS's .sav and .zsav, with their value labels and missing codes.


def read_spss(path: Path, opening: Opening) -> InputTable:
    label = opening.label
    encoding = opening.file.encoding
    try:
        import pyreadstat
    except ImportError:
        raise InputError(f"{label} needs the 'spss' extra: pip install pyreadstat. Or save it as CSV.") from None

    outline = pyreadstat.read_sav(str(path), metadataonly=True, encoding=encoding)[1]
    refuse_cells((outline.number_rows or 0) * (outline.number_columns or 0), label)
    frame: pd.DataFrame
    about: Any
    frame, about = pyreadstat.read_sav(str(path), user_missing=True, encoding=encoding)
    has_coded_missing = False
    for name, ranges in about.missing_ranges.items():
        for span in ranges:
            coded = frame[name].dropna().between(span["lo"], span["hi"]).reindex(frame.index, fill_value=False)
            frame[name] = frame[name].mask(coded)
            has_coded_missing |= bool(coded.any())
    table = from_frame(frame, label, opening.file.columns)
    labels = {
        name: {canonical(code): text.strip() or canonical(code) for code, text in codes.items()}
        for name, original in zip(table.names, frame.columns, strict=True)
        if (codes := about.variable_value_labels.get(original))
    }
    return InputTable(label, table.frame, value_labels=labels, has_coded_missing=has_coded_missing)
