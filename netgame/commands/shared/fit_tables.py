"""The tables that a run of `estimate` stores."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from netgame.estimation.problem import Problem
from netgame.estimation.result import CONVERGED, CRITICAL_VALUE, Fit
from netgame.model.network import Network
from netgame.store.games import cell_columns, links_table, types_table

_ESTIMATES = ["specification", "term", "estimate", "std_error", "z", "p_value", "ci_low", "ci_high"]
_COVARIANCE = ["specification", "network", "term", "other", "covariance"]
_CELLS = ["specification", "network", "sender", "receiver", "pairs", "links", "belief", "probability"]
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
    """`network` is empty unless networks are fitted separately."""

    specification: str
    network: str
    problem: Problem
    fit: Fit

    @property
    def keys(self) -> dict[str, str]:
        return {"specification": self.specification, "network": self.network}


def tabulate(outcomes: Sequence[Outcome], networks: Sequence[Network]) -> dict[str, pd.DataFrame]:
    fitted = [outcome for outcome in outcomes if outcome.fit.status == CONVERGED]
    separate = ["network"] if any(outcome.network for outcome in outcomes) else []
    diagnostics = pd.DataFrame([_diagnostics(outcome) for outcome in outcomes])
    return {
        "estimates": _joined([_estimates(outcome) for outcome in fitted], _ESTIMATES + separate),
        "covariance": _joined([_covariance(outcome) for outcome in fitted], _COVARIANCE),
        "cells": _joined([frame for outcome in fitted for frame in _cells(outcome)], _CELLS),
        "diagnostics": diagnostics,
        "types": types_table({network.name: network.population for network in networks}),
        "links": links_table(networks),
    }


def _joined(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)


def _estimates(outcome: Outcome) -> pd.DataFrame:
    theta, errors = outcome.fit.theta, outcome.fit.std_errors
    with np.errstate(divide="ignore", invalid="ignore"):
        z = theta / errors
    columns = {
        "term": outcome.fit.names,
        "estimate": theta,
        "std_error": errors,
        "z": z,
        "p_value": 2 * special.ndtr(-np.abs(z)),
    }
    margin = CRITICAL_VALUE * errors
    return pd.DataFrame(outcome.keys | columns | {"ci_low": theta - margin, "ci_high": theta + margin})


def _covariance(outcome: Outcome) -> pd.DataFrame:
    names = outcome.fit.names
    columns = {
        "term": np.repeat(names, len(names)),
        "other": names * len(names),
        "covariance": outcome.fit.covariance.ravel(),
    }
    return pd.DataFrame(outcome.keys | columns)


def _cells(outcome: Outcome) -> list[pd.DataFrame]:
    frames = []
    for sample, beliefs, fitted in zip(
        outcome.problem.samples, outcome.fit.beliefs, outcome.fit.probabilities, strict=True
    ):
        network = sample.network
        counts = {"pairs": network.population.pairs.astype(np.int64), "links": network.links.astype(np.int64)}
        columns = cell_columns(network.population, **counts, belief=beliefs, probability=fitted)
        frames.append(pd.DataFrame(outcome.keys | {"network": network.name} | columns))
    return frames


def _diagnostics(outcome: Outcome) -> dict[str, object]:
    networks, fit = [sample.network for sample in outcome.problem.samples], outcome.fit
    return {
        **outcome.keys,
        "status": fit.status,
        "message": "" if fit.status == CONVERGED else fit.notices[0].message,
        "networks": len(networks),
        "people": sum(network.population.size for network in networks),
        "pairs": sum(round(network.population.pairs.sum() * network.weight) for network in networks),
        "links": sum(network.link_count for network in networks),
        "pair_types": sum(network.pair_types for network in networks),
        **{key: fit.details.get(key, np.nan) for key in _DETAILS},
        **{key: fit.details.get(key) for key in _METHOD},
    }
