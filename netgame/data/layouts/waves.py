"""Several waves, or several kinds of tie, in one list."""

import re
from contextlib import suppress

import pandas as pd

from netgame.data.covariates import in_order
from netgame.data.dyads import Dyads, Reading
from netgame.data.linked import LINK_NAMES
from netgame.data.spelling import fold
from netgame.data.table import CELL
from netgame.errors import InputError, listing

WAVE_NAME = re.compile(
    r"(.*[ _.])?(wave|round|period|year|yr|time|timepoint|t|phase|visit|semester|welle|vague|ola|relation|layer)"
    r"([ _.]?(id|no|nr|num|number))?"
)
_MOST_WAVES = 30
_CHECKED_ROWS = 1_000_000


def wave_column(dyads: Dyads, reading: Reading) -> tuple[str, list[str]] | None:
    """A column of few values that is named as waves are, or that tells repeated pairs apart, and those values."""
    file = reading.file
    table = dyads.table
    values_of = {fold(name or "") for name in (file.link, getattr(file, "column", None), reading.key.partition(".")[2])}
    names = [name for name in dyads.others if fold(name) not in {*values_of, *LINK_NAMES, CELL}]
    pairs = pd.DataFrame()
    repeats = 0
    if names and len(dyads) <= _CHECKED_ROWS:
        pairs = pd.DataFrame({"source": dyads.sources, "target": dyads.targets})
        pairs["reporter"] = 0 if dyads.reporters is None else dyads.reporters  # Two people's reports are no repeat.
        pairs = pairs[(dyads.sources >= 0) & (dyads.targets >= 0)]
        repeats = int(pairs.duplicated().sum())
    for name in sorted(names, key=lambda name: not WAVE_NAME.fullmatch(fold(name))):
        is_named = WAVE_NAME.fullmatch(fold(name))
        with suppress(InputError, TypeError, NotImplementedError):
            if not (is_named or repeats > len(pairs) / 20) or not 1 < table.frame[name].nunique() <= _MOST_WAVES:
                continue
            column = table.column(name)
            told_apart = is_named or pairs.assign(wave=column.codes[pairs.index]).duplicated().sum() < repeats / 10
            if told_apart and len(column.values) > 1:
                labels = table.value_labels.get(name, {})
                return name, [labels.get(value, value) for value in in_order(column.values)]
    return None


def warn_of_waves(dyads: Dyads, reading: Reading) -> None:
    if found := wave_column(dyads, reading):
        name, values = found
        count = {2: "two", 3: "three"}.get(len(values), len(values))
        message = (
            f"{dyads.table.label} seems to hold {count} waves or kinds of tie, in column '{name}' ({listing(values)}), "
            f"and they were united. '{reading.key}.where' picks one, as {{{name}: {values[0]}}}; list them all there "
            "to keep the union."
        )
        reading.warn("several_waves", message)
