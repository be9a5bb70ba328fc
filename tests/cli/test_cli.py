import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

import netgame
from tests.helpers import CONFIGS, cli, simulated, start

COMMANDS = ["estimate", "equilibrium", "limit", "simulate", "report", "init", "runs"]


def test_the_first_steps_of_a_new_user(here):
    assert cli("init", "example").exit_code == 0
    result = cli("estimate", "example/configs/weak.yaml", "--seed", 3, "--set", "estimate.variance=dyadic", "--verbose")
    directory = result.stdout.splitlines()[-1]
    assert result.exit_code == 0 and re.fullmatch(r"runs/\d{8}T\d{6}Z-estimate-weak", directory)
    assert all(text in result.stdout for text in ("155,630", "quasi-likelihood", "converged", "share a person"))
    assert "warning (weak_instruments)" in result.stderr and "warning" not in result.stdout
    assert netgame.load_run(directory).config["seed"] == 3 and directory in cli("runs").stdout
    assert (
        cli("simulate", "--from", "latest", "--specification", "dyadic", "--out", "drawn", "--quiet").stdout
        == "drawn\n"
    )
    (here / "example/configs/weak.yaml").write_text("# mine")
    assert cli("init", "example").exit_code == 2


@pytest.mark.parametrize("header", [True, False])
def test_init_writes_a_config_that_runs(here, header, few_draws):
    nodes, edges = (
        pd.read_parquet(CONFIGS.parent / f"data/village/{name}.parquet").drop(columns="network")
        for name in ("nodes", "edges")
    )
    nodes = nodes.assign(income=nodes["id"] * 7 % 100 + 0.5).rename(
        columns={"id": "Person ID", "gender": "sex: m, f #1", "age": "no"}
    )
    nodes[1:].to_csv("my people.csv", index=False, header=header)
    edges.to_csv("links.csv", index=False, header=header)
    assert cli("init", "project", "--nodes", "my people.csv", "--edges", "links.csv").exit_code == 0
    result = cli("estimate", "project/netgame.yaml")
    assert result.exit_code == 0 and ("same(sex: m, f #1)" if header else "same(x1)") in result.stdout


def test_init_notices_villages_and_ties_listed_once(here):
    ends = np.sort(np.random.default_rng(0).integers(30, size=(200, 2)))
    pd.DataFrame({"id": range(60), "village": np.arange(60) // 30}).to_csv("n.csv", index=False)
    pd.DataFrame(np.vstack([ends, ends + 30]), columns=["from", "to"]).to_csv("e.csv", index=False)
    assert cli("init", "--nodes", "n.csv", "--edges", "e.csv").exit_code == 0
    data = yaml.safe_load((here / "netgame.yaml").read_text())["data"]
    assert (data["group"], data["directed"]) == ("village", False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimate", "missing.yaml"], "missing.yaml does not exist"),
        (["estimate"], "Give a config"),
        (["estimate", CONFIGS / "weak.yaml", "--set", "model.terms=[same(cast)]"], "Did you mean 'caste'"),
        (["estimate", CONFIGS / "weak.yaml", "--set", "estimate.fixed.reciprocty=1"], "Did you mean 'reciprocity'"),
        (["estimate", CONFIGS / "weak.yaml", "--set", "seed"], "key.path=value"),
        (["estimate", CONFIGS / "weak.yaml", "--jobs", 0], "at least 1"),
        (["estimate", CONFIGS / "limit.yaml"], "no 'data' block"),
        (["equilibrium", "--from", "latest"], "no finished run"),
        (["simulate", CONFIGS / "studies/paper.yaml", "--shard", "0/2", "--out", "x"], "I from 1"),
        (["simulate", CONFIGS / "dynamics.yaml", "--shard", "1/2"], "'study' block"),
        (["report", CONFIGS / "limit.yaml"], "no finished run of 'limit'"),
        (["init", "--nodes", "a.csv"], "both"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(here, arguments, message):
    result = cli(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and result.stderr.count("\n") == 1 and not list(here.iterdir())


def test_a_failed_specification_gets_status_3_and_spares_the_others(here):
    for name in ("nodes", "edges"):
        simulated(2, 30).tables[name].to_parquet(name)
    overrides = [
        "data={nodes: " + str(here / "nodes") + ", edges: " + str(here / "edges") + "}",
        "model.terms=[sender(x), absdiff(x)]",
        "specifications={good: [], bad: [out_degree, outward_support]}",
    ]
    result = cli("estimate", CONFIGS / "limit.yaml", *(f"--set={override}" for override in overrides))
    assert result.exit_code == 3 and "not identified" in result.stdout and " outward_support" not in result.stdout
    assert set(netgame.load_run("latest").estimates["specification"]) == {"good"}
    assert "'bad' failed" in cli("equilibrium", "--from", "latest").stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    assert f"netgame {command} " in cli(command, "--help").stdout.partition("Example")[2]


def test_version():
    assert cli("--version").stdout == f"netgame {netgame.__version__}\n"


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("import netgame.cli.app", {"numpy", "pandas", "pydantic"}),
        (
            f"import netgame; print(netgame.estimate({str(CONFIGS / 'village.yaml')!r}))",
            {"numba", "matplotlib", "loky", "distributed", "scipy.sparse", "scipy.stats", "scipy.optimize"},
        ),
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(program, unwanted):
    output = subprocess.run(
        [sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert not unwanted & set(output.splitlines()[-1].split())


@pytest.mark.long
def test_twenty_commands_at_once_get_twenty_directories(here):
    processes = [start("equilibrium", CONFIGS / "dynamics.yaml", "--quiet") for _ in range(20)]
    directories = {process.communicate()[0].strip() for process in processes}
    assert len(directories) == 20 and all(netgame.load_run(directory).status == "finished" for directory in directories)


def test_a_slow_command_logs_progress_and_stops_cleanly(here):
    process = start("equilibrium", CONFIGS / "equilibrium.yaml", "--set", "equilibrium.draws=5000000", "--jobs", 1)
    assert re.fullmatch(r"[\w :,]+ \(\d+ s\)\n", process.stderr.readline())
    process.send_signal(signal.SIGINT)
    stderr = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and stderr.endswith("Interrupted.\n") and not list(here.iterdir())


def test_python_callers_are_warned_too():
    with pytest.warns(netgame.NetgameWarning, match="multiple_equilibria"):
        assert netgame.equilibrium(CONFIGS / "dynamics.yaml").directory is None
