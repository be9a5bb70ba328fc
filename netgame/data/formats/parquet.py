"""Parquet: one file, or a folder of parts."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from netgame.data.formats.frame import from_frame
from netgame.data.formats.header import Opening
from netgame.data.spelling import fold
from netgame.data.table import Table
from netgame.errors import InputError


def read_parquet(path: Path, opening: Opening, only_expected: bool) -> Table:
    if path.is_dir():
        table = _folder(path, opening.label)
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


def _folder(path: Path, label: str) -> pa.Table:
    from pyarrow import dataset

    # As plain columns: Arrow cannot join the dictionaries that it makes by default if a partition is null.
    table = parquet.read_table(path, partitioning=dataset.HivePartitioning.discover(infer_dictionary=False))
    if not table.num_columns:
        raise InputError(f"{label} is a folder without Parquet files. Name a file.")
    return table
