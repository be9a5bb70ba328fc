"""`equilibrium` with a `scenarios` block: its inputs, its warnings and its two tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from netgame.commands.games.scenario_inputs import read_scenarios
from netgame.commands.job.inheritance import inherit_game
from netgame.commands.job.lifecycle import Job
from netgame.common import limits
from netgame.common.arrays import EQUILIBRIUM_STREAM, Array
from netgame.errors import InputError, listing
from netgame.estimation.result import CRITICAL_VALUE
from netgame.game.plausibility import stop_notices
from netgame.model.scenario import NEWCOMER, Scenario
from netgame.notices import Notice
from netgame.runtime.memory import check_draws, check_pairs
from netgame.runtime.progress import track
from netgame.scenarios.outcomes import MEAN_DEGREE, STOPPED, Degrees, observed_outcomes
from netgame.scenarios.paths import DIRECT
from netgame.scenarios.results import Change, FittedNetwork, Forecaster, Result
from netgame.scenarios.uncertainty import changed_coefficients
from netgame.simulation.weights import Weights
from netgame.store.directory import load_run
from netgame.store.people import networks_of

_MISFIT = 0.1  # Of the baseline's mean degree.
_ROUNDED_TO = 0.05
_PAIR_BYTES = 600  # Measured at the peak, and rounded down.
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
    if forecaster.can_draw:
        check_draws(forecaster.draws, fit.observed.population.size, "equilibrium.draws")
    results = [forecaster.result(scenario) for scenario in track(scenarios, "Scenarios", len(scenarios))]
    observed = observed_outcomes(fit.observed, fit.game)
    pairs = list(zip(scenarios, results, strict=True))
    run.tables["scenarios"] = _outcome_table(pairs, observed)
    people = [frame for scenario, result in pairs for frame in _people(scenario, result, forecaster.degrees)]
    if people:
        run.tables["scenario_people"] = pd.concat(people, ignore_index=True)
    run.record["tipping"] = [
        scenario.name for scenario, result in pairs if result.tipping and result.tipping.is_certain
    ]
    run.record["scenario_draws"] = forecaster.draws if forecaster.can_draw else 0
    run.warnings += _general_notices(job, forecaster, observed[MEAN_DEGREE])
    run.warnings += [
        notice.about(scenario.name) for scenario, result in pairs for notice in _notices(scenario, result, fit)
    ]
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
    lifted = [f"model.{key}" for key in ("dependence", "max_links") if of_the_fit[key]]
    reason = "each scenario starts from the fit"
    job.run.warnings += [notice for key in ignored for notice in job.unused(key, reason, even_if_null=key in lifted)]

    networks = networks_of(job.parent)
    observed = networks[job.config.origin.network or next(iter(networks))]
    game = stored.game.in_the_limit() if stored.limiting else stored.game
    root = None if np.isnan(stored.covariance).any() else stored.root
    return FittedNetwork(game, stored.theta, root, stored.beliefs, observed)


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
    size = fit.observed.population.size if scenario.people is None else scenario.people.size
    if is_by_person and size > limits.INDIVIDUALS:
        raise InputError(
            f"scenarios.{scenario.name}: it has {size:,} people, and this game's limit is "
            f"{limits.INDIVIDUALS:,}. Add fewer."
        )
    if is_by_person:
        check_pairs(
            size,
            _PAIR_BYTES,
            f"scenarios.{scenario.name}",
            "Add fewer people",
        )
    most = min(size - 1, game.max_links or size)
    degree = len(fit.observed.sources) / fit.observed.senders.sum()
    if scenario.holds_degree and degree >= most:
        raise InputError(
            f"scenarios.{scenario.name}: 'hold' asks for a mean degree of {degree:.1f}, and nobody there can have more "
            f"than {most} links. Leave 'hold' out, or remove fewer people."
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
    if forecaster.fit.root is None:
        message = "'variance: network' gives a network's own intercept no standard error, so there are no intervals."
        notices.append(Notice("no_intervals", message))
    if not forecaster.can_draw:
        message = (
            f"Networks are not drawn with over {limits.INDIVIDUALS:,} people, with 'cyclic_support', or with an "
            "undirected 'support' or 'own_degree', so the shares returned, transitive and isolated are left empty."
        )
        notices += [Notice("not_simulated", message), *job.unused("equilibrium.draws", "nothing is drawn")]
    return notices


def _notices(scenario: Scenario, result: Result, fit: FittedNetwork) -> list[Notice]:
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


def _share_scale(scenario: Scenario, fit: FittedNetwork) -> list[Notice]:
    """A warning if the number of people changes while spillovers are divided by it."""
    people = fit.game.population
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
