"""Working through large [s, t] arrays in blocks of senders, on all allowed threads.

A block fits the processor's cache, so a formula's intermediate arrays cost neither memory nor time. The blocks
depend only on the shape, so threads never change a result.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from math import ceil
from typing import Any, TypeVar, cast

import numpy as np

from netgame.common.arrays import Array
from netgame.runtime.resources import threaded

Item = TypeVar("Item")
Result = TypeVar("Result")
Formula = TypeVar("Formula", bound=Callable[..., Array])

SHARES = 8  # Blocks go to the threads in this many runs.
BLOCKED_CELLS = 1 << 15  # A smaller array is one block.
_THREADED_CELLS = 1 << 19  # On a smaller array, threads would mostly wait for each other.
_FORMULA_BLOCK_CELLS = 1 << 14


def row_blocks(size: int, rows: int) -> list[slice]:
    """Slices that cover `size` rows, `rows` at a time."""
    return [slice(first, first + rows) for first in range(0, size, rows)]


def on_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The function of each item, under the caller's handling of floating-point errors."""
    handling: Any = np.geterr()

    def guarded(item: Item) -> Result:
        with np.errstate(**handling):
            return function(item)

    return list(threaded(guarded, items))


def over_blocks(function: Callable[[slice], Result], shape: tuple[int, ...], *, cells: int) -> list[Result]:
    """The function's results, in order, for blocks of senders that hold about so many `cells`."""
    senders, receivers = shape
    if senders * receivers < BLOCKED_CELLS:
        return [function(slice(None))]
    blocks = row_blocks(senders, max(1, cells // receivers))
    if senders * receivers < _THREADED_CELLS:
        return [function(block) for block in blocks]
    shares = [blocks[run] for run in row_blocks(len(blocks), ceil(len(blocks) / SHARES))]
    results = on_threads(lambda share: [function(block) for block in share], shares)
    return [result for share in results for result in share]


def cellwise(formula: Formula) -> Formula:
    """Decorate a formula whose result in each cell depends only on its arguments in that cell."""

    @wraps(formula)
    def by_blocks(*arguments: Any) -> Array:
        shape = _large_shape(arguments)
        if shape is None:
            return formula(*arguments)
        no_rows = formula(*_cut(arguments, slice(0)))
        result = np.empty(shape, dtype=no_rows.dtype)

        def fill(block: slice) -> None:
            result[block] = formula(*_cut(arguments, block))

        over_blocks(fill, shape, cells=_FORMULA_BLOCK_CELLS)
        return result

    return cast(Formula, by_blocks)


def cell_sum(formula: Callable[..., Array], *arguments: Array) -> float:
    """The sum over cells of such a formula, without an array of its values."""
    shape = _large_shape(arguments)
    if shape is None:
        return float(formula(*arguments).sum())
    sums = over_blocks(lambda block: formula(*_cut(arguments, block)).sum(), shape, cells=_FORMULA_BLOCK_CELLS)
    return float(sum(sums))


def _large_shape(arguments: Sequence[Any]) -> tuple[int, ...] | None:
    """The [s, t] shape of the result, if it is worth cutting into blocks."""
    arrays = [argument for argument in arguments if isinstance(argument, np.ndarray)]
    if all(array.size < BLOCKED_CELLS for array in arrays):
        return None
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    return shape if len(shape) == 2 else None


def _cut(arguments: Sequence[Any], block: slice) -> list[Any]:
    """The block's rows of each argument that has a row for each sender."""
    return [
        argument[block] if isinstance(argument, np.ndarray) and argument.ndim == 2 and len(argument) > 1 else argument
        for argument in arguments
    ]
