"""Why a network clusters: the clustering of drawn networks, as the fitted model's parts are added one by one."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from netgame.analysis.columns import Column
from netgame.analysis.descriptives import clustering_of
from netgame.analysis.goodness import CENTRAL
from netgame.common.arrays import REPORT_STREAM, Array
from netgame.fitted import FittedModel
from netgame.model.network import Network
from netgame.model.terms.base import Dependence, Term
from netgame.model.terms.spillovers import is_friends_in_common
from netgame.runtime.parallel import track
from netgame.runtime.resources import threaded
from netgame.simulation.dependence import has_similarity
from netgame.simulation.sampler import CommonRandomNumbers

OBSERVED = "Observed"
_HOLDING_ROUNDS = 8
_HELD = 0.005  # The mean degree's relative error.
_HOLDING_LINKS = 50_000  # Drawn in each round.
_ELASTICITIES = (0.2, 5)  # The range in which a measured slope of log links in the constant is believed.
_STREAM = 1 << 20  # Beyond any draw's number.


class _Layer(IntEnum):
    """The parts of the model, in the order in which they are added."""

    COVARIATES = 0
    SOCIABILITY = 1
    SIMILARITY = 2
    FRIENDS_IN_COMMON = 3


class _Attempt(NamedTuple):
    shift: float  # Of the constant.
    excess: float  # The log of drawn over observed links.


class _Measures(NamedTuple):
    mean_degree: float
    transitivity: float


def _step_of(term: Term) -> _Layer:
    """The step at which a coefficient enters."""
    if is_friends_in_common(term):
        return _Layer.FRIENDS_IN_COMMON
    if isinstance(term, Dependence) and has_similarity([term.kind]):
        return _Layer.SIMILARITY
    if isinstance(term, Dependence) or not term.separable:
        return _Layer.SOCIABILITY
    return _Layer.COVARIATES


def _what_it_adds(term: Term) -> str:
    """The words for what a term adds to the model, where it enters together with sociability."""
    return "returned links" if isinstance(term, Dependence) and term.kind == "pair" else "sociability"


def _labels(terms: Sequence[Term]) -> dict[_Layer, str]:
    """The steps that these terms take, in order, each with the name of its row."""
    has_spillover = any(term.group == "Spillovers" and term.separable for term in terms)
    added = {_what_it_adds(term) for term in terms if _step_of(term) == _Layer.SOCIABILITY}
    similarity = {term.kind for term in terms if isinstance(term, Dependence) and has_similarity([term.kind])}
    labels = {
        _Layer.COVARIATES: "Covariates and separable spillovers" if has_spillover else "Covariates alone",
        _Layer.SOCIABILITY: f"Add {' and '.join(sorted(added, reverse=True))}",
        _Layer.SIMILARITY: f"Add {' '.join(similarity)}",
        _Layer.FRIENDS_IN_COMMON: "Add friends in common",
    }
    return {step: labels[step] for step in sorted({_step_of(term) for term in terms})}


def has_unseen_similarity(column: Column) -> bool:
    return any(_step_of(term) == _Layer.SIMILARITY for term in column.terms)


@dataclass(frozen=True, eq=False)
class _PartialModels:
    """A column's model with its parts added one at a time. Every step is drawn with common random numbers."""

    fit: FittedModel
    seed: int
    common: CommonRandomNumbers

    def draw(self, keep: Array, shift: float, draws: int) -> list[list[Network]]:
        """[draw][network], with only the coefficients that `keep` marks, and `shift` added to the constant."""
        by_network = [self._draw_one(position, keep, shift, draws) for position in range(len(self.fit.sample))]
        return [list(networks) for networks in zip(*by_network, strict=True)]

    def _draw_one(self, position: int, keep: Array, shift: float, draws: int) -> list[Network]:
        observed = self.fit.sample.networks[position]
        fitted = self.fit.games[observed.name]
        theta = fitted.theta * keep
        theta[0] += shift
        sampler = fitted.sampler(theta, "local")

        def one(number: int) -> Network:
            network, _ = sampler.draw((self.seed, REPORT_STREAM, _STREAM, position, number), self.common)
            return network.as_surveyed(observed.respondents)

        return list(threaded(one, range(draws)))

    def holding_shift(self, keep: Array, most_draws: int) -> float:
        """The change in the constant that gives the observed mean degree, by the secant method."""
        target = sum(network.link_count for network in self.fit.sample)
        draws = min(most_draws, ceil(_HOLDING_LINKS / target))
        shift = 0.0
        elasticity = 1.0
        last: _Attempt | None = None
        for _ in range(_HOLDING_ROUNDS):
            links = sum(network.link_count for networks in self.draw(keep, shift, draws) for network in networks)
            excess = np.log(max(links, 1) / (draws * target))
            if abs(excess) < _HELD:
                break
            if last is not None:
                elasticity = np.clip((excess - last.excess) / (shift - last.shift), *_ELASTICITIES)
            last = _Attempt(shift, excess)
            shift -= excess / elasticity
        return shift


def clustering(fit: FittedModel, draws: int, seed: int) -> pd.DataFrame:
    """By step, and as observed: `mean_degree`, and `transitivity` with directions ignored, from `low` to `high`."""
    observed = fit.sample.networks
    drawer = _PartialModels(fit, seed, CommonRandomNumbers(share=1 / len(observed)))
    senders = sum(network.senders.sum() for network in observed)

    def measured(networks: Sequence[Network]) -> _Measures:
        degree = sum(len(network.sources) for network in networks) / senders
        return _Measures(degree, clustering_of(networks))

    rows = {}
    steps = _labels(fit.model.terms)
    for step, label in track(steps.items(), "Drawing the model part by part", len(steps)):
        keep = np.array([_step_of(term) <= step for term in fit.model.terms])
        drawn = drawer.draw(keep, drawer.holding_shift(keep, draws), draws)
        degrees, transitivities = np.array(list(threaded(measured, drawn))).T
        rows[label] = [degrees.mean(), np.nanmean(transitivities), *np.nanquantile(transitivities, CENTRAL)]
    rows[OBSERVED] = [*measured(observed), np.nan, np.nan]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean_degree", "transitivity", "low", "high"])
