"""Small dense algebra inside kernels. Matrices are corners of `padded` scratch arrays.

Rows are processed a whole vector at a time, so columns past the last one named may be overwritten.
"""

import math
from typing import Any

import numpy as np

from hhobench.runtime.arrays import Floats
from hhobench.runtime.jit import helper, inlined
from hhobench.runtime.lanes import WIDTH, fill, fma, load, store, store_transposed

# A pivot this far below its diagonal entry is round-off.
SINGULAR = 1e-14


@inlined
def clear(matrix: Floats, rows: int, columns: int) -> None:
    """Zero the first ``rows`` and ``columns`` of the matrix."""
    for i in range(rows):
        for j in range(0, columns, WIDTH):
            store(matrix, i, j, fill(0.0))


@inlined
def four_rows(first: int, rows: int) -> tuple[Any, Any, Any, Any]:
    """Four sums at once hide the latency of their additions. At the end, the last row is computed more than once."""
    last = np.uint64(rows - 1)
    return (
        np.uint64(first),
        min(np.uint64(first + 1), last),
        min(np.uint64(first + 2), last),
        min(np.uint64(first + 3), last),
    )


@inlined
def _store_four(out: Floats, rows: tuple[Any, ...], column: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(out, rows[0], column, a)
    store(out, rows[1], column, b)
    store(out, rows[2], column, c)
    store(out, rows[3], column, d)


@helper
def _multiply(
    out: Floats, column: int, left: Floats, right: Floats, first: int, rows: int, inner: int, columns: int
) -> None:
    for j in range(0, columns, WIDTH):
        for top in range(0, rows, 4):
            i, place = four_rows(top, rows), column + j
            a = b = c = d = fill(0.0)
            if first > 0:
                a, b = load(out, i[0], place), load(out, i[1], place)
                c, d = load(out, i[2], place), load(out, i[3], place)
            for k in range(inner):
                lanes = load(right, first + k, j)
                a, b = fma(lanes, left[i[0], k], a), fma(lanes, left[i[1], k], b)
                c, d = fma(lanes, left[i[2], k], c), fma(lanes, left[i[3], k], d)
            _store_four(out, i, place, a, b, c, d)


@inlined
def multiply(
    out: Floats, column: int, left: Floats, right: Floats, first: int, rows: int, inner: int, columns: int
) -> None:
    """out[i, column + j] = Σ_k left[i, k] right[first + k, j]; added to ``out`` unless ``first`` is 0."""
    # Through this inlined function, constant arguments do not each get a compiled version.
    _multiply(out, column, left, right, first, rows, inner, columns)


@inlined
def _add_block_product(
    out: Floats,
    factor: float,
    left: Floats,
    right: Floats,
    top: int,
    rows: int,
    j: int,
    first: int,
    inner: int,
) -> None:
    """`add_product` for four rows from ``top`` and the lanes from column j, with the sum starting at ``first``."""
    i = four_rows(top, rows)
    a = b = c = d = fill(0.0)
    for k in range(np.uint64(first), np.uint64(inner)):
        lanes = load(right, k, j)
        a, b = fma(lanes, left[k, i[0]], a), fma(lanes, left[k, i[1]], b)
        c, d = fma(lanes, left[k, i[2]], c), fma(lanes, left[k, i[3]], d)
    a, b = fma(a, factor, load(out, i[0], j)), fma(b, factor, load(out, i[1], j))
    c, d = fma(c, factor, load(out, i[2], j)), fma(d, factor, load(out, i[3], j))
    _store_four(out, i, j, a, b, c, d)


@helper
def add_product(
    out: Floats, factor: float, left: Floats, right: Floats, rows: int, inner: int, columns: int
) -> None:
    """out[i, j] += factor Σ_k left[k, i] right[k, j]."""
    for top in range(0, rows, 4):
        for j in range(0, columns, WIDTH):
            _add_block_product(out, factor, left, right, top, rows, j, 0, inner)


@inlined
def transpose(out: Floats, matrix: Floats, rows: int, columns: int) -> None:
    """out[j, i] = matrix[i, j]. Rows of ``out`` past the last one named may be overwritten too."""
    for top in range(0, rows, 4):
        i = four_rows(top, rows)
        for j in range(0, columns, WIDTH):
            a, b = load(matrix, i[0], j), load(matrix, i[1], j)
            store_transposed(out, j, top, (a, b, load(matrix, i[2], j), load(matrix, i[3], j)))


@helper
def gram_difference(out: Floats, plus: Floats, n_plus: int, minus: Floats, n_minus: int, size: int) -> None:
    """out = plusᵀ plus - minusᵀ minus, from their first rows. ``out`` needs `padded` rows as well as columns.

    Only the upper triangle is computed, and then mirrored.
    """
    for top in range(0, size, 4):
        i = np.uint64(top), np.uint64(top + 1), np.uint64(top + 2), np.uint64(top + 3)
        for j in range(top & -WIDTH, size, WIDTH):
            a = b = c = d = fill(0.0)
            for k in range(n_plus):
                lanes = load(plus, k, j)
                a, b = fma(lanes, plus[k, i[0]], a), fma(lanes, plus[k, i[1]], b)
                c, d = fma(lanes, plus[k, i[2]], c), fma(lanes, plus[k, i[3]], d)
            for k in range(n_minus):
                lanes = load(minus, k, j) * -1.0
                a, b = fma(lanes, minus[k, i[0]], a), fma(lanes, minus[k, i[1]], b)
                c, d = fma(lanes, minus[k, i[2]], c), fma(lanes, minus[k, i[3]], d)
            _store_four(out, i, j, a, b, c, d)
            store_transposed(out, j, top, (a, b, c, d))


@helper
def factorise(matrix: Floats, size: int) -> bool:
    """Replace the upper triangle by R, where RᵀR = matrix, and the diagonal by its reciprocals.

    Returns whether the matrix was definite. If not, the solves below leave out the dependent unknowns.
    """
    definite = True
    for i in range(size):
        pivot = matrix[i, i]
        for k in range(i):
            pivot -= matrix[k, i] * matrix[k, i]
        reciprocal = 1 / math.sqrt(pivot) if pivot > SINGULAR * matrix[i, i] else 0.0
        definite &= reciprocal > 0
        for j in range(i - i % WIDTH, size, WIDTH):
            sums = load(matrix, i, j)
            for k in range(i):
                sums = fma(load(matrix, k, j), -matrix[k, i], sums)
            store(matrix, i, j, sums * reciprocal)
        matrix[i, i] = reciprocal
    return definite


@helper
def solve_lower(factor: Floats, right: Floats, size: int, columns: int) -> None:
    """right ← R⁻ᵀ right."""
    for i in range(size):
        for j in range(0, columns, WIDTH):
            sums = load(right, i, j)
            for k in range(i):
                sums = fma(load(right, k, j), -factor[k, i], sums)
            store(right, i, j, sums * factor[i, i])


@helper
def solve_upper(factor: Floats, right: Floats, size: int, columns: int) -> None:
    """right ← R⁻¹ right."""
    for i in range(size - 1, -1, -1):
        for j in range(0, columns, WIDTH):
            sums = load(right, i, j)
            for k in range(size - 1, i, -1):
                sums = fma(load(right, k, j), -factor[i, k], sums)
            store(right, i, j, sums * factor[i, i])


@helper
def invert_factor(factor: Floats, root: Floats, size: int) -> None:
    """Replace R by the inverse of RᵀR. ``root`` is scratch for R⁻ᵀ, whose upper triangle of zeros is skipped."""
    clear(root, size, size)
    for i in range(size):
        root[i, i] = 1.0
        for j in range(0, i + 1, WIDTH):
            sums = load(root, i, j)
            for k in range(np.uint64(j), np.uint64(i)):
                sums = fma(load(root, k, j), -factor[k, i], sums)
            store(root, i, j, sums * factor[i, i])
    clear(factor, size, size)
    for top in range(0, size, 4):
        for j in range(0, size, WIDTH):
            _add_block_product(factor, 1.0, root, root, top, size, j, max(top, j), size)
