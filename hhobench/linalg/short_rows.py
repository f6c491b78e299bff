"""Products with a block matrix whose rows have only a block or two, as a prolongation's do.

The processor cannot predict where such short rows end. So one loop runs over all blocks, and looks up the row of each.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import ENTRIES_PER_THREAD, GROUP, BlockMatrix
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.lanes import constant, fma, load_flat, total
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import load_exactly, store_exactly

_MOST_BLOCKS, _MOST_ENTRIES = 4, 12  # in an average row, and in a block


class _Blocks(NamedTuple):
    """The arrays of a `BlockMatrix`, and the row of each block. The last three fields are `constant`s."""

    pointers: Indices
    rows: Indices
    columns: Indices
    values: Floats
    height: tuple[int, ...]
    width: tuple[int, ...]
    lanes: tuple[int, ...]


@lean_kernel
def _list_rows(pointers: Indices, rows: Indices) -> None:
    """rows[block] = its row. ``rows`` starts at zero, and has one spare entry."""
    for row in range(1, len(pointers) - 1):
        rows[np.uint64(pointers[row])] = row
    latest = rows[0]
    for block in range(len(rows)):
        latest = rows[block] = max(latest, rows[block])


@lean_kernel
def _add_product(blocks: _Blocks, x: Floats, out: Floats, start: int, stop: int) -> None:
    """out += A x, in the block rows from ``start`` to ``stop``."""
    height, width = len(blocks.height), len(blocks.width)
    for block in range(np.uint64(blocks.pointers[start]), np.uint64(blocks.pointers[stop])):
        top, left, first = (
            blocks.rows[block] * height,
            blocks.columns[block],
            np.int64(block) * height * width,
        )
        parts = load_flat(blocks.values, first, blocks.lanes) * x[left]
        for j in range(1, width):
            parts = fma(
                load_flat(blocks.values, first + j * height, blocks.lanes), x[np.uint64(left + j)], parts
            )
        store_exactly(out, top, blocks.height, load_exactly(out, top, blocks.height) + parts)


@lean_kernel
def _add_transposed(
    blocks: _Blocks, column_ranges: Indices, x: Floats, out: Floats, start: int, stop: int
) -> None:
    """out[start:stop] += (Aᵀ x)[start:stop]. It skips the groups of rows whose ``column_ranges`` lie outside."""
    height, width, n_rows = len(blocks.height), len(blocks.width), len(blocks.pointers) - 1
    for group in range(len(column_ranges)):
        if column_ranges[group, 1] < start or column_ranges[group, 0] >= stop:
            continue
        begin, end = blocks.pointers[group * GROUP], blocks.pointers[min((group + 1) * GROUP, n_rows)]
        for block in range(np.uint64(begin), np.uint64(end)):
            left, first = blocks.columns[block], np.int64(block) * height * width
            if start <= left < stop:
                weights = load_exactly(x, blocks.rows[block] * height, blocks.height)
                for j in range(width):
                    out[np.uint64(left + j)] += total(
                        load_flat(blocks.values, first + j * height, blocks.lanes) * weights
                    )


def has_short_rows(matrix: BlockMatrix) -> bool:
    return (
        matrix.tallest * matrix.n_rows == matrix.shape[0]
        and matrix.tallest * matrix.run <= _MOST_ENTRIES
        and len(matrix.columns) <= _MOST_BLOCKS * matrix.n_rows
    )


class ShortRows:
    """The two products of a matrix that `has_short_rows`."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self._matrix, rows = matrix, np.zeros(len(matrix.columns) + 1, np.uint32)
        _list_rows(matrix.pointers, rows)
        height, lanes = constant(matrix.tallest), constant(1 << (matrix.tallest - 1).bit_length())
        self._blocks = _Blocks(
            matrix.pointers, rows, matrix.columns, matrix.values, height, constant(matrix.run), lanes
        )
        self._shares = max(matrix.entries // ENTRIES_PER_THREAD, 1)

    def add_product(self, x: Floats, out: Floats) -> Floats:
        """out += A x."""
        count = self._matrix.n_rows
        in_ranges(partial(_add_product, self._blocks, x, out), count, count // self._shares)
        return out

    def add_transposed(self, x: Floats, out: Floats) -> Floats:
        """out += Aᵀ x. Each thread owns some columns, and takes their rows in order."""
        add = partial(_add_transposed, self._blocks, self._matrix.column_ranges, x, out)
        in_ranges(add, len(out), len(out) // self._shares)
        return out
