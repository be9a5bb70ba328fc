"""Draw the simulated hamlet of 200 people, and the 400 of the studies, whose network is the tutorial's town."""

from pathlib import Path

import numpy as np
import pandas as pd

import netgame

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "data/hamlet"
TOWN = ROOT / "data/town"


def people(size: int, streets: int, width: float) -> pd.DataFrame:
    random = np.random.default_rng(0)
    street = random.integers(streets, size=size)
    places = random.uniform(0, width, (streets, 2))[street] + random.normal(scale=2, size=(size, 2))
    nodes = pd.DataFrame(
        {
            "group": np.where(random.uniform(size=size) < 0.4, "herders", "farmers"),
            "wealth": random.normal(size=size).round(4),
            "east": places[:, 0].round(2),
            "north": places[:, 1].round(2),
        }
    )
    # A simulated network numbers its people from 1 in the order of their types.
    nodes = nodes.sort_values(["group", "wealth"]).assign(id=np.arange(1, size + 1))
    return nodes[["id", "group", "wealth", "east", "north"]]


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    people(200, 7, 20).to_parquet(FOLDER / "nodes.parquet", index=False)
    people(400, 14, 40).to_parquet(FOLDER / "larger.parquet", index=False)
    drawn = netgame.simulate(ROOT / "configs/studies/dependence_small.yaml", overrides={"study": None})
    drawn.tables["edges"].drop(columns="network").to_parquet(FOLDER / "edges.parquet", index=False)

    TOWN.mkdir(exist_ok=True)
    pd.read_parquet(FOLDER / "larger.parquet").to_csv(TOWN / "people.csv", index=False)
    drawn = netgame.simulate(ROOT / "configs/studies/circles.yaml", overrides={"study": None})
    drawn.tables["edges"].drop(columns="network").to_csv(TOWN / "links.csv", index=False)
