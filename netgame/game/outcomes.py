"""What an equilibrium implies: degrees, expected utility, and the paper's auxiliary variable."""

import numpy as np

from netgame.common.arrays import Array
from netgame.game.equilibrium import Equilibrium
from netgame.model.population import Population

OVERALL = ("density", "mean_degree", "expected_utility")
BY_TYPE = ("out_degree", "in_degree", "expected_utility")


def overall(population: Population, links: Array, value: Array) -> Array:
    density, others = population.density(links), population.others(1)
    return np.array([density, density * others, population.counts @ value / population.size / others])


def by_type(population: Population, links: Array, value: Array) -> Array:
    """[outcome, type]. Utility is the paper's: the mean over a person's possible partners."""
    partners = population.partners
    return np.array([(partners * links).sum(axis=1), (partners * links.T).sum(axis=1), value / population.others(1)])


def legendre(equilibrium: Equilibrium) -> tuple[Array, Array]:
    """[sender, component]: the eigenvalues of V, largest first, and the mean of omega along each eigenvector."""
    payoffs, population = equilibrium.payoffs, equilibrium.game.population
    accepted = payoffs.acceptance[:, :, None] * payoffs.acceptance[:, None, :] if not equilibrium.game.directed else 1
    values, vectors = np.linalg.eigh(-payoffs.interaction * population.others(2) * accepted)
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None, :], axis=1)
    shares = population.partners * equilibrium.proposals / population.others(1)
    omega = (shares[:, None, :] @ (vectors * np.sign(largest)))[:, 0, :]
    present = np.abs(values) > 1e-12 * np.abs(values).max(axis=1, keepdims=True)
    return np.broadcast_to(np.where(present, -values, 0), omega.shape), np.where(present, omega, 0)
