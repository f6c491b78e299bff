"""The condensed system of a level."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.face_basis import face_offsets
from hhobench.discretisation.face_rule import FaceScratch, FaceTables, face_scratch, face_tables
from hhobench.discretisation.scheme import CONSTANT_FACES, CellTables, Scheme, cell_tables
from hhobench.equations.diffusion.constant_faces import assemble_constant_rows, sides_scratch
from hhobench.equations.diffusion.local import CellScratch, cell_scratch, condense, factor_cell, lift
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.linalg.cliques import Cliques, exchange, has_any, level_matrix
from hhobench.linalg.dense import clear
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import in_ranges

CELLS_PER_THREAD = 300


@dataclass(frozen=True, eq=False)
class Operator:
    """A level's matrix on its face unknowns. Coarse levels also map those to polynomials in the cells."""

    scheme: Scheme
    face_offsets: Indices  # of every face, Dirichlet ones last
    matrix: BlockMatrix
    cell: BlockMatrix | None = None  # to the cell unknowns
    reconstruction: BlockMatrix | None = None


class Data(NamedTuple):
    """A problem's data, tested with the bases."""

    cells: Floats  # (cells, monomials): (f, φ)
    faces: Floats  # over all faces: (flux, ψ) on free ones, and the projected values on Dirichlet ones


class _Targets(NamedTuple):
    """What one pass over the cells fills in. An empty array is left out."""

    matrix: GeneralRows
    rhs: Floats
    cell: GeneralRows
    reconstruction: GeneralRows


@inlined
def _add_load(
    faces: Indices,
    offsets: Indices,
    n_free: int,
    known: Floats,
    schur: Floats,
    width: int,
    rhs: Floats,
    start: int,
    stop: int,
) -> None:
    """rhs -= schur (λ, 1) in the rows from ``start`` to ``stop``, with λ the Dirichlet values and zeros."""
    left = 0
    for face in faces:
        for dof in range(offsets[face], offsets[face + 1]):
            if face >= n_free:
                for i in range(width):
                    schur[i, width] += schur[i, left] * known[dof]
            left += 1
    top = 0
    for face in faces:
        for dof in range(offsets[face], offsets[face + 1]):
            if start <= face < stop:
                rhs[dof] -= schur[top, width]
            top += 1


@inlined
def _set_row(rows: GeneralRows, cell: int, faces: Indices, offsets: Indices, dense: Floats) -> None:
    pointer, height = rows.pointers[cell], rows.offsets[1]
    for face in faces:
        column = offsets[face]
        while column < offsets[face + 1] and pointer < rows.pointers[cell + 1]:
            rows.columns[pointer] = column
            pointer += 1
            column += rows.run
    for j in range((pointer - rows.pointers[cell]) * rows.run):
        for i in range(height):
            rows.values[np.uint64(rows.starts[cell] + j * height + i)] = dense[i, j]


@lean_kernel
def _assemble_rows(
    level: Level,
    tables: tuple[CellTables, FaceTables],
    offsets: Indices,
    data: Data,
    scratch: tuple[FaceScratch, CellScratch, Floats],
    out: _Targets,
    start: int,
    stop: int,
) -> int:
    """Fill the rows of the faces from ``start`` to ``stop``. Returns a degenerate cell, or -1.

    A cell between two threads' rows is computed by both, so no entry has two writers.
    """
    on, local, dense = scratch
    degenerate = -1
    for cell in range(len(level.volumes)):
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        if not has_any(faces, start, stop):
            continue
        width, definite = factor_cell(level, tables[0], tables[1], cell, data.cells, on, local)
        if not definite:
            degenerate = cell
        condense(tables[0], local, width, dense)
        if len(out.matrix.columns):
            exchange(out.matrix, faces, dense, start, stop, False)
        if len(out.rhs):
            _add_load(faces, offsets, level.n_free, data.faces, dense, width, out.rhs, start, stop)
        if len(out.cell.columns) and faces[0] >= start:
            lift(tables[0], local, width, dense)
            clear(local.traces[tables[0].n_cell :], tables[0].n_potential - tables[0].n_cell, width)
            _set_row(out.cell, cell, faces, offsets, local.traces)
            _set_row(out.reconstruction, cell, faces, offsets, dense)
    return degenerate


def local_scratch(
    level: Level, scheme: Scheme, most_unknowns: int
) -> tuple[FaceScratch, CellScratch, Floats]:
    """One thread's room for a face, for a cell, and for a matrix that comes of them."""
    local = cell_scratch(cell_tables(scheme, level.dimension), most_unknowns)
    rows, columns = local.traces.shape
    return face_scratch(level, scheme), local, np.zeros((max(rows + 1, columns), columns))


def refuse_degenerate(level: Level, scheme: Scheme, cells: list[int]) -> None:
    if max(cells) >= 0:
        raise InputError(
            f"Cell {level.mesh_cells[max(cells)]} (counting from 0) is too distorted for degree {scheme.degree}: "
            "its polynomials cannot be told apart in double precision. Lower the degree or repair the cell."
        )


def _pass_over_cells(
    level: Level,
    scheme: Scheme,
    offsets: Indices,
    data: Data | None,
    matrix: BlockMatrix | None,
    liftings: tuple[BlockMatrix, ...] = (),
) -> Floats:
    """Fill the matrices that are given, and return the right-hand side of ``data``."""
    n_dofs = offsets[level.n_free]
    nothing = zero_matrix(offsets[:1], offsets[:1], offsets[:0])
    rhs = np.zeros(n_dofs if data else 0)
    cell, reconstruction = liftings or (nothing, nothing)
    out = _Targets((matrix or nothing).general, rhs, cell.general, reconstruction.general)
    tables = cell_tables(scheme, level.dimension), face_tables(scheme, level.dimension)
    most = Cliques(level.cell_offsets, level.cell_faces).sizes(offsets).max()
    given, degenerate = data or Data(np.zeros((0, 0)), rhs), []

    def work(start: int, stop: int) -> None:
        scratch = local_scratch(level, scheme, most)
        degenerate.append(_assemble_rows(level, tables, offsets, given, scratch, out, start, stop))

    in_ranges(work, level.n_free, CELLS_PER_THREAD * level.dimension)
    if not liftings:  # On a coarse level, leaving out a polynomial only weakens the preconditioner.
        refuse_degenerate(level, scheme, degenerate)
    return rhs + data.faces[:n_dofs] if data else rhs


def assemble_system(
    level: Level, scheme: Scheme, offsets: Indices, data: Data | None
) -> tuple[Operator, Floats]:
    """The finest operator and, in the same pass, the right-hand side."""
    matrix = level_matrix(level, offsets)
    return Operator(scheme, offsets, matrix), _pass_over_cells(level, scheme, offsets, data, matrix)


def assemble_rhs(level: Level, scheme: Scheme, offsets: Indices, data: Data) -> Floats:
    return _pass_over_cells(level, scheme, offsets, data, None)


def assemble_coarse(level: Level, scheme: Scheme) -> Operator:
    """The operator, with the maps to the cells' polynomials that prolongation starts from."""
    offsets = face_offsets(level, scheme)
    matrix = level_matrix(level, offsets)
    tables = cell_tables(scheme, level.dimension)
    widths = Cliques(level.cell_offsets, level.cell_faces).sizes(np.minimum(offsets, matrix.shape[0]))
    liftings = tuple(
        zero_matrix(np.arange(level.n_cells + 1) * tables.n_potential, matrix.column_offsets, widths)
        for _ in range(2)
    )
    if scheme == CONSTANT_FACES:
        out = matrix.general, liftings[0].general, liftings[1].general
        most, stiffness = np.diff(level.cell_offsets).max(), tables.weights[1]
        in_ranges(
            lambda start, stop: assemble_constant_rows(
                level, stiffness, sides_scratch(most), out, start, stop
            ),
            level.n_free,
            5 * CELLS_PER_THREAD * level.dimension,
        )
    else:
        _pass_over_cells(level, scheme, offsets, None, matrix, liftings)
    return Operator(scheme, offsets, matrix, *liftings)
