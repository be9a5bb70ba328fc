"""Pair covariates: each source gives the right array in the people's order, or names the first bad pair."""

import numpy as np
import pandas as pd
import pytest

from netgame import InputError
from netgame.config.load import load_config, parse_assignments
from tests.data.reading import notices, read

IDS = [11, 12, 13, 14, 15, 16]
NODES = pd.DataFrame({"id": IDS, "kind": list("bababa"), "x": [0, 3, 1, 7, 2, 9.5], "y": [0, 4, 2, 1, 8, 3]})
ORDER = [1, 3, 5, 0, 2, 4]  # Sorted by kind.
EDGES = pd.DataFrame({"source": [11, 12, 13], "target": [12, 13, 14]})
FLOWS = pd.DataFrame(np.arange(36.0).reshape(6, 6) * (1 - np.eye(6)), index=IDS, columns=IDS)
GAPS = FLOWS + FLOWS.T


def as_list(matrix):
    return matrix.stack().rename_axis(["source", "target"]).rename("z").reset_index().query("source != target")


ONCE = as_list(GAPS).query("source < target")


def dataset(table=None, nodes=NODES, data=None, **rule):
    return read(nodes, EDGES, {"kind": {}}, {"z": rule}, {} if table is None else {"z": table}, **data or {})


def values(*arguments, **rule):
    [(covariate, array)] = dataset(*arguments, **rule).networks[0].population.pair_values.items()
    assert not array.diagonal().any() and (array.dtype == float) == (covariate.levels is None)
    return array if covariate.levels is None else (covariate.levels, array)


def ordered(matrix, order=ORDER):
    return np.asarray(matrix)[np.ix_(order, order)]


@pytest.mark.parametrize(
    ("table", "rule", "expected"),
    [
        (as_list(FLOWS)[::-1], {}, FLOWS),
        (as_list(FLOWS), {"reverse": True}, FLOWS.T),
        (as_list(FLOWS).rename(columns={"z": "km"}), {}, FLOWS),
        (as_list(FLOWS).assign(z=1, km=as_list(FLOWS)["z"]), {"column": "km", "transform": "log1p"}, np.log1p(FLOWS)),
        (pd.concat([ONCE, ONCE]), {"symmetric": True}, GAPS),
        (as_list(GAPS), {"symmetric": True, "transform": "log"}, np.log(GAPS + np.eye(6))),
        (ONCE.query("z > 20"), {"symmetric": True, "absent": 0}, GAPS * (GAPS > 20)),
        (ONCE.query("z > 20").drop(columns="z"), {"symmetric": True, "absent": 0}, GAPS > 20),
        (as_list(FLOWS > 9).replace({True: "yes", False: "no"}), {}, FLOWS > 9),
        (FLOWS.iloc[::-1, [2, 0, 1, 5, 4, 3]], {}, FLOWS),
        (pd.DataFrame(FLOWS.to_numpy()), {}, FLOWS),
        (GAPS.where(np.tri(6, dtype=bool)), {"symmetric": True}, GAPS),
        (FLOWS.where(FLOWS > 9), {"absent": 0}, FLOWS * (FLOWS > 9)),
    ],
)
@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_lists_and_matrices(here, table, rule, expected, form):
    if form != "frame":
        is_labelled = list(table.columns) not in ([*range(6)],) and "source" not in table
        if form == "csv":
            table.to_csv("z", index=is_labelled, header=is_labelled or "source" in table)
        else:
            table.rename(columns=str).to_parquet("z", index=is_labelled)
        table, rule = None, rule | {"path": "z"}
    np.testing.assert_allclose(values(table, **rule), ordered(expected))


def test_distances_between_node_columns():
    x, y = (np.subtract.outer(NODES[name].to_numpy(), NODES[name].to_numpy()) for name in "xy")
    np.testing.assert_allclose(values(between="x", transform="log1p"), ordered(np.log1p(abs(x))))
    np.testing.assert_allclose(values(between=["x", "y"]), ordered(np.hypot(x, y)))
    north = np.radians(NODES["x"].to_numpy())
    haversine = np.sin(np.radians(x) / 2) ** 2 + np.outer(np.cos(north), np.cos(north)) * np.sin(np.radians(y) / 2) ** 2
    expected = 2 * 6371.0088 * np.arcsin(np.sqrt(haversine))
    np.testing.assert_allclose(values(between=["x", "y"], metric="haversine"), ordered(expected))


@pytest.mark.parametrize("marks", [",.", ".,", " ,"])
def test_numbers_with_thousands_are_not_categories(here, marks):
    written = ONCE.assign(z=[f"{z * 100.25:,.2f}".translate(str.maketrans(",.", marks)) for z in ONCE["z"]])
    written.to_csv("z", sep=";", index=False)
    np.testing.assert_allclose(values(path="z", symmetric=True), ordered(GAPS * 100.25))
    with pytest.raises(InputError, match="'7 km' for 11 to 12 is not a number"):
        values(ONCE.assign(z=ONCE["z"].map("{:g} km".format)), symmetric=True)


def test_categories(here):
    words = ONCE.assign(z=np.select([ONCE["z"] > 40, ONCE["z"] > 20], ["close", "near"], "none"))
    expected = ordered((GAPS > 20) * 1 + (GAPS > 40))
    coded = words.assign(z=words["z"].map({"none": 3, "near": 2, "close": 1}))
    coded.to_stata("z.dta", write_index=False, value_labels={"z": {3: "none", 2: "near", 1: "close"}})
    for levels, array in (
        values(words, symmetric=True, levels=["none", "unused", "near", "close"]),
        values(words.query("z != 'none'"), symmetric=True, levels=["none", "near", "close"], absent="none"),
        values(path="z.dta", symmetric=True, levels={"none": [3], "near": ["near"], "close": [1]}),
    ):
        assert levels == ("none", "near", "close") and (array == expected).all()
    assert values(path="z.dta", symmetric=True)[0] == ("close", "near", "none")
    assert values(path="z.dta", symmetric=True, numeric=True).max() == 3
    levels, array = values(words.query("z != 'none'"), symmetric=True, absent="none")
    assert levels == ("none", "close", "near") and (array == np.array([0, 2, 1])[expected]).all()
    levels, array = values(words.replace("close", None), data={"missing": "level"}, symmetric=True)
    assert levels == ("near", "none", "(missing)") and ((array == 2) == (expected == 2)).all()


@pytest.mark.parametrize(
    ("table", "rule", "message"),
    [
        (ONCE[1:], {"symmetric": True}, "no value of pairs.z for 12 to 11 .1 such pair.*absent"),
        (ONCE, {}, "listed the other way.*symmetric"),
        (ONCE.query("target != 16"), {"symmetric": True}, r"16 to 11, nor for any pair of 1 person \(16\)"),
        (ONCE.replace(7, np.nan), {"symmetric": True, "absent": 0}, "row 1: pairs.z is missing for 11 to 12"),
        (pd.concat([ONCE, ONCE[:1].assign(z=8)]), {"symmetric": True}, "row 16: .* 8 for 11 to 12.*also listed with 7"),
        (as_list(FLOWS), {"symmetric": True}, "row 1: pairs.z is 1 for 11 to 12 but 6 the other way"),
        (pd.DataFrame(np.ones((5, 5))), {}, "5 rows and 5 columns, but there are 6 people"),
        (FLOWS.rename(index={16: 17}, columns={16: 17}), {}, "the id '17' is not among.*first 11 to 17"),
        (ONCE.replace(7, 0), {"symmetric": True, "transform": "log"}, "is 0 for 12 to 11, which has no log.*log1p"),
        (ONCE.assign(z=2), {"symmetric": True}, "is 2 for every pair"),
        (ONCE.astype({"z": object}).replace(7, "far"), {}, "row 1: the value 'far' for 11 to 12 is not a number"),
        (ONCE, {"levels": [7, 14]}, "row 3: the value '21' for 11 to 14 is not under pairs.z.levels"),
        (ONCE.drop(columns="z"), {}, "no column 'z'.*absent: 0"),
        (None, {}, "needs the path of a file"),
        (None, {"between": "kind"}, "row 1: the kind 'b' is not a number"),
        (None, {"between": "x", "path": "z"}, "'path' is for a file"),
        (None, {"between": "x", "missing": 3}, "row 2: 'x' is missing"),
        (None, {"between": ["x", "y"], "metric": "haversine", "nodes": NODES.assign(x=100)}, "not a latitude"),
        (None, {"between": "x", "nodes": pd.DataFrame({"id": range(8001), "kind": 1, "x": 1})}, "limit is 8,000"),
    ],
)
def test_faults_name_the_first_pair(table, rule, message):
    with pytest.raises(InputError, match=message):
        dataset(table, **rule)


def test_people_who_are_left_out_need_no_values():
    expected = ordered(GAPS, [1, 3, 0, 2, 4])
    blank = ONCE.assign(z=ONCE["z"].mask(ONCE["target"] == 16))
    for table, rule in ((blank, {}), (blank, {"absent": 0}), (blank.dropna(), {})):
        assert (values(table, data={"missing": "drop"}, symmetric=True, **rule) == expected).all()
    assert (values(ONCE, NODES[:5], {"outside": "drop"}, symmetric=True) == expected).all()


def test_filtered_people_are_not_strangers_and_only_pairs_within_networks_count(here):
    nodes = pd.DataFrame({"id": range(12), "village": np.arange(12) // 4})
    nodes.to_csv("n", index=False)
    edges, kin = (pd.DataFrame(rows, columns=["source", "target"]) for rows in ([[0, 1]], [[0, 2], [1, 5], [4, 7]]))
    arguments = {"pairs": {"kin": {"symmetric": True, "absent": 0}}, "frames": {"kin": kin}}
    pooled = read("n", edges, group="village", **arguments)
    arrays = [dict(network.population.pair_values).popitem() for network in pooled.networks]
    assert [np.argwhere(np.triu(array)).tolist() for _, array in arrays] == [[[0, 2]], [[0, 3]], []]
    assert arrays[0][0] is arrays[2][0] and "no pair in 1 network (2)" in notices(pooled)
    assert not read({"path": "n", "where": {"village": 0}}, edges, **arguments).notices


def test_paths_and_overrides(here):
    config = load_config({"pairs": {"kin": "kin.csv"}}, parse_assignments(["pairs.kin.absent=0"])).config
    assert (config.pairs["kin"].path, config.pairs["kin"].absent) == (str(here / "kin.csv"), "0")


def test_any_number_of_types():
    nodes = pd.DataFrame({"id": range(3000), "x": np.linspace(0, 1, 3000), "household": np.arange(3000) ** 2 // 5000})
    found = read(nodes, EDGES, {"x": {"numeric": True}, "household": {}})
    network = found.networks[0]
    assert network.population.types == 3000 and not found.notices
    assert not {"pairs", "partners", "links"} & {*vars(network), *vars(network.population)}
    assert "many_levels" in notices(read(nodes, EDGES, {"x": {}}))


def test_nyakatoke_from_its_stata_files(shared):
    folder = shared / "data/nyakatoke"
    dyadic = {"path": folder / "Nyakatoke dyadic.dta", "symmetric": True}
    pairs = {"distance": dyadic | {"transform": "log"}, "kinship": dyadic}
    found = read(folder / "nodes.parquet", folder / "Nyakatoke directed.dta", {}, pairs, missing="drop")
    distance, kinship = found.networks[0].population.pair_values.values()
    raw = pd.read_stata(dyadic["path"]).dropna(subset="distance")
    assert distance.shape == (116, 116) and "3 people (47, 63, 91)" in notices(found)
    assert distance.sum() == pytest.approx(2 * np.log(raw["distance"].astype(float)).sum())
    assert sorted(np.bincount(kinship[np.triu_indices(116, 1)])) == sorted(raw["kinship"].value_counts())


@pytest.mark.parametrize(
    ("table", "rule", "is_warned"),
    [
        (ONCE, {}, True),
        (ONCE, {"symmetric": True}, False),
        (ONCE, {"symmetric": False}, False),
        (as_list(FLOWS), {}, False),
    ],
)
def test_pairs_that_are_all_listed_one_way_are_warned_of_unless_that_is_declared(table, rule, is_warned):
    assert ("one_way_edges" in {notice.code for notice in dataset(table, absent=0, **rule).notices}) == is_warned


def test_labelled_codes_keep_their_order(here):
    labels = {0: "no relation", 1: "Nephew", 2: "brother"}
    coded = as_list(FLOWS % 3).astype({"z": int})
    coded.to_stata("kin.dta", write_index=False, value_labels={"z": labels})
    levels, array = values(path="kin.dta")
    assert levels == tuple(labels.values()) and (array == ordered(FLOWS % 3)).all()
