"""`equilibrium` with a `scenarios` block: its inputs, its warnings and its two tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from netgame.commands.games.scenario_inputs import read_scenarios
from netgame.commands.job.inheritance import inherit_game
from netgame.commands.job.lifecycle import Job
from netgame.common import limits
from netgame.common.arrays import EQUILIBRIUM_STREAM, Array
from netgame.errors import InputError
from netgame.estimation.result import CRITICAL_VALUE
from netgame.game.plausibility import stop_notices
from netgame.model.scenario import NEWCOMER, Scenario
from netgame.notices import Notice
from netgame.runtime.progress import track
from netgame.scenarios.outcomes import MEAN_DEGREE, Degrees, observed_outcomes
from netgame.scenarios.paths import DIRECT
from netgame.scenarios.results import Change, FittedNetwork, Forecaster, Result, changed_coefficients
from netgame.simulation.weights import Weights
from netgame.store.directory import load_run
from netgame.store.people import networks_of

_MISFIT = 0.1  # Of the baseline's mean degree.
_ROUNDED_TO = 0.05
_SEARCH_KEYS = ("probabilities", "starts", "select", "response")
_UNKNOWN = Change(np.nan, np.nan, np.nan, np.nan)
_COLUMNS = ["scenario", "response", "outcome", "observed", "baseline", "value", "change", "std_error"]


def run_scenarios(job: Job) -> None:
    fit = _fitted_network(job)
    assert job.parent is not None and job.config.origin is not None
    scenarios = read_scenarios(job, job.parent, fit.observed.name, fit.game.names)
    for scenario in scenarios:
        _check(scenario, fit)

    run = job.run
    forecaster = Forecaster(fit, scenarios, (job.config.seed, EQUILIBRIUM_STREAM), job.config.equilibrium.draws)
    results = [forecaster.result(scenario) for scenario in track(scenarios, "Scenarios", len(scenarios))]
    observed = observed_outcomes(fit.observed, fit.game)
    pairs = list(zip(scenarios, results, strict=True))
    run.tables["scenarios"] = _outcome_table(pairs, observed)
    people = [frame for scenario, result in pairs for frame in _people(scenario, result, forecaster.degrees)]
    if people:
        run.tables["scenario_people"] = pd.concat(people, ignore_index=True)
    run.record["scenario_draws"] = forecaster.draws if forecaster.can_draw else 0
    run.warnings += _general_notices(job, forecaster, observed[MEAN_DEGREE])
    run.warnings += [notice.about(scenario.name) for scenario, result in pairs for notice in _notices(result, fit)]
    if any(DIRECT not in result.changes for result in results):
        run.status = "failed"


def _fitted_network(job: Job) -> FittedNetwork:
    if job.parent is None or job.config.origin is None:
        raise InputError("scenarios start from a fit. Name its run with --from, as in --from latest.")
    if "scenarios" in job.parent.tables and job.parent.record["parents"][0]["directory"]:
        _go_back_to_the_fit(job)
    if job.parent.command != "estimate":
        raise InputError(f"scenarios start from a fit, but --from names a run of `{job.parent.command}`.")
    asked = job.config.model
    stored = inherit_game(job)
    assert stored.beliefs is not None and stored.covariance is not None

    of_the_fit = {"dependence": stored.game.dependence, "max_links": stored.game.max_links}
    of_the_fit["circle_size"] = stored.game.circle_size
    ignored = ["population", "model.parameters", *(f"equilibrium.{key}" for key in _SEARCH_KEYS)]
    ignored += [f"model.{key}" for key, value in of_the_fit.items() if _differs(getattr(asked, key), value)]
    job.run.warnings += [notice for key in ignored for notice in job.unused(key, "each scenario starts from the fit")]

    networks = networks_of(job.parent)
    observed = networks[job.config.origin.network or next(iter(networks))]
    game = stored.game.in_the_limit() if stored.limiting else stored.game
    covariance = None if np.isnan(stored.covariance).any() else stored.covariance
    return FittedNetwork(game, stored.theta, covariance, stored.beliefs, observed)


def _differs(asked: object, fitted: object) -> bool:
    return sorted(asked) != sorted(fitted) if isinstance(asked, list) and isinstance(fitted, list) else asked != fitted


def _go_back_to_the_fit(job: Job) -> None:
    """After one run of scenarios, `latest` is that run. The next still starts from the fit behind it."""
    assert job.parent is not None and job.config.origin is not None
    earlier = job.parent.config["from"]
    job.parent = load_run(earlier["run"])
    job.read_from(job.parent)
    chosen = {key: getattr(job.config.origin, key) or earlier[key] for key in ("specification", "network")}
    job.reconfigure(origin=job.config.origin.model_copy(update={"run": earlier["run"], **chosen}))


def _check(scenario: Scenario, fit: FittedNetwork) -> None:
    game = fit.game
    try:
        Weights.of(game, changed_coefficients(scenario, game.names, fit.theta))
    except ValueError as error:
        raise InputError(f"scenarios.{scenario.name}: {error}.") from None
    is_by_person = game.population.individual or not game.has_smooth_form
    if is_by_person and scenario.people is not None and scenario.people.size > limits.INDIVIDUALS:
        raise InputError(
            f"scenarios.{scenario.name}: it has {scenario.people.size:,} people, and this game's limit is "
            f"{limits.INDIVIDUALS:,}. Add fewer."
        )


def _outcome_table(results: Sequence[tuple[Scenario, Result]], observed: dict[str, float]) -> pd.DataFrame:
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


def _people(scenario: Scenario, result: Result, before: Degrees) -> Iterator[pd.DataFrame]:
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


def _general_notices(job: Job, forecaster: Forecaster, observed_degree: float) -> list[Notice]:
    notices = []
    degree = forecaster.outcomes[MEAN_DEGREE].value
    if abs(degree / observed_degree - 1) > _MISFIT:
        message = f"The baseline has mean degree {degree:.2f}, and the data have {observed_degree:.2f}."
        notices.append(Notice("baseline_misfit", f"{message} The fit does not describe this network well."))
    if forecaster.fit.covariance is None:
        message = "'variance: network' gives a network's own intercept no standard error, so there are no intervals."
        notices.append(Notice("no_intervals", message))
    if not forecaster.can_draw:
        message = (
            f"Networks are not drawn with over {limits.INDIVIDUALS:,} people, with 'cyclic_support', or with an "
            "undirected 'support' or 'own_degree', so the shares returned, transitive and isolated are left empty."
        )
        notices += [Notice("not_simulated", message), *job.unused("equilibrium.draws", "nothing is drawn")]
    return notices


def _notices(result: Result, fit: FittedNetwork) -> list[Notice]:
    notices = stop_notices(result.stopped_share)
    if DIRECT not in result.changes:
        notices.append(Notice("not_converged", "People's choices do not settle, even with their beliefs held."))
    lacking = [name for name, changes in result.changes.items() if np.isnan(changes[MEAN_DEGREE].std_error)]
    if lacking and fit.covariance is not None:
        message = (
            f"There are no intervals for the {' or '.join(lacking)} response, which was not found again one standard "
            "error from the estimates. It may be near tipping, or need more 'equilibrium.draws'."
        )
        notices.append(Notice("no_intervals", message))
    if result.tipping:
        share = round(result.tipping.share / _ROUNDED_TO) * _ROUNDED_TO
        where = f"After about {share:.0%} of this change" if share else "From the start"
        message = (
            f"{where}, links feed on themselves so strongly that there is no equilibrium near the fitted network. That "
            "is a finding about the model, and no forecast. Only the direct response is given."
        )
        notices.append(Notice("tipping_point", message))
    return notices
