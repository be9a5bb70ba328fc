"""The keys that say what each scenario changes."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from netgame.config.base import Coefficient, Settings, Spelling, Spellings, Text, listed
from netgame.config.data import PairRule, TableFile

NOT_STORED = "(a DataFrame that was not stored)"  # What a stored config has for its path.


def is_frame(value: Any) -> bool:
    """Whether this is a pandas DataFrame. Configs are read before pandas is imported."""
    return hasattr(value, "iloc") and hasattr(value, "columns")


class ScenarioFile(TableFile):
    """From Python, a DataFrame may stand for the path."""

    _frame: Any = PrivateAttr(None)

    @property
    def frame(self) -> Any:
        return self._frame

    @model_validator(mode="wrap")
    @classmethod
    def _set_frame_aside(cls, block: Any, validated: Callable[[Any], Self]) -> Self:
        keys = block if isinstance(block, Mapping) else {"path": block}
        if not is_frame(keys.get("path")):
            return validated(block)
        file = validated({**keys, "path": NOT_STORED})
        file._frame = keys["path"]
        return file


class PeopleFile(ScenarioFile):
    id: Text | None = None


class Selection(PeopleFile):
    """Some of the fit's people. With a file, `where` picks its rows, and without one it picks people by level."""

    ids: Annotated[Spellings, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.path and self.ids:
            raise ValueError("Give a file or 'ids', not both.")
        of_files = [name for name in PeopleFile.model_fields if name != "where" and getattr(self, name) is not None]
        if of_files and not self.path:
            raise ValueError(f"'{of_files[0]}' needs the path of a file. People are named with 'ids'.")
        return self


class PeopleChange(Selection):
    set: dict[Text, Spelling] = {}

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.path or self.set):
            raise ValueError("Say what changes with 'set', as in {where: {grade: 7}, set: {grade: 8}}, or give a file.")
        return self


class PairChange(ScenarioFile, PairRule):
    """A key that is left out is that of the fit, so these two need a third state."""

    symmetric: bool | None = None  # type: ignore[assignment]
    reverse: bool | None = None  # type: ignore[assignment]

    @model_validator(mode="after")
    def _is_a_file(self) -> Self:
        if self.between:
            raise ValueError("'between' is the fit's. Change its columns under 'people', or give a file of pairs.")
        if not self.path:
            raise ValueError("Give the path of a file.")
        return self


def _list_is_ids(block: Any) -> Any:
    return {"ids": block} if isinstance(block, list | tuple) else block


class ScenarioSettings(Settings):
    parameters: dict[str, Coefficient] = {}
    shift: dict[str, Coefficient] = {}
    hold: Literal["mean_degree"] | None = None
    people: Annotated[list[PeopleChange], BeforeValidator(listed)] = []
    remove: Annotated[Selection | None, BeforeValidator(_list_is_ids)] = None
    add: PeopleFile | None = None
    pairs: dict[Text, PairChange] = {}

    @field_validator("remove")
    @classmethod
    def _says_whom(cls, leavers: Selection | None) -> Selection | None:
        if leavers is not None and not (leavers.path or leavers.ids or leavers.where):
            raise ValueError("Say who leaves, with 'where', 'ids' or a file of ids.")
        return leavers

    @field_validator("add")
    @classmethod
    def _has_a_path(cls, newcomers: PeopleFile | None) -> PeopleFile | None:
        if newcomers is not None and not newcomers.path:
            raise ValueError("Give the path of a file with a row for each newcomer.")
        return newcomers

    @property
    def files(self) -> list[ScenarioFile]:
        """Every block that names a file or a DataFrame. A scenario without any may still have rules."""
        blocks = [*self.people, self.remove, self.add, *self.pairs.values()]
        return [block for block in blocks if block is not None and block.path]

    @property
    def edits_people(self) -> bool:
        return bool(self.people or self.remove or self.add or self.pairs)
