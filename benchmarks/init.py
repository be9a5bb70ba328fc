"""`init`, against a fit of the covariates alone to the same files. The networks are simulated."""

import json
import shutil
import tempfile
from pathlib import Path

import netgame
from benchmarks.scale import write_network
from benchmarks.timing import best, python, show
from netgame.commands.init import write_config


def measure(people: int, links: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = write_network(folder, people, links, (2, 3, 2, 3))
        config = json.loads(path.read_text())
        config["model"]["terms"] = [term for term in config["model"]["terms"] if "(" in term]
        path.write_text(json.dumps(config | {"estimate": {"variance": "dyadic"}}))
        nodes, edges, project = folder / "nodes.parquet", folder / "edges.parquet", folder / "project"

        def init() -> None:
            write_config(project, nodes, edges)
            shutil.rmtree(project)

        subject = f"init, {people:,} people and {links:,} links"
        fit = best(lambda: netgame.estimate(path, out=folder / "run"), 3)
        show(subject, best(init, 3), "a dyadic fit", fit)
        fit = best(lambda: python("-m", "netgame", "estimate", path, "--out", folder / "run"), 2)
        command = best(lambda: python("-m", "netgame", "init", project, "--nodes", nodes, "--edges", edges), 2)
        show(f"{subject}, as a command", command, "a dyadic fit", fit)


def sizes() -> None:
    measure(400, 2_400)
    measure(20_000, 90_000)
    measure(1_000_000, 20_000_000)
