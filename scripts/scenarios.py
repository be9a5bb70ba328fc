"""Do scenarios' intervals cover the true game's new equilibrium? python -m scripts.scenarios [FOLDER]

Each replication draws a village from a game in equilibrium, fits it, and runs two scenarios: one moves people, and one
shifts a coefficient. The truth is the change in the true game's equilibrium, with its constant held, which is found
without netgame. Each replication is kept in FOLDER as it ends, so a stopped study resumes.

A row passes if at least 90% of its replications give an interval, and 0.90-0.98 of those 95% intervals cover the truth.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import netgame
from scripts import designs, resuming, similarity
from scripts.designs import Array

PEOPLE = 200  # The first of the designs' village.
CONSTANT = -3.0  # For a mean degree of about 5.5.
FRIEND = 0.2  # The value of one friend in common. At 0.3 the village is at the edge of tipping.
COLUMNS = {"independent": "pair moments", "returned links": "direction"}  # A smooth fit, and a simulated one.
REPLICATIONS = {"independent": 100, "returned links": 100}

MOVERS = np.arange(0, PEOPLE, 5)
SHIFT = {"same(caste)": -0.5}
OUTCOMES = ["mean_degree", "within(caste)"]
KEYS = ["design", "scenario", "outcome"]

LEAST_ANSWERED = 0.9
COVERAGE = (0.90, 0.98)

# A round takes off some four fifths of the beliefs' error, and the last one measures the outcomes.
_DRAWS_BY_ROUND = (100, 100, 200, 200, 400, 400, 2000)
_TRUTH_STREAM = 0
_DATA_STREAM = 1


def village() -> pd.DataFrame:
    return designs.people().iloc[:PEOPLE]


def with_movers(nodes: pd.DataFrame) -> pd.DataFrame:
    """Every fifth person changes places with a mover half of the street away."""
    households = nodes["household"].to_numpy().copy()
    households[MOVERS] = np.roll(households[MOVERS], len(MOVERS) // 2)
    return nodes.assign(household=households)


@cache
def true_utilities() -> dict[str, Array]:
    """[i, j], in the baseline and in each scenario."""
    everyone = designs.people()
    shifted = {name: taste + SHIFT.get(name, 0.0) for name, taste in designs.TASTES.items()}
    utilities = {
        "baseline": designs.utility(everyone),
        "move": designs.utility(with_movers(everyone)),
        "shift": designs.utility(everyone, shifted),
    }
    return {name: CONSTANT + utility[:PEOPLE, :PEOPLE] for name, utility in utilities.items()}


def stream(design: str, *keys: int) -> np.random.Generator:
    return np.random.default_rng([list(COLUMNS).index(design), *keys])


def draw_shocks(design: str, random: np.random.Generator) -> Array:
    return designs.DESIGNS[design].shocks(random)[:PEOPLE, :PEOPLE]


def chosen_links(world: str, beliefs: Array, shocks: Array) -> Array:
    return designs.choose(true_utilities()[world] - shocks, FRIEND * (beliefs + beliefs.T), cap=None)


def true_equilibria(design: str) -> dict[str, Array]:
    """For each world, the link frequencies [half of the draws, i, j] once they have become everyone's beliefs.

    The worlds share their shocks, so that their differences are precise.
    """
    random = stream(design, _TRUTH_STREAM)
    beliefs = {world: special.expit(utility) * (1 - np.eye(PEOPLE)) for world, utility in true_utilities().items()}
    for draws in _DRAWS_BY_ROUND:
        halves = {world: np.zeros((2, PEOPLE, PEOPLE)) for world in beliefs}
        for draw in range(draws):
            shocks = draw_shocks(design, random)
            for world, frequencies in halves.items():
                frequencies[draw % 2] += chosen_links(world, beliefs[world], shocks) / (draws / 2)
        beliefs = {world: frequencies.mean(axis=0) for world, frequencies in halves.items()}
    return halves


def measured(frequencies: Array) -> Array:
    """From link frequencies [half, i, j] to the OUTCOMES [outcome, half]."""
    caste = village()["caste"].to_numpy()
    links = frequencies.sum(axis=(1, 2))
    within = frequencies[:, caste[:, None] == caste].sum(axis=1)
    return np.array([links / PEOPLE, within / links])


def stored_equilibria(design: str, folder: Path) -> dict[str, Array]:
    path = folder / f"scenarios-{design.replace(' ', '-')}.npz"
    if not path.exists():
        unfinished = path.with_suffix(".part.npz")
        np.savez(unfinished, allow_pickle=False, **true_equilibria(design))
        unfinished.replace(path)
    with np.load(path) as stored:
        return dict(stored)


def true_changes(equilibria: dict[str, dict[str, Array]]) -> pd.DataFrame:
    """By design, scenario and outcome. `truth_error` is half the gap between the halves of the draws."""
    rows = []
    for design, worlds in equilibria.items():
        for scenario in ("move", "shift"):
            changes = measured(worlds[scenario]) - measured(worlds["baseline"])
            for outcome, halves in zip(OUTCOMES, changes, strict=True):
                rows.append((design, scenario, outcome, halves.mean(), np.ptp(halves) / 2))
    return pd.DataFrame(rows, columns=[*KEYS, "truth", "truth_error"])


def forecasts(fit: netgame.Run, seed: int, *, is_smooth: bool) -> pd.DataFrame:
    """The equilibrium responses. A scenario that tips has none."""
    movers = with_movers(village()).loc[MOVERS, ["id", "household"]]
    config = {"seed": seed, "scenarios": {"move": {"people": movers}, "shift": {"shift": SHIFT}}}
    overrides = {"equilibrium.draws": 2} if is_smooth else {}  # A smooth game has formulas for the OUTCOMES.
    table = netgame.equilibrium(config, from_run=fit, overrides=overrides, jobs=1).tables["scenarios"]
    return table[(table["response"] == "equilibrium") & table["outcome"].isin(OUTCOMES)]


def replicate(task: tuple[str, int, Array]) -> dict:
    design, number, beliefs = task
    links = chosen_links("baseline", beliefs, draw_shocks(design, stream(design, _DATA_STREAM, number)))
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    config = similarity.config(similarity.Cell(design, FRIEND, COLUMNS[design])) | {"seed": number}
    fit = netgame.estimate(config, nodes=village(), edges=designs.edges(links), jobs=1)
    changes = []
    if fit.status == "finished":
        table = forecasts(fit, number, is_smooth=design == "independent")
        changes = table[["scenario", "outcome", "change", "std_error", "ci_low", "ci_high"]].to_dict("records")
    return {"design": design, "number": number, "converged": fit.status == "finished", "changes": changes}


def summary(rows: list[dict], truths: pd.DataFrame) -> pd.DataFrame:
    """`answered` is the share of replications with an interval, and the figures after it are of those."""
    results = pd.json_normalize(rows, "changes", ["design"]).dropna().merge(truths, on=KEYS)
    results["bias"] = results["change"] - results["truth"]
    results["covered"] = results["truth"].between(results["ci_low"], results["ci_high"])
    groups = results.groupby(KEYS)
    table = truths.assign(replications=truths["design"].map(pd.DataFrame(rows)["design"].value_counts()))
    table = table.set_index(KEYS)
    table["answered"] = groups.size() / table["replications"]
    table = table.assign(spread=groups["change"].std()).join(groups[["std_error", "bias", "covered"]].mean())
    return table.assign(passes=(table["answered"] >= LEAST_ANSWERED) & table["covered"].between(*COVERAGE))


def main(folder: str = "paper/runs") -> None:
    path = Path(folder) / "scenarios.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    equilibria = {design: stored_equilibria(design, path.parent) for design in COLUMNS}
    beliefs = {design: worlds["baseline"].mean(axis=0) for design, worlds in equilibria.items()}
    tasks = [(design, number, beliefs[design]) for design, count in REPLICATIONS.items() for number in range(count)]
    tasks.sort(key=lambda task: task[1] / REPLICATIONS[task[0]])  # A stopped study has the same share of each.
    rows = resuming.results(replicate, tasks, path, key=lambda task: repr(task[:2]))
    print(summary(rows, true_changes(equilibria)).round(4).to_string())


if __name__ == "__main__":
    from scripts import scenarios  # Workers must find its functions under a module's name.

    scenarios.main(*sys.argv[1:])
