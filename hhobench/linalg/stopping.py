"""When a solve has converged. Every solver is judged by this one rule, on its recomputed residual."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import GeneralRows
from hhobench.linalg.border import SharedMatrix, copies_in
from hhobench.linalg.mixed import MixedMatrix, SystemMatrix
from hhobench.linalg.vectors import magnitude, norm
from hhobench.runtime.arrays import Floats
from hhobench.runtime.jit import lean_kernel

_EPSILON = float(np.finfo(np.float64).eps)


class Tolerance(NamedTuple):
    """A relative residual counts as converged up to ``rtol``.

    Up to ``highest_floor`` it also does if it is below the round-off floor ε ‖|A| |x|‖ / ‖b‖. Rounding x to doubles
    changes the residual by about that much, so no solver can do better. Any ``weights`` scale the rows in all norms.
    """

    rtol: float
    highest_floor: float = 0.0
    weights: Floats | None = None


def weighted(vector: Floats, weights: Floats | None) -> Floats:
    return vector if weights is None else vector * weights


def _ratio(vector: Floats, rhs: Floats, weights: Floats | None, copies: slice) -> float:
    vector, rhs = weighted(vector, weights), weighted(rhs, weights)
    scale = magnitude(rhs) or 1.0
    return norm(vector / scale, copies) / (norm(rhs / scale, copies) or 1.0)


@lean_kernel
def _multiply_absolute(rows: GeneralRows, x: Floats, out: Floats) -> None:
    """out += |A| |x|, for vectors of shape (unknowns,)."""
    position = np.uint64(0)
    for row in range(len(rows.offsets) - 1):
        for first in rows.columns[rows.pointers[row] : rows.pointers[row + 1]]:
            for column in range(np.uint64(first), np.uint64(first + rows.run)):
                for i in range(np.uint64(rows.offsets[row]), np.uint64(rows.offsets[row + 1])):
                    out[i] += abs(rows.values[position] * x[column])
                    position += np.uint64(1)


def relative_residual(matrix: SystemMatrix, rhs: Floats, x: Floats, weights: Floats | None = None) -> float:
    return _ratio(matrix.multiply(x, np.empty_like(rhs), -1.0, rhs), rhs, weights, copies_in(matrix))


def round_off_sizes(matrix: SystemMatrix, x: Floats) -> Floats:
    """ε |A| |x|: the size of the round-off in each entry of A x."""
    if isinstance(matrix, SharedMatrix):
        return matrix.border.add(round_off_sizes(matrix.local, x))
    sizes = np.zeros_like(x)
    if isinstance(matrix, MixedMatrix):
        n = matrix.n_primal
        _multiply_absolute(matrix.primal.general, x[:n], sizes[:n])
        _multiply_absolute(matrix.divergence.general, x[:n], sizes[n:])
        _multiply_absolute(matrix.compliance.general, x[n:], sizes[n:])
        absolute = replace(matrix.divergence, values=np.abs(matrix.divergence.values))
        absolute.add_transposed(np.abs(x[n:]), sizes[:n])
    else:
        _multiply_absolute(matrix.general, x, sizes)
    return _EPSILON * sizes


def round_off_floor(matrix: SystemMatrix, rhs: Floats, x: Floats, weights: Floats | None = None) -> float:
    return _ratio(round_off_sizes(matrix, x), rhs, weights, copies_in(matrix))


def is_near_floor(
    matrix: SystemMatrix, rhs: Floats, x: Floats, residual: float, weights: Floats | None = None
) -> bool:
    """Whether round-off explains the residual, however large it is. The answer may then be right, or far off."""
    return residual <= 10 * round_off_floor(matrix, rhs, x, weights)


def floor_reason(residual: float) -> str:
    return f"The residual, {residual:.1e}, is at the round-off floor of this system."


def accepted(
    matrix: SystemMatrix, rhs: Floats, x: Floats, residual: float, tolerance: Tolerance
) -> str | None:
    """None if x, with this relative ``residual``, has not converged. Otherwise the result's reason, if any."""
    if residual <= tolerance.rtol:
        return ""
    if residual <= tolerance.highest_floor and residual <= round_off_floor(matrix, rhs, x, tolerance.weights):
        return floor_reason(residual)
    return None
