"""One replication: draw networks, and fit every estimator to them. It depends only on the plan and its index."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from netgame.common.arrays import STUDY_STREAM, Array, generator
from netgame.common.version import VERSION
from netgame.config.schema import Estimator
from netgame.errors import Failure, Notice
from netgame.estimation.fit import fit
from netgame.estimation.problem import Problem, Sample
from netgame.estimation.result import CONVERGED, Fit
from netgame.game.draw import check_links, surveyed
from netgame.game.selection import Equilibria, Solver, carried
from netgame.model.game import Game
from netgame.model.grouping import Grouping
from netgame.model.population import Population
from netgame.model.terms.base import Term
from netgame.simulation.draw import chooser_for, draw_network

_KEPT_EQUILIBRIA = 2000
_TYPES, _LINKS, _FIT, _SURVEY = range(4)

# Solved equilibria, kept for this process's later replications. Each depends only on its key.
_solved: dict[tuple[object, ...], Equilibria | Failure] = {}


@dataclass(frozen=True, eq=False)
class Contender:
    """One of a study's estimators, and the model that it fits."""

    settings: Estimator
    terms: tuple[Term, ...]
    grouping: Grouping
    max_links: int | None


@dataclass(frozen=True, eq=False)
class Plan:
    game: Game
    theta: Array
    shares: bool
    solver: Solver
    near: Array | None
    networks: int
    sizes: list[int]
    replications: int
    estimators: dict[str, Contender]
    seed: int
    respondents: float = 1.0
    version: str = VERSION

    @property
    def truth(self) -> dict[str, float]:
        return dict(zip(self.game.names, self.theta.tolist(), strict=True))

    @property
    def tasks(self) -> list[tuple[int, int]]:
        """Largest first, so that no worker is left with a long one at the end."""
        return [
            (size, number) for size in sorted(self.sizes, reverse=True) for number in range(1, self.replications + 1)
        ]

    def describe(self) -> dict[str, Any]:
        """Everything that the results depend on."""
        population = self.game.population
        return {
            "netgame version": self.version,
            "seed": self.seed,
            "population": [
                population.labels,
                (population.counts / population.counts.sum()).tolist(),
                self.shares,
                self.game.directed,
                _fingerprint(
                    population.codes,
                    *(np.array(c.values or ()) for c in population.covariates),
                    *population.pair_values.values(),
                ),
            ],
            "model": [
                self.game.shocks.name,
                list(self.truth.items()),
                None if self.near is None else _fingerprint(self.near),
                [term.counted for term in self.game.spillovers.values()],
                [self.game.max_links, self.game.stop, self.game.circle_size, self.game.null],
            ],
            "equilibrium": [self.solver.settings.model_dump(), self.solver.response],
            "simulate.networks": self.networks,
            "simulate.respondents": self.respondents,
            "study.sizes": self.sizes,
            "study.replications": self.replications,
            "study.estimators": {name: own.settings.model_dump() for name, own in self.estimators.items()},
        }

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(json.dumps(self.describe()).encode()).hexdigest()

    def equilibrium(self, population: Population) -> Equilibria:
        """The selected equilibrium at the expected counts, followed to these counts."""
        key = (self._digest, population.codes.tobytes(), population.counts.tobytes())
        if (found := _solved.get(key)) is None:
            try:
                found = self._solve(population)
            except Failure as failure:
                found = failure
            if len(_solved) < _KEPT_EQUILIBRIA // population.types or population.individual:
                _solved[key] = found
        if isinstance(found, Failure):
            raise Failure(found.notice.code, found.notice.message)
        return found

    def _solve(self, population: Population) -> Equilibria:
        typical, game = self.game.population.apportioned(population.size), self.game.among(population)
        if typical.labels != population.labels or (typical.counts != population.counts).any():
            reference = self.equilibrium(typical)
            return Equilibria([self.solver.follow(game, self.theta, reference.selected)], 0, reference.notices)
        near = None if self.near is None else carried(self.near, self.game.population, population)
        return replace(self.solver).solve(game, self.theta, near)  # A copy, so that its normals are not kept.


def _fingerprint(*arrays: Array) -> str:
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()


def replicate(plan: Plan, task: tuple[int, int]) -> dict[str, Any]:
    if plan.version != VERSION:
        raise ImportError(f"a worker has netgame {VERSION}, not {plan.version}")
    size, number = task
    seed, everyone = (plan.seed, STUDY_STREAM, size, number), plan.game.population
    samples, uncertified = [], 0
    notices: list[Notice] = []
    equilibrium = {}
    try:
        for network in range(plan.networks):
            population = (
                everyone.sampled(size, generator((*seed, _TYPES, network)))
                if plan.shares
                else everyone.apportioned(size)
            )
            solved = plan.equilibrium(population)
            found = solved.selected
            notices = solved.notices
            equilibrium = {"density": found.density}
            check_links(plan.networks * (population.pairs * found.proposals).sum())
            chooser = chooser_for(plan.game.among(population), plan.theta, found.payoffs, plan.solver.response)
            drawn, doubtful = draw_network(found.payoffs, chooser, plan.game.directed, (*seed, _LINKS, network))
            drawn = surveyed(drawn, plan.respondents, (*seed, _SURVEY, network))
            samples.append(Sample(replace(drawn, name=str(network + 1))))
            uncertified += doubtful + found.uncertified
    except Failure:
        fits = dict.fromkeys(plan.estimators, Fit("no_equilibrium", []))
    else:
        fits = {
            name: fit(
                Problem(
                    [sample.grouped(own.grouping) for sample in samples],
                    own.terms,
                    plan.game.shocks,
                    own.settings,
                    plan.truth,
                    (*seed, _FIT),
                    own.max_links,
                    circle_size=plan.game.circle_size,
                )
            )
            for name, own in plan.estimators.items()
        }
    results = {name: _result(result, plan.game.names, bool(uncertified)) for name, result in fits.items()}
    warnings = [[notice.code, notice.message] for notice in notices]
    return {"n": size, "replication": number, "estimators": results, "notices": warnings, **equilibrium}


def _result(result: Fit, names: list[str], uncertified: bool) -> dict[str, Any]:
    """Of network intercepts, the first stands for the constant."""
    found = dict(zip(["constant", *result.names[1:]], zip(result.theta, result.std_errors, strict=True), strict=False))
    numbers = np.array([found.get(name, (np.nan, np.nan)) for name in names]).T
    codes = {notice.code for notice in result.notices if result.status == CONVERGED} | (
        {"uncertified_response"} if uncertified else set()
    )
    return {
        "status": result.status,
        "message": result.notices[0].message if result.notices and result.status != CONVERGED else "",
        "warnings": sorted(codes),
        "estimate": numbers[0].tolist(),
        "std_error": numbers[1].tolist(),
        "p_values": {check.name: check.p_value for check in result.checks if not check.network},
    }
