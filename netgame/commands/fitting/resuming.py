"""Which stored fits a repeated command may use: those from the same software, config and data."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np

from netgame.commands.fitting.plans import EstimationPlan
from netgame.common.arrays import Array
from netgame.model.network import Network
from netgame.notices import Notice
from netgame.results import Check
from netgame.runtime.software import numerical_versions, source_checksum
from netgame.store.fit_tables import StoredFit
from netgame.store.parts import Parts

_KEY_LETTERS = 32


def stored_fits(plan: EstimationPlan) -> Parts:
    """The place in the request's `out` for its finished fits.

    The data count as they were read, from files or frames.
    """
    request = plan.request
    columns = plan.options
    assert request.out is not None
    # The full config has every default filled in, but a remedy depends on which keys the user set.
    keys_set = [sorted(columns.top), [sorted(column.own) for column in columns.columns], columns.inherits]
    settings = [source_checksum(), numerical_versions(), request.config.document(), keys_set]
    digest = hashlib.sha256(json.dumps(settings).encode())
    for network in plan.sample:
        digest.update(repr((network.name, network.directed, network.population.all_covariates)).encode())
        for array in _arrays_of(network):
            digest.update(repr((array.shape, array.dtype.str)).encode())
            digest.update(np.ascontiguousarray(array).data)
    return Parts(request.out, digest.hexdigest()[:_KEY_LETTERS], classes=(StoredFit, Check, Notice))


def _arrays_of(network: Network) -> Iterator[Array]:
    """All the numbers that a fit can see of a network."""
    population = network.population
    yield from (network.sources, network.targets, population.codes, population.counts)
    yield from population.pair_values.values()
    yield from (array for array in (network.respondents, network.reported_by) if array is not None)
