from itertools import permutations

import numpy as np
import pytest

from netgame import InputError
from netgame.model.formula import parse_term
from tests.helpers import DIRECTED, UNDIRECTED, differences, small_game

BELIEFS = np.random.default_rng(0).uniform(0.1, 0.9, (3, 3))


def by_person(name, p, g, i, j, k):
    """The paper's sums over people, for sender i's link to j (and k)."""
    n = len(p)
    thirds = [m for m in range(n) if m not in (i, j)]
    fourths = [m for m in thirds if m != k]
    forms = {
        "reciprocity": p[j, i],
        "in_degree": sum(p[m, j] for m in thirds) / (n - 2),
        "out_degree": sum(p[j, m] for m in thirds) / (n - 2),
        "inward_support": sum(p[m, i] * p[m, j] for m in thirds) / (n - 2),
        "outward_support": p[j, k] + p[k, j],
        "outward_support(both)": p[j, k] * p[k, j],
        "outward_support(either)": 1 - (1 - p[j, k]) * (1 - p[k, j]),
        "own_degree": 1,
        "cyclic_support": sum(p[j, m] * p[m, k] + p[k, m] * p[m, j] for m in fourths) / (n - 3),
    }
    plain = name.replace("(same=g)", "").replace(", same=g", "")
    return forms[plain] * (g[j] == g[k] if "same=" in name else 1)


@pytest.mark.parametrize("name", DIRECTED)
def test_statistic_is_the_sum_over_people(name):
    game = small_game([name])
    term, kinds = game.terms[1], game.population.type_of
    statistic = term.statistic(game.population, BELIEFS)
    if not term.separable:
        statistic = np.broadcast_to(statistic, (3, 3, 3))
    for i, j, k in permutations(range(6), 3):
        cell = (kinds[i], kinds[j]) if term.separable else (kinds[i], kinds[j], kinds[k])
        assert statistic[cell] == pytest.approx(by_person(name, BELIEFS[np.ix_(kinds, kinds)], kinds % 2, i, j, k))


@pytest.mark.parametrize("limiting", [False, True])
@pytest.mark.parametrize(("name", "directed"), [*((n, True) for n in DIRECTED), *((n, False) for n in UNDIRECTED)])
def test_pullback_is_the_derivative(name, directed, limiting):
    game = small_game([name], directed=directed)
    term, population = game.terms[1], (game.in_the_limit() if limiting else game).population
    weights = np.random.default_rng(1).normal(size=term.statistic(population, BELIEFS).shape)
    expected = differences(lambda p: (weights * term.statistic(population, p)).sum(), BELIEFS)
    np.testing.assert_allclose(term.pullback(population, BELIEFS, weights), expected, atol=1e-8)


@pytest.mark.parametrize("name", DIRECTED)
def test_limit_is_the_statistic_of_a_huge_population(name):
    huge, limit = small_game([name], (3e8, 1e8, 2e8)), small_game([name]).in_the_limit()
    statistics = [game.terms[1].statistic(game.population, BELIEFS) for game in (huge, limit)]
    np.testing.assert_allclose(*np.broadcast_arrays(*statistics), atol=1e-7)


@pytest.mark.parametrize("name", UNDIRECTED)
def test_independent_proposals_give_the_smooth_statistic(name):
    game = small_game([name], directed=False)
    term, population = game.terms[1], game.population
    exact = term.given_acceptance(population, BELIEFS, BELIEFS[:, :, None] * BELIEFS[:, None, :])
    np.testing.assert_allclose(*np.broadcast_arrays(exact, term.statistic(population, BELIEFS * BELIEFS.T)))


def test_coefficients_are_named_by_term_and_level():
    game = small_game(["sender(g)", "receiver( x )", "same(g)", "same(g)", "cyclic_support( same = g )"])
    assert game.names == ["constant", "sender(g=b)", "receiver(x)", "same(g)", "cyclic_support(same=g)"]


@pytest.mark.parametrize(
    ("name", "directed", "message"),
    [
        ("reciprocty", True, "Did you mean 'reciprocity'"),
        ("same(gg)", True, "Did you mean 'g'"),
        ("outward_support(bth)", True, "Did you mean 'both'"),
        ("absdiff(g)", True, "numeric: true"),
        ("in_degree(g)", True, "nothing in brackets"),
        ("outward_support", False, "Use 'support'"),
        ("in_degree", False, "Use 'degree'"),
        ("support", True, "Use 'outward_support'"),
    ],
)
def test_wrong_terms_point_to_the_right_one(name, directed, message):
    with pytest.raises(InputError, match=message):
        parse_term(name, small_game([]).population.covariates, directed)
