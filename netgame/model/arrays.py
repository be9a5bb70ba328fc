"""Arrays [s, t] and stacks [k, s, t] of them: their products, worked out in blocks of senders on all threads."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce, wraps
from math import ceil
from typing import Any, TypeVar, cast

import numpy as np

from netgame.common.arrays import Array
from netgame.runtime.resources import threaded

# Working through large [s, t] arrays in blocks of senders, on all allowed threads. A block fits the processor's cache,
# so a formula's intermediate arrays cost neither memory nor time. The blocks depend only on the shape, so threads never
# change a result.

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
    """A formula worked out in blocks on all threads. Its result in a cell must depend only on that cell."""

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


# Stacks [k, s, t] that are held as their k arrays, and what can be saved by knowing those arrays.


@dataclass(frozen=True, eq=False)
class Sorted:
    """A stack's layers by kind. One that repeats a column or a row, as one end's trait does, is held as that vector.

    `order` gives the position in the stack of the full layers, then the senders', then the receivers'.
    """

    full: Array | Sequence[Array]  # [layer, s, t]
    senders: Array  # [layer, s]
    receivers: Array  # [layer, t]
    order: Array

    @classmethod
    def all_full(cls, stack: Array | Sequence[Array]) -> "Sorted":
        senders, receivers = stack[0].shape
        return cls(stack, np.zeros((0, senders)), np.zeros((0, receivers)), np.arange(len(stack)))

    @property
    def has_vectors(self) -> bool:
        return len(self.full) < len(self.order)


@dataclass(frozen=True, eq=False)
class Layers:
    """A stack whose arrays may be views, or belong to others.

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
            return self.arrays[int(which)][tuple(cells)]
        return np.array([self.arrays[position][tuple(cells)] for position in np.arange(len(self))[which]])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.arrays, dtype=dtype)

    def __sub__(self, other: Any) -> Array:
        return np.subtract(self, other)

    def astype(self, dtype: Any) -> Array:
        return np.array(self.arrays, dtype=dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self.arrays[0].shape)

    @property
    def mT(self) -> "Layers":
        return Layers([array.T for array in self.arrays])

    @cached_property
    def sorted(self) -> Sorted:
        """A view that repeats its values along an axis has a stride of zero there."""
        of_senders = [position for position, array in enumerate(self) if array.strides[1] == 0]
        of_receivers = [position for position, array in enumerate(self) if array.strides[0] == 0 != array.strides[1]]
        full = [position for position, array in enumerate(self) if 0 not in array.strides]
        _, senders, receivers = self.shape
        return Sorted(
            full=[self.arrays[position] for position in full],
            senders=np.reshape([self.arrays[position][:, 0] for position in of_senders], (-1, senders)),
            receivers=np.reshape([self.arrays[position][0] for position in of_receivers], (-1, receivers)),
            order=np.array(full + of_senders + of_receivers),
        )


# Products of [s, t] arrays, and of stacks [k, s, t] of them, one a coefficient. Among individuals such a stack would be
# the largest thing in memory, and these products take most of the time.

_BLOCK_CELLS = 1 << 13
_THREADED_PRODUCT_CELLS = 4 * BLOCKED_CELLS
_ROWS_FOR_MANY_SHARES = 1000  # BLAS is slow on thin blocks, so a smaller product is only halved.


Stacked = Array | Layers
Stack = Stacked | Sequence[Array]


def _sorted(stack: Stack) -> Sorted:
    if isinstance(stack, np.ndarray):
        return Sorted.all_full(stack)
    return (stack if isinstance(stack, Layers) else Layers(stack)).sorted


def _block(stack: Sorted, block: slice) -> Array:
    """[layer, s, t]: the full layers, for one block of senders."""
    if isinstance(stack.full, np.ndarray):
        return stack.full[:, block]
    if not stack.full:
        return np.zeros((0, stack.senders[:, block].shape[1], stack.receivers.shape[1]))
    return np.array([layer[block] for layer in stack.full])


def _flat(block: Array) -> Array:
    """From [layer, s, t] to [layer, cell]."""
    layers, senders, receivers = block.shape
    return block.reshape(layers, senders * receivers)


def _with_vectors(weighted: Array, stack: Sorted, block: slice) -> Array:
    """[k, vector]: the products of a block weighted[k, s, t] with the stack's vectors, which need only its margins."""
    by_sender = weighted @ np.ones(weighted.shape[2]) @ stack.senders[:, block].T
    if not len(stack.receivers):
        return by_sender
    return np.hstack([by_sender, weighted.sum(axis=1) @ stack.receivers.T])


def _among_vectors(first: Sorted, weights: Array, second: Sorted) -> Array:
    """[vector, vector]: the weighted products of two stacks' vectors."""
    both_senders = first.senders * weights.sum(axis=1) @ second.senders.T
    both_receivers = first.receivers * weights.sum(axis=0) @ second.receivers.T
    crossed = first.senders @ (weights @ second.receivers.T)
    crossed_back = second.senders @ (weights @ first.receivers.T)
    return np.block([[both_senders, crossed], [crossed_back.T, both_receivers]])


def weighted_products(first: Stack, weights: Array | None, second: Stack) -> Array:
    """[k, l]: the sum over cells of first[k, s, t] * weights[s, t] * second[l, s, t]."""
    shape = first[0].shape
    if first[0].size < BLOCKED_CELLS:
        cells = _flat(np.asarray(first))
        return (cells if weights is None else cells * weights.ravel()) @ _flat(np.asarray(second)).T
    left = _sorted(first)
    right = left if second is first else _sorted(second)
    rows = len(left.full)
    columns = len(right.full)

    def weighted(layers: Array, block: slice) -> Array:
        return layers if weights is None else layers * weights[block]

    def within(block: slice) -> Array:
        products = np.zeros((len(first), len(second)))
        left_block = _block(left, block)
        right_block = left_block if right is left else _block(right, block)
        left_block = weighted(left_block, block)
        products[:rows, :columns] = _flat(left_block) @ _flat(right_block).T
        if right.has_vectors:
            products[:rows, columns:] = _with_vectors(left_block, right, block)
        if right is left:
            products[rows:, :columns] = products[:rows, columns:].T
        elif left.has_vectors:
            products[rows:, :columns] = _with_vectors(weighted(right_block, block), left, block).T
        return products

    total = reduce(np.add, over_blocks(within, shape, cells=_BLOCK_CELLS))
    if left.has_vectors and right.has_vectors:
        total[rows:, columns:] = _among_vectors(left, np.ones(shape) if weights is None else weights, right)
    return total[np.argsort(left.order)][:, np.argsort(right.order)]


def collect(stack: Stack, cells: Array, weights: Array | None = None) -> Array:
    """[..., k]: the sum over cells of stack[k, s, t] * cells[..., s, t], and times weights[s, t] if given."""
    leading = cells.shape[:-2]
    flat = cells.reshape(-1, *cells.shape[-2:])
    return weighted_products(flat, weights, stack).reshape(*leading, -1)


def _combiner(coefficients: Array, stack: Stack) -> Callable[[slice], Array]:
    """The function that gives `combine(coefficients, stack)` for one block of senders."""
    layers = _sorted(stack)
    cuts = np.cumsum([len(layers.full), len(layers.senders)])
    on_full, on_senders, on_receivers = np.split(coefficients[..., layers.order], cuts, axis=-1)
    by_sender = on_senders @ layers.senders
    by_receiver = on_receivers @ layers.receivers

    def combined(block: slice) -> Array:
        full = _block(layers, block)
        total = (on_full @ _flat(full)).reshape(*coefficients.shape[:-1], *full.shape[1:])
        if len(layers.senders):
            total += by_sender[..., block, None]
        if len(layers.receivers):
            total += by_receiver[..., None, :]
        return total

    return combined


def combine(coefficients: Array, stack: Stack) -> Array:
    """[..., s, t]: the sum over k of coefficients[..., k] * stack[k, s, t]."""
    shape = stack[0].shape
    if stack[0].size < BLOCKED_CELLS:
        return (coefficients @ _flat(np.asarray(stack))).reshape(*coefficients.shape[:-1], *shape)
    combined = _combiner(coefficients, stack)
    total = np.empty((*coefficients.shape[:-1], *shape))

    def fill(block: slice) -> None:
        total[..., block, :] = combined(block)

    over_blocks(fill, shape, cells=_BLOCK_CELLS)
    return total


def largest_combined(coefficients: Array, stack: Stack, pairs: Array) -> float:
    """The largest absolute value of `combine(coefficients, stack)` in a cell with pairs[s, t] > 0."""
    sizes = combine(coefficients, stack)
    np.abs(sizes, out=sizes)
    return float(sizes.max(where=pairs > 0, initial=0))


def matrix_product(left: Array, right: Array, *, rough: bool = False) -> Array:
    """`left @ right`, on all allowed threads.

    A `rough` product of large matrices is taken in single precision, in half the time. Its errors are about
    1e-7 of each entry and independent, so they vanish in a moment, though a fixed point would not settle on them.
    """
    if left.size < _THREADED_PRODUCT_CELLS or left.ndim != 2:
        return left @ right
    result = np.empty((len(left), right.shape[1]), dtype=np.result_type(left, right))
    is_single = rough and result.dtype == np.float64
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

    if stack[0].size >= BLOCKED_CELLS:
        on_threads(fill, range(len(stack)))
    else:
        for position in range(len(stack)):
            fill(position)
    return result


def single(array: Array) -> Array:
    """The array in single precision, in which networks are drawn."""
    return np.ascontiguousarray(array, dtype=np.float32)


def table(arrays: Sequence[Array]) -> Array:
    """[s, t, k], so that one link's entries lie together in memory."""
    return np.stack(arrays, axis=-1, dtype=np.float32)
