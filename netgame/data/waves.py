"""A repeated survey. Each wave is read as a survey of its own, and then given the wave before."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from netgame.common import limits
from netgame.config.base import canonical, spelt_as
from netgame.config.data import Data, EdgeFile, NodeFile, PairRule, TypeRule
from netgame.data.covariates import bin_labels, in_order
from netgame.data.dyads import Reading
from netgame.data.ids import Directory
from netgame.data.layouts.choose import read_dyads
from netgame.data.ledger import Ledger
from netgame.data.linked import link_column
from netgame.data.nodes import MISSING_LEVEL, People
from netgame.data.read import Dataset, Tables, open_tables, read_survey
from netgame.data.repeats import shared_links
from netgame.data.roll import Roll, read_roll
from netgame.data.sample import ids_of, quantile_cuts, with_cuts
from netgame.data.spelling import as_moment, as_number, fold
from netgame.data.table import CodedColumn, InputTable, from_frame
from netgame.errors import InputError, counted, listing, shorten, suggest
from netgame.model.network import Network
from netgame.model.population import Covariate, PairCovariate, Population
from netgame.model.terms.previous import LAST_LINK
from netgame.model.waves import LastWave
from netgame.notices import Notice

WAVE_IN_A_NAME = "{wave}"
_STAGES = (r"pre|before|base|bl$|first|start", r"mid|second", r"post|after|end|follow|el$|final|third")
_FEW_STAY = 1 / 3  # Of a wave's people.
_NO_MEMORY = 1.25  # Times the links that two waves would share by chance.
_ENOUGH_TO_TELL = 10  # Links that they would share.


def read_waves(
    data: Data,
    rules: Mapping[str, TypeRule],
    nodes: pd.DataFrame | None,
    edges: pd.DataFrame | None,
    pairs: Mapping[str, PairRule],
    pair_frames: Mapping[str, pd.DataFrame],
    lags: Sequence[PairCovariate],
    *,
    explains_the_first: bool = False,
) -> Dataset:
    """A network for each group in each wave but the first, with these statistics of the wave before.

    `explains_the_first` keeps that wave too, for a forecast of the one after it. Its own lags then mean nothing.
    """
    notices: list[Notice] = []
    opened = open_tables(data, rules, nodes, edges, pairs, pair_frames, notices)
    everyone = Directory(one_row_each(opened.nodes, data))
    files = list(opened.open_edges(everyone))
    waves = waves_in_order(opened.nodes, files, data, notices)
    if len(waves) < 2 - explains_the_first:
        raise InputError(
            f"There is only one wave, {listing(waves)}, and a fit explains each wave by the one before. Give "
            f"two or more, or leave out 'data.wave' and the previous() terms."
        )
    explained = waves if explains_the_first else waves[1:]
    surveys: dict[str, Dataset] = {}
    found: dict[Notice, list[str]] = {}
    for wave in dict.fromkeys([*explained, *waves]):
        own_rules = {name: _in_wave(rule, wave) for name, rule in rules.items()}
        own: list[Notice] = []
        try:
            tables = tables_of_wave(wave, opened, files, data)
            surveys[wave] = read_survey(tables, data, own_rules, pairs if wave in explained else {}, own)
        except InputError as error:
            raise type(error)(f"Wave {wave}: {error}") from None
        for notice in dict.fromkeys(own):
            found.setdefault(notice, []).append(wave)
        rules = with_cuts(rules, quantile_cuts(_people(surveys[wave]), own_rules))  # Bins stay as they first were.
    notices += [notice.about(f"Wave {listing(among)}") for notice, among in found.items() if notice.code != "no_links"]

    by_wave = _with_lasting_numbers({wave: surveys[wave] for wave in waves})
    notices += [notice for before, after in pairwise(waves) for notice in _same_people(by_wave[before], by_wave[after])]
    for wave in waves[:-1]:
        refuse_empty_wave(by_wave[wave])
    networks = _with_the_wave_before(by_wave, explained, lags)
    covariates = all_levels([network.population for network in networks], rules)
    networks = [replace(network, population=network.population.with_levels(covariates)) for network in networks]
    people = {wave: _people(surveys[wave]) for wave in explained}
    ledger = Ledger()
    for survey in surveys.values():
        ledger.include(survey.ledger)
    for file, table in files:
        _enter_other_waves(table, waves, Reading(file, "data.edges", data, everyone, [], ledger))
    return Dataset(networks, list(dict.fromkeys(notices)), people[explained[0]], people, ledger)


def _enter_other_waves(table: InputTable, waves: Sequence[str], reading: Reading) -> None:
    """Put a file's entries for the waves that are not used in the ledger."""
    column = _wave_column(table, reading.data)
    own = spelt_as([reading.file.wave], waves) if reading.file.wave else column.values if column else []
    for wave in set(own) - set(waves):
        rows = _rows_of(wave, table, reading.data)
        entries = len(rows)
        with suppress(InputError):  # A fault in a wave that is not used must not stop the others.
            trial = reading.trial()
            dyads = read_dyads(rows, trial)
            dyads.enter(np.ones(len(dyads), dtype=bool), "left_out", trial)
            entries = trial.ledger.entries.total() + sum(dyads.having_used(link_column(dyads, trial)).spare.values())
        reading.ledger.enter(table.label, "left_out", entries)


def _people(survey: Dataset) -> People:
    assert survey.people is not None
    return survey.people


def refuse_empty_wave(networks: Sequence[Network]) -> None:
    """Refuse one wave's networks if they have no link at all."""
    if not any(network.link_count for network in networks):
        raise InputError(
            f"Wave {networks[0].wave} has people and no links. Check 'data.edges', or list the others under "
            f"'data.waves'."
        )


def one_row_each(nodes: InputTable, data: Data) -> Roll:
    """Everyone who is in some wave. It only helps to find the header of the other files."""
    roll = read_roll(nodes, Data(nodes=NodeFile(id=data.nodes.id)), [])
    return read_roll(
        roll.table.subset(~pd.Index(roll.table.ids(roll.id_column).codes).duplicated()),
        Data(nodes=NodeFile(id=data.nodes.id)),
        [],
    )


def _wave_column(table: InputTable, data: Data) -> CodedColumn | None:
    """Each row's wave, by its label, if the table has that column."""
    if data.wave is None or (name := table.find(data.wave)) is None:
        return None
    column = table.labelled(name, table.column(name))
    if (column.codes < 0).any():
        raise InputError(f"{table.place(int(column.codes.argmin()))}: '{name}' is missing. Every row needs its wave.")
    return column


def _own_order(table: InputTable, data: Data) -> list[str]:
    """The waves in the order that a column of labelled codes or of ordered categories gives them. Otherwise none."""
    if (name := table.find(data.wave or "")) is None or data.wave is None:
        return []
    if labels := table.value_labels.get(name):
        return [labels[code] for code in in_order(list(labels))]
    kind = table.frame[name].dtype
    is_stated = isinstance(kind, pd.CategoricalDtype) and (kind.ordered or not kind.categories.is_monotonic_increasing)
    return list(map(canonical, kind.categories)) if is_stated else []


def natural_order(waves: Sequence[str]) -> list[str] | None:
    """The waves in order of time, if they are numbers, dates, one word with numbers, or usual words for stages."""
    if all(as_number(wave) is not None for wave in waves) or all(map(as_moment, waves)):
        return in_order(waves)
    numbered = [re.fullmatch(r"(\D*)([0-9]+)(\D*|[-/][0-9]+)", wave) for wave in waves]
    if all(numbered) and len({(parts[1], re.sub("[0-9]", "", parts[3])) for parts in numbered if parts}) == 1:
        return sorted(waves, key=lambda wave: list(map(int, re.findall("[0-9]+", wave))))
    stages = [next((at for at, start in enumerate(_STAGES) if re.match(start, fold(wave))), None) for wave in waves]
    if None in stages or len(set(stages)) < len(stages):
        return None
    return [wave for _, wave in sorted(zip(stages, waves, strict=True))]


def waves_in_order(
    nodes: InputTable, files: Sequence[tuple[EdgeFile, InputTable]], data: Data, notices: list[Notice]
) -> list[str]:
    """The waves to use, the earliest first."""
    selected = nodes.subset(nodes.matching(data.nodes.where, "data.nodes.where"))
    found = []
    for file, table in files:
        if file.wave is None and _wave_column(table, data) is None:
            raise InputError(
                f"{table.label} has no column '{data.wave or 'wave'}'. Name the column of waves under "
                f"'data.wave' or, if the file holds one wave, say which with 'wave' beside its path."
            )
        column = _wave_column(table, data)
        found += [file.wave] if file.wave is not None else column.values if column else []
    of_people = _wave_column(selected, data)
    found = list(dict.fromkeys(found + (of_people.values if of_people else [])))
    if data.waves is not None:
        tables = [nodes, *(table for _, table in files)]
        labels = {
            code: label
            for own in tables
            for code, label in own.value_labels.get(own.find(data.wave or "") or "", {}).items()
        }
        wanted = spelt_as([wave if wave in found else labels.get(wave, wave) for wave in data.waves], found)
        for wave in set(wanted) - set(found):
            raise InputError(f"data.waves: the files have no wave '{shorten(wave)}'. {suggest(wave, found)}")
        found = wanted
    for stated in (_own_order(table, data) for table in (nodes, *(table for _, table in files))):
        if set(found) <= set(stated):
            return sorted(found, key=stated.index)
    if (ordered := natural_order(found)) is None and data.waves is None and any(file.wave is None for file, _ in files):
        message = (
            f"The waves were taken in the order {listing(found)}. List them under 'data.waves' to confirm or "
            f"change that."
        )
        notices.append(Notice("assumed_order", message))
    return ordered or found


def _rows_of(wave: str, table: InputTable, data: Data) -> InputTable:
    """The table's rows for this wave, without the column that says so. A table without one serves every wave."""
    if (column := _wave_column(table, data)) is None:
        return table
    table = table.subset(column.among([wave]))
    return replace(table, frame=table.frame.drop(columns=table.find(data.wave or "")))


def tables_of_wave(wave: str, opened: Tables, files: Sequence[tuple[EdgeFile, InputTable]], data: Data) -> Tables:
    nodes = _rows_of(wave, opened.nodes, data)
    if not len(nodes):
        raise InputError(
            f"{nodes.label} has nobody in this wave. Add its people, or list the others under 'data.waves'."
        )
    edges = [
        (file, _rows_of(wave, table, data))
        for file, table in files
        if file.wave is None or spelt_as([file.wave], [wave]) == [wave]
    ]
    edges = [(file, table) for file, table in edges if len(table)]
    no_links = (
        EdgeFile(),
        from_frame(
            pd.DataFrame({"source": [], "target": [], **dict.fromkeys(filter(None, [data.group]), ())}, dtype=int),
            "data.edges",
        ),
    )
    return Tables(
        nodes,
        lambda directory: edges or [no_links],
        lambda name, directory: _rows_of(wave, opened.open_pairs(name, directory), data),
    )


def _in_wave(rule: TypeRule, wave: str) -> TypeRule:
    """The rule for a covariate that has a column for each wave, such as smoke{wave}."""
    return rule.model_copy(update={"column": rule.column.replace(WAVE_IN_A_NAME, wave)}) if rule.column else rule


def _with_lasting_numbers(surveys: Mapping[str, Dataset]) -> dict[str, list[Network]]:
    """Each wave's networks, with their names and their people's lasting numbers.

    Where ids start anew in each group, a person is an id in a group.
    """
    ids = {
        (wave, network.name): ids_of(_people(survey).roll, np.asarray(network.rows))
        for wave, survey in surveys.items()
        for network in survey.networks
    }
    everyone = pd.concat(ids, names=["wave", "group", "row"]).reset_index()
    key = ["group", "id"] if everyone.duplicated(["wave", "id"]).any() else ["id"]
    numbers = everyone.groupby(key, sort=False).ngroup().to_numpy()
    lasting = dict(zip(ids, np.split(numbers, np.cumsum([len(own) for own in ids.values()])[:-1]), strict=True))
    return {
        wave: [
            replace(
                own,
                name=f"{own.name}, wave {wave}".removeprefix(", "),
                group=own.name,
                wave=wave,
                persons=lasting[wave, own.name],
            )
            for own in survey.networks
        ]
        for wave, survey in surveys.items()
    }


def _same_people(before: Sequence[Network], after: Sequence[Network]) -> list[Notice]:
    """A warning if two waves' ids may not be the same people. If none is in both, they are refused."""
    waves = f"waves {before[0].wave} and {after[0].wave}"
    earlier, later = (np.concatenate([network.lasting for network in networks]) for networks in (before, after))
    staying = len(np.intersect1d(earlier, later))
    advice = "A person needs the same id in every wave."
    if not staying:
        raise InputError(f"No id is in both {waves}. {advice} If the people are all new, use 'data.group'.")
    if staying < _FEW_STAY * min(len(earlier), len(later)):
        return [Notice("changed_ids", f"Only {counted(staying, 'id is', 'ids are')} in both {waves}. {advice}")]
    by_group = {network.group: network for network in before}
    counts = [shared_links(old, old.lasting, new, new.lasting) for new in after if (old := by_group.get(new.group))]
    shared, by_chance = np.sum([(0, 0), *counts], axis=0)
    if by_chance > _ENOUGH_TO_TELL and shared < _NO_MEMORY * by_chance + np.sqrt(by_chance):
        message = (
            f"The {waves} share {shared:,.0f} links, and chance would give {by_chance:,.0f}. Were the people "
            f"numbered anew? {advice}"
        )
        return [Notice("changed_ids", message)]
    return []


def _with_the_wave_before(
    by_wave: Mapping[str, list[Network]], explained: Sequence[str], lags: Sequence[PairCovariate]
) -> list[Network]:
    """The networks of the explained waves, with the lags.

    The last link is added if there is room, for the baselines.
    """
    largest = max(network.population.size for wave in explained for network in by_wave[wave])
    if largest <= limits.INDIVIDUALS:
        lags = list(dict.fromkeys([LAST_LINK, *lags]))
    elif lags:
        raise InputError(
            f"A network has {largest:,} people, and with previous() terms the limit is {limits.INDIVIDUALS:,}. "
            f"Split the people with 'data.group' or 'data.nodes.where'."
        )
    waves = list(by_wave)
    networks = []
    for wave in explained:
        before = LastWave.of(by_wave[waves[waves.index(wave) - 1]] if wave != waves[0] else by_wave[wave])
        networks += [
            replace(own, population=before.given_to(own.population, own.lasting, lags)) for own in by_wave[wave]
        ]
    return networks


def all_levels(populations: Sequence[Population], rules: Mapping[str, TypeRule]) -> list[Covariate | PairCovariate]:
    """Each covariate with the levels that any of these populations has, in the order that one file would give."""
    united: list[Covariate | PairCovariate] = []
    for forms in zip(*(population.all_covariates for population in populations), strict=True):
        first = forms[0]
        levels = list(dict.fromkeys(level for form in forms for level in form.levels or ()))
        if isinstance(first, PairCovariate):
            united.append(replace(first, levels=tuple(levels) or None))
        elif first.values is not None:
            united.append(
                Covariate.numeric(
                    first.name, sorted({value for form in forms for value in getattr(form, "values", ())})
                )
            )
        else:
            rule = rules[first.name]
            known = [level for level in levels if level != MISSING_LEVEL]
            order = list(rule.levels or (bin_labels(rule) if rule.cuts or rule.quantiles else in_order(known)))
            united.append(Covariate(first.name, tuple(level for level in [*order, MISSING_LEVEL] if level in levels)))
    return united
