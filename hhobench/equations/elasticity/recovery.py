"""From the face unknowns back to polynomials in the cells, and to the forces on the boundary."""

import math
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import CELLS_PER_THREAD, Data, refuse_degenerate
from hhobench.discretisation.recovery import apply_to_faces
from hhobench.discretisation.vector_faces import VectorScratch, VectorTables
from hhobench.equations.elasticity.assembly import Discretised, unknown_count
from hhobench.equations.elasticity.local import (
    CellScratch,
    CellTables,
    Material,
    condense,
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
    """Coefficients of monomials, with a row for each of the chosen cells."""

    displacement: Floats  # (cells, d, P^(k+1))
    strain: Floats  # (cells, 3 or 6, P^k), of the `symmetric_tensors`
    pressure: Floats  # (cells, P^k)
    forces: Floats  # (faces, d): the integral of the numerical traction on the boundary faces of those cells


@inlined
def _set_forces(
    level: Level,
    tables: CellTables,
    faces: Indices,
    offsets: Indices,
    kept: Floats,
    local: CellScratch,
    forces: Floats,
) -> None:
    """The tractions' coefficients are column 0 of ``local.schur``, plus the part of the ``kept`` multipliers.

    A face's first d are those of the translations.
    """
    first = 0
    for face in faces:
        for a in range(tables.dimension if level.face_cells[face, 1] < 0 else 0):
            traction = local.schur[first + a, 0]
            for m in range(len(kept)):
                traction += local.constraint_faces[tables.n_eliminated + m, first + a] * kept[m]
            forces[face, a] = traction * math.sqrt(level.areas[face])
        first += offsets[face + 1] - offsets[face]


@inlined
def _back_substitute(
    primal_lambda: float, tables: CellTables, kept: Floats, local: CellScratch, out: Recovered, index: int
) -> None:
    """Solve for the multipliers, u, E and the pressure. Column 0 of each matrix has its product with (w, 1)."""
    d, n_cell, n_strain, n_c = tables.dimension, tables.n_cell, tables.n_strain, tables.n_constraints
    n_tensors, one = out.strain.shape[1], as_index(1)
    multipliers, u, strain, pressure = local.constraint_faces, local.traces, local.from_faces, local.columns
    solve_upper(local.multipliers, multipliers, tables.n_eliminated, one)
    for m in range(len(kept)):
        multipliers[tables.n_eliminated + m, 0] = kept[m]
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
        multiplier = multipliers[n_c - 1 - m, 0] if n_c else 0.0
        pressure[m, 0] = -(primal_lambda * d * strain[m, 0] + multiplier) / math.sqrt(d)
    solve_upper(local.mass, pressure, n_strain, one)
    for s in range(n_tensors):
        solve_upper(local.mass, strain[s * n_strain :], n_strain, one)
        for m in range(n_strain):
            out.strain[index, s, m], out.pressure[index, m] = strain[s * n_strain + m, 0], pressure[m, 0]


@lean_kernel
def _recover(
    level: Level,
    material: Material,
    tables: tuple[CellTables, VectorTables],
    offsets: Indices,
    data: Data,
    multipliers: Floats,
    cells: Indices,
    scratch: tuple[CellScratch, VectorScratch],
    out: Recovered,
    start: int,
    stop: int,
) -> int:
    """Fill the rows of ``out`` for ``cells[start:stop]``. Returns a degenerate cell, or -1.

    Each cell is factorised again. ``data.faces`` has the values on all faces, and ``multipliers`` (cells, pressures)
    those of the constraints that were kept.
    """
    (in_cell, on_faces), (local, on_face) = tables, scratch
    degenerate, n_tensors = -1, len(on_faces.tensors)
    for index in range(start, stop):
        cell = cells[index]
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        width, tau = unknown_count(faces, offsets), penalty(level, material, in_cell, cell)
        kept, on_boundary = multipliers[cell], False
        integrate_cell(level, in_cell, on_faces, cell, width, on_face, local)
        if not factor_cell(
            level.frames, material, in_cell, on_faces.tensors, cell, width, tau, data.cells, local
        ):
            degenerate = cell
        for face in faces:
            on_boundary |= level.face_cells[face, 1] < 0
        if on_boundary:
            condense(in_cell, width, tau, local)
            apply_to_faces(local.schur, width, faces, offsets, data.faces)
            _set_forces(level, in_cell, faces, offsets, kept, local, out.forces)
        apply_to_faces(local.traces, in_cell.dimension * in_cell.n_cell, faces, offsets, data.faces)
        apply_to_faces(local.from_faces, n_tensors * in_cell.n_strain, faces, offsets, data.faces)
        apply_to_faces(local.constraint_faces, in_cell.n_eliminated, faces, offsets, data.faces)
        _back_substitute(material.primal_lambda[cell], in_cell, kept, local, out, index)
    return degenerate


def recover(problem: Discretised, data: Data, unknowns: Floats, base: Floats, cells: Indices) -> Recovered:
    """``unknowns`` solves the system: first the faces, and then any pressures, less any ``base`` by cell."""
    level, tables, offsets = problem.level, problem.tables, problem.space.face_offsets
    d, n_faces, n_strain = level.dimension, offsets[level.n_free], tables[0].n_strain
    solved = Data(data.cells, np.concatenate([unknowns[:n_faces], data.faces[n_faces:]]))
    pressures = unknowns[n_faces:].reshape(level.n_cells, problem.pressures).copy()
    if len(base):
        pressures[:, -1] += base / problem.pressure_scales
    multipliers = pressures * problem.multiplier_scales[:, None]
    out = Recovered(
        displacement=np.empty((len(cells), d, tables[0].n_cell)),
        strain=np.empty((len(cells), len(tables[1].tensors), n_strain)),
        pressure=np.empty((len(cells), n_strain)),
        forces=np.zeros((level.n_faces, d)),
    )
    arguments, degenerate = (
        (problem.material, tables, offsets, solved, multipliers, cells.astype(np.int64)),
        [],
    )

    def work(start: int, stop: int) -> None:
        degenerate.append(_recover(level, *arguments, problem.scratch()[:2], out, start, stop))

    in_ranges(work, len(cells), CELLS_PER_THREAD)
    refuse_degenerate(level, problem.space.scheme, degenerate)
    return out
