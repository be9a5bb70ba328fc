"""What an equilibrium implies, and whether that is anywhere near the data."""

from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.game.equilibrium import Equilibrium
from netgame.model.population import Population
from netgame.notices import Advice, Notice

OVERALL = ("density", "mean_degree", "expected_utility")
BY_TYPE = ("out_degree", "in_degree", "expected_utility")
_ZERO = 1e-12  # An eigenvalue below this share of the largest.


class Legendre(NamedTuple):
    """The eigenvalues of the interaction, and the paper's auxiliary variable omega. Both are [sender, component]."""

    eigenvalues: Array
    omega: Array


def overall(population: Population, links: Array, value: Array) -> Array:
    """The OVERALL outcomes, from the probabilities links[s, t] and each type's expected value[s]."""
    density = population.density(links)
    others = population.others(1)
    return np.array([density, density * others, population.counts @ value / population.size / others])


def by_type(population: Population, links: Array, value: Array) -> Array:
    """[outcome, type]: those BY_TYPE. Utility is the paper's: the mean over a person's possible partners."""
    out_degree = (population.partners * links).sum(axis=1)
    in_degree = (population.partners * links.T).sum(axis=1)
    return np.array([out_degree, in_degree, value / population.others(1)])


def legendre(equilibrium: Equilibrium) -> Legendre:
    """The eigenvalues of V, largest first, and the mean of omega along each eigenvector."""
    payoffs = equilibrium.payoffs
    population = equilibrium.game.population
    accepted = payoffs.acceptance[:, :, None] * payoffs.acceptance[:, None, :] if not equilibrium.game.directed else 1
    values, vectors = np.linalg.eigh(-payoffs.interaction * population.others(2) * accepted)
    # An eigenvector's sign is arbitrary, so its largest entry is made positive.
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None, :], axis=1)
    shares = population.partners * equilibrium.proposals / population.others(1)
    omega = (shares[:, None, :] @ (vectors * np.sign(largest)))[:, 0, :]
    present = np.abs(values) > _ZERO * np.abs(values).max(axis=1, keepdims=True)
    eigenvalues = np.broadcast_to(np.where(present, -values, 0), omega.shape)
    return Legendre(eigenvalues, omega=np.where(present, omega, 0))


# Whether networks drawn from a fit resemble its data at all.

_FAR = 1.5  # A ratio of mean degrees.
_OFTEN_STOPPED = 0.005  # A share of people.


def is_far_off(drawn: float, observed: float) -> bool:
    """Whether two mean degrees differ by half. Half a link is added, so that very sparse networks do not."""
    return not 1 / _FAR < (drawn + 0.5) / (observed + 0.5) < _FAR


def implausible_draws(drawn: float, observed: float, response: str, *if_global: Advice) -> list[Notice]:
    """A warning if the `drawn` mean degree is far from the `observed`.

    `if_global` advises on draws that the global response inflates.
    """
    if not is_far_off(drawn, observed):
        return []
    message = f"Networks drawn from the fit have mean degree {drawn:.1f}, against {observed:.1f} in its data."
    if response == "global" and drawn > observed:
        message += " The fit describes people who improve one link at a time, and these were drawn at their optimum."
        return [Notice("implausible_draws", message, advice=if_global)]
    return [Notice("implausible_draws", f"{message} Do not use these draws.")]


def stop_notices(share: float, *advice: Advice) -> list[Notice]:
    """A warning if a notable `share` of the drawn people had their portfolio stopped."""
    message = (
        f"{share:.1%} of drawn people would go on adding links, and were stopped at twice the largest observed "
        "degree. The results then depend on that stop."
    )
    return [Notice("stopped_portfolios", message, advice=advice)] if share > _OFTEN_STOPPED else []
