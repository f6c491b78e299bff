"""The small dense kernels, against NumPy, at sizes around those of their blocks."""

import numpy as np
import pytest

from hhobench.linalg.dense import add_product, factorise, gram_difference, invert_factor, multiply, transpose
from hhobench.runtime.jit import lean_kernel


@lean_kernel
def apply_all(left, right, definite, out, size, inner):
    add_product(out[0], -2.0, left, right, size, inner, size)
    multiply(out[1], 0, left, right, inner, size, inner, size)
    factorise(definite, size)
    invert_factor(definite, out[2], size)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 7, 8, 9, 18])
def test_products_and_inverses(size):
    random, inner, corner = np.random.default_rng(size), 5, np.s_[:size, :size]
    left, right, *before = random.standard_normal((5, 32, 32))
    matrix = left @ left.T
    inverse, out = matrix.copy(), np.array(before)
    apply_all(left, right, inverse, out, size, inner)
    products = -2 * left[:inner].T @ right[:inner], left[:, :inner] @ right[inner : 2 * inner]
    for found, old, product in zip(out, before, products, strict=False):
        np.testing.assert_allclose(found[corner], (old + product)[corner], atol=1e-13)
        assert np.array_equal(found[size:], old[size:])
    np.testing.assert_allclose(inverse[corner], np.linalg.inv(matrix[corner]), atol=1e-14)


@lean_kernel
def mirror(left, right, out, size):
    gram_difference(out[0], left, 5, right, 3, size)
    transpose(out[1], left, size, 7)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 7, 8, 9, 18])
def test_gram_matrices_and_transposes(size):
    left, right, *out = np.random.default_rng(size).standard_normal((4, 32, 32))
    out = np.array(out)
    mirror(left, right, out, size)
    expected = left[:5].T @ left[:5] - right[:3].T @ right[:3]
    np.testing.assert_allclose(out[0, :size, :size], expected[:size, :size], atol=1e-13)
    assert np.array_equal(out[1, :7, :size], left[:size, :7].T)
