"""Block matrices made from SciPy's, and from each other."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array

from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of, take_lists
from hhobench.runtime.jit import lean_kernel


@lean_kernel
def _fill(pointers: Indices, indices: Indices, data: Floats, places: Indices, out: GeneralRows) -> None:
    """Copy a matrix in compressed rows to ``out``, which has its pattern. ``places`` (columns,) is scratch."""
    for block in range(len(out.offsets) - 1):
        top, height = out.offsets[block], out.offsets[block + 1] - out.offsets[block]
        for number, first in enumerate(out.columns[out.pointers[block] : out.pointers[block + 1]]):
            for j in range(out.run):
                places[first + j] = out.starts[block] + (number * out.run + j) * height
        for i in range(height):
            for entry in range(pointers[top + i], pointers[top + i + 1]):
                out.values[places[indices[entry]] + i] += data[entry]


def from_scipy(
    matrix: csr_array | coo_array, rows: Indices, columns: Indices, square: bool = False
) -> BlockMatrix:
    """``rows`` and ``columns`` are the offsets of the blocks.

    A ``square`` one gets all its diagonal blocks and a symmetric pattern, as the smoothers need.
    """
    entries, shape, blocks = csr_array(matrix), (len(rows) - 1, len(columns) - 1), owners_of(columns)
    pattern = csr_array(
        (np.ones(entries.nnz, bool), blocks[entries.indices], entries.indptr[rows]), shape=shape
    )
    pattern.sum_duplicates()
    if square:
        pattern = csr_array(pattern + pattern.T + eye_array(shape[0], dtype=bool))
        pattern.sort_indices()
    firsts, listed = take_lists(columns, pattern.indices)
    out = zero_matrix(rows, columns, np.diff(firsts[pattern.indptr]))
    out.columns[:] = listed[:: out.run]
    _fill(entries.indptr, entries.indices, entries.data, np.empty(columns[-1], np.int64), out.general)
    return out


@lean_kernel
def _copy_chosen(rows: GeneralRows, chosen: Flags, out: GeneralRows) -> None:
    for row in range(len(chosen)):
        if not chosen[row]:
            continue
        for i in range(out.pointers[row + 1] - out.pointers[row]):
            out.columns[out.pointers[row] + i] = rows.columns[rows.pointers[row] + i]
        for i in range(out.starts[row + 1] - out.starts[row]):
            out.values[np.uint64(out.starts[row] + i)] = rows.values[np.uint64(rows.starts[row] + i)]


def with_rows(matrix: BlockMatrix, chosen: Flags, other: BlockMatrix) -> BlockMatrix:
    """The ``chosen`` block rows of ``other``, and the rest from ``matrix``. It has the other's shape and runs."""
    runs = np.where(chosen, np.diff(other.pointers), np.diff(matrix.pointers)[: other.n_rows])
    out = zero_matrix(other.row_offsets, other.column_offsets, runs * other.run)
    _copy_chosen(other.general, chosen, out.general)
    _copy_chosen(matrix.general, ~chosen, out.general)
    return out


def diagonal_places(matrix: BlockMatrix, first: int = 0) -> Indices:
    """Where the diagonal of a square matrix lies in its values, from the block row ``first`` on."""
    rows, tops = matrix.last_rows(first), matrix.row_offsets[first:]
    of_run, of_row = owners_of(rows.pointers), owners_of(rows.row_offsets)
    left = rows.run * np.bincount(of_run, rows.columns < tops[of_run], rows.n_rows).astype(int)
    inside = np.arange(len(of_row)) - rows.row_offsets[of_row]
    return matrix.starts[first + of_row] + (left[of_row] + inside) * np.diff(tops)[of_row] + inside


def shifted(matrix: BlockMatrix, share: float) -> BlockMatrix:
    """A copy of a square matrix, with this share of its diagonal added."""
    values = matrix.values.copy()
    values[diagonal_places(matrix)] *= 1 + share
    return replace(matrix, values=values)


def by_component(matrix: BlockMatrix, count: int) -> BlockMatrix:
    """The matrix that acts alike on each of ``count`` components. In a block, they come one after another."""
    if count == 1:
        return matrix

    def spread(offsets: Indices, indices: Indices) -> Indices:
        owners = owners_of(offsets)[indices]
        return (
            indices + (count - 1) * offsets[owners] + np.arange(count)[:, None] * np.diff(offsets)[owners]
        ).ravel()

    entries, rows, columns = coo_array(matrix.to_scipy()), matrix.row_offsets, matrix.column_offsets
    places = spread(rows, entries.row), spread(columns, entries.col)
    shape = count * matrix.shape[0], count * matrix.shape[1]
    return from_scipy(
        coo_array((np.tile(entries.data, count), places), shape=shape), count * rows, count * columns
    )
