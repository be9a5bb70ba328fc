"""A fit by simulated moments, with its standard errors and its checks."""

from dataclasses import replace

import numpy as np

from netgame.common.arrays import Array
from netgame.errors import Failure, InputError, Notice
from netgame.estimation.first_step.linear import LinearBasis
from netgame.estimation.first_step.logit import fit_logit
from netgame.estimation.inference import checks, diagnostics, score, strength, variance, verdicts
from netgame.estimation.moments import simulated as tallies
from netgame.estimation.moments.instruments import Exogenous
from netgame.estimation.moments.links import cell_parts
from netgame.estimation.moments.simulated import Simulation
from netgame.estimation.moments.system import Evaluation, evaluate
from netgame.estimation.prediction import BestResponse, Prediction
from netgame.estimation.problem import Problem
from netgame.estimation.result import CONVERGED, Fit, full_covariance
from netgame.estimation.simulated.bounds import Bounds
from netgame.estimation.simulated.caveats import held_notices, weak_notices
from netgame.estimation.simulated.search import Match, match
from netgame.estimation.simulated.system import Sampled, System, whitener
from netgame.game.choices import CommonNormals, stop_notices
from netgame.game.simulated import Player
from netgame.game.smooth import Response
from netgame.model.terms import dependence
from netgame.model.terms.dependence import Dependence

_DRAWS, _FEWEST_DRAWS = 400, 64
_STARTS = {"trait": 0.15, "effects": 0.05}
_STRONGEST_FEEDBACK = 0.6  # Beyond it, the smooth game overstates how far drawn networks follow the beliefs.


def fit_by_simulation(problem: Problem) -> Fit:
    smooth = _without_dependence(problem)
    try:
        result = _matched(problem, smooth)
    except Failure as failure:
        result = Fit(failure.notice.code, [failure.notice])
    # Joined shocks leave each link's probability as it is, so link moments with dyadic errors still test it.
    # They do not see clustering, and so add nothing to an estimate of it.
    wanted = smooth.spillovers & smooth.where(lambda term: term.separable or result.status != CONVERGED)
    linked = replace(smooth, settings=smooth.settings.model_copy(update={"moments": "links", "variance": "dyadic"}))
    if problem.max_links is not None or not wanted.any() or (null := score.at_the_null(linked)) is None:
        return result
    tests = zip(score.score_tests(linked, null), wanted[smooth.spillovers & smooth.free], strict=False)
    return replace(result, checks=result.checks + [test for test, is_wanted in tests if is_wanted])


def _matched(problem: Problem, smooth: Problem) -> Fit:
    if (null := score.at_the_null(smooth)) is not None:
        diagnostics.check_identified(null, smooth.names)
    system = System(_simulations(problem, smooth), problem.coefficients)
    draws = problem.settings.draws or max(_FEWEST_DRAWS, round(_DRAWS / np.sqrt(len(problem.samples))))
    if draws <= 2 * len(problem.terms) + 2:
        raise InputError(f"estimate.draws must be above {2 * len(problem.terms) + 2} for so many statistics.")
    start = _start(problem, system)
    bounds = Bounds(problem.coefficients, problem.free).given(start)
    found = match(system, start, bounds, draws, problem.names)
    theta, free = found.sampled.theta, found.bounds.free
    linearised = _linearised(smooth, theta[: len(smooth.names)])
    kind = "network" if problem.settings.variance == "network" else "simulated"
    meat = _moment_covariance(found, linearised, kind)[np.ix_(free, free)]
    white = whitener(found.sampled, free)[:, free]
    sandwich, condition = _sandwich(found.jacobians.mean(axis=0)[np.ix_(free, free)], meat, white)
    covariance = full_covariance(problem, free, sandwich, kind)
    overall = checks.summed(each := _checks(found.sampled))
    stopped = sum(drawn[:, len(problem.terms) + tallies.STOPPED].mean() for drawn in found.sampled.draws)
    notices = [
        *held_notices(problem, found),
        *weak_notices(problem, found, sandwich),
        *(strength.weak_instruments(smooth, linearised) if linearised else []),
        *strength.poor_first_step(smooth),
        *stop_notices(stopped / sum(sample.network.senders.sum() for sample in problem.samples)),
        *verdicts.rejected_assumptions(problem, overall),
        *verdicts.confounded(problem, overall, next(check for check in overall if check.name == "out_degrees")),
    ]
    if kind == "network" and len(problem.samples) < variance.ENOUGH_CLUSTERS:
        notices += variance.few_clusters(list(np.array(problem.names)[free]), kind)
    if problem.settings.variance not in ("model", "network"):
        message = f"'variance: {problem.settings.variance}' does not apply: the standard errors come from the draws."
        notices.append(Notice("variance_replaced", message))
    beliefs = [simulation.design.links for simulation in system.simulations]
    probabilities = [_probabilities(each, theta[each.columns], draws) for each in system.simulations]
    first_steps = {conditions.first_step.name for conditions in smooth.system if conditions.first_step}
    details = {
        "iterations": found.steps,
        "gradient_norm": found.distance,
        "condition_number": condition,
        "first_step": " and ".join(sorted(first_steps)) or "none",
        "method": "simulated",
        "probabilities": "finite",
        "instrument": "finite",
        "moments": "simulated",
        "variance": kind,
        "bias_corrected": False,
        "local_solution": False,
    }
    shown = overall + (each if len(problem.samples) > 1 else [])
    return Fit(CONVERGED, notices, problem.names, theta, covariance, beliefs, probabilities, details, shown)


def _without_dependence(problem: Problem) -> Problem:
    """The problem whose first step and instruments the simulated one shares."""
    assert problem.null is not None
    terms = tuple(term for term in problem.terms if not isinstance(term, Dependence))
    settings = problem.settings.model_copy(update={"method": "iv", "moments": "pairs", "probabilities": "population"})
    null = problem.null[: len(problem.null) - len(problem.terms) + len(terms)]
    return replace(problem, terms=terms, settings=settings, max_links=None, null=null)


def _simulations(problem: Problem, smooth: Problem) -> list[Simulation]:
    simulations, pairs = [], sum(game.population.size**2 for game in problem.games)
    for position, (game, conditions) in enumerate(zip(problem.games, smooth.cells, strict=True)):
        assert isinstance(conditions.predictor, BestResponse)
        network, size = conditions.network, game.population.size
        normals = CommonNormals(size, (*problem.seed, position), size**2 / pairs)
        parts = (problem.columns(position), conditions.predictor.design, smooth.exogenous[position].prediction, normals)
        simulations.append(Simulation(network, game.stopped_for(network), *parts))
    return simulations


def _start(problem: Problem, system: System) -> Array:
    theta = problem.start()
    given = {
        *(problem.truth if isinstance(problem.settings.start, str) else problem.settings.start),
        *problem.settings.fixed,
    }
    networks = [simulation.network for simulation in system.simulations]
    chance = sum(np.vdot(s.network.two_way_links, s.null.probabilities.T) for s in system.simulations)
    returned, links = (sum(getattr(n, name).sum() for n in networks) for name in ("returned_links", "two_way_links"))
    for position, term in enumerate(problem.coefficients):
        if term == dependence.CORRELATION and term.name not in given:
            theta[position] = min(0.9, np.sqrt(max(returned - chance, 0) / max(links - chance, 1)))
        elif isinstance(term, Dependence) and term != dependence.COVARIANCE and term.name not in given:
            theta[position] = _STARTS[term.kind]
    theta = Bounds(problem.coefficients, problem.free).projected(theta)
    try:
        problem.games[0].copula(theta[problem.columns(0)])
    except ValueError as error:
        raise InputError(f"estimate.fixed: {error}.") from None
    return theta


def _linearised(smooth: Problem, theta: Array) -> Evaluation | None:
    """The smooth moments with people linking at the first step's rates, for how the beliefs' error reaches them."""
    if not smooth.spillovers.any():
        return None
    system, paired = [], tuple(j for j in smooth.paired if tallies.tally_for(smooth.terms[j]) is None)
    for conditions in smooth.cells:
        assert isinstance(conditions.predictor, BestResponse)
        design, own = conditions.predictor.design, theta[conditions.columns]
        index = design.game.shocks.index_of(np.clip(design.links, 1e-12, 1 - 1e-12))
        response = Response(design.payoffs(own), index).damped(_STRONGEST_FEEDBACK)
        log_odds, slope = design.game.shocks.log_odds(index)
        regressors = design.regressors(response.probabilities)
        prediction = Prediction(own, design, response, regressors, log_odds, slope * regressors)
        system.append(replace(conditions, predictor=Exogenous(prediction), paired=paired))
    if (evaluation := evaluate(system, theta, smooth.free)) is None:
        raise Failure("not_converged", "The first step's error cannot be carried through this fit. Drop a spillover.")
    return evaluation


def _moment_covariance(found: Match, linearised: Evaluation | None, kind: str) -> Array:
    """Each draw's statistics are taken net of what its links would have done to the beliefs."""
    sampled, system, draws = found.sampled, found.sampled.system, len(found.sampled.draws[0])
    if kind == "network":
        return system.total([np.outer(gap, gap) for gap in sampled.gaps]) * len(sampled.gaps) / (len(sampled.gaps) - 1)
    if linearised is None:
        return sampled.covariance * (1 + 1 / draws)
    simulations = [
        replace(simulation, influence=part.instrument - part.augmented_instrument)
        for simulation, part in zip(system.simulations, cell_parts(linearised), strict=True)
    ]
    more = max(1, found.effort // 2)  # What unsteadies the Jacobian, a rare large portfolio, does so here too.
    netted = replace(system, simulations=simulations).sampled(sampled.theta, more * draws)
    return netted.covariance + sampled.covariance / draws


def _probabilities(simulation: Simulation, theta: Array, draws: int) -> Array:
    """The drawn link frequencies. One pair's is too coarse, so among individuals they are smoothed by a logit."""
    design, null, population = simulation.design, simulation.null, simulation.game.population
    frequencies = Player(simulation.game, simulation.normals).play(theta, design.links, draws).links
    if not population.individual:
        return frequencies
    regressors = [design.regressor(position, null.probabilities) for position in range(len(design.game.terms))]
    degrees = np.broadcast_to(frequencies.sum(axis=1, keepdims=True), frequencies.shape)
    basis = LinearBasis.spanning([*regressors, null.log_odds, null.log_odds**2, np.log1p(degrees)], population)
    return fit_logit(basis, frequencies, population.pairs, null.log_odds, "linear").beliefs * population.pairs


def _sandwich(jacobian: Array, meat: Array, white: Array) -> tuple[Array, float]:
    """The estimates' covariance, and the condition number."""
    if not jacobian.size:
        return np.zeros((0, 0)), 1.0
    whitened = white @ jacobian
    lengths = np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
    if (condition := np.linalg.cond(whitened / lengths)) > 1e8:
        raise Failure("not_identified", "Not identified: some coefficient moves none of the statistics. Drop a term.")
    bread = np.linalg.solve(whitened / lengths, white) / lengths[:, None]
    return bread @ meat @ bread.T, float(condition)


def _checks(sampled: Sampled) -> list[checks.Check]:
    slots = {
        "returned_links": tallies.RETURNED,
        "out_degrees": tallies.OUT_SQUARES,
        "in_degrees": tallies.IN_SQUARES,
        "linkless": tallies.LINKLESS,
    }
    found = []
    for simulation, drawn in zip(sampled.system.simulations, sampled.draws, strict=True):
        network, first = simulation.network, len(simulation.columns)
        bases = {"returned_links": network.two_way_links.sum(), "in_degrees": network.population.size}
        for name, slot in slots.items():
            values, base = drawn[:, first + slot], bases.get(name, network.senders.sum())
            spread = values.var(ddof=1) + (name == "linkless")
            found.append(
                checks.Check(name, simulation.observed[first + slot], values.mean(), spread, base, network=network.name)
            )
    return found
