"""The integrals of a face's vector functions ψ against linear fields and constant tractions.

They are all that a method of degree 0 needs to know of a face, and they add up over the pieces of an agglomerate's
face. Moment a (d + 1) is against the translation along axis a, and the next d against that times the coordinates,
which are measured from the face's anchor. The last ones are (σn, ψ) for each of the `symmetric_tensors`.
"""

import numpy as np

from hhobench.discretisation.face_rule import NORMAL
from hhobench.discretisation.vector_faces import (
    VectorScratch,
    VectorSpace,
    VectorTables,
    fill_vector_basis,
    rotations,
    vector_scratch,
    vector_tables,
)
from hhobench.geometry.level import Level
from hhobench.linalg.dense import clear
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros, as_index, owners_of
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill, fma, load, padded, store
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import Triple, transformed


def moment_count(dimension: int) -> int:
    return dimension * (dimension + 1) * 3 // 2


def moments_scratch(level: Level, space: VectorSpace) -> Floats:
    """(moments, padded functions), for one face."""
    return aligned_zeros((moment_count(level.dimension), padded(np.diff(space.face_offsets).max())))


@inlined
def copy_moments(moments: Floats, offsets: Indices, face: int, out: Floats) -> int:
    """out[moment, i] for the stored functions of an agglomerate's face. Returns their number."""
    first, size = offsets[face], offsets[face + 1] - offsets[face]
    for row in range(moments.shape[1]):
        store(out, row, 0, fill(0.0))
        for i in range(size):
            out[row, i] = moments[np.uint64(first + i), row]
    return size


@helper
def integrate_moments(
    level: Level, tables: VectorTables, face: int, scratch: VectorScratch, out: Floats
) -> int:
    """out[moment, i] for the functions of a face of the finest level. Returns their number."""
    d, rule, basis = level.facets.shape[1], scratch.scalar.rule, scratch.basis
    count, size = fill_vector_basis(level, tables, face, scratch)
    clear(out, len(out), size)
    # On a flat face the later functions are orthogonal to all that is linear.
    for j in range(0, min(size, d * d) if level.flat[face] else size, WIDTH):
        for q in range(count):
            for a in range(d):
                component, row = load(basis, 3 * q + a, j), a * (d + 1)
                store(out, row, j, load(out, row, j) + component)
                for b in range(d):
                    store(out, row + 1 + b, j, fma(component, rule[b, q], load(out, row + 1 + b, j)))
            normal = rule[NORMAL, q], rule[NORMAL + 1, q], rule[NORMAL + 2, q]
            for s in range(len(tables.tensors)):
                traction, row = transformed(tables.tensors, s, normal), d * (d + 1) + s
                sums = fma(load(basis, 3 * q + 2, j), traction[2], load(out, row, j))
                sums = fma(load(basis, 3 * q + 1, j), traction[1], sums)
                store(out, row, j, fma(load(basis, 3 * q, j), traction[0], sums))
    return size


@inlined
def against_monomials(
    moments: Floats, size: int, d: int, shift: Triple, frames: Floats, cell: int, out: Floats, column: int
) -> None:
    """out[a (d + 1) + i, column + j] = (monomial i of the cell along axis a, ψ_j), for the monomials 1 and ξ.

    ``shift`` leads from the cell's centre to the face's anchor.
    """
    at_anchor = transformed(frames, cell, shift)
    for j in range(0, size, WIDTH):
        for first in range(0, d * (d + 1), d + 1):
            mean = load(moments, first, j)
            store(out, first, column + j, mean)
            for c in range(d):
                sums = mean * at_anchor[c]
                for b in range(d):
                    sums = fma(load(moments, first + 1 + b, j), frames[cell, c, b], sums)
                store(out, first + 1 + c, column + j, sums)


@lean_kernel
def _integrate_all(
    level: Level,
    tables: VectorTables,
    scratch: tuple[VectorScratch, Floats],
    offsets: Indices,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """Fill the rows of ``out`` (coefficients, moments) for the faces from ``start`` to ``stop``."""
    on_face, moments = scratch
    for face in range(start, stop):
        for i in range(integrate_moments(level, tables, as_index(face), on_face, moments)):
            for row in range(len(moments)):
                out[offsets[face] + i, row] = moments[row, i]


def affine_moments(level: Level, space: VectorSpace) -> Floats:
    """(coefficients of all faces, moments)."""
    if len(space.moments):
        return space.moments
    degree, offsets = space.scheme.degree, space.face_offsets
    tables, out = (
        vector_tables(degree, level.dimension),
        np.empty((offsets[-1], moment_count(level.dimension))),
    )

    def work(start: int, stop: int) -> None:
        scratch = vector_scratch(level, degree), moments_scratch(level, space)
        _integrate_all(level, tables, scratch, offsets, out, start, stop)

    in_ranges(work, level.n_faces, 2000)
    return out


def rigid_motions(level: Level, space: VectorSpace, origins: Floats) -> Floats:
    """(unknowns, 3 or 6): the translations, and the rotations about the ``origins`` (cells, 3) of a face's cell."""
    d, offsets = level.dimension, space.face_offsets[: level.n_free + 1]
    moments = affine_moments(level, space)[: offsets[-1], : d * (d + 1)].reshape(-1, d, d + 1)
    anchors = level.points[level.facets[level.face_facets[: level.n_free], 0]]
    shifts = (anchors - origins[level.face_cells[: level.n_free, 0]])[owners_of(offsets), None, :d]
    slopes = moments[:, :, 1:] + moments[:, :, :1] * shifts
    return np.hstack([moments[:, :, 0], np.einsum("nab,rab->nr", slopes, rotations(d)[:, :d, :d])])
