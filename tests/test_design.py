"""The rules of docs/architecture.md that import-linter cannot check."""

import ast
import re
from collections import Counter
from pathlib import Path

import netgame

PACKAGE = Path(netgame.__file__).parent
SOURCES = {path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
DOCS = Path(__file__).parents[1] / "docs"
METHOD = "".join((DOCS / page).read_text(encoding="utf-8") for page in ("method.md", "extensions.md"))

# Each chooses between types and individuals, or between formulas and draws, for all the code above it.
CHOOSING_A_REGIME = {
    "analysis/forecast.py",
    "commands/experiment.py",
    "estimation/fit.py",
    "estimation/moments/pairs.py",
    "estimation/options/choice.py",
    "fitted.py",
    "game/smooth.py",
    "model/game.py",
    "model/sample.py",
    "scenarios/solver.py",
    "simulation/sampler.py",
    "store/games.py",
}


def test_no_two_classes_share_a_name():
    trees = map(ast.parse, SOURCES.values())
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_a_dozen_files_ask_which_regime_they_are_in():
    flags = {"individual", "has_smooth_form", "is_by_draws", "is_drawn"}
    asking = {
        name
        for name, source in SOURCES.items()
        if any(isinstance(node, ast.Attribute) and node.attr in flags for node in ast.walk(ast.parse(source)))
    }
    assert asking <= CHOOSING_A_REGIME and len(CHOOSING_A_REGIME) <= 12


def test_every_equation_is_numbered_and_cited_and_every_citation_exists():
    displayed = re.findall(r"\$\$(.+?)\$\$", METHOD, re.DOTALL)
    numbers = [re.findall(r"\\tag\{(\d+)\}", equation) for equation in displayed]
    assert numbers == [[str(number)] for number in range(1, len(displayed) + 1)]

    code = " ".join(" ".join(SOURCES.values()).split())
    cited = set(re.findall(r"[Ee]quations? \((\d+)\)", code))
    assert cited == {number for (number,) in numbers}


def test_only_an_estimator_makes_a_fit_and_only_the_store_rebuilds_one():
    making = {name for name, source in SOURCES.items() if re.search(r"(?<!class )\bFittedModel\(", source)}
    assert making == {"estimation/problem.py", "store/games.py"}
