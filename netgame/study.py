"""Monte Carlo studies: one replication, and the summary of many."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netgame.common.arrays import STUDY_STREAM, Array, generator
from netgame.common.version import VERSION
from netgame.config.schema import EstimatorSettings
from netgame.errors import listing
from netgame.estimation.fit import fit
from netgame.estimation.problem import Problem
from netgame.game.equilibrium import Equilibria, Solver, carried
from netgame.model.game import Game, Model
from netgame.model.population import Population
from netgame.model.sample import Grouping, Sample
from netgame.notices import Failure, Notice
from netgame.results import CONVERGED, CRITICAL_VALUE, Results
from netgame.runtime.software import numerical_versions, source_checksum
from netgame.simulation.guards import check_links, surveyed
from netgame.simulation.sampler import Sampler

# One replication: draw networks, and fit every estimator to them. It depends only on the plan and its index.

_KEPT_EQUILIBRIA = 2000
_TYPES, _LINKS, _FIT, _SURVEY = range(4)  # A replication's streams.

# Solved equilibria, kept for this process's later replications. Each depends only on its key.
_solved: dict[tuple[object, ...], Equilibria | Failure] = {}


@dataclass(frozen=True, eq=False)
class Contender:
    """One of a study's estimators, and the model that it fits."""

    settings: EstimatorSettings
    model: Model
    grouping: Grouping


@dataclass(frozen=True, eq=False)
class StudyPlan:
    """A study: the game at its true `theta`, and the estimators to fit to each replication's `networks`.

    With `shares` each network draws its own people. `near` has beliefs [s, t] that pick among the equilibria.
    """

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

    @property
    def truth(self) -> dict[str, float]:
        return dict(zip(self.game.names, self.theta.tolist(), strict=True))

    @property
    def tasks(self) -> list[tuple[int, int]]:
        """Each replication's size and number, largest first, so that no worker is left with a long one at the end."""
        return [
            (size, number) for size in sorted(self.sizes, reverse=True) for number in range(1, self.replications + 1)
        ]

    def describe(self) -> dict[str, Any]:
        """Everything that the results depend on."""
        population = self.game.population
        return {
            "netgame version": [VERSION, source_checksum()],
            "library versions": numerical_versions(),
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
                self.game.rules,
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
            if len(_solved) < _KEPT_EQUILIBRIA // population.types or population is self.game.population:
                _solved[key] = found
        if isinstance(found, Failure):
            raise Failure(found.notice.code, found.notice.message)
        return found

    def _solve(self, population: Population) -> Equilibria:
        """The equilibria of these people: solved if they are the expected counts, and else followed from there."""
        typical = self.game.population.apportioned(population.size)
        game = self.game.among(population)
        if typical.labels != population.labels or (typical.counts != population.counts).any():
            reference = self.equilibrium(typical)
            return Equilibria([self.solver.follow(game, self.theta, reference.selected)], 0, reference.notices)
        near = None if self.near is None else carried(self.near, self.game.population, population)
        return replace(self.solver).solve(game, self.theta, near)  # A copy, so that its normals are not kept.


def _fingerprint(*arrays: Array) -> list[float]:
    """Sums of the arrays' numbers with fixed random weights, to be compared within rounding.

    A hash would not do, since two processors differ in the last digit of a logarithm.
    """
    return [float(np.ravel(array) @ generator((0,)).uniform(1, 2, array.size)) for array in arrays]


def replicate(plan: StudyPlan, task: tuple[int, int]) -> dict[str, Any]:
    """One replication's results, in the form in which they are stored. `task` is its size and its number."""
    size, number = task
    seed = (plan.seed, STUDY_STREAM, size, number)
    everyone = plan.game.population
    networks = []
    uncertified = 0
    notices: list[Notice] = []
    equilibrium = {}
    try:
        for network in range(plan.networks):
            if plan.shares:
                population = everyone.sampled(size, generator((*seed, _TYPES, network)))
            else:
                population = everyone.apportioned(size)
            solved = plan.equilibrium(population)
            found = solved.selected
            notices = solved.notices
            equilibrium = {"density": found.density}
            check_links(plan.networks * (population.pairs * found.proposals).sum())
            drawn, doubtful = Sampler(found.payoffs, plan.solver.response).draw((*seed, _LINKS, network))
            drawn = surveyed(drawn, plan.respondents, (*seed, _SURVEY, network))
            networks.append(replace(drawn, name=str(network + 1)))
            uncertified += doubtful + found.uncertified
    except Failure:
        fits = dict.fromkeys(plan.estimators, Results([Notice("no_equilibrium", "")]))
    else:
        sample = Sample(networks)
        fits = {
            name: fit(Problem(sample.grouped(own.grouping), own.model, own.settings, plan.truth, (*seed, _FIT)))
            for name, own in plan.estimators.items()
        }
    results = {name: _result(result, plan.game.names, uncertified=bool(uncertified)) for name, result in fits.items()}
    warnings = [[notice.code, notice.message] for notice in notices]
    return {"n": size, "replication": number, "estimators": results, "notices": warnings, **equilibrium}


def _result(result: Results, names: list[str], *, uncertified: bool) -> dict[str, Any]:
    """What is kept of a fit, with NaN for any of `names` that it lacks. The first intercept stands for the constant."""
    estimates = errors = {}
    if (fitted := result.fitted) is not None:
        own_names = ["constant", *fitted.names[1:]]
        estimates = dict(zip(own_names, fitted.theta, strict=True))
        errors = dict(zip(own_names, fitted.std_errors, strict=True))
    codes = {notice.code for notice in result.notices if result.status == CONVERGED}
    if uncertified:
        codes.add("uncertified_response")
    return {
        "status": result.status,
        "message": result.notices[0].message if fitted is None else "",
        "warnings": sorted(codes),
        "estimate": [float(estimates.get(name, np.nan)) for name in names],
        "std_error": [float(errors.get(name, np.nan)) for name in names],
        "p_values": {check.name: check.p_value for check in result.checks if not check.network},
    }


# From replications to bias, root MSE and coverage.

_LEVEL = 0.05
_CAVEATS = {
    "not_identified": (
        "are not identified. They are the solutions nearest the starting values, "
        "so a small error shows only that the search began near the truth"
    ),
    "weakly_identified": "were weakly identified",
    "first_step_bias": "were warned of bias from the first step",
    "local_solution": "are local solutions",
    "uncertified_response": "used a best response that was not proved optimal",
    "approximation": "use the logit approximation, which is biased upward",
}


def replications_table(plan: StudyPlan, results: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """A row for each estimator, replication and coefficient."""
    ordered = sorted(results, key=lambda result: (plan.sizes.index(result["n"]), result["replication"]))
    rows = [
        (name, result["n"], result["replication"], term, estimate, error, fit["status"])
        for name in plan.estimators
        for result in ordered
        for fit in [result["estimators"][name]]
        for term, estimate, error in zip(plan.truth, fit["estimate"], fit["std_error"], strict=True)
    ]
    return pd.DataFrame(rows, columns=["estimator", "n", "replication", "term", "estimate", "std_error", "status"])


def summary_table(plan: StudyPlan, replications: pd.DataFrame) -> pd.DataFrame:
    """A row for each estimator, size and coefficient. Its figures are over the replications that converged."""
    rows = []
    for (name, size, term), group in replications.groupby(["estimator", "n", "term"], sort=False):
        fitted = group[group["status"] == CONVERGED]
        truth = plan.truth[str(term)]
        errors = fitted["estimate"] - truth
        spreads = fitted["std_error"]
        covered = (errors.abs() <= CRITICAL_VALUE * spreads)[spreads.notna()]
        figures = (errors.mean(), np.sqrt((errors**2).mean()), spreads.mean(), covered.mean())
        rows.append((name, size, term, truth, *figures, len(fitted), len(group)))
    columns = ["truth", "bias", "rmse", "mean_std_error", "coverage", "converged", "replications"]
    return pd.DataFrame(rows, columns=["estimator", "n", "term", *columns])


def rejections_table(plan: StudyPlan, results: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """How often each check and score test rejects at 5%, whether or not the fit converged."""
    rows = [
        (name, size, check, p_value < _LEVEL)
        for name in plan.estimators
        for size in plan.sizes
        for result in sorted(results, key=lambda result: result["replication"])
        for check, p_value in result["estimators"][name].get("p_values", {}).items()
        if result["n"] == size and not np.isnan(p_value)
    ]
    frame = pd.DataFrame(rows, columns=["estimator", "n", "check", "rejected"]).astype({"rejected": float})
    return (
        frame.groupby(["estimator", "n", "check"], sort=False)["rejected"]
        .agg(rejected="mean", replications="size")
        .reset_index()
    )


def study_notices(plan: StudyPlan, results: Sequence[dict[str, Any]]) -> list[Notice]:
    """The equilibria's warnings, and how many of each estimator's fits failed or had each warning."""
    ordered = sorted(results, key=lambda result: (result["n"], result["replication"]))
    notices = list(
        dict.fromkeys(Notice(*pair).about(f"n = {result['n']}") for result in ordered for pair in result["notices"])
    )
    for name in plan.estimators:
        fits = [(result["n"], result["estimators"][name]) for result in ordered]
        for status in sorted({own["status"] for _, own in fits} - {CONVERGED}):
            sizes = Counter(size for size, own in fits if own["status"] == status)
            example = next(own["message"] for _, own in fits if own["status"] == status) or "No equilibrium was found."
            where = listing(f"{count} at n = {size}" for size, count in sizes.items())
            message = (
                f"{name}: {sizes.total()} of {len(fits)} replications failed ({where}), and the summary leaves them "
                f"out. The first: {example}"
            )
            notices.append(Notice(status, message))
        for code, count in Counter(code for _, own in fits for code in own["warnings"]).items():
            caveat = _CAVEATS.get(code, "had this warning")
            notices.append(
                Notice(code, f"{name}: {count} of {len(fits)} fits {caveat}.", facts={"fitted_even_so": True})
            )
    return notices
