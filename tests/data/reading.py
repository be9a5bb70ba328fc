"""Reading tables as a config would, and comparing what comes out."""

import re

import pandas as pd

from netgame.config.load import load_config
from netgame.data.read import read_networks


def read(nodes, edges, types=None, pairs=None, frames=None, **data):
    given = {"nodes": nodes, "edges": edges}
    tables = {key: table for key, table in given.items() if isinstance(table, pd.DataFrame)}
    files = {key: table for key, table in given.items() if key not in tables}
    config = load_config({"data": files | data, "types": types, "pairs": pairs}).config
    return read_networks(config.data, config.types, **tables, pairs=config.pairs, pair_frames=frames or {})


def content(dataset):
    network = dataset.networks[0]
    population = network.population
    return population.labels, population.counts.tolist(), network.sources.tolist(), network.targets.tolist()


def codes(dataset):
    return [notice.code for notice in dataset.notices]


def assert_warns(dataset, code, words):
    assert any(notice.code == code and re.search(words, notice.message) for notice in dataset.notices), notices(dataset)


def notices(dataset):
    return " ".join(f"{notice.code} {notice.message}" for notice in dataset.notices)
