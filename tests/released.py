"""What a release offers and computes. The `released` fixtures hold these, and are never regenerated."""

import inspect
import json
import zlib
from pathlib import Path

import numpy as np
import typer

import netgame
from netgame.cli.app import app
from netgame.config.schema import Config
from netgame.simulation.dependence import kinds

FOLDER = Path(__file__).parent / "fixtures/released"
SECOND = Path(__file__).parent / "fixtures/released-0.2.0"
THIRD = Path(__file__).parent / "fixtures/released-0.3.0"


def run(command, config, overrides=None, **options):
    path = config and next(found for folder in (FOLDER, SECOND, THIRD) for found in folder.glob(f"{config}.yaml"))
    return getattr(netgame, command)(path, overrides=overrides, jobs=1, **options)


def village():
    fitted = run("estimate", "village")
    changed = run("equilibrium", "counterfactual", {"equilibrium.starts": 1}, from_run=fitted, specification="pairs")
    return [fitted, changed, run("simulate", None, from_run=fitted, specification="outward")]


def options():
    columns = {
        "frequency": {"first_step": "frequency", "variance": "sender"},
        "logit": {"method": "logit", "variance": "independent"},
        "limit": {"probabilities": "limit", "variance": "dyadic"},
    }
    specifications = {name: {"terms": ["outward_support"], "estimate": block} for name, block in columns.items()}
    return [run("estimate", "village", {"specifications": specifications})]


def undirected():
    drawn = run("simulate", "undirected", {"equilibrium.draws": 200, "equilibrium.starts": 2})
    return [drawn, run("estimate", None, from_run=drawn)]


def pooled():
    drawn = run("simulate", "pooled", {"study": None, "simulate.networks": 4, "equilibrium.draws": 500})
    settings = [{"bias_correction": True}, {"network_intercepts": True}, {"probabilities": "finite", "draws": 100}]
    return [drawn, *(run("estimate", None, {"estimate": block}, from_run=drawn) for block in settings)]


CASES = {
    "village": village,
    "options": options,
    "undirected": undirected,
    "pooled": pooled,
    "simulate": lambda: [run("simulate", "simulate", {"equilibrium.draws": 100, "equilibrium.starts": 1})],
    "equilibrium": lambda: [run("equilibrium", "equilibrium"), run("equilibrium", "dynamics")],
    "limit": lambda: [run("limit", "limit", {"limit.sizes": [10, 50], "equilibrium.draws": 1000})],
    "dynamics": lambda: [run("simulate", "dynamics")],
    "study": lambda: [
        run("simulate", "pairs", {"study.replications": 3, "study.sizes": [100], "equilibrium.draws": 500})
    ],
}
STORED = Path(__file__).parent / "fixtures/format1-0.2.0"
NEARER = {"model.parameters": {"pair(distance)": -1.0}}
# Each is the stored run of that name. Games start from the stored fits, so their numbers are exact.
SECOND_CASES = {
    "estimate-people": lambda **to: run("estimate", "people", **to),
    "estimate-nonrespondents": lambda **to: run("estimate", "nonrespondents", **to),
    "estimate-dependence": lambda **to: run("estimate", "dependence", **to),
    "simulate-capped": lambda **to: run("simulate", "capped", **to),
    "estimate-capped": lambda **to: run("estimate", None, from_run=STORED / "simulate-capped", **to),
    "simulate-people": lambda **to: run("simulate", None, from_run=STORED / "estimate-people", **to),
    "simulate-dependence": lambda **to: run("simulate", None, from_run=STORED / "estimate-dependence", **to),
    "counterfactual-people": lambda **to: run("equilibrium", None, NEARER, from_run=STORED / "estimate-people", **to),
    "counterfactual-dependence": lambda **to: run(
        "equilibrium", None, NEARER | {"equilibrium.draws": 64}, from_run=STORED / "estimate-dependence", **to
    ),
    "limit-people": lambda **to: run(
        "limit", None, from_run=STORED / "estimate-people", specification="reciprocity", **to
    ),
    "study-rejections": lambda **to: run(
        "simulate", "capped", {"study": {"replications": 2, "estimators": {"iv": {"method": "iv"}}}}, **to
    ),
}
THIRD_STORED = Path(__file__).parent / "fixtures/format1-0.3.0"


def from_the_third(command, config, fit, **picked):
    return lambda **to: run(command, config, from_run=THIRD_STORED / f"estimate-{fit}", **picked, **to)


THIRD_CASES = {
    "estimate-circles": lambda **to: run("estimate", "circles", **to),
    "estimate-ties": lambda **to: run("estimate", "ties", **to),
    "estimate-halves": lambda **to: run("estimate", "halves", **to),
    "simulate-circles": from_the_third("simulate", None, "circles"),
    "simulate-ties": from_the_third("simulate", None, "ties"),
    "scenarios-smooth": from_the_third("equilibrium", "what_if", "circles", specification="smooth"),
    "scenarios-circles": from_the_third("equilibrium", "what_if", "circles"),
    "scenarios-ties": from_the_third("equilibrium", "what_if", "ties"),
    "scenarios-half": from_the_third("equilibrium", "what_if", "halves", network=0),
}
SOLVER_COLUMNS = {"iterations", "gradient_norm", "residual", "message"}


def numbers(result):
    """Each table's columns. A long one is given by its checksum if it is exact, and by a sample if not."""
    found = {}
    for name, table in result.tables.items():
        for column in set(table) - SOLVER_COLUMNS:
            values = table[column].tolist()
            if len(values) > 80 and table[column].dtype.kind == "f":
                values = values[:: len(values) // 19 + 1]
            elif len(values) > 80:
                values = [len(values), zlib.crc32(json.dumps(values, default=np.ndarray.tolist).encode())]
            found[f"{name}.{column}"] = json.loads(json.dumps(values, default=np.ndarray.tolist))
    return found


def signatures():
    """Of the exported functions and the public methods of exported classes."""
    functions = {name: getattr(netgame, name) for name in netgame.__all__} | {"Run.covariance": netgame.Run.covariance}
    return {
        name: [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters.values()]
        for name, function in functions.items()
        if not (isinstance(function, type) and issubclass(function, Exception))
        for parameters in [inspect.signature(function).parameters]
    }


def flags():
    program = typer.main.get_command(app)
    return {
        f"{name} {flag}": [parameter.nargs, parameter.multiple, getattr(parameter, "is_flag", False)]
        for name, command in {"netgame": program, **program.commands}.items()
        for parameter in command.params
        for flag in parameter.opts
    }


def keys():
    """Each config key, by its dotted path, with the words that it may take."""
    schema, found = Config.model_json_schema(), {}

    def walk(node, path):
        found.setdefault(path, set()).update(node.get("enum", []), [node["const"]] if "const" in node else [])
        inner = [*node.get("anyOf", []), node.get("items"), node.get("additionalProperties")]
        for part in [*inner, schema["$defs"].get(node.get("$ref", "").rpartition("/")[2])]:
            if isinstance(part, dict):
                walk(part, path)
        for key, part in node.get("properties", {}).items():
            walk(part, f"{path}.{key}".lstrip("."))

    walk(schema, "")
    found["model.dependence"] = set(kinds())  # Commands check its words, since a new file can add one.
    return {path: sorted(words) for path, words in found.items() if path}
