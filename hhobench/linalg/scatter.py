"""Adding a dense matrix on some faces, such as a cell's, to a block matrix, and reading one from it.

A row's columns are those of several cells, interleaved at random. So the sum tells them apart by marks, without a
branch.
"""

from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import GeneralRows
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import inlined
from hhobench.runtime.lanes import WIDTH, constant, prefetch
from hhobench.runtime.tiles import load_exactly, store_exactly

_ONE, _TWO, _THREE = constant(1), constant(2), constant(3)


class Marks(NamedTuple):
    """One thread's scratch."""

    columns: Indices  # (columns,): 1 where a run of the cell's columns starts, else 0
    runs: Indices  # which of a row's runs are the cell's


def marks_for(rows: GeneralRows) -> Marks:
    longest = np.diff(rows.pointers).max(initial=0)
    return Marks(np.zeros(rows.offsets[-1], np.uint8), np.empty(longest + 1, np.uint32))


@inlined
def _mark(rows: GeneralRows, faces: Indices, marks: Marks, value: int) -> None:
    for face in faces:
        if face < len(rows.offsets) - 1:
            column = rows.offsets[face]
            while column < rows.offsets[face + 1]:
                marks.columns[np.uint64(column)] = value
                column += rows.run


@inlined
def _add_runs(
    rows: GeneralRows,
    row: int,
    runs: Indices,
    count: int,
    dense: Floats,
    top: int,
    ahead: int,
    step: tuple[int, ...],
) -> None:
    """Add to the first ``count`` of these runs of a block row, ``len(step)`` entries at a time."""
    height, first = rows.offsets[row + 1] - rows.offsets[row], rows.starts[row]
    size = rows.run * height
    for index in range(count):
        place = first + runs[index] * size
        # The next row is seldom in the cache, so it is fetched a little with each block of this one.
        for line in range(0, 2 * size, WIDTH):
            prefetch(rows.values, ahead + 2 * size * index + line)
        for i in range(0, height, len(step)):
            for j in range(rows.run):
                entry = place + j * height + i
                added = load_exactly(dense[np.uint64(index * rows.run + j)], top + i, step)
                store_exactly(rows.values, entry, step, load_exactly(rows.values, entry, step) + added)


@inlined
def add_to_rows(
    rows: GeneralRows, faces: Indices, dense: Floats, marks: Marks, start: int, stop: int
) -> None:
    """Add the transpose of ``dense`` on these ascending ``faces`` to the block rows from ``start`` to ``stop``.

    The matrix has a block for every two of the faces, or for those in its lower triangle. No other rows are
    touched, so threads that own them can work at once.
    """
    _mark(rows, faces, marks, 1)
    top = as_index(0)
    for index in range(len(faces)):
        row = as_index(faces[index])
        if row >= stop:
            break
        height = rows.offsets[row + 1] - rows.offsets[row]
        if row >= start:
            count, first = np.uint64(0), rows.pointers[row]
            for run in range(rows.pointers[row + 1] - first):
                marks.runs[count] = run
                count += marks.columns[rows.columns[np.uint64(first + run)]]
            ahead = rows.starts[np.uint64(min(faces[min(index + 1, len(faces) - 1)], stop))]
            if height == rows.run == 1:
                for j in range(count):
                    rows.values[np.uint64(rows.starts[row] + marks.runs[j])] += dense[j, np.uint64(top)]
            elif height % 3 == 0:
                _add_runs(rows, row, marks.runs, as_index(count), dense, top, ahead, _THREE)
            elif height % 2 == 0:
                _add_runs(rows, row, marks.runs, as_index(count), dense, top, ahead, _TWO)
            else:
                _add_runs(rows, row, marks.runs, as_index(count), dense, top, ahead, _ONE)
        top += height
    _mark(rows, faces, marks, 0)


@inlined
def gather(rows: GeneralRows, faces: Indices, dense: Floats) -> None:
    """Copy the transpose of the matrix on these ascending ``faces`` to ``dense``, which starts at zero."""
    top = 0
    for row in faces:
        height = rows.offsets[row + 1] - rows.offsets[row]
        pointer, last, left = rows.pointers[row], rows.pointers[row + 1], 0
        for face in faces:
            column, width = rows.offsets[face], rows.offsets[face + 1] - rows.offsets[face]
            while pointer < last and rows.columns[np.uint64(pointer)] < column:
                pointer += 1
            if pointer < last and rows.columns[np.uint64(pointer)] == column:
                first = rows.starts[row] + (pointer - rows.pointers[row]) * rows.run * height
                for j in range(width):
                    for i in range(height):
                        entry = rows.values[np.uint64(first + j * height + i)]
                        dense[np.uint64(left + j), np.uint64(top + i)] = entry
            left += width
        top += height
