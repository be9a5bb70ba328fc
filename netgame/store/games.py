"""How a run stores its game, and how later commands get it back."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from netgame.common.arrays import Array
from netgame.errors import InputError, listing, suggest
from netgame.model.formula import intercept_name, parse_term, parse_terms
from netgame.model.game import Game
from netgame.model.network import Network
from netgame.model.population import Covariate, Population
from netgame.model.shocks import SHOCKS
from netgame.model.terms.base import Term
from netgame.store.run import Run


@dataclass(frozen=True, eq=False)
class StoredGame:
    """`covariance` and `probabilities` belong to fitted games. Zero variance is fixed, and NaN is unknown."""

    game: Game
    theta: Array
    beliefs: Array | None = None
    covariance: Array | None = None
    probabilities: Array | None = None
    separate: bool = False


def describe_model(covariates: Sequence[Covariate], shocks: str, directed: bool) -> dict[str, Any]:
    return {"shocks": shocks, "directed": directed, "covariates": [asdict(covariate) for covariate in covariates]}


def types_table(populations: Mapping[str, Population]) -> pd.DataFrame:
    rows = []
    for network, population in populations.items():
        for label, count, codes in zip(population.labels, population.counts, population.codes, strict=True):
            levels = [covariate.levels[code] for covariate, code in zip(population.covariates, codes, strict=True)]
            rows.append((network, label, count, np.array(levels, dtype=object)))
    return pd.DataFrame(rows, columns=["network", "type", "count", "levels"])


def cell_columns(population: Population, **arrays: Array) -> dict[str, Any]:
    """Columns with one row for each sender type and receiver type."""
    labels = np.array(population.labels, dtype=object)
    ends = {"sender": np.repeat(labels, len(labels)), "receiver": np.tile(labels, len(labels))}
    return ends | {name: np.broadcast_to(array, (len(labels),) * 2).ravel() for name, array in arrays.items()}


def store_game(run: Run, game: Game, theta: Array, beliefs: Array | None) -> None:
    run.record["model"] = describe_model(game.population.covariates, game.shocks.name, game.directed)
    run.tables["types"] = types_table({"": game.population})
    run.tables["parameters"] = pd.DataFrame({"term": game.names, "value": theta})
    if beliefs is not None:
        run.tables["beliefs"] = pd.DataFrame(cell_columns(game.population, belief=beliefs))


def links_table(networks: Sequence[Network]) -> pd.DataFrame:
    """People are numbered from 0 through the rows of the types table, so that no id is stored."""
    firsts = np.cumsum([0, *(network.population.size for network in networks)])
    ends = [
        [end + np.int32(first) if first else end for end in network.listed_once()]
        for network, first in zip(networks, firsts, strict=False)
    ]
    sources, targets = (pieces[0] if len(pieces) == 1 else np.concatenate(pieces) for pieces in zip(*ends, strict=True))
    return pd.DataFrame({"source": sources, "target": targets}, copy=False)


def covariates_of(run: Run) -> tuple[Covariate, ...]:
    return tuple(
        Covariate(entry["name"], tuple(entry["levels"]), entry["values"] and tuple(entry["values"]))
        for entry in run.record["model"]["covariates"]
    )


def term_of(run: Run, name: str) -> Term:
    return parse_term(name, covariates_of(run), run.record["model"]["directed"])[0]


def populations_of(run: Run) -> dict[str, Population]:
    covariates, populations = covariates_of(run), {}
    for network, rows in run.tables["types"].groupby("network", sort=False):
        codes = [
            [c.levels.index(level) for c, level in zip(covariates, levels, strict=True)] for levels in rows["levels"]
        ]
        array = np.array(codes, dtype=int).reshape(len(rows), len(covariates))
        populations[str(network)] = Population(covariates, array, rows["count"].to_numpy(dtype=float))
    return populations


def networks_of(run: Run) -> dict[str, Network]:
    sources, targets = (run.tables["links"][name].to_numpy() for name in ("source", "target"))
    networks, first = {}, 0
    for name, population in populations_of(run).items():
        block = slice(*np.searchsorted(sources, [first, first + population.size]))
        directed = run.record["model"]["directed"]
        networks[name] = Network.from_links(population, sources[block] - first, targets[block] - first, directed, name)
        first += population.size
    return networks


def _game(run: Run, population: Population, names: Sequence[str]) -> Game:
    model = run.record["model"]
    terms = parse_terms(names, population.covariates, model["directed"])
    return Game(population, terms, SHOCKS[model["shocks"]], model["directed"])


def fitted_games(run: Run, specification: str) -> dict[str, StoredGame]:
    """The fitted game of each network for which this specification has estimates."""
    estimates = run.estimates[run.estimates["specification"] == specification]
    cells = run.tables["cells"][run.tables["cells"]["specification"] == specification]
    separate, populations, games = "network" in estimates, populations_of(run), {}
    diagnostics = run.tables["diagnostics"]
    clustered = (diagnostics.loc[diagnostics["specification"] == specification, "variance"] == "network").any()
    pooled = None if separate else run.covariance(specification)
    for network, rows in cells.groupby("network", sort=False):
        name, population = str(network), populations[str(network)]
        own = estimates[estimates["network"].isin([name, ""])] if separate else estimates
        values = dict(zip(own["term"], own["estimate"], strict=True))
        names = ["constant" if "constant" in values else intercept_name(name)]
        names += [term for term in values if term.partition("(")[0] != "constant"]
        covariance = (run.covariance(specification, name) if pooled is None else pooled).loc[names, names]
        beliefs, probabilities = (
            rows[key].to_numpy().reshape(population.types, -1) for key in ("belief", "probability")
        )
        matrix = covariance.fillna(0).to_numpy(copy=True)
        if clustered and names[0] != "constant":
            matrix[0, 0] = np.nan
        theta = np.array([values[term] for term in names])
        alone = bool(separate and (own["network"] != "").any())
        games[name] = StoredGame(_game(run, population, names[1:]), theta, beliefs, matrix, probabilities, alone)
    return games


def stored_game(run: Run, specification: str | None, network: str | None) -> StoredGame:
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
    population, parameters = populations_of(run)[""], run.tables["parameters"]
    beliefs = (
        run.tables["beliefs"]["belief"].to_numpy().reshape(population.types, -1) if "beliefs" in run.tables else None
    )
    return StoredGame(_game(run, population, list(parameters["term"])), parameters["value"].to_numpy(), beliefs)


def chosen_specification(run: Run, specification: str | None) -> str:
    """The named specification, or the last one."""
    diagnostics, fitted = run.tables["diagnostics"], list(run.estimates["specification"].unique())
    names = list(diagnostics["specification"].unique())
    name = names[-1] if specification is None else specification
    if name not in names:
        raise InputError(f"--specification: that run has no '{name}'. {suggest(name, names)}")
    if name not in fitted:
        advice = f"Pick another with --specification: {listing(fitted)}." if fitted else "Mend the fit first."
        raise InputError(f"--from: the specification '{name}' failed in that run, so it has no estimates. {advice}")
    return name
