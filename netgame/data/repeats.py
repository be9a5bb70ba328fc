"""Whether the same ids in two networks are the same people, as the links that both have show."""

from collections.abc import Sequence

import numpy as np

from netgame.common.arrays import Array
from netgame.data.ids import Directory
from netgame.data.layouts.columns import WAVE_NAME
from netgame.data.spelling import fold
from netgame.model.network import Network, link_keys
from netgame.notices import Notice

_FAR_MORE = 3  # Times the links that two networks would share by chance,
_SURE = 5  # and standard deviations more.
_MOST_LINKS = 1_000_000


def shared_links(one: Network, its_people: Array, other: Network, other_people: Array) -> tuple[int, float]:
    """The links that two networks share among the people whom both have, and the number that chance would give.

    `its_people` and `other_people` [person] number the people alike in both.
    """
    common = np.intersect1d(its_people, other_people)
    keys = []
    for network, people in ((one, its_people), (other, other_people)):
        is_common = np.isin(people, common)
        kept = is_common[network.sources] & is_common[network.targets]
        keys.append(link_keys(people[network.sources[kept]], people[network.targets[kept]]))
    by_chance = len(keys[0]) * len(keys[1]) / max(len(common) * (len(common) - 1), 1)
    return len(np.intersect1d(keys[0], keys[1], assume_unique=True)), by_chance


def same_people_in_groups(networks: Sequence[Network], directory: Directory, group: str | None) -> list[Notice]:
    """A note if ids repeat across groups, and a warning if those groups seem to be waves of one survey."""
    if not directory.repeats or group is None:
        return []
    people = [directory.id_codes[network.rows] for network in networks]
    counts = [
        shared_links(networks[at], people[at], networks[at + 1], people[at + 1])
        for at in range(len(networks) - 1)
        if networks[at].link_count < _MOST_LINKS
    ]
    shared, by_chance = np.sum([(0, 0), *counts], axis=0)
    found = f"The same ids are in several groups of '{group}'"
    remedy = f"If they are waves of one survey, write 'wave: {group}' in place of 'group'."
    if WAVE_NAME.fullmatch(fold(group)) or shared > max(
        _FAR_MORE * by_chance, by_chance + _SURE * np.sqrt(by_chance + 1)
    ):
        message = (
            f"{found}, which seem to hold the same people. Each is counted once in every group, so the standard "
            f"errors are too small. {remedy}"
        )
        return [Notice("repeated_people", message)]
    return [Notice("repeated_ids", f"{found}, and were taken for different people. {remedy}")]
