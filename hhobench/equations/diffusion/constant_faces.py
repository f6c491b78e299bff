"""HHO with one constant on each face, in closed form: what `local.py` computes for it, several times faster.

That is `CONSTANT_FACES` on any level, and degree 0 where all faces are flat.
A face F enters only by its area, its centroid s and its summed normal N. With u = u₀ + g·s in the cell,

    r_F = λ_F - u₀ - g·s_F,    G = g + Σ r_F N_F / |T|,    a = |T| G·KG + Σ t_F r_F² + (c u, u).

The part c |T| u₀² of the last term is that of one more face, at s = 0, with λ = 0 and no normal.
All vectors are in the cell's own coordinates, which keeps thin cells well conditioned.
"""

import math
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import Data, Targets, add_cell, prefetch_rows
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.local import Coefficients
from hhobench.geometry.level import Level, face_moments, outward_sign
from hhobench.linalg.blocks import GeneralRows
from hhobench.linalg.cliques import has_any
from hhobench.linalg.dense import SINGULAR
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.triples import (
    ZERO,
    Matrix,
    Triple,
    applied,
    combined,
    dot,
    inverse_root,
    matrix_of,
    minus,
    plus_outer,
    plus_scaled,
    product,
    scaled,
    transposed,
    triple,
)


class Sides(NamedTuple):
    """One cell's faces."""

    weights: Floats  # t
    scales: Floats  # 1 / √|F|, the value of the face's basis function
    shifts: Floats  # s, and later s less its weighted mean
    normals: Floats  # N / |T|
    couplings: Floats  # with g, times the inverse Cholesky factor of g's own block


def has_closed_form(level: Level, coefficients: Coefficients, scheme: Scheme) -> bool:
    """A coefficient that varies inside the cells, and so comes with moments, rules it out."""
    return (
        (scheme.degree, scheme.method) == (0, "hho")
        and scheme.stabilisation in ("diameter", "stiff")
        and not (
            coefficients.equal_order
            or len(coefficients.reaction_moments)
            or len(coefficients.diffusion_moments)
        )
        and not len(level.facet_bulges)
        and (scheme.face_space == "constant" or bool(level.flat.all()))
    )


def sides_scratch(most_faces: int) -> tuple[Sides, Floats]:
    sides = Sides(*np.zeros((2, most_faces)), *np.zeros((3, most_faces, 3)))
    return sides, np.zeros((most_faces, most_faces + 1))


@inlined
def _put(vectors: Floats, index: int, a: Triple) -> None:
    vectors[index, 0], vectors[index, 1], vectors[index, 2] = a


@inlined
def _for_gradients(frame: Matrix, factor: float) -> Matrix:
    """``factor`` times frame⁻ᵀ, for a lower triangular frame whose last row is zero in 2D."""
    a, b, c = 1 / frame[0][0], 1 / frame[1][1], 1 / frame[2][2] if frame[2][2] else 0.0
    last = 0.0, 0.0, factor * c
    second = 0.0, factor * b, -frame[2][1] * last[2] * b
    first = plus_scaled(plus_scaled((factor, 0.0, 0.0), second, -frame[1][0]), last, -frame[2][0])
    return scaled(first, a), second, last


@inlined
def _measure_sides(
    level: Level, tensors: Floats, cell: int, faces: Indices, penalty: float, absorption: float, sides: Sides
) -> tuple[float, Triple]:
    """Returns the sum of the weights, and the weighted mean of the centroids. ``absorption`` is c |T|."""
    frame, total, mean = matrix_of(level.frames, cell), absorption, ZERO
    for_gradients = _for_gradients(frame, 1 / level.volumes[cell])
    for i, face in enumerate(faces):
        shift, normal, conductance = face_moments(level, tensors, face, cell)
        shift, sign = applied(frame, shift), outward_sign(level, face, cell)
        sides.weights[i], sides.scales[i] = penalty * conductance, 1 / math.sqrt(level.areas[face])
        _put(sides.shifts, i, shift)
        _put(sides.normals, i, applied(for_gradients, scaled(normal, sign)))
        total, mean = total + sides.weights[i], plus_scaled(mean, shift, sides.weights[i])
    return total, scaled(mean, 1 / total)


@inlined
def _set_column(
    rows: GeneralRows, cell: int, i: int, face: int, value: float, slope: Triple, scale: float
) -> None:
    """Write column i of a cell's lifting: the linear function that is ``scale`` times this value and slope."""
    height = rows.offsets[1]
    first = rows.starts[cell] + i * height
    rows.columns[rows.pointers[cell] + i] = face
    rows.values[first], rows.values[first + 1], rows.values[first + 2] = (
        value * scale,
        slope[0] * scale,
        slope[1] * scale,
    )
    if height == 4:
        rows.values[first + 3] = slope[2] * scale


@lean_kernel
def assemble_constant_rows(
    level: Level,
    coefficients: Coefficients,
    stiffness: float,
    offsets: Indices,
    data: Data,
    scratch: tuple[Sides, Floats],
    out: Targets,
    start: int,
    stop: int,
) -> int:
    """Assemble the module's form in the rows from ``start`` to ``stop``. Returns a degenerate cell, or -1.

    The liftings have d + 1 rows for each cell. A cell's are filled by the call whose range has its first face.
    """
    (sides, schur), dimension, degenerate = scratch, level.facets.shape[1], -1
    for cell in range(len(level.volumes)):
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        if not has_any(faces, start, stop):
            continue
        prefetch_rows(level, out.matrix, out.rhs, cell)
        frame, volume = matrix_of(level.frames, cell), level.volumes[cell]
        absorption = coefficients.reaction[cell] * volume if len(coefficients.reaction) else 0.0
        total, mean = _measure_sides(
            level, coefficients.diffusion, cell, faces, stiffness / level.diameters[cell], absorption, sides
        )
        metric = product(product(frame, matrix_of(coefficients.diffusion, cell)), transposed(frame))
        metric = scaled(metric[0], volume), scaled(metric[1], volume), scaled(metric[2], volume)

        # G = Σ λ_F N_F / |T| + defect g. The matrix `defect` is zero if the faces are flat.
        defect = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
        for i in range(len(faces)):
            _put(sides.shifts, i, minus(triple(sides.shifts, i), mean))
            defect = plus_outer(defect, triple(sides.normals, i), triple(sides.shifts, i), -1.0)
        tested = product(transposed(defect), metric)
        block = product(tested, defect)
        for i in range(len(faces)):
            block = plus_outer(block, triple(sides.shifts, i), triple(sides.shifts, i), sides.weights[i])
        if absorption:
            spread = product(product(frame, matrix_of(level.covariances, cell)), transposed(frame))
            spread = plus_outer(spread, mean, mean, 1.0)
            block = (
                plus_scaled(block[0], spread[0], absorption),
                plus_scaled(block[1], spread[1], absorption),
                plus_scaled(block[2], spread[2], absorption),
            )
        root = inverse_root(block, dimension)
        # These are the diagonal entries over their pivots.
        if not block[1][1] * root[1][1] ** 2 + block[2][2] * root[2][2] ** 2 < 1 / SINGULAR:
            degenerate = cell
        source, moments = 0.0, ZERO
        if len(data.cells):
            source = data.cells[cell, 0]
            moments = data.cells[cell, 1], data.cells[cell, 2], data.cells[cell, 3] if dimension == 3 else 0.0

        for i in range(len(faces)):
            normal, weight = triple(sides.normals, i), sides.weights[i]
            coupling = applied(root, minus(scaled(triple(sides.shifts, i), weight), applied(tested, normal)))
            _put(sides.couplings, i, coupling)
            flux, share = applied(metric, normal), weight / total
            for j in range(np.uint64(i + 1)):
                entry = dot(flux, triple(sides.normals, j)) - dot(coupling, triple(sides.couplings, j))
                entry += sides.weights[j] * ((i == j) - share)
                schur[i, j] = schur[j, i] = entry * sides.scales[i] * sides.scales[j]
            slope = combined(root, coupling)
            value = share - dot(slope, mean)
            schur[i, len(faces)] = -(value * source + dot(slope, moments)) * sides.scales[i]
            if len(out.cell.columns) and faces[0] >= start and faces[i] < level.n_free:
                gradient = plus_scaled(normal, applied(defect, slope), 1.0)
                _set_column(out.cell, cell, i, faces[i], value, slope, sides.scales[i])
                _set_column(out.reconstruction, cell, i, faces[i], value, gradient, sides.scales[i])
        add_cell(level, faces, offsets, data, schur, len(faces), out, start, stop)
    return degenerate
