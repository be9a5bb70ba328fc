"""Products of [s, t] arrays, and of stacks of them, one a coefficient.

Among individuals such a stack is the largest thing in memory. It is worked through in blocks of senders that
fit the processor's cache, on all allowed threads. The blocks are fixed, so threads never change a result.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from netgame.common.arrays import Array
from netgame.runtime.resources import threaded

Stack = Array | Sequence[Array]  # A list may hold views, such as a transpose, that take no memory.

_BLOCK_CELLS = 1 << 13
_THREADED_CELLS = 1 << 15
_SHARES = 8


def _over_blocks(function: Callable[[slice], Array | None], shape: tuple[int, ...]) -> list[Array]:
    """The function's results for blocks of senders, in order."""
    size, width = shape
    if size * width < _THREADED_CELLS:
        results = [function(slice(None))]
    else:
        rows = max(1, _BLOCK_CELLS // width)
        blocks = [slice(first, first + rows) for first in range(0, size, rows)]
        step = -(-len(blocks) // _SHARES)
        shares = [blocks[first : first + step] for first in range(0, len(blocks), step)]
        results = [result for share in threaded(lambda share: list(map(function, share)), shares) for result in share]
    return [result for result in results if result is not None]


def _rows(stack: Stack, block: slice) -> Array:
    part = stack[:, block] if isinstance(stack, np.ndarray) else np.array([array[block] for array in stack])
    return part.reshape(len(part), -1)


def weighted_products(first: Stack, weights: Array | None, second: Stack) -> Array:
    """[k, l]: the sum over cells of first[k] * weights * second[l]."""

    def part(block: slice) -> Array:
        left = _rows(first, block)
        right = left if second is first else _rows(second, block)
        return (left if weights is None else left * weights[block].ravel()) @ right.T

    return reduce(np.add, _over_blocks(part, first[0].shape))


def collect(stack: Stack, cells: Array) -> Array:
    """From [..., s, t] to each array's sum with these weights, [..., k]."""
    return weighted_products(cells.reshape(-1, *cells.shape[-2:]), None, stack).reshape(*cells.shape[:-2], -1)


def combine(coefficients: Array, stack: Stack) -> Array:
    """From [..., k] to the arrays' sum with these coefficients, [..., s, t]."""
    shape = stack[0].shape
    if shape[0] * shape[1] < _THREADED_CELLS:
        return (coefficients @ _rows(stack, slice(None))).reshape(*coefficients.shape[:-1], *shape)
    total = np.empty((*coefficients.shape[:-1], *shape))

    def fill(block: slice) -> None:
        total[..., block, :] = (coefficients @ _rows(stack, block)).reshape(total[..., block, :].shape)

    _over_blocks(fill, shape)
    return total


def matrix_product(left: Array, right: Array) -> Array:
    if left.size < 4 * _THREADED_CELLS or left.ndim != 2:
        return left @ right
    result = np.empty((len(left), right.shape[1]), dtype=np.result_type(left, right))
    rows = -(-len(left) // (2 if len(left) < 1000 else _SHARES))
    blocks = [slice(first, first + rows) for first in range(0, len(left), rows)]
    list(threaded(lambda block: np.matmul(left[block], right, out=result[block]), blocks))
    return result


def mapped(function: Callable[[Array], Array], stack: Array, out: Array | None = None) -> Array:
    """The function of each array of a stack. `out` may be the stack itself."""
    result = np.empty(stack.shape) if out is None else out

    def fill(position: int) -> None:
        result[position] = function(stack[position])

    positions = range(len(stack))
    list(threaded(fill, positions) if stack[0].size >= _THREADED_CELLS else map(fill, positions))
    return result
