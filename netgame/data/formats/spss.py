"""SPSS's .sav and .zsav, with their value labels and missing codes."""

from pathlib import Path
from typing import Any

import pandas as pd

from netgame.config.base import canonical
from netgame.data.formats.frame import from_frame
from netgame.data.formats.header import Opening, refuse_cells
from netgame.data.table import InputTable
from netgame.errors import InputError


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
