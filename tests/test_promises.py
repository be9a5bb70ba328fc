"""Scripts written for a release keep working, and its configs give the same numbers.

tests/store/test_runs.py keeps the other promise, that its run directories open.
"""

import json

import numpy as np
import pandas as pd
import pytest

import netgame
from tests import released

each_release = pytest.mark.parametrize(
    "release", [released.FOLDER, released.SECOND, released.THIRD], ids=lambda path: path.name
)


def stored(name, release=released.FOLDER):
    return json.loads((release / f"{name}.json").read_text())


def test_exported_names_are_still_exported():
    for name in stored("homes", released.SECOND):
        assert name in netgame.__all__ and getattr(netgame, name).__name__ == name
    assert issubclass(netgame.InputError, ValueError) and issubclass(netgame.NetgameWarning, UserWarning)


@each_release
def test_functions_take_their_released_arguments(release):
    for name, then in stored("signatures", release).items():
        now = released.signatures()[name]
        positional = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional and all(parameter in now for parameter in then), name
        assert all(parameter[2] is not None for parameter in now if parameter not in then), "a new argument is required"


@each_release
def test_commands_take_their_released_flags(release):
    now = released.flags()
    for flag, (values, is_repeatable, is_switch) in stored("flags", release).items():
        assert now[flag] in ([values, is_repeatable, is_switch], [values, True, is_switch]), flag


@each_release
def test_configs_take_their_released_keys_and_words(release):
    now = released.keys()
    assert not [key for key, words in stored("keys", release).items() if key not in now or set(words) - set(now[key])]


@pytest.mark.parametrize("case", released.CASES)
def test_released_configs_give_the_released_numbers(case):
    runs = released.CASES[case]()
    assert {run.status for run in runs} == {"finished"}
    now = {f"{case} {at} {key}": values for at, run in enumerate(runs) for key, values in released.numbers(run).items()}
    then = {key: values for key, values in stored("numbers").items() if key.startswith(f"{case} ")}
    assert then
    for key, values in then.items():
        if any(isinstance(value, float) for value in values):
            values = pytest.approx(values, rel=1e-6, abs=1e-9, nan_ok=True)
        assert now[key] == values, key


@pytest.mark.parametrize("case", released.SECOND_CASES)
def test_configs_of_the_second_release_repeat_their_stored_runs(case):
    then, now = netgame.load_run(released.STORED / case), released.SECOND_CASES[case]()
    assert now.status == then.status and set(now.tables) >= set(then.tables)
    # Among individuals, pair moments took their random probes in the order of people. That result was corrected.
    if case in ("estimate-dependence", "estimate-capped", "estimate-people"):
        assert_within_another_seeds_reach(now, then)
        return
    assert_same_tables(now, then)


@pytest.mark.parametrize("case", released.THIRD_CASES)
def test_configs_of_the_third_release_repeat_their_stored_runs(case):
    then, now = netgame.load_run(released.THIRD_STORED / case), released.THIRD_CASES[case]()
    assert now.status == then.status and set(now.tables) >= set(then.tables)
    if case.startswith("estimate"):
        assert_within_another_seeds_reach(now, then)
        tests = [run.tables["checks"].query("check == 'direction(outward_support)'") for run in (now, then)]
        np.testing.assert_allclose(*(rows[["observed", "z"]] for rows in tests), rtol=1e-5)
    else:
        if case.startswith("simulate"):  # People now keep the user's ids, where they were numbered from 1.
            numbers = dict(zip(now.tables["nodes"]["id"], then.tables["nodes"]["id"], strict=True))
            for name, columns in (("nodes", ["id"]), ("edges", ["source", "target"])):
                now.tables[name][columns] = now.tables[name][columns].map(numbers.get)
        assert_same_tables(now, then)


def assert_same_tables(now, then):
    for name, table in then.tables.items():
        ours = now.tables[name]
        if "check" in table:  # Later releases add checks.
            ours = ours[ours["check"].isin(table["check"])].reset_index(drop=True)
        if name != "caveats":
            columns = [column for column in table if column not in released.SOLVER_COLUMNS]
            if name == "scenarios":  # These errors were corrected: they were noisy, and took beliefs as known.
                columns = [column for column in columns if column not in ("std_error", "ci_low", "ci_high")]
                assert ours["std_error"].isna().tolist() == table["std_error"].isna().tolist()
            pd.testing.assert_frame_equal(
                ours[columns], table[columns], rtol=1e-5, atol=1e-7, check_dtype=False, check_categorical=False
            )


def assert_within_another_seeds_reach(now, then):
    """A fit by simulated moments may move by a third of a standard error."""
    assert now.estimates["term"].tolist() == then.estimates["term"].tolist()
    moved = (now.estimates["estimate"] - then.estimates["estimate"]) / then.estimates["std_error"]
    assert moved[then.estimates["std_error"].notna()].abs().max(skipna=False) < 1 / 3
    np.testing.assert_allclose(now.estimates["std_error"], then.estimates["std_error"], rtol=0.15)
