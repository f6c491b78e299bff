"""The condensed system of the finest level, and its right-hand side."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import (
    Data,
    FaceSpace,
    Targets,
    add_cell,
    most_unknowns,
    pass_over_cells,
    set_lifting_row,
)
from hhobench.discretisation.vector_faces import VectorScratch, VectorTables, vector_scratch, vector_tables
from hhobench.equations.elasticity.local import (
    CellScratch,
    CellTables,
    Material,
    cell_scratch,
    cell_tables,
    condense,
    factor_cell,
    integrate_cell,
    penalty,
)
from hhobench.equations.elasticity.slip import Slip, constrain, constrain_columns
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.linalg.cliques import has_any
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel

_WEIGHTS = {"diameter": (1.0, 0.0), "ratio": (0.0, 1.0)}


@dataclass(frozen=True, eq=False)
class Discretised:
    """All that decides a cell's local operator."""

    level: Level
    material: Material
    space: FaceSpace
    pressures: int  # the unknowns of the system in each cell

    @property
    def tables(self) -> tuple[CellTables, VectorTables]:
        scheme, d = self.space.scheme, self.level.dimension
        weights = _WEIGHTS[str(scheme.stabilisation)]
        return cell_tables(scheme.degree, d, weights, self.pressures), vector_tables(scheme.degree, d)

    def scratch(self) -> tuple[CellScratch, VectorScratch]:
        """For one thread."""
        local = cell_scratch(self.tables[0], most_unknowns(self.level, self.space.face_offsets))
        return local, vector_scratch(self.level, self.space.scheme.degree)


class Constraints(NamedTuple):
    """The pressures' rows B w - C p = g of a mixed system. Each pressure is a cell's multiplier over its scale."""

    scales: Floats  # (cells,)
    rows: GeneralRows  # B, or empty if it is not wanted
    compliance: Floats  # (cells, pressures, pressures): C
    rhs: Floats  # (cells, pressures): g


@inlined
def unknown_count(faces: Indices, offsets: Indices) -> int:
    width = 0
    for face in faces:
        width += offsets[face + 1] - offsets[face]
    return width


@inlined
def _set_constraints(
    level: Level,
    tables: CellTables,
    cell: int,
    faces: Indices,
    offsets: Indices,
    slip: Slip,
    known: Floats,
    local: CellScratch,
    out: Constraints,
) -> None:
    """Copy a cell's constraints that were not eliminated. ``known`` has the values on the Dirichlet faces."""
    first, count, scale = tables.n_eliminated, tables.n_constraints - tables.n_eliminated, out.scales[cell]
    rows = local.constraint_faces[first:]
    constrain_columns(slip, faces, offsets, rows, count, local.schur[0])
    for m in range(count):
        column, given = 0, 0.0
        for face in faces:
            for dof in range(offsets[face], offsets[face + 1]):
                rows[m, column] *= scale
                given += rows[m, column] * known[dof] if face >= level.n_free else 0.0
                column += 1
        out.rhs[cell, m] = -given - scale * rows[m, column]
        for other in range(count):
            out.compliance[cell, m, other] = scale * local.multipliers[first + m, first + other] * scale
    if len(out.rows.columns):
        set_lifting_row(out.rows, cell, faces, offsets, rows)


@lean_kernel
def _assemble_rows(
    level: Level,
    material: Material,
    tables: tuple[CellTables, VectorTables],
    offsets: Indices,
    slip: Slip,
    data: Data,
    scratch: tuple[CellScratch, VectorScratch],
    out: tuple[Targets, Constraints],
    start: int,
    stop: int,
) -> int:
    """Sum the cells' Schur complements into the rows of the faces from ``start`` to ``stop``.

    A cell's constraints go with its first face. Returns a degenerate cell, or -1.
    """
    (in_cell, on_faces), (local, on_face) = tables, scratch
    degenerate = -1
    for cell in range(len(level.volumes)):
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        owned = start <= faces[0] < stop or (start == 0 and faces[0] >= level.n_free)
        if not (owned or has_any(faces, start, stop)):
            continue
        width, tau = unknown_count(faces, offsets), penalty(level, material, in_cell, cell)
        integrate_cell(level, in_cell, on_faces, cell, width, on_face, local)
        if not factor_cell(level.frames, material, in_cell, on_faces.tensors, cell, width, tau, data.cells, local):
            degenerate = cell
        condense(in_cell, width, tau, local)
        constrain(slip, faces, offsets, width, tau, local.schur)
        add_cell(level, faces, offsets, data, local.schur, width, out[0], start, stop)
        if owned and in_cell.n_constraints:
            _set_constraints(level, in_cell, cell, faces, offsets, slip, data.faces, local, out[1])
    return degenerate


def assemble(
    problem: Discretised,
    slip: Slip,
    scales: Floats,
    data: Data,
    matrix: BlockMatrix | None,
    divergence: BlockMatrix | None,
) -> tuple[Floats, Constraints]:
    """Fill the matrices that are given. Returns the faces' right-hand side, and the pressures' rows."""
    level, offsets, count = problem.level, problem.space.face_offsets, problem.pressures
    rows = (divergence or zero_matrix(offsets[:1], offsets[:1], offsets[:0])).general
    constraints = Constraints(scales, rows, np.empty((level.n_cells, count, count)), np.empty((level.n_cells, count)))

    def fill_rows(given: Data, out: Targets, start: int, stop: int) -> int:
        arguments = problem.material, problem.tables, offsets, slip, given, problem.scratch()
        return _assemble_rows(level, *arguments, (out, constraints), start, stop)

    return pass_over_cells(level, problem.space, fill_rows, data, matrix), constraints
