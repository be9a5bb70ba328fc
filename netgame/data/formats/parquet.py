"""Parquet: one file, or a folder of parts."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from netgame.data.formats.frame import from_frame
from netgame.data.formats.header import Opening
from netgame.data.spelling import fold
from netgame.data.table import InputTable
from netgame.errors import InputError, listing
from netgame.notices import Notice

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
