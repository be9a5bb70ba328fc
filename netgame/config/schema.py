"""Every key of a config but those of users' files. docs/config.md describes them, and a test keeps the two in step."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    field_validator,
    model_validator,
)

from netgame.config.base import (
    Coefficient,
    Count,
    Number,
    PathText,
    Settings,
    Size,
    Spelling,
    Spellings,
    Text,
    Texts,
    Whole,
    listed,
)
from netgame.config.data import Data, PairRule, TableFile, TypeRule
from netgame.config.paths import NOT_STORED
from netgame.config.syntax import without_spelling
from netgame.errors import shorten

# The keys that say what each scenario changes.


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


# Every key of a config. docs/config.md describes them, and a test keeps the two in step.

Probabilities = Literal["population", "limit", "finite"]
ResponseRule = Literal["global", "local"]
Overrides = Annotated[dict[str, Any], BeforeValidator(lambda block: {} if block is None else without_spelling(block))]
TermNames = Annotated[list[str], BeforeValidator(listed)]


class TypeCount(Settings):
    """Its other keys are covariates."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Text]

    share: Annotated[Number, Field(ge=0, le=1)] | None = None
    count: Annotated[Whole, Field(le=10**12)] | None = None


class PopulationSettings(Settings):
    n: Size | None = None
    types: list[TypeCount] = []
    directed: bool | None = None

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        shares = [kind.share for kind in self.types if kind.share is not None]
        counts = [kind.count for kind in self.types if kind.count is not None]
        if sorted([len(shares), len(counts)]) != [0, len(self.types)]:
            raise ValueError("Give every type a share, or every type a count.")
        if shares and abs(sum(shares) - 1) > 0.011:
            raise ValueError(f"The shares add up to {sum(shares):g}, not 1.")
        if counts and sum(counts) < 4:
            raise ValueError("A network needs at least 4 people.")
        if counts and self.n not in (None, sum(counts)):
            raise ValueError(f"The counts add up to {sum(counts)}, but n is {self.n}. Leave n out.")
        return self


class ModelVariant(Settings):
    """The keys of a model that one specification may set differently."""

    nullable = ("max_links",)

    shocks: Literal["logistic", "normal"] = "logistic"
    scale: Literal["share", "count"] = "share"
    dependence: TermNames = []  # The kinds in netgame/simulation/dependence, against which commands check them.
    circle_size: Annotated[Count, Field(ge=2)] = 5
    max_links: Count | None = None

    @property
    def needs_simulation(self) -> bool:
        return bool(self.dependence or self.max_links)


class ModelSettings(ModelVariant):
    terms: TermNames = []
    parameters: dict[str, Coefficient] = {}


class EstimatorSettings(Settings):
    first_step: Literal["auto", "frequency", "series", "linear"] = "auto"
    probabilities: Probabilities = "population"
    instrument: Probabilities | None = None
    moments: Literal["links", "pairs", "centred_pairs", "direction"] = "links"
    method: Literal["gmm", "iv", "simulated", "logit"] = "gmm"
    variance: Literal["model", "independent", "sender", "dyadic", "dyadic_corrected", "network"] = "model"
    draws: Count | None = None
    response: ResponseRule = "global"
    fixed: dict[str, Coefficient] = {}
    start: dict[str, Coefficient] | Literal["truth"] = {}
    allow_unidentified: bool = False
    iterations: Count = 200
    networks: Literal["pooled", "separate"] = "pooled"
    network_intercepts: bool = False
    bias_correction: bool = False
    omit: TermNames = []

    def overridden(self, overrides: dict[str, Any]) -> "EstimatorSettings":
        return EstimatorSettings.model_validate(self.model_dump() | overrides)


class Specification(Settings):
    shorthand = "terms"

    terms: TermNames = []
    model: Overrides = {}
    estimate: Overrides = {}

    @field_validator("model")
    @classmethod
    def _a_variant(cls, block: dict[str, Any]) -> dict[str, Any]:
        return ModelVariant.model_validate(block).model_dump(include=set(block))


class EquilibriumSearch(Settings):
    probabilities: Literal["finite", "population"] = "finite"
    draws: Count | None = None
    starts: Annotated[Count, Field(le=10_000)] = 20
    select: Count | Literal["sparsest", "densest"] | None = None
    response: ResponseRule | None = None


class LimitSizes(Settings):
    sizes: Annotated[list[Size], BeforeValidator(listed)] = [10, 25, 50, 100, 250, 500]


class Dynamics(Settings):
    shorthand = "process"

    process: Literal["sequential", "simultaneous"] = "sequential"
    periods: Count | None = None
    starts: Annotated[
        list[Annotated[Number, Field(ge=0, le=1)]], BeforeValidator(listed), Field(min_length=1, max_length=1000)
    ] = [0.05, 0.35, 0.65, 0.95]


class SimulateSettings(Settings):
    networks: Annotated[Count, Field(le=100_000)] = 1
    response: ResponseRule | None = None
    beliefs: Literal["auto", "equilibrium", "fitted"] = "auto"
    respondents: Annotated[Number, Field(gt=0, le=1)] = 1.0
    dynamics: Dynamics | None = None


class PredictSettings(Settings):
    next_wave: bool = False
    max_pairs: Count = 2_000_000
    draws: Annotated[Count, Field(le=100_000)] | None = None


class Study(Settings):
    sizes: Annotated[list[Size], BeforeValidator(listed)] = []
    replications: Annotated[Count, Field(le=1_000_000)] = 100
    estimators: dict[Text, Overrides] = {}

    @field_validator("sizes")
    @classmethod
    def _distinct(cls, sizes: list[int]) -> list[int]:
        if len(set(sizes)) < len(sizes):
            raise ValueError("A size is listed twice.")
        return sizes


class Label(Settings):
    """A label in words and, for LaTeX tables, as LaTeX."""

    text: Text
    latex: str | None = None


def _form_of_a_label(value: Any) -> str:
    return "[forms]" if isinstance(value, Mapping | Label) else "[text]"


AnyLabel = Annotated[Annotated[Text, Tag("[text]")] | Annotated[Label, Tag("[forms]")], Discriminator(_form_of_a_label)]


class TableSettings(Settings):
    """A table of the user's own: some columns and rows of one of the report's tables."""

    of: Literal["estimates", "marginal_effects", "descriptives", "scenarios"] = "estimates"
    columns: Annotated[Texts, Field(min_length=1)] | None = None
    rows: Annotated[Texts, Field(min_length=1)] | None = None
    caption: AnyLabel | None = None
    label: Annotated[str, Field(pattern=r"^[A-Za-z0-9:._/-]+$")] | None = None
    notes: AnyLabel | None = None
    omit_caveats: bool = False


class Report(Settings):
    title: Text | None = None
    labels: dict[Text, AnyLabel] = {}
    tables: dict[Text, TableSettings] = {}
    stars: bool = False
    digits: Annotated[Whole, Field(le=10)] = 3
    draws: Annotated[Whole, Field(le=100_000)] | None = None
    response: Literal["auto", "global", "local"] = "auto"

    @field_validator("tables")
    @classmethod
    def _named_as_files(cls, tables: dict[str, TableSettings]) -> dict[str, TableSettings]:
        for name in tables:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", name) or re.search(r"^all$|_body$", name.lower()):
                raise ValueError(
                    f"'{shorten(name)}' cannot name a table's files. Use letters, digits and _, but not 'all' or an "
                    f"ending in _body."
                )
        if len({name.lower() for name in tables}) < len(tables):
            raise ValueError("Two names differ only in case, which some disks ignore. Rename one.")
        return tables


def _with_commas(names: Any) -> Any:
    return ",".join(map(str, names)) if isinstance(names, list) else names


class Origin(Settings):
    shorthand = "run"

    run: PathText
    specification: Annotated[Text | None, BeforeValidator(_with_commas)] = None
    network: Text | None = None


class Config(Settings):
    name: Text = "run"
    seed: Whole = 0
    portable: bool = False
    origin: Origin | None = Field(None, alias="from")
    data: Data | None = None
    population: PopulationSettings | None = None
    types: dict[Text, TypeRule] = {}
    pairs: dict[Text, PairRule] = {}
    model: ModelSettings = Field(default_factory=ModelSettings)
    specifications: dict[Text, Specification] = {}
    estimate: EstimatorSettings = Field(default_factory=EstimatorSettings)
    tests: dict[Text, Annotated[Texts, Field(min_length=1)]] = {}
    predict: PredictSettings = Field(default_factory=PredictSettings)
    equilibrium: EquilibriumSearch = Field(default_factory=EquilibriumSearch)
    scenarios: dict[Text, ScenarioSettings] = {}
    limit: LimitSizes = Field(default_factory=LimitSizes)
    simulate: SimulateSettings = Field(default_factory=SimulateSettings)
    study: Study | None = None
    report: Report = Field(default_factory=Report)

    @model_validator(mode="after")
    def _one_response(self) -> Self:
        if len({self.equilibrium.response, self.simulate.response} - {None}) > 1:
            raise ValueError("equilibrium.response and simulate.response disagree. Set only one.")
        return self

    @property
    def response(self) -> str:
        return self.simulate.response or self.equilibrium.response or "global"

    def document(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)
