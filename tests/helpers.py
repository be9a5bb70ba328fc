"""Small games and networks that several test modules use."""

import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import netgame
from netgame.cli.app import app
from netgame.model.formula import parse_terms
from netgame.model.game import Model
from netgame.model.network import Network
from netgame.model.population import Covariate, Population
from netgame.model.shocks import SHOCKS

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
CONFIGS = ROOT / "configs"
PAPER_VILLAGE = ROOT / "tests/fixtures/released/village.yaml"  # The simulated village, by the paper's estimator.
HAMLET = ROOT / "data/hamlet"
NETGAME = [sys.executable, "-m", "netgame"]

TRUTH = {"constant": -1, "sender(x)": 1, "absdiff(x)": -2, "out_degree": 1, "outward_support": 1}
DIRECTED = [
    "reciprocity",
    "in_degree",
    "out_degree",
    "inward_support",
    "outward_support",
    "outward_support(both)",
    "outward_support(either)",
    "outward_support(same=g)",
    "outward_support(both, same=g)",
    "cyclic_support",
    "cyclic_support(same=g)",
    "own_degree",
]
UNDIRECTED = ["degree", "support", "support(same=g)", "cyclic_support", "cyclic_support(same=g)", "own_degree"]


def small_game(terms, counts=(3, 1, 2), shocks="logistic", directed=True):
    """Each type has its own value of x, and they alternate between the two levels of g."""
    types = np.arange(len(counts))
    covariates = (Covariate.numeric("x", np.linspace(0, 1, len(counts)).tolist()), Covariate("g", ("a", "b")))
    population = Population(covariates, np.column_stack([types, types % 2]), np.array(counts, dtype=float))
    return Model(parse_terms(terms, covariates, directed), SHOCKS[shocks], directed).among(population)


def random_network(population, density, seed=0, directed=True):
    random = np.random.default_rng(seed)
    rates = density * random.uniform(0.4, 1.6, (population.types,) * 2)
    matrix = random.uniform(size=(population.size,) * 2) < rates[np.ix_(population.type_of, population.type_of)]
    np.fill_diagonal(matrix, False)
    matrix = matrix if directed else np.triu(matrix) | np.triu(matrix).T
    return Network.from_links(population, *np.nonzero(matrix), directed), matrix.astype(float)


def design(types=4, each=60, **blocks):
    """The paper's Monte Carlo design, with x evenly spaced."""
    return {
        "types": {"x": {"numeric": True}},
        "population": {"types": [{"x": x, "count": each} for x in np.linspace(0, 1, types).tolist()]},
        "model": {"shocks": "normal", "terms": list(TRUTH)[1:], "parameters": dict(TRUTH)},
        "equilibrium": {"draws": 2000, "starts": 2},
    } | blocks


def undirected_design(each=100, **blocks):
    config = design(5, each, **blocks)
    parameters = {"constant": 0.2, "sender(x)": 0.5, "absdiff(x)": -2, "degree": 0.5, "support": 1}
    config["population"]["directed"] = False
    config["model"] |= {"terms": list(parameters)[1:], "parameters": parameters}
    return config


@cache
def simulated(types=4, each=60, networks=1):
    return netgame.simulate(design(types, each, simulate={"networks": networks}))


@cache
def village_run():
    return netgame.estimate(PAPER_VILLAGE)


def fit(run, **settings):
    return netgame.estimate({"estimate": settings}, from_run=run)


def by_term(run, column="estimate"):
    return run.estimates.set_index("term")[column]


def codes(run):
    return [notice.code for notice in run.warnings]


def assert_recovers(run, truth, fixed=(), within=None):
    """Within three standard errors and, so that a larger error cannot help, `within` the coefficients' own units."""
    assert run.status == "finished"
    errors = (by_term(run) - pd.Series(truth)).drop(list(fixed)).abs()
    assert (errors / by_term(run, "std_error").drop(list(fixed))).max(skipna=False) < 3
    assert within is None or (errors < pd.Series({name: within(name) for name in errors.index})).all(), errors


def all_pairs(run):
    nodes = run.tables["nodes"]
    pairs = nodes.merge(nodes, on="network", suffixes=("", "_j")).query("id != id_j")
    links = run.tables["edges"].rename(columns={"source": "id", "target": "id_j"}).assign(link=1)
    return pairs.merge(links, how="left").fillna({"link": 0}).assign(one=1, gap=lambda d: (d.x - d.x_j).abs())


def checks(run):
    return run.tables["checks"].query("network == ''").set_index("check")


def hamlet(terms, model=(), **settings):
    return {
        "data": {name: HAMLET / f"{name}.parquet" for name in ("nodes", "edges")},
        "types": {"group": {}, "wealth": {"numeric": True}},
        "pairs": {"distance": {"between": ["east", "north"], "transform": "log1p"}},
        "model": {"scale": "count", "terms": terms, **dict(model)},
        "estimate": settings,
    }


def differences(function, point, step=1e-6):
    """Central differences, with the axes of `point` first."""
    point = np.asarray(point, dtype=float)
    units = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = np.array([(function(point + unit) - function(point - unit)) / (2 * step) for unit in units])
    return slopes.reshape(point.shape + slopes.shape[1:])


def cli(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def start(*arguments, **options):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it, as would the child.
    return subprocess.Popen(
        [*NETGAME, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )
