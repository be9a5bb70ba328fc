"""What the wave before says of each pair of people: the statistics of the `previous` terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netgame.common.arrays import Array
from netgame.model.network import Network
from netgame.model.population import PairCovariate, Population
from netgame.model.terms.previous import LAGS, lag_of


@dataclass(frozen=True, eq=False)
class LastWave:
    """One wave among everyone in it, by their lasting numbers. The last number stands for all who were not there.

    `links` is A, a sparse matrix. `networks` [person] has the position of each one's network, or -1.
    """

    links: Any
    networks: Array
    answered: Array

    @classmethod
    def of(cls, networks: Sequence[Network]) -> "LastWave":
        from scipy import sparse

        size = max(int(network.lasting.max()) for network in networks) + 2
        positions = np.full(size, -1)
        answered = np.zeros(size, dtype=bool)
        for position, network in enumerate(networks):
            positions[network.lasting] = position
            answered[network.lasting] = network.asked
        sources = np.concatenate([network.lasting[network.sources] for network in networks])
        targets = np.concatenate([network.lasting[network.targets] for network in networks])
        return cls(sparse.csr_array((np.ones(len(sources)), (sources, targets)), (size, size)), positions, answered)

    def statistic(self, lag: str, persons: Array) -> Array:
        """[i, j]: the statistic of `previous(lag)` among the people with these lasting numbers."""
        persons = np.minimum(persons, len(self.networks) - 1)
        values = np.array(self._with_a_diagonal(lag, persons), dtype=float, order="C")
        np.fill_diagonal(values, 0)
        return values

    def _with_a_diagonal(self, lag: str, persons: Array) -> Array:
        if lag in ("apart", "unobserved"):
            networks = self.networks[persons]
            apart = (networks[:, None] != networks) | (networks < 0)
            return apart if lag == "apart" else apart | ~self.answered[persons, None]
        if lag in ("link", "link_back", "mutual"):
            links = self.links[persons][:, persons].toarray()
            return links * links.T if lag == "mutual" else links if lag == "link" else links.T
        if lag == "two_paths":
            return np.log1p((self.links[persons] @ self.links[:, persons]).toarray())
        ties = self.links.maximum(self.links.T).tocsr()[persons]
        in_common = (ties @ ties.T).toarray()
        if lag == "friends_in_common":
            return np.log1p(in_common)
        assert lag == "overlap" and lag in LAGS
        roots = np.sqrt(np.maximum(ties.sum(axis=1), 1))
        return in_common / np.outer(roots, roots)

    def given_to(self, population: Population, persons: Array, lags: Iterable[PairCovariate]) -> Population:
        """The people, each a type, with these of the wave's statistics among their pair covariates."""
        values = {covariate: self.statistic(str(lag_of(covariate)), persons) for covariate in lags}
        return population.one_by_one({**population.pair_values, **values}) if values else population
