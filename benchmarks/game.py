"""Best responses against a MIQP solver, and drawing networks against drawing their shocks."""

import time
import tracemalloc

import numpy as np

import netgame
from benchmarks.timing import CONFIGS, best, show
from netgame.game.portfolio import PortfolioProblem, draw_shocks, sort_within_types
from netgame.model.game import Payoffs
from netgame.simulation.sampler import Sampler
from netgame.store.games import read_game


def paper_payoffs(n: int) -> Payoffs:
    overrides = {f"population.types.{t}.count": n // 2 for t in range(2)} | {"equilibrium.probabilities": "population"}
    stored = read_game(netgame.equilibrium(CONFIGS / "equilibrium.yaml", overrides=overrides), None, None)
    return stored.game.design(stored.beliefs).payoffs(stored.theta)


def scip(gains: np.ndarray, types: np.ndarray, interaction: np.ndarray) -> tuple[np.ndarray, float]:
    """The best counts, and the solver's time without that of building the model."""
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    links = np.array([model.addVar(vtype="B") for _ in gains])
    kinds = range(len(interaction))
    counts = [quicksum(links[types == t]) for t in kinds]
    together = model.addVar(lb=None)
    model.addCons(
        together
        <= quicksum(interaction[t, r] / 2 * counts[t] * (counts[r] - int(t == r)) for t in kinds for r in kinds)
    )
    model.setObjective(quicksum(gain * link for gain, link in zip(gains, links, strict=True)) + together, "maximize")
    started = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - started
    return np.bincount(types, [round(model.getVal(link)) for link in links]), seconds


def response() -> None:
    payoffs = paper_payoffs(100)
    kinds, chooser = payoffs.population.type_of, PortfolioProblem.of(payoffs, "global")
    shocks = draw_shocks(payoffs.shocks, 100, np.arange(100), (0,))

    def choose() -> np.ndarray:
        return chooser.choose(sort_within_types(shocks.copy(), chooser.starts), kinds)[0]

    theirs = 0.0
    for person, counts in enumerate(choose()):
        others = np.arange(100) != person
        gains = payoffs.utility[kinds[person], kinds] - shocks[person]
        optimum, seconds = scip(gains[others], kinds[others], payoffs.interaction[0])
        assert (optimum == counts).all()
        theirs += seconds
    show(
        "A best response at n = 100, with sorting (all 100 equal SCIP's)", best(choose, 50) / 100, "SCIP", theirs / 100
    )


def draw() -> None:
    payoffs, random = paper_payoffs(10_000), np.random.default_rng(0)
    sampler = Sampler(payoffs, "global")
    theirs = best(lambda: [random.standard_normal((100, 10_000)).size for _ in range(100)], 3)
    ours = best(lambda: sampler.draw((0,)), 3)
    tracemalloc.start()
    links = sampler.draw((0,))[0].link_count
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    show(f"10,000 people, {links:,} links, {peak / 1e6:.0f} MB at most", ours, "NumPy's 10^8 shocks", theirs)
