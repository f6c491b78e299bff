"""Matrices that are sums of dense symmetric blocks, each on a set of faces: a cell's, or a patch's."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.runtime.arrays import Floats, Indices, owners_of
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import in_ranges


class Cliques(NamedTuple):
    """Sets of faces, each ascending. Faces without unknowns may stand at a set's end, and are passed over."""

    offsets: Indices
    faces: Indices

    def sizes(self, face_offsets: Indices) -> Indices:
        """The number of coefficients in each set."""
        sizes = np.empty(len(self.offsets) - 1, np.int64)
        _count_coefficients(self, face_offsets, sizes)
        return sizes


@lean_kernel
def _count_coefficients(cliques: Cliques, face_offsets: Indices, sizes: Indices) -> None:
    for clique in range(len(sizes)):
        size = 0
        for face in cliques.faces[cliques.offsets[clique] : cliques.offsets[clique + 1]]:
            size += face_offsets[face + 1] - face_offsets[face]
        sizes[clique] = size


@inlined
def _unite(cliques: Cliques, chosen: Indices, limit: int, merged: Indices) -> tuple[int, int]:
    """Merge the chosen sets' faces below ``limit``. Returns the row of ``merged`` that holds them, and how many."""
    side, count = 0, 0
    for clique in chosen:
        old, new = 0, 0
        for face in cliques.faces[cliques.offsets[clique] : cliques.offsets[clique + 1]]:
            if face >= limit:
                break
            while old < count and merged[side, old] <= face:
                merged[1 - side, new] = merged[side, old]
                new += merged[side, old] != face
                old += 1
            merged[1 - side, new] = face
            new += 1
        for rest in range(old, count):
            merged[1 - side, new + rest - old] = merged[side, rest]
        side, count = 1 - side, new + count - old
    return side, count


@lean_kernel
def _trace_pattern(
    cliques: Cliques,
    by_face: tuple[Indices, Indices],
    rows: GeneralRows,
    widths: Indices,
    merged: Indices,
    start: int,
    stop: int,
) -> None:
    """Count each row's columns, and list them too if ``rows`` has room for them."""
    offsets, members = by_face
    for row in range(start, stop):
        side, count = _unite(cliques, members[offsets[row] : offsets[row + 1]], len(widths), merged)
        width, pointer = 0, rows.pointers[row]
        for face in merged[side, :count]:
            column, end = rows.offsets[face], rows.offsets[face + 1]
            width += end - column
            while len(rows.columns) and column < end:
                rows.columns[pointer] = column
                pointer += 1
                column += rows.run
        widths[row] = width


def _traced_matrix(trace: Callable[[GeneralRows, Indices, int, int], None], offsets: Indices) -> BlockMatrix:
    widths = np.empty(len(offsets) - 1, np.int64)
    no_room = GeneralRows(offsets, offsets, np.empty(0, np.uint32), offsets, np.empty(0), 1)
    in_ranges(partial(trace, no_room, widths), len(widths), 10_000)
    matrix = zero_matrix(offsets, offsets, widths)
    in_ranges(partial(trace, matrix.general, widths), len(widths), 10_000)
    return matrix


def clique_matrix(cliques: Cliques, offsets: Indices) -> BlockMatrix:
    """A zero matrix with a block for every two faces that share a set. ``offsets`` covers the free faces."""
    n_free = len(offsets) - 1
    by_offsets, positions = group_by(np.where(cliques.faces < n_free, cliques.faces, -1), n_free)
    by_face = by_offsets, owners_of(cliques.offsets)[positions]

    def trace(rows: GeneralRows, widths: Indices, start: int, stop: int) -> None:
        _trace_pattern(cliques, by_face, rows, widths, np.empty((2, n_free + 1), np.int32), start, stop)

    return _traced_matrix(trace, offsets)


@lean_kernel
def _trace_neighbours(level: Level, rows: GeneralRows, widths: Indices, start: int, stop: int) -> None:
    """`_trace_pattern` for the cells of a level, of which a face has at most two."""
    faces, n_free = level.cell_faces, len(widths)
    for row in range(start, stop):
        first, second = level.face_cells[row, 0], level.face_cells[row, 1]
        second = second if second >= 0 else first
        i, first_end = np.uint64(level.cell_offsets[first]), np.uint64(level.cell_offsets[first + 1])
        j, second_end = np.uint64(level.cell_offsets[second]), np.uint64(level.cell_offsets[second + 1])
        width, pointer = 0, rows.pointers[row]
        while True:
            a, b = faces[i] if i < first_end else n_free, faces[j] if j < second_end else n_free
            face = min(a, b)
            if face >= n_free:
                break
            i, j = i + np.uint64(a == face), j + np.uint64(b == face)
            column, end = rows.offsets[np.uint64(face)], rows.offsets[np.uint64(face + 1)]
            width += end - column
            while len(rows.columns) and column < end:
                rows.columns[np.uint64(pointer)] = column
                pointer += 1
                column += rows.run
        widths[row] = width


def level_matrix(level: Level, offsets: Indices) -> BlockMatrix:
    """`clique_matrix` for the cells of a level."""
    return _traced_matrix(partial(_trace_neighbours, level), offsets[: level.n_free + 1])


@inlined
def has_any(faces: Indices, start: int, stop: int) -> bool:
    found = False
    for face in faces:
        found |= start <= face < stop
    return found


@inlined
def exchange(rows: GeneralRows, faces: Indices, dense: Floats, start: int, stop: int, gather: bool) -> None:
    """Add the symmetric ``dense`` to the matrix on these faces, or with ``gather`` read it from there.

    Only block rows from ``start`` to ``stop`` are touched, so threads that own other rows can work at once.
    """
    n_free = len(rows.offsets) - 1
    top = 0
    for row in faces:
        if row >= stop:
            break
        height = rows.offsets[row + 1] - rows.offsets[row]
        if row >= start:
            pointer, last, left = rows.pointers[row], rows.pointers[row + 1], 0
            for face in faces:
                if face >= n_free:
                    break
                column, width = rows.offsets[face], rows.offsets[face + 1] - rows.offsets[face]
                while pointer < last and rows.columns[np.uint64(pointer)] < column:
                    pointer += 1
                if pointer < last and rows.columns[np.uint64(pointer)] == column:
                    position = rows.starts[row] + (pointer - rows.pointers[row]) * rows.run * height
                    # One loop over the block: two would each pay for a vectorised form that never runs.
                    i, j = top, left
                    for entry in range(np.uint64(position), np.uint64(position + width * height)):
                        if gather:
                            dense[np.uint64(j), np.uint64(i)] = rows.values[entry]
                        else:
                            rows.values[entry] += dense[np.uint64(j), np.uint64(i)]
                        i += 1
                        if i == top + height:
                            i, j = top, j + 1
                left += width
        top += height
