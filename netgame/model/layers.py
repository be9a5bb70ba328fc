"""Stacks [k, s, t] that are held as their k arrays, and what can be saved by knowing those arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netgame.common.arrays import Array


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
