"""`equilibrium` with a `scenarios` block: its inputs, its warnings and its tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netgame.commands.inheritance import inherit_game
from netgame.commands.request import Request, by_coefficient
from netgame.common import limits
from netgame.common.arrays import EQUILIBRIUM_STREAM, Array
from netgame.config.load import validate
from netgame.config.schema import Config, ScenarioSettings, Specification
from netgame.errors import InputError, listing
from netgame.fitted import NO_INTERVALS, FittedGame
from netgame.game.outcomes import stop_notices
from netgame.model.formula import parse_terms
from netgame.model.network import Network
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Constant
from netgame.notices import Notice
from netgame.results import CRITICAL_VALUE
from netgame.runtime.parallel import track
from netgame.runtime.resources import check_draws
from netgame.scenarios.anchoring import DIRECT
from netgame.scenarios.changes.edits import edit_people, under
from netgame.scenarios.changes.people import check_levels
from netgame.scenarios.changes.scenario import NEWCOMER, Scenario
from netgame.scenarios.changes.start import Start
from netgame.scenarios.outcomes import MEAN_DEGREE, STOPPED, Degrees, observed_outcomes
from netgame.scenarios.solver import Change, ScenarioResult, ScenarioSolver, check_scenario
from netgame.simulation.dependence import coefficient_named
from netgame.store.directory import load_run
from netgame.store.games import chosen_specification, grouping_in, is_separate
from netgame.store.people import covariates_of, pair_covariates_of, read_sample
from netgame.store.run import Run

# From the `scenarios` block and a fit to what each scenario changes.


def read_scenarios(
    request: Request, run: Run, network_name: str, coefficient_names: Sequence[str]
) -> tuple[Request, list[Scenario]]:
    """The request with their files and warnings, and each scenario as it changes one network of `run`.

    The specification is the request's, and `coefficient_names` are those of its game in that network.
    """
    config = validate(run.config, "The run in --from")
    specification = chosen_specification(run, request.config.origin.specification if request.config.origin else None)
    separate = is_separate(run, specification)
    # A network that was fitted on its own may lack some of the specification's terms.
    names = _term_names(config, specification) if separate else coefficient_names
    names = [name for name in names if not coefficient_named(name)]
    terms = parse_terms(names, (*covariates_of(run), *pair_covariates_of(run)), run.record["model"]["directed"])
    start = _start(run, config, specification, network_name, terms)

    scenarios = []
    warnings: list[Notice] = []
    for name, settings in request.config.scenarios.items():
        key = f"scenarios.{name}"
        parameters = _by_coefficient(settings.parameters, coefficient_names, f"{key}.parameters")
        shift = _by_coefficient(settings.shift, coefficient_names, f"{key}.shift")
        _refuse_conflicts(key, settings, parameters, shift)
        edited = edit_people(key, settings, start, warnings)
        if edited.people is not None:
            with under(key, warnings) as notices:
                notices += check_levels(edited.people, start.population, terms, separate=separate)
        request = request.with_inputs([file.path for file in settings.files if file.path and file.frame is None])
        holds_degree = settings.hold is not None
        scenarios.append(Scenario(name, edited.people, edited.origins, edited.ids, parameters, shift, holds_degree))
    return request.noting(warnings), scenarios


def _term_names(config: Config, specification: str) -> list[str]:
    """The specification's terms, as the config lists them."""
    return [*config.model.terms, *config.specifications.get(specification, Specification()).terms]


def _start(run: Run, config: Config, specification: str, network: str, terms: Sequence[Term]) -> Start:
    """The fitted network's people, from whom every scenario starts."""
    sample = read_sample(run)
    used = {covariate for term in terms for covariate in term.covariates}
    # Beliefs differ by type, even in a covariate that no term has.
    used |= grouping_in(run, specification).of_the_types(sample.named(network).population)
    return Start(config, network, sample, used)


def _by_coefficient(values: dict[str, float], names: Sequence[str], key: str) -> dict[str, float]:
    """The values under their coefficients' exact names, each of which may be given once."""
    exact = by_coefficient(values, names, key)
    if len(exact) < len(values):
        raise InputError(f"{key}: one coefficient is given twice, in two spellings. Keep one.")
    return exact


def _refuse_conflicts(
    key: str, settings: ScenarioSettings, parameters: dict[str, float], shift: dict[str, float]
) -> None:
    """Refuse a scenario that moves one coefficient in two ways."""
    if both := [name for name in parameters if name in shift]:
        raise InputError(f"{key}: '{both[0]}' is under both 'parameters' and 'shift'. Keep one.")
    if settings.hold and Constant.keyword in parameters | shift:
        raise InputError(f"{key}: 'hold: {settings.hold}' moves the constant, so it cannot also be set or shifted.")


# `equilibrium` with a `scenarios` block: its inputs, its warnings and its two tables.

_MISFIT = 0.1  # Of the baseline's mean degree.
_ROUNDED_TO = 0.05
_SEARCH_KEYS = ("probabilities", "starts", "select", "response")
_UNKNOWN = Change(np.nan, np.nan, np.nan, np.nan)
_COLUMNS = ["scenario", "response", "outcome", "observed", "baseline", "value", "change", "std_error"]


@dataclass(frozen=True, eq=False)
class ScenarioPlan:
    """A resolved request for scenarios. `observed` is the fit's network with all the run's covariates."""

    request: Request
    fit: FittedGame
    observed: Network
    scenarios: Sequence[Scenario]


def run_scenarios(plan: ScenarioPlan, run: Run) -> None:
    """Solve each scenario, and put the changes in the run."""
    request = plan.request
    fit = plan.fit
    scenarios = plan.scenarios
    seed = (request.config.seed, EQUILIBRIUM_STREAM)
    scenario_solver = ScenarioSolver(fit, plan.observed, scenarios, seed, request.config.equilibrium.draws)
    if scenario_solver.can_draw:
        check_draws(scenario_solver.draws, fit.game.population.size, "equilibrium.draws")
    results = [scenario_solver.result(scenario) for scenario in track(scenarios, "Scenarios", len(scenarios))]
    observed = observed_outcomes(plan.observed, fit.game)
    pairs = list(zip(scenarios, results, strict=True))
    run.tables["scenarios"] = _outcome_table(pairs, observed)
    people = [frame for scenario, result in pairs for frame in _people(scenario, result, scenario_solver.degrees)]
    if people:
        run.tables["scenario_people"] = pd.concat(people, ignore_index=True)
    run.record["tipping"] = [
        scenario.name for scenario, result in pairs if result.tipping and result.tipping.is_certain
    ]
    run.record["scenario_draws"] = scenario_solver.draws if scenario_solver.can_draw else 0
    run.warnings += _general_notices(request, scenario_solver, observed[MEAN_DEGREE])
    run.warnings += [
        notice.about(scenario.name) for scenario, result in pairs for notice in _notices(scenario, result, fit)
    ]
    if any(DIRECT not in result.changes for result in results):
        run.status = "failed"


def plan_scenarios(request: Request) -> ScenarioPlan:
    """The fit that the request names, and what each of its scenarios changes."""
    if request.parent is None or request.config.origin is None:
        raise InputError("scenarios start from a fit. Name its run with --from, as in --from latest.")
    if "scenarios" in request.parent.tables and request.parent.record["parents"][0]["directory"]:
        request = _back_at_the_fit(request)
    assert request.parent is not None
    if request.parent.command != "estimate":
        raise InputError(f"scenarios start from a fit, but --from names a run of `{request.parent.command}`.")
    asked = request.config.model
    parent = request.parent
    request, stored = inherit_game(request)
    assert stored.observed is not None

    of_the_fit = {"dependence": stored.game.dependence, "max_links": stored.game.max_links}
    of_the_fit["circle_size"] = stored.game.circle_size
    ignored = ["population", "model.parameters", *(f"equilibrium.{key}" for key in _SEARCH_KEYS)]
    ignored += [f"model.{key}" for key, value in of_the_fit.items() if _differs(getattr(asked, key), value)]
    lifted = [f"model.{key}" for key in ("dependence", "max_links") if of_the_fit[key]]
    reason = "each scenario starts from the fit"
    unused = [notice for key in ignored for notice in request.unused(key, reason, even_if_null=key in lifted)]

    request, scenarios = read_scenarios(request.noting(unused), parent, stored.observed.name, stored.game.names)
    for scenario in scenarios:
        check_scenario(scenario, stored)
    return ScenarioPlan(request, stored, read_sample(parent).named(stored.observed.name), scenarios)


def _differs(asked: object, fitted: object) -> bool:
    return sorted(asked) != sorted(fitted) if isinstance(asked, list) and isinstance(fitted, list) else asked != fitted


def _back_at_the_fit(request: Request) -> Request:
    """The request with the fit behind its earlier run, for when `latest` is itself a run of scenarios."""
    assert request.parent is not None and request.config.origin is not None
    earlier = request.parent.config["from"]
    fit = load_run(earlier["run"])
    chosen = {key: getattr(request.config.origin, key) or earlier[key] for key in ("specification", "network")}
    origin = request.config.origin.model_copy(update={"run": earlier["run"], **chosen})
    return replace(request, parent=fit).resting_on(fit).changed(origin=origin)


def _outcome_table(results: Sequence[tuple[Scenario, ScenarioResult]], observed: dict[str, float]) -> pd.DataFrame:
    rows = []
    for scenario, result in results:
        for response, changes in result.changes.items():
            for outcome, seen in observed.items():
                own = changes.get(outcome, _UNKNOWN)
                figures = (seen, own.baseline, own.value, own.value - own.baseline, own.std_error, own.simulation_se)
                rows.append((scenario.name, response, outcome, *figures))
    frame = pd.DataFrame(rows, columns=[*_COLUMNS, "simulation_se"])
    margin = CRITICAL_VALUE * frame["std_error"]
    frame = frame.assign(ci_low=frame["change"] - margin, ci_high=frame["change"] + margin)
    return frame[[*_COLUMNS, "ci_low", "ci_high", "simulation_se"]]


def _people(scenario: Scenario, result: ScenarioResult, before: Degrees) -> Iterator[pd.DataFrame]:
    def change(new: Array, old: Array) -> Array:
        origins = scenario.origins
        return new - old if origins is None else np.where(origins == NEWCOMER, np.nan, new - old[origins])

    for response, degrees in result.degrees.items():
        columns = {
            "id": pd.array([None] * len(degrees.sent) if scenario.ids is None else scenario.ids, dtype="string"),
            "out_degree": degrees.sent,
            "in_degree": degrees.received,
            "out_degree_change": change(degrees.sent, before.sent),
            "in_degree_change": change(degrees.received, before.received),
        }
        yield pd.DataFrame({"scenario": scenario.name, "response": response} | columns)


def _general_notices(request: Request, scenario_solver: ScenarioSolver, observed_degree: float) -> list[Notice]:
    notices = []
    degree = scenario_solver.outcomes[MEAN_DEGREE].value
    if abs(degree / observed_degree - 1) > _MISFIT:
        message = f"The baseline has mean degree {degree:.2f}, and the data have {observed_degree:.2f}."
        notices.append(Notice("baseline_misfit", f"{message} The fit does not describe this network well."))
    if scenario_solver.fit.root is None:
        notices.append(NO_INTERVALS)
    if not scenario_solver.can_draw:
        message = (
            f"Networks are not drawn with over {limits.INDIVIDUALS:,} people, with 'cyclic_support', or with an "
            "undirected 'support' or 'own_degree', so the shares returned, transitive and isolated are left empty."
        )
        notices += [Notice("not_simulated", message), *request.unused("equilibrium.draws", "nothing is drawn")]
    return notices


def _notices(scenario: Scenario, result: ScenarioResult, fit: FittedGame) -> list[Notice]:
    notices = stop_notices(result.stopped_share)
    if DIRECT not in result.changes:
        notices.append(Notice("not_converged", "People's choices do not settle, even with their beliefs held."))
    for response, changes in result.changes.items():
        held = changes[MEAN_DEGREE]
        if scenario.holds_degree and held.value != held.baseline:
            message = (
                f"The {response} response has mean degree {held.value:.3f}, not the {held.baseline:.3f} to be held."
            )
            notices.append(Notice("missed_hold", f"{message} More 'equilibrium.draws' may bring it closer."))
    notices += _share_scale(scenario, fit)
    lacking = [
        response
        for response, changes in result.changes.items()
        if any(
            np.isnan(each.std_error) and not np.isnan(each.value) for name, each in changes.items() if name != STOPPED
        )
    ]
    if lacking and fit.root is not None:
        message = (
            f"There are no intervals for the {' or '.join(lacking)} response, which was not found again one standard "
            "error from the estimates. It may be near tipping, or need more 'equilibrium.draws'."
        )
        notices.append(Notice("no_intervals", message))
    if result.tipping and not result.tipping.is_certain:
        message = "The solver did not find the new equilibrium, though links barely feed on themselves there."
        notices.append(Notice("not_converged", f"{message} Only the direct response is given."))
    elif result.tipping:
        share = round(result.tipping.share / _ROUNDED_TO) * _ROUNDED_TO
        where = f"After about {share:.0%} of this change" if share else "From the start"
        message = (
            f"{where}, links feed on themselves so strongly that there is no equilibrium near the fitted network. That "
            "is a finding about the model, and no forecast. Only the direct response is given."
        )
        notices.append(Notice("tipping_point", message))
    return notices


def _share_scale(scenario: Scenario, fit: FittedGame) -> list[Notice]:
    """A warning if the number of people changes while spillovers are divided by it."""
    people = fit.as_fitted.population
    if scenario.people is None or scenario.people.size == people.size:
        return []
    ratio = (people.size - 2) / (scenario.people.size - 2)
    names = [term.name for term in fit.game.spillovers.values() if term.unit(people) != 1]
    message = (
        f"The fit has 'scale: share', so one friend counts {ratio:.2f} times as "
        f"much in {listing(names)} among {scenario.people.size:,} people as among {people.size:,}. One network cannot "
        "tell whether that is so. With 'scale: count' a friend keeps the same value."
    )
    return [Notice("share_scale", message)] if names else []
