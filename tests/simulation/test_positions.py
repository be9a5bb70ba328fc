"""Positions keep each shock's distribution, and every way of drawing them gives the same networks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from netgame.game.ties import describe_ties
from netgame.model.network import Network
from netgame.simulation.by_person import PersonByPerson
from netgame.simulation.sampler import NOT_KEPT
from netgame.simulation.sparse import PairByPair
from scripts import towns

DRAWS = 60


def sampler(friend):
    return towns._sampler(400, 4, friend, 6, True)


def statistics(backend, own):
    """[draw, statistic]: links, returned links, links within a type, the spread of degrees, and clustering."""
    rows = []
    for number in range(DRAWS):
        network = Network.from_links(own.game.population, *backend.proposals((7, number), NOT_KEPT)[:2])
        spreads = [np.bincount(end, minlength=400).std() for end in (network.sources, network.targets)]
        counts = [network.link_count, network.returned_links.sum(), network.links.trace()]
        rows.append([*counts, *spreads, describe_ties([network]).clustering])
    return np.array(rows)


@pytest.mark.parametrize("friend", [0.0, 0.3])
@pytest.mark.parametrize("at_all_pairs", [False, True], ids=["along the ring", "among all pairs"])
def test_sparse_and_dense_draws_have_one_distribution(friend, at_all_pairs, monkeypatch):
    monkeypatch.setattr(PairByPair, "_looks_at_all_pairs", at_all_pairs)
    own = sampler(friend)
    dense, sparse = (statistics(kind.of(own.payoffs, own._surroundings), own) for kind in (PersonByPerson, PairByPair))
    assert np.abs(stats.ttest_ind(dense, sparse).statistic).max() < 3.5
    np.testing.assert_allclose(sparse.mean(axis=0), dense.mean(axis=0), rtol=0.05)


def test_positions_cluster_links_and_leave_each_links_probability_as_it_is():
    own = sampler(0.0)
    networks = [own.draw((8, number)).network for number in range(4 * DRAWS)]
    expected = own.game.population.pairs * special.expit(own.payoffs.utility)
    drawn = np.mean([network.links for network in networks], axis=0)
    within = np.eye(len(drawn), dtype=bool)
    for cells in (within, ~within):
        assert drawn[cells].sum() == pytest.approx(expected[cells].sum(), rel=0.02)

    theta = own.payoffs.theta.copy()
    theta[own.game.names.index("var(positions)")] = 0
    without = own.at(replace(own.payoffs, theta=theta)).draw((8, 0)).network
    assert describe_ties(networks[:1]).clustering > 2 * describe_ties([without]).clustering
