"""From the face unknowns back to polynomials in the cells, and to the forces on the boundary."""

import math
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import CELLS_PER_THREAD, Data, FaceSpace, refuse_degenerate
from hhobench.discretisation.recovery import apply_to_faces
from hhobench.discretisation.vector_faces import VectorScratch, VectorTables
from hhobench.equations.elasticity.assembly import scratch_of, tables_of, unknown_count
from hhobench.equations.elasticity.local import (
    CellScratch,
    CellTables,
    Material,
    condense,
    constraint_count,
    factor_cell,
    integrate_cell,
    penalty,
)
from hhobench.geometry.level import Level
from hhobench.linalg.dense import solve_upper
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import in_ranges


class Recovered(NamedTuple):
    """Coefficients of monomials, with a row for each of the chosen cells. The pressures of a mixed system are not
    included.
    """

    displacement: Floats  # (cells, d, P^(k+1))
    strain: Floats  # (cells, 3 or 6, P^k), of the `symmetric_tensors`
    pressure: Floats  # (cells, P^k)
    integrals: Floats  # (cells, P^(k+1)): of the monomials
    forces: Floats  # (faces, d): the integral of the numerical traction on the boundary faces of those cells


@inlined
def _set_forces(level: Level, faces: Indices, offsets: Indices, schur: Floats, forces: Floats) -> None:
    """Column 0 of ``schur`` holds the tractions' coefficients. A face's first d are those of the translations."""
    first = 0
    for face in faces:
        for a in range(forces.shape[1] if level.face_cells[face, 1] < 0 else 0):
            forces[face, a] = schur[first + a, 0] * math.sqrt(level.areas[face])
        first += offsets[face + 1] - offsets[face]


@inlined
def _back_substitute(
    material: Material, tables: CellTables, cell: int, n_tensors: int, local: CellScratch, out: Recovered, index: int
) -> None:
    """Solve for the multipliers, u, E and the pressure. Column 0 of each matrix has its product with (w, 1)."""
    d, n_cell, n_strain = tables.dimension, tables.n_cell, tables.n_strain
    n_c, one = constraint_count(material, tables, cell), as_index(1)
    multipliers, u, strain, pressure = local.constraint_faces, local.traces, local.from_faces, local.columns
    solve_upper(local.multipliers, multipliers, n_c, one)
    for i in range(d * n_cell):
        for m in range(n_c):
            u[i, 0] += local.constraint_cell[i, m] * multipliers[m, 0]
    solve_upper(local.block, u, d * n_cell, one)
    for i in range(d * n_cell):
        out.displacement[index, i // n_cell, i % n_cell] = -u[i, 0]
    for row in range(n_tensors * n_strain):
        for i in range(d * n_cell):
            strain[row, 0] -= local.from_cell[row, i] * u[i, 0]
        strain[row, 0] /= local.roots[row]
    for m in range(n_strain):
        lame = min(material.lame_lambda[cell], 0.0) if m else material.mean_lambda[cell]
        pressure[m, 0] = -(lame * d * strain[m, 0] + (multipliers[m - 1, 0] if 0 < m <= n_c else 0.0)) / math.sqrt(d)
    solve_upper(local.mass, pressure, n_strain, one)
    for s in range(n_tensors):
        solve_upper(local.mass, strain[s * n_strain :], n_strain, one)
        for m in range(n_strain):
            out.strain[index, s, m], out.pressure[index, m] = strain[s * n_strain + m, 0], pressure[m, 0]
    for i in range(n_cell):
        out.integrals[index, i] = local.moments[i, 0]


@lean_kernel
def _recover(
    level: Level,
    material: Material,
    tables: tuple[CellTables, VectorTables],
    offsets: Indices,
    data: Data,
    cells: Indices,
    scratch: tuple[CellScratch, VectorScratch],
    out: Recovered,
    start: int,
    stop: int,
) -> int:
    """Fill the rows of ``out`` for ``cells[start:stop]``. Returns a degenerate cell, or -1.

    Each cell is factorised again. ``data.faces`` has the values on all faces.
    """
    (in_cell, on_faces), (local, on_face) = tables, scratch
    degenerate, n_tensors = -1, len(on_faces.tensors)
    for index in range(start, stop):
        cell = cells[index]
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        width, tau = unknown_count(faces, offsets), penalty(level, material, in_cell, cell)
        n_c, on_boundary = constraint_count(material, in_cell, cell), False
        integrate_cell(level, in_cell, on_faces, cell, width, on_face, local)
        if not factor_cell(level.frames, material, in_cell, on_faces.tensors, cell, width, tau, data.cells, local):
            degenerate = cell
        for face in faces:
            on_boundary |= level.face_cells[face, 1] < 0
        if on_boundary:
            condense(in_cell, n_c, width, tau, local)
            apply_to_faces(local.schur, width, faces, offsets, data.faces)
            _set_forces(level, faces, offsets, local.schur, out.forces)
        apply_to_faces(local.traces, in_cell.dimension * in_cell.n_cell, faces, offsets, data.faces)
        apply_to_faces(local.from_faces, n_tensors * in_cell.n_strain, faces, offsets, data.faces)
        apply_to_faces(local.constraint_faces, n_c, faces, offsets, data.faces)
        _back_substitute(material, in_cell, cell, n_tensors, local, out, index)
    return degenerate


def recover(level: Level, material: Material, space: FaceSpace, solved: Data, cells: Indices) -> Recovered:
    """``solved.faces`` has the values on all faces."""
    tables, d, count = tables_of(level, space), level.dimension, len(cells)
    n_cell, n_strain = tables[0].n_cell, tables[0].n_strain
    out = Recovered(
        displacement=np.empty((count, d, n_cell)),
        strain=np.empty((count, len(tables[1].tensors), n_strain)),
        pressure=np.empty((count, n_strain)),
        integrals=np.empty((count, n_cell)),
        forces=np.zeros((level.n_faces, d)),
    )
    chosen, degenerate = cells.astype(np.int64), []

    def work(start: int, stop: int) -> None:
        scratch = scratch_of(level, space)
        degenerate.append(
            _recover(level, material, tables, space.face_offsets, solved, chosen, scratch, out, start, stop)
        )

    in_ranges(work, count, CELLS_PER_THREAD)
    refuse_degenerate(level, space.scheme, degenerate)
    return out
