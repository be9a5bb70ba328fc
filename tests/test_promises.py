"""Scripts written for a release keep working, and its configs give the same numbers.

tests/store/test_runs.py keeps the other promise, that its run directories open.
"""

import json
from importlib import import_module

import pytest

import netgame
from tests import released


def stored(name):
    return json.loads((released.FOLDER / f"{name}.json").read_text())


def test_exported_names_keep_their_import_paths():
    for name, home in stored("homes").items():
        assert name in netgame.__all__ and getattr(import_module(home), name) is getattr(netgame, name)
    assert issubclass(netgame.InputError, ValueError) and issubclass(netgame.NetgameWarning, UserWarning)


@pytest.mark.parametrize("name", stored("signatures"))
def test_functions_take_their_released_arguments(name):
    then, now = stored("signatures")[name], released.signatures()[name]
    positional = [parameter for parameter in then if parameter[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional and all(parameter in now for parameter in then)
    assert all(parameter[2] is not None for parameter in now if parameter not in then), "a new argument is required"


def test_commands_take_their_released_flags():
    now = released.flags()
    assert {flag: now.get(flag) for flag in stored("flags")} == stored("flags")


def test_configs_take_their_released_keys_and_words():
    now = released.keys()
    assert not [key for key, words in stored("keys").items() if key not in now or set(words) - set(now[key])]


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
