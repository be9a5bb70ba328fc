"""A pandas DataFrame, given from Python or read by a library."""

import pandas as pd

from netgame.config.base import canonical
from netgame.data.table import InputTable
from netgame.errors import InputError


def from_frame(frame: pd.DataFrame, label: str, columns: list[str] | None = None) -> InputTable:
    """A named index, such as an id, becomes a column."""
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    if columns is not None and len(columns) != frame.shape[1]:
        raise InputError(f"{label} has {frame.shape[1]} columns, but 'columns' names {len(columns)}.")
    frame = frame.copy(deep=False)
    frame.columns = columns or [canonical(name) for name in frame.columns]
    unnamed_index = None if isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0 else frame.index
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return InputTable(label, frame, unnamed_index=unnamed_index)
