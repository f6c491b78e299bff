"""Slip faces, on which the normal part of the displacement is held at zero.

Such a face keeps all its unknowns, so that blocks stay equal. Its equations are projected on the tangential
functions, and the others get a diagonal entry and no load.
"""

import numpy as np

from hhobench.discretisation.vector_faces import Slip, tabulate
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import helper


def slip_projectors(level: Level, degree: int, offsets: Indices, faces: Indices) -> Slip:
    """On a warped face, a function counts as normal if over half of its square is. So does the normal itself."""
    numbers = np.full(level.n_faces, -1, np.int32)
    numbers[faces] = np.arange(len(faces))
    projectors = []
    for batch in tabulate(level, degree, offsets, faces):
        normal = np.einsum("qai,aq->qi", batch.basis, batch.normals)
        plain = normal / np.maximum(batch.weights, 1e-300)[:, None]
        shares, functions = np.linalg.eigh(np.add.reduceat(normal[:, :, None] * plain[:, None], batch.starts))
        tangential = np.einsum("fik,fk,fjk->fij", functions, shares < 0.5, functions)
        flux = np.einsum("fij,fj->fi", tangential, np.add.reduceat(normal, batch.starts))
        squares = np.einsum("fi,fi->f", flux, flux)
        leaks = squares > 1e-24 * level.areas[batch.faces]
        tangential[leaks] -= flux[leaks, :, None] * flux[leaks, None] / squares[leaks, None, None]
        projectors.append(tangential)
    return Slip(numbers, np.concatenate(projectors) if projectors else np.empty((0, 0, 0)))


@helper
def constrain_columns(
    slip: Slip, faces: Indices, offsets: Indices, matrix: Floats, rows: int, spare: Floats
) -> None:
    """matrix ← matrix Π, in the first ``rows``. The columns are the unknowns of a cell's ``faces``."""
    first = 0
    for face in faces:
        number, size = slip.numbers[face], offsets[face + 1] - offsets[face]
        for row in range(rows if number >= 0 else 0):
            for i in range(size):
                spare[i] = 0.0
                for j in range(size):
                    spare[i] += slip.tangential[number, i, j] * matrix[row, first + j]
            for i in range(size):
                matrix[row, first + i] = spare[i]
        first += size


@helper
def constrain(slip: Slip, faces: Indices, offsets: Indices, width: int, tau: float, schur: Floats) -> None:
    """schur ← Π schur Π + τ (I - Π), for a cell's (width, width + 1) equations. The next two rows are scratch."""
    found = False
    for face in faces:
        found |= slip.numbers[face] >= 0
    if not found:
        return
    for i in range(width):
        schur[i, i] -= tau
        schur[width, i] = schur[i, width]
    for _ in range(2):
        constrain_columns(slip, faces, offsets, schur, width + 1, schur[width + 1])
        for i in range(width):
            for j in range(i):
                schur[i, j], schur[j, i] = schur[j, i], schur[i, j]
    for i in range(width):
        schur[i, i] += tau
        schur[i, width] = schur[width, i]


@helper
def penalise(slip: Slip, faces: Indices, offsets: Indices, weight: float, schur: Floats) -> None:
    """Add weight (w·n, w·n) on a cell's slip faces. An agglomerate's face may be bent, or slip only in part."""
    first = 0
    for face in faces:
        number, size = slip.numbers[face], offsets[face + 1] - offsets[face]
        for i in range(size if number >= 0 else 0):
            for j in range(size):
                schur[first + i, first + j] += weight * ((i == j) - slip.tangential[number, i, j])
        first += size
