"""What an equilibrium implies: degrees, expected utility, and the paper's auxiliary variable."""

from typing import NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.game.equilibrium import Equilibrium
from netgame.model.population import Population

OVERALL = ("density", "mean_degree", "expected_utility")
BY_TYPE = ("out_degree", "in_degree", "expected_utility")
_ZERO = 1e-12  # An eigenvalue below this share of the largest.


class Legendre(NamedTuple):
    """Both are [sender, component]."""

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
