"""The simulated survey files in cases/: each gives the clean network, or a message that names the cause."""

from pathlib import Path

import numpy as np
import pytest

from netgame import InputError
from netgame.config.load import load_config
from netgame.data.read import read_networks
from tests.data.reading import notices

CASES = Path(__file__).parent / "cases"
SAYS = {
    "siena-unexplained": "9 and 10 .* may be codes.*values",
    "ids-one-lower": "edges' ids seem to count from 0",
    "free-text": "a quotation mark joins several lines",
    "pairs-unexplained": "the codes 1 and 2 .*values",
    "pairs-with-gaps": "the codes 1 and 2 .*values",
    "level-from-stata": r"only one person has '\.a'",
    "level-from-integer": "only one person has '-2147483648'",
    "level-from-slip": "only one person has 'feamle'",
    "panel": "two waves.*where' picks one",
    "headerless-unexplained": "may be a roster.*needs 'source' and 'targets'",
    "excel-no-results": "formulas that were never calculated",
    "excel-bad-cell": "a cell .* holds the error #DIV/0!",
    "matrix-na-rows": "these may not be respondents",
    "r-workspace": r"write\.csv",
}
SAME = sorted({path.name for path in CASES.iterdir()} - SAYS.keys() - {"clean"})


def read_case(name):
    config = load_config(CASES / name / "config.yaml").config
    return read_networks(config.data, config.types)


def counts(dataset):
    """All that the estimates and their errors depend on."""
    [network] = dataset.networks
    return network.population.labels, network.population.counts, network.links, network.count_products


def test_every_case_is_here():
    assert len(SAME) + len(SAYS) == 36


@pytest.mark.parametrize("name", SAME)
def test_same_as_clean(name):
    dataset = read_case(name)
    np.testing.assert_equal(counts(dataset), counts(read_case("clean")))
    assert not dataset.notices


@pytest.mark.parametrize("name", SAYS)
def test_says_the_cause(name):
    with pytest.raises(InputError, match=SAYS[name]):
        raise InputError(notices(read_case(name)))
