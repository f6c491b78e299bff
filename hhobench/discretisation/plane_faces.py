"""Integrals over a plane face without quadrature.

On a plane face a polynomial p of degree k lies in the span of the basis ψ, so

    (x p, ψ_j) = Σ_i (p, ψ_i) (x ψ_i, ψ_j).

The matrices (x ψ_i, ψ_j), one for each coordinate, therefore give the traces of all monomials up to degree k + 1.
They serve both of the face's cells, so each thread keeps those of the faces that it met last.
"""

import math
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.face_basis import weighted_sums
from hhobench.discretisation.face_rule import NORMAL, WEIGHT, FaceScratch, FaceTables
from hhobench.discretisation.monomials import along, in_frame
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import inlined
from hhobench.runtime.lanes import WIDTH, fill, first_lanes, fma, load, store, total
from hhobench.runtime.triples import Triple, dot, scaled, transformed

# A flat face may be as warped as a mesh file's digits allow. A plane one is flat to round-off: its distance from
# a plane is at most this, in the coordinates of either cell.
_WARP = 1e-12
_MOST_BYTES = 1 << 20


class PlaneFaces(NamedTuple):
    """A cache in which a face's slot is its number modulo the number of slots, a power of two."""

    faces: Indices  # (slots,): the face in each, or -1
    normals: Floats  # (slots, 3)
    products: Floats  # [3 slot + a, n i + j]: (x_a ψ_i, ψ_j), with x measured from the anchor


def plane_faces(level: Level, tables: FaceTables) -> PlaneFaces:
    length = tables.n_flat**2 + WIDTH - 1
    slots = 1 << min(level.n_faces, _MOST_BYTES // (24 * length)).bit_length()
    return PlaneFaces(np.full(slots, -1), np.empty((slots, 3)), np.empty((3 * slots, length)))


@inlined
def keep_if_plane(
    level: Level, face: int, count: int, size: int, on_face: FaceScratch, planes: PlaneFaces, slot: int
) -> None:
    """After `fill_basis` on a flat face, put it into this slot."""
    rule, basis, area = on_face.rule, on_face.basis, level.areas[face]
    normal, squares = scaled(weighted_sums(rule, NORMAL, count), 1 / area), fill(0.0)
    for q in range(0, count, WIDTH):
        heights = along(normal, (load(rule, 0, q), load(rule, 1, q), load(rule, 2, q)))
        squares = fma(heights * heights, load(rule, WEIGHT, q), squares)
    for side in range(2 if level.face_cells[face, 1] >= 0 else 1):
        across = transformed(level.frames, as_index(level.face_cells[face, side]), normal)
        if not total(squares) * dot(across, across) <= _WARP**2 * area:
            return
    planes.faces[slot] = face
    planes.normals[slot, 0], planes.normals[slot, 1], planes.normals[slot, 2] = normal
    for i in range(size):
        for j in range(0, size, WIDTH):
            x = y = z = fill(0.0)
            for q in range(count):
                both = load(basis, q, j) * (basis[q, i] / max(rule[WEIGHT, q], 1e-300))
                x, y, z = fma(both, rule[0, q], x), fma(both, rule[1, q], y), fma(both, rule[2, q], z)
            store(planes.products, 3 * slot, i * size + j, x)
            store(planes.products, 3 * slot + 1, i * size + j, y)
            store(planes.products, 3 * slot + 2, i * size + j, z)


@inlined
def fill_traces(
    level: Level,
    cell: int,
    shift: Triple,
    area: float,
    products: Floats,
    slot: int,
    size: int,
    raised: Indices,
    out: Floats,
    column: int,
) -> None:
    """out[m, column + j] = (φ_m, ψ_j), for the cell's monomials φ up to degree k + 1.

    ``shift`` leads from the cell's centre to the face's anchor, and ``raised`` is from `raised_monomials`.
    """
    for j in range(0, size, WIDTH):
        store(out, 0, column + j, first_lanes(fill(math.sqrt(area)), 1 - j))
    for m in range(len(raised)):
        for j in range(0, size, WIDTH):
            own = load(out, m, column + j)
            x, y, z = own * shift[0], own * shift[1], own * shift[2]
            for i in range(size):
                first, share = i * size + j, out[m, np.uint64(column + i)]
                x = fma(load(products, 3 * slot, first), share, x)
                y = fma(load(products, 3 * slot + 1, first), share, y)
                z = fma(load(products, 3 * slot + 2, first), share, z)
            x, y, z = in_frame(level.frames, cell, (x, y, z))
            store(out, raised[m, 0], column + j, x)
            store(out, raised[m, 1], column + j, y)
            store(out, raised[m, 2], column + j, z)
