"""Arrays [s, t, r] of the value to sender s of linking to both t and r.

One matrix may stand for all senders. Where people are their own types and senders differ, the array would
have n^3 entries, and is held as `Factored`.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from netgame.common.arrays import Array
from netgame.model.stacks import matrix_product

Factor = Array | float


def _times(first: Factor, second: Factor) -> Factor:
    """Most factors are 1, and a copy of the other would cost n x n numbers."""
    for one, other in ((first, second), (second, first)):
        if np.ndim(one) == 0 and one == 1:
            return other
    return first * second


@dataclass(frozen=True, eq=False)
class Factored:
    """The sum over `products` of left[s, t] * middle[t, r] * right[s, r]. A factor may be a number."""

    size: int
    products: tuple[tuple[Factor, Factor, Factor], ...]

    __array_ufunc__ = None  # So that NumPy leaves `array + factored` to this class.

    def __len__(self) -> int:
        return self.size

    def _products_of(self, other: Any) -> tuple[tuple[Factor, Factor, Factor], ...]:
        if isinstance(other, Factored):
            return other.products
        return ((1.0, np.reshape(other, np.shape(other)[-2:]), 1.0),)

    def __add__(self, other: Any) -> "Factored":
        shared, varying = [], []
        for left, middle, right in self.products + self._products_of(other):
            if np.ndim(left) or np.ndim(right):
                varying.append((left, middle, right))
            else:
                shared.append(left * right * middle)
        return Factored(self.size, ((1.0, sum(shared), 1.0),) * bool(shared) + tuple(varying))

    def __mul__(self, other: Any) -> "Factored":
        pairs = product(self.products, self._products_of(other))
        return Factored(
            self.size, tuple((_times(a[0], b[0]), _times(a[1], b[1]), _times(a[2], b[2])) for a, b in pairs)
        )

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, number: float) -> "Factored":
        return self * (1 / number)

    def __sub__(self, other: Any) -> "Factored":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Factored":
        return self * -1.0 + other

    def __abs__(self) -> "Factored":
        """An upper bound on the absolute values."""
        return Factored(self.size, tuple((np.abs(a), np.abs(b), np.abs(c)) for a, b, c in self.products))

    @property
    def mT(self) -> "Factored":
        return Factored(self.size, tuple((right, np.transpose(middle), left) for left, middle, right in self.products))

    def any(self) -> bool:
        return any(np.any(middle) for _, middle, _ in self.products)

    def _square(self, factor: Factor) -> Array:
        return np.broadcast_to(factor, (self.size, self.size))

    def sum(self, axis: int | None = None) -> Any:
        """Over everything, or over senders if `axis` is 0."""
        total: Any = sum(
            middle * matrix_product(self._square(left).T, self._square(right)) for left, middle, right in self.products
        )
        return total if axis == 0 else total.sum()

    def times(self, rows: Array) -> Array:
        total: Any = 0.0
        for left, middle, right in self.products:
            if isinstance(middle, np.ndarray) and middle.ndim:
                total = total + left * matrix_product(right * rows, middle.T)
            else:
                total = total + left * middle * (right * rows).sum(axis=-1, keepdims=True)
        return np.broadcast_to(total, rows.shape)

    def squares(self) -> list[tuple[Array, Array, Array]]:
        """The products, with every factor as a matrix."""
        return [
            (self._square(left), self._square(middle), self._square(right)) for left, middle, right in self.products
        ]


Interaction = Any  # An Array or a Factored. They share their arithmetic, which NumPy's types cannot say.


def apply(matrices: Interaction, rows: Array) -> Array:
    """Each sender's symmetric matrix times that sender's row."""
    if isinstance(matrices, Factored):
        return matrices.times(rows)
    return matrix_product(rows, matrices[0]) if len(matrices) == 1 else (matrices @ rows[:, :, None])[:, :, 0]


def diagonals(matrices: Interaction) -> Array:
    """[s or 1, t]. Among individuals no link interacts with itself."""
    return np.zeros((1, len(matrices))) if isinstance(matrices, Factored) else np.einsum("stt->st", matrices)


def dense(matrices: Interaction) -> Array:
    if not isinstance(matrices, Factored):
        return matrices
    return np.sum([np.einsum("st,tr,sr->str", *factors) for factors in matrices.squares()], axis=0)
