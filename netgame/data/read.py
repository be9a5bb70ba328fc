"""From the `data` and `types` blocks to validated networks."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import Data, EdgeFile, PairRule, TypeRule
from netgame.config.syntax import inline
from netgame.data.covariates import read_values
from netgame.data.dyads import Reading
from netgame.data.edges import ListedLinks, attendance, read_links, refuse_unasked
from netgame.data.formats.detect import open_source
from netgame.data.ids import Directory
from netgame.data.layouts.columns import expected_names
from netgame.data.layouts.references import with_joined_ids
from netgame.data.ledger import LARGE_SHARE, Ledger
from netgame.data.linked import large_loss
from netgame.data.nodes import People, complete, number_people, stack_ends
from netgame.data.pairs.arrays import Places, pair_arrays, read_places, refuse_too_many
from netgame.data.pairs.listed import Listed, read_listed, without_values
from netgame.data.repeats import same_people_in_groups
from netgame.data.roll import read_roll
from netgame.data.table import InputTable
from netgame.errors import InputError, counted
from netgame.model.network import BY_SOURCE, BY_TARGET, Network, distinct, link_ends, link_keys
from netgame.notices import Notice
from netgame.runtime.resources import threaded

_BLOCK_LINKS = 1 << 18
_CHECKED_LINKS = 1_000_000
_RETURNED_BY_CHANCE = 10
_GRAVE = ("large_loss", "shifted_ids", "possible_misreading", "repeated_respondents")  # These come first.


@dataclass(frozen=True, eq=False)
class Dataset:
    """The networks that were read. In a repeated survey, `waves` has the people of each wave that is explained."""

    networks: list[Network]
    notices: list[Notice]
    people: People | None = None
    waves: Mapping[str, People] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)


@dataclass(frozen=True, eq=False)
class Tables:
    """The opened files, or their rows for one wave. `open_pairs` opens that of a pair covariate, by name."""

    nodes: InputTable
    open_edges: Callable[[Directory], Iterable[tuple[EdgeFile, InputTable]]]
    open_pairs: Callable[[str, Directory], InputTable]


def open_tables(
    data: Data,
    rules: Mapping[str, TypeRule],
    nodes: pd.DataFrame | None,
    edges: pd.DataFrame | None,
    pairs: Mapping[str, PairRule],
    pair_frames: Mapping[str, pd.DataFrame],
    notices: list[Notice],
) -> Tables:
    """The node table, and the means to open the others once the people are known."""
    wanted = [data.nodes.id, *data.nodes.where, *(rule.column or name for name, rule in rules.items())]
    wanted += [name for name in (data.group, data.nodes.respondent, data.nodes.within) if name]
    wanted += [name for file in (*data.edges, *pairs.values()) for name in (file.source_in, file.target_in) if name]
    notices += unconfirmed_notices(data)
    wanted += [column for rule in pairs.values() for column in rule.between or []]
    of_waves = [data.wave] if data.wave else []
    table = open_source(data.nodes, nodes, "data.nodes", [*wanted, *of_waves, *(data.nodes.ends or [])], notices)

    def open_edges(directory: Directory) -> Iterator[tuple[EdgeFile, InputTable]]:
        for file in data.edges:
            yield (
                file,
                open_source(file, edges, "data.edges", expected_names(file) + of_waves, notices, directory.knows),
            )

    def open_pairs(name: str, directory: Directory) -> InputTable:
        expected = [*expected_names(pairs[name]), pairs[name].column or name]
        return open_source(pairs[name], pair_frames.get(name), f"pairs.{name}", expected, notices, directory.knows)

    for name in pair_frames:
        if name in pairs and pairs[name].between:
            raise InputError(f"pairs.{name} is computed from node columns, so it takes no table.")
    if data.nodes.ends:
        table = stack_ends(table, data.nodes, wanted + [name for name in of_waves if table.find(name)])
    return Tables(with_joined_ids(table, data.nodes), open_edges, open_pairs)


def unconfirmed_notices(data: Data) -> list[Notice]:
    """A warning for each guess that the config still holds."""
    notices = []
    for guess in data.unconfirmed:
        instead = f" It could also be {' or '.join(map(inline, guess.instead))}." if guess.instead else ""
        message = (
            f"data.{guess.key} is a guess. {guess.evidence}{instead} Check it, and then delete its entry under "
            "data.unconfirmed."
        )
        notices.append(Notice("unconfirmed_guess", message))
    return notices


def read_networks(
    data: Data,
    rules: Mapping[str, TypeRule],
    nodes: pd.DataFrame | None = None,
    edges: pd.DataFrame | None = None,
    pairs: Mapping[str, PairRule] = {},
    pair_frames: Mapping[str, pd.DataFrame] = {},
) -> Dataset:
    """A frame takes the place of the file that the config names. With `pairs`, each person is a type."""
    notices: list[Notice] = []
    return read_survey(open_tables(data, rules, nodes, edges, pairs, pair_frames, notices), data, rules, pairs, notices)


def read_survey(
    tables: Tables, data: Data, rules: Mapping[str, TypeRule], pairs: Mapping[str, PairRule], notices: list[Notice]
) -> Dataset:
    """The networks of a single survey, or of one wave."""
    directory, is_there = as_attended(tables, data, notices)
    people = _read_people(directory, is_there, data, rules, pairs, tables, notices)

    files: list[_Cleaned] = []
    ledger = Ledger()
    for file, listed in tables.open_edges(directory):
        reading = Reading(file, "data.edges", data, directory, notices, ledger)
        label = listed.label
        links = read_links(listed, reading, people.numbers >= 0)
        del listed
        files.append(_cleaned(label, _within_networks(label, links, people, reading), people, reading, files))
        refuse_unasked(label, file, files[-1].keys, people)
    united = files[0].keys if len(files) == 1 else distinct(np.concatenate([file.keys for file in files]))
    reported_by = _reported_by(united, files) if data.directed else None
    networks = _split(*link_ends(united), reported_by, people, data.directed)
    if not any(notice.code == "symmetric_edges" for notice in notices):
        notices += _symmetry(networks) + _one_way(networks)
    if not data.has_waves:
        notices += same_people_in_groups(networks, directory, data.group)
    notices += ledger.odd_losses()
    in_order = sorted(dict.fromkeys(notices), key=lambda notice: notice.code not in _GRAVE)
    return Dataset(networks, in_order, people, ledger=ledger)


def as_attended(tables: Tables, data: Data, notices: list[Notice]) -> tuple[Directory, Array]:
    """The directory with those who did not answer marked, and [row] who was there, by the codes in the edge files."""
    directory = Directory(read_roll(tables.nodes, data, notices))
    roll = directory.roll
    if not (data.has_waves or any(file.answered or (file.values and file.values.impossible) for file in data.edges)):
        return directory, np.ones(len(roll.table), dtype=bool)
    absent, unanswered = attendance(
        [(table, Reading(file, "data.edges", data, directory, [])) for file, table in tables.open_edges(directory)]
    )
    if absent.any():
        message = f"{roll.some(np.flatnonzero(absent))} can have no tie that is known, and were left out as absent."
        notices.append(Notice("dropped_rows", message))
    if unanswered.any() and data.directed:
        message = (
            f"{roll.some(np.flatnonzero(unanswered))} have missing ties or no form, and count as not having answered."
        )
        notices.append(Notice("skipped_rows", message))
        directory = Directory(
            replace(roll, respondents=~unanswered if roll.respondents is None else roll.respondents & ~unanswered)
        )
    return directory, ~absent


def _read_people(
    directory: Directory,
    is_there: Array,
    data: Data,
    rules: Mapping[str, TypeRule],
    pairs: Mapping[str, PairRule],
    tables: Tables,
    notices: list[Notice],
) -> People:
    roll = directory.roll
    columns = {name: read_values(roll.table, name, rule, notices) for name, rule in rules.items()}
    lacking = {found: column.codes < 0 for found, column in columns.values() if data.missing != "level"}
    places = {name: read_places(name, rule, roll, rules, notices) for name, rule in pairs.items() if rule.between}
    for place in places.values():
        for found, values in zip(place.columns, place.coordinates, strict=True):
            lacking[found] = np.isnan(values) | lacking.get(found, False)
    kept = is_there & complete(
        roll.table, {found: own & is_there for found, own in lacking.items()}, data.missing, notices
    )
    if not pairs:
        return number_people(roll, rules, columns, kept, notices)
    refuse_too_many(roll, kept)
    sources: dict[str, Places | Listed] = dict(places)
    for name, rule in pairs.items():
        if not rule.between:
            reading = Reading(rule, f"pairs.{name}", data, directory, notices)
            sources[name] = listed = read_listed(name, rule, tables.open_pairs(name, directory), reading)
            kept = kept & ~without_values(listed, rule, kept, reading)
    people = number_people(roll, rules, columns, kept, notices)
    arrays = dict(
        pair_arrays(name, rule, sources.pop(name), people, data.missing, notices) for name, rule in pairs.items()
    )
    populations = {
        name: population.one_by_one({covariate: values[position] for covariate, values in arrays.items()})
        for position, (name, population) in enumerate(people.populations.items())
    }
    return replace(people, populations=populations, places=places)


def _within_networks(label: str, links: ListedLinks, people: People, reading: Reading) -> ListedLinks:
    """The links without those between two networks, which are refused unless `across_groups` drops them."""
    roll = people.roll
    notices = reading.notices
    sources = links.sources
    targets = links.targets
    if len(people.populations) == 1 or not (across := roll.groups[sources] != roll.groups[targets]).any():
        return links
    first = int(across.argmax())
    count = int(across.sum())
    example = f"such as {roll.id_at(sources[first])} to {roll.id_at(targets[first])}"
    if reading.data.across_groups == "error":
        raise InputError(
            f"{label}: {counted(count, 'link')} cross networks, {example}. The model has no links between networks: "
            "set 'data.across_groups: drop', or drop 'data.group'."
        )
    notices.append(Notice("dropped_rows", f"{label}: dropped {counted(count, 'link')} between networks, {example}."))
    notices += large_loss(count, len(across), "links", label, "across_groups", "These groups may be one network.")
    reading.ledger.enter(label, "between_networks", count if links.written is None else links.written[across].sum())
    return links.subset(~across)


class _Cleaned(NamedTuple):
    """One file's links between people's numbers as sorted keys, and those that each end reported.

    `ties` are those that it wrote out, each listed once if links have no direction.
    """

    keys: Array
    by_end: dict[int, Array]
    ties: Array


_SELF_LINK = -1
_OF_SOMEONE_DROPPED = -2


def _cleaned(label: str, links: ListedLinks, people: People, reading: Reading, earlier: Sequence[_Cleaned]) -> _Cleaned:
    """The file's distinct links. The rest of its entries go into the ledger here."""
    keys = _numbered(links, people)
    by_end = {}
    if links.reported_by is not None:
        by_end = {end: _distinct_links(keys[links.reported_by == end]) for end in (0, BY_SOURCE, BY_TARGET)}

    written = keys if links.written is None or links.written.all() else keys[links.written]
    kept = _distinct_links(keys)  # From here on, the keys are no longer in the order of the rows.
    ties = kept if written is keys else _distinct_links(written)
    keys = written
    loops = int(np.count_nonzero(keys == _SELF_LINK))
    incomplete = int(np.count_nonzero(keys == _OF_SOMEONE_DROPPED))
    # Both ends may report one link.
    reports = len(ties) + (sum(map(len, by_end.values())) - len(kept) if by_end else 0)
    reports = min(reports, len(keys) - loops - incomplete)
    repeated = len(keys) - reports - loops - incomplete
    if not reading.data.directed:
        sources, targets = link_ends(ties)
        ties = distinct(link_keys(np.minimum(sources, targets), np.maximum(sources, targets)))
    new = len(np.setdiff1d(ties, np.concatenate([file.ties for file in earlier]))) if earlier else len(ties)
    lines = {"link": new, "second_report": reports - new, "repeat": repeated, "self_link": loops, "outside": incomplete}
    for fate, count in lines.items():
        reading.ledger.enter(label, fate, count)

    counts = {"self-link": loops, "link of a dropped person": incomplete, "repeated link": repeated}
    if any(counts.values()):
        causes = (counted(count, cause, cause.replace("link", "links")) for cause, count in counts.items() if count)
        reading.warn("dropped_rows", f"{label}: dropped {' and '.join(causes)}.")
    if np.mean(people.numbers < 0) < LARGE_SHARE:  # Otherwise the loss of people has been reported.
        cause = "The few people who were dropped have many links."
        reading.notices.extend(large_loss(incomplete, len(keys), "links", label, "missing", cause, 2 * LARGE_SHARE))
    return _Cleaned(kept, by_end, ties)


def _numbered(links: ListedLinks, people: People) -> Array:
    """[row]: the key of its link between people's numbers, or _SELF_LINK or _OF_SOMEONE_DROPPED."""
    keys = np.empty(len(links.sources), dtype=np.int64)

    def number(first: int) -> None:
        block = slice(first, first + _BLOCK_LINKS)
        senders = people.numbers.take(links.sources[block])
        receivers = people.numbers.take(links.targets[block])
        keys[block] = link_keys(senders, receivers)
        keys[block][senders == receivers] = _SELF_LINK
        keys[block][(senders < 0) | (receivers < 0)] = _OF_SOMEONE_DROPPED

    list(threaded(number, range(0, len(keys), _BLOCK_LINKS)))
    return keys


def _distinct_links(keys: Array) -> Array:
    """The distinct keys that stand for links, sorted. It sorts `keys` in place."""
    found = distinct(keys)
    return found[np.searchsorted(found, 0) :]


def _reported_by(united: Array, files: Sequence[_Cleaned]) -> Array | None:
    """[link]: the ends that reported it, added up. None unless the files hold reports from both ends."""
    reported_by = np.zeros(len(united), dtype=np.uint8)
    for end in (BY_SOURCE, BY_TARGET):
        reports = [file.by_end[end] for file in files if file.by_end]
        if not any(map(len, reports)):
            return None
        reported_by[np.searchsorted(united, np.concatenate(reports))] |= end
    return reported_by


def _split(sources: Array, targets: Array, reported_by: Array | None, people: People, directed: bool) -> list[Network]:
    firsts = np.cumsum([0, *(population.size for population in people.populations.values())]).astype(np.int32)
    blocks = pairwise(np.searchsorted(sources, firsts))
    responded = people.roll.respondents
    networks: list[Network] = []
    for (name, population), first, (start, end) in zip(people.populations.items(), firsts, blocks, strict=False):
        ends = [array[start:end] - first if first else array[start:end] for array in (sources, targets)]
        build = Network if directed else Network.from_links
        network = replace(build(population, ends[0], ends[1], directed, name), rows=people.rows[len(networks)])
        if reported_by is not None:
            network = replace(network, reported_by=reported_by[start:end])
        if responded is not None and not (respondents := responded[people.rows[len(networks)]]).all():
            network = replace(network, respondents=respondents)
        networks.append(network)
    return networks


def _symmetry(networks: Sequence[Network]) -> list[Notice]:
    """Directed links that are all returned are usually undirected ones."""
    if not networks[0].directed or sum(network.link_count for network in networks) < 6:
        return []
    for network in networks:
        is_balanced = network.sources.sum(dtype=np.int64) == network.targets.sum(dtype=np.int64)  # A cheap first test.
        if not is_balanced or len(network.mutual().sources) < len(network.sources):
            return []
    message = "Every link is returned, so the network looks undirected. If it is, set 'data.directed: false'."
    return [Notice("symmetric_edges", message)]


def _returned_by_chance(network: Network) -> float:
    asked = network.respondents
    people = network.population.size if asked is None else int(asked.sum())
    links = network.link_count if asked is None else int(asked[network.targets].sum())
    return links**2 / max(people * (people - 1), 1)


def _one_way(networks: Sequence[Network]) -> list[Notice]:
    """Directed links that are never returned, though chance would return many, are usually ties listed once."""
    links = sum(network.link_count for network in networks)
    if not networks[0].directed or links > _CHECKED_LINKS:  # The check costs as much as reading the links.
        return []
    by_chance = sum(map(_returned_by_chance, networks))
    if by_chance < _RETURNED_BY_CHANCE or any(network.mutual().link_count for network in networks):
        return []
    message = (
        f"No link is returned, where chance alone would return about {by_chance:,.0f}. If each row is a mutual tie, "
        "listed once, set 'data.directed: false'."
    )
    return [Notice("one_way_edges", message)]
