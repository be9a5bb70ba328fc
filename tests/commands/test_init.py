"""`init` recognises a layout, writes its keys, and says what it guessed."""

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

from netgame.cli.app import app
from netgame.commands.init import write_config
from netgame.config.load import load_config
from netgame.data.read import read_networks
from tests.data.reading import content, read
from tests.data.test_cases import CASES
from tests.data.writers import TABLES, TEXTS, Survey

NEEDS_THE_CODEBOOK = ("matrix of marks",)


def written(here):
    config = load_config(write_config(here, here / "n", here / "e")[0]).config
    return config, read_networks(config.data, {})


@pytest.mark.parametrize("layout", sorted({*TABLES, *TEXTS} - {*NEEDS_THE_CODEBOOK}))
@pytest.mark.parametrize("spell", [int, "p{}".format])
def test_each_layout_is_recognised(here, layout, spell):
    survey = Survey.drawn(5, spell)
    survey.nodes.to_csv("n", index=False)
    TEXTS[layout](survey) if layout in TEXTS else TABLES[layout](survey, "csv")
    assert content(written(here)[1]) == content(read(survey.nodes, survey.edges))


@pytest.mark.parametrize(
    ("case", "keys", "words"),
    [
        ("roster-listed", {"ignore": [0, 99, 9999]}, "a roster: the person in column id names those in friend1"),
        ("panel", {"where": {"WAVE": 1}}, "only the first is read"),
        ("pairs-unexplained", {"values": {"link": [1], "none": [2]}}, "coded (link: 1; none: 2)"),
        ("siena-unexplained", {"values": {"link": [1], "none": [0, 10], "missing": [9]}}, "(missing_ties)"),
    ],
)
def test_guesses_are_written_and_said(here, case, keys, words):
    files = [str(next((CASES / case).glob(f"{name}.*"))) for name in ("nodes", "edges")]
    result = CliRunner().invoke(app, ["init", "--nodes", files[0], "--edges", files[1]])
    assert result.exit_code == 0 and words in result.output
    assert keys.items() <= yaml.safe_load((here / "netgame.yaml").read_text())["data"]["edges"].items()


@pytest.mark.parametrize("name", ["department", "x"])
def test_codes_are_not_split_and_respondents_are_found(here, name):
    people, random = np.arange(400), np.random.default_rng(0)
    nodes = pd.DataFrame({"id": people, name: people % 20, "age": people % 47 + 18, "surveyed": people < 300})
    nodes.to_csv("n", index=False)
    pd.DataFrame({"from": random.integers(300, size=2000), "to": random.integers(400, size=2000)}).to_csv(
        "e", index=False
    )
    config, _ = written(here)
    assert {key: rule.quantiles for key, rule in config.types.items()} == {name: None, "age": 2}
    assert config.model.terms == ["same(age)", f"same({name})", "sender(age)"]
    assert config.data.nodes.respondent == "surveyed"


@pytest.mark.parametrize(
    ("is_mutual", "method", "terms"), [(False, "iv", ["outward_support", "own_degree"]), (True, "gmm", ["support"])]
)
def test_the_recommended_estimator(here, is_mutual, method, terms):
    survey = Survey.drawn(5, int)
    survey.nodes.to_csv("n", index=False)
    (survey.matrix() | survey.matrix().T * is_mutual).to_csv("e")
    config, _ = written(here)
    assert (config.model.scale, config.estimate.method, config.estimate.variance) == ("count", method, "dyadic")
    path = here / "netgame.yaml"
    path.write_text(path.read_text().replace("# clustering", "clustering"))
    assert load_config(path).config.specifications["clustering"].terms == terms
