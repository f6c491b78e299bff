"""Faces on which a vector is fixed in some directions only: along some axes, or normal or tangential to the face.

Such a face keeps all its unknowns, so that blocks stay equal. With Π the projector on its free functions, its value is
Π x + g, where g is given. Its equations are projected by Π, and the other functions get a diagonal entry and no load.
"""

from collections.abc import Iterator

import numpy as np

from hhobench.discretisation.assembly import FaceSpace
from hhobench.discretisation.vector_faces import (
    PartlyFixed,
    Tabulated,
    VectorSpace,
    projected_normals,
    tabulate,
)
from hhobench.geometry.border import on_boundary
from hhobench.geometry.level import Level
from hhobench.problem.boundary import fixed_part
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.jit import helper

COARSE_PENALTY = 30.0  # times τ, on the fixed part of an agglomerate's face
# Nothing crosses a face whose free directions are within this angle of it, which allows for rounded nodes.
_TILT = 1e-6


def _fixed_products(
    level: Level, degree: int, offsets: Indices, faces: Indices, directions: Floats
) -> Iterator[tuple[Tabulated, Floats, Floats]]:
    """Batches of the ascending ``faces``, each point's directions, and (fixed part of ψ_i, ψ_j) on each face."""
    for batch in tabulate(level, degree, offsets, faces):
        at_points = directions[:, np.searchsorted(faces, batch.owners)]
        plain = batch.basis.transpose(1, 0, 2) / np.maximum(batch.weights, 1e-300)[:, None]
        fixed = fixed_part(at_points[..., None], batch.normals[..., None], plain)
        yield batch, at_points, np.add.reduceat(fixed.transpose(1, 2, 0) @ batch.basis, batch.starts)


def _projector(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None] / (vectors**2).sum(axis=1)[:, None, None]


def free_projectors(
    level: Level, degree: int, offsets: Indices, faces: Indices, directions: Floats
) -> PartlyFixed:
    """For the ascending ``faces``, with their `Boundary.directions`.

    The data decide only functions that lie in the fixed directions, so a mixed one, such as a rotation at degree 0,
    stays free. On a face whose normal varies by δ, those that must be fixed have a free share of about δ², and the
    free ones of about 1. Dividing them at δ keeps the method's order.
    """
    numbers = np.full(level.n_faces, -1, np.int32)
    numbers[faces] = np.arange(len(faces))
    projectors = []
    for batch, at_points, products in _fixed_products(level, degree, offsets, faces, directions):
        normals = batch.normals
        crossing = ((normals - fixed_part(at_points, normals, normals)) ** 2).sum(axis=0)
        sums = np.add.reduceat(np.vstack([normals, crossing]) * batch.weights, batch.starts, axis=1)
        means = sums / np.add.reduceat(batch.weights, batch.starts)
        bends = np.sqrt(np.abs(1 - (means[:-1] ** 2).sum(axis=0)))
        shares, functions = np.linalg.eigh(products)
        is_free = 1 - shares > np.clip(4 * bends, 1e-7, 0.5)[:, None]
        free = (functions * is_free[:, None]) @ functions.mT
        # Where nothing may cross, turn the fixed functions a little, so that the normal is exactly among them.
        closed = means[-1] <= _TILT**2
        normal = np.add.reduceat(np.einsum("qai,aq->qi", batch.basis, normals), batch.starts)[closed]
        free[closed] += _projector(normal - (free[closed] @ normal[..., None])[..., 0]) - _projector(normal)
        # Along the axes the projector is made exact, so that it loses no digit of a large displacement.
        projectors.append(np.where(np.abs(free - free.round()) < 4e-15, free.round() + 0.0, free))
    return PartlyFixed(numbers, np.concatenate(projectors) if projectors else np.empty((0, 0, 0)))


def _multiply(fixed: PartlyFixed, offsets: Indices, matrices: Floats, vector: Floats) -> Floats:
    """Multiply each partly fixed face's coefficients by its matrix, in place."""
    if len(matrices) and len(vector):
        faces = np.flatnonzero(fixed.numbers >= 0)
        places = offsets[faces, None] + np.arange(matrices.shape[1])
        real = places < offsets[faces + 1, None]
        vector[places[real]] = np.einsum("fij,fj->fi", matrices, vector[places * real] * real)[real]
    return vector


def keep_free(space: FaceSpace, vector: Floats) -> Floats:
    """Remove the fixed parts from a vector that starts with the free faces' coefficients, in place."""
    if not isinstance(space, VectorSpace):
        return vector
    return _multiply(space.partly_fixed, space.face_offsets, space.partly_fixed.free, vector)


def fixed_values(level: Level, space: VectorSpace, directions: Floats, moments: Floats) -> Floats:
    """g, from the ``moments`` of the data's fixed part. It is exact for any field of the faces' space."""
    faces, free = np.flatnonzero(space.partly_fixed.numbers >= 0), space.partly_fixed.free
    batches = _fixed_products(level, space.scheme.degree, space.face_offsets, faces, directions)
    products, fixed = np.concatenate([each for _, _, each in batches]), np.eye(free.shape[1]) - free
    inverses = fixed @ np.linalg.solve(fixed @ products @ fixed + free, fixed)
    return _multiply(space.partly_fixed, space.face_offsets, inverses, moments)


def open_faces(level: Level, space: VectorSpace) -> Flags:
    """(faces,): those on the boundary whose unknowns can carry a flux."""
    offsets, is_partial = space.face_offsets, space.partly_fixed.numbers >= 0
    is_open = on_boundary(level) & (np.arange(level.n_faces) < level.n_free - len(level.periods))
    if is_partial.any():
        if len(space.moments):  # They leave out the fixed parts already.
            fluxes = space.moments[:, level.dimension * (level.dimension + 1)]
        else:
            fluxes = projected_normals(level, space, np.flatnonzero(is_partial))
            keep_free(space, fluxes)
        is_open &= ~is_partial | (np.add.reduceat(fluxes**2, offsets[:-1]) > 1e-16 * level.areas)
    return is_open


def constrained(space: FaceSpace, dofs: Indices, matrices: Floats) -> Floats:
    """Cells' matrices on their (cells, unknowns) ``dofs``, after `constrain`, or on agglomerates after `penalise`."""
    if not isinstance(space, VectorSpace) or not len(space.partly_fixed.free):
        return matrices
    faces = np.searchsorted(space.face_offsets, dofs, "right") - 1
    cells = np.flatnonzero((space.partly_fixed.numbers[faces] >= 0).any(axis=1))
    numbers, identity = space.partly_fixed.numbers[faces[cells]], np.eye(dofs.shape[1])
    places = (dofs - space.face_offsets[faces])[cells] * (numbers >= 0)
    free = space.partly_fixed.free[numbers[..., None], places[..., None], places[:, None]]
    free = np.where((numbers[..., None] == numbers[:, None]) & (numbers[:, None] >= 0), free, identity)
    own, out = matrices[cells], matrices.copy()
    diagonal = np.abs(np.einsum("cii->ci", own)).max(axis=1)[:, None, None] * (identity - free)
    out[cells] = own + COARSE_PENALTY * diagonal if len(space.moments) else free @ own @ free + diagonal
    return out


@helper
def add_fixed_values(
    faces: Indices, offsets: Indices, values: Floats, matrix: Floats, rows: int, width: int
) -> None:
    """Add matrix g to the last column, in the first ``rows``. The others are the unknowns of a cell's ``faces``."""
    column = 0
    for face in faces:
        for dof in range(offsets[face], offsets[face + 1] if len(values) else 0):
            for row in range(rows if values[dof] != 0 else 0):
                matrix[row, width] += matrix[row, column] * values[dof]
            column += 1


@helper
def constrain_columns(
    fixed: PartlyFixed, faces: Indices, offsets: Indices, matrix: Floats, rows: int, spare: Floats
) -> None:
    """matrix ← matrix Π, in the first ``rows``. The columns are the unknowns of a cell's ``faces``."""
    first = 0
    for face in faces:
        number, size = fixed.numbers[face], offsets[face + 1] - offsets[face]
        for row in range(rows if number >= 0 else 0):
            for i in range(size):
                spare[i] = 0.0
                for j in range(size):
                    spare[i] += fixed.free[number, i, j] * matrix[row, first + j]
            for i in range(size):
                matrix[row, first + i] = spare[i]
        first += size


@helper
def constrain(
    fixed: PartlyFixed, faces: Indices, offsets: Indices, width: int, tau: float, schur: Floats
) -> None:
    """schur ← Π schur Π + τ (I - Π), for a cell's (width, width + 1) equations. The next two rows are scratch."""
    found = False
    for face in faces:
        found |= fixed.numbers[face] >= 0
    if not found:
        return
    for i in range(width):
        schur[i, i] -= tau
        schur[width, i] = schur[i, width]
    for _ in range(2):
        constrain_columns(fixed, faces, offsets, schur, width + 1, schur[width + 1])
        for i in range(width):
            for j in range(i):
                schur[i, j], schur[j, i] = schur[j, i], schur[i, j]
    for i in range(width):
        schur[i, i] += tau
        schur[i, width] = schur[width, i]


@helper
def penalise(fixed: PartlyFixed, faces: Indices, offsets: Indices, weight: float, schur: Floats) -> None:
    """Add weight (w, w) of the fixed parts. An agglomerate's face may be bent, or have pieces of several kinds."""
    first = 0
    for face in faces:
        number, size = fixed.numbers[face], offsets[face + 1] - offsets[face]
        for i in range(size if number >= 0 else 0):
            for j in range(size):
                schur[first + i, first + j] += weight * ((i == j) - fixed.free[number, i, j])
        first += size
