"""The keys that say how to read users' files."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_serializer, model_validator

from netgame.config.base import Count, Number, PathText, Settings, Spelling, Spellings, Text, Texts, canonical, listed
from netgame.config.syntax import without_spelling
from netgame.errors import listing, shorten, suggest
from netgame.notices import KINDS, Weight


def _each_its_own_group(levels: Any) -> Any:
    if not isinstance(levels, list | tuple):
        return levels
    if any(isinstance(level, list | dict) for level in levels):
        raise ValueError("List plain values, or group them as in {low: [1, 2], high: [3]}.")
    names = without_spelling(list(levels))
    if len(set(names)) < len(names):  # Such as 1.1 and 1.10.
        names = [getattr(level, "spelling", level) for level in levels]
    if len(set(names)) < len(names):
        raise ValueError("A level is listed twice.")
    return {name: [level] for name, level in zip(names, levels, strict=True)}


def _apart(levels: dict[str, list[str]]) -> dict[str, list[str]]:
    members = [member for group in levels.values() for member in group]
    if len(set(members)) < len(members):
        raise ValueError("A value is listed under two levels.")
    return levels


def _doubts(codes: list[str]) -> list[str]:
    doubts = [code for code, kind in KINDS.items() if kind.weight is Weight.DOUBT]
    for code in set(codes) - set(doubts):
        raise ValueError(f"'{shorten(code)}' is no doubt about the input. {suggest(code, doubts)}")
    return codes


def _day(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()[:10]
    try:
        return date.fromisoformat(value).isoformat()
    except (TypeError, ValueError):
        raise ValueError("Give numbers, or dates written as 1980-12-31.") from None


Day = Annotated[str, BeforeValidator(_day)]
Levels = Annotated[
    dict[Text, Spellings], Field(min_length=1), BeforeValidator(_each_its_own_group), AfterValidator(_apart)
]


class Condition(Settings):
    """The values of a column that `where` keeps: those in a range, which includes its ends, but for any under `not`."""

    excluded: Spellings = Field([], alias="not")
    low: Number | Day | None = Field(None, alias="from")
    high: Number | Day | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _keeps_something(self) -> Self:
        if not self.excluded and self.low is None and self.high is None:
            raise ValueError("Give 'not', 'from' or 'to'.")
        if self.low is not None and self.high is not None:
            if type(self.low) is not type(self.high):
                raise ValueError("'from' and 'to' must both be numbers, or both be dates.")
            if self.low > self.high:  # type: ignore[operator]
                raise ValueError("'from' is above 'to'.")
        return self

    @model_serializer(mode="plain")
    def _as_written(self) -> dict[str, Any]:
        return {"not": self.excluded, "from": self.low, "to": self.high}


def _form_of_a_filter(value: Any) -> str:
    return "[condition]" if isinstance(value, Mapping | Condition) else "[values]"


Filter = Annotated[
    Annotated[Spellings, Tag("[values]")] | Annotated[Condition, Tag("[condition]")], Discriminator(_form_of_a_filter)
]


class TableFile(Settings):
    shorthand = "path"

    path: PathText | None = None
    where: dict[Text, Filter] = {}
    columns: list[Text] | None = None
    delimiter: Annotated[str, Field(pattern=r"^[\t !#-/:-@\[-`{-~]$")] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Text | None = None
    header: bool | None = None


class NodeFile(TableFile):
    id: Text = "id"
    within: Text | None = None
    respondent: Text | None = None
    ends: Annotated[list[Text], Field(min_length=2, max_length=2)] | None = None


class TieCodes(Settings):
    link: Annotated[Spellings, Field(min_length=1)]
    none: Spellings = []
    missing: Spellings = []
    impossible: Spellings = []

    @property
    def everything(self) -> list[str]:
        return [*self.link, *self.none, *self.missing, *self.impossible]

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if len({code.casefold() for code in self.everything}) < len(self.everything):
            raise ValueError("A code is listed twice.")
        return self


class EdgeFile(TableFile):
    source: Text | None = None
    target: Text | None = None
    link: Text | None = None
    reporter: Text | None = None
    layout: Literal["auto", "list", "matrix"] = "auto"
    reverse: bool = False
    targets: Annotated[Texts, Field(min_length=1)] | None = None
    split: Annotated[str, Field(min_length=1)] | None = None
    ignore: Spellings = []
    values: TieCodes | None = None
    vertex_id: Text | None = None
    wave: Spelling | None = None
    order: Literal["nodes", "ids"] | None = None
    answered: dict[Text, Filter] = {}
    source_in: Text | None = None
    target_in: Text | None = None
    source_within: Text | None = None
    target_within: Texts = []

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.targets and self.target:
            raise ValueError("Give 'target' for a list or 'targets' for a roster, not both.")
        if self.answered and not (self.targets or self.split or self.layout == "matrix"):
            raise ValueError("'answered' is for a roster or 'layout: matrix'. For a list, use data.nodes.respondent.")
        if self.split and self.layout == "matrix":
            raise ValueError("'split' is for a roster, and not for 'layout: matrix'.")
        if (self.targets or self.split) and self.values and not self.link and self.layout != "matrix":
            raise ValueError("A roster holds ids, and not 'values'. List the codes for no one under 'ignore'.")
        return self


class Unconfirmed(Settings):
    """A guess of `init`'s at a key under `data`, with the other values that it could have."""

    key: Text
    instead: list[Any] = []
    evidence: Text = ""


class Data(Settings):
    nodes: NodeFile = Field(default_factory=NodeFile)
    edges: Annotated[list[EdgeFile], BeforeValidator(listed), Field(min_length=1)] = Field(
        default_factory=lambda: [EdgeFile()]
    )
    directed: bool = True
    outside: Literal["error", "drop"] = "error"
    missing: Literal["error", "drop", "level"] = "error"
    group: Text | None = None
    wave: Text | None = None
    waves: Spellings | None = None
    across_groups: Literal["error", "drop"] = "error"
    keep_ids: bool = True
    confirmed: Annotated[list[str], BeforeValidator(listed), AfterValidator(_doubts)] = []
    unconfirmed: list[Unconfirmed] = []

    @property
    def has_waves(self) -> bool:
        return self.wave is not None or any(file.wave is not None for file in self.edges)

    @model_validator(mode="after")
    def _waves_are_sound(self) -> Self:
        if self.waves is not None and len(set(self.waves)) < len(self.waves):
            raise ValueError("A wave is listed twice under 'waves'.")
        if self.wave is not None and self.wave == self.group:
            raise ValueError("'wave' and 'group' name the same column. Leave 'group' out.")
        return self


class TypeRule(Settings):
    column: Text | None = None
    levels: Levels | None = None
    cuts: Annotated[list[Number] | list[Day], BeforeValidator(listed), Field(min_length=1)] | None = None
    quantiles: Annotated[Count, Field(ge=2, le=300)] | None = None
    labels: list[Text] | None = None
    numeric: bool = False
    missing: Spellings = []

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        rules = [name for name in ("levels", "cuts", "quantiles", "numeric") if getattr(self, name)]
        if len(rules) > 1:
            raise ValueError(f"Give only one of {' and '.join(rules)}.")
        if self.cuts and not (len(set(self.cuts)) == len(self.cuts) and sorted(self.cuts) == self.cuts):
            raise ValueError("The cuts must rise.")
        bins = len(self.cuts) + 1 if self.cuts else self.quantiles
        if self.labels is not None and not (bins == len(self.labels) == len(set(self.labels))):
            raise ValueError(f"Give {bins} different labels, one a bin." if bins else "Labels need cuts or quantiles.")
        return self


class PairRule(EdgeFile):
    column: Text | None = None
    levels: Levels | None = None
    numeric: bool = False
    missing: Spellings = []
    symmetric: bool = False
    absent: Text | None = None
    between: Annotated[Texts, Field(min_length=1)] | None = None
    metric: Literal["euclidean", "haversine"] = "euclidean"
    transform: Literal["log", "log1p"] | None = None
    unit: Annotated[Number, Field(gt=0)] | None = None

    @property
    def marks_ties(self) -> bool:
        """Whether the file is read as edges are, for a value of 1 or 0."""
        return bool(self.link or self.values or self.split or (self.targets and self.layout != "matrix"))

    def formula(self, name: str) -> str:
        """What enters the model, for a covariate of this name."""
        scaled = f"{name}/{self.unit:g}" if self.unit else name
        return {None: scaled, "log": f"log({scaled})", "log1p": f"log(1 + {scaled})"}[self.transform]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name, field in type(self).model_fields.items() if getattr(self, name) != field.default]
        of_files = [
            n for n in given if n not in ("between", "metric", "transform", "unit", "missing", "symmetric", "numeric")
        ]
        if self.between and of_files:
            raise ValueError(f"'between' takes columns of the node table, and '{of_files[0]}' is for a file. Keep one.")
        if self.metric == "haversine" and len(self.between or []) != 2:
            raise ValueError("'metric: haversine' needs 'between: [latitude, longitude]'.")
        if self.levels and (self.transform or self.numeric or self.unit):
            raise ValueError("'levels' are categories, which take no 'transform', 'unit' or 'numeric'.")
        if self.marks_ties and (self.column or self.levels):
            raise ValueError("'link', 'values' and 'targets' give 1 or 0, so they take neither 'column' nor 'levels'.")
        return self


def in_words(wanted: Filter) -> str:
    """What a filter keeps, for a message."""
    if not isinstance(wanted, Condition):
        return listing(wanted)
    words = {"from": wanted.low, "to": wanted.high, "not": listing(wanted.excluded) or None}
    return " ".join(f"{word} {canonical(value)}" for word, value in words.items() if value is not None)
