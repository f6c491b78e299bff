"""The L²-orthonormal basis of a face for a vector field, and integrals against it.

The space holds σn for every symmetric σ of degree k, and the rigid motions. On a flat face that is (P^k)^d, or the
rigid motions alone at k = 0. The first d functions are always the translations along the axes.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import FaceSpace
from hhobench.discretisation.face_basis import eliminate, face_frame, fill_basis, reveal_rank
from hhobench.discretisation.face_rule import (
    NORMAL,
    WEIGHT,
    FaceScratch,
    FaceTables,
    face_anchor,
    face_scratch,
    face_tables,
    fill_rule,
    point_counts,
)
from hhobench.discretisation.monomials import along, evaluate_monomials, monomial_count, shifted_points
from hhobench.discretisation.scheme import Scheme
from hhobench.geometry.level import Level
from hhobench.linalg.dense import clear
from hhobench.runtime.arrays import Floats, Indices, aligned_zeros, offsets_of
from hhobench.runtime.jit import helper, lean_kernel
from hhobench.runtime.lanes import WIDTH, load, padded, root, store
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import matrix_row

_ENTRIES_AT_ONCE = 2_000_000


@cache
def symmetric_tensors(dimension: int) -> Floats:
    """(3 or 6, 3, 3): an orthonormal basis. The first is a multiple of the identity, and the others have no trace."""
    diagonals = [[1, 1, 0], [1, -1, 0]] if dimension == 2 else [[1, 1, 1], [1, -1, 0], [1, 1, -2]]
    tensors = np.array([*map(np.diag, diagonals), *np.abs(rotations(dimension))], float)
    return tensors / np.linalg.norm(tensors, axis=(1, 2), keepdims=True)


@cache
def rotations(dimension: int) -> Floats:
    """(1 or 3, 3, 3): the skew matrices W whose fields W x are the rotations."""
    axes = np.eye(3)[:dimension]
    return np.array([np.outer(b, a) - np.outer(a, b) for a, b in combinations(axes, 2)])


class VectorTables(NamedTuple):
    scalar: FaceTables  # of degree 1 at least, as the rotations are linear
    n_monomials: int  # the dimension of P^k in space
    n_flat: int  # the number of functions on a flat face
    tensors: Floats  # `symmetric_tensors`
    rotations: Floats


class VectorScratch(NamedTuple):
    scalar: FaceScratch
    functions: Floats  # (functions, d × points): one component after another, times the root of the weight
    basis: Floats  # (3 × points, functions): row 3q + a is component a at point q, times the weight


def _scalar_scheme(degree: int) -> Scheme:
    return Scheme(max(degree, 1), face_space="full")


@cache
def vector_tables(degree: int, dimension: int) -> VectorTables:
    scalar, tensors = face_tables(_scalar_scheme(degree), dimension), symmetric_tensors(dimension)
    n_flat = dimension * scalar.n_flat if degree else len(tensors)
    return VectorTables(scalar, monomial_count(dimension, degree), n_flat, tensors, rotations(dimension))


def vector_scratch(level: Level, degree: int) -> VectorScratch:
    scalar, tables = face_scratch(level, _scalar_scheme(degree)), vector_tables(degree, level.dimension)
    points, most = scalar.rule.shape[1], len(tables.tensors) * (1 + tables.n_monomials)
    return VectorScratch(
        scalar, aligned_zeros((most + 1, 3 * points)), aligned_zeros((3 * points, padded(most)))
    )


@helper
def _orthonormalise(level: Level, tables: VectorTables, face: int, scratch: VectorScratch) -> tuple[int, int]:
    """Gram-Schmidt on the rigid motions and then, on a bent face, on the tractions σn."""
    rule, powers, functions = scratch.scalar.rule, scratch.scalar.powers, scratch.functions
    d, n_rigid, area = level.facets.shape[1], len(tables.tensors), level.areas[face]
    count = fill_rule(level, tables.scalar, face, rule)
    stride, n_monomials = (count + WIDTH - 1) // WIDTH * WIDTH, 0 if level.flat[face] else tables.n_monomials
    size = n_rigid * (1 + n_monomials)
    shift, first, second, third = face_frame(rule, count, area, False)
    clear(functions, d, d * stride)
    for q in range(0, count, WIDTH):
        positions, roots = shifted_points(rule, q, shift), root(load(rule, WEIGHT, q))
        x = along(first, positions), along(second, positions), along(third, positions)
        n = load(rule, NORMAL, q), load(rule, NORMAL + 1, q), load(rule, NORMAL + 2, q)
        evaluate_monomials(powers, tables.scalar.pairs, n_monomials, x)
        for a in range(d):
            store(functions, a, a * stride + q, roots)
            for i in range(n_rigid - d):
                store(functions, d + i, a * stride + q, along(matrix_row(tables.rotations, i, a), x) * roots)
            for s in range(n_rigid):
                traction = along(matrix_row(tables.tensors, s, a), n) * roots
                for m in range(n_monomials):
                    store(functions, (m + 1) * n_rigid + s, a * stride + q, load(powers, m, 0) * traction)
    # Gram-Schmidt loses orthogonality with the condition number, and a second pass restores it.
    for second_pass in range(2):
        for pivot in range(size if second_pass else n_rigid):
            eliminate(functions, pivot, size, d * stride)
        if not second_pass:
            negligible = level.rank_tolerance**2 * area
            size = n_rigid + reveal_rank(
                functions[n_rigid:], scratch.basis[0], size - n_rigid, d * stride, negligible
            )
    clear(scratch.basis, 3 * count, size)
    for q in range(count):
        weight = math.sqrt(rule[WEIGHT, q])
        for a in range(d):
            for i in range(size):
                scratch.basis[3 * q + a, i] = functions[i, a * stride + q] * weight
    return count, size


@helper
def fill_vector_basis(
    level: Level, tables: VectorTables, face: int, scratch: VectorScratch
) -> tuple[int, int]:
    """Fill ``scratch.scalar.rule`` and ``scratch.basis``. Returns the numbers of points and of functions."""
    if tables.n_monomials == 1 or not level.flat[face]:
        return _orthonormalise(level, tables, face, scratch)
    d = level.facets.shape[1]
    count, size = fill_basis(level, tables.scalar, face, scratch.scalar)
    clear(scratch.basis, 3 * count, d * size)
    for q in range(count):
        for i in range(size):
            for a in range(d):
                scratch.basis[3 * q + a, d * i + a] = scratch.scalar.basis[q, i]
    return count, d * size


@lean_kernel
def _tabulate(
    level: Level,
    tables: VectorTables,
    scratch: VectorScratch,
    faces: Indices,
    sizes: Indices,
    rule: Floats,
    basis: Floats,
) -> None:
    """Set the ``sizes`` of these faces. Unless they are empty, fill ``rule`` (7, points) with the positions, normals
    and weights, and ``basis`` (points, d, functions) with the weighted basis.
    """
    point = 0
    for index, face in enumerate(faces):
        count, sizes[index] = fill_vector_basis(level, tables, face, scratch)
        anchor = face_anchor(level, face)
        for q in range(count if len(basis) else 0):
            for row in range(WEIGHT + 1):
                rule[row, point] = scratch.scalar.rule[row, q] + (anchor[row] if row < NORMAL else 0.0)
            for a in range(basis.shape[1]):
                for i in range(sizes[index]):
                    basis[point, a, i] = scratch.basis[3 * q + a, i]
            point += 1


def vector_offsets(level: Level, degree: int) -> Indices:
    """Where each face's coefficients start in a vector over all faces. The unknowns come first."""
    tables, bent = vector_tables(degree, level.dimension), np.flatnonzero(~level.flat)
    sizes, of_bent = np.full(level.n_faces, tables.n_flat), np.empty(len(bent), np.int64)

    def count(start: int, stop: int) -> None:
        scratch, nothing = vector_scratch(level, degree), np.empty((0, 0, 0))
        _tabulate(level, tables, scratch, bent[start:stop], of_bent[start:stop], np.empty((0, 0)), nothing)

    if len(bent):
        in_ranges(count, len(bent), 1000)
    sizes[bent] = of_bent
    return offsets_of(sizes)


class Tabulated(NamedTuple):
    """The quadrature of some faces, with their bases."""

    faces: Indices
    starts: Indices  # each face's first point
    owners: Indices  # the face of each point
    points: Floats  # (d, points)
    normals: Floats  # (d, points)
    weights: Floats
    basis: Floats  # (points, d, functions), times the weight, and zero after a face's last function


def tabulate(level: Level, degree: int, offsets: Indices, faces: Indices) -> Iterator[Tabulated]:
    """These faces, in batches that NumPy can evaluate functions on."""
    if not len(faces):
        return
    d = level.dimension
    tables, scratch = vector_tables(degree, d), vector_scratch(level, degree)
    counts, most = point_counts(level, tables.scalar), np.diff(offsets)[faces].max()
    batches = min(int(counts[faces].sum() * d * most) // _ENTRIES_AT_ONCE + 1, len(faces))
    for some in np.array_split(faces.astype(np.int64), batches):
        starts = offsets_of(counts[some])
        rule, basis = np.empty((WEIGHT + 1, starts[-1])), np.zeros((starts[-1], d, most))
        _tabulate(level, tables, scratch, some, np.empty(len(some), np.int64), rule, basis)
        owners = np.repeat(some, counts[some])
        yield Tabulated(some, starts[:-1], owners, rule[:d], rule[NORMAL : NORMAL + d], rule[WEIGHT], basis)


def project_vectors(
    level: Level,
    degree: int,
    offsets: Indices,
    faces: Indices,
    function: Callable[[Floats, Floats, Indices], Floats],
    out: Floats,
) -> None:
    """Add the L² projection on these faces to ``out``, a vector over all faces.

    ``function`` takes the points, their normals and their faces in the mesh, and returns (d, points).
    """
    for batch in tabulate(level, degree, offsets, faces):
        values = function(batch.points, batch.normals, level.mesh_faces[batch.owners])
        sums = np.add.reduceat(np.einsum("qai,aq->qi", batch.basis, values), batch.starts)
        dofs = offsets[batch.faces, None] + np.arange(sums.shape[1])
        real = dofs < offsets[batch.faces + 1, None]
        out[dofs[real]] += sums[real]


def projected_normals(level: Level, space: FaceSpace, faces: Indices) -> Floats:
    """(n, ψ) on these faces, as a vector over all faces."""
    out = np.zeros(space.face_offsets[-1])
    project_vectors(level, space.scheme.degree, space.face_offsets, faces, lambda _x, n, _faces: n, out)
    return out


class PartlyFixed(NamedTuple):
    """The faces on which the field is fixed in some directions: see `partly_fixed.py`."""

    numbers: Indices  # (faces,): each face's matrix, or -1. They ascend.
    # (those faces, functions, functions): the integrals of the products of the free parts of a face's functions.
    # On the finest level that is a projector.
    free: Floats


@dataclass(frozen=True, eq=False)
class VectorSpace(FaceSpace):
    """The face unknowns of a vector field."""

    partly_fixed: PartlyFixed
    # `affine_moments` on an agglomerated level, where they define the bases. Empty on the finest level.
    moments: Floats
