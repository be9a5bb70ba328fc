"""How a run of `estimate` stores its fits. `netgame.store.games` reads them back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netgame.common.readings import NOT_TESTED
from netgame.fitted import FittedModel
from netgame.model.game import Model
from netgame.model.sample import Grouping, Sample
from netgame.notices import Notice, of_the_input
from netgame.results import CONVERGED, CRITICAL_VALUE, Check, Results
from netgame.store.games import describe_rules
from netgame.store.people import cell_columns, pair_columns, store_sample
from netgame.store.run import Run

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
class StoredFit:
    """One fit as plain data: its rows of each table, its checks, its warnings, and the `rules` that rebuild its model.

    This is what a worker sends back, and what is kept to resume from. `network` is empty unless it was fitted by
    itself.
    """

    specification: str
    network: str
    status: str
    rules: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    checks: list[Check]
    notices: list[Notice]


def stored_fit(
    specification: str, network: str, model: Model, sample: Sample, results: Results, firsts: Mapping[str, int]
) -> StoredFit:
    """The results of fitting this model to this sample, ready to be stored.

    `firsts` numbers each network's first person in the run.
    """
    keys = {"specification": specification, "network": network}
    grouping = Grouping.of(sample.populations[0])
    fitted = results.fitted
    tables = {"diagnostics": pd.DataFrame([keys | _diagnostics(sample, results)])}
    if fitted is not None:
        tables["estimates"] = pd.DataFrame(keys | _estimates(fitted))
        tables["covariance"] = pd.DataFrame(keys | _covariance(fitted))
        if grouping.individual:
            tables["dyads"] = _dyads(specification, fitted, firsts)
        else:
            tables["cells"] = pd.DataFrame(keys | _cells(fitted))
        if fitted.null is not None:
            tables["covariates_alone"] = pd.DataFrame(keys | {"term": fitted.names, "estimate": fitted.null})
    rules = describe_rules(model) | {"covariates": list(grouping.covariates), "individual": grouping.individual}
    return StoredFit(specification, network, results.status, rules, tables, results.checks, results.notices)


def store_fits(run: Run, sample: Sample, fits: Sequence[StoredFit], across_networks: Mapping[str, list[Check]]) -> None:
    """Put the fits and their sample in the run. `across_networks` has each specification's checks of its separate fits.

    The run's doubts about its input follow every fit.
    """

    def joined(name: str, columns: list[str]) -> pd.DataFrame:
        frames = [each.tables[name] for each in fits if name in each.tables]
        return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)

    doubts = of_the_input(run.warnings)
    further = ["network"] * any(each.network for each in fits)
    further += ["simulation_se"] * any("simulation_se" in each.tables.get("estimates", ()) for each in fits)
    checks = [check_row(check, each.specification, each.network) for each in fits for check in each.checks]
    checks += [check_row(check, name, network="") for name, own in across_networks.items() for check in own]
    caveats = [
        (each.specification, each.network, notice.code, notice.message, np.array(notice.terms, dtype=object))
        for each in fits
        for notice in each.notices + doubts
    ]
    is_reportable = [each.status == CONVERGED and not any(n.blocks for n in each.notices + doubts) for each in fits]
    diagnostics = pd.DataFrame([row for each in fits for row in each.tables["diagnostics"].to_dict("records")])
    run.tables |= {
        "estimates": joined("estimates", _ESTIMATES + further),
        "covariance": joined("covariance", _COVARIANCE),
        "cells": joined("cells", _CELLS),
        "diagnostics": diagnostics.assign(reportable=is_reportable),
        "checks": pd.DataFrame(checks, columns=_CHECKS + _OF_SOME_CHECKS),
        "caveats": pd.DataFrame(caveats, columns=_CAVEATS),
    }
    if alone := [each.tables["covariates_alone"] for each in fits if "covariates_alone" in each.tables]:
        run.tables["covariates_alone"] = pd.concat(alone, ignore_index=True)
    if dyads := [each.tables["dyads"] for each in fits if "dyads" in each.tables]:
        run.tables["dyads"] = _with_shared_categories(dyads)
    shared = {"shocks": run.config["model"]["shocks"], "directed": sample.directed}
    run.record["model"] = shared | {"specifications": {each.specification: each.rules for each in fits}}
    store_sample(run, sample)


def _estimates(fit: FittedModel) -> dict[str, Any]:
    """Columns with a row for each coefficient, with its test of zero and its 95% interval."""
    errors = fit.std_errors
    with np.errstate(divide="ignore", invalid="ignore"):
        z = fit.theta / errors
    margin = CRITICAL_VALUE * errors
    columns = {"term": fit.names, "estimate": fit.theta, "std_error": errors, "z": z}
    columns |= {"p_value": 2 * special.ndtr(-np.abs(z)), "ci_low": fit.theta - margin, "ci_high": fit.theta + margin}
    return columns if fit.simulation_errors is None else columns | {"simulation_se": fit.simulation_errors}


def _covariance(fit: FittedModel) -> dict[str, Any]:
    """Columns with a row for each two coefficients."""
    names = list(fit.names)
    ends = {"term": np.repeat(names, len(names)), "other": names * len(names)}
    return ends | {"covariance": fit.covariance.ravel(), "root": fit.root.ravel()}


def check_row(check: Check, specification: str, network: str) -> tuple[object, ...]:
    """The check's row of the table."""
    if np.isnan(check.z):
        check = replace(
            check, expected=np.nan, note=check.note or f"{NOT_TESTED}: Nothing in these data varies for it."
        )
    figures = (*check.shown, check.z, check.p_value)
    further = (getattr(check, key) for key in _OF_SOME_CHECKS)
    return (specification, network or check.network, check.name, *figures, check.note, *further)


def _cells(fit: FittedModel) -> dict[str, Any]:
    """Columns with a row for each network, sender type and receiver type."""
    pieces = []
    for network, beliefs, fitted in zip(fit.sample, fit.beliefs, fit.probabilities, strict=True):
        counts = {"pairs": network.pairs.astype(np.int64), "links": network.links.astype(np.int64)}
        name = np.array(network.name, dtype=object)
        pieces.append(cell_columns(network.population, network=name, **counts, belief=beliefs, probability=fitted))
    return {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}


def _dyads(specification: str, fit: FittedModel, firsts: Mapping[str, int]) -> pd.DataFrame:
    """What `cells` is for types. There is a row for each pair of people, so its text is held as categories."""
    frames = []
    for network, beliefs, fitted in zip(fit.sample, fit.beliefs, fit.probabilities, strict=True):
        columns = pair_columns(network.population.size, firsts[network.name], belief=beliefs, probability=fitted)
        codes = np.zeros(len(columns["source"]), np.int8)
        keys = {"specification": specification, "network": network.name}
        texts = {key: pd.Categorical.from_codes(codes, [text]) for key, text in keys.items()}
        frames.append(pd.DataFrame(texts | columns, copy=False))
    return _with_shared_categories(frames)


def _with_shared_categories(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The frames of `dyads` one under another, with their text still held as categories."""
    texts = {
        key: pd.api.types.union_categoricals([frame[key] for frame in frames]) for key in ("specification", "network")
    }
    numbers = pd.concat([frame.drop(columns=list(texts)) for frame in frames], ignore_index=True)
    return pd.DataFrame(texts | dict(numbers.items()), copy=False)


def _diagnostics(sample: Sample, results: Results) -> dict[str, object]:
    """The fit's one row: how it ended, the size of its data, and its methods."""
    method = results.fitted.method if results.fitted else {}
    return {
        "status": results.status,
        "message": "" if results.fitted else results.notices[0].message,
        "networks": len(sample),
        "people": sample.people,
        "pairs": sum(round(network.pairs.sum() * network.weight) for network in sample),
        "links": sum(network.link_count for network in sample),
        "pair_types": sum(network.pair_types for network in sample),
        **{key: method.get(key, np.nan) for key in _DETAILS},
        **{key: method.get(key) for key in _METHOD},
    }
