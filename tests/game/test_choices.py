"""Drawing person by person: the kernel against the search among types, and the shocks against their definition."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from netgame.game.choices import Choices, CommonNormals, Normals
from netgame.game.portfolio import Chooser
from netgame.game.simulated import Player
from netgame.model.terms.dependence import dependence_terms
from tests.helpers import small_game


def links_of(choices, normals):
    matrix = np.zeros(normals.pairs.shape[1:], dtype=bool)
    matrix[choices.respond(normals).ends()] = True
    return matrix


def choices_in(game, theta, beliefs=0.3):
    payoffs = game.design(np.broadcast_to(beliefs, (game.population.types,) * 2)).payoffs(np.array(theta))
    return Choices.of(game, np.array(theta), payoffs.utility, payoffs.interaction), payoffs


@pytest.mark.parametrize("shocks", ["logistic", "normal"])
@pytest.mark.parametrize("theta", [[-1, -1, 4, 0, 0], [0.5, -1, 9, -7, 0], [-0.5, 0, -4, 2, 6]])
def test_the_kernel_is_the_local_response_among_types(shocks, theta):
    game = small_game(["absdiff(x)", "outward_support", "own_degree", "cyclic_support(same=g)"], (9, 6, 1, 8), shocks)
    game = game.among(game.population.one_by_one({}))
    choices, payoffs = choices_in(game, theta, np.random.default_rng(0).uniform(0, 0.8, (24, 24)))
    agreed = []
    for seed in range(10):
        normals = Normals.drawn(24, (seed,))
        drawn = game.shocks.quantile(special.ndtr(normals.pairs[0].astype(float))) + np.diag(np.full(24, np.inf))
        theirs = Chooser.of(payoffs, "local").choose(drawn, game.population.type_of)[0]
        agreed += list((links_of(choices, normals) == theirs).all(axis=1))
    assert np.mean(agreed) > 0.98  # Single precision may settle a near tie the other way.


def test_people_of_one_type_interact_but_a_link_does_not_with_itself():
    game = small_game(["own_degree"], (12,), "normal")
    choices, payoffs = choices_in(game, [0.5, -4.0])
    normals = Normals.drawn(12, (0,))
    ordered = np.sort(normals.pairs[0] + np.diag(np.full(12, np.inf)), axis=1)
    theirs = Chooser.of(payoffs, "local").choose(ordered, game.population.type_of)[0][:, 0]
    chosen = choices.respond(normals)
    values = [(0.5 - row[:k]).sum() - 0.4 * k * (k - 1) / 2 for row, k in zip(ordered, theirs, strict=True)]
    assert (chosen.degrees == theirs).all() and chosen.values == pytest.approx(values, abs=1e-4)


def test_a_cap_keeps_the_best_links():
    choices, _ = choices_in(replace(small_game([], (20,), "normal"), max_links=3), [-0.5])
    normals = Normals.drawn(20, (0,))
    shocks = normals.pairs[0] + np.diag(np.full(20, np.inf))
    assert (links_of(choices, normals) == ((shocks < -0.5) & (shocks.argsort().argsort() < 3))).all()


@pytest.mark.parametrize(
    ("kind", "values", "covariances"),
    [("effects", [0.2, 0.1, -0.05], (0.2, 0.1, -0.05)), ("trait", [0.3, 0.4], (0.09, 0.16, 0.12))],
)
def test_joined_shocks_keep_their_distribution_and_have_the_stated_correlations(kind, values, covariances):
    game = small_game([], (60,))
    game = replace(game, terms=game.terms + dependence_terms([kind, "pair"]))
    choices, _ = choices_in(game, [-1.0, *values, 0.6])
    links = np.array([links_of(choices, Normals.drawn(60, (seed,))) for seed in range(400)]).astype(float)
    out, into, chance, triples = links.sum(axis=2), links.sum(axis=1), special.expit(-1), 59 * 58
    returned, (sender, receiver, both) = (links * links.mT).sum(axis=2), covariances
    observed = [
        returned.mean() / 59,
        (out * (out - 1)).mean() / triples,
        (into * (into - 1)).mean() / triples,
        (out * into - returned).mean() / triples,
    ]
    correlations = (2 * both + 0.6 * (1 - sender - receiver), sender, receiver, both)
    expected = [stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([special.ndtri(chance)] * 2) for r in correlations]
    assert out.mean() / 59 == pytest.approx(chance, rel=0.015) and observed == pytest.approx(expected, rel=0.03)


def test_the_simulated_equilibrium_is_the_exact_one_where_that_is_known():
    game = replace(small_game(["reciprocity"], (60,)), max_links=59)
    found = Player(game, CommonNormals(60, (0,))).equilibrium(np.array([-3.0, 6.0]), None, 200)[0]
    error = np.linalg.norm(found.errors)
    assert abs(found.density - 0.070720) < 3 * error < 0.003
    assert found.growth == pytest.approx(6 * 0.07072 * (1 - 0.07072), abs=0.08)
