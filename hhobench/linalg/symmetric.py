"""Products with a symmetric matrix from its lower triangle, which halves the memory that they read.

That makes a large product about 1.5 times faster, so a copy of the triangle pays for itself after a few dozen.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hhobench.linalg.blocks import (
    ENTRIES_PER_THREAD,
    FETCH_AHEAD,
    GROUP,
    BlockMatrix,
    GeneralRows,
    Rows,
    prefetch_inputs,
    reaches,
    row_span,
)
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import (
    WIDTH,
    fill_flat,
    fma,
    lane,
    load_first,
    load_flat,
    prefetch,
    prefetch_past,
    total,
)
from hhobench.runtime.threads import in_ranges


@lean_kernel
def _count_lower(rows: GeneralRows, widths: Indices, start: int, stop: int) -> None:
    """widths[row] = the number of its columns up to the end of its diagonal block."""
    for row in range(start, stop):
        count = 0
        for column in rows.columns[rows.pointers[row] : rows.pointers[row + 1]]:
            count += column < rows.offsets[row + 1]
        widths[row] = count * rows.run


@inlined
def _gather_and_scatter(
    rows: Rows, row: int, first: int, x: Floats, factor: float, out: Floats, low: int, high: int
) -> Floats:
    """As `row_times`. It also adds the transposed blocks' products to ``out[low:high]``."""
    (top, height), run = row_span(rows, row), len(rows.run)
    begin, end = rows.pointers[np.uint64(row)], rows.pointers[np.uint64(row + 1)]
    position = first + (begin * run * height if len(rows.height) else rows.starts[np.uint64(row)])
    weights, sums = (
        load_first(x, top + first, height - first, rows.lanes) * factor,
        fill_flat(0.0, rows.lanes),
    )
    for pointer in range(np.uint64(begin), np.uint64(end)):
        column, part = rows.columns[pointer], fill_flat(0.0, rows.lanes)
        for line in range(0, run * (len(rows.height) or len(rows.lanes)) - 3, WIDTH):
            prefetch(rows.values, position + FETCH_AHEAD + line)
        for j in range(run):
            entries = load_flat(rows.values, position + j * height, rows.lanes)
            part = fma(entries, x[np.uint64(column + j)], part)
            if low <= column < high:
                out[np.uint64(column + j)] += total(entries * weights)
        sums, position = sums + part, position + run * height
    return sums


@lean_kernel
def _multiply(
    rows: Rows,
    column_ranges: Indices,
    x: Floats,
    factor: float,
    plus: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """out = factor A x + plus, in the block rows from ``start`` to ``stop``. ``plus`` may be empty.

    An entry starts as the product of its own row, and later rows add to it in order. So threads agree to the last bit.
    """
    low, high = rows.offsets[start], rows.offsets[stop]
    for group in range(start // GROUP, len(column_ranges)):
        if group * GROUP >= stop and not reaches(column_ranges, group, low, high):
            continue
        for row in range(max(group * GROUP, start), min((group + 1) * GROUP, len(rows.offsets) - 1)):
            (top, height), first = row_span(rows, row), 0
            prefetch_inputs(rows, row, x)
            prefetch_past(plus, top)
            prefetch_past(out, top)
            while first < height:
                sums = _gather_and_scatter(rows, row, first, x, factor, out, low, min(top, high)) * factor
                for i in range(len(rows.lanes)):
                    if first + i < height and row < stop:
                        entry = np.uint64(top + first + i)
                        out[entry] = lane(sums, i) + plus[entry] if len(plus) else lane(sums, i)
                first += len(rows.lanes)


@dataclass(frozen=True, eq=False)
class SymmetricMatrix:
    lower: BlockMatrix  # the blocks below the diagonal, and the whole of those on it
    entries: int  # of both triangles

    def multiply(self, x: Floats, out: Floats, factor: float = 1.0, plus: Floats | None = None) -> Floats:
        """out = factor A x + plus. ``out`` may be ``plus``, but not ``x``."""
        lower, addend = self.lower, out[:0] if plus is None else plus
        lower.check_product(x, out)
        work = partial(_multiply, lower.rows, lower.column_ranges, x, factor, addend, out)
        in_ranges(work, lower.n_rows, lower.n_rows * ENTRIES_PER_THREAD // max(lower.entries, 1))
        return out

    def __matmul__(self, x: Floats) -> Floats:
        return self.multiply(np.ascontiguousarray(x, np.float64), np.empty(len(x)))


def from_lower_triangle(lower: BlockMatrix) -> SymmetricMatrix:
    """Each block row must be empty, or have its diagonal block."""
    heights = np.diff(lower.row_offsets)[np.diff(lower.pointers) > 0]
    return SymmetricMatrix(lower, 2 * lower.entries - int(heights @ heights))


def halved(matrix: BlockMatrix, dtype: type) -> SymmetricMatrix:
    """A copy of a symmetric matrix."""
    widths = np.empty(matrix.n_rows, np.int64)
    in_ranges(partial(_count_lower, matrix.general, widths), matrix.n_rows, 20_000)
    return SymmetricMatrix(matrix.first_columns(widths, dtype), matrix.entries)
