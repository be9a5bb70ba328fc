"""A random network comes back from each layout and format, and a damaged file ends in data or a message."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netgame import InputError
from tests.data.reading import content, read
from tests.data.writers import TABLES, TEXTS, Survey

SPELLINGS = [int, lambda n: 100 + n, "p{}".format, "#k{:02}".format, "Zoë {}b".format, "0{}".format]
SURVEYS = st.builds(Survey.drawn, st.integers(0, 10**6), st.sampled_from(SPELLINGS))
TYPES = {"kind": {}}


def assert_comes_back(survey, keys):
    assert content(read(survey.nodes, {"path": "e"} | keys, TYPES)) == content(read(survey.nodes, survey.edges, TYPES))


@pytest.mark.parametrize("form", ["csv", "excel", "stata", "spss", "parquet"])
@pytest.mark.parametrize("layout", TABLES)
@settings(max_examples=3)
@given(survey=SURVEYS)
def test_each_layout_in_each_table_format(here, layout, form, survey):
    assert_comes_back(survey, TABLES[layout](survey, form))


@pytest.mark.parametrize("layout", TEXTS)
@settings(max_examples=6)
@given(survey=SURVEYS)
def test_each_text_layout(here, layout, survey):
    assert_comes_back(survey, TEXTS[layout](survey))


@pytest.mark.parametrize("form", ["pajek", "gml", "graphml"])
@settings(max_examples=5)
@given(survey=SURVEYS)
def test_a_graph_file_gives_the_people_too(here, form, survey):
    TEXTS[form](survey)
    in_file_order = survey.nodes.set_index("id").loc[survey.order].reset_index()
    assert content(read("e", "e", TYPES)) == content(read(in_file_order, survey.edges, TYPES))


PIECES = [*'[]{}<>"*:!#%=&,;\n\t 0', "-1", "99999999999", "*Edges", "*Matrix", "*Vertices 3", "*Partition", "graph"]
PIECES += ["node", "data:", "labels:", "labels embedded", "nm=2", "n=0", "format=lh", "</node>", "<graph>", "NA", "²"]
DAMAGE = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(["", *PIECES])), min_size=1, max_size=3
)


@pytest.mark.parametrize("layout", TEXTS)
@settings(max_examples=8)
@given(damage=DAMAGE, is_cut=st.booleans())
def test_no_damage_gives_a_traceback(here, layout, damage, is_cut):
    survey = Survey.drawn(0, int)
    keys, text = TEXTS[layout](survey), Path("e").read_text()
    for place, length, piece in damage:
        at = int(place**2 * len(text))
        text = text[:at] + piece + ("" if is_cut and length > 9 else text[at + length :])
    Path("e").write_text(text, encoding="utf-8")
    for nodes in (survey.nodes, "e"):
        with contextlib.suppress(InputError):
            assert read(nodes, {"path": "e"} | keys, outside="drop").networks[0].population.size >= 4
