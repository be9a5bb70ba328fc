"""The simulated survey files in cases/: each gives the clean network, or a message that names the cause."""

from pathlib import Path

import numpy as np
import pytest

from netgame import InputError
from netgame.config.load import load_config
from netgame.data.read import read_networks
from tests.data.reading import assert_warns, codes

CASES = Path(__file__).parent / "cases"
WARNS = {
    "ids-one-lower": ("shifted_ids", "edges' ids seem to count from 0"),
    "level-from-stata": ("rare_level", r"only one person has '\.a'"),
    "level-from-integer": ("rare_level", "only one person has '-2147483648'"),
    "level-from-slip": ("rare_level", "only one person has 'feamle'"),
    "panel": ("several_waves", "two waves.*where' picks one"),
    "siena-unexplained": ("possible_tie_codes", "9 and 10 .* may be codes.*values"),
    "answered-twice": ("repeated_respondents", "3 people .* more than one row"),
    "pattern-takes-ratings": ("possible_misreading", "friend1_closeness.* may hold ratings"),
}
REFUSED = {
    "free-text": "a quotation mark joins several lines",
    "pairs-unexplained": "the codes 1 and 2 .*values",
    "pairs-with-gaps": "the codes 1 and 2 .*values",
    "headerless-unexplained": "may be a roster.*needs 'source' and 'targets'",
    "excel-no-results": "formulas that were never calculated",
    "excel-bad-cell": "a cell .* holds the error #DIV/0!",
    "matrix-na-rows": "these may not be respondents",
    "r-workspace": r"write\.csv",
}
LIKE = {
    "gephi-undirected": "clean-mutual",
    "market-symmetric": "clean-mutual",
    "matrix-respondents-only": "clean-asked",
}
CONFIGURED = {path.parent.name for path in CASES.glob("*/config.yaml")}
SAME = sorted(name for name in CONFIGURED - WARNS.keys() - REFUSED.keys() if not name.startswith("clean"))


def read_case(name):
    config = load_config(CASES / name / "config.yaml").config
    return read_networks(config.data, config.types)


def counts(dataset):
    """All that the estimates and their errors depend on."""
    [network] = dataset.networks
    return network.population.labels, network.population.counts, network.links, network.count_products


def test_every_case_is_here():
    assert len(SAME) + len(WARNS) + len(REFUSED) == 36 + 15


@pytest.mark.parametrize("name", SAME)
def test_same_as_clean(name):
    dataset, clean = read_case(name), read_case(LIKE.get(name, "clean"))
    np.testing.assert_equal(counts(dataset), counts(clean))
    assert [code for code in codes(dataset) if not code.startswith("assumed_")] == codes(clean)


@pytest.mark.parametrize("name", WARNS)
def test_read_with_a_warning_that_names_the_cause(name):
    assert_warns(read_case(name), *WARNS[name])


@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_the_cause(name):
    with pytest.raises(InputError, match=REFUSED[name]):
        read_case(name)
