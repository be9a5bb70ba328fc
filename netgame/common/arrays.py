"""Array types, and the seeding that makes every draw a function of where it is used."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = tuple[int, ...]

# The second entry of each seed, so that no two uses share a stream.
TYPES_STREAM, EQUILIBRIUM_STREAM, NETWORK_STREAM, FIT_STREAM, STUDY_STREAM, REPORT_STREAM, SURVEY_STREAM = range(7)


def generator(seed: Seed) -> np.random.Generator:
    """An independent stream for each distinct tuple: the user's seed, then the position of the draw."""
    return np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=seed[1:]))
