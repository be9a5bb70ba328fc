"""How often sociability passes for a value of friends in common: python scripts/sociability.py [DRAWS]

The simulated village's people link by a logit with no spillover, and each has a normal effect on the log odds.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import netgame

ROOT = Path(__file__).parents[1]
CONFIG = ROOT / "configs/weak.yaml"
TRAITS = ["gender", "age", "education", "caste"]
DESIGNS = {"sender, sd 0.5": (0.5, 0), "both ends, sd 0.5": (0.5, 0.5), "both ends, sd 0.25": (0.25, 0.25)}
COLUMNS = {"alone": ["outward_support"], "with own_degree": ["outward_support", "own_degree"]}

warnings.simplefilter("ignore", netgame.NetgameWarning)
nodes = pd.read_parquet(ROOT / "data/village/nodes.parquet")
cells = netgame.estimate(CONFIG, specification="dyadic").tables["cells"]
labels = [", ".join(f"{trait}={person[trait]}" for trait in TRAITS) for _, person in nodes.iterrows()]
odds = special.logit(cells.pivot(index="sender", columns="receiver", values="probability").loc[labels, labels].values)
np.fill_diagonal(odds, -np.inf)

rows, ids = [], nodes["id"].to_numpy()
for number, (design, (sender, receiver)) in enumerate(DESIGNS.items()):
    for draw in range(int(sys.argv[1]) if sys.argv[1:] else 200):
        random = np.random.default_rng((number, draw))
        effect = random.standard_normal(len(ids))
        sources, targets = np.nonzero(
            random.logistic(size=odds.shape) < odds + sender * effect[:, None] + receiver * effect
        )
        run = netgame.estimate(
            CONFIG,
            edges=pd.DataFrame({"source": ids[sources], "target": ids[targets]}),
            overrides={"specifications": COLUMNS, "estimate.moments": "centred_pairs"},
        )
        confounded = set(run.tables["caveats"].query("code == 'confounded'")["specification"])
        for fit in run.estimates.query("term == 'outward_support'").itertuples():
            rows.append((design, fit.specification, fit.estimate, fit.p_value < 0.05, fit.specification in confounded))

groups = pd.DataFrame(rows, columns=["design", "column", "estimate", "significant", "confounded"]).groupby(
    ["design", "column"]
)
print(groups.mean().assign(converged=groups.size()).round(3).to_string())
