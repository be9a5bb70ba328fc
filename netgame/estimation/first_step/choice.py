"""Which first step a network gets."""

from weakref import WeakKeyDictionary

import numpy as np

from netgame.common import limits
from netgame.common.arrays import Array
from netgame.errors import InputError, listing
from netgame.estimation import advice
from netgame.estimation.first_step.frequency import Frequencies
from netgame.estimation.first_step.linear import LinearBasis, fit_linear
from netgame.estimation.first_step.logit import Basis, Logit
from netgame.estimation.first_step.series import SeriesBasis, fit_series
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.notices import Failure

_LINKS_FOR_FREQUENCIES = 10
_UNINFORMED = 1e-10  # An eigenvalue of the information below this share of the largest.

FirstStep = Frequencies | Logit


_first_steps: WeakKeyDictionary[Network, dict[str, FirstStep]] = WeakKeyDictionary()


def estimate_beliefs(network: Network, method: str) -> FirstStep:
    """The first step that `method` names or, for "auto", that suits the cells.

    It needs no model, so columns share it.
    """
    known = _first_steps.setdefault(network, {})
    if method not in known:
        known[method] = _from_the_cells(network, method)
    return known[method]


def _from_the_cells(network: Network, method: str) -> FirstStep:
    links = network.links
    pairs = network.pairs
    plentiful = pairs.all() and np.median(np.minimum(links, pairs - links)) >= _LINKS_FOR_FREQUENCIES
    if method == "frequency" or (method == "auto" and plentiful):
        return _frequencies(network, "frequency")
    basis = SeriesBasis.of(network.population)
    if basis.size == pairs.size:  # A regressor for every cell: the logit returns the frequencies.
        return _frequencies(network, "series" if method == "series" else "frequency")
    if basis.size > limits.SERIES_TERMS:
        if method == "auto":
            return _frequencies(network, "frequency")
        raise InputError(
            f"The series first step would have {basis.size:,} terms, and the limit is {limits.SERIES_TERMS:,}. Set "
            "'first_step: linear', or group some levels."
        )
    _check_reach(network, basis, "series", "Merging rare levels would help.")
    return fit_series(network, basis)


def linear_beliefs(network: Network, game: Game, theta: Array) -> FirstStep:
    """The linear first step. `theta` is the fit of the covariate terms alone."""
    index = game.dyadic_utility(theta)
    basis = LinearBasis.of(game, game.shocks.cdf(index))
    _check_reach(network, basis, "linear", "Merge a level that has no respondent with another.")
    return fit_linear(network, basis, index)


def _frequencies(network: Network, name: str) -> Frequencies:
    if not network.senders.all():
        raise _unformed(network, name, "Merging rare levels would help.")
    return Frequencies(network.links / np.maximum(network.pairs, 1), network.pairs, name)


def _check_reach(network: Network, basis: Basis, name: str, hint: str) -> None:
    """The respondents' pairs must pin down the regressors' fit for everyone."""
    if network.senders.all():
        return
    if _rank(basis, network.pairs) < _rank(basis, network.population.pairs):
        raise _unformed(network, name, hint)


def _rank(basis: Basis, pairs: Array) -> int:
    """The number of directions that these pairs[s, t] inform."""
    values = np.linalg.eigvalsh(basis.information(pairs))
    return int((values > _UNINFORMED * values[-1]).sum())


def _unformed(network: Network, name: str, hint: str) -> Failure:
    silent = [label for label, senders in zip(network.population.labels, network.senders, strict=True) if not senders]
    has_cells = "frequency" in network.population.first_steps
    who = f"types with no respondent ({listing(silent, 3)})" if has_cells else "people who did not respond"
    remedies = [] if name == "linear" else [advice.LINEAR_FIRST_STEP]
    where = f" in network {network.name}" if network.name else ""
    return Failure(
        "not_identified", f"The '{name}' first step cannot form beliefs about {who}{where}. {hint}", *remedies
    )
