"""From a file's pairs to its links between rows of the node table."""

from netgame.common.arrays import Array
from netgame.data.all_pairs import refuse_all_pairs
from netgame.data.dyads import Dyads, Reading
from netgame.data.layouts.choose import read_dyads
from netgame.data.linked import LINK, link_marks
from netgame.data.nonresponse import observed, warn_of_absent_rows
from netgame.data.strangers import refuse_blanks, strangers_notices
from netgame.data.table import Table


def read_links(table: Table, reading: Reading, kept: Array) -> tuple[Array, Array]:
    """Each link's two rows in the node table, of which `kept` are in the population. Strangers are dealt with here."""
    links = dyads = read_dyads(table, reading)
    warn_of_absent_rows(dyads, reading, kept)
    if (marks := link_marks(dyads, reading)) is not None:
        links = dyads.subset((marks == LINK) & observed(dyads, marks, reading, kept))
    sources = links.sources
    targets = links.targets
    if min(sources.min(initial=0), targets.min(initial=0)) < 0:
        refuse_blanks(links)
        outside = (sources < 0) | (targets < 0)
        reading.notices.extend(strangers_notices(links, outside, reading, "link"))
        sources = sources[~outside]
        targets = targets[~outside]
    if not len(sources):
        reading.warn("no_links", f"{table.label} gives no link. Check the file, and its keys under {reading.key}.")
    if _nothing_told_links_apart(dyads, links, reading):
        refuse_all_pairs(table, dyads.others, sources, targets, reading.directory)
    return sources, targets


def _nothing_told_links_apart(dyads: Dyads, links: Dyads, reading: Reading) -> bool:
    is_filtered = reading.file.where.keys() - {reading.data.group, *reading.data.nodes.where}
    return dyads.layout in ("list", "graph") and len(links) == len(dyads) and not is_filtered
