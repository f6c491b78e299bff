"""The numerical flux out of each side of a cell, which is the cell's condensed equation tested with 1."""

from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.assembly import CELLS_PER_THREAD, FaceSpace, most_unknowns
from hhobench.discretisation.face_rule import FaceScratch, FaceTables, face_tables
from hhobench.equations.diffusion.local import Coefficients, condense, factor_cell, tables_of
from hhobench.equations.diffusion.scratch import CellScratch, local_scratch
from hhobench.equations.diffusion.tables import CellTables
from hhobench.geometry.level import Level
from hhobench.linalg.dense import solve_upper
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import helper, lean_kernel
from hhobench.runtime.threads import in_ranges


class Outflows(NamedTuple):
    """Index 0 is for the solution. Index 1 is for 1 on the free faces, with no data."""

    sides: Floats  # (2, faces, 2): out of each of ``face_cells``
    absorbed: Floats  # (2, cells): ∫ c u


class _Given(NamedTuple):
    offsets: Indices
    loads: Floats  # (f, φ) by cell
    values: Floats  # of the solution, on all faces
    constant: Floats  # the coefficients of 1 on all faces


@helper
def _row_times(matrix: Floats, row: int, faces: Indices, n_free: int, given: _Given) -> tuple[float, float]:
    """A row of a cell's matrix times (λ, 1), and times 1 on the free faces."""
    column, solved, lifted = 0, 0.0, 0.0
    for face in faces:
        for dof in range(given.offsets[face], given.offsets[face + 1]):
            solved += matrix[row, column] * given.values[dof]
            lifted += matrix[row, column] * given.constant[dof] if face < n_free else 0.0
            column += 1
    return solved + matrix[row, column], lifted


@lean_kernel
def _fill_outflows(
    level: Level,
    coefficients: Coefficients,
    tables: tuple[CellTables, FaceTables],
    given: _Given,
    cells: Indices,
    scratch: tuple[FaceScratch, CellScratch, Floats],
    out: Outflows,
) -> None:
    """Fill the entries of ``out``, which start as zeros, for these ``cells``."""
    on_face, local, schur = scratch
    for cell in cells:
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        width = factor_cell(level, coefficients, tables[0], tables[1], cell, given.loads, on_face, local)[0]
        condense(tables[0], local, width, schur)
        row: Any = np.int64(0)  # A literal would make numba compile `_row_times` twice.
        for face in faces:
            side = int(level.face_cells[face, 0] != cell)
            for dof in range(given.offsets[face], given.offsets[face + 1]):
                if given.constant[dof]:
                    solved, lifted = _row_times(schur, row, faces, level.n_free, given)
                    out.sides[0, face, side] -= given.constant[dof] * solved
                    out.sides[1, face, side] -= given.constant[dof] * lifted
                row += 1
        if len(coefficients.reaction_moments):
            solve_upper(local.block, local.traces, tables[0].n_cell, width + 1)
            for i in range(tables[0].n_cell):
                solved, lifted = _row_times(local.traces, i, faces, level.n_free, given)
                out.absorbed[0, cell] -= coefficients.reaction_moments[cell, i] * solved
                out.absorbed[1, cell] -= coefficients.reaction_moments[cell, i] * lifted


def cell_outflows(
    level: Level,
    coefficients: Coefficients,
    space: FaceSpace,
    loads: Floats,
    values: Floats,
    constant: Floats,
    cells: Indices,
) -> Outflows:
    """The outflows of these ``cells``, and zeros for the others. ``values`` and ``constant`` cover all faces."""
    scheme, given = space.scheme, _Given(space.face_offsets, loads, values, constant)
    tables = tables_of(level, coefficients, scheme), face_tables(scheme, level.dimension)
    out = Outflows(np.zeros((2, level.n_faces, 2)), np.zeros((2, level.n_cells)))
    most = most_unknowns(level, space.face_offsets)

    def work(start: int, stop: int) -> None:
        scratch = local_scratch(level, scheme, tables[0], most)
        _fill_outflows(level, coefficients, tables, given, cells[start:stop].astype(np.int64), scratch, out)

    if len(cells):
        in_ranges(work, len(cells), CELLS_PER_THREAD)
    return out
