"""Products with a block matrix whose rows have only a block or two, as a prolongation's do.

The processor cannot predict where such short rows end. So one loop runs over all blocks, and looks up the row of each.
"""

from functools import partial

import numpy as np

from hhobench.linalg.blocks import ENTRIES_PER_THREAD, GROUP, BlockMatrix, Rows, reaches
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.lanes import fma, load_flat, total
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import load_exactly, store_exactly

_MOST_BLOCKS, _MOST_ENTRIES = 4, 12  # in an average row, and in a block


@lean_kernel
def _list_rows(pointers: Indices, owners: Indices) -> None:
    """owners[block] = its row. ``owners`` starts at zero, and has one spare entry."""
    for row in range(1, len(pointers) - 1):
        owners[np.uint64(pointers[row])] = row
    latest = owners[0]
    for block in range(len(owners)):
        latest = owners[block] = max(latest, owners[block])


def row_owners(pointers: Indices) -> Indices:
    """`owners_of` as unsigned numbers, with no loop over each row."""
    _list_rows(pointers, owners := np.zeros(pointers[-1] + 1, np.uint32))
    return owners[:-1]


@lean_kernel
def _add_product(rows: Rows, owners: Indices, x: Floats, out: Floats, start: int, stop: int) -> None:
    """out += A x, in the block rows from ``start`` to ``stop``. ``owners`` has the row of each block."""
    height, width = len(rows.height), len(rows.run)
    for block in range(np.uint64(rows.pointers[start]), np.uint64(rows.pointers[stop])):
        top, left, first = (
            owners[block] * height,
            rows.columns[block],
            np.int64(block) * height * width,
        )
        parts = load_flat(rows.values, first, rows.lanes) * x[left]
        for j in range(1, width):
            parts = fma(load_flat(rows.values, first + j * height, rows.lanes), x[np.uint64(left + j)], parts)
        store_exactly(out, top, rows.height, load_exactly(out, top, rows.height) + parts)


@lean_kernel
def _add_transposed(
    rows: Rows, owners: Indices, column_ranges: Indices, x: Floats, out: Floats, start: int, stop: int
) -> None:
    """out[start:stop] += (Aᵀ x)[start:stop]. It skips the groups of rows whose ``column_ranges`` lie outside."""
    height, width, n_rows = len(rows.height), len(rows.run), len(rows.pointers) - 1
    for group in range(len(column_ranges)):
        if not reaches(column_ranges, group, start, stop):
            continue
        begin, end = rows.pointers[group * GROUP], rows.pointers[min((group + 1) * GROUP, n_rows)]
        for block in range(np.uint64(begin), np.uint64(end)):
            left, first = rows.columns[block], np.int64(block) * height * width
            if start <= left < stop:
                weights = load_exactly(x, owners[block] * height, rows.height)
                for j in range(width):
                    out[np.uint64(left + j)] += total(
                        load_flat(rows.values, first + j * height, rows.lanes) * weights
                    )


def has_short_rows(matrix: BlockMatrix) -> bool:
    return (
        0 < len(matrix.rows.height) <= len(matrix.rows.lanes)
        and matrix.tallest * matrix.run <= _MOST_ENTRIES
        and len(matrix.columns) <= _MOST_BLOCKS * matrix.n_rows
    )


class ShortRows:
    """The two products of a matrix that `has_short_rows`."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self._matrix, self._owners = matrix, row_owners(matrix.pointers)
        self._shares = max(matrix.entries // ENTRIES_PER_THREAD, 1)

    def add_product(self, x: Floats, out: Floats) -> Floats:
        """out += A x."""
        count = self._matrix.n_rows
        in_ranges(
            partial(_add_product, self._matrix.rows, self._owners, x, out), count, count // self._shares
        )
        return out

    def add_transposed(self, x: Floats, out: Floats) -> Floats:
        """out += Aᵀ x. Each thread owns some columns, and takes their rows in order."""
        add = partial(_add_transposed, self._matrix.rows, self._owners, self._matrix.column_ranges, x, out)
        in_ranges(add, len(out), len(out) // self._shares)
        return out
