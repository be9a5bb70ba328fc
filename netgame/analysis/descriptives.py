"""The description of a sample: its networks' sizes, response and links, and its covariates' means."""

from collections.abc import Sequence

import numpy as np

from netgame.game.statistics import describe
from netgame.model.network import Network
from netgame.simulation.links import Links

_MOST_LEVELS = 12  # A covariate with more, such as a household, has no shares worth showing.


def clustering_of(networks: Sequence[Network]) -> float:
    """The clustering coefficient of these networks together, or NaN if they have no two-step path."""
    closed, paths = np.sum([Links.of(network).tie_paths[:, 0] for network in networks], axis=0)
    return closed / paths if paths else np.nan


def network_figures(networks: Sequence[Network]) -> dict[str, float]:
    """The size, response, degree, returned links and clustering coefficient of these networks together."""
    statistics = describe(networks)
    people = sum(network.population.size for network in networks)
    return {
        "people": people,
        "responded": sum(network.asked.sum() for network in networks) / people,
        "links": sum(network.link_count for network in networks),
        "mean_degree": statistics.out_degrees.mean() if len(statistics.out_degrees) else np.nan,
        **({"returned": statistics.reciprocity} if networks[0].directed else {}),
        "clustering": clustering_of(networks),
    }


def covariate_means(networks: Sequence[Network]) -> dict[tuple[str, str | None], float]:
    """By covariate and level, the share of these networks' people who have it. A number has its mean, and no level."""
    means: dict[tuple[str, str | None], float] = {}
    for covariate in networks[0].population.covariates:
        levels = len(covariate.levels)
        counts = sum(np.bincount(own.population.codes_of(covariate), own.population.counts, levels) for own in networks)
        shares = np.asarray(counts) / np.sum(counts)
        if covariate.values is not None:
            means[covariate.name, None] = float(shares @ np.array(covariate.values))
        elif levels <= _MOST_LEVELS:
            shown = list(zip(covariate.levels, shares, strict=True))[levels == 2 :]  # One of two says it all.
            means |= {(covariate.name, level): share for level, share in shown}
    return means
