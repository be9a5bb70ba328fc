"""What a run of `estimate` stores."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netgame.commands.fitting.tasks import Task
from netgame.common.readings import NOT_TESTED
from netgame.estimation.inference.checks import Check
from netgame.estimation.result import CONVERGED, CRITICAL_VALUE, Fit
from netgame.model.grouping import Grouping
from netgame.model.network import Network
from netgame.store.games import describe_rules
from netgame.store.people import cell_columns, describe_people, link_tables, pair_columns, people_tables

_ESTIMATES = ["specification", "term", "estimate", "std_error", "z", "p_value", "ci_low", "ci_high"]
_COVARIANCE = ["specification", "network", "term", "other", "covariance", "root"]
_CELLS = ["specification", "network", "sender", "receiver", "pairs", "links", "belief", "probability"]
_CHECKS = ["specification", "network", "check", "observed", "expected", "z", "p_value", "note"]
_OF_SOME_CHECKS = ["reading", "std_error", "expected_std_error", "ci_low", "ci_high"]
_CAVEATS = ["specification", "network", "code", "message", "terms"]
_DETAILS = ["log_quasi_likelihood", "iterations", "gradient_norm", "condition_number"]
_METHOD = [
    "first_step",
    "method",
    "probabilities",
    "instrument",
    "moments",
    "variance",
    "bias_corrected",
    "local_solution",
]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task with its fit."""

    task: Task
    fit: Fit

    @property
    def keys(self) -> dict[str, str]:
        """The columns that say which fit a row belongs to."""
        return {"specification": self.task.specification, "network": self.task.network}

    @property
    def networks(self) -> list[Network]:
        return [sample.network for sample in self.task.problem.samples]


def describe_fits(outcomes: Sequence[Outcome], networks: Sequence[Network]) -> dict[str, Any]:
    """What it takes to rebuild each specification's game."""
    specifications = {}
    for outcome in outcomes:
        game = outcome.task.problem.games[0]
        rules = describe_rules(game) | asdict(Grouping.of(game.population))
        specifications[outcome.task.specification] = rules | {"covariates": list(rules["covariates"])}
    shared = {"shocks": game.shocks.name, "directed": game.directed}
    return shared | describe_people(networks[0].population) | {"specifications": specifications}


def tabulate(
    outcomes: Sequence[Outcome], networks: Sequence[Network], across_networks: Mapping[str, list[Check]]
) -> dict[str, pd.DataFrame]:
    """All the run's tables, by name. `across_networks` has each specification's checks of its separate fits."""
    fitted = [outcome for outcome in outcomes if outcome.fit.status == CONVERGED]
    separate = ["network"] if any(outcome.task.network for outcome in outcomes) else []
    simulated = ["simulation_se"] if any(outcome.fit.simulation_errors is not None for outcome in fitted) else []
    by_type = [outcome for outcome in fitted if not outcome.task.problem.individual]
    caveats = [
        (*outcome.keys.values(), notice.code, notice.message, np.array(notice.terms, dtype=object))
        for outcome in outcomes
        for notice in outcome.fit.notices
    ]
    checks = [_check(check, **outcome.keys) for outcome in outcomes for check in outcome.fit.checks]
    checks += [_check(check, name, network="") for name, own in across_networks.items() for check in own]
    tables = {
        "estimates": _joined([_estimates(outcome) for outcome in fitted], _ESTIMATES + separate + simulated),
        "covariance": _joined([_covariance(outcome) for outcome in fitted], _COVARIANCE),
        "cells": _joined([_cells(outcome) for outcome in by_type], _CELLS),
        "diagnostics": pd.DataFrame([_diagnostics(outcome) for outcome in outcomes]),
        "checks": pd.DataFrame(checks, columns=_CHECKS + _OF_SOME_CHECKS),
        "caveats": pd.DataFrame(caveats, columns=_CAVEATS),
        **people_tables({network.name: network.population for network in networks}),
        **link_tables(networks),
    }
    if drawn := [outcome for outcome in fitted if outcome.fit.null is not None]:
        rows = [outcome.keys | {"term": outcome.fit.names, "estimate": outcome.fit.null} for outcome in drawn]
        tables["covariates_alone"] = pd.concat(map(pd.DataFrame, rows), ignore_index=True)
    if by_person := [outcome for outcome in fitted if outcome.task.problem.individual]:
        tables["dyads"] = _dyads(by_person, networks)
    return tables


def _joined(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """These columns of the frames, one under another. Without a frame, the table is empty."""
    return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)


def _estimates(outcome: Outcome) -> pd.DataFrame:
    """A row for each coefficient, with its test of zero and its 95% interval."""
    theta = outcome.fit.theta
    errors = outcome.fit.std_errors
    with np.errstate(divide="ignore", invalid="ignore"):
        z = theta / errors
    columns = {
        "term": outcome.fit.names,
        "estimate": theta,
        "std_error": errors,
        "z": z,
        "p_value": 2 * special.ndtr(-np.abs(z)),
        "simulation_se": np.nan if outcome.fit.simulation_errors is None else outcome.fit.simulation_errors,
    }
    margin = CRITICAL_VALUE * errors
    return pd.DataFrame(outcome.keys | columns | {"ci_low": theta - margin, "ci_high": theta + margin})


def _covariance(outcome: Outcome) -> pd.DataFrame:
    """A row for each two coefficients."""
    names = outcome.fit.names
    columns = {
        "term": np.repeat(names, len(names)),
        "other": names * len(names),
        "covariance": outcome.fit.covariance.ravel(),
        "root": np.asarray(outcome.fit.root).ravel(),
    }
    return pd.DataFrame(outcome.keys | columns)


def _check(check: Check, specification: str, network: str) -> tuple[object, ...]:
    """The check's row of the table."""
    if np.isnan(check.z):
        check = replace(
            check, expected=np.nan, note=check.note or f"{NOT_TESTED}: Nothing in these data varies for it."
        )
    figures = (*check.shown, check.z, check.p_value)
    further = (getattr(check, key) for key in _OF_SOME_CHECKS)
    return (specification, network or check.network, check.name, *figures, check.note, *further)


def _cells(outcome: Outcome) -> pd.DataFrame:
    """A row for each network, sender type and receiver type."""
    pieces = []
    for network, beliefs, fitted in zip(outcome.networks, outcome.fit.beliefs, outcome.fit.probabilities, strict=True):
        counts = {"pairs": network.pairs.astype(np.int64), "links": network.links.astype(np.int64)}
        name = np.array(network.name, dtype=object)
        pieces.append(cell_columns(network.population, network=name, **counts, belief=beliefs, probability=fitted))
    return pd.DataFrame(outcome.keys | {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]})


def _dyads(outcomes: Sequence[Outcome], networks: Sequence[Network]) -> pd.DataFrame:
    """What `cells` is for types. There is a row for each pair of people, so its text is held as categories."""
    names = [network.name for network in networks]
    firsts = dict(zip(names, np.cumsum([0, *(network.population.size for network in networks)]), strict=False))
    specifications = list(dict.fromkeys(outcome.task.specification for outcome in outcomes))
    frames = []
    for outcome in outcomes:
        for network, beliefs, fitted in zip(
            outcome.networks, outcome.fit.beliefs, outcome.fit.probabilities, strict=True
        ):
            columns = pair_columns(network.population.size, firsts[network.name], belief=beliefs, probability=fitted)
            keys = {"specification": (outcome.task.specification, specifications), "network": (network.name, names)}
            texts = {
                key: pd.Categorical.from_codes(np.full(len(columns["source"]), known.index(text), np.int32), known)
                for key, (text, known) in keys.items()
            }
            frames.append(pd.DataFrame(texts | columns, copy=False))
    return pd.concat(frames, ignore_index=True)


def _diagnostics(outcome: Outcome) -> dict[str, object]:
    """The fit's one row: how it ended, the size of its data, and its methods."""
    networks = outcome.networks
    fit = outcome.fit
    return {
        **outcome.keys,
        "status": fit.status,
        "message": "" if fit.status == CONVERGED else fit.notices[0].message,
        "networks": len(networks),
        "people": sum(network.population.size for network in networks),
        "pairs": sum(round(network.pairs.sum() * network.weight) for network in networks),
        "links": sum(network.link_count for network in networks),
        "pair_types": sum(network.pair_types for network in networks),
        **{key: fit.details.get(key, np.nan) for key in _DETAILS},
        **{key: fit.details.get(key) for key in _METHOD},
        "reportable": fit.status == CONVERGED and not any(notice.blocks for notice in fit.notices),
    }
