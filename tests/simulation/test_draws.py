"""Drawing person by person: the kernel against the search among types, and the shocks against their definition."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from netgame.game.portfolio import PortfolioProblem
from netgame.simulation.by_person import NOT_KEPT, CommonRandomNumbers, PersonByPerson
from netgame.simulation.candidates import is_within_the_margin
from netgame.simulation.dependence import coefficients_of
from netgame.simulation.equilibrium import Player
from netgame.simulation.sampler import Sampler
from tests.helpers import small_game


def links_of(choices, normals):
    matrix = np.zeros(normals.links.shape, dtype=bool)
    matrix[choices._respond(normals)[0][:2]] = True
    return matrix


def normals_of(choices, seed):
    return choices._normals((seed,), NOT_KEPT)


def joined(game, *kinds):
    return replace(game, terms=game.terms + coefficients_of(kinds, game.directed))


def choices_in(game, theta, beliefs=0.3):
    payoffs = game.design(np.broadcast_to(beliefs, (game.population.types,) * 2)).payoffs(np.array(theta))
    return PersonByPerson.of(payoffs, Sampler(payoffs)._surroundings), payoffs


@pytest.mark.parametrize("shocks", ["logistic", "normal"])
@pytest.mark.parametrize("theta", [[-1, -1, 4, 0, 0], [0.5, -1, 9, -7, 0], [-0.5, 0, -4, 2, 6]])
def test_the_kernel_is_the_local_response_among_types(shocks, theta):
    game = small_game(["absdiff(x)", "outward_support", "own_degree", "cyclic_support(same=g)"], (9, 6, 1, 8), shocks)
    game = game.among(game.population.one_by_one({}))
    choices, payoffs = choices_in(game, theta, np.random.default_rng(0).uniform(0, 0.8, (24, 24)))
    agreed = []
    for seed in range(10):
        normals = normals_of(choices, seed)
        drawn = game.shocks.quantile(special.ndtr(normals.links.astype(float))) + np.diag(np.full(24, np.inf))
        theirs = PortfolioProblem.of(payoffs, "local").choose(drawn, game.population.type_of)[0]
        agreed += list((links_of(choices, normals) == theirs).all(axis=1))
    assert np.mean(agreed) > 0.98  # Single precision may settle a near tie the other way.


def test_people_of_one_type_interact_but_a_link_does_not_with_itself():
    game = small_game(["own_degree"], (12,), "normal")
    choices, payoffs = choices_in(game, [0.5, -4.0])
    normals = normals_of(choices, 0)
    ordered = np.sort(normals.links + np.diag(np.full(12, np.inf)), axis=1)
    theirs = PortfolioProblem.of(payoffs, "local").choose(ordered, game.population.type_of)[0][:, 0]
    chosen, _ = choices._respond(normals)
    values = [(0.5 - row[:k]).sum() - 0.4 * k * (k - 1) / 2 for row, k in zip(ordered, theirs, strict=True)]
    assert (chosen.degrees == theirs).all() and chosen.values == pytest.approx(values, abs=1e-4)


def test_a_cap_keeps_the_best_links():
    choices, _ = choices_in(replace(small_game([], (20,), "normal"), max_links=3), [-0.5])
    normals = normals_of(choices, 0)
    shocks = normals.links + np.diag(np.full(20, np.inf))
    assert (links_of(choices, normals) == ((shocks < -0.5) & (shocks.argsort().argsort() < 3))).all()


@pytest.mark.parametrize(
    ("kind", "values", "covariances"),
    [
        ("effects", [0.2, 0.1, -0.05], (0.2, 0.1, -0.05)),
        ("trait", [0.3, 0.4], (0.09, 0.16, 0.12)),
        ("sociability", [0.1, 0.15], (0.25, 0.1, 0.1)),
    ],
)
def test_joined_shocks_keep_their_distribution_and_have_the_stated_correlations(kind, values, covariances):
    game = small_game([], (60,))
    game = joined(game, kind, "pair")
    choices, _ = choices_in(game, [-1.0, *values, 0.6])
    links = np.array([links_of(choices, normals_of(choices, seed)) for seed in range(400)]).astype(float)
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
    found = Player(game, (0,), CommonRandomNumbers()).equilibrium(np.array([-3.0, 6.0]), None, 200)[0]
    error = np.linalg.norm(found.errors)
    assert abs(found.density - 0.070720) < 3 * error < 0.003
    assert found.growth == pytest.approx(6 * 0.07072 * (1 - 0.07072), abs=0.08)


def normals_with_circles(directed, theta, draws=3000):
    game = joined(small_game(["absdiff(x)"], (5, 5, 5, 5), directed=directed), "circles", *["pair"] * directed)
    choices, _ = choices_in(game, [-1.0, -3.0, *theta])
    drawn = [normals_of(choices, seed) for seed in range(draws)]
    return np.array([each.joined(choices.copula) for each in drawn]), np.array(
        [each.effects[0].groups for each in drawn]
    )


def test_circles_leave_every_shock_standard_normal_and_join_their_members_links():
    normals, circles = normals_with_circles(True, [0.5, 0.6])
    near, far = normals[:, 0, 1], normals[:, 0, 19]
    assert [near.var(), far.var()] == pytest.approx([1, 1], abs=0.08) and abs(near.mean()) < 0.06
    together = (circles[:, 0] == circles[:, 1]) & (circles[:, 0] == circles[:, 2])
    assert np.mean(near[together] * normals[together, 0, 2]) == pytest.approx(0.5, abs=0.12)
    apart = circles[:, 0] != circles[:, 19]
    assert np.mean(far[apart] * normals[apart, 19, 0]) == pytest.approx(0.6, abs=0.07)
    assert np.mean(circles[:, 0] == circles[:, 1]) > 3 * np.mean(~apart)  # They follow the covariates.


def test_under_mutual_consent_both_ends_share_their_circles_effect():
    normals, _ = normals_with_circles(False, [0.5])
    assert np.mean(normals[:, 0, 19] * normals[:, 19, 0]) == pytest.approx(0.5, abs=0.07)


FORMS = pytest.mark.parametrize(("directed", "cap"), [(True, None), (True, 4), (False, None)])


def trials_of_a_game(directed, cap):
    game = small_game(["absdiff(x)"], (30, 30, 30, 30), directed=directed)
    game = replace(
        joined(game, "sociability", "circles", *["pair"] * directed), max_links=cap, stop=40 if directed else 120
    )
    shared = np.exp(-3 * game.dyadic_statistics[1]) / 4
    interaction = (0.5 * shared - 0.05)[None] * directed

    def trial(constant, variance):
        dependence = [0.05, 0.02, variance, 0.6] if directed else [0.05, variance]
        theta = np.array([constant + 1.5 * (not directed), -2.0, *dependence])
        return game.design(np.ones((4, 4))).payoffs(theta).changed(interaction=interaction)

    return trial


@FORMS
def test_blurred_links_have_the_slope_of_whole_ones_with_less_noise(directed, cap):
    trial = trials_of_a_game(directed, cap)
    anchor = trial(-2.5, 0.3)

    def counts(drawn):
        links, shares = drawn.blurred()
        return np.array([drawn.links.out_degrees.sum(axis=1), links.count(shares)])

    batches = Sampler(anchor).near(counts, [anchor, trial(-2.47, 0.3)], (3,), draws=300, kept=0)
    whole, blurred = np.hstack([after - before for before, after in batches])
    assert blurred.mean() == pytest.approx(whole.mean(), rel=0.06) and blurred.std() < 0.7 * whole.std()


@FORMS
def test_candidates_give_the_links_of_all_the_pairs_until_the_margin_says_otherwise(directed, cap):
    trial = trials_of_a_game(directed, cap)
    anchor = trial(-2.5, 0.3)
    sampler = Sampler(anchor, surroundings=Sampler(anchor)._surroundings)
    for tried, is_near in ((trial(-2.3, 0.35), True), (trial(-0.5, 0.3), False)):
        ((drawn,),) = sampler.near(lambda drawn: drawn, [tried], (3,), draws=8, kept=8)
        exact = [sampler.at(tried).draw((3, number)).network for number in range(8)]
        ours = [drawn.links.network(number, network) for number, network in enumerate(exact)]
        pairs = [[set(zip(n.sources, n.targets, strict=True)) for n in both] for both in zip(exact, ours, strict=True)]
        missed = sum(len(one ^ other) for one, other in pairs) / len(drawn.links.targets)
        assert is_within_the_margin(drawn.from_the_edge, len(drawn.links.targets)) == is_near
        assert (missed < 0.01) == (is_near or cap is not None)  # With a cap, the check errs on the safe side.
