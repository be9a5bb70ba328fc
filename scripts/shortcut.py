"""A shortcut that comes near the paper's third column: python -m scripts.shortcut RUN FOLDER

RUN is a run of configs/karnataka.yaml. The model has the sender's other links solve a fixed point, equation (2). The
shortcut replaces them by their first-step probabilities, which leaves a plain logit. This writes tables/shortcut.csv,
with the shortcut's fits and how far the published coefficients lie below them, and tables/shortcut_bias.csv, with its
estimates in networks that have no spillover. It says nothing of how the published estimates were computed.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import netgame
from netgame.common.arrays import Array
from netgame.config.schema import EstimatorSettings
from netgame.estimation.first_step import estimate_beliefs
from netgame.estimation.moments.solver import evaluate
from netgame.estimation.problem import Problem
from netgame.fitted import FittedModel
from netgame.model.network import Network
from netgame.results import CRITICAL_VALUE
from netgame.runtime.resources import using
from netgame.store.games import read_fit

TERM = "outward_support"
# Ridder and Sheng's third and fourth columns, in the order of the config's terms. They give no constant.
PUBLISHED = {
    "outward": [1.151, 0.241, 0.041, 1.281, -0.096, -0.034, 0.074, -0.016, 0.181, -0.161, 769.731],
    "full": [
        *(1.125, 0.217, 0.086, 1.232, -0.245, -0.033, 0.143, 0.019, 0.007, -0.117),
        *(0.447, 102.496, -55.226, 368.108, 884.305),
    ],
}
REPLICATIONS = 200
NEWTON_STEPS = 50
CONSTANTS = np.arange(-9, -5, 0.005)


def regressors(fit: FittedModel, network: Network) -> Array:
    """[coefficient, s, t]: the statistics with the first step's beliefs in place of the sender's own links."""
    beliefs = estimate_beliefs(network, "series").beliefs
    return fit.model.among(network.population).design(beliefs).regressors(beliefs)


def logit(network: Network, statistics: Array, offset: Array | float = 0.0) -> tuple[Array, Array, float]:
    """The coefficients of a logit on these statistics, their plain standard errors, and its log likelihood."""
    theta = np.zeros(len(statistics))
    theta[0] = special.logit(network.links.sum() / network.pairs.sum()) - np.mean(offset)
    for _ in range(NEWTON_STEPS):
        index = np.tensordot(theta, statistics, 1) + offset
        fitted = special.expit(index)
        information = np.einsum("kst,st,lst->kl", statistics, network.pairs * fitted * (1 - fitted), statistics)
        step = np.linalg.solve(information, np.tensordot(statistics, network.links - network.pairs * fitted))
        theta += step / max(1, np.abs(np.tensordot(step, statistics, 1)).max())
    likelihood = (network.links * index - network.pairs * np.logaddexp(0, index)).sum()
    return theta, np.sqrt(np.linalg.inv(information).diagonal()), float(likelihood)


def against_the_published(fit: FittedModel, published: list[float]) -> dict[str, float]:
    """The shortcut's estimate, and how far below each optimum the published ones lie, at their best constant."""
    (network,) = fit.sample
    statistics = regressors(fit, network)
    theta, errors, optimum = logit(network, statistics)
    theirs = logit(network, statistics[:1], np.tensordot(published, statistics[1:], 1))[2]

    problem = Problem(fit.sample, fit.model, EstimatorSettings(first_step="series"))

    def below_the_exact_optimum(constant: float) -> float:
        found = evaluate(problem.system, np.array([constant, *published]), problem.free)
        return fit.method["log_quasi_likelihood"] - found.likelihood if found else np.nan

    return {
        "shortcut's estimate": theta[-1],
        "its plain standard error": errors[-1],
        "published estimate": published[-1],
        "published, below the shortcut's optimum": optimum - theirs,
        "published, below the exact model's optimum": np.nanmin(list(map(below_the_exact_optimum, CONSTANTS))),
    }


def without_spillovers(fit: FittedModel, dyadic: FittedModel) -> pd.Series:
    """The shortcut's estimates of outward support in networks drawn from the first column, where it is 0."""
    (game,) = dyadic.games.values()
    sampler = game.sampler(game.theta, "global")
    drawn = (sampler.draw((0, number)).network for number in range(REPLICATIONS))
    networks = (replace(network, population=fit.sample.populations[0]) for network in drawn)
    found = np.array([np.array(logit(network, regressors(fit, network))[:2])[:, -1] for network in networks])
    estimates, errors = found.T
    figures = {
        "mean estimate": estimates.mean(),
        "standard deviation": estimates.std(ddof=1),
        "share significant": np.mean(np.abs(estimates / errors) > CRITICAL_VALUE),
    }
    return pd.Series(figures, name=TERM)


def main(run: netgame.Run, folder: Path) -> None:
    fits = {name: read_fit(run, name) for name in ("dyadic", *PUBLISHED)}
    table = pd.DataFrame({name: against_the_published(fits[name], values) for name, values in PUBLISHED.items()})
    bias = without_spillovers(fits["outward"], fits["dyadic"])
    (folder / "tables").mkdir(parents=True, exist_ok=True)
    bias.to_csv(folder / "tables/shortcut_bias.csv")
    table.to_csv(folder / "tables/shortcut.csv")
    print(table.round(1).to_string(), bias.round(2).to_string(), sep="\n\n")


if __name__ == "__main__":
    with using(None):
        main(netgame.load_run(sys.argv[1]), Path(sys.argv[2]))
