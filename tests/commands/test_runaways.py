"""A comparison of a game's own equilibria spends little on searches that lead nowhere. Draws are counted, not timed."""

from dataclasses import replace

import numpy as np
import pytest

import netgame
from netgame.game.equilibrium import finite_equilibrium, search
from netgame.game.finite import FiniteSimulator
from netgame.simulation.equilibrium import ROUGH_DRAWS, Player
from tests.helpers import small_game
from tests.village import config, fitted, links

CHANGE = {"model.parameters": {"same(sex)": 0.5}}


@pytest.fixture
def draws(monkeypatch):
    """The draws of every simulation from now on, of whole networks or of each type's people."""
    counts = []
    play = Player.play
    simulate = FiniteSimulator.simulate

    def counted_play(player, theta, beliefs, draws, *batches):
        counts.append(draws)
        return play(player, theta, beliefs, draws, *batches)

    def counted_simulate(simulator, *arguments, **options):
        counts.append(simulator.draws)
        return simulate(simulator, *arguments, **options)

    monkeypatch.setattr(Player, "play", counted_play)
    monkeypatch.setattr(FiniteSimulator, "simulate", counted_simulate)
    return counts


def friends_fit(friend, model=(), **estimate):
    settings = config(["outward_support"], model, by_person=False, fixed={"outward_support": friend}, **estimate)
    return fitted(settings, links())


def mean_degrees(run):
    return run.tables["counterfactual"].query("outcome == 'mean_degree'")


@pytest.mark.parametrize(
    ("friend", "settings", "rough"),
    [(1.2, {"model": {"dependence": "pair"}, "draws": 40}, ROUGH_DRAWS), (0.9, {}, 256)],
    ids=["simulated", "smooth"],
)
def test_a_baseline_that_runs_away_takes_few_draws_unless_more_are_asked_for(here, draws, friend, settings, rough):
    fit = friends_fit(friend, **settings)
    change = CHANGE if settings else CHANGE | {"equilibrium.starts": 4}  # Only the smooth search takes starts.
    quick = netgame.equilibrium(from_run=fit, overrides=change)
    assert quick.status == "finished" and set(draws) == {rough}
    assert "No changes are shown" in str(quick) and "'scenarios' block" in str(quick)
    assert any("Set 'equilibrium.draws'" in notice.message for notice in quick.warnings)

    full = netgame.equilibrium(from_run=fit, overrides=change | {"equilibrium.draws": 2 * rough})
    assert max(draws) == 2 * rough and mean_degrees(full)["std_error"].notna().all()
    assert full.tables["counterfactual"]["change"].any() and "No changes are shown" in str(full)
    assert "figures/counterfactual.pdf" not in netgame.report(quick).record["files"]
    np.testing.assert_allclose(mean_degrees(quick)["value"], mean_degrees(full)["value"], rtol=0.03)


def test_a_baseline_near_the_fit_keeps_its_draws_and_its_intervals(draws):
    run = netgame.equilibrium(from_run=friends_fit(0.1, {"dependence": "pair"}, draws=40), overrides=CHANGE)
    assert max(draws) == 400 and mean_degrees(run)["change_std_error"].notna().all()


def test_a_search_that_comes_no_closer_is_given_up(draws):
    class Jumping(FiniteSimulator):
        """Best responses that always lie beyond the beliefs, as they do at a jump between two portfolios."""

        def simulate(self, payoffs, control, **options):
            beliefs = payoffs.shocks.cdf(control)
            jump = 0.05 * (-1) ** len(draws) * (1 + len(draws) / 100)
            return replace(super().simulate(payoffs, control, **options), probabilities=beliefs + jump)

    game = small_game(["outward_support"], counts=(20, 20))
    theta = np.array([-1.0, 0.5])
    (smooth,) = search(game, theta, starts=1, seed=(0,))
    simulator = Jumping(game.population, game.shocks, 256, (0,), "local")
    assert finite_equilibrium(game, theta, smooth.proposals, simulator) is None
    assert len(draws) == 13
