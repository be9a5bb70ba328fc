"""Products of [s, t] arrays, and of stacks [k, s, t] of them, one a coefficient.

Among individuals such a stack would be the largest thing in memory, and these products take most of the time.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from math import ceil
from typing import Any

import numpy as np

from netgame.common.arrays import Array
from netgame.model.blocks import SHARES, THREADED_CELLS, on_threads, over_blocks, row_blocks

_BLOCK_CELLS = 1 << 13
_THREADED_PRODUCT_CELLS = 4 * THREADED_CELLS
_ROWS_FOR_MANY_SHARES = 1000  # BLAS is slow on thin blocks, so a smaller product is only halved.
_ROWS_FOR_SINGLE_PRECISION = 500  # Up to here, exact products cost little.


@dataclass(frozen=True, eq=False)
class Layers:
    """A stack [k, s, t] that is held as its k arrays, which may be views or belong to others.

    It is read as an array is. `layers[k]` copies nothing, `layers[:, senders, receivers]` copies only those
    cells, and arithmetic with an array copies it all.
    """

    arrays: Sequence[Array]

    def __len__(self) -> int:
        return len(self.arrays)

    def __iter__(self) -> Iterator[Array]:
        return iter(self.arrays)

    def __getitem__(self, key: Any) -> Any:
        which, *cells = key if isinstance(key, tuple) else (key,)
        if isinstance(which, int | np.integer):
            return self.arrays[which][tuple(cells)]
        return np.array([self.arrays[position][tuple(cells)] for position in np.arange(len(self))[which]])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.arrays, dtype=dtype)

    def astype(self, dtype: Any) -> Array:
        return np.array(self.arrays, dtype=dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self.arrays[0].shape)

    @property
    def mT(self) -> "Layers":
        return Layers([array.T for array in self.arrays])


Stacked = Array | Layers
Stack = Stacked | Sequence[Array]


def _rows(stack: Stack, block: slice) -> Array:
    """[k, cell]: the cells of one block of senders."""
    part = stack[:, block] if isinstance(stack, np.ndarray) else np.array([array[block] for array in stack])
    return part.reshape(len(part), -1)


def weighted_products(first: Stack, weights: Array | None, second: Stack) -> Array:
    """[k, l]: the sum over cells of first[k, s, t] * weights[s, t] * second[l, s, t]."""

    def within(block: slice) -> Array:
        left = _rows(first, block)
        right = left if second is first else _rows(second, block)
        if weights is not None:
            left = left * weights[block].ravel()
        return left @ right.T

    return reduce(np.add, over_blocks(within, first[0].shape, cells=_BLOCK_CELLS))


def collect(stack: Stack, cells: Array, weights: Array | None = None) -> Array:
    """[..., k]: the sum over cells of stack[k, s, t] * cells[..., s, t], and times weights[s, t] if given."""
    leading = cells.shape[:-2]
    flat = cells.reshape(-1, *cells.shape[-2:])
    return weighted_products(flat, weights, stack).reshape(*leading, -1)


def combine(coefficients: Array, stack: Stack) -> Array:
    """[..., s, t]: the sum over k of coefficients[..., k] * stack[k, s, t]."""
    shape = stack[0].shape
    total = np.empty((*coefficients.shape[:-1], *shape))

    def fill(block: slice) -> None:
        part = total[..., block, :]
        part[...] = (coefficients @ _rows(stack, block)).reshape(part.shape)

    over_blocks(fill, shape, cells=_BLOCK_CELLS)
    return total


def largest_combined(coefficients: Array, stack: Stack, pairs: Array) -> float:
    """The largest absolute value of `combine(coefficients, stack)` in a cell with pairs[s, t] > 0."""

    def within(block: slice) -> float:
        sizes = np.abs(coefficients @ _rows(stack, block))
        return sizes.max(where=pairs[block].ravel() > 0, initial=0)

    return float(np.max(over_blocks(within, pairs.shape, cells=_BLOCK_CELLS)))


def matrix_product(left: Array, right: Array, *, rough: bool = False) -> Array:
    """`left @ right`, on all allowed threads.

    A `rough` product of large matrices is taken in single precision, in half the time. Its errors are about
    1e-7 of each entry and independent, so they vanish in a moment, though a fixed point would not settle on them.
    """
    if left.size < _THREADED_PRODUCT_CELLS or left.ndim != 2:
        return left @ right
    result = np.empty((len(left), right.shape[1]), dtype=np.result_type(left, right))
    is_single = rough and len(left) > _ROWS_FOR_SINGLE_PRECISION and result.dtype == np.float64
    if is_single:
        right = right.astype(np.float32)

    def fill(block: slice) -> None:
        if is_single:
            result[block] = left[block].astype(np.float32) @ right
        else:
            np.matmul(left[block], right, out=result[block])

    shares = SHARES if len(left) >= _ROWS_FOR_MANY_SHARES else 2
    on_threads(fill, row_blocks(len(left), ceil(len(left) / shares)))
    return result


def symmetric_product(left: Array, right: Array) -> Array:
    """`left @ right` where that is known to be symmetric, so that a large one needs only one triangle."""
    if len(left) < _ROWS_FOR_MANY_SHARES:
        return matrix_product(left, right)
    result = np.empty((len(left), len(left)), dtype=np.result_type(left, right))

    def fill(block: slice) -> None:
        onward = slice(block.start, None)
        strip = left[block] @ right[:, onward]
        result[onward, block] = strip.T
        result[block, onward] = strip

    on_threads(fill, row_blocks(len(left), ceil(len(left) / SHARES)))
    return result


def mapped(function: Callable[[Array], Array], stack: Stacked, out: Array | None = None) -> Array:
    """[k, s, t]: the function of each array of a stack. `out` may be the stack itself."""
    result = np.empty(stack.shape) if out is None else out

    def fill(position: int) -> None:
        result[position] = function(stack[position])

    if stack[0].size >= THREADED_CELLS:
        on_threads(fill, range(len(stack)))
    else:
        for position in range(len(stack)):
            fill(position)
    return result
