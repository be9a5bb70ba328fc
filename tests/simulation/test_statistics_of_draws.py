"""Each statistic against its formula in plain sums over people."""

import numpy as np
import pytest
from scipy import special

from netgame.simulation import statistics
from netgame.simulation.links import Links
from netgame.simulation.statistics import Combination, DirectionScore, OutgoingPairs, Reference
from tests.helpers import random_network, small_game


@pytest.fixture(params=["types", "individuals with nonrespondents"])
def case(request):
    """The links and the reference, and G, P0, S and who was asked, person by person."""
    population = small_game([], (7, 5, 2, 6)).population
    asked = np.ones(20, dtype=bool)
    if request.param != "types":
        population = population.one_by_one({})
        asked[[2, 11, 12]] = False
    network, links = random_network(population, 0.3)
    network = network.as_surveyed(None if asked.all() else asked)
    fitted = np.random.default_rng(1).uniform(0.1, 0.5, (population.types,) * 2).astype(np.float32)
    null = fitted[np.ix_(population.type_of, population.type_of)] * (1 - np.eye(20))
    return Links.of(network), Reference(network, fitted), links * asked[:, None], null, null + null.T, asked


def test_the_statistics_of_degrees_and_returned_links(case):
    links, reference, matrix, null, _, asked = case
    out = (np.sqrt(matrix.sum(1) + 3 / 8) - np.sqrt(null.sum(1) + 3 / 8))[asked]
    into = np.sqrt(matrix.sum(0) + 3 / 8) - np.sqrt(null[asked].sum(0) + 3 / 8)
    out, into = out - out.mean(), into - into.mean()
    expected = {
        statistics.out_degree_spread: out @ out,
        statistics.in_degree_spread: into @ into,
        statistics.degree_covariance: out @ into[asked],
        statistics.share_returned: (matrix * matrix.T).sum() / matrix[:, asked].sum() * matrix.sum(),
        statistics.in_degree_squares: ((matrix - null)[asked].sum(0) ** 2).sum(),
    }
    for statistic, value in expected.items():
        assert statistic(links, reference) == pytest.approx([value], rel=1e-5), statistic.__name__


def test_the_statistics_of_outgoing_and_incoming_pairs(case):
    links, reference, matrix, null, closeness, asked = case
    residuals, seen = (matrix - null)[asked], null[asked]
    outgoing = np.einsum("ij,jk,ik", residuals, closeness, residuals) - np.einsum("ij,jk,ik", seen, closeness, seen)
    assert OutgoingPairs.of(reference.closeness, reference)(links, reference) == pytest.approx([outgoing], rel=1e-5)
    residuals = matrix - matrix.sum(0) * null * asked[:, None] / seen.sum(0)
    incoming = np.einsum("ji,jk,ki", residuals, closeness, residuals)
    assert statistics.incoming_pairs(links, reference) == pytest.approx([incoming], rel=1e-4)


def test_the_direction_score(case):
    links, reference, matrix, _, closeness, asked = case
    types = reference.network.population.type_of
    ties = (matrix + matrix.T) / 2
    nearness = ties @ closeness - (ties @ closeness).T
    gaps = ties.sum(1)[:, None] - ties.sum(1)
    fixed = reference.probabilities - reference.probabilities.T
    by_person = fixed[np.ix_(types, types)]
    scores = (nearness - 0.3 * gaps + by_person) * special.expit(-(0.7 * nearness + 0.1 * gaps + by_person))
    score = DirectionScore(reference.closeness, Combination(0.7, 0.1, fixed), Combination(1.0, -0.3, fixed))
    assert score(links, reference) == pytest.approx([scores[(matrix > matrix.T) & asked].sum()], rel=1e-5)


def test_networks_in_a_batch_are_measured_apart():
    population = small_game([], (7, 5, 2, 6)).population
    networks = [random_network(population, 0.3, seed)[0] for seed in range(3)]
    each = [Links.of(network) for network in networks]
    offsets = np.concatenate([[0], np.cumsum([links.out_degrees for links in each])])
    batch = Links(each[0].types, offsets, np.concatenate([links.targets for links in each]))
    reference = Reference(networks[0], np.random.default_rng(1).uniform(0.1, 0.5, (4, 4)).astype(np.float32))
    fixed = Combination(0.7, 0.1, reference.probabilities)
    for statistic in (
        statistics.incoming_pairs,
        statistics.share_returned,
        DirectionScore(reference.closeness, fixed, fixed),
    ):
        assert statistic(batch, reference) == pytest.approx([statistic(links, reference)[0] for links in each])
