"""What the columns of an edge file hold, as their headings and the config say."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.base import canonical
from netgame.config.data import Condition, EdgeFile, Filter
from netgame.data.covariates import in_order
from netgame.data.dyads import Dyads, Reading
from netgame.data.ids import IdSet
from netgame.data.linked import LINK_NAMES
from netgame.data.spelling import TRUTHS, as_number, family, fold
from netgame.data.table import CELL, InputTable
from netgame.errors import InputError, listing
from netgame.model.network import link_keys

# The ids inside a matrix's headings: 101 in X101 or friend_101, and Ann Lee in Ann.Lee or 'Who? [Ann Lee]'.

Headings = dict[int, str]  # The id that stands over each of some columns, by position.
_Words = tuple[str | None, str | None]  # Those before and after the id. None is any words, as in 'Ann Lee (101)'.
_LONGEST_HEADING = 400


def headed_columns(names: Mapping[int, str], ids: Sequence[str]) -> list[Headings]:
    """Sets of columns with an id inside the same words, the largest first. No two sets share a column."""
    known = set(ids)
    exact = {position: canonical(name) for position, name in names.items() if canonical(name) in known}
    if len(exact) >= len(names) - 1:
        return [exact] if exact else []
    uses = Counter(map(_plain, known))
    by_plain = {_plain(text): text for text in known if uses[_plain(text)] == 1}
    longest = max(map(len, by_plain), default=0)
    words: _Words
    framed: dict[_Words, Headings] = defaultdict(dict)
    framed["", ""] = dict(exact)
    for position, name in names.items():
        for before, middle, after in _spans(name[:_LONGEST_HEADING], longest):
            if middle in by_plain and position not in exact:
                for words in ((before, after), (before, None), (None, after)):
                    framed[words].setdefault(position, by_plain[middle])
                if before == "x" and not after and middle[0].isdecimal():  # R marks only names that need it.
                    framed["", ""].setdefault(position, by_plain[middle])

    def merit(words: _Words) -> float:
        """Any words must reach many more people than the same words do."""
        return len(set(framed[words].values())) / (2 if None in words else 1)

    sets: list[Headings] = []
    taken: set[int] = set()
    for words in sorted(framed, key=merit, reverse=True):
        if framed[words] and taken.isdisjoint(framed[words]):
            sets.append(dict(sorted(framed[words].items())))
            taken.update(framed[words])
    return sets


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def _spans(heading: str, longest: int) -> Iterator[tuple[str, str, str]]:
    """Each way to cut a heading in three without cutting a number, or the end off a word."""
    pieces = re.findall(r"[0-9]+|[^\W_0-9]+", canonical(heading).casefold())
    plain = "".join(pieces)
    ends = [len("".join(pieces[: count + 1])) for count in range(len(pieces))]
    for start in range(len(plain)):
        if start == 0 or start in ends or not plain[start].isdecimal():
            for end in reversed(ends):
                if start < end <= start + longest:
                    yield plain[:start], plain[start:end], plain[end:]


def numbered_columns(names: Mapping[int, str]) -> tuple[str, list[int]]:
    """The longest run of headings that may only count the columns, as V1, V2, ... do, and what they start with."""
    runs: dict[str, dict[int, int]] = defaultdict(dict)
    for position, name in names.items():
        if parts := re.fullmatch(r"(.*\D|)([0-9]{1,9})", name):
            runs[parts[1]][position] = int(parts[2])
    counting = [prefix for prefix, run in runs.items() if counts_up(list(run.values()), highest_start=2)]
    prefix = max(counting, key=lambda prefix: len(runs[prefix]), default="")
    return prefix, list(runs[prefix]) if counting else []


def counts_up(numbers: Sequence[object], highest_start: int = 1) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., as numbers or as text."""
    return any(
        all(str(number) == str(start + step) for step, number in enumerate(numbers))
        for start in range(highest_start + 1)
    )


# Pairs that the file itself says hold both ways.

_BOTH_WAYS = {"undirected", "mutual", "symmetric", "bidirectional"}
_ONE_WAY = {"directed", "asymmetric"}
_FLAG = re.compile(r"(?:is[ _.]?)?(directed|undirected|symmetric)")
_FIRST_ROWS = 100


def with_stated_directions(dyads: Dyads, reading: Reading) -> Dyads:
    """Add the way back for each pair that the file's opening lines, or a column such as Gephi's Type, call mutual."""
    table = dyads.table
    is_mutual = np.full(len(dyads), table.is_symmetric and dyads.layout != "matrix")
    for name in dyads.others:
        if name != reading.file.link and (marked := _marked_mutual(table, name)) is not None:
            is_mutual = marked
            dyads = dyads.having_used(name)
    if not is_mutual.any():
        return dyads
    if is_mutual.all() and reading.data.directed and reading.key == "data.edges":
        message = f"{table.label} says that it is undirected, so each tie goes both ways. Set 'data.directed: false'."
        reading.warn("symmetric_edges", message)
    inside = (dyads.sources >= 0) & (dyads.targets >= 0)
    listed = pd.Index(link_keys(dyads.sources[inside], dyads.targets[inside]))
    lacks_return = ~pd.Index(link_keys(dyads.targets, dyads.sources)).isin(listed)
    return _with_returns(dyads, np.flatnonzero(is_mutual & inside & lacks_return))


def _marked_mutual(table: InputTable, name: str) -> Array | None:
    """The rows that this column calls mutual. None if it is about something else."""
    flag = _FLAG.fullmatch(fold(name))
    with suppress(InputError):
        first = {value.lower() for value in table.labelled(name, table.head(_FIRST_ROWS).column(name)).values}
        if not flag and not (first and first <= _BOTH_WAYS | _ONE_WAY):
            return None
        column = table.labelled(name, table.column(name))
        column = column.recoded(value.lower() for value in column.values)
        if set(column.values) <= _BOTH_WAYS | _ONE_WAY:
            return column.among(_BOTH_WAYS)
        if flag and set(column.values) <= {"0", "1", *TRUTHS}:
            meaning = 0 if flag[1] == "directed" else 1
            return column.among([str(meaning), *(word for word, truth in TRUTHS.items() if truth == meaning)])
    return None


def _with_returns(dyads: Dyads, rows: Array) -> Dyads:
    frame = dyads.table.frame
    longer = frame.iloc[np.concatenate([np.arange(len(frame)), rows])].copy(deep=False)
    for end, other in (dyads.ends, dyads.ends[::-1]):
        longer[end] = pd.concat([frame[end], frame[other].iloc[rows]]).array
    return replace(
        dyads,
        table=replace(dyads.table, frame=longer),
        sources=np.concatenate([dyads.sources, dyads.targets[rows]]),
        targets=np.concatenate([dyads.targets, dyads.sources[rows]]),
        reporters=None if dyads.reporters is None else np.concatenate([dyads.reporters, dyads.reporters[rows]]),
        written=np.append(np.ones(len(dyads), bool) if dyads.written is None else dyads.written, [False] * len(rows))
        > 0,
    )


# Several waves, or several kinds of tie, in one list.

WAVE_NAME = re.compile(
    r"(.*[ _.])?(wave|round|period|year|yr|time|timepoint|t|phase|visit|semester|welle|vague|ola|sweep|event)"
    r"([ _.]?(id|no|nr|num|number|name))?"
)
_SURELY_SEVERAL = re.compile(r"(.*[ _.])?(wave|welle|vague|timepoint|relation|layer)([ _.]?(id|no|nr|num|number))?")
_FEWEST_REPEATS = 3
MOST_WAVES = 30
_CHECKED_ROWS = 1_000_000


def wave_column(dyads: Dyads, reading: Reading) -> tuple[str, list[str]] | None:
    """A column that may tell waves or kinds of tie apart, and its few values.

    Some pairs come back from one wave to the next. Where none does, a `year` or a `time` only describes the links.
    """
    file = reading.file
    table = dyads.table
    values_of = {fold(name or "") for name in (file.link, getattr(file, "column", None), reading.key.partition(".")[2])}
    names = [name for name in dyads.others if fold(name) not in {*values_of, *LINK_NAMES, CELL}]
    if not names:
        return None
    is_checked = len(dyads) <= _CHECKED_ROWS
    rows = np.flatnonzero((dyads.sources >= 0) & (dyads.targets >= 0)) if is_checked else np.zeros(0, dtype=int)
    pairs = pd.DataFrame({"source": dyads.sources[rows], "target": dyads.targets[rows]})
    pairs["reporter"] = 0 if dyads.reporters is None else dyads.reporters[rows]  # Two people's reports are no repeat.
    repeats = int(pairs.duplicated().sum())

    def may_be_waves(name: str) -> bool:
        is_named = WAVE_NAME.fullmatch(fold(name))
        is_sure = _SURELY_SEVERAL.fullmatch(fold(name)) or (is_named and not is_checked)
        has_repeats = repeats >= _FEWEST_REPEATS if is_named else repeats > len(pairs) / 20
        if not (is_sure or has_repeats) or not 1 < table.frame[name].nunique() <= MOST_WAVES:
            return False
        column = table.column(name)
        left = pairs.assign(wave=column.codes[rows]).duplicated().sum()
        return len(column.values) > 1 and bool(is_sure or left < repeats / (2 if is_named else 10))

    for name in sorted(names, key=lambda name: not WAVE_NAME.fullmatch(fold(name))):
        with suppress(InputError, TypeError, NotImplementedError):
            if may_be_waves(name):
                labels = table.value_labels.get(name, {})
                return name, [labels.get(value, value) for value in in_order(table.column(name).values)]
    return None


def warn_of_waves(dyads: Dyads, reading: Reading) -> None:
    if found := wave_column(dyads, reading):
        name, values = found
        count = {2: "two", 3: "three"}.get(len(values), len(values))
        message = (
            f"{dyads.table.label} seems to hold {count} waves or kinds of tie, in column '{name}' ({listing(values)}), "
            f"and they were united. '{reading.key}.where' picks one, as {{{name}: {values[0]}}}; list them all there "
            f"to keep the union, or fit them as waves with 'data.wave: {name}'."
        )
        reading.warn("several_waves", message)


# What lists and rosters share: which columns hold the ends, which rows count, and the network of each row.

END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("src", "dst"),
    ("origin", "destination"),
    ("tail", "head"),
    ("i", "j"),
    ("u", "v"),
    ("id1", "id2"),
    ("hh1", "hh2"),
    ("node1", "node2"),
    ("v1", "v2"),
    ("fromnodeid", "tonodeid"),
)


_MANY_COLUMNS = 8  # Among id1, id2, id3, ... the first two are not the ends of a link.


def expected_names(file: EdgeFile) -> list[str]:
    keys = (file.source, file.target, file.link, file.reporter, *(file.targets or []), *file.where, *file.answered)
    named = [name for name in keys if name]
    return named + [name + suffix for pair in END_NAMES for name in pair for suffix in ("", "_id")]


def usual_ends(table: InputTable) -> tuple[str, str] | None:
    plain = {fold(name).replace(" ", "").replace("_", ""): name for name in table.names}
    pairs = ((source + suffix, target + suffix) for source, target in END_NAMES for suffix in ("", "id"))
    return next(((plain[s], plain[t]) for s, t in pairs if s in plain and t in plain), None)


def named_ends(table: InputTable, reading: Reading) -> tuple[str, str] | None:
    file = reading.file
    usual = usual_ends(table)
    width = len(table.names)
    if file.source is None and file.target is None:
        # R and Stata head a matrix's columns V1, V2, ...
        is_wide = width >= max(8, len(table)) or (width >= 4 and width - len(table) in (0, 1) and table.find("v4"))
        is_one_of_many = usual and sum(family(name) == family(usual[0]) for name in table.names) >= _MANY_COLUMNS
        return None if is_one_of_many or (is_wide and usual and fold(usual[0]) in ("v1", "i", "u")) else usual
    source = table.require(file.source or (usual[0] if usual else "source"), f"{reading.key}.source")
    if file.target is None and usual is None and table.find("target") is None:
        raise InputError(
            f"{table.label}: name the column of receivers with {reading.key}.target, or for a roster, the columns "
            "of those named with 'targets'."
        )
    target = table.require(file.target or (usual[1] if usual else "target"), f"{reading.key}.target")
    if source == target:
        raise InputError(f"{table.label}: the source and the target are both the column '{source}'. Name both.")
    return source, target


def matching_columns(table: InputTable, free: list[int], reading: Reading, source: int = -1) -> list[int]:
    """The positions, among those `free`, that `targets` lists or matches. `rest` is all that follow the `source`."""
    file = reading.file
    names = table.names
    positions = []
    for wanted in file.targets or [file.target or (usual_ends(table) or ("", "target"))[1]]:
        found = [position for position in free if fold(names[position]) == fold(wanted)]
        if not found and wanted == "rest":
            found = [position for position in free if position > source] or free
        elif not found and ("*" in wanted or "?" in wanted):
            pattern = fold(wanted).replace("[", "[[]")
            found = [position for position in free if fnmatchcase(fold(names[position]), pattern)]
        elif not found and (position := table.position(wanted)) in free:
            found = [position]
        if not found:
            raise InputError(
                f"{table.label}: no column besides the source matches '{wanted}', which {reading.key}.targets asks "
                f"for. The columns are {listing(names, 16)}."
            )
        positions += found
    return list(dict.fromkeys(positions))


def with_ids_by_label(table: InputTable, names: Iterable[str], reading: Reading) -> InputTable:
    """These columns in the node table's own ids, where either file has value labels."""
    roll = reading.directory.roll
    labelling = [(roll.table.label, roll.table.value_labels.get(roll.id_column, {}))]
    for name in names:
        labels = table.value_labels.get(name, {})
        if not (labels or labelling[0][1]):
            continue
        ids = reading.directory.ids
        column = table.ids(name)
        if not any(map(ids.knows, labels.values())):
            _warn_of_other_labels(table, name, labelling, reading)
            labelling.append((f"'{name}'", labels))
        table = table.with_column(name, column.recoded(ids.by_label(column.values, labels)))
    return table


def _warn_of_other_labels(
    table: InputTable, name: str, labelling: list[tuple[str, Mapping[str, str]]], reading: Reading
) -> None:
    for place, theirs in labelling:
        for code, text in table.value_labels.get(name, {}).items():
            if fold(theirs.get(code, text)) != fold(text) and reading.directory.knows(code):
                message = (
                    f"{table.label}: the same code has different labels: {code} is '{text}' in '{name}' and "
                    f"'{theirs[code]}' in {place}. The codes were taken as the ids. If `encode` made them, `decode`."
                )
                reading.warn("possible_misreading", message)
                return


def without_wordy_header(table: InputTable, ends: Iterable[int], reading: Reading) -> InputTable:
    """Above ids that are words, a header can be told only by naming nobody. `ends` are positions of columns."""
    if table.has_header or len(table) < 2 or reading.file.header is False:
        return table
    first = [str(table.frame.iloc[0, position]).strip() for position in ends]
    if all(as_number(word) is None and reading.directory.resembling(word) is None for word in first):
        return table.subset(np.arange(len(table)) > 0)
    return table


@dataclass(frozen=True, eq=False)
class ColumnSelection:
    """`table` has the rows of `whole` that count. `used` are the columns that picked them or name their network."""

    whole: InputTable
    table: InputTable
    used: set[str]
    is_selected: Array
    is_answered: Array

    def enter_the_rest(self, reading: Reading, entries_in: Callable[[InputTable], int] = len) -> None:
        """Put the other rows in the ledger."""
        for fate, rows in (("left_out", ~self.is_selected), ("unanswered", self.is_selected & ~self.is_answered)):
            if rows.any():
                reading.ledger.enter(self.whole.label, fate, entries_in(self.whole.subset(rows)))

    def spare_cells(self, names: Iterable[str], positions: Iterable[int] = ()) -> dict[str, int]:
        """The filled cells of each column that is not used, nor has one of these names or positions."""
        taken = {*self.used, *names}
        spare: Counter[str] = Counter()
        for position in sorted(set(range(len(self.whole.names))) - set(positions)):
            if (name := self.whole.names[position]) not in taken:
                spare[name] += filled_cells(self.whole, [position])
        return spare


def filled_cells(table: InputTable, positions: Iterable[int]) -> int:
    """The number of cells in these columns that are not blank."""
    return sum(int(is_filled(table.frame.iloc[:, position]).sum()) for position in positions)


def is_filled(cells: pd.Series) -> Array:
    """[row]: whether the cell holds anything but spaces."""
    filled = cells.notna().to_numpy(dtype=bool)
    if cells.dtype.kind in "biufM":
        return filled
    with suppress(TypeError, NotImplementedError):  # Lists and records cannot be compared.
        codes, values = pd.factorize(cells)
        blanks = [code for code, value in enumerate(values.tolist()) if isinstance(value, str) and not value.strip()]
        return filled & ~np.isin(codes, blanks)
    return filled


def selected_rows(table: InputTable, reading: Reading, *, inherits: bool = True) -> ColumnSelection:
    """The rows that `where` picks, and that were answered. With `inherits`, the node filter may pick them too."""
    file = reading.file
    where = (_inherited_filter(table, reading) if inherits else {}) | file.where
    is_selected = table.matching(where, f"{reading.key}.where")
    is_answered = table.matching(file.answered, f"{reading.key}.answered")
    used = {table.require(name, reading.key) for name in (*where, *file.answered)}
    groups = (reading.data.group, file.source_within or reading.data.nodes.within, *file.target_within)
    used |= {name for name in table.names if fold(name) in map(fold, filter(None, groups))}
    return ColumnSelection(table, table.subset(is_selected & is_answered), used, is_selected, is_answered)


def other_columns(table: InputTable, taken: set[str]) -> list[str]:
    return [name for name in table.plain_names if name not in taken]


def _inherited_filter(table: InputTable, reading: Reading) -> dict[str, Filter]:
    """Where the node filter picks one of several networks that reuse ids, it must pick the links too."""
    roll = reading.directory.roll
    shared = {name: values for name, values in reading.data.nodes.where.items() if table.find(name) is not None}
    if not shared or roll.selected.all():
        return {}
    codes = roll.whole.ids(roll.id_column).codes
    if not np.isin(codes[roll.selected], codes[~roll.selected]).any():
        return {}

    def translated(name: str, wanted: Filter) -> Filter:
        if isinstance(wanted, Condition):
            return wanted.model_copy(update={"excluded": translated(name, wanted.excluded)})
        return [_as_labelled_in(table, name, value, reading) for value in wanted]

    return {name: translated(name, wanted) for name, wanted in shared.items()}


def _as_labelled_in(table: InputTable, name: str, value: str, reading: Reading) -> str:
    """A code of the node table as its label, if the other table has that label too, perhaps on another code."""
    nodes = reading.directory.roll.whole
    label = nodes.value_labels.get(nodes.find(name) or "", {}).get(value)
    found = table.find(name) or ""
    return label if label and label in table.labelled(found, table.column(found)).values else value


def networks_of(table: InputTable, reading: Reading) -> Array | None:
    if not reading.directory.repeats:
        return None
    roll = reading.directory.roll
    group = reading.data.group or ""
    name = table.require(group, "data.group (since ids repeat across networks)")
    column = table.column(name)
    for other in table.plain_names:
        if other != name and fold(name) in fold(other) and not fold(other).endswith("size"):
            _warn_of_other_network(table, name, other, reading)
    networks = IdSet(roll.table, roll.table.require(group, "data.group"))
    spellings = networks.by_label(column.values, table.value_labels.get(name, {}))
    return np.append(pd.Index(roll.networks).get_indexer(spellings), -1)[column.codes]


def _warn_of_other_network(table: InputTable, own: str, other: str, reading: Reading) -> None:
    """Warn if the column `other` says that some of those named are in another network than the row's."""
    column = table.column(other)
    is_network = column.among(reading.directory.roll.networks)
    differs = is_network & (
        np.array([*column.values, ""])[column.codes]
        != np.array([*table.column(own).values, ""])[table.column(own).codes]
    )
    if differs.any() and is_network.sum() > 0.9 * np.count_nonzero(column.codes >= 0):
        message = (
            f"{table.place(int(differs.argmax()))}: those named were looked up in the row's '{own}', but '{other}' "
            f"may hold their own. If so, set 'data.nodes.within: {own}' and '{reading.key}.target_within: {other}'."
        )
        reading.warn("possible_misreading", message)
