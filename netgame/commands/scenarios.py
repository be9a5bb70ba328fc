"""`equilibrium` with a `scenarios` block: its inputs, its warnings and its tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netgame.analysis.forecast import carried_to
from netgame.commands.inheritance import inherit_game
from netgame.commands.remedies import assignments
from netgame.commands.request import Request, by_coefficient
from netgame.common import limits
from netgame.common.arrays import EQUILIBRIUM_STREAM, Array
from netgame.config.load import key_step, validate
from netgame.config.schema import Config, ModelSettings, ScenarioSettings, Specification
from netgame.errors import InputError, counted, listing, suggest
from netgame.fitted import NO_INTERVALS, FittedGame
from netgame.game.outcomes import stop_notices
from netgame.model.formula import parse_terms
from netgame.model.network import Network
from netgame.model.sample import Sample
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Constant
from netgame.notices import Notice
from netgame.results import CRITICAL_VALUE
from netgame.runtime.parallel import track
from netgame.runtime.resources import check_draws, threaded
from netgame.scenarios.anchoring import DIRECT
from netgame.scenarios.changes.edits import edit_people, under
from netgame.scenarios.changes.people import check_levels, unmeasured_make_up
from netgame.scenarios.changes.scenario import NEWCOMER, Scenario
from netgame.scenarios.changes.start import Start
from netgame.scenarios.outcomes import MEAN_DEGREE, STOPPED, Degrees, Outcomes, Ratio, observed_outcomes
from netgame.scenarios.pooling import Change, changes_in
from netgame.scenarios.solver import ScenarioResult, ScenarioSolver, check_scenario
from netgame.simulation.dependence import coefficient_named
from netgame.store.directory import load_run
from netgame.store.games import chosen_specification, chosen_specifications, grouping_in, is_separate, read_fit
from netgame.store.people import covariates_of, pair_covariates_of, read_sample
from netgame.store.run import Run


def read_scenarios(
    request: Request, run: Run, networks: Sequence[str], coefficient_names: Sequence[str]
) -> tuple[Request, list[list[Scenario]]]:
    """The request with their files and warnings, and for each of these networks of `run`, what the scenarios change.

    The specification is the request's, and `coefficient_names` are those of its game in one network.
    """
    config = validate(run.config, "The run in --from")
    specification = chosen_specification(run, request.config.origin.specification if request.config.origin else None)
    separate = is_separate(run, specification)
    # A network that was fitted on its own may lack some of the specification's terms.
    names = _term_names(config, specification) if separate else coefficient_names
    names = [name for name in names if not coefficient_named(name)]
    terms = parse_terms(names, (*covariates_of(run), *pair_covariates_of(run)), run.record["model"]["directed"])
    start = _start(run, config, specification, networks, terms)

    scenarios: list[list[Scenario]] = [[] for _ in networks]
    warnings: list[Notice] = []
    for name, settings in request.config.scenarios.items():
        key = f"scenarios.{name}"
        parameters = _by_coefficient(settings.parameters, coefficient_names, f"{key}.parameters")
        shift = _by_coefficient(settings.shift, coefficient_names, f"{key}.shift")
        _refuse_conflicts(key, settings, parameters, shift)
        holds_degree = settings.hold is not None
        unmeasured = []
        by_network = edit_people(key, settings, start, warnings)
        for own, edited, fitted in zip(scenarios, by_network, start.populations, strict=True):
            own.append(Scenario(name, edited.people, edited.origins, edited.ids, parameters, shift, holds_degree))
            if edited.people is not None:
                with under(key, warnings) as notices:
                    notices += check_levels(edited.people, fitted, terms, separate=separate)
                unmeasured += unmeasured_make_up(edited.people, fitted, terms)
        if unmeasured and not holds_degree:
            warnings.append(_composition_assumed(name, unmeasured))
        request = request.with_inputs([file.path for file in settings.files if file.path and file.frame is None])
    return request.noting(warnings), scenarios


def _composition_assumed(scenario: str, lacking: Sequence[str]) -> Notice:
    """The warning that a scenario changes who is in a network, though the fit lacks the terms that measure that."""
    message = (
        "It changes who is in a network, and the fit takes each new or more similar person to add links. In real "
        "networks they mostly replace others, so the change in mean degree may be far too large. Hold it with "
        f"'hold: mean_degree', or fit several networks with {listing(dict.fromkeys(lacking))}."
    )
    remedy = assignments({f"scenarios.{key_step(scenario)}.hold": MEAN_DEGREE})
    return Notice("composition_assumed", message, remedy).about(scenario)


def _term_names(config: Config, specification: str) -> list[str]:
    """The specification's terms, as the config lists them."""
    return [*config.model.terms, *config.specifications.get(specification, Specification()).terms]


def _starting_sample(run: Run) -> Sample:
    """The fit's networks or, if it has waves, the last wave's people as they enter the next."""
    sample = read_sample(run)
    return sample.next_wave() if sample.waves else sample


def _start(run: Run, config: Config, specification: str, networks: Sequence[str], terms: Sequence[Term]) -> Start:
    """The fitted networks' people, from whom every scenario starts."""
    sample = _starting_sample(run)
    used = {covariate for term in terms for covariate in term.covariates}
    # Beliefs differ by type, even in a covariate that no term has.
    used |= grouping_in(run, specification).of_the_types(sample.populations[0])
    return Start(config, networks, sample, used, is_separate(run, specification))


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

_FORECAST = Notice(
    "forecast",
    "These are forecasts of the next wave, with and without the change. The coefficients predict, and nothing has "
    "shown that the change would cause the difference.",
)
_NAMED_NETWORKS = 3
_MISFIT = 0.1  # Of the baseline's mean degree.
_ROUNDED_TO = 0.05
_SEARCH_KEYS = ("probabilities", "starts", "select", "response")
_UNKNOWN = Change(np.nan, np.nan, np.nan, np.nan)
_COLUMNS = ["scenario", "response", "outcome", "observed", "baseline", "value", "change", "std_error"]


@dataclass(frozen=True, eq=False)
class NetworkPlan:
    """One network of a fit and its scenarios. `observed` has all the run's covariates."""

    fit: FittedGame
    observed: Network
    scenarios: Sequence[Scenario]
    loadings: Array | None = None


@dataclass(frozen=True, eq=False)
class ScenarioPlan:
    """A resolved request for scenarios: by specification, the networks that they cover."""

    request: Request
    columns: Mapping[str, Sequence[NetworkPlan]]


@dataclass(frozen=True, eq=False)
class _Solved:
    """What is kept of one network once its scenarios are solved. `draws` is 0 if nothing could be drawn."""

    plan: NetworkPlan
    observed: Outcomes
    baseline: Outcomes
    degrees: Degrees
    results: Sequence[ScenarioResult]
    draws: int

    @property
    def name(self) -> str:
        return self.plan.observed.name


def plan_scenarios(request: Request) -> ScenarioPlan:
    """The fits that the request names, and what each of its scenarios changes."""
    if request.parent is None or request.config.origin is None:
        raise InputError("scenarios start from a fit. Name its run with --from, as in --from latest.")
    if "scenarios" in request.parent.tables and request.parent.record["parents"][0]["directory"]:
        request = _back_at_the_fit(request)
    origin = request.config.origin
    assert request.parent is not None and origin is not None
    if request.parent.command != "estimate":
        raise InputError(f"scenarios start from a fit, but --from names a run of `{request.parent.command}`.")

    names = chosen_specifications(request.parent, origin.specification)
    asked = request.config if len(names) == 1 else request.config.model_copy(update={"model": ModelSettings()})
    columns = {}
    is_reportable = True
    for name in names:
        config = asked.model_copy(update={"origin": origin.model_copy(update={"specification": name})})
        request, columns[name] = _plan_of_a_fit(replace(request, config=config), name)
        is_reportable &= request.record["fit_is_reportable"]
    request = request.changed(origin=origin.model_copy(update={"specification": ",".join(names)}))
    return ScenarioPlan(request.recording(fit_is_reportable=is_reportable), columns)


def _plan_of_a_fit(request: Request, specification: str) -> tuple[Request, list[NetworkPlan]]:
    """The request with one specification's model and caveats, and the networks that its scenarios cover."""
    parent = request.parent
    origin = request.config.origin
    assert parent is not None and origin is not None
    sample = _starting_sample(parent)
    is_pooled = origin.network is None and len(sample) > 1 and not is_separate(parent, specification)
    asked = request.config.model
    request, stored = inherit_game(
        request, network=sample.names[0] if is_pooled or (sample.waves and len(sample) == 1) else None
    )
    assert stored.observed is not None
    of_the_fit = {"dependence": stored.game.dependence, "max_links": stored.game.max_links}
    of_the_fit["circle_size"] = stored.game.circle_size
    ignored = ["population", "model.parameters", *(f"equilibrium.{key}" for key in _SEARCH_KEYS)]
    ignored += [f"model.{key}" for key, value in of_the_fit.items() if _differs(getattr(asked, key), value)]
    lifted = [f"model.{key}" for key in ("dependence", "max_links") if of_the_fit[key]]
    reason = "each scenario starts from the fit"
    unused = [notice for key in ignored for notice in request.unused(key, reason, even_if_null=key in lifted)]

    fit = read_fit(parent, specification) if is_pooled else None
    games = fit.games if fit else {stored.observed.name: stored}
    if sample.waves:
        place = stored.observed.place
        if not is_pooled and place not in sample.names:
            raise InputError(f"--network: '{place}' is not in the last wave. {suggest(place, sample.names)}")
        earlier = fit or read_fit(parent, specification, place if is_separate(parent, specification) else "")
        ahead = carried_to(earlier, sample if is_pooled else sample.only(place), request.config.seed)
        games = ahead.games
        fit = ahead if is_pooled else None
        unused.append(_FORECAST)
    request, scenarios = read_scenarios(request.noting(unused), parent, list(games), stored.game.names)
    plans = []
    for (name, game), own in zip(games.items(), scenarios, strict=True):
        for scenario in own:
            check_scenario(scenario, game)
        plans.append(NetworkPlan(game, sample.named(name), own, fit.loadings(name) if fit else None))
    return request, plans


def run_scenarios(plan: ScenarioPlan, run: Run) -> None:
    """Solve each scenario in each network, and put the changes in the run."""
    outcomes = []
    people = []
    tipping = []
    draws = []
    for specification, networks in plan.columns.items():
        solved = _solved_networks(plan.request.config, networks)
        parts = {own.name: [own] for own in solved}
        for network, part in ({"": solved} | parts if len(solved) > 1 else parts).items():
            outcomes.append(_outcome_table(part).assign(network=network, specification=specification))
        keys = {"specification": specification}
        people += [frame.assign(network=own.name, **keys) for own in solved for frame in _people(own)]
        draws.append(solved[0].draws)

        notices = _general_notices(plan.request, solved)
        for position, scenario in enumerate(networks[0].scenarios):
            results = [own.results[position] for own in solved]
            notices += _merged(scenario.name, {own.name: _notices(own, position) for own in solved})
            tipping += [[specification, scenario.name]] * any(r.tipping and r.tipping.is_certain for r in results)
            if any(DIRECT not in result.answers for result in results):
                run.status = "failed"
        run.warnings += [notice.about(specification) if len(plan.columns) > 1 else notice for notice in notices]

    run.tables["scenarios"] = pd.concat(outcomes, ignore_index=True)
    if people:
        run.tables["scenario_people"] = pd.concat(people, ignore_index=True)
    run.record["tipping"] = list(dict.fromkeys(scenario for _, scenario in tipping))
    run.record |= {"tipping_in": tipping, "scenario_draws": max(draws)}


def _solved_networks(config: Config, networks: Sequence[NetworkPlan]) -> list[_Solved]:
    """Each network's answers to the scenarios. Threads share out the networks or, if there is one, its work."""
    is_pooled = len(networks) > 1
    people = sum(plan.observed.population.size for plan in networks)
    by_scenario = zip(*(plan.scenarios for plan in networks), strict=True)
    changes_any = [is_pooled and any(scenario.changes_something for scenario in own) for own in by_scenario]

    def solve(position: int) -> _Solved:
        plan = networks[position]
        seed = (config.seed, EQUILIBRIUM_STREAM, *[position] * is_pooled)
        solver = ScenarioSolver(
            plan.fit, plan.observed, plan.scenarios, seed, config.equilibrium.draws, people * is_pooled
        )
        if solver.can_draw:
            check_draws(solver.draws, people, "equilibrium.draws")
        asked = track(list(zip(plan.scenarios, changes_any, strict=True)), "Scenarios", len(changes_any))
        results = [solver.result(scenario, changes_others=changes) for scenario, changes in asked]
        observed = observed_outcomes(plan.observed, plan.fit.game)
        return _Solved(plan, observed, solver.outcomes, solver.degrees, results, solver.draws * solver.can_draw)

    return list(track(threaded(solve, range(len(networks))), "Networks", len(networks)))


def _changes(networks: Sequence[_Solved], position: int) -> dict[str, dict[str, Change]]:
    """By response, the changes that the scenario at this position makes in these networks together."""
    results = [own.results[position] for own in networks]
    loadings = [own.plan.loadings for own in networks]
    scenarios = [own.plan.scenarios[position] for own in networks]
    responses = [response for response in results[0].answers if all(response in result.answers for result in results)]
    return {name: changes_in([result.answers[name] for result in results], loadings, scenarios) for name in responses}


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


def _outcome_table(networks: Sequence[_Solved]) -> pd.DataFrame:
    """A row for each scenario, response and outcome, in these networks together."""
    observed = {name: Ratio.pooled([own.observed[name] for own in networks]).value for name in networks[0].observed}
    rows = []
    for position, scenario in enumerate(networks[0].plan.scenarios):
        for response, changes in _changes(networks, position).items():
            for outcome, seen in observed.items():
                own = changes.get(outcome, _UNKNOWN)
                change = own.value - own.baseline
                margin = CRITICAL_VALUE * own.std_error
                levels = (seen, own.baseline, own.value, change)
                errors = (own.std_error, change - margin, change + margin, own.simulation_se)
                rows.append((scenario.name, response, outcome, *levels, *errors))
    return pd.DataFrame(rows, columns=[*_COLUMNS, "ci_low", "ci_high", "simulation_se"])


def _people(network: _Solved) -> Iterator[pd.DataFrame]:
    """For each scenario and response, a row for each person with their expected links and the changes in those."""

    def change(new: Array, old: Array, origins: Array | None) -> Array:
        return new - old if origins is None else np.where(origins == NEWCOMER, np.nan, new - old[origins])

    for scenario, result in zip(network.plan.scenarios, network.results, strict=True):
        for response, answer in result.answers.items():
            degrees = answer.degrees
            columns = {
                "id": pd.array([None] * len(degrees.sent) if scenario.ids is None else scenario.ids, dtype="string"),
                "out_degree": degrees.sent,
                "in_degree": degrees.received,
                "out_degree_change": change(degrees.sent, network.degrees.sent, scenario.origins),
                "in_degree_change": change(degrees.received, network.degrees.received, scenario.origins),
            }
            yield pd.DataFrame({"scenario": scenario.name, "response": response} | columns)


def _merged(scenario: str, by_network: Mapping[str, list[Notice]]) -> list[Notice]:
    """A scenario's warnings. Among several networks there is one of each kind, which names those that have it."""
    if len(by_network) == 1:
        return [notice.about(scenario) for own in by_network.values() for notice in own]
    kinds: dict[str, dict[str, Notice]] = {}
    for network, notices in by_network.items():
        for notice in notices:
            kinds.setdefault(notice.code, {}).setdefault(network, notice)
    merged = []
    for own in kinds.values():
        (first, notice), *_ = own.items()
        where = f"{counted(len(own), 'network')} ({listing(own, _NAMED_NETWORKS)}). In network {first}"
        merged.append(notice.about(f"{scenario} in {where if len(own) > 1 else f'network {first}'}"))
    return merged


def _general_notices(request: Request, networks: Sequence[_Solved]) -> list[Notice]:
    """The warnings that hold for all of one fit's scenarios."""
    notices = []
    degree = Ratio.pooled([own.baseline[MEAN_DEGREE] for own in networks]).value
    observed_degree = Ratio.pooled([own.observed[MEAN_DEGREE] for own in networks]).value
    if abs(degree / observed_degree - 1) > _MISFIT and not networks[0].plan.observed.wave:
        message = f"The baseline has mean degree {degree:.2f}, and the data have {observed_degree:.2f}."
        notices.append(Notice("baseline_misfit", f"{message} The fit does not describe this network well."))
    if networks[0].plan.fit.root is None:
        notices.append(NO_INTERVALS)
    if not all(own.draws for own in networks):
        message = (
            f"Networks are not drawn with over {limits.INDIVIDUALS:,} people, with 'cyclic_support', or with an "
            "undirected 'support' or 'own_degree', so the shares returned, transitive and isolated are left empty."
        )
        notices += [Notice("not_simulated", message), *request.unused("equilibrium.draws", "nothing is drawn")]
    return notices


def _notices(network: _Solved, position: int) -> list[Notice]:
    """The warnings about one network's answers to the scenario at this position."""
    scenario = network.plan.scenarios[position]
    result = network.results[position]
    fit = network.plan.fit
    by_response = _changes([network], position)
    notices = stop_notices(result.stopped_share)
    if DIRECT not in by_response:
        notices.append(Notice("not_converged", "People's choices do not settle, even with their beliefs held."))
    for response, changes in by_response.items():
        held = changes[MEAN_DEGREE]
        if scenario.holds_degree and held.value != held.baseline:
            message = (
                f"The {response} response has mean degree {held.value:.3f}, not the {held.baseline:.3f} to be held."
            )
            notices.append(Notice("missed_hold", f"{message} More 'equilibrium.draws' may bring it closer."))
    notices += _share_scale(scenario, fit)
    lacking = [
        response
        for response, changes in by_response.items()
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
