"""What the assembly of any equation shares: its results, its sparsity pattern, and the scatter from a cell.

An equation's kernel loops over the cells, condenses each to a dense matrix, and hands that to `add_cell`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.scheme import Scheme
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import unpaired
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.linalg.border import Border, SharedMatrix
from hhobench.linalg.cliques import Cliques
from hhobench.linalg.mixed import SystemMatrix
from hhobench.linalg.scatter import Marks, add_to_rows, marks_for
from hhobench.linalg.stopping import Tolerance
from hhobench.runtime.arrays import Floats, Indices, as_index, as_unsigned
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, prefetch, prefetch_past
from hhobench.runtime.threads import in_ranges

CELLS_PER_THREAD, _FACES_PER_THREAD = 300, 10_000


class Data(NamedTuple):
    """A problem's data, integrated against the bases."""

    cells: Floats  # (cells, monomials): (f, φ)
    faces: Floats  # over all faces: (flux, ψ) on free ones, and the projected values on Dirichlet ones
    fixed: Floats = np.zeros(0)  # over all faces, or empty for zeros: the given part of the partly fixed ones


@dataclass(frozen=True, eq=False)
class Load:
    """The right-hand side of the condensed system."""

    rhs: Floats
    data: Data  # kept for recovering the cell unknowns
    notes: tuple[str, ...]

    def tolerance(self, asked: Tolerance) -> Tolerance:
        """The one to solve to. It is tighter if the size of the right-hand side says little of the solution's."""
        return asked


@dataclass(frozen=True, eq=False)
class FaceSpace:
    """The face unknowns of a level."""

    scheme: Scheme
    face_offsets: Indices  # (faces + 1,): where each face's coefficients start, with the Dirichlet faces last


@dataclass(frozen=True, eq=False)
class Operator(FaceSpace):
    """A level's matrix on its face unknowns.

    A coarse level also has the liftings, which map those unknowns to polynomials in the cells. The finest level has
    the load instead, because one pass over the cells gives both it and the matrix.
    """

    matrix: BlockMatrix
    cell: BlockMatrix | None = None  # the lifting to the cell unknowns
    reconstruction: BlockMatrix | None = None  # the lifting to the reconstruction
    load: Load | None = None
    # On several ranks, where the matrix is this one's part.
    border: Border | None = field(default=None, kw_only=True)

    @property
    def system(self) -> SystemMatrix:
        """The matrix on all the unknowns, which in a mixed system include pressures."""
        return self.matrix if self.border is None else SharedMatrix(self.matrix, self.border)


class Targets(NamedTuple):
    """What one pass over the cells fills in. Those with empty arrays are skipped."""

    matrix: GeneralRows
    rhs: Floats
    cell: GeneralRows
    reconstruction: GeneralRows
    marks: Marks


@lean_kernel
def _count_columns(
    level: Level, offsets: Indices, sizes: Indices, widths: Indices, start: int, stop: int
) -> None:
    """widths[face] = the unknowns of its one or two cells, which have ``sizes``, for faces ``start`` to ``stop``."""
    for row in range(np.uint64(start), np.uint64(stop)):
        first, second = level.face_cells[row, 0], level.face_cells[row, 1]
        width = sizes[first] + (sizes[second] if second >= 0 else 0)
        # The two cells may share more faces than this one.
        for side in range(level.cell_offsets[first], level.cell_offsets[first + 1] if second >= 0 else 0):
            face = np.uint64(level.cell_faces[np.uint64(side)])
            is_shared = level.face_cells[face, 0] + level.face_cells[face, 1] == first + second
            width -= is_shared * (offsets[face + np.uint64(1)] - offsets[face])
        widths[row] = width


@inlined
def _merge_faces(level: Level, first: int, second: int, merged: Indices) -> int:
    """List the faces of two cells in ``merged``, ascending and each once. Returns how many are free."""
    faces, one, count = level.cell_faces, np.uint64(1), np.uint64(0)
    i, first_end = np.uint64(level.cell_offsets[first]), np.uint64(level.cell_offsets[first + 1])
    j, second_end = np.uint64(level.cell_offsets[second]), np.uint64(level.cell_offsets[second + 1])
    prefetch_past(faces, max(i, j))
    while i < first_end and j < second_end:
        a, b = faces[i], faces[j]
        merged[count] = min(a, b)
        i, j, count = i + np.uint64(a <= b), j + np.uint64(b <= a), count + one
    for side in range(i if i < first_end else j, first_end if i < first_end else second_end):
        merged[count], count = faces[side], count + one
    while merged[count - one] >= level.n_free:
        count -= one
    return as_index(count)


@lean_kernel
def _list_columns(
    level: Level, rows: GeneralRows, one_run_each: bool, merged: Indices, start: int, stop: int
) -> None:
    """Fill the columns of the rows from ``start`` to ``stop``. ``merged`` has room for the faces of two cells."""
    for row in range(np.uint64(start), np.uint64(stop)):
        first, second = level.face_cells[row, 0], level.face_cells[row, 1]
        count, pointer = (
            _merge_faces(level, first, second if second >= 0 else first, merged),
            rows.pointers[row],
        )
        if one_run_each:
            for i in range(count):
                rows.columns[np.uint64(pointer + i)] = merged[i] * rows.run
            continue
        for face in merged[:count]:
            column = rows.offsets[face]
            while column < rows.offsets[face + 1]:
                rows.columns[np.uint64(pointer)] = column
                pointer += 1
                column += rows.run


def _free_unknowns(level: Level, offsets: Indices) -> Indices:
    """How many each cell has on its free faces."""
    return Cliques(level.cell_offsets, level.cell_faces).sizes(np.minimum(offsets, offsets[level.n_free]))


def level_matrix(level: Level, offsets: Indices) -> BlockMatrix:
    """A zero matrix with a block for every two free faces that share a cell. Periodic images count as free."""
    level = unpaired(level)
    free, widths = offsets[: level.n_free + 1], np.empty(level.n_free, np.int64)
    count = partial(_count_columns, level, offsets, _free_unknowns(level, offsets), widths)
    in_ranges(count, level.n_free, _FACES_PER_THREAD)
    matrix = zero_matrix(free, free, widths)
    one_run_each = matrix.tallest == matrix.run and matrix.shape[0] == matrix.run * level.n_free
    fill = partial(_list_columns, level, matrix.general, one_run_each)
    room = 2 * np.diff(level.cell_offsets).max()
    in_ranges(
        lambda start, stop: fill(np.empty(room, np.uint32), start, stop), level.n_free, _FACES_PER_THREAD
    )
    return matrix


@inlined
def prefetch_rows(level: Level, rows: GeneralRows, rhs: Floats, cell: int) -> None:
    """Start fetching what this cell's matrix is computed from and added to, and the next cell's offsets."""
    first, last = level.cell_offsets[cell], level.cell_offsets[cell + 1]
    for face in level.cell_faces[first:last]:
        prefetch(level.facets, level.facets.shape[1] * level.face_facets[as_unsigned(face)])
        if face < len(rows.offsets) - 1:
            begin, end = rows.pointers[as_unsigned(face)], rows.pointers[as_unsigned(face + 1)]
            for pointer in range(begin, end + 2 * WIDTH - 1, 2 * WIDTH):
                prefetch(rows.columns, pointer)
            prefetch(rhs, rows.offsets[as_unsigned(face)])
            start = rows.starts[as_unsigned(face)]
            for entry in range(start, start + end - begin + WIDTH - 1 if rows.run == 1 else 0, WIDTH):
                prefetch(rows.values, entry)
    for face in level.cell_faces[last : level.cell_offsets[min(cell + 2, len(level.volumes))]]:
        prefetch(level.face_facets, face)
        prefetch(level.face_cells, 2 * face)
        prefetch(level.areas, face)
        prefetch(rows.offsets, face)
        prefetch(rows.pointers, face)
        prefetch(rows.starts, face)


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
def add_cell(
    level: Level,
    faces: Indices,
    offsets: Indices,
    data: Data,
    schur: Floats,
    width: int,
    out: Targets,
    start: int,
    stop: int,
) -> None:
    """Add a cell's condensed equations to the rows of the faces from ``start`` to ``stop``.

    ``schur`` is (width, width + 1): the matrix on the cell's ``faces``, and then minus its load.
    """
    if len(out.matrix.columns):
        add_to_rows(out.matrix, faces, schur, out.marks, start, stop)
    if len(out.rhs):
        _add_load(faces, offsets, level.n_free, data.faces, schur, width, out.rhs, start, stop)


@inlined
def set_lifting_row(rows: GeneralRows, cell: int, faces: Indices, offsets: Indices, dense: Floats) -> None:
    """Copy ``dense`` (polynomials, the cell's face unknowns) to the cell's block row, without the Dirichlet
    columns.
    """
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


def refuse_degenerate(level: Level, scheme: Scheme, cells: list[int]) -> None:
    """Raise for the last of these cells. Each thread reports one, or -1."""
    if max(cells) >= 0:
        raise InputError(
            f"Cell {level.mesh_cells[max(cells)]} (counting from 0) is too distorted for degree {scheme.degree}: "
            "its polynomials cannot be told apart in double precision. Lower the degree or repair the cell."
        )


def most_unknowns(level: Level, offsets: Indices) -> int:
    """The largest number of face unknowns that a cell has."""
    return int(Cliques(level.cell_offsets, level.cell_faces).sizes(offsets).max())


def empty_liftings(level: Level, offsets: Indices, polynomials: int, count: int) -> tuple[BlockMatrix, ...]:
    """``count`` zero matrices from the free faces to this many polynomials in each cell."""
    level = unpaired(level)
    rows, widths = np.arange(level.n_cells + 1) * polynomials, _free_unknowns(level, offsets)
    return tuple(zero_matrix(rows, offsets[: level.n_free + 1], widths) for _ in range(count))


def pass_over_cells(
    level: Level,
    space: FaceSpace,
    fill_rows: Callable[[Data, Targets, int, int], int],
    data: Data | None,
    matrix: BlockMatrix | None,
    liftings: tuple[BlockMatrix, ...] = (),
) -> Floats:
    """Fill the matrices that are given, and return the right-hand side of ``data``.

    Each thread calls the equation's ``fill_rows`` for a range of faces. That returns a degenerate cell, or -1.
    Periodic images get rows and columns too, which the caller identifies with their first faces'.
    """
    offsets, n_rows = space.face_offsets, unpaired(level).n_free
    n_dofs = offsets[level.n_free]
    nothing = zero_matrix(offsets[:1], offsets[:1], offsets[:0])
    rhs = np.zeros(offsets[n_rows] if data else 0)
    cell, reconstruction = liftings or (nothing, nothing)
    rows = (matrix or nothing).general
    given, degenerate = data or Data(np.zeros((0, 0)), rhs), []

    def work(start: int, stop: int) -> None:
        out = Targets(rows, rhs, cell.general, reconstruction.general, marks_for(rows))
        degenerate.append(fill_rows(given, out, start, stop))

    in_ranges(work, n_rows, CELLS_PER_THREAD * level.dimension)
    if not liftings:  # On a coarse level, leaving out a polynomial only weakens the preconditioner.
        refuse_degenerate(level, space.scheme, degenerate)
    if data:
        rhs[:n_dofs] += data.faces[:n_dofs]
    return rhs
