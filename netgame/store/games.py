"""How a run stores its game, and how later commands get it back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.common.floats import covariance_root
from netgame.common.readings import DIRECTION, NOT_TESTED, SENTENCES, reading_of
from netgame.errors import InputError, listing, suggest
from netgame.model.formula import AnyCovariate, intercept_name, is_intercept_name, parse_term, parse_terms
from netgame.model.game import Game
from netgame.model.grouping import Grouping, regrouped, regrouped_people
from netgame.model.network import Network
from netgame.model.population import Population
from netgame.model.shocks import SHOCKS
from netgame.model.terms.base import Term
from netgame.model.terms.nonseparable import is_friends_in_common
from netgame.notices import Notice, of_the_input
from netgame.simulation.dependence import coefficient_named
from netgame.store.people import (
    cell_columns,
    covariates_of,
    describe_people,
    networks_of,
    pair_covariates_of,
    people_tables,
    populations_of,
    square,
)
from netgame.store.run import Run


@dataclass(frozen=True, eq=False)
class StoredGame:
    """`covariance` and `probabilities` belong to fitted games. Zero variance is fixed, and NaN is unknown."""

    game: Game
    theta: Array
    beliefs: Array | None = None
    covariance: Array | None = None
    probabilities: Array | None = None
    root: Array | None = None  # Of the covariance, with zeros for what is unknown.
    separate: bool = False
    local: bool = False  # Whether the fit is only a local solution.
    limiting: bool = False  # Whether it took the limiting game's probabilities.


def describe_rules(game: Game) -> dict[str, Any]:
    """What the coefficients' names leave unsaid."""
    is_counted = any(term.counted for term in game.spillovers.values())
    return {
        "scale": "count" if is_counted else "share",
        "max_links": game.max_links,
        "dependence": game.dependence,
        "circle_size": game.circle_size,
    }


def store_game(run: Run, game: Game, theta: Array, beliefs: Array | None) -> None:
    """Put the game in the run, with its `theta` [coefficient] and any `beliefs` [s, t]."""
    shared = {"shocks": game.shocks.name, "directed": game.directed, "stop": game.stop, "null": game.null}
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


def _game(run: Run, population: Population, names: Sequence[str], rules: Mapping[str, Any]) -> Game:
    """The run's game among these people. `names` are its coefficients after the constant."""
    model = run.record["model"]
    kinds = rules.get("dependence", ["effects"])  # Before runs listed the kinds, only this one had var(sender).
    joining = {name: found for name in names if (found := coefficient_named(name, kinds))}
    covariates: tuple[AnyCovariate, ...] = (*covariates_of(run), *pair_covariates_of(run))
    of_utility = [name for name in names if name not in joining]
    terms = parse_terms(of_utility, covariates, model["directed"], rules.get("scale", "share"))
    given = {key: rules[key] for key in ("max_links", "stop", "circle_size", "null") if key in rules}
    return Game(population, (*terms, *joining.values()), SHOCKS[model["shocks"]], model["directed"], **given)


def _null_of(run: Run, specification: str, network: str) -> dict[str, float] | None:
    """One network's coefficients when the covariate terms are fitted alone."""
    if "covariates_alone" not in run.tables:
        return None
    rows = run.tables["covariates_alone"]
    rows = rows[(rows["specification"] == specification) & rows["network"].isin([network, ""])]
    values: dict[str, float] = dict(zip(rows["term"], rows["estimate"].tolist(), strict=True))
    own = {"constant": values["constant" if "constant" in values else intercept_name(network)]}
    return own | {term: value for term, value in values.items() if term.partition("(")[0] != "constant"}


def grouping_in(run: Run, specification: str) -> Grouping:
    """The types that this specification was fitted among."""
    if rules := rules_of(run, specification):
        return Grouping(tuple(rules["covariates"]), rules["individual"])
    return Grouping(tuple(covariate.name for covariate in covariates_of(run)))


def observed_networks(run: Run, specification: str) -> dict[str, Network]:
    """With people grouped and numbered as in this specification's games."""
    return {name: regrouped(network, grouping_in(run, specification)) for name, network in networks_of(run).items()}


def fitted_games(run: Run, specification: str) -> dict[str, StoredGame]:
    """The fitted game of each network for which this specification has estimates."""
    grouping = grouping_in(run, specification)
    estimates = _rows_of(run.estimates, specification)
    diagnostics = _rows_of(run.tables["diagnostics"], specification)
    cells = _rows_of(run.tables["dyads" if grouping.individual else "cells"], specification)
    separate = bool((diagnostics["network"] != "").any())
    limiting = bool((diagnostics["probabilities"] == "limit").any())
    populations = populations_of(run)
    observed = networks_of(run) if (diagnostics["method"] == "simulated").any() else {}
    pooled = None if separate else run.covariance(specification)
    games = {}
    for network, rows in cells.groupby("network", sort=False, observed=True):
        name = str(network)
        population = regrouped_people(populations[name], grouping)[0]
        own = estimates[estimates["network"] == name] if separate else estimates
        values = dict(zip(own["term"], own["estimate"], strict=True))
        names = ["constant" if "constant" in values else intercept_name(name)]
        names += [term for term in values if term.partition("(")[0] != "constant"]
        covariance = (run.covariance(specification, name) if pooled is None else pooled).loc[names, names]
        matrix = covariance.fillna(0).to_numpy(copy=True)
        if (diagnostics["variance"] == "network").any() and names[0] != "constant":
            matrix[0, 0] = np.nan
        game = _game(run, population, names[1:], rules_of(run, specification))
        if observed:
            game = replace(game.stopped_for(observed[name]), null=_null_of(run, specification, name))
        games[name] = StoredGame(
            game,
            theta=np.array([values[term] for term in names]),
            beliefs=_by_type(rows["belief"].to_numpy(), population),
            covariance=matrix,
            root=_trimmed(root_of(run, specification, name if separate else "").loc[names].to_numpy()),
            probabilities=_by_type(rows["probability"].to_numpy(), population),
            separate=separate,
            local=bool(diagnostics.loc[diagnostics["network"].isin([name, ""]), "local_solution"].any()),
            limiting=limiting,
        )
    return games


def root_of(run: Run, specification: str, network: str = "") -> pd.DataFrame:
    """A matrix R, by term, whose R @ R.T is one fit's covariance. Runs until 0.3 stored only the covariance."""
    covariance = run.covariance(specification, network or None)
    rows = _rows_of(run.tables["covariance"], specification)
    if "root" not in rows:
        return pd.DataFrame(covariance_root(covariance.fillna(0).to_numpy()), covariance.index)
    return pd.DataFrame(
        rows.loc[rows["network"] == network, "root"].to_numpy().reshape(covariance.shape), covariance.index
    )


def _trimmed(root: Array) -> Array:
    """A square root of the same covariance. One network's rows of a pooled fit's root have columns to spare."""
    return root if len(root) == root.shape[1] else np.linalg.qr(root[::-1].T).R.T[::-1]


def _rows_of(table: pd.DataFrame, specification: str) -> pd.DataFrame:
    return table[table["specification"] == specification]


def _by_type(column: Array, population: Population) -> Array:
    """[s, t], from one network's column of `cells` or, among individuals, of `dyads`."""
    return square(column, population.size) if population.individual else column.reshape(population.types, -1)


def stored_game(run: Run, specification: str | None, network: str | None) -> StoredGame:
    """The game that `--from` takes: one fit of a run of `estimate`, or another run's only game."""
    if run.command == "estimate":
        games = fitted_games(run, chosen_specification(run, specification))
        if network is None and list(populations_of(run))[1:]:
            raise InputError(f"--from: that run holds several networks. Pick one with --network: {listing(games)}.")
        if network is not None and network not in games:
            raise InputError(
                f"--network: there are no estimates for '{network}'. {suggest(network, filter(None, games))}"
            )
        return games[network] if network is not None else next(iter(games.values()))
    if "parameters" not in run.tables:
        raise InputError(
            f"--from: that run of `{run.command}` holds no game. Choose another: `netgame runs` lists them."
        )
    if specification is not None or network is not None:
        raise InputError(f"--specification and --network pick among estimates, and that is a run of `{run.command}`.")
    population = populations_of(run)[""]
    parameters = run.tables["parameters"]
    beliefs = (
        run.tables["beliefs"]["belief"].to_numpy().reshape(population.types, -1) if "beliefs" in run.tables else None
    )
    game = _game(run, population, list(parameters["term"]), rules_of(run))
    return StoredGame(game, parameters["value"].to_numpy(), beliefs)


def chosen_specification(run: Run, specification: str | None) -> str:
    """The named specification, or the last one."""
    diagnostics = run.tables["diagnostics"]
    fitted = list(run.estimates["specification"].unique())
    names = list(diagnostics["specification"].unique())
    name = names[-1] if specification is None else specification
    if name not in names:
        raise InputError(f"--specification: that run has no '{name}'. {suggest(name, names)}")
    if name not in fitted:
        advice = f"Pick another with --specification: {listing(fitted)}." if fitted else "Mend the fit first."
        raise InputError(f"--from: the specification '{name}' failed in that run, so it has no estimates. {advice}")
    return name
