"""Guesses for a node file and an edge file together, checked by reading the files with them."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netgame.config.data import Data, EdgeFile, NodeFile
from netgame.data.dyads import Reading
from netgame.data.formats.detect import open_source
from netgame.data.guess.links import Keys, guess_links
from netgame.data.guess.people import GROUP_NAMES, ID_NAMES, Trait, guess_id, guess_respondent, guess_traits
from netgame.data.ids import Directory
from netgame.data.layouts.columns import expected_names
from netgame.data.nonresponse import MissingTies
from netgame.data.read import Dataset, read_networks
from netgame.data.roll import read_roll
from netgame.data.spelling import fold
from netgame.data.table import Table
from netgame.errors import InputError, Notice, counted, listing

_SIGNS_OF_MUTUAL_TIES = {
    "symmetric_edges": "every link is listed both ways",
    "one_way_edges": "no link is listed both ways; true if the links do have a direction",
}


@dataclass(frozen=True)
class Guess:
    """`nodes` and `edges` are the keys besides the paths. `mutual` is the reason to think that ties are."""

    nodes: Keys
    edges: Keys
    group: str | None
    mutual: str | None
    has_strangers: bool
    traits: list[Trait]
    spare_traits: list[Trait]
    remarks: list[str]
    notices: list[Notice]


def guess_files(nodes: Path, edges: Path) -> Guess:
    table, node_keys = _open_nodes(nodes)
    node_keys["id"], group = guess_id(table)
    remarks = [f"People are identified by column {node_keys['id']}."]

    def data(edge_keys: Keys) -> Data:
        files = {"nodes": {"path": nodes, **node_keys}, "edges": {"path": edges, **edge_keys}}
        return Data.model_validate(files | {"outside": "drop", "group": group})

    edge_keys = _guess_edges(table, data({}), remarks)
    if respondent := guess_respondent(table):
        try:
            with suppress(MissingTies):
                read_networks(_with_respondent(data(edge_keys), respondent), {})
            node_keys["respondent"] = respondent
            remarks.append(f"'{respondent}' marks who was asked: the others can be named, and name no one.")
        except InputError:
            remarks.append(f"'{respondent}' may mark who was asked, but others send links too, so it is not used.")
    try:
        dataset, group = _read_in_groups(data(edge_keys), table)
    except MissingTies as error:  # The keys are right, and only the user can say what becomes of these people.
        dataset = Dataset([], [Notice("missing_ties", f"`estimate` will stop until this is settled. {error}")])
    if shifted := [notice for notice in dataset.notices if notice.code == "shifted_ids"]:
        raise InputError(shifted[0].message)
    signs = [_SIGNS_OF_MUTUAL_TIES[notice.code] for notice in dataset.notices if notice.code in _SIGNS_OF_MUTUAL_TIES]
    mutual = signs[0] if signs and "respondent" not in node_keys else None
    traits, spare = guess_traits(table, {node_keys["id"], group, respondent}, remarks)
    remarks += _remarks(dataset, group, mutual, traits, spare)
    has_strangers = any("outside the population" in notice.message for notice in dataset.notices)
    notices = [notice for notice in dataset.notices if not (mutual and notice.code in _SIGNS_OF_MUTUAL_TIES)]
    return Guess(node_keys, edge_keys, group, mutual, has_strangers, traits, spare, remarks, notices)


def _with_respondent(data: Data, name: str) -> Data:
    return data.model_copy(update={"nodes": data.nodes.model_copy(update={"respondent": name})})


def _open_nodes(path: Path) -> tuple[Table, dict[str, Any]]:
    table = open_source(NodeFile(path=str(path)), None, "nodes", ID_NAMES, [])
    if table.has_header:
        return table, {}
    columns = ["id", *(f"x{number}" for number in range(1, len(table.names)))]
    return open_source(NodeFile(path=str(path), columns=columns), None, "nodes", columns, []), {"columns": columns}


def _guess_edges(nodes: Table, data: Data, remarks: list[str]) -> Keys:
    file, directory = data.edges[0], Directory(read_roll(nodes, data, []))
    reading, expected = Reading(file, "data.edges", data, directory, []), [*expected_names(file), data.nodes.id]
    try:
        table = open_source(file, None, reading.key, expected, [], directory.knows)
        return guess_links(table, reading, remarks)
    except InputError as error:  # A roster's rows may differ in length, and its cells may hold the delimiter.
        with suppress(InputError):
            ragged = EdgeFile(path=file.path, targets=["rest"])
            keys = guess_links(open_source(ragged, None, reading.key, expected, [], directory.knows), reading, remarks)
            if keys.get("targets") == "rest":
                return keys
        raise error from None


def _read_in_groups(data: Data, table: Table) -> tuple[Dataset, str | None]:
    """A column such as `village` names networks if no link crosses it."""
    for name in table.names:
        if data.group is None and fold(name) in GROUP_NAMES:
            with suppress(InputError):
                dataset = read_networks(data.model_copy(update={"group": name}), {})
                if len(dataset.networks) > 1:
                    return dataset, name
    return read_networks(data, {}), data.group


def _remarks(
    dataset: Dataset, group: str | None, mutual: str | None, traits: list[Trait], spare: list[Trait]
) -> list[str]:
    remarks = [f"Ties are undirected ({mutual})." if mutual else "Links are directed."]
    if group:
        remarks.append(f"'{group}' names separate networks, which share one set of parameters.")
    remarks += [f"Covariate {trait.name}: {trait.remark}." for trait in traits] or ["No column suits as a covariate."]
    if spare:
        remarks.append(f"Left out, as comments under 'types': {listing(trait.name for trait in spare)}.")
    if networks := dataset.networks:
        people, links = sum(n.population.size for n in networks), sum(n.link_count for n in networks)
        links //= 2 if mutual == _SIGNS_OF_MUTUAL_TIES["symmetric_edges"] else 1
        remarks.append(f"That gives {counted(people, 'person', 'people')} and {counted(links, 'link')}.")
    return remarks
