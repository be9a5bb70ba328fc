"""Which first step a network gets."""

import numpy as np

from netgame.common import limits
from netgame.errors import InputError
from netgame.estimation.first_step.basis import Basis
from netgame.estimation.first_step.frequency import Frequencies
from netgame.estimation.first_step.series import Series, fit_logit
from netgame.model.network import Network

_LINKS_FOR_FREQUENCIES = 10


FirstStep = Frequencies | Series


def estimate_beliefs(network: Network, method: str) -> FirstStep:
    population, links = network.population, network.links
    pairs = population.pairs
    frequencies = links / np.maximum(pairs, 1)
    plentiful = pairs.all() and np.median(np.minimum(links, pairs - links)) >= _LINKS_FOR_FREQUENCIES
    if method == "frequency" or (method == "auto" and plentiful):
        return Frequencies(frequencies, pairs)
    basis = Basis.of(population)
    if basis.size == pairs.size:  # A regressor for every cell: the logit returns the frequencies.
        return Frequencies(frequencies, pairs, "series" if method == "series" else "frequency")
    if basis.size > limits.SERIES_TERMS:
        if method == "auto":
            return Frequencies(frequencies, pairs)
        raise InputError(
            f"The series first step would have {basis.size:,} terms, and the limit is {limits.SERIES_TERMS:,}. Set "
            "'first_step: frequency', or group some levels."
        )
    return fit_logit(basis, links, pairs)
