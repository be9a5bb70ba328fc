"""The combinations of model, data and settings that the estimator refuses, and why."""

from collections.abc import Sequence

from netgame.common import limits
from netgame.config.schema import Estimator
from netgame.errors import InputError
from netgame.model.game import Game
from netgame.model.grouping import Grouping
from netgame.model.population import Population
from netgame.model.terms.base import Term
from netgame.model.terms.nonseparable import CyclicSupport, is_plain_own_degree

_ONE_BY_ONE = "Here each person is a type, so"


def grouping_for(
    grouping: Grouping, terms: Sequence[Term], settings: Estimator, populations: Sequence[Population]
) -> Grouping:
    """Among types, a link's interaction with itself is averaged in; among individuals it is left out.

    The linear first step serves both, so with it a nonseparable term always takes the second form.
    """
    fits = all(population.size <= limits.INDIVIDUALS for population in populations)
    if settings.first_step == "linear" and fits and not all(term.separable for term in terms):
        return Grouping(grouping.covariates, True)
    return grouping


def check_settings(settings: Estimator, game: Game, networks: int) -> None:
    if networks < 2 and settings.variance == "network":
        raise InputError("'variance: network' needs several networks. Name their column under 'data.group'.")
    if networks > 1 and settings.network_intercepts and "constant" in settings.fixed:
        raise InputError("With 'network_intercepts' there is no common constant to fix.")
    if not game.directed:
        _check_undirected(settings, game)
    if settings.method == "simulated":
        _check_simulated(settings, game)
    elif not game.has_smooth_form:
        raise InputError(
            f"'method: {settings.method}' cannot fit 'model.dependence' or 'model.max_links'. Set 'method: simulated'."
        )
    if game.population.individual and game.spillovers:
        _check_individual(settings, game)


def _check_undirected(settings: Estimator, game: Game) -> None:
    if settings.method == "logit":
        raise InputError("The logit approximation is for directed networks. Use 'method: gmm'.")
    if settings.method == "iv":
        raise InputError(
            "'method: iv' is for directed networks. An undirected fit has no first step whose noise could reach "
            "the instruments, so use 'method: gmm'."
        )
    if settings.method == "simulated":
        raise InputError("'method: simulated' is for directed networks: an undirected link hides who proposed it.")
    if game.population.individual and (paired := [term.name for term in game.terms if not term.separable]):
        raise InputError(
            f"{_ONE_BY_ONE} '{paired[0]}' cannot be estimated in an undirected network: its pair moments must be "
            "centred on the mean of a type, and link moments barely identify it. Use 'degree', or bin the covariates."
        )


def _check_simulated(settings: Estimator, game: Game) -> None:
    if "effects" in game.dependence and any(is_plain_own_degree(term) for term in game.terms):
        raise InputError(
            "Not identified: 'own_degree' and the sender effects of 'dependence: effects' both widen the out-degrees. "
            "Drop 'own_degree', or use 'dependence: trait'."
        )
    if any(isinstance(term, CyclicSupport) for term in game.terms):
        raise InputError("'method: simulated' has no statistic for 'cyclic_support'. Drop it, or use pair moments.")
    unused = {
        "probabilities": settings.probabilities == "limit",
        "instrument": settings.instrument == "limit",
        "bias_correction": settings.bias_correction,
        "allow_unidentified": settings.allow_unidentified,
    }
    for key in (key for key, is_set in unused.items() if is_set):
        raise InputError(f"'method: simulated' draws the finite game itself, and cannot honour '{key}'. Leave it out.")


def _check_individual(settings: Estimator, game: Game) -> None:
    if game.directed and settings.first_step in ("frequency", "series"):
        raise InputError(f"{_ONE_BY_ONE} there is no '{settings.first_step}' first step. Set 'first_step: linear'.")
    if all(term.separable for term in game.terms) or settings.method == "simulated":
        return
    if settings.moments == "centred_pairs":
        raise InputError(f"{_ONE_BY_ONE} there is no type's mean for 'centred_pairs'. Set 'moments: pairs'.")
    if settings.method == "logit":
        raise InputError(
            f"{_ONE_BY_ONE} the logit approximation is not offered. Set 'method: iv' and 'moments: pairs'."
        )
    if settings.probabilities == "finite" and game.population.size > limits.TYPES:
        raise InputError(
            f"{_ONE_BY_ONE} 'probabilities: finite' is limited to {limits.TYPES} people. Set 'probabilities: "
            "population', or 'method: simulated'."
        )
