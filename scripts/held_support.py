"""The paper's third and fourth columns with outward support held: python scripts/held_support.py RUN FOLDER

RUN is a run of configs/karnataka.yaml. This writes tables/held.csv, the columns held at the paper's 770, and
tables/profile.csv and figures/profile.pdf and .png, the quasi-likelihood at each held value.

`netgame estimate` with `estimate.fixed` gives the same fits up to 700. At 770 it refuses, because the search
ends where the sparse solution does, short of a root. Here that point is kept, with its distance from a root.
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from netgame.analysis.effects import decompose
from netgame.config.schema import EstimatorSettings
from netgame.estimation.moments.solver import Evaluation, evaluate, solve
from netgame.estimation.problem import Problem
from netgame.reporting import canvas
from netgame.runtime.resources import using
from netgame.store.games import read_fit

TERM = "outward_support"
HELD = 769.731  # The paper's third column.
PAPER = {"outward": HELD, "full": 884.305}
TITLES = {"outward": "Column 3", "full": "Column 4"}
LOWEST = {"outward": -600, "full": -3500}
NEAR_THE_END = [720, 740, 750, HELD]
ITERATIONS = 200
CONSTANT_STEP = 0.02
ENOUGH_STEPS = 500


def regression(evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """The slopes [cell, coefficient] and the residuals [cell], both in standard deviations of the cell's links.

    Where the sparse solution ends, some slopes explode. Their cross products would then lose all their digits.
    """
    (part,) = evaluation.parts
    slopes, pairs, variance = part.regressors()
    spread = np.sqrt(pairs * variance)[pairs > 0]
    residuals = part.network.residuals(part.probabilities)[pairs > 0]
    return slopes[:, pairs > 0].T * spread[:, None], residuals / spread


def distance_from_a_root(evaluation: Evaluation) -> float:
    """The size of the free coefficients' moments, in standard errors."""
    slopes, residuals = regression(evaluation)
    directions, _ = np.linalg.qr(slopes[:, evaluation.free])
    return float(np.linalg.norm(residuals @ directions))


def information_errors(evaluation: Evaluation) -> np.ndarray:
    """[coefficient]: from the inverse information with all of them free. This leaves out the first step's error."""
    slopes, _ = regression(evaluation)
    return np.linalg.norm(np.linalg.inv(np.linalg.qr(slopes, mode="r")), axis=1)


def held_fits(run: netgame.Run, specification: str, values: Sequence[float]) -> Iterator[dict[str, object]]:
    """A row for each held value, with the other coefficients fitted from those at the value before."""
    stored = read_fit(run, specification)
    problem = Problem(stored.sample, stored.model, EstimatorSettings(first_step="series"))
    position = problem.names.index(TERM)
    others = np.array(problem.names) != TERM
    optimum = evaluate(problem.system, stored.theta, problem.free).likelihood
    theta = stored.theta
    for value in values:
        theta = np.where(others, theta, value)
        for _ in range(ENOUGH_STEPS):  # With fewer links, the sparse solution exists again.
            if start := evaluate(problem.system, theta, others):
                break
            theta[0] -= CONSTANT_STEP
        else:
            raise SystemExit(f"No constant gives a sparse solution with {TERM} at {value}.")
        solution = solve(start, ITERATIONS)
        found = solution.evaluation
        theta = found.theta
        yield {
            "specification": specification,
            "outcome": solution.outcome,
            "distance from a root": distance_from_a_root(found),
            "log quasi-likelihood less the optimum": found.likelihood - optimum,
            **dict(zip(problem.names, theta, strict=True)),
            "information standard error": information_errors(found)[position],
            **decompose(stored.with_coefficients(dict(zip(problem.names, theta, strict=True)))),
        }


def draw(profile: pd.DataFrame, folder: Path) -> None:
    with canvas.drawing():
        figure, panels = canvas.panels(len(PAPER), across=2, width=6.5, height=2.2, sharey=True)
        for axes, (specification, theirs) in zip(panels, PAPER.items(), strict=True):
            own = profile[profile["specification"] == specification]
            loss = own["log quasi-likelihood less the optimum"]
            axes.plot(own[TERM], loss, color="black", label="Other coefficients fitted")
            axes.plot(own[TERM].iloc[-1], loss.iloc[-1], "ko", fillstyle="none", label="Held at 770")
            axes.axvline(theirs, color="0.4", linestyle=":", label="The paper's estimate")
            axes.set(title=TITLES[specification], xlabel="Outward support")
        panels[0].set_ylabel("Log quasi-likelihood\nless its maximum")
        panels[0].legend(loc="lower left")
        for suffix in ("pdf", "png"):
            figure.savefig(folder / f"profile.{suffix}")


def main(run: netgame.Run, folder: Path) -> None:
    rows = []
    for specification, lowest in LOWEST.items():
        rows += held_fits(run, specification, [*range(lowest, NEAR_THE_END[0], 100), *NEAR_THE_END])
    profile = pd.DataFrame(rows)
    held = profile[profile[TERM] == HELD].set_index("specification").T
    for name in ("tables", "figures"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    draw(profile, folder / "figures")
    profile.to_csv(folder / "tables/profile.csv", index=False)
    held.to_csv(folder / "tables/held.csv")
    print(held.to_string(float_format="{:.3f}".format, na_rep=""))


if __name__ == "__main__":
    with using(None):
        main(netgame.load_run(sys.argv[1]), Path(sys.argv[2]))
