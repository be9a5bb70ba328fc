"""From a file's pairs to its links between rows of the node table."""

from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.data.all_pairs import refuse_all_pairs
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.choose import read_dyads
from netgame.data.linked import LINK, link_marks
from netgame.data.nonresponse import observed, warn_of_absent_rows
from netgame.data.strangers import refuse_blanks, strangers_notices
from netgame.data.table import InputTable
from netgame.errors import InputError, counted
from netgame.model.network import BY_SOURCE, BY_TARGET


class ListedLinks(NamedTuple):
    """One file's links, as rows of the node table. `reported_by` has BY_SOURCE, BY_TARGET or 0 for each, if known."""

    sources: Array
    targets: Array
    reported_by: Array | None


def read_links(table: InputTable, reading: Reading, kept: Array) -> ListedLinks:
    """The links between rows of the node table, of which `kept` are in the population. Strangers are dealt with."""
    links = dyads = read_dyads(table, reading)
    warn_of_absent_rows(dyads, reading, kept)
    if (marks := link_marks(dyads, reading)) is not None:
        links = dyads.subset((marks == LINK) & observed(dyads, marks, reading, kept))
    is_whole = len(links) == len(dyads)
    if min(links.sources.min(initial=0), links.targets.min(initial=0)) < 0:
        refuse_blanks(links)
        outside = (links.sources < 0) | (links.targets < 0)
        reading.notices.extend(strangers_notices(links, outside, reading, "link"))
        links = links.subset(~outside)
    if not len(links):
        reading.warn("no_links", f"{table.label} gives no link. Check the file, and its keys under {reading.key}.")
    if is_whole and _nothing_told_links_apart(dyads, reading):
        refuse_all_pairs(table, dyads.others, links.sources, links.targets, reading.directory)
    return ListedLinks(links.sources, links.targets, _reporting_ends(links, reading))


def _reporting_ends(links: Dyads, reading: Reading) -> Array | None:
    """Which end reported each link. A column of reporters that never names an end is refused."""
    if links.reporters is None:
        return None
    ends = np.zeros(len(links), dtype=np.uint8)
    ends[links.reporters == links.targets] = BY_TARGET
    ends[links.reporters == links.sources] = BY_SOURCE
    if unknown := int(np.count_nonzero(ends == 0)):
        first = int(ends.argmin())
        found = f"{links.table.place(first)}: the link {links.pair(first)} was not reported by either of its ends"
        if unknown == len(links):
            raise InputError(f"{found}, nor was any other. {reading.key}.reporter needs the column of reporters' ids.")
        message = f"{found} ({counted(unknown, 'row')} in all). Such rows are links, but count for neither reporter."
        reading.warn("unknown_reporter", message)
    return ends


def _nothing_told_links_apart(dyads: Dyads, reading: Reading) -> bool:
    is_filtered = reading.file.where.keys() - {reading.data.group, *reading.data.nodes.where}
    return dyads.layout in ("list", "graph") and not is_filtered
