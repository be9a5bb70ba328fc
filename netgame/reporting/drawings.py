"""The observed network as a picture, beside one that is drawn from a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import sparse
from scipy.sparse import csgraph

from netgame.analysis.columns import Column
from netgame.common.arrays import REPORT_STREAM, Array, generator
from netgame.model.network import Network
from netgame.model.population import Covariate, Population
from netgame.reporting.canvas import MARKERS, WIDEST, Picture, finished, panels, wrapped
from netgame.reporting.labels import Style
from netgame.simulation.sampler import draw_together

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#222222", "#b8a900")
_MOST_PEOPLE = 1000
_MOST_TIES = 20_000
_SAMPLED_PEOPLE = 400
_SMOOTHINGS = 20
_MOVES = 60
_GRAVITY = 1.5  # It keeps people without ties near the others.


def networks_figure(column: Column, response: str, style: Style, seed: int) -> Picture:
    """The column's largest network that can be shown whole, or a sample of its largest, as observed and as drawn."""
    sample = column.fit.sample.last_wave()
    observed = max(sample, key=lambda network: (_is_small(network), network.population.size))
    fitted = column.fit.games[observed.name]
    drawn = draw_together([fitted.sampler(fitted.theta, response)], (seed, REPORT_STREAM))[0].network
    networks = {"Observed": observed, "Drawn from the fit": drawn.as_surveyed(observed.respondents)}
    covariate = _colouring(column, observed.population)
    population = observed.population
    levels = population.codes_of(covariate)[population.type_of] if covariate else np.zeros(population.size, dtype=int)

    figure, axes = panels(2, across=2, width=WIDEST, height=3.7)
    for panel, (title, network) in zip(axes, networks.items(), strict=True):
        ties = _ties(network)
        people = np.arange(population.size) if _is_small(observed) else _snowball(ties)
        _plot(panel, ties[people][:, people], levels[people], len(covariate.levels) if covariate else 1)
        panel.set_title(title)
    if covariate:
        names = [wrapped(style.name(f"{covariate.name}={level}", level)) for level in covariate.levels]
        title = wrapped(style.name(covariate.name), 60)
        figure.legend(
            axes[0].lines, names, title=title, loc="outside lower center", ncols=min(len(names), 4), markerscale=1.6
        )

    caption = "People are placed so that those who are linked lie near each other, and directions are not shown."
    if len(column.fit.sample) > 1:
        caption += f" This is the network '{observed.name}'."
    if not _is_small(observed):
        caption += f" Each panel has only the {len(people):,} people nearest to a typical one, of {population.size:,}."
    return finished(figure, "network", f"The network, and one drawn from {column.title}", caption, in_colour=True)


def _is_small(network: Network) -> bool:
    return network.population.size <= _MOST_PEOPLE and network.link_count <= _MOST_TIES


def _colouring(column: Column, population: Population) -> Covariate | None:
    """The covariate with few levels whose terms are the most significant."""
    strength = dict.fromkeys((each for each in population.covariates if len(each.levels) <= len(_COLOURS)), 0.0)
    for term in column.terms:
        for covariate in strength.keys() & set(term.covariates):
            strength[covariate] = np.fmax(strength[covariate], abs(column.estimates.at[term.name, "z"]))
    return max(strength, key=lambda covariate: strength[covariate], default=None)


def _ties(network: Network) -> Any:
    """[person, person], sparse: 1 where either links to the other."""
    size = network.population.size
    links = sparse.csr_array(
        (np.ones(len(network.sources), np.float32), (network.sources, network.targets)), (size, size)
    )
    return links.maximum(links.T)


def _snowball(ties: Any) -> Array:
    """The people nearest to someone of median degree in the largest component, as many as a picture can show."""
    components = csgraph.connected_components(ties, directed=False)[1]
    members = np.flatnonzero(components == np.bincount(components).argmax())
    typical = members[np.argsort(ties.sum(axis=1)[members], kind="stable")[len(members) // 2]]
    steps = csgraph.shortest_path(ties, indices=typical, unweighted=True)[members]
    people = members[np.lexsort([generator((0,)).random(len(members)), steps])][:_SAMPLED_PEOPLE]
    while ties[people][:, people].nnz > 2 * _MOST_TIES:
        people = people[: len(people) * 3 // 4]
    return people


def _places(ties: Any) -> Array:
    """[person, 2]: Fruchterman and Reingold's layout, in which everyone repels everyone and a tie pulls."""
    size = ties.shape[0]
    random = generator((0,))
    places = random.normal(size=(size, 2))
    degrees = ties.sum(axis=1)[:, None]
    for _ in range(_SMOOTHINGS):  # Averaging over friends brings the communities apart, which forces do only slowly.
        places = (places + ties @ places) / (1 + degrees)
    places = np.argsort(np.argsort(places, axis=0), axis=0) / size - 0.5 + random.normal(0, 0.01, (size, 2))
    places = (np.sqrt(size) * places).astype(np.float32)

    one, other = ties.nonzero()
    for longest_move in np.geomspace(np.sqrt(size) / 10, 0.03, _MOVES):
        across, up = places.T
        repulsion = 1 / ((across[:, None] - across) ** 2 + (up[:, None] - up) ** 2 + 0.01)
        force = places * (repulsion.sum(axis=1, keepdims=True) - _GRAVITY) - repulsion @ places
        gaps = places[other] - places[one]
        np.add.at(force, one, gaps * np.linalg.norm(gaps, axis=1, keepdims=True) / np.sqrt(degrees.mean()))
        lengths = np.linalg.norm(force, axis=1, keepdims=True)
        places += force * (longest_move / np.maximum(lengths, longest_move))
    return places


def _plot(panel: Axes, ties: Any, levels: Array, level_count: int) -> None:
    """Draw the ties as lines, and the people with a colour and a mark for each of their `levels` [person]."""
    places = _places(ties)
    ends = np.column_stack(sparse.triu(ties).nonzero())
    darkness = np.clip(300 / max(len(ends), 1), 0.05, 0.6)
    panel.add_collection(LineCollection(list(places[ends]), colors="0.2", linewidths=0.4, alpha=darkness))
    size = np.clip(45 / np.sqrt(len(places)), 2.2, 6)
    for level in range(level_count):
        panel.plot(
            *places[levels == level].T, MARKERS[level], color=_COLOURS[level], markersize=size, markeredgewidth=0
        )
    panel.set_aspect("equal", adjustable="datalim")
    panel.margins(0.01)
    panel.set_axis_off()
