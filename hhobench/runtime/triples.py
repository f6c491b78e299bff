"""Vectors in space as tuples, for use inside kernels. In 2D the third entry is zero."""

from hhobench.runtime.arrays import Floats
from hhobench.runtime.jit import inlined

Triple = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@inlined
def triple(vectors: Floats, index: int) -> Triple:
    return vectors[index, 0], vectors[index, 1], vectors[index, 2]


@inlined
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(a: Triple, factor: float) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def plus_scaled(a: Triple, b: Triple, factor: float) -> Triple:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inlined
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def matrix_row(matrices: Floats, index: int, row: int) -> Triple:
    return matrices[index, row, 0], matrices[index, row, 1], matrices[index, row, 2]


@inlined
def transformed(matrices: Floats, index: int, a: Triple) -> Triple:
    """``matrices[index] @ a``."""
    return (
        dot(matrix_row(matrices, index, 0), a),
        dot(matrix_row(matrices, index, 1), a),
        dot(matrix_row(matrices, index, 2), a),
    )
