"""What fitted coefficients mean: average marginal effects, and the decomposition of the log odds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netgame.arrays import Array
from netgame.game.condition import Condition
from netgame.game.smooth import Response, climb, respond
from netgame.model.game import Design, Game
from netgame.model.terms import Constant, Term, Trait
from netgame.reporting.regression import Column, grouped
from netgame.reporting.style import Style
from netgame.reporting.table import Row, Table, number, with_errors
from netgame.store.games import StoredGame, fitted_games

_PARTS = ("dyadic", "separable", "nonseparable")


@dataclass(frozen=True, eq=False)
class Fitted:
    """One network's fitted game, at its estimated beliefs."""

    stored: StoredGame
    limiting: bool

    @cached_property
    def game(self) -> Game:
        return self.stored.game.in_the_limit() if self.limiting else self.stored.game

    @cached_property
    def design(self) -> Design:
        assert self.stored.beliefs is not None
        return self.game.design(self.stored.beliefs)

    @cached_property
    def response(self) -> Response:
        payoffs = self.design.payoffs(self.stored.theta)
        if self.game.directed:
            return respond(payoffs) or climb(payoffs, 0.0)
        assert self.stored.beliefs is not None
        return Response(payoffs, self.game.shocks.index_of(self.stored.beliefs))

    @cached_property
    def slopes(self) -> Array:
        """Of the index in theta: at the first step's beliefs if directed, and along the equilibrium if not."""
        if self.game.directed:
            return self.response.amplify(self.design.regressors(self.response.probabilities))
        return Condition(self.game, self.stored.theta).slopes(self.response.index)

    def parts(self) -> Array:
        """[part, s, t]. As in the paper, a link's correction for its interaction with itself counts as separable."""
        theta, payoffs = self.stored.theta, self.response.payoffs
        dyadic = sum(
            theta[j] * statistic for j, statistic in self.design.separable.items() if j not in self.game.spillovers
        )
        return np.array([dyadic, payoffs.base - dyadic, self.response.index - payoffs.base])

    def effect(self, position: int) -> tuple[float, Array]:
        """The change in link probability, summed over pairs, and its gradient in theta."""
        term, theta, shocks = self.game.terms[position], self.stored.theta, self.game.shocks
        without = np.zeros(self.slopes.shape)  # The index's change, per coefficient, to the state before the change.
        is_dummy = isinstance(term, Trait) and term.level is not None
        for other, sibling in enumerate(self.game.terms):
            same_covariate = (
                isinstance(term, Trait) and isinstance(sibling, Trait) and replace(sibling, level=term.level) == term
            )
            if (term.binary and other == position) or (is_dummy and same_covariate):
                without[other] = -self.design.separable[other]
        changed = without.copy()
        changed[position] += term.unit(self.game.population)
        total, gradient = 0.0, np.zeros(len(theta))
        for sign, shift in ((1, changed), (-1, without)):
            index, slopes = self.response.index + np.tensordot(theta, shift, 1), self.slopes + shift
            accepted: Array | float = 1.0
            if not self.game.directed:  # A trait moves one end's proposal; everything else moves both.
                back, back_slopes = (self.response.index, self.slopes) if isinstance(term, Trait) else (index, slopes)
                accepted = shocks.cdf(back).T
                gradient += sign * np.tensordot(back_slopes, self.pairs * shocks.density(back) * shocks.cdf(index).T, 2)
            total += sign * float((self.pairs * shocks.cdf(index) * accepted).sum())
            gradient += sign * np.tensordot(slopes, self.pairs * shocks.density(index) * accepted, 2)
        return total, gradient

    @property
    def pairs(self) -> Array:
        return self.stored.game.population.pairs


def structural_fits(columns: Sequence[Column]) -> dict[Column, dict[str, Fitted]]:
    """The columns that are fits of the game itself, which the logit approximation is not."""
    return {
        column: {
            name: Fitted(stored, column.diagnostics.probabilities == "limit")
            for name, stored in fitted_games(column.run, column.specification).items()
        }
        for column in columns
        if column.fitted and column.diagnostics.method == "gmm"
    }


def average_effects(column: Column, networks: Mapping[str, Fitted]) -> dict[str, tuple[float, float]]:
    """Each term's average effect on the probability of a link, with its delta-method standard error."""
    covariance = column.run.covariance(column.specification)
    names, first = list(covariance.index), next(iter(networks.values()))
    own_intercepts = len(names) - len(first.game.terms)
    unknown = own_intercepts > 0 and bool(np.isnan(covariance.iloc[0, 0]))
    pairs, effects = sum(fitted.pairs.sum() for fitted in networks.values()), {}
    for position, term in enumerate(first.game.terms):
        if isinstance(term, Constant):
            continue
        total, gradient = 0.0, np.zeros(len(names))
        for number_of_network, fitted in enumerate(networks.values()):
            value, slopes = fitted.effect(position)
            total += value
            gradient[min(number_of_network, own_intercepts)] += slopes[0]
            gradient[own_intercepts + 1 :] += slopes[1:]
        variance = np.nan if unknown else max(gradient @ covariance.fillna(0).to_numpy() @ gradient, 0)
        effects[term.name] = (total / pairs, np.sqrt(variance) / pairs)
    return effects


def _change(term: Term) -> str:
    return "against the base" if isinstance(term, Trait) and term.level is not None else term.change


def effects_table(fits: Mapping[Column, Mapping[str, Fitted]], style: Style) -> Table:
    effects = [average_effects(column, networks) for column, networks in fits.items()]
    rows, changes = [], {}
    groups = grouped(term for column in fits for term in column.terms if not isinstance(term, Constant))
    for group, terms in groups.items():
        rows.append(Row([group], heading=True))
        for term in terms:
            values, errors = 100 * np.array([effect.get(term.name, (np.nan, np.nan)) for effect in effects]).T
            rows += with_errors([style.term(term)], list(values), list(errors), style.digits, style.stars)
            changes[style.term(term) if group == "Spillovers" else f"{term.title}..."] = _change(term)
    rates = [100 * column.diagnostics.links / column.diagnostics.pairs for column in fits]
    rows.append(Row(["Mean link probability", *(number(rate, style.digits) for rate in rates)], rule=True))
    notes = [
        "The change in the probability of one link, in percentage points, averaged over all pairs, with beliefs and "
        "the sender's other links held fixed.",
        "; ".join(f"{label.removesuffix('...')}: {change}" for label, change in changes.items()) + ".",
        "Delta-method standard errors are in parentheses.",
    ]
    if "Spillovers" in groups:
        notes.append(
            "A spillover's step can lie far outside the differences between types. Where it takes probabilities "
            "near 0 or 1, the effect is an extrapolation and its standard error is too small."
        )
    return Table("marginal_effects", "Average marginal effects", ["", *(column.title for column in fits)], rows, notes)


def decomposition(networks: Mapping[str, Fitted]) -> tuple[float, Array]:
    """Over pairs of people: the variance of the index, and the covariance of its three parts."""
    weights = np.concatenate([fitted.pairs.ravel() for fitted in networks.values()])
    parts = np.hstack([fitted.parts().reshape(3, -1) for fitted in networks.values()])
    index = np.concatenate([fitted.response.index.ravel() for fitted in networks.values()])
    return float(np.cov(index, aweights=weights, ddof=0)), np.cov(parts, aweights=weights, ddof=0)


def decomposition_table(fits: Mapping[Column, Mapping[str, Fitted]], style: Style) -> Table:
    entries = {f"Variance of {part}": (i, i) for i, part in enumerate(_PARTS)}
    entries |= {f"2 Cov({_PARTS[i]}, {_PARTS[j]})": (i, j) for i, j in ((0, 1), (0, 2), (1, 2))}
    results = [decomposition(networks) for networks in fits.values()]
    amounts = {"Total variance": [total for total, _ in results]}
    amounts |= {label: [parts[i, j] * (1 + (i != j)) for _, parts in results] for label, (i, j) in entries.items()}
    rows = []
    for position, (label, values) in enumerate(amounts.items()):
        shares = [
            100 * value / total if total > 1e-20 else np.nan for value, (total, _) in zip(values, results, strict=True)
        ]
        cells = [
            cell
            for value, share in zip(values, shares, strict=True)
            for cell in (number(value, style.digits), number(share, 1))
        ]
        rows.append(Row([label, *cells], rule=position == 1))
    is_log_odds = all(
        f.game.directed and f.game.shocks.name == "logistic" for networks in fits.values() for f in networks.values()
    )
    subject = "log odds" if is_log_odds else "index"
    notes = [
        f"Over all pairs of people. The predicted {subject} is the sum of a dyadic part (the constant, homophily and "
        "characteristics), separable spillovers, and the nonseparable value of the sender's other links."
    ]
    header = ["", *["Value", "%"] * len(fits)]
    return Table(
        "decomposition",
        f"Variance decomposition of the predicted {subject}",
        header,
        rows,
        notes,
        1,
        [column.title for column in fits],
    )
