"""Guards against dividing by zero."""

from typing import Any

import numpy as np

TINY = 1e-300  # Near the smallest positive number, with room to divide by it.


def positive(values: Any) -> Any:
    """The values, with a tiny positive number in place of any that is zero or less."""
    return np.maximum(values, TINY)
