"""What scenarios change. The reference is the fit's own reading of a node table that pandas has edited."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import netgame
from netgame.commands.request import open_request
from netgame.commands.scenarios import read_scenarios
from netgame.config import syntax
from netgame.config.load import load_config, parse_assignments
from netgame.store.games import read_game
from netgame.store.people import populations_of, read_sample
from tests.helpers import ROOT

SIZE = 60
RANDOM = np.random.default_rng(0)
NODES = pd.DataFrame(
    {
        "id": [f"{number:03}" for number in RANDOM.permutation(SIZE)],
        "sex": RANDOM.choice(["f", "m"], SIZE),
        "age": RANDOM.integers(18, 70, SIZE),
        "caste": RANDOM.choice(["sc", "st", "obc"], SIZE),
        "home": RANDOM.integers(1, 12, SIZE),
        "wealth": RANDOM.normal(size=SIZE).round(2),
        "north": RANDOM.uniform(12, 13, SIZE),
        "east": RANDOM.uniform(77, 78, SIZE),
    }
)
IDS = NODES["id"].tolist()
PAIRS = pd.DataFrame([(a, b) for a in IDS for b in IDS if a != b], columns=["source", "target"])
EDGES = PAIRS.sample(frac=0.15, random_state=0)
ONE_WAY = PAIRS[PAIRS["source"] < PAIRS["target"]]
KIN = ONE_WAY.sample(frac=0.1, random_state=1)
ROADS = ONE_WAY.set_axis(["a", "b"], axis=1).assign(km=RANDOM.uniform(1, 9, len(ONE_WAY)))
TIES = ONE_WAY.assign(tie=RANDOM.choice(["club", "work", "nothing"], len(ONE_WAY)))
NEWCOMER = NODES.iloc[:1].assign(id="new", home=40, wealth=7.5, north=12.5)

TYPES = {
    "sex": {},
    "age": {"cuts": [30, 50], "labels": ["young", "middle", "50+"]},
    "caste": {"levels": {"scheduled": ["sc", "st"], "obc": ["obc"]}},
    "rich": {"column": "wealth", "quantiles": 2},
}
BY_TYPE = {
    "types": TYPES,
    "model": {"terms": ["sender(sex)", "same(age)", "same(caste)", "same(rich)"]},
    "estimate": {"first_step": "series"},
}
BY_PERSON = {
    "types": TYPES | {"home": {}, "wealth": {"numeric": True}},
    "pairs": {
        "gap": {"between": "home", "transform": "log1p"},
        "km": {"between": ["north", "east"], "metric": "haversine", "transform": "log"},
    },
    "specifications": {
        "few": ["same(caste)"],
        "all": ["sender(sex)", "same(age)", "same(home)", "same(rich)", "receiver(wealth)", "pair(gap)", "pair(km)"],
    },
}
LISTED = {
    "pairs": {
        "kin": {"absent": 0, "symmetric": True},
        "road": {"source": "a", "target": "b", "column": "km", "symmetric": True, "transform": "log"},
        "tie": {"symmetric": True},
    },
    "model": {"terms": ["pair(kin)", "pair(road)", "pair(tie)"]},
}
POOLED = {"data": {"group": "school"}, "types": {"sex": {}, "caste": {}}, "model": {"terms": ["sender(caste)"]}}
SCHOOLS = pd.concat([NODES.assign(school="a"), NODES[::-1].assign(school="b").replace({"caste": {"st": "sc"}})])
SCHOOL_EDGES = pd.concat([EDGES.assign(school="a"), EDGES.assign(school="b")])


def fitted(config, nodes=NODES, edges=EDGES, pairs=None, **overrides):
    run = netgame.estimate(config, nodes=nodes, edges=edges, pairs=pairs, overrides=overrides)
    assert run.status == "finished"
    return run


@cache
def fit(kind):
    anonymous = {"data.keep_ids": False}
    return {
        "types": lambda: fitted(BY_TYPE),
        "people": lambda: fitted(BY_PERSON),
        "anonymous": lambda: fitted(BY_PERSON, **anonymous),
        "listed": lambda: fitted(LISTED, pairs={"kin": KIN, "road": ROADS, "tie": TIES}),
        "pooled": lambda: fitted(POOLED, SCHOOLS, SCHOOL_EDGES),
        "separate": lambda: fitted(POOLED, SCHOOLS, SCHOOL_EDGES, **{"estimate.networks": "separate"}),
    }[kind]()


def read_all(run, config, specification=None, network=None, overrides=None):
    request = open_request("equilibrium", config, overrides, None, None, run, specification, network)
    names = read_game(run, specification, network).game.names
    request, [scenarios] = read_scenarios(request, run, [network or ""], names)
    return scenarios, request


def read(run, scenario, **choices):
    scenarios, request = read_all(run, {"scenarios": {"x": scenario}}, **choices)
    return scenarios[0], {notice.code for notice in request.notices} - {"composition_assumed"}


def levels(people, ids):
    columns = {c.name: np.array(c.values or c.levels)[people.codes_of(c)[people.type_of]] for c in people.covariates}
    return pd.DataFrame(columns, index=list(ids)).sort_index()


def assert_as_if_read(scenario, run, apart_from=()):
    """`run` is a fit to files in which the changes were made."""
    people, ids = populations_of(run)[""], run.tables["people"]["id"]
    ours, theirs = (
        levels(*side).drop(columns=list(apart_from)) for side in ((scenario.people, scenario.ids), (people, ids))
    )
    pd.testing.assert_frame_equal(ours, theirs)
    order = pd.Index(ids).get_indexer(scenario.ids)
    assert list(scenario.people.pair_values) == list(people.pair_values)
    for covariate, values in people.pair_values.items():
        np.testing.assert_allclose(scenario.people.pair_values[covariate], values[np.ix_(order, order)], atol=1e-12)


@pytest.mark.parametrize("ids", [NODES["id"], NODES["id"].astype(int) + 2**60], ids=["text", "integers"])
def test_stored_ids_number_people_as_the_links_do(here, ids):
    renamed = dict(zip(IDS, ids, strict=True))
    edges = EDGES.map(renamed.get)
    # With a pair covariate that no term uses, people are regrouped by the one covariate that is needed.
    config = {"types": TYPES, "pairs": {"gap": {"between": "home"}}, "model": {"terms": ["same(caste)"]}}
    netgame.estimate(config, nodes=NODES.assign(id=ids), edges=edges, out="run")
    run = netgame.load_run("run")
    stored = run.tables["people"]["id"].to_numpy()
    assert list(run.tables["people"]) == ["network", "id"]
    assert set(map(tuple, stored[run.tables["links"].to_numpy()])) == set(map(tuple, edges.astype(str).to_numpy()))


def test_a_run_without_ids_holds_nothing_that_names_people():
    tables = fit("anonymous").tables
    assert "people" not in tables and list(tables["places"]) == ["home"]
    rule = {"people": {"where": {"sex": "f"}, "set": {"home": 3}}, "remove": {"where": {"age": "50+"}}}
    (nameless, _), (named, _) = read(fit("anonymous"), rule), read(fit("people"), rule)
    assert nameless.ids is None and np.array_equal(nameless.people.codes, named.people.codes)
    for covariate, values in named.people.pair_values.items():
        assert np.array_equal(nameless.people.pair_values[covariate], values)


def test_coefficients_alone_leave_the_people_as_they_are():
    block = {
        "a": None,
        "b": {},
        "c": {"parameters": {"same( age )": 0}, "shift": {"same(rich)": 1}, "hold": "mean_degree"},
    }
    scenarios, request = read_all(fit("types"), {"scenarios": block})
    assert [(s.name, s.people, s.origins, s.holds_degree) for s in scenarios] == [
        (name, None, None, name == "c") for name in "abc"
    ]
    assert (scenarios[2].parameters, scenarios[2].shift) == ({"same(age)": 0}, {"same(rich)": 1})
    assert sorted(scenarios[0].ids) == sorted(IDS) and not request.notices


def test_the_node_table_itself_changes_nothing():
    scenario, codes = read(fit("people"), {"people": NODES})
    assert scenario.people is None and codes == {"no_effect"}


def test_rules_see_the_fits_levels_so_they_can_swap():
    rules = [
        {"where": {"sex": "f"}, "set": {"sex": "m"}},
        {"where": {"sex": "m"}, "set": {"sex": "f"}},
        {"where": {"age": ["young", "middle"], "caste": "obc"}, "set": {"age": 55, "caste": "st"}},
        {"ids": NODES["id"][:2], "set": {"age": "young"}},
    ]
    nodes = NODES.assign(sex=NODES["sex"].map({"f": "m", "m": "f"}))
    nodes.loc[(nodes["age"] < 50) & (nodes["caste"] == "obc"), ["age", "caste"]] = [55, "st"]
    nodes.loc[:1, "age"] = 20
    scenario, codes = read(fit("types"), {"people": rules})
    assert_as_if_read(scenario, fitted(BY_TYPE, nodes))
    assert scenario.people.individual and scenario.people.covariates == populations_of(fit("types"))[""].covariates
    assert np.array_equal(scenario.origins, np.arange(SIZE)) and not codes


def test_a_raw_value_in_where_stands_for_its_level_and_says_so():
    scenario, codes = read(fit("types"), {"remove": {"where": {"age": 55}}})
    assert set(scenario.ids) == set(NODES.loc[NODES["age"] < 50, "id"]) and codes == {"whole_level"}


@pytest.mark.parametrize("kind", ["float64", "float32", "dates"])
def test_quantiles_keep_the_fits_cut_points(kind):
    def column(numbers):
        return pd.Timestamp("1980") + pd.to_timedelta(numbers * 1000, "D") if kind == "dates" else numbers.astype(kind)

    run = fitted(BY_TYPE, NODES.assign(wealth=column(NODES["wealth"])))
    scenario, _ = read(run, {"people": NODES[["id"]].assign(wealth=column(NODES["wealth"] + 0.503))})
    expected = np.where(NODES["wealth"] + 0.503 >= NODES["wealth"].median(), "q2", "q1")
    assert levels(scenario.people, scenario.ids).loc[IDS, "rich"].tolist() == expected.tolist()


def test_moving_removing_and_adding_at_once_from_files(here):
    moves = pd.DataFrame({"id": IDS[:3], "home": [30, 2, None], "north": [None, 12.25, 12.75], "age": [None, 80, None]})
    moves.to_csv("moves.csv", index=False)
    (here / "leavers.txt").write_text("\n".join(IDS[2:6]))
    NEWCOMER.to_stata("new.dta", write_index=False)
    scenario, codes = read(fit("people"), {"people": "moves.csv", "remove": "leavers.txt", "add": "new.dta"})
    nodes = NODES.astype({"home": float, "age": float})
    nodes.update(moves)
    nodes = pd.concat([nodes.drop(range(2, 6)), NEWCOMER])
    assert_as_if_read(scenario, fitted(BY_PERSON, nodes, **{"data.outside": "drop"}), apart_from=["rich"])
    stored = fit("people").tables["people"]["id"].to_numpy()
    assert scenario.origins[-1] == -1 and (np.diff(scenario.origins[:-1]) > 0).all()
    assert scenario.ids.tolist() == [*stored[scenario.origins[:-1]], "new"] and codes == {"new_level"}


def test_a_newcomer_needs_only_what_the_specification_uses():
    scenario, codes = read(fit("people"), {"add": NEWCOMER[["id", "caste", "sex"]]}, specification="few")
    assert [c.name for c in scenario.people.all_covariates] == ["sex", "caste"] and codes == {"unknown_level"}


def test_pair_files_take_the_fits_keys_and_list_only_what_changes():
    roads, ties = ROADS.copy(), TIES.copy()
    roads.iloc[:5, 2] = 0.5
    ties.iloc[:9, 2] = "work"
    more = ONE_WAY.drop(KIN.index)[:4]
    scenario, codes = read(fit("listed"), {"pairs": {"road": roads[:5], "tie": ties[:9], "kin": more}})
    assert_as_if_read(scenario, fitted(LISTED, pairs={"kin": pd.concat([KIN, more]), "road": roads, "tie": ties}))
    assert codes == {"absent_pairs"}


def test_a_whole_new_list_a_matrix_and_a_newcomers_pairs():
    theirs = pd.DataFrame({"source": "new", "target": IDS})
    roads = pd.concat([ROADS, theirs.set_axis(["a", "b"], axis=1).assign(km=2.0)])
    ties = pd.concat([TIES, theirs.assign(tie="club")])
    everyone = [*IDS, "new"]
    matrix = roads.pivot(index="a", columns="b", values="km").reindex(index=everyone, columns=everyone[::-1])
    pairs = {"kin": {"path": KIN[:50], "absent": 0}, "road": matrix, "tie": ties}
    scenario, _ = read(fit("listed"), {"add": NEWCOMER[["id"]], "pairs": pairs})
    reference = fitted(LISTED, pd.concat([NODES, NEWCOMER]), pairs={"kin": KIN[:50], "road": roads, "tie": ties})
    assert_as_if_read(scenario, reference)


def test_files_may_list_people_whom_the_fit_dropped():
    nodes = NODES.assign(age=NODES["age"].mask(NODES.index == 0))
    run = fitted(BY_PERSON, nodes, **{"data.missing": "drop"})
    scenario, codes = read(run, {"people": NODES[["id"]].assign(sex="f"), "pairs": {"gap": ONE_WAY.assign(gap=3)}})
    gaps = next(iter(scenario.people.pair_values.values()))
    assert np.allclose(gaps, np.log(4) * (1 - np.eye(SIZE - 1))) and codes == {"skipped_rows"}


@pytest.mark.parametrize("kind", ["pooled", "separate"])
def test_one_network_among_several_that_reuse_ids(kind):
    changes = pd.DataFrame({"school": ["a", "b"], "id": IDS[:2], "caste": "obc"})
    scenario, _ = read(fit(kind), {"people": changes, "remove": [IDS[2]]}, network="b")
    expected = SCHOOLS[SCHOOLS["school"] == "b"].set_index("id")[["sex", "caste"]].drop(IDS[2])
    expected.loc[IDS[1], "caste"] = "obc"
    assert levels(scenario.people, scenario.ids).to_dict() == expected.to_dict()


def test_only_a_pooled_fit_has_a_coefficient_for_another_networks_level():
    rule = {"people": {"set": {"caste": "st"}}}
    scenario, _ = read(fit("pooled"), rule, network="b")
    assert set(levels(scenario.people, scenario.ids)["caste"]) == {"st"}
    with pytest.raises(netgame.InputError, match=r"^scenarios.x: .*no coefficient for caste st.*pooled"):
        read(fit("separate"), rule, network="b")


def one(**columns):
    return pd.DataFrame({"id": IDS[:1]} | columns)


def pair(**columns):
    return pd.DataFrame({"source": IDS[:1], "target": IDS[1:2]} | columns)


@pytest.mark.parametrize(
    ("kind", "scenario", "message"),
    [
        ("types", {"parameters": {"same(agee)": 0}}, r"no coefficient 'same\(agee\)'. Did you mean"),
        ("types", {"parameters": {"same(age)": 0}, "shift": {"same( age)": 1}}, "both 'parameters' and 'shift'"),
        ("types", {"shift": {"constant": 1}, "hold": "mean_degree"}, "moves the constant"),
        ("types", {"remove": {"ids": 7}}, "the id '7' is not among.*Did you mean '007'"),
        ("types", {"people": one(sex="f").assign(id="x")}, "row 1: the id 'x' is not among"),
        ("types", {"people": pd.concat([one(sex="f"), one(sex="m")])}, "row 2: duplicate id"),
        ("types", {"people": one(sex="f", cast="sc")}, "'cast' changes nothing.*Did you mean 'caste'"),
        ("types", {"people": one()}, "has only ids"),
        ("types", {"people": NODES[["sex"]][5:9]}, "has no id column 'id'"),
        ("types", {"people": one(sex="F")}, "row 1: the sex 'F' is not a level.*Did you mean 'f'"),
        ("types", {"people": one(sex=1)}, "the sex '1' is not a level"),
        ("types", {"people": one(sex="other")}, r"no coefficient for sex other, which sender\(sex\)"),
        ("types", {"people": {"set": {"sex": "other"}}}, "'other' is not a level of sex"),
        ("types", {"people": {"set": {"caste": "general"}}}, "'general' is not a level of caste"),
        ("types", {"people": {"set": {"age": "NA"}}}, "'NA' is not a level of age"),
        ("types", {"people": {"set": {"rich": "q1", "wealth": 3}}}, "both stand for the column 'wealth'"),
        ("types", {"remove": {"where": {"age": "60+"}}}, r"Did you mean '50\+'"),
        ("types", {"remove": {"where": {"home": 1}}}, "no covariate or column 'home'"),
        ("types", {"remove": {"ids": IDS[0], "where": {"sex": "f" if NODES.sex[0] == "m" else "m"}}}, "matches no one"),
        ("types", {"remove": {"where": {"sex": ["f", "m"]}}}, "nobody is left"),
        ("types", {"remove": IDS[3:]}, "only 3 people are left"),
        ("types", {"add": NODES[:1]}, "is taken"),
        ("types", {"add": NEWCOMER.drop(columns="age")}, "no column 'age'"),
        ("types", {"add": NEWCOMER.assign(age=np.nan)}, "row 1: 'age' is missing"),
        ("types", {"add": "nowhere.csv"}, "does not exist"),
        ("types", {"pairs": {"km": pair(km=1)}}, "no pair covariate 'km'"),
        ("people", {"add": NEWCOMER.drop(columns="east")}, "no value for .* to new.*north, east"),
        ("people", {"people": {"set": {"rich": "q1"}}}, "Give a value of 'wealth'"),
        ("people", {"people": {"set": {"north": 12, "east": 77}}}, "the value is 0 .* no log"),
        ("people", {"people": one(north=120)}, "not a latitude"),
        ("people", {"people": {"set": {"east": "far"}}}, "'far' is not a number"),
        ("people", {"remove": {"where": {"east": 1}}}, "matches no one"),
        ("people", {"pairs": {"km": pair(km=1, target="x")}}, "the id 'x' is not among.*remove their rows"),
        ("people", {"pairs": {"km": pd.concat([pair(km=1), pair(km=2)])}}, "has both 1 and 2"),
        ("people", {"pairs": {"km": {"path": pair(km=1), "transform": "log1p"}}}, "'transform: log'"),
        ("people", {"pairs": {"km": pd.DataFrame(np.ones((SIZE, SIZE)))}}, "a matrix without ids"),
        ("listed", {"add": NEWCOMER[["id"]]}, r"pair\(road\): there is no value for .* to new"),
        ("listed", {"pairs": {"tie": pair(tie="clubs")}}, "'clubs'.*Did you mean 'club'"),
        ("anonymous", {"remove": {"ids": IDS[0]}}, "holds no ids. Fit the model again"),
        ("anonymous", {"people": one(sex="f")}, "holds no ids. Fit the model again"),
        ("anonymous", {"pairs": {"km": pair(km=1)}}, "holds no ids. Fit the model again"),
        ("anonymous", {"add": NEWCOMER}, "north, east, which the run does not hold. Fit the model again"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_names_the_scenario_and_the_cause(kind, scenario, message):
    with pytest.raises(netgame.InputError, match=rf"^scenarios\.x\b.*{message}"):
        read(fit(kind), scenario)


@pytest.mark.parametrize(
    "scenario",
    [{"remove": {}}, {"remove": []}, {"people": {"ids": 1}}, {"add": {}}, {"pairs": {"km": {"between": "x"}}}],
)
def test_a_block_that_says_nothing_is_refused(scenario):
    with pytest.raises(netgame.InputError, match=r"scenarios\.x\."):
        load_config({"scenarios": {"x": scenario}})


def test_a_stored_config_reruns_unless_it_had_a_frame(here):
    (here / "in").mkdir()
    ROADS[:3].assign(km=1.5).to_csv("in/roads.csv", index=False)
    (here / "in/c.yaml").write_text(f"scenarios: {{x: {{pairs: {{road: roads.csv}}, remove: ['{IDS[9]}']}}, y: }}")
    (first, _), request = read_all(fit("listed"), "in/c.yaml")
    assert list(request.record["inputs"]) == [str(here.resolve() / "in/roads.csv")]
    (here / "stored.yaml").write_text(syntax.dump(request.config.document()))
    (again, _), _ = read_all(fit("listed"), "stored.yaml")
    for covariate, values in first.people.pair_values.items():
        assert np.array_equal(again.people.pair_values[covariate], values)

    overrides = {"scenarios.y.remove": one().rename(columns={"id": "who"}), "scenarios.y.remove.id": "who"}
    (_, given), request = read_all(fit("listed"), "stored.yaml", overrides=overrides)
    assert set(IDS) - set(given.ids) == {IDS[0]}
    (here / "stored.yaml").write_text(syntax.dump(request.config.document()))
    with pytest.raises(netgame.InputError, match=r"^scenarios.y.remove: this was a DataFrame"):
        read_all(fit("listed"), "stored.yaml")


def test_set_reaches_into_shorthands(here):
    block = {"a": {"people": "p.csv", "remove": [1], "pairs": {"km": "k.csv"}}, "b": {"people": [{"set": {"x": 1}}]}}
    keys = ["a.people.id=who", "a.remove.where.x=2", "a.pairs.km.absent=0", "b.people.set.y=2", "b.people.0.ids=5"]
    config = load_config({"scenarios": block}, parse_assignments([f"scenarios.{key}" for key in keys])).config
    assert config.model_dump(exclude_defaults=True)["scenarios"] == {
        "a": {
            "people": [{"path": str(here.resolve() / "p.csv"), "id": "who"}],
            "remove": {"ids": ["1"], "where": {"x": ["2"]}},
            "pairs": {"km": {"path": str(here.resolve() / "k.csv"), "absent": "0"}},
        },
        "b": {"people": [{"ids": ["5"], "set": {"x": "1", "y": "2"}}]},
    }


BEFORE_IDS = [path for name in ("format1", "format1-0.2.0") for path in ROOT.glob(f"tests/fixtures/{name}/estimate*")]


@pytest.mark.parametrize("fixture", sorted(BEFORE_IDS), ids=lambda p: p.name)
def test_older_runs_take_the_scenarios_that_name_no_one(fixture):
    run = netgame.load_run(fixture)
    network = read_sample(run).networks[0]
    name = network.name
    covariate = network.population.covariates[0]
    codes = network.population.codes_of(covariate)[network.population.type_of]
    scenario, _ = read(run, {"remove": {"where": {covariate.name: covariate.levels[codes[0]]}}}, network=name or None)
    assert scenario.ids is None and np.array_equal(scenario.origins, np.flatnonzero(codes != codes[0]))
    with pytest.raises(netgame.InputError, match=r"^scenarios.x.remove: .*Fit the model again"):
        read(run, {"remove": [1]}, network=name or None)


def test_an_older_run_shows_a_between_column_through_its_covariate():
    old = fitted(BY_PERSON, **{"data.keep_ids": False})
    del old.tables["places"], old.record["model"]["node_columns"]
    rule = {"people": {"where": {"home": 2}, "set": {"home": 20}}}
    for covariate, values in read(fit("people"), rule)[0].people.pair_values.items():
        assert np.array_equal(read(old, rule)[0].people.pair_values[covariate], values)
    with pytest.raises(netgame.InputError, match="cut points"):
        read(old, {"people": {"set": {"wealth": 1}}})
