"""The keys that say how to read users' files."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from netgame.config.base import Count, Number, PathText, Settings, Text, Texts, listed


class TableFile(Settings):
    shorthand = "path"

    path: PathText | None = None
    where: dict[Text, Texts] = {}
    columns: list[Text] | None = None
    delimiter: Annotated[str, Field(pattern=r"^[\t !#-/:-@\[-`{-~]$")] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Text | None = None


class NodeFile(TableFile):
    id: Text = "id"


class EdgeFile(TableFile):
    source: Text | None = None
    target: Text | None = None
    link: Text | None = None
    layout: Literal["auto", "list", "matrix"] = "auto"
    reverse: bool = False


class Data(Settings):
    nodes: NodeFile = Field(default_factory=NodeFile)
    edges: Annotated[list[EdgeFile], BeforeValidator(listed), Field(min_length=1)] = Field(
        default_factory=lambda: [EdgeFile()]
    )
    directed: bool = True
    outside: Literal["error", "drop"] = "error"
    missing: Literal["error", "drop", "level"] = "error"
    group: Text | None = None


class TypeRule(Settings):
    column: Text | None = None
    levels: Annotated[dict[Text, Texts], Field(min_length=1)] | None = None
    cuts: Annotated[list[Number], BeforeValidator(listed), Field(min_length=1)] | None = None
    quantiles: Annotated[Count, Field(ge=2, le=300)] | None = None
    labels: list[Text] | None = None
    numeric: bool = False
    missing: Texts = []

    @field_validator("levels", mode="before")
    @classmethod
    def _each_its_own_group(cls, levels: Any) -> Any:
        if not isinstance(levels, list | tuple):
            return levels
        if any(isinstance(level, list | dict) for level in levels):
            raise ValueError("List plain values, or group them as in {low: [1, 2], high: [3]}.")
        if len(set(levels)) < len(levels):
            raise ValueError("A level is listed twice.")
        return {level: [level] for level in levels}

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        rules = [name for name in ("levels", "cuts", "quantiles", "numeric") if getattr(self, name)]
        if len(rules) > 1:
            raise ValueError(f"Give only one of {' and '.join(rules)}.")
        if self.cuts and any(first >= second for first, second in pairwise(self.cuts)):
            raise ValueError("The cuts must rise.")
        bins = len(self.cuts) + 1 if self.cuts else self.quantiles
        if self.labels is not None and not (bins == len(self.labels) == len(set(self.labels))):
            raise ValueError(f"Give {bins} different labels, one a bin." if bins else "Labels need cuts or quantiles.")
        members = [member for group in (self.levels or {}).values() for member in group]
        if len(set(members)) < len(members):
            raise ValueError("A value is listed under two levels.")
        return self
