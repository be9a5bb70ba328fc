"""How a run stores its fits or its game, and how later commands get them back."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netgame.common.arrays import Array, covariance_root
from netgame.errors import InputError, listing, suggest
from netgame.fitted import FittedGame, FittedModel
from netgame.model.formula import AnyCovariate, is_intercept_name, parse_term, parse_terms
from netgame.model.game import Game, Model
from netgame.model.population import Population
from netgame.model.sample import Grouping, Sample
from netgame.model.shocks import SHOCKS
from netgame.model.terms.base import Term
from netgame.model.terms.spillovers import is_friends_in_common
from netgame.notices import Notice, of_the_input
from netgame.results import CONVERGED, CRITICAL_VALUE, DIRECTION, NOT_TESTED, SENTENCES, Check, Results, reading_of
from netgame.simulation.dependence import coefficient_named
from netgame.store.people import (
    cell_columns,
    covariates_of,
    link_tables,
    pair_columns,
    pair_covariates_of,
    people_tables,
    populations_of,
    read_sample,
    square,
)
from netgame.store.run import Run

_ESTIMATES = ["specification", "term", "estimate", "std_error", "z", "p_value", "ci_low", "ci_high"]
_COVARIANCE = ["specification", "network", "term", "other", "covariance", "root"]
_CELLS = ["specification", "network", "sender", "receiver", "pairs", "links", "belief", "probability"]
_CHECKS = ["specification", "network", "check", "observed", "expected", "z", "p_value", "note"]
_OF_SOME_CHECKS = ["reading", "std_error", "expected_std_error", "ci_low", "ci_high"]
_CAVEATS = ["specification", "network", "code", "message", "terms"]
_DETAILS = ["log_quasi_likelihood", "iterations", "gradient_norm", "condition_number"]
_COMPARED = ["clustering", "returned_links"]  # Shares that are stored for the data and for the fit.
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
    advice: Sequence[list[dict[str, Any]]] = ()  # For each warning, what might help, as plain data.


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
    return ends | {"covariance": fit.covariance.ravel(), "root": np.asarray(fit.root).ravel()}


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
    """The fit's one row: how it ended, the size of its data, its methods, and how it compares with the data."""
    method = results.fitted.method if results.fitted else {}
    shares = {check.name: check.per_base for check in results.overall_checks if results.fitted and check.base}
    compared = {}
    for name in _COMPARED:
        compared[name], compared[f"fitted_{name}"] = shares.get(name, (np.nan, np.nan))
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
        **compared,
    }


# The game of a run, and reading fits and games back.


def describe_rules(game: Model) -> dict[str, Any]:
    """What the coefficients' names leave unsaid."""
    return {
        "shocks": game.shocks.name,
        "scale": game.scale,
        "max_links": game.max_links,
        "dependence": game.dependence,
        "circle_size": game.circle_size,
    }


def store_game(run: Run, game: Game, theta: Array, beliefs: Array | None) -> None:
    """Put the game in the run, with its `theta` [coefficient] and any `beliefs` [s, t]."""
    shared = {
        "directed": game.directed,
        "stop": game.stop,
        "null": game.null,
        "drawn": game.is_drawn,
    }
    run.record["model"] = shared | describe_people(game.population) | describe_rules(game)
    run.tables |= people_tables({"": game.population}, first=1)
    run.tables["parameters"] = pd.DataFrame({"term": game.names, "value": theta})
    if beliefs is not None:
        run.tables["beliefs"] = pd.DataFrame(cell_columns(game.population, belief=beliefs))


def rules_of(run: Run, specification: str | None = None) -> Mapping[str, Any]:
    """The stored `describe_rules`. Runs of the first release have none: they divide by n - 2, and have one grouping."""
    model = run.record["model"]
    return model if specification is None else model.get("specifications", {}).get(specification, {})


def term_of(run: Run, name: str) -> Term:
    """The term behind one of the run's coefficients."""
    return (
        coefficient_named(name)
        or parse_term(name, (*covariates_of(run), *pair_covariates_of(run)), run.record["model"]["directed"])[0]
    )


def caveats_of(run: Run, specification: str, network: str | None = "") -> list[Notice]:
    """One fit's own warnings. Without a table of them, a run names the fit at the start of each."""
    if "caveats" in run.tables:
        rows = run.tables["caveats"]
        rows = rows[(rows["specification"] == specification) & (rows["network"] == network)]
        own = [Notice(row.code, row.message, terms=list(getattr(row, "terms", []))) for row in rows.itertuples()]
        return own if "terms" in rows else own + of_the_input(run.warnings)
    subject = f"{specification}, network {network}: " if network else f"{specification}: "
    return [
        Notice(n.code, n.message.removeprefix(subject)) for n in run.warnings if n.message.startswith(subject)
    ] + of_the_input(run.warnings)


def checks_of(run: Run) -> pd.DataFrame:
    """The run's checks as this release reads them. The first release stored none, and 0.3 stored verdicts."""
    columns = ["specification", "network", "check", "observed", "expected", "z", "p_value"]
    checks = run.tables.get("checks", pd.DataFrame(columns=columns))
    if "reading" in checks:
        return checks
    checks = checks.reindex(columns=[*columns, "note", "std_error", "expected_std_error", "ci_low", "ci_high"]).assign(
        reading=""
    )
    checks["note"] = checks["note"].astype(object).fillna("")
    for place, row in checks[checks["check"] == DIRECTION].iterrows():
        if np.isnan(row["z"]):
            checks.loc[place, ["expected", "reading"]] = [np.nan, NOT_TESTED]
        else:
            error = row["observed"] / row["z"]
            reading = reading_of(row["observed"], error)
            checks.loc[place, ["std_error", "reading", "note"]] = [error, reading, SENTENCES[reading]]
    return checks


def is_reportable(run: Run, specification: str, network: str = "") -> bool:
    """The fit's verdict. Runs from before it was stored are judged by their warnings."""
    fits = _rows_of(run.tables["diagnostics"], specification)
    fit = fits[fits["network"] == network].iloc[0]
    if "reportable" in fit:
        return bool(fit["reportable"])
    return fit["status"] == "converged" and not any(each.blocks for each in caveats_of(run, specification, network))


def bounded_terms(run: Run, specification: str) -> list[str]:
    """The coefficients of friends in common that were fitted by the pair statistic, and so are upper bounds."""
    moments = _rows_of(run.tables["diagnostics"], specification)["moments"]
    # Until 0.3, a simulated fit by the pair statistic was stored as "simulated".
    if not (run.record["model"]["directed"] and moments.isin(["pairs", "centred_pairs", "simulated"]).any()):
        return []
    estimated = _rows_of(run.estimates, specification).dropna(subset="std_error")["term"].unique()
    return [name for name in estimated if not is_intercept_name(name) and is_friends_in_common(term_of(run, name))]


def grouping_in(run: Run, specification: str) -> Grouping:
    """The types that this specification was fitted among."""
    if rules := rules_of(run, specification):
        return Grouping(tuple(rules["covariates"]), rules["individual"])
    return Grouping(tuple(covariate.name for covariate in covariates_of(run)))


def _rows_of(table: pd.DataFrame, specification: str) -> pd.DataFrame:
    return table[table["specification"] == specification]


def chosen_specification(run: Run, specification: str | None) -> str:
    """The named specification, or the last one."""
    diagnostics = run.tables["diagnostics"]
    fitted = list(run.estimates["specification"].unique())
    names = list(diagnostics["specification"].unique())
    name = names[-1] if specification is None else specification
    if name not in names and "," in name:
        raise InputError("--specification: only scenarios and forecasts take several columns. Name one.")
    if name not in names:
        raise InputError(f"--specification: that run has no '{name}'. {suggest(name, names)}")
    if name not in fitted:
        advice = f"Pick another with --specification: {listing(fitted)}." if fitted else "Mend the fit first."
        raise InputError(f"--from: the specification '{name}' failed in that run, so it has no estimates. {advice}")
    return name


def chosen_specifications(run: Run, specifications: str | None) -> list[str]:
    """The specifications that are named, with commas between them, or else the last one."""
    is_one = specifications is None or specifications in set(run.tables["diagnostics"]["specification"])
    names = [specifications] if is_one else [name.strip() for name in str(specifications).split(",")]
    return list(dict.fromkeys(chosen_specification(run, name) for name in names))


def _model(run: Run, names: Sequence[str], rules: Mapping[str, Any]) -> Model:
    """The run's model with the coefficients of these names."""
    shared = run.record["model"]
    kinds = rules.get("dependence", ["effects"])  # Before runs listed the kinds, only this one had var(sender).
    joining = {name: found for name in names if (found := coefficient_named(name, kinds))}
    of_utility = [name for name in names if name not in joining and not is_intercept_name(name)]
    covariates: tuple[AnyCovariate, ...] = (*covariates_of(run), *pair_covariates_of(run))
    terms = parse_terms(of_utility, covariates, shared["directed"], rules.get("scale", "share"))
    given = {key: rules[key] for key in ("max_links", "circle_size") if key in rules}
    return Model(
        (*terms, *joining.values()), SHOCKS[rules.get("shocks", shared["shocks"])], shared["directed"], **given
    )


def is_separate(run: Run, specification: str) -> bool:
    """Whether the specification was fitted to each network by itself."""
    return bool((_rows_of(run.tables["diagnostics"], specification)["network"] != "").any())


def read_fit(run: Run, specification: str, network: str = "") -> FittedModel:
    """One fit of a run of `estimate`, from any release. `network` picks among fits to separate networks."""

    def rows(table: str) -> pd.DataFrame:
        own = _rows_of(run.tables[table], specification)
        return own[own["network"] == network] if network else own

    grouping = grouping_in(run, specification)
    whole = read_sample(run)
    sample = (whole.only(network) if network else whole).grouped(grouping)
    names = list(rows("estimates")["term"])
    covariance = rows("covariance")["covariance"].to_numpy().reshape(len(names), -1)
    method = rows("diagnostics").iloc[0].to_dict()
    root = None
    if "root" in rows("covariance"):  # Runs until 0.3 have none.
        root = rows("covariance")["root"].to_numpy().reshape(len(names), -1)
    elif not (method["variance"] == "network" and is_intercept_name(names[0])):
        root = covariance_root(np.nan_to_num(covariance))
    cells = _rows_of(run.tables["dyads" if grouping.individual else "cells"], specification)
    cells = dict(list(cells[cells["network"].isin(sample.names)].groupby("network", observed=True)))

    def by_network(column: str) -> list[Array]:
        """[s, t] for each network."""
        values = ((cells[each.name][column].to_numpy(), each.population.types) for each in sample)
        return [square(own, types) if grouping.individual else own.reshape(types, -1) for own, types in values]

    def optional(table: str, column: str) -> Array | None:
        is_stored = table in run.tables and column in run.tables[table] and rows(table)[column].notna().any()
        return rows(table)[column].to_numpy() if is_stored else None

    return FittedModel(
        _model(run, names, rules_of(run, specification)),
        sample,
        names,
        rows("estimates")["estimate"].to_numpy(),
        covariance,
        root,
        by_network("belief"),
        by_network("probability"),
        method=method,
        simulation_errors=optional("estimates", "simulation_se"),
        null=optional("covariates_alone", "estimate"),
    )


def read_game(run: Run, specification: str | None, network: str | None) -> FittedGame:
    """The game that `--from` takes: one network of a fit, or another run's only game."""
    if run.command == "estimate":
        return _fitted_game(run, chosen_specification(run, specification), network)
    if "parameters" not in run.tables:
        raise InputError(
            f"--from: that run of `{run.command}` holds no game. Choose another: `netgame runs` lists them."
        )
    if specification is not None or network is not None:
        raise InputError(f"--specification and --network pick among estimates, and that is a run of `{run.command}`.")
    population = populations_of(run)[""]
    rules = rules_of(run)
    parameters = run.tables["parameters"]
    game = _model(run, list(parameters["term"]), rules).among(population)
    is_drawn = rules.get("drawn", rules.get("stop") is not None)  # Until 0.3, any stop said so.
    game = replace(game, is_drawn=is_drawn, stop=rules.get("stop"), null=rules.get("null"))
    beliefs = run.tables.get("beliefs")
    by_cell = None if beliefs is None else beliefs["belief"].to_numpy().reshape(population.types, -1)
    return FittedGame(game, parameters["value"].to_numpy(), by_cell)


def _fitted_game(run: Run, specification: str, network: str | None) -> FittedGame:
    separate = is_separate(run, specification)
    sample = read_sample(run)
    everyone = sample.groups
    fitted = list(_rows_of(run.estimates, specification)["network"].unique()) if separate else everyone
    if network is None and len(everyone) > 1:
        why = ", each with its own coefficients" if separate else ""
        raise InputError(f"--from: that run holds several networks{why}. Pick one with --network: {listing(fitted)}.")
    if network is not None and network not in fitted:
        raise InputError(f"--network: there are no estimates for '{network}'. {suggest(network, filter(None, fitted))}")
    name = everyone[0] if network is None else network
    return read_fit(run, specification, name if separate else "").games[sample.latest(name).name]


def subject_of(specification: str, network: str | None) -> str:
    """What a warning calls one fit."""
    return f"{specification}, network {network}" if network else specification


def describe_people(population: Population) -> dict[str, Any]:
    """What run.json holds about the people: their covariates, and whether each is a type."""
    return {
        "covariates": [asdict(covariate) for covariate in population.covariates],
        "pair_covariates": [{"name": each.name, "levels": each.levels} for each in population.pair_values],
        "individual": population.individual,
    }


def store_sample(run: Run, sample: Sample) -> None:
    """Put the people, their ids and places, and their links in the run."""
    assert sample.node_columns is not None
    run.record["model"] |= describe_people(sample.populations[0]) | {"node_columns": asdict(sample.node_columns)}
    run.tables |= people_tables(dict(zip(sample.names, sample.populations, strict=True))) | link_tables(sample.networks)
    if sample.networks[0].ids is not None:
        people = (pd.DataFrame({"network": network.name, "id": network.ids}) for network in sample)
        run.tables["people"] = pd.concat(people, ignore_index=True)
    if sample.waves:
        of_waves = (
            pd.DataFrame({"network": own.name, "group": own.group, "wave": own.wave, "person": own.persons})
            for own in sample
        )
        run.tables["waves"] = pd.concat(of_waves, ignore_index=True)
    kept = {"dropped": sample.dropped, "places": sample.places}
    run.tables |= {name: table for name, table in kept.items() if table is not None}
