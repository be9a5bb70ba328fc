"""Lists of all pairs that say nowhere which are linked."""

import numpy as np

from netgame.common.arrays import Array
from netgame.data.ids import Directory
from netgame.data.table import InputTable
from netgame.errors import InputError, listing
from netgame.model.network import distinct, link_keys


def refuse_all_pairs(
    table: InputTable, others: list[str], sources: Array, targets: Array, directory: Directory
) -> None:
    """Refuse a list in which the people who appear fall into groups that each have every pair."""
    people = len(directory.roll.table)
    if len(sources) < 6:
        return
    if len(sources) > 1_000_000 and not _neighbours_all_listed(sources, targets, int(sources[0]), people):
        return
    apart = sources != targets
    low = np.minimum(sources, targets)[apart]
    high = np.maximum(sources, targets)[apart]
    leader = np.arange(people, dtype=low.dtype)
    np.minimum.at(leader, high, low)
    sizes = np.bincount(leader).astype(np.int64)
    pairs = int((sizes * (sizes - 1)).sum()) // 2
    if (leader[low] != leader[high]).any() or len(distinct(link_keys(low, high))) != pairs or sizes.max() < 4:
        return
    ordered = len(distinct(link_keys(sources[apart], targets[apart])))
    if ordered in (pairs, 2 * pairs) and (others or 2 * sizes[sizes > 1].sum() > people):
        advice = (
            f"Name the column that marks the links with 'link' (among {listing(others)})"
            if others
            else "Keep only the linked pairs"
        )
        raise InputError(
            f"{table.label} lists every pair of people, linked or not. {advice}, or pick their rows with 'where'."
        )


def _neighbours_all_listed(sources: Array, targets: Array, person: int, people: int) -> bool:
    """A cheap first test for large lists: whether one person's partners have no partners outside that circle."""
    circle = np.zeros(people, dtype=bool)
    circle[targets[sources == person]] = circle[sources[targets == person]] = circle[person] = True
    members = np.flatnonzero(circle)
    partner = members[0] if members[-1] == person else members[-1]
    return bool(circle[targets[sources == partner]].all() and circle[sources[targets == partner]].all())
