"""People who were not asked can be named, and name no one."""

import pandas as pd
import pytest

from netgame import InputError
from tests.data.reading import read

NODES = pd.DataFrame({"id": range(1, 7), "kind": list("bababa")})
EDGES = pd.DataFrame({"source": [1, 2, 4], "target": [3, 6, 1]})


def network(asked, edges="e", **data):
    NODES.assign(asked=asked).to_csv("n", index=False)
    EDGES.to_csv("e", index=False)
    return read({"path": "n", "respondent": "asked"}, edges, {"kind": {}}, **data).networks[0]


@pytest.mark.parametrize(("yes", "no"), [(1, 0), (True, False), ("Yes", "no"), (1, None), (1, 2)])
def test_respondents_follow_the_peoples_order(here, yes, no):
    assert network([yes, yes, no, yes, yes, no]).respondents.tolist() == [True, True, False, True, False, True]
    assert network(yes).respondents is None


@pytest.mark.parametrize(
    ("asked", "arguments", "message"),
    [
        ([1, 0, 1, 1, 1, 1], {}, "1 link from people who are not respondents, such as 2 to 6"),
        ([1, 1, 0, 1, 1, 1], {"edges": {"path": "e", "reverse": True}}, "3 to 1. With 'reverse'"),
        ([1, 1, 1, 1, 0, 1], {"edges": {"path": "e", "targets": "rest", "reverse": True}}, "links to nonrespondents"),
        (1, {"directed": False}, "not both sides' consent"),
        ("done", {}, "nobody has true, 1 or yes in 'asked'"),
    ],
)
def test_what_cannot_have_been_observed_is_refused(here, asked, arguments, message):
    with pytest.raises(InputError, match=message):
        network(asked, **arguments)
