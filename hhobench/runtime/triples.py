"""3-vectors and 3 × 3 matrices as tuples, for use inside kernels. In 2D the third entries are zero.

Arrays of vectors have the shape (n, 3), and arrays of matrices (n, 3, 3). They must be contiguous, and an index
must not be negative.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from hhobench.runtime.arrays import Floats
from hhobench.runtime.jit import inlined
from hhobench.runtime.lanes import typed_intrinsic

Triple = tuple[float, float, float]
Matrix = tuple[Triple, Triple, Triple]  # by rows
ZERO = (0.0, 0.0, 0.0)


@typed_intrinsic
def _three_entries(_typing: Any, array: Any, first: Any) -> Any:
    """``array.flat[first:first + 3]`` of a contiguous array, without numba's tests and products for each axis."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = builder.extract_value(values[0], context.data_model_manager[array].get_field_position("data"))
        start = builder.gep(data, [values[1]])
        return cgutils.pack_array(
            builder, [builder.load(builder.gep(start, [cgutils.intp_t(i)])) for i in range(3)]
        )

    return (types.UniTuple(array.dtype, 3)(array, types.intp), generate) if array.layout == "C" else None


@inlined
def triple(vectors: Floats, index: int) -> Triple:
    return _three_entries(vectors, 3 * np.int64(index))


@inlined
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(a: Triple, factor: float) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def plus_scaled(a: Triple, b: Triple, factor: float) -> Triple:
    """a + factor b."""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inlined
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def matrix_row(matrices: Floats, index: int, row: int) -> Triple:
    return _three_entries(matrices, 9 * np.int64(index) + 3 * row)


@inlined
def matrix_of(matrices: Floats, index: int) -> Matrix:
    return matrix_row(matrices, index, 0), matrix_row(matrices, index, 1), matrix_row(matrices, index, 2)


@inlined
def applied(m: Matrix, a: Triple) -> Triple:
    """m a."""
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@inlined
def transformed(matrices: Floats, index: int, a: Triple) -> Triple:
    """``matrices[index] @ a``."""
    return applied(matrix_of(matrices, index), a)


@inlined
def combined(m: Matrix, a: Triple) -> Triple:
    """mᵀ a."""
    return plus_scaled(plus_scaled(scaled(m[0], a[0]), m[1], a[1]), m[2], a[2])


@inlined
def product(m: Matrix, n: Matrix) -> Matrix:
    """m n."""
    return combined(n, m[0]), combined(n, m[1]), combined(n, m[2])


@inlined
def transposed(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inlined
def plus_outer(m: Matrix, a: Triple, b: Triple, factor: float) -> Matrix:
    """m + factor a bᵀ."""
    b = scaled(b, factor)
    return plus_scaled(m[0], b, a[0]), plus_scaled(m[1], b, a[1]), plus_scaled(m[2], b, a[2])


@inlined
def inverse_root(m: Matrix, dimension: int) -> Matrix:
    """L⁻¹, for the Cholesky factorisation L Lᵀ = m. A pivot that is lost to round-off is raised to that level."""
    a = 1 / math.sqrt(m[0][0])
    ba, ca = m[1][0] * a, m[2][0] * a
    b = 1 / math.sqrt(max(m[1][1] - ba * ba, 1e-15 * ba * ba))
    cb = (m[2][1] - ca * ba) * b
    known = ca * ca + cb * cb
    c = 1 / math.sqrt(max(m[2][2] - known, 1e-15 * known)) if dimension == 3 else 0.0
    return (a, 0.0, 0.0), (-ba * a * b, b, 0.0), ((cb * ba * b - ca) * a * c, -cb * b * c, c)
