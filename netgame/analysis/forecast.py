"""Link probabilities in networks that a fit has not seen. Nothing here looks at those networks' own links."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, special

from netgame.common.arrays import FORECAST_STREAM, Array, Seed, positive, whitener
from netgame.fitted import FittedModel, own_columns
from netgame.game.smooth import climb, respond
from netgame.model.formula import intercept_name
from netgame.model.game import Game
from netgame.model.sample import Grouping, Sample
from netgame.model.terms.base import is_linear
from netgame.runtime.parallel import track
from netgame.runtime.resources import threaded
from netgame.scenarios.anchoring import drawn_index
from netgame.simulation.copula import both_propose, correlation_of_ends, dependence_values, whole_correlation
from netgame.simulation.dependence.pair import CORRELATION
from netgame.simulation.links import Links
from netgame.simulation.sampler import Sampler

_DRAWN_PEOPLE = 400_000  # In all the draws together.
_FEWEST_DRAWS, _MOST_DRAWS = 4, 400
_SAMPLED_SENDERS = 300  # In each network, for the rule of beliefs.
_NEWTON_STEPS = 30
_SETTLED = 1e-8


@dataclass(frozen=True, eq=False)
class Forecast:
    """One network's game at these beliefs, and its link probabilities [s, t].

    `drawn` has networks that were drawn from it, unless its links are independent enough for formulas.
    """

    game: Game
    theta: Array
    beliefs: Array
    probabilities: Array
    drawn: Sequence[Links] = ()

    def named_by_no_one(self, asked: Array) -> Array:
        """[type]: the chance that a person gets no link from those whom `asked` [person] marks."""
        population = self.game.population
        if self.drawn:
            unnamed = np.vstack([links.sent_by(asked).in_degrees == 0 for links in self.drawn]).mean(axis=0)
            return np.bincount(population.type_of, unnamed) / population.counts
        senders = np.bincount(population.type_of, asked)
        log_none = np.log1p(-np.minimum(self.probabilities, 1 - _SETTLED))
        return np.exp(senders @ log_none - senders / population.counts * log_none.diagonal())


def usual_draws(people: int) -> int:
    return int(np.clip(_DRAWN_PEOPLE // people, _FEWEST_DRAWS, _MOST_DRAWS))


def _regressors(game: Game, constant: float, senders: Any) -> list[Array]:
    """For these senders, the covariate terms of a link and of the link back, and the network's own constant."""
    statistics = [own for position, own in game.dyadic_statistics.items() if is_linear(game.terms[position])]
    return [
        constant * statistics[0][senders],
        *(own[senders] for own in statistics),
        *(own.T[senders] for own in statistics[1:]),
    ]


def _rule_of_beliefs(fit: FittedModel) -> Array:
    """The logit of the fit's beliefs on `_regressors`. It gives the beliefs in a network whose links are unknown."""
    columns, beliefs, weights = [], [], []
    for own, network in zip(fit.games.values(), fit.sample, strict=True):
        step = -(-network.population.types // _SAMPLED_SENDERS)
        senders = slice(None, None, step)
        columns.append([values.ravel() for values in _regressors(own.game, own.theta[0], senders)])
        beliefs.append(np.asarray(own.beliefs)[senders].ravel())
        weights.append(step * network.pairs[senders].ravel())
    design, belief, weight = np.hstack(columns).T, np.concatenate(beliefs), np.concatenate(weights)
    coefficients = np.zeros(design.shape[1])
    coefficients[1] = special.logit(np.average(belief, weights=weight))
    for _ in range(_NEWTON_STEPS):
        fitted = special.expit(design @ coefficients)
        white = whitener((design.T * (weight * fitted * (1 - fitted))) @ design)
        change = white.T @ white @ (design.T @ (weight * (belief - fitted)))
        largest = np.abs(design[weight > 0] @ change).max()
        coefficients += change / max(1, largest / 4)
        if largest < _SETTLED:
            break
    return coefficients


def _carrying(fit: FittedModel, sample: Sample) -> Array:
    """[new coefficient, the fit's].

    Where networks have their own constants, each takes its last, or else their mean.
    """
    shared = len(fit.model.terms) - 1
    own = len(fit.names) - shared
    if own == 1:
        return np.eye(len(fit.names))
    constants = np.full((len(sample), own), 1 / own)
    for row, network in zip(constants, sample, strict=True):
        if network.name in fit.sample.names or network.place in fit.sample.groups:
            same = fit.sample.latest(network.name if network.name in fit.sample.names else network.place)
            row[:] = np.eye(own)[fit.sample.names.index(same.name)]
    return linalg.block_diag(constants, np.eye(shared))


def forecasts(
    fit: FittedModel, sample: Sample, seed: int, draws: int | None = None, *, is_its_own: bool = False
) -> list[Forecast]:
    """The fit's forecast for each network of a sample, whose people are in the fit's kind of types.

    If the sample `is_its_own`, the fit's beliefs hold. Otherwise they are what the covariate terms predict of them.
    """
    template = next(iter(fit.games.values())).as_fitted
    template = replace(template, stop=max((own.game.stop or 0 for own in fit.games.values()), default=0) or None)
    theta = _carrying(fit, sample) @ fit.theta
    rule = _rule_of_beliefs(fit) if template.spillovers and not is_its_own else None

    def one(position: int) -> Forecast:
        network = sample.networks[position]
        population = replace(network.population, limiting=True) if template.population.limiting else network.population
        game = template.in_terms_of(population).among(population)
        own = theta[own_columns(len(game.terms), len(theta), position)]
        if rule is not None:
            beliefs = special.expit(
                sum(
                    weight * values for weight, values in zip(rule, _regressors(game, own[0], slice(None)), strict=True)
                )
            )
        elif game.spillovers:
            beliefs = np.asarray(fit.games[network.name].beliefs)
        else:
            beliefs = game.shocks.cdf(game.dyadic_utility(own))
        return _responded(game, own, beliefs, (seed, FORECAST_STREAM, position), draws or usual_draws(sample.people))

    return list(track(threaded(one, range(len(sample))), "Forecasting", len(sample)))


def _responded(game: Game, theta: Array, beliefs: Array, seed: Seed, draws: int) -> Forecast:
    """The forecast where everyone responds to these beliefs.

    Dependence leaves a link's probability as it is, so draws are needed only for what a sender's other links do to it.
    No probability is a count of drawn links, which would be far too coarse for one pair.
    """
    payoffs = game.design(beliefs).payoffs(theta)
    if game.has_smooth_form:
        response = respond(payoffs) or climb(payoffs, start=0.0)
        return Forecast(game, theta, beliefs, game.links(response.probabilities))
    drawn = [links for (links,) in Sampler(payoffs).near(lambda batch: batch.links, [payoffs], seed, draws, kept=0)]
    is_alone = game.separable and game.max_links is None
    proposals = game.shocks.cdf(payoffs.utility if is_alone else drawn_index(payoffs, drawn).astype(float))
    if not game.directed:
        correlation = np.array([correlation_of_ends(game, theta)])
        proposals = both_propose(proposals.reshape(1, -1), proposals.T.reshape(1, -1), correlation).reshape(
            proposals.shape
        )
    return Forecast(game, theta, beliefs, game.population.between_different_people(proposals), drawn)


def carried_to(fit: FittedModel, sample: Sample, seed: int) -> FittedModel:
    """The fit as a model of another sample, with that sample's forecasts as its probabilities."""
    sample = sample.grouped(Grouping.of(fit.sample.populations[0]))
    found = forecasts(fit, sample, seed)
    carry = _carrying(fit, sample)
    constants = len(carry) - len(fit.model.terms) + 1
    root = None if fit.root is None else carry @ fit.root
    return replace(
        fit,
        sample=sample,
        names=(list(map(intercept_name, sample.names)) if constants > 1 else fit.model.names[:1]) + fit.model.names[1:],
        theta=carry @ fit.theta,
        covariance=carry @ np.nan_to_num(fit.covariance) @ carry.T,
        root=root,
        beliefs=[own.beliefs for own in found],
        probabilities=[own.probabilities for own in found],
        simulation_errors=None,
        null=None if fit.null is None else carry @ fit.null,
    )


def given_the_link_back(forecast: Forecast, senders: Array, receivers: Array, is_returned: Array) -> Array:
    """The probability of a link between these types, once it is known whether there is one back."""
    game = forecast.game
    values = dependence_values(game, forecast.theta)
    correlation = whole_correlation(game, values) or values.get(CORRELATION.name, 0.0)
    there, back = forecast.probabilities[senders, receivers], forecast.probabilities[receivers, senders]
    both = both_propose(there[None], back[None], np.array([correlation]))[0]
    return np.clip(np.where(is_returned, both / positive(back), (there - both) / positive(1 - back)), 0, 1)
