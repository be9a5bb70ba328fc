import tracemalloc

import numpy as np
import pytest

from netgame.game.condition import CellMap
from netgame.game.statistics import describe
from netgame.model.network import Network
from tests.helpers import random_network, small_game


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(("density", "hub"), [(0.02, True), (0.05, False), (0.4, False)])
def test_statistics_equal_their_definitions(density, hub, directed, monkeypatch):
    monkeypatch.setattr("netgame.game.statistics._BLOCK_LINKS", 100)  # Several blocks, as in a large network.
    population = small_game([], (40, 30)).population
    _, links = random_network(population, density, directed=directed)
    if hub:
        links[0, 1:50] = links[1:50, 0] = 1
    found = describe([Network.from_links(population, *np.nonzero(links), directed)])
    either, degrees, paths = np.maximum(links, links.T), links.sum(axis=1), links @ links * (1 - np.eye(70))
    supported = (links * (either @ either > 0)).sum(axis=1)
    np.testing.assert_allclose(found.support, supported[degrees > 0] / degrees[degrees > 0])
    np.testing.assert_array_equal(found.in_degrees, links.sum(axis=0))
    assert found.reciprocity == pytest.approx((links * links.T).sum() / links.sum())
    assert found.transitivity == pytest.approx((paths * links).sum() / paths.sum())


def test_support_of_100000_people_needs_little_memory():
    people = np.arange(1, 100_000)
    paired = people[:50_000:2]  # Everyone links to a hub, and half of them are linked in pairs.
    network = Network.from_links(
        small_game([], (100_000,)).population, np.append(people, paired), np.append(0 * people, paired + 1)
    )
    tracemalloc.start()
    support = describe([network]).support
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert support.tolist() == [1] * 50_000 + [0] * 49_999
    assert peak < 100e6


def test_large_cell_maps_agree_with_dense_algebra():
    random = np.random.default_rng(0)
    left, right = random.uniform(size=(18, 18)) / 10, random.uniform(size=(18, 18)) / 12 - np.eye(18) * 0.1
    cell_map, matrix = CellMap(lambda x: left @ x @ right.T, 18), np.kron(left, right)
    shift, eigenvalues = random.normal(size=(18, 18)), np.linalg.eigvals(matrix)
    np.testing.assert_allclose(
        cell_map.fixed_point(shift).ravel(), np.linalg.solve(np.eye(324) - matrix, shift.ravel()), atol=1e-8
    )
    np.testing.assert_allclose(cell_map.extreme_eigenvalues(), [eigenvalues.real.max(), np.abs(eigenvalues).max()])
