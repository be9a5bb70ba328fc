"""Finding, naming and decoding the files that users give."""

import codecs
import os
from pathlib import Path, PurePath

from netgame.errors import InputError, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def absolute(path: str | os.PathLike[str], base: Path = Path()) -> Path:
    return Path(os.path.realpath(base / os.path.expanduser(path)))


def shown(path: Path) -> str:
    """A path as short as it can be said."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def require(path: Path) -> None:
    if os.path.exists(path):
        return
    neighbours = os.listdir(path.parent) if os.path.isdir(path.parent) and os.access(path.parent, os.R_OK) else []
    hint = suggest(path.name, neighbours)
    advice = hint if hint.startswith("Did") else "Check the path: in a config it is relative to the config file."
    raise InputError(f"{shown(path)} does not exist. {advice}")


def read_bytes(path: Path, most: int) -> bytes:
    require(path)
    try:
        with path.open("rb") as file:
            content = file.read(most + 1) if most < 1 << 24 or not path.is_file() else None
            if content is None and path.stat().st_size <= most:
                content = file.read()
    except OSError as error:
        raise InputError(f"{shown(path)} cannot be read: {error.strerror}.") from None
    if content is None or len(content) > most:
        raise _too_large(path, most)
    return content


def refuse_larger(path: Path, most: int) -> None:
    if path.stat().st_size > most:
        raise _too_large(path, most)


def _too_large(path: Path, most: int) -> InputError:
    return InputError(f"{shown(path)} is larger than {most:,} bytes, the limit for such a file.")


def decode(content: bytes, label: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether Windows-1252 had to be guessed."""
    head = content[:200]
    chosen = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if chosen is None and head.count(0) > len(head) / 4:
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for candidate in [chosen] if chosen else ["utf-8", "cp1252"]:
        try:
            text = content.decode(candidate)
        except UnicodeError:
            continue
        except (LookupError, ValueError):
            raise InputError(f"{label}: there is no encoding '{encoding}'. Try utf-8 or cp1252.") from None
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return text.rstrip("\x1a"), candidate != chosen and candidate == "cp1252"
    raise InputError(f"{label} is not {chosen or 'UTF-8'} text. Save it as UTF-8, or set 'encoding'.")


# Naming a file from the folder of the config that refers to it.


def relative_path(path: PurePath, folder: PurePath) -> str:
    """The path as seen from the folder, with forward slashes, which every system reads.

    Between two Windows drives there is only the absolute path.
    """
    try:
        return os.path.relpath(path, folder).replace(os.path.sep, "/")
    except ValueError:
        return path.as_posix()
