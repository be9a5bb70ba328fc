"""Draw the simulated hamlet in data/hamlet: 200 made-up people with coordinates, and one network among them."""

from pathlib import Path

import numpy as np
import pandas as pd

import netgame

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "data/hamlet"
PEOPLE, STREETS = 200, 7

random = np.random.default_rng(0)
street = random.integers(STREETS, size=PEOPLE)
places = random.uniform(0, 20, (STREETS, 2))[street] + random.normal(scale=2, size=(PEOPLE, 2))
nodes = pd.DataFrame(
    {
        "group": np.where(random.uniform(size=PEOPLE) < 0.4, "herders", "farmers"),
        "wealth": random.normal(size=PEOPLE).round(4),
        "east": places[:, 0].round(2),
        "north": places[:, 1].round(2),
    }
)
# A simulated network numbers its people from 1 in the order of their types.
nodes = nodes.sort_values(["group", "wealth"]).assign(id=np.arange(1, PEOPLE + 1))
FOLDER.mkdir(exist_ok=True)
nodes[["id", "group", "wealth", "east", "north"]].to_parquet(FOLDER / "nodes.parquet", index=False)
drawn = netgame.simulate(ROOT / "configs/studies/dependence.yaml", overrides={"study": None})
drawn.tables["edges"].drop(columns="network").to_parquet(FOLDER / "edges.parquet", index=False)
