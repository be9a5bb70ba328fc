"""Why a fit failed, or should be doubted, in plain words."""

from collections.abc import Sequence

import numpy as np

from netgame.common.arrays import Array
from netgame.common.floats import positive
from netgame.errors import counted, listing
from netgame.estimation import advice
from netgame.estimation.moments.links import LinkMoments, cell_parts
from netgame.estimation.moments.system import Evaluation
from netgame.estimation.solver import Solution, distance, inverse
from netgame.game.plausibility import implausible_draws
from netgame.model.stacks import weighted_products
from netgame.model.terms.nonseparable import OwnDegree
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
    """That of the moments' Jacobian, free of units. It is infinite if the Jacobian is singular."""
    values = inverse(evaluation).singular_values
    if len(values) < evaluation.free.sum():
        return np.inf
    return float(values[0] / values[-1]) if len(values) else 1.0
