"""Writes the simulated villages of the example project: python scripts/project.py

Nothing here uses netgame. People prefer their own caste and gender, and those who are alike partly replace other
friends.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

VILLAGES = 12
FOLDER = Path(__file__).parents[1] / "project" / "data"


def village(number: int, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One village's people and links."""
    size = random.integers(40, 91)
    upper = random.random(size) < random.uniform(0.2, 0.8)
    female = random.random(size) < 0.5
    treated = random.random(size) < 0.4
    same_caste = upper[:, None] == upper
    share = (same_caste.sum(axis=1, keepdims=True) - 1) / (size - 1)
    utility = 0.1 - 0.9 * np.log(size - 1) + 1.2 * same_caste - 0.8 * share + 0.8 * (female[:, None] == female)
    utility += 0.3 * treated
    links = (random.random((size, size)) < special.expit(utility)) & ~np.eye(size, dtype=bool)

    ids = 100 * number + np.arange(1, size + 1)
    traits = {
        "caste": np.where(upper, "upper", "lower"),
        "gender": np.where(female, "female", "male"),
        "treated": np.where(treated, "yes", "no"),
    }
    sources, targets = np.nonzero(links)
    people = pd.DataFrame({"id": ids, "village": number} | traits)
    return people, pd.DataFrame({"source": ids[sources], "target": ids[targets]})


if __name__ == "__main__":
    random = np.random.default_rng(0)
    people, links = zip(*(village(number, random) for number in range(1, VILLAGES + 1)), strict=True)
    FOLDER.mkdir(parents=True, exist_ok=True)
    pd.concat(people).to_csv(FOLDER / "people.csv", index=False, lineterminator="\n")
    pd.concat(links).to_csv(FOLDER / "links.csv", index=False, lineterminator="\n")
