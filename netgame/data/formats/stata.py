"""Stata's .dta, with its value labels."""

import re
import warnings
from contextlib import suppress
from pathlib import Path

from pandas.io.stata import StataReader

from netgame.common.files import decode
from netgame.data.formats.frame import from_frame
from netgame.data.formats.header import Opening
from netgame.data.table import InputTable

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
