"""From the `data` and `types` blocks to validated networks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.config.data import Data, TableFile, TypeRule
from netgame.data.edges import expected_names, read_links
from netgame.data.formats.detect import from_frame, open_table
from netgame.data.ids import Directory
from netgame.data.nodes import People, read_people
from netgame.data.table import Table
from netgame.errors import InputError, Notice, counted
from netgame.model.network import Network, distinct, link_ends, link_keys
from netgame.runtime.resources import threaded

_BLOCK_LINKS = 1 << 18
_CHECKED_LINKS = 1_000_000
_RETURNED_BY_CHANCE = 10


@dataclass(frozen=True, eq=False)
class Dataset:
    networks: list[Network]
    notices: list[Notice]


def read_networks(
    data: Data, rules: Mapping[str, TypeRule], nodes: pd.DataFrame | None = None, edges: pd.DataFrame | None = None
) -> Dataset:
    """A frame takes the place of the file that the config names."""
    notices: list[Notice] = []

    def table(file: TableFile, frame: pd.DataFrame | None, key: str, expected: Iterable[str]) -> Table:
        if frame is not None:
            return from_frame(frame, f"The {key} table", file.columns)
        if not file.path:
            raise InputError(f"data.{key} needs the path of a file.")
        return open_table(file, expected, notices, only_expected=key == "nodes")

    wanted = [data.nodes.id, *data.nodes.where, *(rule.column or name for name, rule in rules.items())]
    wanted += [data.group] if data.group else []
    people = read_people(table(data.nodes, nodes, "nodes", wanted), data, rules, notices)
    directory, keys = Directory(people), []
    for file in data.edges:
        listed = table(file, edges, "edges", expected_names(file))
        label, ends = listed.label, read_links(listed, file, data, directory, notices)
        del listed
        keys.append(_cleaned(label, *ends, people, notices))
    united = keys[0] if len(keys) == 1 else distinct(np.concatenate(keys))
    networks = _split(*link_ends(united), people, data.directed)
    return Dataset(networks, notices + _symmetry(networks) + _one_way(networks))


def _cleaned(label: str, sources: Array, targets: Array, people: People, notices: list[Notice]) -> Array:
    """One file's links between people's numbers, as sorted keys. This is where links are dropped and counted."""
    if len(people.populations) > 1 and (across := people.groups[sources] != people.groups[targets]).any():
        ids, first = people.table.ids(people.id_column), int(across.argmax())
        raise InputError(
            f"{label}: {counted(across.sum(), 'link')} cross networks, such as {ids.at(sources[first])} to "
            f"{ids.at(targets[first])}. The model has no links between networks: remove them, or drop 'data.group'."
        )
    blocks = [slice(first, first + _BLOCK_LINKS) for first in range(0, len(sources), _BLOCK_LINKS)]
    keys = np.empty(len(sources), dtype=np.int64)

    def number(block: slice) -> tuple[int, int]:
        """Fill in the block's keys, with -1 for its self-links and links of dropped people, and count those."""
        senders, receivers = people.numbers.take(sources[block]), people.numbers.take(targets[block])
        incomplete = (senders < 0) | (receivers < 0)
        loops = (senders == receivers) & ~incomplete
        keys[block] = np.where(loops | incomplete, -1, link_keys(senders, receivers))
        return int(np.count_nonzero(loops)), int(np.count_nonzero(incomplete))

    loops, incomplete = map(sum, zip((0, 0), *threaded(number, blocks), strict=True))
    kept = distinct(keys)[int(loops + incomplete > 0) :]
    repeated = len(keys) - len(kept) - loops - incomplete
    counts = {"self-link": loops, "link of a dropped person": incomplete, "repeated link": repeated}
    if any(counts.values()):
        causes = " and ".join(
            counted(count, cause, cause.replace("link", "links")) for cause, count in counts.items() if count
        )
        notices.append(Notice("dropped_rows", f"{label}: dropped {causes}."))
    return kept


def _split(sources: Array, targets: Array, people: People, directed: bool) -> list[Network]:
    firsts = np.cumsum([0, *(population.size for population in people.populations.values())]).astype(np.int32)
    blocks = pairwise(np.searchsorted(sources, firsts))
    networks = []
    for (name, population), first, (start, end) in zip(people.populations.items(), firsts, blocks, strict=False):
        ends = [array[start:end] - first if first else array[start:end] for array in (sources, targets)]
        build = Network if directed else Network.from_links
        networks.append(build(population, ends[0], ends[1], directed, name))
    return networks


def _symmetry(networks: Sequence[Network]) -> list[Notice]:
    """Directed links that are all returned are usually undirected ones."""
    if not networks[0].directed or sum(network.link_count for network in networks) < 6:
        return []
    for network in networks:
        if (network.links != network.links.T).any() or len(network.mutual().sources) < len(network.sources):
            return []
    message = "Every link is returned, so the network looks undirected. If it is, set 'data.directed: false'."
    return [Notice("symmetric_edges", message)]


def _one_way(networks: Sequence[Network]) -> list[Notice]:
    """Directed links that are never returned, though chance would return many, are usually ties listed once."""
    links = sum(network.link_count for network in networks)
    if not networks[0].directed or links > _CHECKED_LINKS:  # The check costs as much as reading the links.
        return []
    by_chance = sum(network.link_count**2 / network.population.pairs.sum() for network in networks)
    if by_chance < _RETURNED_BY_CHANCE or any(network.mutual().link_count for network in networks):
        return []
    message = (
        f"No link is returned, where chance alone would return about {by_chance:,.0f}. If each row is a mutual tie, "
        "listed once, set 'data.directed: false'."
    )
    return [Notice("one_way_edges", message)]
