"""From the face unknowns back to polynomials in the cells."""

from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import CELLS_PER_THREAD, Data, local_scratch, refuse_degenerate
from hhobench.discretisation.face_rule import FaceScratch, FaceTables, face_tables
from hhobench.discretisation.scheme import CellTables, Scheme, cell_tables
from hhobench.equations.diffusion.local import CellScratch, factor_cell, lift
from hhobench.geometry.level import Level
from hhobench.linalg.cliques import Cliques
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import in_ranges


class Polynomials(NamedTuple):
    """Coefficients, a row for each cell of a level."""

    cell: Floats  # of the monomials
    reconstruction: Floats
    gradient: Floats  # of the method's fields
    means: Floats  # the mean of each monomial over the cell


@inlined
def _apply_to_faces(matrix: Floats, rows: int, faces: Indices, offsets: Indices, values: Floats) -> None:
    """Column 0 becomes the matrix times (λ, 1)."""
    for i in range(rows):
        column, result = 0, 0.0
        for face in faces:
            for dof in range(offsets[face], offsets[face + 1]):
                result += matrix[i, column] * values[dof]
                column += 1
        matrix[i, 0] = result + matrix[i, column]


@lean_kernel
def _recover(
    level: Level,
    tables: tuple[CellTables, FaceTables],
    offsets: Indices,
    data: Data,
    scratch: tuple[FaceScratch, CellScratch, Floats],
    out: Polynomials,
    start: int,
    stop: int,
) -> int:
    on, local, potential = scratch
    degenerate = -1
    for cell in range(start, stop):
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        if not factor_cell(level, tables[0], tables[1], cell, data.cells, on, local)[1]:
            degenerate = cell
        _apply_to_faces(local.traces, tables[0].n_cell, faces, offsets, data.faces)
        _apply_to_faces(local.from_faces, tables[0].n_fields, faces, offsets, data.faces)
        lift(tables[0], local, as_index(1), potential)
        for i in range(tables[0].n_cell):
            out.cell[cell, i] = local.traces[i, 0]
        for i in range(tables[0].n_fields):
            out.gradient[cell, i] = local.from_faces[i, 0]
        for i in range(tables[0].n_potential):
            out.reconstruction[cell, i] = potential[i, 0]
            out.means[cell, i] = local.moments[i, 0] / local.moments[0, 0]
    return degenerate


def recover(level: Level, scheme: Scheme, offsets: Indices, data: Data, unknowns: Floats) -> Polynomials:
    tables = cell_tables(scheme, level.dimension), face_tables(scheme, level.dimension)
    sizes = tables[0].n_cell, tables[0].n_potential, tables[0].n_fields, tables[0].n_potential
    out = Polynomials(*(np.empty((level.n_cells, size)) for size in sizes))
    solved = Data(data.cells, np.concatenate([unknowns, data.faces[len(unknowns) :]]))
    most = Cliques(level.cell_offsets, level.cell_faces).sizes(offsets).max()
    degenerate = []

    def work(start: int, stop: int) -> None:
        scratch = local_scratch(level, scheme, most)
        degenerate.append(_recover(level, tables, offsets, solved, scratch, out, start, stop))

    in_ranges(work, level.n_cells, CELLS_PER_THREAD)
    refuse_degenerate(level, scheme, degenerate)
    return out
