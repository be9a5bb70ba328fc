"""Products in blocks, layers and single precision, against NumPy's plain ones."""

import numpy as np
import pytest

from netgame.model.arrays import (
    Layers,
    cell_sum,
    cellwise,
    collect,
    combine,
    matrix_product,
    symmetric_product,
    weighted_products,
)
from netgame.runtime.resources import using


def layers(kinds, size, seed):
    """One layer for each letter: full, transposed, a sender's trait, a receiver's trait, or constant."""
    random = np.random.default_rng(seed)
    shapes = {"f": (size, size), "t": (size, size), "s": (size, 1), "r": (size,), "c": ()}
    arrays = [np.broadcast_to(random.normal(size=shapes[kind]), (size, size)) for kind in kinds]
    return Layers([array.T if kind == "t" else array for kind, array in zip(kinds, arrays, strict=True)])


@pytest.mark.parametrize("size", [7, 200])
@pytest.mark.parametrize(("first", "second"), [("rfcstf", "sfrrc"), ("cs", "ff"), ("ft", "r"), ("rs", "sr")])
def test_products_of_layers_are_those_of_their_arrays(first, second, size):
    left, right = layers(first, size, 0), layers(second, size, 1)
    weights, cells = np.random.default_rng(2).normal(size=(2, size, size))
    for other in (right, left, np.array(right), right.mT):
        expected = np.einsum("kst,st,lst->kl", np.array(left), weights, np.array(other))
        np.testing.assert_allclose(weighted_products(left, weights, other), expected, atol=1e-8)
    np.testing.assert_allclose(weighted_products(left, None, right), np.tensordot(left, right, ([1, 2], [1, 2])))
    np.testing.assert_allclose(collect(left, cells, weights), np.tensordot(left, cells * weights, 2))
    for coefficients in (weights[0, : len(left)], weights[:3, : len(left)]):
        np.testing.assert_allclose(combine(coefficients, left), np.tensordot(coefficients, left, 1), atol=1e-12)


@pytest.mark.parametrize("key", [1, slice(1, 3), (slice(None), [0, 2], [1, 1]), np.array([True, False, True]), (2, 0)])
def test_layers_are_indexed_as_an_array_is(key):
    stack = layers("sfr", 4, 0)
    np.testing.assert_array_equal(stack[key], np.array(stack)[key])


def test_large_products_and_formulas_are_numpys_on_any_number_of_threads():
    left, right = np.random.default_rng(0).uniform(size=(2, 1003, 1003))
    left, right, square = left[:, :150], right[:150], right
    by_blocks = cellwise(lambda cells, column, row: np.exp(cells * column * 1000) + row)

    def results(jobs):
        with using(jobs), np.errstate(over="ignore"):  # Which must hold on the threads too.
            return [
                matrix_product(left, right),
                matrix_product(left, right, rough=True),
                symmetric_product(left, left.T),
                by_blocks(square, square[:, :1], square[0]),
                cell_sum(np.multiply, square, square.T),
            ]

    with np.errstate(over="ignore"):
        formula = np.exp(square * square[:, :1] * 1000) + square[0]
    plain = [left @ right, left @ right, left @ left.T, formula, (square * square.T).sum()]
    for one, two, expected, rtol in zip(results(1), results(2), plain, [1e-12, 1e-5, *[1e-12] * 3], strict=True):
        np.testing.assert_array_equal(one, two)
        np.testing.assert_allclose(one, expected, rtol=rtol)
