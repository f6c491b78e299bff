"""How well each cell conducts through its faces and along its axes, for a given tensor K of each cell."""

import math
from typing import NamedTuple

import numpy as np

from hhobench.geometry.level import Level, face_moments
from hhobench.runtime.arrays import Floats
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import (
    Matrix,
    applied,
    dot,
    inverse_root,
    matrix_of,
    plus_scaled,
    product,
    scaled,
    transposed,
)

# A cell counts as skewed past this `Conductances.skewness`, that of a parallelogram sheared by about 50 degrees.
SKEWED = 4.0
_JACOBI_SWEEPS = 6


class Conductances(NamedTuple):
    """A cell's conductance through a face is t = ∫ n·Kn / d, with d the distance from its centroid to the face.

    Its axes g solve K g = μ C g, with C its covariance. The function ξ = g·(x - centroid) has the mean square 1
    and the energy μ |T|, so a small μ marks a direction in which the solution can vary at little cost.
    """

    through: Floats  # (faces, 2): t of each of ``face_cells``, and 0 where there is no cell
    normal: Floats  # (faces, 2): the mean of n·Kn
    along: Floats  # (cells, 2): the two least μ |T|, ascending
    weakest_axis: Floats  # (cells, 3): g of the least μ
    third: Floats  # (cells,): the third largest t, which is small in a stack of thin cells
    skewness: (
        Floats  # (cells,): about the most by which t overstates the energy of a linear function; 1 at best
    )


@inlined
def _rotate(symmetric: Matrix, axes: Matrix) -> tuple[Matrix, Matrix]:
    """A Jacobi rotation that clears the entry (0, 1). It also shifts the indices, so three calls are a sweep."""
    (a, b, c), (_, d, e), (_, _, f) = symmetric
    tangent, cosine = 0.0, 1.0
    if b * b > 1e-24 * abs(a * d):
        gap = d - a
        tangent = 2 * b / (gap + math.copysign(math.hypot(gap, 2 * b), gap))
        cosine = 1 / math.sqrt(1 + tangent * tangent)
    c, e = cosine * (c - tangent * e), cosine * (e + tangent * c)
    first = scaled(plus_scaled(axes[0], axes[1], -tangent), cosine)
    second = scaled(plus_scaled(axes[1], axes[0], tangent), cosine)
    return ((d + tangent * b, e, 0.0), (e, f, c), (0.0, c, a - tangent * b)), (second, axes[2], first)


@inlined
def _set_axes(level: Level, tensors: Floats, cell: int, out: Conductances) -> None:
    """Solve the cell's eigenproblem by Jacobi rotations, and fill ``along`` and ``weakest_axis``."""
    dimension = level.facets.shape[1]
    axes = inverse_root(matrix_of(level.covariances, cell), dimension)
    energies = product(product(axes, matrix_of(tensors, cell)), transposed(axes))
    for _ in range(3 * _JACOBI_SWEEPS):
        off_diagonal = abs(energies[0][1]) + abs(energies[0][2]) + abs(energies[1][2])
        if off_diagonal <= 1e-12 * (energies[0][0] + energies[1][1] + energies[2][2]):
            break
        energies, axes = _rotate(energies, axes)
    least, second = math.inf, math.inf
    for i in range(3):
        # In 2D one of the axes is zero.
        if dot(axes[i], axes[i]) > 0:
            value = abs(energies[i][i])
            if value < least:
                # Neighbours must agree on the sign, so each axis points along one direction that no mesh favours.
                sign = math.copysign(1.0, dot(axes[i], (1.0, 0.7, 0.45)))
                for a in range(3):
                    out.weakest_axis[cell, a] = sign * axes[i][a]
            least, second = min(least, value), min(second, max(least, value))
    out.along[cell, 0], out.along[cell, 1] = least * level.volumes[cell], second * level.volumes[cell]


@lean_kernel
def _measure(level: Level, tensors: Floats, out: Conductances, start: int, stop: int) -> None:
    """Fill `Conductances` for the cells from ``start`` to ``stop``. ``tensors`` is (cells, 3, 3).

    The skewness is Σ_F t r·K⁻¹r / |T| - (d - 1), with r from the centroid of the cell to that of the face.
    """
    dimension = level.facets.shape[1]
    for cell in range(start, stop):
        faces, surface = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]], 0.0
        for face in faces:
            surface += level.areas[face]
        # The centroid of a cell that is not convex may lie in the plane of a face.
        nearest = level.volumes[cell] / surface
        resistance = inverse_root(matrix_of(tensors, cell), dimension)
        first, second, third, energy = 0.0, 0.0, 0.0, 0.0
        for face in faces:
            offset, normal, integral = face_moments(level, tensors, face, cell)
            distance = abs(dot(offset, normal)) / max(math.sqrt(dot(normal, normal)), 1e-300)
            t, side = integral / max(distance, nearest), int(level.face_cells[face, 0] != cell)
            out.through[face, side], out.normal[face, side] = t, integral / level.areas[face]
            first, second, third = max(first, t), max(second, min(first, t)), max(third, min(second, t))
            offset = applied(resistance, offset)
            energy += t * dot(offset, offset)
        out.third[cell] = third
        out.skewness[cell] = energy / level.volumes[cell] - (dimension - 1)
        _set_axes(level, tensors, cell, out)


def measure_conductances(level: Level, tensors: Floats) -> Conductances:
    out = Conductances(
        *(np.zeros((level.n_faces, 2)) for _ in range(2)),
        *(np.zeros((level.n_cells, *shape)) for shape in ((2,), (3,), (), ())),
    )
    in_ranges(lambda start, stop: _measure(level, tensors, out, start, stop), level.n_cells, 5000)
    return out
