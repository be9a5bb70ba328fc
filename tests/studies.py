"""A small study, and its serial results, against which every other way of running it is compared."""

import json
import time
from functools import cache

import pandas as pd

import netgame
from tests.helpers import design

ESTIMATORS = {"smooth": {}, "exact": {"probabilities": "finite", "draws": 64}}
STUDY = design(
    equilibrium={"draws": 256, "starts": 1}, study={"sizes": [12, 60], "replications": 12, "estimators": ESTIMATORS}
)
STUDY["population"] = {"types": [{"x": x, "share": 0.25} for x in (0, 0.3, 0.6, 1)]}


@cache
def serial_run():
    return netgame.simulate(STUDY, jobs=1)


def write_study(folder):
    (folder / "study.yaml").write_text(json.dumps(STUDY))
    return "study.yaml"


def assert_same(run, serial):
    for name in ("replications", "summary"):
        pd.testing.assert_frame_equal(run.tables[name], serial.tables[name], check_exact=True)
    assert run.warnings == serial.warnings


def wait_for_parts(directory, count):
    deadline = time.monotonic() + 90
    while len(list(directory.glob("parts/*/*.json"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)
