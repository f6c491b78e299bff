"""Block-sparse matrices whose blocks may differ in size, and their products with vectors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hhobench.errors import InputError
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, constant, fill_flat, fma, lane, load_flat, prefetch
from hhobench.runtime.threads import in_ranges

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Less work than this is done sooner than another thread wakes.
ENTRIES_PER_THREAD = 250_000
_LONGEST_RUN = 10
_FETCH_AHEAD = 1024


class Rows(NamedTuple):
    """A `BlockMatrix` as kernels take it. The last three are `constant`s."""

    offsets: Indices
    pointers: Indices
    columns: Indices
    starts: Indices
    values: Floats
    run: tuple[int, ...]
    lanes: tuple[int, ...]
    height: tuple[int, ...]  # of every block row, or 0 if they differ


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """Block row ``i`` is dense on its columns, and stored column by column from ``values[starts[i]]``.

    The columns come in runs of ``run`` consecutive ones, and ``columns[pointers[i]:pointers[i + 1]]`` holds
    the first of each run, ascending. With blocks of one size a run is a block, and this is BSR.
    """

    row_offsets: Indices
    column_offsets: Indices
    pointers: Indices
    columns: Indices  # uint32
    starts: Indices
    values: Floats  # with WIDTH zeros after the last, which vector loads may touch
    run: int

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.row_offsets[-1]), int(self.column_offsets[-1])

    @property
    def n_rows(self) -> int:
        return len(self.row_offsets) - 1

    @property
    def entries(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def tallest(self) -> int:
        return int(np.diff(self.row_offsets).max(initial=1))

    @cached_property
    def rows(self) -> Rows:
        lanes = min(WIDTH, 1 << (self.tallest - 1).bit_length())
        uniform = self.tallest * self.n_rows == self.shape[0] and self.tallest <= _LONGEST_RUN
        arrays = self.row_offsets, self.pointers, self.columns, self.starts, self.values
        return Rows(*arrays, constant(self.run), constant(lanes), constant(self.tallest if uniform else 0))

    def multiply(self, x: Floats, out: Floats, factor: float = 1.0, plus: Floats | None = None) -> Floats:
        """out = factor A x + plus. ``out`` may be ``plus``, but not ``x``."""
        if (len(out), len(x)) != self.shape:
            raise ValueError(f"A matrix of shape {self.shape} cannot map {len(x)} entries to {len(out)}.")
        addend = out[:0] if plus is None else plus
        least = self.n_rows * ENTRIES_PER_THREAD // max(self.entries, 1)
        in_ranges(
            lambda start, stop: _multiply(self.rows, x, factor, addend, out, start, stop), self.n_rows, least
        )
        return out

    def __matmul__(self, x: Floats) -> Floats:
        return self.multiply(np.ascontiguousarray(x, np.float64), np.empty(self.shape[0]))

    def astype(self, dtype: type) -> "BlockMatrix":
        if self.values.dtype == dtype:
            return self
        values: Floats = np.empty(len(self.values), dtype)

        def convert(start: int, stop: int) -> None:
            values[start:stop] = self.values[start:stop]

        in_ranges(convert, len(values), ENTRIES_PER_THREAD)
        return replace(self, values=values)

    def transposed(self) -> "BlockMatrix":
        blocks = owners_of(self.column_offsets)
        widths = np.zeros(len(self.column_offsets) - 1, np.int64)
        _count_by_column(self.row_offsets, self.pointers, self.columns, self.column_offsets, blocks, widths)
        other = zero_matrix(self.column_offsets, self.row_offsets, widths, self.values.dtype)
        _transpose(self.general, other.general, blocks, np.zeros_like(widths))
        return other

    @property
    def general(self) -> "GeneralRows":
        return GeneralRows(self.row_offsets, self.pointers, self.columns, self.starts, self.values, self.run)

    def to_scipy(self) -> "csr_array":
        from scipy.sparse import csr_array

        index: Any = np.int32 if self.entries < 2**31 else np.int64
        widths = np.repeat(np.diff(self.pointers) * self.run, np.diff(self.row_offsets))
        indices, data = np.empty(self.entries, index), np.empty(self.entries)
        _by_rows(self.astype(np.float64).general, indices, data)
        return csr_array((data, indices, offsets_of(widths).astype(index)), shape=self.shape)


class GeneralRows(NamedTuple):
    """`Rows` for the kernels that are not worth compiling for each block size."""

    offsets: Indices
    pointers: Indices
    columns: Indices
    starts: Indices
    values: Floats
    run: int


def zero_matrix(
    row_offsets: Indices, column_offsets: Indices, widths: Indices, dtype: Any = np.float64
) -> BlockMatrix:
    """A matrix whose block rows have ``widths`` columns. The caller fills in which, and the values."""
    if column_offsets[-1] >= 2**32:
        raise InputError(f"{column_offsets[-1]} unknowns are past the limit of {2**32 - 1}.")
    sizes = np.flatnonzero(np.bincount(np.diff(column_offsets)))
    run = (
        max(length for length in range(1, _LONGEST_RUN + 1) if not (sizes % length).any())
        if len(sizes)
        else 1
    )
    pointers, starts = offsets_of(widths // run), offsets_of(widths * np.diff(row_offsets))
    columns, values = np.empty(pointers[-1], np.uint32), np.zeros(starts[-1] + WIDTH, dtype)
    return BlockMatrix(row_offsets, column_offsets, pointers, columns, starts, values, run)


@inlined
def row_span(rows: Rows, row: int) -> tuple[int, int]:
    """The first scalar row of a block row, and their number."""
    if len(rows.height):
        return row * len(rows.height), len(rows.height)
    return rows.offsets[np.uint64(row)], rows.offsets[np.uint64(row + 1)] - rows.offsets[np.uint64(row)]


@inlined
def row_times(rows: Rows, row: int, first: int, x: Floats, backward: bool) -> Any:
    """Block row ``row`` times x: the entries from ``first`` on, as many as there are lanes.

    ``backward`` says which rows come next, since the processor's own prefetching falls behind.
    """
    height, run = row_span(rows, row)[1], len(rows.run)
    begin, end = rows.pointers[np.uint64(row)], rows.pointers[np.uint64(row + 1)]
    position = first + (begin * run * height if len(rows.height) else rows.starts[np.uint64(row)])
    ahead = -_FETCH_AHEAD if backward else _FETCH_AHEAD
    sums = fill_flat(0.0, rows.lanes)
    for pointer in range(np.uint64(begin), np.uint64(end)):
        column = rows.columns[pointer]
        for line in range(0, run * len(rows.height) - 3, 10):
            prefetch(rows.values, position + ahead + line)
        # A sum of its own for each run keeps the chain of dependent additions short.
        part = load_flat(rows.values, position, rows.lanes) * x[column]
        for j in range(1, run):
            part = fma(
                load_flat(rows.values, position + j * height, rows.lanes), x[np.uint64(column + j)], part
            )
        sums = sums + part
        position += run * height
    return sums


@lean_kernel
def _multiply(rows: Rows, x: Floats, factor: float, plus: Floats, out: Floats, start: int, stop: int) -> None:
    for row in range(start, stop):
        top, height = row_span(rows, row)
        first = 0
        while first < height:
            sums = row_times(rows, row, first, x, False) * factor
            for i in range(len(rows.lanes)):
                if first + i < height:
                    entry = np.uint64(top + first + i)
                    out[entry] = lane(sums, i) + plus[entry] if len(plus) else lane(sums, i)
            first += len(rows.lanes)


@lean_kernel
def _count_by_column(
    offsets: Indices,
    pointers: Indices,
    columns: Indices,
    column_offsets: Indices,
    blocks: Indices,
    widths: Indices,
) -> None:
    for row in range(len(offsets) - 1):
        for column in columns[pointers[row] : pointers[row + 1]]:
            if column == column_offsets[blocks[column]]:
                widths[blocks[column]] += offsets[row + 1] - offsets[row]


@lean_kernel
def _transpose(rows: GeneralRows, other: GeneralRows, blocks: Indices, filled: Indices) -> None:
    for row in range(len(rows.offsets) - 1):
        height = rows.offsets[row + 1] - rows.offsets[row]
        pointer, position = rows.pointers[row], rows.starts[row]
        while pointer < rows.pointers[row + 1]:
            block = blocks[rows.columns[pointer]]
            width = other.offsets[block + 1] - other.offsets[block]
            target = other.starts[block] + filled[block] * other.run * width
            for column in range(rows.offsets[row], rows.offsets[row + 1], other.run):
                other.columns[other.pointers[block] + filled[block]] = column
                filled[block] += 1
            for j in range(width):
                for i in range(height):
                    other.values[np.uint64(target + i * width + j)] = rows.values[
                        np.uint64(position + j * height + i)
                    ]
            pointer += np.uint32(width) // np.uint32(rows.run)
            position += width * height


@lean_kernel
def _by_rows(rows: GeneralRows, indices: Indices, data: Floats) -> None:
    entry = 0
    for row in range(len(rows.offsets) - 1):
        height = rows.offsets[row + 1] - rows.offsets[row]
        for i in range(height):
            position = rows.starts[row] + i
            for column in rows.columns[rows.pointers[row] : rows.pointers[row + 1]]:
                for j in range(rows.run):
                    indices[entry], data[entry] = column + j, rows.values[position]
                    entry += 1
                    position += height
