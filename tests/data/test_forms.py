"""Whole kinds of export: a file's own word on direction, labels, matrices with more or less, and titles."""

import pandas as pd
import pytest

from netgame import InputError
from tests.data import forms
from tests.data.forms import NOTED, PLAIN, SIZE, SPELLINGS, classroom
from tests.data.reading import assert_warns, codes, content, read
from tests.data.writers import joined, lines, matrix_csv, table

each_spelling = pytest.mark.parametrize("survey", [classroom(s) for s in SPELLINGS.values()], ids=SPELLINGS)
NUMBERED = classroom(int)


def clean(survey, **data):
    return content(read(survey.nodes, survey.edges, **data))


@each_spelling
@pytest.mark.parametrize("form", PLAIN)
def test_read_rightly_without_a_warning(here, survey, form):
    dataset = read(survey.nodes, {"path": "e"} | PLAIN[form](survey))
    assert content(dataset) == clean(survey) and not dataset.notices


@each_spelling
@pytest.mark.parametrize("form", NOTED)
def test_read_rightly_with_a_warning(here, survey, form):
    write, warning = NOTED[form]
    dataset = read(survey.nodes, {"path": "e"} | write(survey))
    assert content(dataset) == clean(survey)
    assert_warns(dataset, *warning)


def test_targets_pick_one_of_two_matrices(here):
    NOTED["two matrices"][0](NUMBERED)
    dataset = read(NUMBERED.nodes, {"path": "e", "layout": "matrix", "targets": "helps_*", "reverse": True})
    assert content(dataset) == clean(NUMBERED) and not dataset.notices


LOWER = sorted({(max(link), min(link)) for link in NUMBERED.links})


@pytest.mark.parametrize(
    "above",
    [
        ["% sym unweighted"],
        ["# Undirected graph: class.txt", "# FromNodeId\tToNodeId"],
        ["# directed: false"],
        ["Class 4b", "%MatrixMarket MATRIX Coordinate Pattern Symmetric", "% a note", f"{SIZE} {SIZE} {len(LOWER)}"],
    ],
)
def test_a_file_that_says_it_is_undirected(here, above):
    lines(*above, *map(joined, LOWER))
    dataset = read(NUMBERED.nodes, "e")
    assert content(dataset) == clean(NUMBERED, directed=False) and codes(dataset) == ["symmetric_edges"]
    assert not read(NUMBERED.nodes, "e", directed=False).notices
    kin = read(NUMBERED.nodes, NUMBERED.edges, pairs={"kin": {"path": "e", "absent": 0}})
    [values] = kin.networks[0].population.pair_values.values()
    assert (values == values.T).all() and values.sum() == 2 * len(LOWER) and not kin.notices


@pytest.mark.parametrize("above", ["% asym unweighted", "# Directed graph, not symmetric", "# undirected: no"])
def test_a_file_that_says_it_is_directed(here, above):
    forms.commented(NUMBERED, above, mark=" ")
    assert content(read(NUMBERED.nodes, "e")) == clean(NUMBERED)


@pytest.mark.parametrize(
    ("size", "message"), [("24 24 9", "not a whole Matrix Market"), ("24 9 1", "two modes"), ("2 2 1", "not a whole")]
)
def test_faulty_matrix_market_is_refused(here, size, message):
    lines("%%MatrixMarket matrix coordinate pattern general", size, "1 3")
    with pytest.raises(InputError, match=message):
        read(NUMBERED.nodes, "e")


@each_spelling
@pytest.mark.parametrize("form", ["list", "roster", "encoded roster", "matrix"])
def test_encoded_ids_in_the_node_file(here, survey, form):
    forms.stata(survey.nodes.assign(id=forms.encoded(survey.nodes["id"])), "n")
    write = {
        "list": lambda: table(survey.edges, "csv"),
        "roster": lambda: table(survey.roster(), "csv", targets="friend*"),
        "encoded roster": lambda: forms.stata(survey.roster("none").apply(forms.encoded)) | {"targets": "friend*"},
        "matrix": lambda: matrix_csv(survey.matrix()),
    }
    assert content(read("n", {"path": "e"} | write[form]())) == clean(survey)


def test_codes_stay_the_ids_where_labels_agree_or_name_nobody(here):
    names = {code: f"pupil {code % 20}" for code in NUMBERED.ids}
    NUMBERED.nodes.to_stata("n.dta", write_index=False, value_labels={"id": names})
    for labels, warnings in (({}, []), (names, []), ({99: "nobody"}, []), ({1: "Ann"}, ["possible_misreading"])):
        NUMBERED.edges.to_stata("e.dta", write_index=False, value_labels={"target": labels} if labels else None)
        dataset = read("n.dta", "e.dta")
        assert content(dataset) == clean(NUMBERED) and codes(dataset) == warnings


def test_networks_are_matched_by_their_labels(here):
    def in_villages(parts, order):
        frame = pd.concat(part.assign(village=name) for name, part in zip("ab", parts, strict=True))
        return frame.astype({"village": pd.CategoricalDtype(order)})

    forms.stata(in_villages([NUMBERED.nodes] * 2, ["a", "b"]), "n")
    forms.stata(in_villages([NUMBERED.edges, NUMBERED.edges[:9]], ["b", "a"]))
    assert [n.link_count for n in read("n", "e", group="village").networks] == [len(NUMBERED.links), 9]
    assert read({"path": "n", "where": {"village": 1}}, "e").networks[0].link_count == 9


@each_spelling
@pytest.mark.parametrize("form", ["{}", "q3_{}"])
@pytest.mark.parametrize("axis", ["source", "target"])
def test_a_matrix_of_some_of_the_people(here, survey, form, axis):
    some = survey.order[5:]
    matrix = survey.matrix().loc[some] if axis == "source" else survey.matrix()[some]
    matrix_csv(matrix.rename(columns=form.format), index_label="id")
    dataset = read(survey.nodes, "e")
    assert content(dataset) == content(read(survey.nodes, survey.edges[survey.edges[axis].isin(some)]))
    warning = ("possible_nonrespondents", "no row") if axis == "source" else ("possible_misreading", "no column")
    assert_warns(dataset, warning[0], f"{warning[1]} for 5 people")


@each_spelling
@pytest.mark.parametrize("place", [0, 5])
def test_a_misspelt_heading_is_not_passed_over(here, survey, place):
    matrix_csv(survey.matrix().rename(columns={survey.order[place]: "Zed"}))
    with pytest.raises(InputError, match="'Zed' is not among the people"):
        read(survey.nodes, "e")


def test_row_numbers_that_could_be_ids_are_named(here):
    matrix_csv((NUMBERED.matrix() * 0).assign(x=0).iloc[:, :-1].set_axis(range(1, SIZE + 1)))
    assert_warns(read(NUMBERED.nodes, "e"), "possible_misreading", "only number the rows")


@pytest.mark.parametrize("other", [forms.ratings(10, name="friend_rating{}"), forms.ratings(5, 1, "friends_in_all")])
@pytest.mark.parametrize("targets", ["friend*", "rest"])
def test_a_pattern_that_catches_other_answers_is_named(here, other, targets):
    table(forms.beside(NUMBERED.roster(), other), "csv")
    dataset = read(NUMBERED.nodes, {"path": "e", "targets": targets})
    assert_warns(dataset, "possible_misreading", rf"{other.columns[0]}.*\[friend1, friend2, friend3, friend4\]")
    assert not read(NUMBERED.nodes, {"path": "e", "targets": "friend?"}).notices


def test_places_in_a_list_are_not_taken_for_people_in_silence(here):
    table(forms.long_form(NUMBERED), "csv")
    assert_warns(read(NUMBERED.nodes, "e"), "possible_misreading", "'j' was read as those named.*q9 holds ids")
