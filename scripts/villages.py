"""The recommended model in each of the survey's 75 villages: python -m scripts.villages FOLDER

FOLDER holds nodes.parquet, with a `village` column, and edges.parquet.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from netgame.game.statistics import describe
from netgame.model.network import Network
from netgame.store.games import read_fit

CONFIG = Path(__file__).parents[1] / "configs/karnataka_dependence.yaml"
COLUMN = "recommended"
DRAWS = 40


def statistics(network: Network) -> pd.Series:
    ties = Network.from_links(network.population, network.sources, network.targets, directed=False)
    summary = describe([network]).summary(directed=True)
    return pd.Series(summary | {"Transitivity, directions ignored": describe([ties]).transitivity})


def drawn_over_observed(run: netgame.Run) -> pd.DataFrame:
    ratios = {}
    for name, fitted in read_fit(run, COLUMN).games.items():
        sampler = fitted.sampler(fitted.theta, "local")
        drawn = [statistics(sampler.draw((0, number)).network) for number in range(DRAWS)]
        ratios[name] = pd.DataFrame(drawn).mean() / statistics(fitted.observed)
    return pd.DataFrame(ratios).T


def main(folder: str) -> None:
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    tables = {name: Path(folder, f"{name}.parquet") for name in ("nodes", "edges")}
    pooling = {"data.group": "village", "data.edges.reporter": None}
    overrides = pooling | {"estimate.networks": "separate"}
    run = netgame.estimate(CONFIG, **tables, specification=COLUMN, overrides=overrides, out="paper/runs/villages")
    print(run.tables["diagnostics"]["status"].value_counts(), run.tables["caveats"]["code"].value_counts(), sep="\n")
    friends = run.estimates.query("term == 'outward_support'")
    weights = friends["std_error"] ** -2
    mean = np.average(friends["estimate"], weights=weights)
    print(f"Weighted by precision: {mean:.3f} ({weights.sum() ** -0.5:.3f})")
    print(friends[["estimate", "std_error", "z"]].describe().round(3))
    print(drawn_over_observed(run).quantile([0.1, 0.5, 0.9]).T.round(2))
    pooled = netgame.estimate(CONFIG, **tables, specification=COLUMN, overrides=pooling)
    print(pooled)


if __name__ == "__main__":
    main(*sys.argv[1:])
