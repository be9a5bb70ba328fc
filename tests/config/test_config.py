import contextlib
import re
import typing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel

import netgame
from netgame.config import syntax
from netgame.config.load import load_config, parse_assignments
from netgame.config.schema import Config
from tests.helpers import CONFIGS, ROOT, design


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-8", 1e-8),
        ("no", "no"),
        ("on", "on"),
        ("010", "010"),
        ("1:30", "1:30"),
        ("2020-01-02", "2020-01-02"),
        ("NA", "NA"),
        ("None", "None"),
        ("true", True),
        ("-.5", -0.5),
        ("1_000", "1_000"),
    ],
)
def test_scalars_hold_no_surprises(text, value):
    parsed = syntax.parse(f"key: {text}", "file")
    assert parsed == {"key": value} and isinstance(parsed["key"], type(value))
    assert syntax.parse(syntax.dump({"a": value, "b": text}), "file") == {"a": value, "b": text}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nname: a\nseed: 2", r"line 3: the key 'seed' is repeated \(first on line 1\)"),
        ("model:\n\tterms: []", "line 2: YAML does not allow a tab"),
        ("model: {terms: [a}", "line 1: this is not valid YAML"),
        ("estimat: {}", "Unknown key 'estimat'. Did you mean 'estimate'"),
        ("estimate: {varince: model}", "estimate: Unknown key 'varince'. Did you mean 'variance'"),
        ("estimate: {variance: diadic}", "estimate.variance: 'diadic' is not an option. Did you mean 'dyadic'"),
        ("estimate: {start: truht}", "estimate.start: .* Did you mean 'truth'"),
        ("estimate: {start: {constant: a}}", "estimate.start.constant: .*number"),
        ("specifications: {a: {estimate: {moment: pairs}}}", "specifications.a.estimate: .* Did you mean 'moments'"),
        ("study: {estimators: {a: {instrument: finit}}}", "study.estimators.a.instrument: .*Did you mean 'finite'"),
        ("types: {a: {cuts: [2, 1]}}", "types.a: The cuts must rise"),
        ("types: {a: {cuts: [1], labels: [x]}}", "2 different labels"),
        ("population: {n: 9, types: [{x: 0, share: 0.7}, {x: 1, share: 0.7}]}", "add up to 1.4"),
        ("model: {parameters: {constant: nan}}", "model.parameters.constant"),
        ("seed: true", "seed: A number"),
        ("", "not a config"),
        ("a: " + "[" * 5000 + "]" * 5000, "nested more than 20"),
        ("a: &a [*a]", "nested more than 20"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)),
            "more than 100,000 values",
        ),
        ("#" * 1_000_001, "larger than 1,000,000 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_name_their_place(here, text, message):
    (here / "bad.yaml").write_text(text)
    with pytest.raises(netgame.InputError, match=f"bad.yaml.*{message}"):
        load_config("bad.yaml")


def test_a_legacy_code_page_is_read_only_where_it_gives_words(here):
    (here / "c.yaml").write_bytes("name: Größe".encode("cp1252"))
    assert load_config("c.yaml").config.name == "Größe"
    (here / "c.yaml").write_bytes("name: Zürich".encode("gbk"))
    with pytest.raises(netgame.InputError, match="looks garbled"):
        load_config("c.yaml")


def test_overrides_reach_shorthands_lists_and_bracketed_names():
    assignments = [
        "data.nodes.where.village=52",
        "data.edges.reverse=true",
        "specifications.outward.estimate.moments=pairs",
        "estimate.fixed.sender(age=1.5)=1e-3",
    ]
    config = load_config(CONFIGS / "weak.yaml", parse_assignments(assignments)).config
    assert config.data.nodes.where == {"village": ["52"]} and config.data.nodes.path == str(
        ROOT / "data/village/nodes.parquet"
    )
    assert config.data.edges[0].reverse and config.estimate.fixed == {"sender(age=1.5)": 0.001}
    assert config.specifications["outward"].model_dump() == {
        "model": {},
        "terms": ["outward_support"],
        "estimate": {"moments": "pairs"},
    }


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.yaml")), ids=lambda path: path.name)
def test_shipped_configs_survive_being_stored(path):
    config = load_config(path).config
    assert load_config(syntax.parse(syntax.dump(config.document()), "stored")).config.document() == config.document()


def schema_keys(model, prefix=""):
    for name, field in model.model_fields.items():
        key, inner, kind = prefix + (field.alias or name), [field.annotation], field.annotation
        while not (models := [a for a in inner if isinstance(a, type) and issubclass(a, BaseModel)]) and inner:
            inner = [argument for annotation in inner for argument in typing.get_args(annotation)]
        if models and typing.get_origin(kind) is dict and name in ("where", "answered", "labels"):
            yield key  # Its entries may be plain values too.
        models = [] if name in ("caption", "notes") else models  # These take a label's keys.
        yield from (
            schema_keys(models[0], key + (".NAME." if typing.get_origin(kind) is dict else ".")) if models else [key]
        )


def test_the_reference_lists_exactly_the_schemas_keys():
    documented = set(re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs/config.md").read_text(), flags=re.MULTILINE))
    shared = {
        f"data.{table}.{key[11:]}"
        for key in documented
        if key.startswith("data.TABLE.")
        for table in ("nodes", "edges")
    }
    shared |= {f"pairs.NAME.{key[11:]}" for key in documented | shared if key.startswith("data.edges.")}
    # A scenario's files take the keys of the fit's.
    of_tables = {key[11:] for key in documented if key.startswith("data.TABLE.")} | {"id"}
    blocks = {f"scenarios.NAME.{block}" for block in ("people", "remove", "add")}
    shared |= {f"{block}.{key}" for block in blocks for key in of_tables}
    shared |= {f"scenarios.NAME.{key}" for key in documented | shared if key.startswith("pairs.NAME.")}
    documented -= {*blocks, "scenarios.NAME.pairs.NAME", "extends"}
    assert {key for key in documented if "TABLE" not in key} | shared == set(schema_keys(Config))


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-2, 9)
    | st.sampled_from([0.5, -1e9, 1e300, float("nan")])
    | st.text("ax0 (=).", max_size=6)
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "count", "constant", ""]), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.sampled_from(sorted(schema_keys(Config))), VALUES)
def test_no_value_of_any_key_gives_a_traceback(key, value):
    config = design(2, 3, equilibrium={"probabilities": "population", "starts": 1})
    with contextlib.suppress(netgame.InputError):
        assert netgame.equilibrium(config, overrides={key.replace("NAME", "x"): value}).status in ("finished", "failed")


@given(
    st.lists(
        st.sampled_from(
            [*"[]{}:,-#&*!|>'\"?%@\\\t\n\n  ", ": ", "a", "1", "seed", "model", "<<", "---", "\\ud800", "\0", "é"]
        ),
        max_size=25,
    )
)
def test_no_text_gives_a_traceback(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "fuzz.yaml"
    path.write_text("".join(pieces))
    with contextlib.suppress(netgame.InputError):
        assert isinstance(load_config(path).config, Config)
