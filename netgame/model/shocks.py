"""The distributions of link shocks. Their scale is 1: it is not identified."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from netgame.common.arrays import Array
from netgame.model.arrays import cellwise

_RAREST = 1e-100
_SUREST = 1 - 1e-15
# Below these indices, exp(-index) would overflow.
_LOWEST_SINGLE = -88.0
_LOWEST_DOUBLE = -709.0


@cellwise
def softplus(values: Array) -> Array:
    """log(1 + exp(values)), several times faster than NumPy's logaddexp."""
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))


class Shocks(ABC):
    """A distribution that is symmetric about zero."""

    name: str

    @abstractmethod
    def cdf(self, index: Array) -> Array: ...

    @abstractmethod
    def log_cdf(self, index: Array) -> Array: ...

    @abstractmethod
    def log_density(self, index: Array) -> Array: ...

    @abstractmethod
    def log_density_slope(self, index: Array) -> Array: ...

    @abstractmethod
    def quantile(self, probability: Array) -> Array: ...

    @abstractmethod
    def surplus(self, index: Array) -> Array:
        """The expected surplus of one link, E max(index - shock, 0)."""

    @abstractmethod
    def draw(self, random: np.random.Generator, shape: tuple[int, int]) -> Array: ...

    @cellwise
    def density(self, index: Array) -> Array:
        return np.exp(self.log_density(index))

    def index_of(self, probability: Array) -> Array:
        """The quantile, kept finite at 0 and 1."""
        return self.quantile(np.clip(probability, _RAREST, _SUREST))

    def log_odds(self, index: Array) -> tuple[Array, Array]:
        """The log odds of a link and their slope in the index, both accurate far into the tails."""
        below = self.log_cdf(index)
        above = self.log_cdf(-index)
        return below - above, np.exp(self.log_density(index) - below - above)


class Logistic(Shocks):
    name = "logistic"

    @cellwise
    def cdf(self, index: Array) -> Array:
        lowest = _LOWEST_SINGLE if np.result_type(index) == np.float32 else _LOWEST_DOUBLE
        odds = np.asarray(np.exp(-np.maximum(index, lowest)))
        odds += 1
        return np.reciprocal(odds, out=odds)

    def log_cdf(self, index: Array) -> Array:
        return -softplus(-index)

    def log_density(self, index: Array) -> Array:
        return -2 * np.log1p(np.exp(-np.abs(index))) - np.abs(index)

    @cellwise
    def log_density_slope(self, index: Array) -> Array:
        return -np.tanh(index / 2)

    def quantile(self, probability: Array) -> Array:
        return special.logit(probability)

    def surplus(self, index: Array) -> Array:
        return softplus(index)

    def draw(self, random: np.random.Generator, shape: tuple[int, int]) -> Array:
        return random.logistic(size=shape)

    def log_odds(self, index: Array) -> tuple[Array, Array]:
        return index, np.array(1.0)


class Normal(Shocks):
    name = "normal"

    @cellwise
    def cdf(self, index: Array) -> Array:
        return special.ndtr(index)

    @cellwise
    def log_cdf(self, index: Array) -> Array:
        return special.log_ndtr(index)

    def log_density(self, index: Array) -> Array:
        return -(index**2 + np.log(2 * np.pi)) / 2

    def log_density_slope(self, index: Array) -> Array:
        return -index

    def quantile(self, probability: Array) -> Array:
        return special.ndtri(probability)

    def surplus(self, index: Array) -> Array:
        return index * self.cdf(index) + self.density(index)

    def draw(self, random: np.random.Generator, shape: tuple[int, int]) -> Array:
        return random.standard_normal(shape)


SHOCKS: dict[str, Shocks] = {shocks.name: shocks for shocks in (Logistic(), Normal())}
