import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

import netgame
from netgame.game.portfolio import PortfolioProblem, draw_shocks, sort_within_types
from netgame.simulation.sampler import Sampler, draw_together
from tests.helpers import small_game


def values(choices, gains, types, interaction):
    pairs = interaction[np.ix_(types, types)] * (1 - np.eye(len(types)))
    return choices @ gains + ((choices @ pairs) * choices).sum(axis=-1) / 2


def random_problem(random, items, kinds, signs):
    interaction = random.normal(size=(kinds, kinds)) * random.choice([0.1, 0.5, 2])
    interaction = {"positive": np.abs, "negative": lambda w: -np.abs(w), "mixed": np.array}[signs](
        interaction + interaction.T
    )
    types = random.integers(kinds, size=items)
    # Centred so that the empty and the full portfolio compete.
    gains = random.normal(size=items) - random.uniform(0.2, 0.8) * interaction[np.ix_(types, types)].sum(axis=1)
    return gains, types, interaction


@pytest.mark.filterwarnings("error::netgame.NetgameWarning")
@pytest.mark.parametrize("signs", ["positive", "negative", "mixed"])
def test_equals_enumeration(signs):
    random = np.random.default_rng(0)
    everything = {n: np.array(list(itertools.product([0.0, 1.0], repeat=n))) for n in range(1, 13)}
    for trial in range(2000):
        gains, types, interaction = random_problem(random, random.integers(1, 13), random.integers(1, 10), signs)
        if trial % 4 == 0:  # Whole numbers make ties.
            gains, interaction = gains.round(), interaction.round()
        chosen = netgame.best_portfolio(gains, types, interaction)
        best = values(everything[len(gains)], gains, types, interaction).max()
        assert values(chosen, gains, types, interaction) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("signs", ["positive", "negative", "mixed"])
def test_equals_a_search_over_all_counts_at_100_items(signs):
    random = np.random.default_rng(1)
    for _ in range(25):
        gains, types, interaction = random_problem(random, 100, random.integers(2, 5), signs)
        gains, interaction = gains / 20 + random.normal(size=100), interaction / 20
        totals = [np.append(0, np.cumsum(np.sort(gains[types == t])[::-1])) for t in range(len(interaction))]
        counts = np.indices([len(total) for total in totals]).reshape(len(totals), -1).T
        grid = sum(total[k] for total, k in zip(totals, counts.T, strict=True))
        grid += ((counts @ interaction - interaction.diagonal()) * counts).sum(axis=1) / 2
        assert values(netgame.best_portfolio(gains, types, interaction), gains, types, interaction) == pytest.approx(
            grid.max()
        )


def test_competing_sparse_and_complete_portfolios_equal_a_linear_program():
    """With complements, the linear relaxation with y <= both ends has a whole-number optimum."""
    random, sizes = np.random.default_rng(2), []
    first, second = np.triu_indices(100, 1)
    rows = np.arange(2 * len(first))
    ends = sparse.coo_array((-np.ones(len(rows)), (rows, np.append(first, second))))
    constraints = sparse.hstack([ends, sparse.vstack([sparse.eye(len(first))] * 2)])
    for _ in range(6):
        types, interaction = random.integers(20, size=100), random.exponential(0.05, (20, 20))
        interaction += interaction.T
        gains = (
            random.logistic(size=100) * 0.3
            - (interaction[np.ix_(types, types)].sum(axis=1) - interaction[types, types]) / 2
        )
        costs = -np.append(gains, interaction[types[first], types[second]])
        best = -optimize.linprog(costs, constraints, np.zeros(len(rows)), bounds=(0, 1)).fun
        chosen = netgame.best_portfolio(gains, types, interaction)
        assert values(chosen, gains, types, interaction) == pytest.approx(best, abs=1e-6)
        sizes.append(chosen.sum())
    assert min(sizes) < 10 and max(sizes) > 90


def people_and_chooser(gamma, response):
    game = small_game(["outward_support"], (8,) * 12)
    payoffs = game.design(np.random.default_rng(0).uniform(size=(12, 12))).payoffs(np.array([0.5, gamma]))
    ordered = sort_within_types(draw_shocks(game.shocks, 96, np.arange(96), (0,)), game.population.starts)
    return ordered, game.population.type_of, PortfolioProblem.of(payoffs, response)


def test_a_search_that_runs_out_of_budget_says_so():
    ordered, senders, chooser = people_and_chooser(-10, "global")
    assert chooser.choose(ordered, senders)[1] == 0
    assert replace(chooser, budget=1).choose(ordered, senders)[1] > 0


@pytest.mark.parametrize("gamma", [-10, 1])
def test_no_single_link_improves_a_local_response(gamma):
    ordered, senders, chooser = people_and_chooser(gamma, "local")
    for shocks, sender, counts in zip(ordered, senders, chooser.choose(ordered, senders)[0], strict=True):
        chosen = np.arange(96) % 8 < counts[senders]
        pairs = chooser.interaction[0][np.ix_(senders, senders)] * (1 - np.eye(96))
        assert ((chooser.utility[sender, senders] - shocks + pairs @ chosen > 0) == chosen).all()


@pytest.mark.parametrize(
    "arguments", [([1], [1], [[0]]), ([1, 2], [0], [[0]]), ([np.nan], [0], [[0]]), ([1], [0], [0]), ([1], ["a"], [[0]])]
)
def test_malformed_problems_are_refused(arguments):
    with pytest.raises(netgame.InputError):
        netgame.best_portfolio(*arguments)


@pytest.mark.parametrize("directed", [True, False])
def test_networks_from_shared_shocks_equal_those_of_the_search(directed, monkeypatch):
    game = small_game(["absdiff(x)", "outward_support" if directed else "support"], (300, 1, 250), directed=directed)
    payoffs = [game.design(np.full((3, 3), 0.2)).payoffs(np.array([-2, -1, support])) for support in (0, 3, -3)]
    together = draw_together([Sampler(own, "global") for own in payoffs], (5,))
    monkeypatch.setattr(PortfolioProblem, "separable", False)
    for own, (network, _) in zip(payoffs, together, strict=True):
        alone, _ = Sampler(own, "global").draw((5,))
        np.testing.assert_array_equal([network.sources, network.targets], [alone.sources, alone.targets])
    assert len({network.link_count for network, _ in together}) == 3
