import json

import netgame
from tests.studies import STUDY, assert_same

SMALL = STUDY | {"study": {"sizes": [60], "replications": 13, "estimators": {"smooth": {}, "other": {}}}}
SMALL["equilibrium"] = {"probabilities": "population", "starts": 1}


def without(block, key):
    return {name: value for name, value in block.items() if name != key}


def with_fit(part, fit):
    return part | {"estimators": part["estimators"] | {"smooth": fit}}


def test_damaged_parts_are_run_again(here):
    (here / "out").mkdir()
    (here / "out/.DS_Store").touch()
    whole = netgame.simulate(SMALL, out="out", jobs=1)
    paths = sorted(here.glob("out/parts/n60/*.json"))
    changes = [
        lambda part, fit: {},
        lambda part, fit: [],
        lambda part, fit: {"n": part["n"], "replication": part["replication"]},
        lambda part, fit: without(part, "notices"),
        lambda part, fit: part | {"replication": 99},
        lambda part, fit: part | {"estimators": without(part["estimators"], "other")},
        lambda part, fit: with_fit(part, without(fit, "status")),
        lambda part, fit: with_fit(part, fit | {"estimate": fit["estimate"][1:]}),
        lambda part, fit: with_fit(part, fit | {"std_error": ["1"] * 5}),
        lambda part, fit: with_fit(part, fit | {"added_later": 1}),  # This one is whole.
    ]
    for path, change in zip(paths, changes, strict=False):
        part = json.loads(path.read_text())
        path.write_text(json.dumps(change(part, part["estimators"]["smooth"])))
    for path, content in zip(paths[-3:], [b"", b"\0" * 500, paths[-1].read_bytes()[:-20]], strict=True):
        path.write_bytes(content)
    run = netgame.simulate(SMALL, out="out", jobs=1)
    assert run.record["study"]["computed"] == 12
    assert_same(run, whole)
