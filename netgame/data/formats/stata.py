"""Stata's .dta, with its value labels."""

import warnings
from pathlib import Path

import pandas as pd

from netgame.data.formats.frame import from_frame
from netgame.data.formats.header import Opening
from netgame.data.table import Table


def read_stata(path: Path, opening: Opening) -> Table:
    with warnings.catch_warnings(), pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        warnings.simplefilter("ignore")
        frame, label_sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell which set of labels a column uses.
        set_names = list(getattr(reader, "_lbllist", frame.columns))
    table = from_frame(frame, opening.label, opening.file.columns)
    labels = {
        name: {str(code): text.strip() or str(code) for code, text in label_sets[set_name].items()}
        for name, set_name in zip(table.names, set_names, strict=True)
        if set_name in label_sets
    }
    return Table(opening.label, table.frame, value_labels=labels)
