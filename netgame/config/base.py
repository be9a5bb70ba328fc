"""What all blocks of a config share: value types, frozen fields, and no unknown keys."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from os import PathLike, fspath
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from netgame.config.syntax import SpeltTruth, without_spelling
from netgame.errors import shorten, suggest

# R writes 100000 as 1e+05, and Spark 0 as 0E-18.
_SHORT_EXPONENT = re.compile(r"[1-9](\.[0-9]{1,9})?e\+(0[5-9]|1[0-4])|0E[-+][0-9]{1,2}")
_EXPONENT = re.compile(r"[0-9]\.([0-9]+)[eE]\+(0[0-9]|1[0-4])")


def canonical(value: object) -> str:
    """The one spelling of an id or a level: 7, 7.0 and " 7" agree, and "007" stays apart."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, Decimal):  # Spark's decimals carry 18 zeros, and print 0 as 0E-18.
        value = f"{value:f}".rstrip("0").rstrip(".") if "." in f"{value:f}" else f"{value:f}"
    text = str(value).strip()
    if not text.isascii():  # Accents may be stored apart from their letters, and spaces may be non-breaking.
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
        if text.isdecimal():  # Digits of another script, such as full-width ones.
            text = "".join(str(int(digit)) for digit in text)
    if whole := re.fullmatch(r"(-?[0-9]+)\.0+", text):
        return whole[1]
    # Excel's 1.23457E+11 has lost digits, but 1.02E+02 shows them all.
    is_exact = (parts := _EXPONENT.fullmatch(text)) is not None and len(parts[1]) >= int(parts[2])
    if (is_exact or _SHORT_EXPONENT.fullmatch(text)) and float(text).is_integer():
        return str(int(float(text)))
    return text


def _text(value: Any) -> Any:
    return canonical(without_spelling(value)) if isinstance(value, str | Real) else value


def _as_spelt(value: Any) -> Any:
    return _text(getattr(value, "spelling", value))


def is_alike(one: str, other: str) -> bool:
    """Whether these are one truth value, or one decimal number, written in two ways."""
    if one.lower() in ("true", "false"):
        return one.lower() == other.lower()
    try:
        return bool(re.search("[.eE]", one)) and float(one) == float(other)
    except ValueError:
        return False


def spelt_as(wanted: Iterable[str], values: Collection[str]) -> list[str]:
    """The config's values as a file with these `values` spells them. The same spelling outranks the same number."""
    found = []
    for each in wanted:
        found += [each] if each in values else [value for value in values if is_alike(each, value)] or [each]
    return found


def _number(value: Any) -> Any:
    if isinstance(value, bool | SpeltTruth):
        raise ValueError("A number is needed here.")
    return value


def _path(value: Any) -> Any:
    if isinstance(value, str) and "\0" in value:
        raise ValueError("A path cannot hold a null character.")
    return fspath(value) if isinstance(value, PathLike) else value


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(listed)]
Spelling = Annotated[str, BeforeValidator(_as_spelt)]  # It is compared with a file's values, where 1.10 may not be 1.1.
Spellings = Annotated[list[Spelling], BeforeValidator(listed)]
PathText = Annotated[str, BeforeValidator(_path)]
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Coefficient = Annotated[Number, Field(ge=-1e15, le=1e15)]
Whole = Annotated[int, BeforeValidator(_number), Field(ge=0, le=2**63 - 1)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=1, le=10**12)]
Size = Annotated[int, BeforeValidator(_number), Field(ge=4, le=10**12)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    nullable: ClassVar[tuple[str, ...]] = ()  # Keys whose null overrules what --from would give.
    shorthand: ClassVar[str] = ""  # The key that a value given in place of the whole block stands for.

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, block: Any) -> Any:
        if block is None:
            return {}
        if not isinstance(block, Mapping):
            return {cls.shorthand: block} if cls.shorthand and not isinstance(block, cls) else block
        if cls.model_config.get("extra") == "allow":
            return block
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in block:
            if key not in known:
                raise ValueError(f"Unknown key '{shorten(str(key))}'. {suggest(str(key), known)}")
        # A key with nothing after it takes its default.
        return {key: value for key, value in block.items() if value is not None or key in cls.nullable}
