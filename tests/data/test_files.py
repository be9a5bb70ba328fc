"""Files as people have them: each gives the clean result, or a message that names the cause."""

import contextlib
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netgame import InputError
from netgame.runtime.resources import using
from tests.data import reading
from tests.data.reading import content, notices

NODES = pd.DataFrame(
    {
        "id": range(1, 8),
        "place": ["Zürich", "NA", "no", "None", "Zürich", "NA", "no"],
        "size": [0.5, 2, 0.5, 2, 2, 0.5, 2],
    }
)
EDGES = pd.DataFrame({"source": [1, 1, 2, 3, 5, 6, 4], "target": [2, 3, 1, 4, 6, 1, 6]})
TYPES = {"place": {}, "size": {"numeric": True}}
MATRIX = (
    pd.crosstab(EDGES["source"], EDGES["target"])
    .reindex(index=NODES["id"], columns=NODES["id"], fill_value=0)
    .rename_axis(index=None, columns=None)
)
PAIRS = MATRIX.stack().rename_axis(["source", "target"]).rename("link").reset_index().query("source != target")


def read(nodes=NODES, edges=EDGES, types=TYPES, **data):
    return reading.read(nodes, edges, types, **data)


def test_the_clean_tables():
    network = read().networks[0]
    assert network.population.covariates[0].levels == ("NA", "None", "Zürich", "no")
    assert (network.population.size, network.link_count) == (7, 7)
    assert network.links[network.population.labels.index("place=Zürich, size=0.5")].sum() == 2


def text(change=lambda text: text, encoding="utf-8", **options):
    return lambda frame, path: path.write_bytes(change(frame.to_csv(**{"index": False} | options)).encode(encoding))


def parts(frame, path):
    path.mkdir()
    frame[:3].to_parquet(path / "0.parquet", index=False)
    frame[3:].to_parquet(path / "1.parquet", index=False)
    (path / "_SUCCESS").touch()


def excel(frame, path):
    with path.open("wb") as file:
        frame.to_excel(file, index=False, startrow=2, startcol=1)


def stata(frame, path):
    frame.astype({name: "category" if name == "place" else "float32" for name in frame}).to_stata(
        path, write_index=False, version=118
    )


FORMS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "parts": parts,
    "dictionary": lambda frame, path: frame.astype(str).astype("category").to_parquet(path),
    "index": lambda frame, path: frame.set_index(frame.columns[0]).to_parquet(path),
    "stata": stata,
    "excel": excel,
    "csv": text(),
    "tsv": text(sep="\t"),
    "spaces": text(lambda t: t.replace(" ", "   "), sep=" "),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
    "bom": text(encoding="utf-8-sig"),
    "utf16": text(encoding="utf-16", sep="\t"),
    "utf16 without mark": text(encoding="utf-16-be"),
    "decomposed accents": text(lambda t: t.replace("ü", "u\u0308")),
    "cp1252": text(encoding="cp1252"),
    "decimal comma": text(sep=";", decimal=","),
    "crlf": text(lineterminator="\r\n"),
    "comments": text(lambda t: "# made, by hand\n#x\n" + t.replace("\n3", "\n# a note, with, commas\n3") + "#end"),
    "title": text(lambda t: "Survey of 2006, wave 1\n\n" + t),
    "padded title": text(lambda t: "Survey,,\n,,\n" + t),
    "empty rows": text(lambda t: t.replace("\n", "\n\n,\n")),
    "row names": text(index=True, quoting=2),
    "row names without heading": text(index=True, index_label=False, sep=" ", quoting=2),
    "header case": lambda frame, path: frame.rename(columns=lambda name: f" {name.upper()} ").to_csv(path, index=False),
    "exponent ids": text(lambda t: t.replace("\n1,", "\n1.00E+00,")),
    "float ids": text(lambda t: t.replace("1,", "1.0,")),
    "joined files": text(lambda t: t.replace("\n3", "\n" + t.split("\n")[0] + "\n3")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(here, form):
    FORMS[form](NODES, here / "n")
    FORMS[form](EDGES, here / "e")
    assert content(read("n", "e")) == content(read())


@pytest.mark.parametrize("ids", [str, "p{}".format])
def test_files_without_a_header(here, ids):
    NODES.assign(id=NODES["id"].map(ids)).to_csv("n", index=False, header=False)
    EDGES.map(ids).to_csv("e", index=False, header=False, sep=" ")
    assert content(read({"path": "n", "columns": list(NODES)}, "e")) == content(read())
    with pytest.raises(InputError, match="no header: name its 3 columns"):
        read("n", "e")


@pytest.mark.parametrize("extra", ["", "\n# a comment\n"])
def test_large_text_is_read_as_small_text_is(here, extra):
    (here / "e").write_text(pd.concat([EDGES] * 40_000).to_csv(index=False) + extra)
    assert content(read(edges="e")) == content(read())
    (here / "e").write_text(pd.concat([EDGES] * 40_000).to_csv(index=False) + "1,9" + extra)
    with pytest.raises(InputError, match="line 280002: the id '9'"):
        read(edges="e")


LAYOUTS = {
    "from and to": EDGES.set_axis(["From", "To"], axis=1)[["To", "From"]].to_csv(index=False),
    "ego and alter": EDGES.set_axis(["ego_id", "alter_id"], axis=1).assign(year=2006).to_csv(index=False),
    "snap": "# Directed graph\n# FromNodeId\tToNodeId\n" + EDGES.to_csv(index=False, header=False, sep="\t"),
    "all pairs": PAIRS.to_csv(index=False),
    "all pairs as words": PAIRS.astype({"link": bool}).to_csv(index=False),
    "all pairs without header": PAIRS.to_csv(index=False, header=False),
    "bare matrix": MATRIX.to_csv(index=False, header=False, sep=" "),
    "labelled matrix": MATRIX.iloc[::-1, [3, 0, 1, 2, 6, 5, 4]].to_csv(),
    "matrix with a named corner": MATRIX.iloc[::-1].to_csv(index_label="id"),
    "matrix with a header": MATRIX.iloc[::-1, ::-1].to_csv(index=False),
    "matrix from R": MATRIX.add_prefix("V").to_csv(quoting=2),
    "matrix with closing commas": MATRIX.to_csv(index=False, header=False).replace("\n", ",\n"),
    "labelled matrix with closing commas": MATRIX.iloc[::-1].to_csv().replace("\n", ",\n"),
    "matrix with a blank diagonal": MATRIX.mask(np.eye(7, dtype=bool)).to_csv(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_links(here, layout):
    (here / "e").write_text(LAYOUTS[layout])
    assert content(read(edges="e")) == content(read())


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (MATRIX.set_axis([""] * 7), "line 2: this row of the matrix has no id"),
        (MATRIX.replace(1, "x"), "line 2: the matrix has 'x' for the link to 2"),
    ],
)
def test_a_faulty_matrix_is_named(here, matrix, message):
    matrix.to_csv("e", index_label="id")
    with pytest.raises(InputError, match=message):
        read(edges="e")


def test_matrix_frames_and_filtered_people(here):
    assert content(read(edges=MATRIX)) == content(read(edges=pd.DataFrame(MATRIX.to_numpy()))) == content(read())
    NODES.to_csv("n", index=False)
    (here / "e").write_text(LAYOUTS["bare matrix"])
    nodes = {"path": "n", "where": {"place": ["NA", "no", "None"]}}
    assert content(read(nodes, "e", outside="drop")) == content(read(nodes, outside="drop"))


@pytest.mark.parametrize("pairs", [PAIRS, PAIRS.query("source < target"), PAIRS.query("(source < 5) == (target < 5)")])
@pytest.mark.parametrize("keep_column", [True, False])
def test_all_pairs_are_never_a_complete_network(pairs, keep_column):
    with pytest.raises(InputError, match="lists every pair"):
        read(edges=pairs.rename(columns={"link": "helps"}) if keep_column else pairs.drop(columns="link"))


def test_files_are_reversed_united_and_cleaned(here):
    pd.concat([EDGES[:5], EDGES[:2], pd.DataFrame({"source": [3], "target": [3]})]).to_csv("a", index=False)
    EDGES[3:].set_axis(["target", "source"], axis=1).to_csv("b", index=False)
    dataset = read(edges=["a", {"path": "b", "reverse": True}])
    assert content(dataset) == content(read())
    assert "a: dropped 1 self-link and 2 repeated links" in notices(dataset)


def test_undirected_pairs_count_once_and_symmetry_is_noticed():
    both = pd.concat([EDGES, EDGES.set_axis(["target", "source"], axis=1)]).drop_duplicates()
    assert content(read(edges=both, directed=False)) == content(read(directed=False))
    assert read(directed=False).networks[0].link_count == 6
    assert "symmetric_edges" in notices(read(edges=both)) and "symmetric_edges" not in notices(read())


@pytest.mark.parametrize(
    "rename",
    [lambda i: 2**53 + i, lambda i: 2**63 + i, lambda i: "0" * i + "7", lambda i: -i * 10**9, lambda i: f"#{i}"],
)
@pytest.mark.parametrize("as_text", [True, False])
def test_ids_stay_distinct(here, rename, as_text):
    NODES.assign(id=NODES["id"].map(rename)).to_parquet("n")
    (EDGES.map(rename).to_csv if as_text else EDGES.map(rename).to_parquet)("e", index=False)
    assert content(read("n", "e")) == content(read())


def test_ids_match_across_spellings():
    edges = EDGES.astype({"source": float, "target": str})
    assert content(read(edges=edges)) == content(read(NODES.astype({"id": str}), edges)) == content(read())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nodes": "nowhere.csv"}, "nowhere.csv does not exist"),
        ({"types": {"plaec": {}}}, "no column 'plaec'.*Did you mean 'place'"),
        ({"nodes": NODES.assign(id=[1, 2, 3, 4, 5, 6, 2])}, r"row 7: duplicate id 2 \(first in row 2\)"),
        ({"nodes": NODES.assign(id=[1, 2, 3, 4, 5, 6, None])}, "row 7: the id is missing"),
        ({"nodes": NODES.assign(id=NODES["id"] + 2.0**53)}, "digits may be lost"),
        ({"nodes": NODES.assign(id=NODES["id"].map("0{}".format))}, "It has '01'"),
        ({"nodes": NODES.assign(size=[1, None, 1, 2, 2, 1, 2])}, "row 2: 'size' is missing"),
        ({"nodes": NODES.assign(size=[1, 1, "big", 2, 2, 1, 2])}, "row 3: the size 'big' is not a number"),
        ({"nodes": NODES[1:]}, r"row 1: the id '1' is not among the people.*\(4 such links"),
        ({"edges": EDGES + 100, "outside": "drop"}, "no link joins two people"),
        (
            {"types": {"place": {"levels": ["Zurich", "NA", "no", "None"]}}},
            "row 1: the place 'Zürich'.*Did you mean 'Zurich'",
        ),
        ({"types": {"size": {"quantiles": 4}}}, "too many people share a value"),
        ({"nodes": pd.DataFrame({"id": range(8), "v": [0, 1] * 4}), "types": {}, "group": "v"}, "cross networks"),
        ({"edges": PAIRS.assign(link=PAIRS["link"] + 1)}, "lists every pair"),
        ({"edges": PAIRS.assign(link=PAIRS["link"].replace(0, None))}, "0 means no link"),
    ],
)
def test_faults_name_the_row_and_the_remedy(here, arguments, message):
    with pytest.raises(InputError, match=message):
        read(**arguments)


def levels(dataset):
    population = dataset.networks[0].population
    return dict(zip(population.labels, population.counts, strict=True))


def test_missing_values_become_a_level_only_when_asked(here):
    (here / "n").write_text("id,age\n1,29.9\n2,30\n3,NA\n4,999\n5,\n6,50\n7,49\n")
    types = {"age": {"cuts": [30, 50], "missing": [999]}}
    assert levels(read("n", types=types, missing="level")) == {
        "age=under 30": 1,
        "age=30 to under 50": 2,
        "age=50+": 1,
        "age=(missing)": 3,
    }
    assert "dropped 3 people" in notices(read("n", types=types, missing="drop"))
    assert "999 was taken as a real value" in notices(read("n", types={"age": {"quantiles": 2}}, missing="drop"))
    assert "age=NA" in levels(
        read("n", types={"age": {"levels": {"NA": ["NA"], "known": [29.9, 30, 49, 50, 999]}}}, missing="drop")
    )


def test_r_marks_missing_text_by_leaving_it_unquoted(here):
    (here / "n").write_text('"id","g"\n1,"NA"\n2,NA\n3,"a"\n4,"a"\n5,"a"\n6,"a"\n7,"a"\n')
    assert levels(read("n", types={"g": {}}, missing="level")) == {"g=NA": 1, "g=a": 5, "g=(missing)": 1}


def test_an_ambiguous_decimal_mark_is_asked_about(here):
    (here / "n").write_text("id;x\n" + "".join(f"{i};{'1.500' if i < 4 else 700}\n" for i in range(1, 8)))
    with pytest.raises(InputError, match="decimal mark"):
        read("n", types={"x": {"numeric": True}})
    assert levels(read({"path": "n", "decimal": ","}, types={"x": {"numeric": True}})) == {"x=700": 4, "x=1500": 3}


def test_lookalike_levels_are_pointed_out():
    dataset = read(NODES.assign(place=["a", "a ", "B", "b", "b", "b", "b"]), types={"place": {}})
    assert levels(dataset) == {"place=B": 1, "place=a": 2, "place=b": 4}
    assert notices(dataset).count("similar_levels") == 2


def test_repeated_stata_labels(here):
    frame = pd.DataFrame({"id": range(1, 8), "g": [1, 2, 3, 3, 1, 1, 99]})
    frame.to_stata("n.dta", write_index=False, value_labels={"g": {1: "a", 2: "other", 3: "other", 99: "refused"}})
    dataset = read("n.dta", types={"g": {"missing": [99]}}, missing="drop")
    assert levels(dataset) == {"g=a": 3, "g=other": 3} and "share the label 'other'" in notices(dataset)
    assert levels(read("n.dta", types={"g": {"levels": [1, 2, 3], "missing": ["refused"]}}, missing="drop")) == {
        "g=1": 3,
        "g=2": 1,
        "g=3": 2,
    }


def test_raw_public_files_equal_their_clean_copies(shared):
    email, village = shared / "data/email_eu_core", shared / "data/nyakatoke"
    raw = read(
        {"path": email / "email-Eu-core-department-labels.txt", "columns": ["id", "department"]},
        email / "email-eu-core.txt",
        {"department": {}},
    )
    assert content(raw) == content(read(email / "nodes.parquet", email / "edges.parquet", {"department": {}}))
    assert "642 self-links" in notices(raw)
    clean = read(village / "nodes.parquet", village / "edges.parquet", {"religion": {}})
    assert content(read(village / "nodes.parquet", village / "Nyakatoke directed.dta", {"religion": {}})) == content(
        clean
    )
    households, dyads = ({"path": village / "Nyakatoke household.dta", "id": "hh"}, village / "Nyakatoke dyadic.dta")
    assert read(village / "nodes.parquet", dyads, {}, directed=False).networks[0].link_count == 490
    linked = read(
        village / "nodes.parquet",
        {"path": dyads, "where": {"links": ["unilateral link", "reciprocal link"]}},
        {},
        directed=False,
    )
    assert content(linked) == content(read(village / "nodes.parquet", village / "edges.parquet", {}, directed=False))
    assert read(households, village / "Nyakatoke directed.dta", {}, outside="drop").networks[0].population.size == 120


CELLS = st.sampled_from(
    [
        "1",
        "2",
        "3",
        "4",
        "0",
        "",
        " ",
        "NA",
        "id",
        "source",
        "target",
        "link",
        "place",
        "size",
        "1.5",
        "1,5",
        '"',
        '"1"',
        "#",
        "-1",
        "1e999",
        "é",
        "²",
    ]
)
GRIDS = st.builds(
    lambda rows, mark: "\n".join(mark.join(row) for row in rows).encode(),
    st.lists(st.lists(CELLS, max_size=7), max_size=8),
    st.sampled_from(",;\t "),
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder, found = (
        tmp_path_factory.mktemp("fuzz"),
        {"nodes": [], "edges": [layout.encode() for layout in LAYOUTS.values()]},
    )
    for form in FORMS.keys() - {"parts"}:
        for key, frame in (("nodes", NODES), ("edges", EDGES)):
            FORMS[form](frame, folder / "file")
            found[key].append((folder / "file").read_bytes())
    return folder / "file", {key: sorted(contents, key=len) for key, contents in found.items()}


@pytest.mark.parametrize("key", ["nodes", "edges"])
@given(
    grid=GRIDS,
    sample=st.integers(0, 99),
    place=st.floats(0, 1),
    cut=st.integers(0, 9),
    patch=st.binary(max_size=3) | CELLS.map(str.encode),
)
def test_no_table_gives_a_traceback(samples, key, grid, sample, place, cut, patch):
    path, contents = samples
    clean = contents[key][sample % len(contents[key])]
    at = int(place * len(clean))
    for damaged in (grid, clean[:at], clean[:at] + patch + clean[at + cut :]):
        path.write_bytes(damaged)
        with contextlib.suppress(InputError):
            assert read(**{key: path}, outside="drop", missing="drop").networks[0].population.size >= 4


def test_links_in_many_blocks_are_cleaned_as_pandas_does(monkeypatch):
    monkeypatch.setattr("netgame.data.read._BLOCK_LINKS", 64)
    monkeypatch.setattr("netgame.model.network._BLOCK_ENTRIES", 100)
    edges = pd.DataFrame(np.random.default_rng(0).integers(60, size=(1000, 2)), columns=["source", "target"])
    nodes = pd.DataFrame({"id": range(60), "x": ["a"] * 58 + [None] * 2})
    with using(3):
        dataset = read(nodes, edges, {"x": {}}, missing="drop")
    inside = edges[edges.max(axis=1) < 58]
    apart = inside.query("source != target")
    kept = apart.drop_duplicates().sort_values(["source", "target"])
    assert content(dataset)[2:] == (kept["source"].tolist(), kept["target"].tolist())
    assert (
        f"{len(inside) - len(apart)} self-links and {len(edges) - len(inside)} links of a dropped person "
        f"and {len(apart) - len(kept)} repeated links"
    ) in notices(dataset)


def test_ties_listed_once_are_noticed():
    nodes, ends = pd.DataFrame({"id": range(40)}), np.random.default_rng(0).integers(40, size=(300, 2))
    for links, noticed in ((ends, False), (np.sort(ends), True), (np.sort(ends)[:20], False)):
        edges = pd.DataFrame(links, columns=["source", "target"])
        assert ("one_way_edges" in notices(read(nodes, edges, {}))) == noticed


def test_a_stranger_made_by_the_node_filter_is_explained(here):
    NODES.to_csv("n", index=False)
    with pytest.raises(InputError, match=r"data.nodes.where picks.*data.edges.where"):
        read({"path": "n", "where": {"place": ["NA", "no"]}})
