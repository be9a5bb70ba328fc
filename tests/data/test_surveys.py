"""Faults of survey data beyond those in cases/: each is read rightly, or named."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from netgame import InputError
from netgame.data.formats import text
from netgame.data.formats.detect import check_size
from tests.data import writers
from tests.data.reading import assert_warns, content, notices, read
from tests.data.writers import Survey, lines, matrix_csv, table

SURVEY = Survey.drawn(5, int)
NODES, EDGES, IDS = SURVEY.nodes, SURVEY.edges, SURVEY.ids
CLEAN = content(read(NODES, EDGES))
RING = pd.DataFrame({"source": range(1, 21), "target": [*range(2, 21), 1]})
TWENTY = pd.DataFrame({"id": range(1, 21)})


def edges(keys, nodes=NODES, **data):
    return read(nodes, {"path": "e"} | keys, **data)


def ragged():
    return (writers.joined([person, *SURVEY.named(person)], ",") for person in IDS)


def labelled_pairs():
    SURVEY.coded_pairs().to_stata("e", write_index=False, version=118, value_labels={"q": {1: "yes", 2: "no"}})
    return {"link": "q"}


def with_gaps(matrix):
    return matrix.mask(np.eye(len(matrix), k=2, dtype=bool))


FAULTS = {
    "ragged roster": (lambda: lines(*ragged()), "roster"),
    "roster read as a list": (lambda: table(SURVEY.roster(), "csv", source="id", target="friend1"), "may be a roster"),
    "roster without keys": (lambda: table(SURVEY.roster(), "csv"), "roster.*'targets'"),
    "filler": (lambda: table(SURVEY.roster(999), "csv", targets="friend*"), "999 stands for no one.*ignore"),
    "pattern too wide": (
        lambda: table(SURVEY.roster().assign(friend_count=IDS[0]), "csv", targets="friend*"),
        "friend_count was read as naming people",
    ),
    "no such targets": (lambda: table(SURVEY.roster(), "csv", targets="alter*"), "no column besides the source"),
    "no row": (lambda: table(SURVEY.roster()[1:], "csv", targets="rest"), "no row for 1 person"),
    "dummies": (lambda: matrix_csv(SURVEY.matrix(), index_label="id") | {"targets": "rest"}, "only 0 and 1"),
    "unsplit": (
        lambda: writers.TABLES["several to a cell"](SURVEY, "csv") | {"split": None},
        "several ids.*split: ';'",
    ),
    "codes without link": (lambda: table(SURVEY.coded_pairs()[5:], "csv"), "coded column 'q'"),
    "labelled no": (labelled_pairs, "2 is labelled 'no'"),
    "matrix of 1 and 2": (lambda: matrix_csv(with_gaps(SURVEY.matrix(1, 2))), "codes 1 and 2"),
    "zero and blank": (lambda: matrix_csv(with_gaps(SURVEY.matrix())), "is missing.*respondent"),
    "unlisted code": (lambda: matrix_csv(SURVEY.matrix(1, 2)) | {"values": {"link": 1}}, "'2'.*does not list"),
    "label twice": (lambda: matrix_csv(SURVEY.matrix().rename(index={IDS[0]: IDS[1]})), "repeats the id"),
    "unnamed waves": (lambda: table(pd.concat([EDGES.assign(q="a"), EDGES[3:].assign(q="b")]), "csv"), "two waves"),
    "lost target": (lambda: table(pd.concat([EDGES, EDGES[:1].assign(target=None)]), "csv"), "1 row without a"),
    "blank source": (lambda: table(pd.concat([EDGES, EDGES[:1].assign(source=None)]), "csv"), "'source' is missing"),
    "two relations": (
        lambda: writers.pajek(SURVEY, ['*Arcs :1 "likes"', "1 2", '*Arcs :2 "owes"', "2 3"]),
        "likes, owes",
    ),
    "two modes": (lambda: lines("*Vertices 9 4", "*Edges", "1 5"), "two modes"),
    "undefined vertex": (lambda: writers.pajek(SURVEY, ["*Arcs", "1 99"]), "'99', which is not defined"),
    "too many vertices": (lambda: lines("*Vertices 99999999999"), "1,000,000 vertices, the limit"),
    "short matrix": (lambda: lines("dl n=900000", "data:", "0 1"), "2 entries, not 810,000,000,000"),
    "entity": (lambda: lines('<!DOCTYPE g [<!ENTITY a "1">]>', "<graphml>&a;</graphml>"), "does not expand"),
    "other XML": (lambda: lines('<?xml version="1.0"?>', "<gexf/>"), "not GraphML"),
    "R without its suffix": (lambda: lines("RDX3", "X"), r"write\.csv"),
}


ONLY_WARNED = {
    "roster read as a list": "possible_misreading",
    "pattern too wide": "possible_misreading",
    "no row": "possible_nonrespondents",
    "codes without link": "possible_misreading",
    "unnamed waves": "several_waves",
    "lost target": "dropped_rows",
    "two relations": "several_waves",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_named(here, fault):
    write, message = FAULTS[fault]
    keys = write()
    if fault in ONLY_WARNED:
        assert_warns(edges(keys), ONLY_WARNED[fault], message)
    else:
        with pytest.raises(InputError, match=message):
            edges(keys)


def test_missing_ties_are_those_of_nonrespondents(here):
    matrix = SURVEY.matrix(order=IDS)
    matrix.iloc[0], matrix.iloc[1, -1] = 9, 9
    keys = matrix_csv(matrix) | {"values": {"link": 1, "missing": 9}}
    NODES.assign(asked=[0, 0] + [1] * (len(IDS) - 2)).to_csv("n", index=False)
    dataset = edges(keys, {"path": "n", "respondent": "asked"})
    assert content(dataset) == content(read(NODES, EDGES[~EDGES["source"].isin(IDS[:2])]))
    assert f"set aside {len(SURVEY.named(IDS[1]))} link" in notices(dataset)
    assert content(edges(keys | {"values": {"link": 1, "none": [0, 9]}}))[2][0] == 1


def test_undirected_ties_in_half_a_matrix_or_a_graph_file(here):
    matrix, clean = SURVEY.matrix() | SURVEY.matrix().T, content(read(NODES, EDGES, directed=False))
    half = (writers.joined(row[: n + 1]) for n, row in enumerate(matrix.to_numpy()))
    assert (
        content(edges(writers.dl(SURVEY, ["format=lowerhalf", "labels:", writers.quoted(SURVEY.order)], half))) == clean
    )
    assert content(edges(matrix_csv(matrix.where(np.tri(len(IDS), dtype=bool))), directed=False)) == clean
    dataset = edges(
        writers.pajek(SURVEY, ["*Edges", *(writers.joined(map(SURVEY.number, link)) for link in SURVEY.links)])
    )
    assert content(dataset) == clean and "symmetric_edges" in notices(dataset)


def test_vertex_numbers_are_ids_only_with_a_warning(here):
    keys = lines("*Vertices 20", *(f'{n} "Ann {n}"' for n in range(1, 21)), "*Arcs", "1 2")
    assert "vertex numbers were taken as the ids" in notices(edges(keys, TWENTY))
    assert not edges({"vertex_id": "vertex"}, TWENTY).notices


def test_large_losses_come_first_with_their_cause(here):
    named = pd.concat([RING, RING.assign(target=RING["target"] + 500)])
    assert notices(read(TWENTY, named, outside="drop")).startswith("large_loss 50% OF THE LINKS ARE LOST")
    assert "probably not surveyed" in notices(read(TWENTY, named, outside="drop"))
    assert "count from 1, and those in The nodes table from 0" in notices(read(TWENTY - 1, RING, outside="drop"))
    gaps = TWENTY.assign(x=[None] * 5 + [1, 2, 3] * 5)
    assert "25% OF THE PEOPLE ARE LOST" in notices(read(gaps, RING, {"x": {}}, missing="drop"))
    pd.concat([TWENTY.assign(village=1), (TWENTY + 20).assign(village=2)]).to_csv("n", index=False)
    one_village = read({"path": "n", "where": {"village": 1}}, pd.concat([RING, RING + 20]), outside="drop")
    assert [notice.code for notice in one_village.notices] == ["dropped_rows"]


@pytest.mark.parametrize(("above", "below"), [("Your number,What kind are you?\n", ""), ("", "Total,11")])
def test_question_text_and_totals_are_skipped_with_a_warning(here, above, below):
    Path("n").write_text(NODES.to_csv(index=False).replace("\n", f"\n{above}", 1) + below)
    dataset = read("n", EDGES)
    assert content(dataset) == CLEAN and "skipped_rows" in notices(dataset)


def test_a_note_of_several_lines_is_not_a_stray_quotation_mark(here):
    NODES.assign(note="first, second\nthird").to_csv("n", index=False)
    assert content(read("n", EDGES)) == CLEAN


def test_households_of_one_are_not_slips():
    nodes = TWENTY.assign(household=[1, 1, 1, 2, 3, 3, 4, 4, 4, 4, 5, 6, 6, 7, 7, 7, 8, 9, 9, 10])
    assert not read(nodes, RING, {"household": {}}).notices
    nodes = TWENTY.assign(town=[*["Mysore"] * 6, "Mysroe", *"abcdefghijklm"])
    assert "only one person has 'Mysroe'." in notices(read(nodes, RING, {"town": {}}))


def levels(nodes, rule, **data):
    population = read(nodes, RING, {"x": rule}, **data).networks[0].population
    return dict(zip(population.covariates[0].levels, population.counts, strict=True))


def test_spss_labels_and_missing_codes(here):
    frame = TWENTY.assign(x=[1, 2] * 8 + [8, 9, 9, -1]).astype(float)
    labels, missing = {"x": {1: "low", 2: "high", 9: "refused"}}, {"x": [{"lo": 8, "hi": 9}, -1]}
    pyreadstat.write_sav(frame, "n", variable_value_labels=labels, missing_ranges=missing)
    assert levels("n", {}, missing="level") == {"high": 8, "low": 8, "(missing)": 4}


@pytest.mark.parametrize("form", ["ty", "td"])
@pytest.mark.parametrize("cut", [1985, "1985-01-01"])
def test_stata_dates_take_years_or_dates_as_cuts(here, form, cut):
    frame = TWENTY.assign(x=pd.to_datetime([f"{year}-01-01" for year in range(1980, 2000)]))
    frame.to_stata("n.dta", write_index=False, convert_dates={"x": form})
    assert levels("n.dta", {"cuts": [cut]}) == {f"under {cut}": 5, f"{cut}+": 15}
    with pytest.raises(InputError, match="holds dates"):
        levels("n.dta", {"cuts": [9132]})


@pytest.mark.parametrize(
    ("form", "wanted", "rows"),
    [
        ("ty", 1991, 6),
        ("td", 1991, 6),
        ("td", ["1990-03-01", "01may1990", "1991m1", "1991-03"], 4),
        ("tq", ["1990q2", "1991Q3", "1992q1"], 5),
        ("th", ["1990h1", "1991h2"], 6),
        ("tm", ["1990m1", "1991h1"], 4),
        ("tw", ["1990w1", "1990w9", "1991w1", "1992w1"], 4),
        ("tc", 1992, 6),
        ("-td", 1992, 6),
    ],
)
def test_rows_are_picked_by_a_date_as_stata_shows_it(here, form, wanted, rows):
    frame = TWENTY.assign(x=pd.date_range("1990-01-01", periods=20, freq="2MS"))
    frame.to_stata("n.dta", write_index=False, convert_dates={"x": form.lstrip("-")})
    Path("n.dta").write_bytes(Path("n.dta").read_bytes().replace(b"%td\0", f"%{form}\0".encode()[:4]))
    assert (
        read(
            {"path": "n.dta", "where": {"x": wanted}}, pd.concat([RING, RING[1:] - 1]), outside="drop"
        ).people.numbers.size
        == rows
    )


def test_years_name_the_levels_and_missing_values_of_dates(here):
    frame = TWENTY.assign(x=pd.to_datetime(["1990", "1991", "1992", "1900"] * 5))
    frame.to_stata("n.dta", write_index=False, convert_dates={"x": "ty"})
    rule = {"levels": {"early": [1990], "late": [1991, 1992]}, "missing": [1900]}
    assert levels("n.dta", rule, missing="level") == {"early": 5, "late": 10, "(missing)": 5}


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize("kind", ["category", "str"])
@pytest.mark.parametrize(("stored", "given"), [("cp1250", "cp1250"), ("utf-8", None), ("utf-8", "utf-8")])
def test_stata_text_in_any_encoding(here, version, kind, stored, given):
    word = "Łódź".encode(stored)
    frame = TWENTY.assign(x=["Q" * len(word), "Kielce"] * 10).astype({"x": kind})
    frame.to_stata("n.dta", write_index=False, version=version)
    Path("n.dta").write_bytes(Path("n.dta").read_bytes().replace(b"Q" * len(word), word))
    assert levels({"path": "n.dta", "encoding": given}, {}) == {"Kielce": 10, "Łódź": 10}
    assert ("encoding" in notices(read("n.dta", RING))) == (stored != "utf-8")


def test_clutter_in_a_parquet_folder_is_passed_over_but_a_damaged_part_is_not(here):
    for name in ("desktop.ini", "Thumbs.db", "README.md", "old/notes.txt", "._part-0.parquet", "_temporary/p.parquet"):
        (here / "n" / name).parent.mkdir(exist_ok=True)
        (here / "n" / name).write_text("clutter")
    TWENTY[:9].to_parquet("n/part-0.parquet")
    TWENTY[9:].to_parquet("n/000001_0")
    assert content(read("n", RING)) == content(read(TWENTY, RING)) and not read("n", RING).notices
    Path("n/more.csv").write_text("id\n21")
    assert_warns(read("n", RING), "skipped_rows", "not more.csv")
    Path("n/part-2.parquet").write_text("cut short")
    with pytest.raises(InputError, match="cannot be read"):
        read("n", RING)


def test_formulas_that_were_calculated_may_all_give_zero(here):
    name = workbook([1, "=1-1"] * 10, (b"<v />", b"<v>0</v>"), (b' fullCalcOnLoad="1"', b""))
    assert levels(name, {}) == {"0": 10, "1": 10}


def test_sparks_null_partition_is_missing(here):
    for name, rows in (("a", TWENTY[:8]), ("b", TWENTY[8:16]), ("__HIVE_DEFAULT_PARTITION__", TWENTY[16:])):
        (here / f"n/x={name}").mkdir(parents=True)
        rows.to_parquet(f"n/x={name}/part-0.parquet", index=False)
    assert levels("n", {}, missing="level") == {"a": 8, "b": 8, "(missing)": 4}


def workbook(cells, *changes):
    book = openpyxl.Workbook()
    for row in [("id", "x", "unused"), *((n + 1, cell, "=1/0") for n, cell in enumerate(cells))]:
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("n.xlsx", "w", zipfile.ZIP_DEFLATED) as changed:
        for name in plain.namelist():
            part = plain.read(name)
            for change in changes:
                part = part.replace(*change)
            changed.writestr(name, part)
    return "n.xlsx"


def test_excels_faults_matter_only_where_they_are_used(here):
    assert levels(workbook([1, 2] * 10), {}) == {"1": 10, "2": 10}
    assert levels(workbook([1, "#REF!"] * 10), {"missing": "#REF!"}, missing="level") == {"1": 10, "(missing)": 10}
    with pytest.raises(InputError, match="never calculated"):  # XlsxWriter's zeros.
        levels(workbook([1, "=1+1"] * 10, (b"<v />", b"<v>0</v>")), {})
    with pytest.raises(InputError, match="does not expand"):
        levels(workbook([1, 2] * 10, (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "1">]><worksheet')), {})


@pytest.mark.parametrize(
    ("limit", "most", "write"),
    [
        ("WORKBOOK_BYTES", 10_000, lambda: workbook([1] * 20)),
        ("TEXT_BYTES", 10, lambda: table(EDGES, "csv") or "e"),
        ("TEXT_BYTES", 10, lambda: table(EDGES, "spss") or "e"),
    ],
)
def test_size_is_checked_without_reading(here, monkeypatch, limit, most, write):
    monkeypatch.setattr(f"netgame.common.limits.{limit}", most)
    with pytest.raises(InputError, match=f"than {most:,} bytes, the limit"):
        check_size(Path(write()))


@pytest.mark.parametrize(("note", "is_fast"), [("a, b", True), ('a "b" #1', True), ("a\nb", False)])
def test_quoted_fields_keep_the_fast_parser(here, monkeypatch, note, is_fast):
    slow, parse = [], text.to_frame
    monkeypatch.setattr(text, "_LARGE", 100)
    monkeypatch.setattr(text, "to_frame", lambda *arguments: slow.append(1) or parse(*arguments))
    assert content(edges(table(EDGES.assign(note=["x"] * (len(EDGES) - 1) + [note]), "csv"))) == CLEAN
    assert bool(slow) != is_fast


def test_people_from_a_dyadic_file(shared):
    folder, types = shared / "data/nyakatoke", {"religion": {}, "land": {"numeric": True}}
    stacked = {"path": folder / "Nyakatoke dyadic.dta", "ends": ["hh1", "hh2"]}
    links = folder / "Nyakatoke directed.dta"
    assert content(read(stacked, links, types)) == content(read(folder / "nodes.parquet", links, types))


def test_the_karnataka_rosters_by_config_alone(shared):
    folder = shared / "data/karnataka"
    gives = {"lendmoney": 1, "keroricecome": 1, "giveadvice": 1, "borrowmoney": 0, "keroricego": 0, "helpdecision": 0}
    roster = {"header": False, "source": 1, "targets": "rest", "ignore": [0, 5555555, 7777777, 9999999]}
    files = [roster | {"path": folder / f"Raw_csv/{name}52.csv", "reverse": not gives[name]} for name in gives]
    nodes = {"path": folder / "nodes.parquet", "where": {"village": 52}}
    assert content(read(nodes, files, outside="drop")) == content(read(nodes, folder / "edges.parquet", outside="drop"))
