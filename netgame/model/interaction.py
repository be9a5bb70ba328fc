"""Arrays [s, t, r] of the value to sender s of linking to both t and r.

One matrix may stand for all senders. Where people are their own types and senders differ, the array would
have n^3 entries, and is held as `Factored`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from netgame.common.arrays import Array
from netgame.model.arrays import matrix_product

Factor = Array | float


class Triple(NamedTuple):
    """The array left[s, t] * middle[t, r] * right[s, r]. A factor may be a number."""

    left: Any = 1.0
    middle: Any = 1.0
    right: Any = 1.0

    @property
    def varies_by_sender(self) -> bool:
        return bool(np.ndim(self.left) or np.ndim(self.right))

    def each(self, function: Callable[[Factor], Factor]) -> "Triple":
        return Triple(*map(function, self))


def _times(first: Factor, second: Factor) -> Factor:
    """Their product. Most factors are 1, and a copy of the other would cost n x n numbers."""
    if np.ndim(first) == 0 and first == 1:
        return second
    if np.ndim(second) == 0 and second == 1:
        return first
    return first * second


@dataclass(frozen=True, eq=False)
class Factored:
    """An array [s, t, r] among `size` people, as the sum of its `products`."""

    size: int
    products: tuple[Triple, ...]

    __array_ufunc__ = None  # So that NumPy leaves `array + factored` to this class.

    @classmethod
    def outer(cls, left: Array, right: Array) -> "Factored":
        """The array left[s, t] * right[s, r]."""
        return cls(len(left), (Triple(left=left, right=right),))

    def __len__(self) -> int:
        return self.size

    def _products_of(self, other: Any) -> tuple[Triple, ...]:
        if isinstance(other, Factored):
            return other.products
        return (Triple(middle=np.reshape(other, np.shape(other)[-2:])),)

    def __add__(self, other: Any) -> "Factored":
        products = self.products + self._products_of(other)
        varying = [triple for triple in products if triple.varies_by_sender]
        shared = [triple.left * triple.right * triple.middle for triple in products if not triple.varies_by_sender]
        merged = [Triple(middle=sum(shared))] if shared else []
        return Factored(self.size, (*merged, *varying))

    def __mul__(self, other: Any) -> "Factored":
        couples = product(self.products, self._products_of(other))
        return Factored(self.size, tuple(Triple(*map(_times, ours, theirs)) for ours, theirs in couples))

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, number: float) -> "Factored":
        return self * (1 / number)

    def __sub__(self, other: Any) -> "Factored":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Factored":
        return self * -1.0 + other

    def __abs__(self) -> "Factored":
        """An upper bound on the absolute values."""
        return Factored(self.size, tuple(triple.each(np.abs) for triple in self.products))

    @property
    def mT(self) -> "Factored":
        mirrored = (Triple(right, np.transpose(middle), left) for left, middle, right in self.products)
        return Factored(self.size, tuple(mirrored))

    def any(self) -> bool:
        return any(np.any(triple.middle) for triple in self.products)

    def _square(self, factor: Factor) -> Array:
        return np.broadcast_to(factor, (self.size, self.size))

    def sum(self, axis: int | None = None, *, rough: bool = False) -> Any:
        """The sum over everything, or [t, r] over senders if `axis` is 0. `rough` is as in `matrix_product`."""
        total: Any = 0.0
        for left, middle, right in self.products:
            total = total + middle * matrix_product(self._square(left).T, self._square(right), rough=rough)
        return total if axis == 0 else total.sum()

    def times(self, rows: Array, *, rough: bool = False) -> Array:
        """[s, t]: each sender's matrix times that sender's rows[s, r]."""
        total: Any = 0.0
        for left, middle, right in self.products:
            if np.ndim(middle):
                total = total + left * matrix_product(right * rows, middle.T, rough=rough)
            else:
                total = total + left * middle * (right * rows).sum(axis=-1, keepdims=True)
        return np.broadcast_to(total, rows.shape)

    def squares(self) -> list[Triple]:
        """The products, with every factor as a matrix."""
        return [triple.each(self._square) for triple in self.products]


Interaction = Any  # An Array or a Factored. They share their arithmetic, which NumPy's types cannot say.


def apply(matrices: Interaction, rows: Array, *, rough: bool = False) -> Array:
    """[s, t]: each sender's symmetric matrix times that sender's rows[s, r]. `rough` is as in `matrix_product`."""
    if isinstance(matrices, Factored):
        return matrices.times(rows, rough=rough)
    if len(matrices) == 1:
        return matrix_product(rows, matrices[0], rough=rough)
    return (matrices @ rows[:, :, None])[:, :, 0]


def diagonals(matrices: Interaction) -> Array:
    """[s or 1, t]: each link's interaction with itself. Among individuals there is none."""
    if isinstance(matrices, Factored):
        return np.zeros((1, len(matrices)))
    return np.einsum("stt->st", matrices)


def dense(matrices: Interaction) -> Array:
    """[s or 1, t, r], written out."""
    if not isinstance(matrices, Factored):
        return matrices
    return np.sum([np.einsum("st,tr,sr->str", *factors) for factors in matrices.squares()], axis=0)
