"""Why a fit failed, or which of its spillovers the data say little about."""

from collections.abc import Sequence

import numpy as np

from netgame.common.arrays import Array, positive, standard_deviations
from netgame.errors import counted, listing
from netgame.estimation.first_step import FirstStep, Frequencies, Logit
from netgame.estimation.instruments import Instrument, weak_instruments
from netgame.estimation.moments.links import LinkMoments, cell_parts
from netgame.estimation.moments.solver import Evaluation, Solution, distance, inverse, solve
from netgame.estimation.options import advice
from netgame.estimation.problem import Problem
from netgame.game.outcomes import implausible_draws
from netgame.model.arrays import collect, weighted_products
from netgame.model.interaction import apply
from netgame.model.terms.spillovers import OwnDegree
from netgame.notices import Advice, Failure, Notice

_COLLINEAR = 1e-12  # An eigenvalue of the regressors' correlations.
_INVOLVED = 1e-4  # A term's weight in the eigenvectors that have such a value.
_MOST_LISTED = 12
_UNSETTLED = 0.05  # As a share of the largest move that any coefficient would still make.


class Blocked(Failure):
    """The search can go no further in the direction that the moments point to."""


def _free(items: Sequence[str], evaluation: Evaluation) -> list[str]:
    return [item for item, free in zip(items, evaluation.free, strict=True) if free]


def _gram(evaluation: Evaluation) -> Array:
    """The cross products of what the free coefficients do to the cells and to the pair moments."""
    grams = []
    for part in evaluation.parts:
        slopes, pairs, _ = part.regressors()
        gram = weighted_products(slopes, np.sign(pairs), slopes)
        if isinstance(part, LinkMoments) and part.pairs:
            spread = np.sqrt(positive(part.scale.diagonal()[list(part.pairs)]))
            rows = part.jacobian[list(part.pairs)].T / spread
            gram += rows @ rows.T
        grams.append(gram)
    return evaluation.total(grams)


def check_identified(evaluation: Evaluation, names: Sequence[str]) -> None:
    """Raise unless the moments can tell the free coefficients apart at this theta."""
    free_names = _free(names, evaluation)
    first = evaluation.parts[0]
    directed = evaluation.system[0].network.directed
    paired = len(first.pairs) if isinstance(first, LinkMoments) else 0
    cells = sum(conditions.network.pair_types for conditions in evaluation.system)
    if isinstance(first, LinkMoments) and len(free_names) > cells + paired:
        raise Failure(
            "not_identified",
            f"Not identified: there are {len(free_names)} parameters but only "
            f"{counted(cells, 'link probability', 'link probabilities')}, one for each "
            f"{'' if directed else 'unordered '}pair of types"
            f"{', and ' + counted(paired, 'pair moment') if paired else ''}. A covariate or a level would add some.",
            *([] if paired else [advice.PAIR_MOMENTS]),
            advice.FEWER_SPILLOVERS,
        )
    gram = _gram(evaluation)
    lengths = np.sqrt(gram.diagonal())
    if (lengths == 0).any():
        idle = [name for name, length in zip(free_names, lengths, strict=True) if length == 0]
        message = f"Not identified: {listing(idle)} is zero for every pair of people."
        raise Failure("not_identified", message, advice.without(*idle))
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    involved = np.linalg.norm(vectors[:, values < _COLLINEAR], axis=1) > _INVOLVED
    if involved.any():
        collinear = [name for name, hit in zip(free_names, involved, strict=True) if hit]
        hint = "" if directed else " Links do not show who held back, so sender(x) and receiver(x) look alike."
        message = f"Not identified: these terms are collinear: {listing(collinear, _MOST_LISTED)}.{hint}"
        raise Failure("not_identified", message, advice.without(collinear[-1]))


def check_converged(solution: Solution, names: Sequence[str]) -> None:
    """Raise unless the search converged, saying why not and which coefficients were still moving."""
    evaluation = solution.evaluation
    if solution.outcome == "converged":
        return
    moves = np.array([evaluation.largest_move(step) for step in np.diag(solution.step)])
    moving = [
        f"{name} (to {'+' if step > 0 else '-'}infinity)" if solution.outcome == "diverging" else name
        for name, step, move in zip(_free(names, evaluation), solution.step, moves, strict=True)
        if move >= _UNSETTLED * moves.max()
    ]
    gap = f"{distance(evaluation):.2g} standard errors from zero"
    messages = {
        "diverging": f"A coefficient runs to infinity: {listing(moving)}. Some group of pairs has no links, or "
        "only links, and the model can fit it exactly. Merging that level with another would help.",
        "fold": "No convergence: the search is pressed against the point where the sparse solution of the link "
        f"probabilities ceases to exist, with the moments still {gap}. The data ask for stronger spillovers "
        "than the model can hold.",
        "stalled": f"No convergence: no step brings the moments closer than {gap}. Least settled: {listing(moving)}.",
        "exhausted": f"No convergence in {counted(evaluation.steps, 'iteration')}: the moments are still {gap}. "
        f"Least settled: {listing(moving)}.",
    }
    kind = Blocked if solution.outcome in ("fold", "stalled") else Failure
    furthest = _free(names, evaluation)[int(moves.argmax())]
    remedies: list[Advice] = []
    if solution.outcome == "diverging":
        remedies.append(advice.without(furthest))
    if solution.outcome == "exhausted":
        remedies.append(advice.MORE_ITERATIONS)
    if any(part.smooth.design.game.spillovers for part in cell_parts(evaluation)):
        remedies += [advice.RECOMMENDED_MODEL, advice.PAIR_MOMENTS, advice.FEWER_SPILLOVERS]
    raise kind("not_converged", messages[solution.outcome], *remedies)


def local_solution(evaluation: Evaluation) -> list[Notice]:
    """Warnings if some types would gain by a jump from the fitted rule to a very different one."""
    parts = cell_parts(evaluation)
    beaten = [part.smooth.response.beaten() for part in parts]
    if not any(senders.any() for senders in beaten):
        return []
    message = (
        f"The fit is a local solution: {sum(senders.sum() for senders in beaten)} of {sum(map(len, beaten))} types "
        "would gain by a jump to a very different portfolio, such as linking to nearly everyone. It describes "
        "people who improve one link at a time ('response: local'), not the paper's global optimum."
    )
    return [Notice("local_solution", message), *_implausible_optimum(parts)]


def _implausible_optimum(parts: Sequence[LinkMoments]) -> list[Notice]:
    """A warning if networks drawn at everyone's global optimum would be far from the data."""
    # With own_degree a jump to everyone nearly always pays, and draws take the local response.
    has_own_degree = any(isinstance(term, OwnDegree) for term in parts[0].smooth.design.game.terms)
    if has_own_degree or parts[0].network.population.response == "local":
        return []
    senders = sum(part.network.senders.sum() for part in parts)
    observed = sum(part.network.links.sum() for part in parts)
    drawn = 0.0
    for part in parts:
        rates = part.smooth.design.game.links(part.smooth.response.rival.probabilities)
        drawn += np.vdot(part.network.pairs, rates)
    return implausible_draws(drawn / senders, observed / senders, "global")


def condition_number(evaluation: Evaluation) -> float:
    """The condition number of the moments' Jacobian, free of units. It is infinite if that is singular."""
    values = inverse(evaluation).singular_values
    if len(values) < evaluation.free.sum():
        return np.inf
    return float(values[0] / values[-1]) if len(values) else 1.0


# Spillovers that the data say little about, and first steps that cannot carry them.

_WEAK_INFLATION = 10.0  # Of a coefficient's variance, by the other terms.
_WEAK_LOG_ODDS = 0.2
_HALF_INTERVAL = 1.96  # Standard errors.
_PRECISE = 3  # Standard errors from zero.
_OUTDONE = 4  # A coefficient's variance over the one that pair moments would give it.
_FEW_PAIRS = 20
_MANY_PAIRS = 0.1  # A share of all networks' pairs.
_MISSED = 3.0  # Standard deviations.
_ROUNDING = 1e-8  # Of a statistic's square. It keeps one that the series spans from looking missed.


def weak_spillovers(
    problem: Problem, evaluation: Evaluation, covariance: Array, found: Sequence[Instrument]
) -> list[Notice]:
    """Warnings for spillovers whose instruments, as `found`, are weak, or that the other terms nearly reproduce."""
    names = np.array(problem.free_names)
    spillovers = problem.spillovers[problem.free]
    if not spillovers.any():
        return []
    weak = spillovers & _nearly_reproduced(evaluation, covariance)
    doubtful = list(names[weak]) if problem.instrumented else []
    if spillovers.sum() == 1:  # Only then do the two tests have the same null.
        [wald] = (evaluation.theta[problem.free] / standard_deviations(covariance))[spillovers]
        doubtful += [each.name for each in found if each.is_overstated_by(wald)]
    notices = weak_instruments(problem, found, doubtful)
    if problem.instrumented:
        weak &= problem.by_pairs[problem.free]
    if weak.any():
        message = (
            f"Weakly identified: {listing(names[weak])}. The other terms explain nearly all the variation across "
            f"types, so the data say little about it, and its interval may mislead."
        )
        notices.append(Notice("weakly_identified", message, advice=_advice(problem, weak)))
    return notices


def _advice(problem: Problem, flagged: Array) -> tuple[Advice, ...]:
    """The remedies for the flagged[free coefficient]. Link frequencies say little of a nonseparable term."""
    by_links = (problem.where(lambda term: not term.separable) & ~problem.by_pairs)[problem.free]
    return (advice.RECOMMENDED_MODEL, advice.PAIR_MOMENTS) if (flagged & by_links).any() else ()


def _nearly_reproduced(evaluation: Evaluation, covariance: Array) -> Array:
    """[free coefficient]: whether the other terms come so near to reproducing it that its effect is in doubt."""
    squares = []
    weight = 0.0
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        slopes, pairs, variance = part.regressors()
        weights = conditions.network.weight * pairs * variance
        raw_squares = weighted_products(slopes, weights, slopes).diagonal()
        squares.append(raw_squares - collect(slopes, weights) ** 2 / weights.sum())
        weight += weights.sum()
    inflation = covariance.diagonal() * evaluation.total(squares)
    # Half the width of a 95% interval for the effect, on the log odds, of one s.d. of the statistic.
    doubt = _HALF_INTERVAL * np.sqrt(np.maximum(inflation, 0) / weight)
    imprecise = evaluation.theta[evaluation.free] ** 2 < _PRECISE**2 * covariance.diagonal()
    doubtful = (inflation > _WEAK_INFLATION) & (doubt > _WEAK_LOG_ODDS) & imprecise
    outdone = (inflation > _WEAK_INFLATION / 2) & (covariance.diagonal() * _pair_information(evaluation) > _OUTDONE)
    return doubtful | outdone


def _pair_information(evaluation: Evaluation) -> Array:
    """[free coefficient]: roughly the inverse variance that pair moments would give a term that has link moments."""
    pieces = []
    for conditions, part in zip(evaluation.system, evaluation.parts, strict=True):
        information = np.zeros(len(part.moments))
        if isinstance(part, LinkMoments) and not part.pairs and part.prediction.design.nonseparable:
            response = part.prediction.response
            network = conditions.network
            variance = positive(part.prediction.variance)
            precision = network.population.partners * (response.payoffs.acceptance * response.density) ** 2
            precision /= variance
            noise = network.population.partners * response.noise**2 / variance
            for position, statistic in part.prediction.design.nonseparable.items():
                information[position] = 2 * network.senders @ np.vecdot(precision, apply(statistic * statistic, noise))
        pieces.append(information)
    return evaluation.total(pieces)


def poor_first_step(problem: Problem, steps: Sequence[FirstStep | None]) -> list[Notice]:
    """A warning if the networks' first steps are frequencies of a few pairs, or a series that misses a term."""
    message = _thin_cells(problem, steps) or _missed_terms(problem, steps)
    return [Notice("poor_first_step", message, advice=(advice.LINEAR_FIRST_STEP,))] if message else []


def _thin_cells(problem: Problem, steps: Sequence[FirstStep | None]) -> str | None:
    """What is wrong, if many pairs have beliefs that are frequencies in cells of a few pairs.

    Each network weighs as its pairs do, so one tiny class does not speak for the others.
    """
    typical = {}
    pairs = {}
    for network, step in zip(problem.networks, steps, strict=True):
        pairs[network.name] = network.pairs.sum()
        if isinstance(step, Frequencies) and (median := np.median(step.pairs[step.pairs > 0])) < _FEW_PAIRS:
            typical[network.name] = median
    if sum(pairs[name] for name in typical) <= _MANY_PAIRS * sum(pairs.values()):
        return None
    where = f" in network {listing(typical, 3)}" if len(pairs) > 1 else ""
    return (
        f"The typical cell{where} holds {counted(round(np.median(list(typical.values()))), 'pair')}, so its frequency "
        "is mostly the links that it is to explain, and returned links pass for a spillover."
    )


def _missed_terms(problem: Problem, steps: Sequence[FirstStep | None]) -> str | None:
    """What is wrong, if a score test says that one of the model's covariate terms would improve the series."""
    game = problem.games[0]
    scores = np.zeros(len(game.dyadic_statistics))
    variances = np.zeros(len(game.dyadic_statistics))
    for network, own, step in zip(problem.networks, problem.games, steps, strict=True):
        if isinstance(step, Logit) and step.name == "series":
            statistics = np.array(list(own.dyadic_statistics.values()))
            weights = step.pairs * step.variance
            unspanned = statistics - step.response(weights * statistics)
            scores += collect(unspanned, network.links - step.pairs * step.beliefs)
            variances += collect(unspanned**2 + _ROUNDING * statistics**2, weights)
    is_missed = scores**2 > _MISSED**2 * variances
    missed = [game.names[position] for position, hit in zip(game.dyadic_statistics, is_missed, strict=True) if hit]
    if not missed:
        return None
    return (
        f"The series first step misses {listing(missed)}, so the beliefs are wrong where that term matters, and "
        "the spillovers take up the error."
    )


def solved(problem: Problem, current: Evaluation, patience: int | None = None) -> Solution:
    """The solution from `current`. Raises a Failure that says why if there is none."""
    if not problem.settings.allow_unidentified:
        check_identified(current, problem.names)
    solution = solve(current, problem.settings.iterations, patience)
    check_converged(solution, problem.names)
    return solution
