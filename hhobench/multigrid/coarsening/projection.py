"""The projection of the coarse cells' polynomials on the fine faces, averaged over the two sides."""

import math
from functools import partial

import numpy as np

from hhobench.discretisation.face_basis import fill_basis
from hhobench.discretisation.face_rule import FaceScratch, FaceTables, face_anchor, face_scratch, face_tables
from hhobench.discretisation.monomials import evaluate_monomials, factor_pairs, in_frame, shifted_points
from hhobench.discretisation.scheme import Scheme
from hhobench.geometry.level import Level, face_centroid, facet_frame
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.linalg.dense import multiply
from hhobench.multigrid.transfer import averaging_weights
from hhobench.runtime.arrays import Floats, Indices, as_unsigned
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import Triple, minus, plus_scaled, scaled, transformed, triple


@lean_kernel
def _project_polynomials(
    fine: Level,
    tables: FaceTables,
    sides: Indices,
    cells: tuple[Floats, Floats, Floats],
    pairs: Indices,
    scratch: tuple[FaceScratch, Floats],
    rows: GeneralRows,
    start: int,
    stop: int,
) -> None:
    """Block row F is Σ_T α_FT (ψ_F, φ_T), over the one or two coarse cells T in ``sides[F]``.

    ``cells`` holds the centres (cells, 3), frames (cells, 3, 3) and weights (cells,) of the coarse cells. The
    α_FT are in proportion to those weights, and sum to 1.
    """
    centres, frames, weights = cells
    on_face, block = scratch
    n_potential = len(pairs) + 1
    for face in range(start, stop):
        count, size = fill_basis(fine, tables, face, on_face)
        low, high = min(sides[face, 0], sides[face, 1]), max(sides[face, 0], sides[face, 1])
        pointer, position = rows.pointers[face], rows.starts[face]
        shared = 0 <= low < high
        for side in range(1 - shared, 2):
            cell = high if side else low
            share = weights[cell] / (weights[low] + weights[high]) if shared else 1.0
            shift = minus(face_anchor(fine, face), triple(centres, cell))
            for q in range(0, count, WIDTH):
                evaluate_monomials(
                    on_face.powers,
                    pairs,
                    n_potential,
                    in_frame(frames, cell, shifted_points(on_face.rule, q, shift)),
                )
                multiply(block, 0, on_face.powers, on_face.basis, q, n_potential, min(WIDTH, count - q), size)
            j, i = 0, 0
            for entry in range(position, position + n_potential * size):
                rows.values[np.uint64(entry)] = share * block[np.uint64(j), np.uint64(i)]
                j, i = (j, i + 1) if i + 1 < size else (j + 1, 0)
            position += n_potential * size
            column = cell * n_potential
            while column < (cell + 1) * n_potential:
                rows.columns[pointer] = column
                pointer += 1
                column += rows.run


@inlined
def _put_slopes(values: Floats, position: np.uint64, height: int, dimension: int, slopes: Triple) -> None:
    """Fill the row of a block that starts at ``position``, from its second column on."""
    values[position + np.uint64(height)], values[position + np.uint64(2 * height)] = slopes[0], slopes[1]
    if dimension == 3:
        values[position + np.uint64(3 * height)] = slopes[2]


@lean_kernel
def _project_linear(
    fine: Level,
    slopes: Floats,
    sides: Indices,
    cells: tuple[Floats, Floats, Floats],
    rows: GeneralRows,
    start: int,
    stop: int,
) -> None:
    """`_project_polynomials` for degree 1, where each face's basis starts with the constant.

    ``slopes`` (2, 2) holds the integrals of basis functions 1 and 2 of a segment or a triangle against its
    coordinates. Any other face gets only its mean, and the smoother supplies the rest.
    """
    (centres, frames, weights), dimension = cells, fine.facets.shape[1]
    for face in range(np.uint64(start), np.uint64(stop)):
        after = face + np.uint64(1)
        high, other = (
            as_unsigned(sides[face, 0]),
            as_unsigned(sides[face, 1] if sides[face, 1] >= 0 else sides[face, 0]),
        )
        low, high = min(high, other), max(high, other)
        size, facet = rows.offsets[after] - rows.offsets[face], fine.face_facets[face]
        origin, first, second, _ = facet_frame(fine.points, fine.facets, facet)
        middle, sloped = scaled(plus_scaled(first, second, 1.0), 1 / dimension), min(size, dimension)
        if fine.face_facets[after] > facet + 1:
            owner = fine.face_cells[face, 0]
            origin, middle, sloped = triple(fine.centres, owner), face_centroid(fine, face, owner), 1
        factor = math.sqrt(fine.areas[face]) / (weights[low] + weights[high]) * (1 + (low == high))
        position, cell = np.uint64(rows.starts[face]), low
        for pointer in range(np.uint64(rows.pointers[face]), np.uint64(rows.pointers[after])):
            share = factor * weights[cell]
            rows.columns[pointer], rows.values[position] = cell * (dimension + 1), share
            vector = plus_scaled(middle, minus(origin, triple(centres, cell)), 1.0)
            _put_slopes(
                rows.values, position, size, dimension, scaled(transformed(frames, cell, vector), share)
            )
            for i in range(1, sloped):
                vector = plus_scaled(scaled(first, slopes[i - 1, 0]), second, slopes[i - 1, 1])
                vector = scaled(transformed(frames, cell, vector), share)
                _put_slopes(rows.values, position + np.uint64(i), size, dimension, vector)
            position, cell = position + np.uint64((dimension + 1) * size), high


def projection_matrix(
    fine: Level,
    scheme: Scheme,
    offsets: Indices,
    sides: Indices,
    coarse: Level,
    strengths: Floats,
    degree: int,
    quick: bool = False,
) -> BlockMatrix:
    """From polynomials of ``degree`` in the coarse cells to the first fine faces, which lie in ``sides``.

    ``quick`` may be set only for degree 1, and allows `_project_linear`.
    """
    pairs = factor_pairs(fine.dimension, degree)
    shared = (sides[:, 0] != sides[:, 1]) & (sides[:, 1] >= 0)
    size = len(pairs) + 1
    matrix = zero_matrix(offsets, np.arange(coarse.n_cells + 1) * size, (1 + shared) * size)
    weights = averaging_weights(coarse, strengths)
    cells, tables = (coarse.centres, coarse.frames, weights), face_tables(scheme, fine.dimension)

    def work(start: int, stop: int) -> None:
        on_face = face_scratch(fine, scheme)
        scratch = on_face, np.zeros((size, on_face.basis.shape[1]))
        _project_polynomials(fine, tables, sides, cells, pairs, scratch, matrix.general, start, stop)

    if quick and not len(fine.facet_bulges) and (scheme.face_space == "constant" or fine.flat.all()):
        count = tables.rule_sizes[0]
        slopes = tables.simplex_basis[:count, 1:3].T @ tables.rules[0, :count, :2]
        in_ranges(partial(_project_linear, fine, slopes, sides, cells, matrix.general), len(sides), 3000)
    else:
        in_ranges(work, len(sides), 3000)
    return matrix
