"""Small dense algebra inside kernels. Matrices are corners of `padded` scratch arrays.

Rows are processed a whole vector at a time, so columns past the last one named may be overwritten.
"""

import math

from hhobench.runtime.arrays import Floats
from hhobench.runtime.jit import helper, inlined
from hhobench.runtime.lanes import WIDTH, fill, fma, load, store

# A pivot this far below its diagonal entry is round-off.
_SINGULAR = 1e-14


@inlined
def clear(matrix: Floats, rows: int, columns: int) -> None:
    """Zero the first ``rows`` and ``columns`` of the matrix."""
    for i in range(rows):
        for j in range(0, columns, WIDTH):
            store(matrix, i, j, fill(0.0))


@inlined
def multiply(
    out: Floats, column: int, left: Floats, right: Floats, first: int, rows: int, inner: int, columns: int
) -> None:
    """out[i, column + j] = Σ_k left[i, k] right[first + k, j]; added to ``out`` unless ``first`` is 0."""
    for j in range(0, columns, WIDTH):
        for i in range(rows):
            sums = load(out, i, column + j) if first > 0 else fill(0.0)
            for k in range(inner):
                sums = fma(load(right, first + k, j), left[i, k], sums)
            store(out, i, column + j, sums)


@helper
def add_product(
    out: Floats, factor: float, left: Floats, right: Floats, rows: int, inner: int, columns: int
) -> None:
    """out[i, j] += factor Σ_k left[k, i] right[k, j]. Takes rows in pairs, so may change one row more."""
    for i in range(0, rows, 2):
        for j in range(0, columns, WIDTH):
            upper, lower = fill(0.0), fill(0.0)
            for k in range(inner):
                lanes = load(right, k, j)
                upper, lower = fma(lanes, left[k, i], upper), fma(lanes, left[k, i + 1], lower)
            store(out, i, j, fma(upper, factor, load(out, i, j)))
            store(out, i + 1, j, fma(lower, factor, load(out, i + 1, j)))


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
        reciprocal = 1 / math.sqrt(pivot) if pivot > _SINGULAR * matrix[i, i] else 0.0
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
