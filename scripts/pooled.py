"""Do the intervals of a scenario on many networks cover the truth? python -m scripts.pooled [FOLDER]

Each replication draws ten villages, fits them together, and asks what removing half of the caste homophily would do in
all of them. The truth comes from formulas that do not use netgame. A row passes if 0.90 or more of its intervals cover.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import netgame
from netgame.common.arrays import Array
from scripts import resuming

SIZES = np.arange(40, 80, 4)
CONSTANTS = -3.6 + 0.3 * np.sin(np.arange(len(SIZES)))
CASTE = 1.2
AGE = -0.5
SHIFT = -0.6
OUTCOMES = ["mean_degree", "within(caste)"]
# By design: the value of a returned link, the correlation of a pair's shocks, the column, and the replications.
DESIGNS = {
    "no spillover": (0.0, 0.0, {"estimate": {"variance": "dyadic"}}, 200),
    "clustered by network": (0.0, 0.0, {"estimate": {"variance": "network"}}, 200),
    "reciprocity": (2.0, 0.0, {"terms": ["reciprocity"], "estimate": {"method": "iv", "variance": "dyadic"}}, 100),
    "returned links": (0.0, 0.7, {"model": {"dependence": ["pair"]}, "estimate": {"draws": 64}}, 100),
}
_ROUNDS = 200


def people() -> pd.DataFrame:
    random = np.random.default_rng(0)
    villages = np.repeat(np.arange(len(SIZES)), SIZES)
    upper = random.random(len(villages)) < np.linspace(0.2, 0.8, len(SIZES))[villages]
    traits = {"village": villages, "caste": upper.astype(int), "age": random.integers(0, 3, len(villages))}
    return pd.DataFrame({"id": np.arange(len(villages))} | traits)


def equilibrium(village: pd.DataFrame, reciprocity: float, caste: float) -> Array:
    """[i, j]: the link probabilities."""
    castes, ages = village[["caste", "age"]].to_numpy().T
    utility = (
        CONSTANTS[village["village"].iloc[0]] + caste * (castes[:, None] == castes) + AGE * abs(ages[:, None] - ages)
    )
    utility = utility + 0.3 * ages[:, None] + 0.5
    beliefs = np.zeros(utility.shape)
    for _ in range(_ROUNDS):
        beliefs = special.expit(utility + reciprocity * beliefs.T) * (1 - np.eye(len(ages)))
    return beliefs


def outcomes(reciprocity: float, caste: float) -> Array:
    links = within = 0.0
    for _, village in people().groupby("village"):
        probabilities = equilibrium(village, reciprocity, caste)
        links += probabilities.sum()
        within += probabilities[village["caste"].to_numpy()[:, None] == village["caste"].to_numpy()].sum()
    return np.array([links / SIZES.sum(), within / links])


def drawn_links(reciprocity: float, correlation: float, random: np.random.Generator) -> pd.DataFrame:
    frames = []
    for _, village in people().groupby("village"):
        normals = random.standard_normal((len(village),) * 2)
        own, back = (np.sqrt(1 + correlation) + np.array([1, -1]) * np.sqrt(1 - correlation)) / 2
        ends = np.nonzero(special.ndtr(own * normals + back * normals.T) < equilibrium(village, reciprocity, CASTE))
        frames.append(pd.DataFrame(village["id"].to_numpy()[np.transpose(ends)], columns=["source", "target"]))
    return pd.concat(frames)


def replicate(task: tuple[str, int]) -> dict:
    design, number = task
    reciprocity, correlation, column, _ = DESIGNS[design]
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    config = {
        "seed": number,
        "data": {"group": "village"},
        "types": {"caste": {}, "age": {"numeric": True}},
        "model": {"terms": ["same(caste)", "absdiff(age)", "sender(age)"]},
        "specifications": {"main": column},
        "estimate": {"network_intercepts": True},
    }
    links = drawn_links(reciprocity, correlation, np.random.default_rng([list(DESIGNS).index(design), number]))
    fit = netgame.estimate(config, nodes=people(), edges=links, jobs=1)
    changes = []
    if fit.status == "finished":
        asked = {"seed": number, "scenarios": {"less": {"shift": {"same(caste)": SHIFT}}}}
        asked["equilibrium"] = {"draws": 16 if correlation else 2}  # A smooth game has formulas for the OUTCOMES.
        table = netgame.equilibrium(asked, from_run=fit, jobs=1).tables["scenarios"]
        table = table[(table["network"] == "") & (table["response"] == "equilibrium") & table["outcome"].isin(OUTCOMES)]
        changes = table[["outcome", "change", "std_error", "ci_low", "ci_high"]].to_dict("records")
    return {"design": design, "changes": changes}


def main(folder: str = "paper/runs") -> None:
    path = Path(folder) / "pooled.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    tasks = [(design, number) for design, (*_, count) in DESIGNS.items() for number in range(count)]
    results = pd.json_normalize(resuming.results(replicate, tasks, path, key=repr), "changes", ["design"]).dropna()
    truths = {
        (design, outcome): change
        for design, (reciprocity, *_) in DESIGNS.items()
        for outcome, change in zip(
            OUTCOMES, outcomes(reciprocity, CASTE + SHIFT) - outcomes(reciprocity, CASTE), strict=True
        )
    }
    results["truth"] = [truths[key] for key in zip(results["design"], results["outcome"], strict=True)]
    results["covered"] = results["truth"].between(results["ci_low"], results["ci_high"])
    groups = results.groupby(["design", "outcome"], sort=False)
    table = (
        groups[["truth", "change", "std_error", "covered"]]
        .mean()
        .assign(spread=groups["change"].std(), answered=groups.size())
    )
    print(table.round(4).to_string())


if __name__ == "__main__":
    from scripts import pooled  # Workers must find its functions under a module's name.

    pooled.main(*sys.argv[1:])
