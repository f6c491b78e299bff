"""Block-sparse matrices whose blocks may differ in size, and their products with vectors."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hhobench.errors import InputError
from hhobench.runtime.arrays import Floats, Indices, as_index, offsets_of, owners_of
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import (
    WHOLE_VECTOR,
    WIDTH,
    constant,
    fill,
    fill_flat,
    first_lanes,
    fma,
    lane,
    load_first,
    load_flat,
    prefetch,
    prefetch_past,
    total,
)
from hhobench.runtime.slices import gather_slice
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import store_row

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Waking another thread takes longer than applying fewer entries than this.
ENTRIES_PER_THREAD = 80_000
_LONGEST_RUN = 10
FETCH_AHEAD = 1024
GROUP = 256  # rows


class Rows(NamedTuple):
    """A `BlockMatrix` as kernels take it. The last three fields are `constant`s, so kernels are compiled for each
    block size.
    """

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
        return max(_size_summary(self.row_offsets)[0], 1)

    @cached_property
    def rows(self) -> Rows:
        lanes = min(WIDTH, 1 << (self.tallest - 1).bit_length())
        uniform = self.tallest * self.n_rows == self.shape[0] and self.tallest <= _LONGEST_RUN
        arrays = self.row_offsets, self.pointers, self.columns, self.starts, self.values
        return Rows(*arrays, constant(self.run), constant(lanes), constant(self.tallest if uniform else 0))

    def check_product(self, x: Floats, out: Floats) -> None:
        """The kernels do not check bounds."""
        if (len(out), len(x)) != self.shape:
            raise ValueError(f"A matrix of shape {self.shape} cannot map {len(x)} entries to {len(out)}.")

    def multiply(self, x: Floats, out: Floats, factor: float = 1.0, plus: Floats | None = None) -> Floats:
        """out = factor A x + plus. ``out`` may be ``plus``, but not ``x``."""
        self.check_product(x, out)
        addend = out[:0] if plus is None else plus
        least = self.n_rows * ENTRIES_PER_THREAD // max(self.entries, 1)
        kernel = _multiply_scalars if len(self.rows.height) == self.run == 1 else _multiply
        in_ranges(partial(kernel, self.rows, x, factor, addend, out), self.n_rows, least)
        return out

    def add_product(self, x: Floats, out: Floats) -> Floats:
        """out += A x."""
        return self.multiply(x, out, plus=out)

    def __matmul__(self, x: Floats) -> Floats:
        return self.multiply(np.ascontiguousarray(x, np.float64), np.empty(self.shape[0]))

    def diagonal(self) -> Floats:
        """Of a square matrix."""
        out = np.zeros(self.shape[0])
        _copy_diagonal(self.general, out)
        return out

    def astype(self, dtype: type) -> "BlockMatrix":
        if self.values.dtype == dtype:
            return self
        values: Floats = np.empty(len(self.values), dtype)

        def convert(start: int, stop: int) -> None:
            values[start:stop] = self.values[start:stop]

        in_ranges(convert, len(values), ENTRIES_PER_THREAD)
        return replace(self, values=values)

    @cached_property
    def column_ranges(self) -> Indices:
        """The least and the greatest column of each group of rows."""
        firsts = self.pointers[:-1:GROUP]
        used = np.diff(firsts, append=self.pointers[-1]) > 0
        column_ranges = np.full((len(firsts), 2), -1)
        for end, extreme in enumerate((np.minimum, np.maximum)):
            column_ranges[used, end] = extreme.reduceat(self.columns, firsts[used])
        return column_ranges

    def add_transposed(self, x: Floats, out: Floats, factor: float = 1.0) -> Floats:
        """out += factor Aᵀ x. Each thread owns some columns, and takes their rows in order."""
        if (len(x), len(out)) != self.shape:
            raise ValueError(
                f"A matrix of shape {self.shape} cannot map {len(x)} entries back to {len(out)}."
            )
        column_ranges, least = self.column_ranges, len(out) * ENTRIES_PER_THREAD // max(self.entries, 1)
        in_ranges(
            lambda start, stop: _add_transposed(self.rows, column_ranges, x, factor, out, start, stop),
            len(out),
            least,
        )
        return out

    def only_rows(self, chosen: Indices, dtype: type) -> "BlockMatrix":
        """A copy in which all other block rows are empty."""
        widths = np.zeros(self.n_rows, np.int64)
        widths[chosen] = (self.pointers[chosen + 1] - self.pointers[chosen]) * self.run
        return self.first_columns(widths, dtype)

    def first_columns(self, widths: Indices, dtype: type) -> "BlockMatrix":
        """A copy in which each block row keeps only this many of its columns."""
        other = zero_matrix(self.row_offsets, self.column_offsets, widths, dtype)
        in_ranges(
            lambda start, stop: _copy_rows(self.general, other.general, start, stop), self.n_rows, 20_000
        )
        return other

    def first_rows(self, count: int) -> "BlockMatrix":
        """A view of the first ``count`` block rows."""
        offsets, pointers, starts = (
            each[: count + 1] for each in (self.row_offsets, self.pointers, self.starts)
        )
        return replace(self, row_offsets=offsets, pointers=pointers, starts=starts)

    def last_rows(self, first: int) -> "BlockMatrix":
        """A view of the block rows from ``first`` on."""
        offsets, pointers, starts = (
            each[first:] - each[first] for each in (self.row_offsets, self.pointers, self.starts)
        )
        columns, values = self.columns[self.pointers[first] :], self.values[self.starts[first] :]
        return BlockMatrix(offsets, self.column_offsets, pointers, columns, starts, values, self.run)

    def leading_block(self, count: int, dtype: type) -> "BlockMatrix":
        """A copy of the first ``count`` block rows and columns of a matrix with a symmetric pattern."""
        offsets, rest, widths = (
            self.row_offsets[: count + 1],
            self.last_rows(count),
            np.diff(self.pointers) * self.run,
        )
        cut, at = (
            np.diff(rest.row_offsets)[owners_of(rest.pointers)],
            np.searchsorted(self.row_offsets, rest.columns, "right") - 1,
        )
        np.subtract.at(widths, at, cut * (self.row_offsets[at] == rest.columns))
        widths[count:] = 0
        copy, run = self.first_columns(widths, dtype), _run_of(offsets)
        pointers, columns = copy.pointers[: count + 1], copy.columns
        if run != self.run:  # Without the last blocks, the others may allow longer runs.
            every = (columns[:, None] + np.arange(self.run, dtype=np.uint32)).ravel()
            pointers, columns = (pointers * self.run // run).astype(np.int64), every[::run].astype(np.uint32)
        return BlockMatrix(offsets, offsets, pointers, columns, copy.starts[: count + 1], copy.values, run)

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


@lean_kernel
def _size_summary(offsets: Indices) -> tuple[int, int]:
    """The largest of the block sizes that (blocks + 1,) ``offsets`` describe, and their greatest common divisor."""
    largest, divisor = 0, 0
    for block in range(len(offsets) - 1):
        size = offsets[block + 1] - offsets[block]
        if size != largest:
            largest = max(largest, size)
            while size:  # Euclid's algorithm, which compiles much faster than numba's math.gcd.
                divisor, size = size, divisor % size
    return largest, divisor


@lean_kernel
def _set_row_starts(offsets: Indices, widths: Indices, run: int, pointers: Indices, starts: Indices) -> None:
    """From the (rows,) ``widths``, fill the (rows + 1,) starts of each block row in ``columns`` and in
    ``values``.
    """
    pointer, start = 0, 0
    for row in range(len(widths)):
        pointers[row], starts[row] = pointer, start
        pointer += widths[row] // run if run > 1 else widths[row]
        start += widths[row] * (offsets[row + 1] - offsets[row])
    pointers[-1], starts[-1] = pointer, start


def _run_of(column_offsets: Indices) -> int:
    divisor = _size_summary(column_offsets)[1] or 1
    return max(length for length in range(1, _LONGEST_RUN + 1) if divisor % length == 0)


def zero_matrix(
    row_offsets: Indices, column_offsets: Indices, widths: Indices, dtype: Any = np.float64
) -> BlockMatrix:
    """A matrix whose block rows have ``widths`` columns. The caller fills in which, and the values."""
    if column_offsets[-1] >= 2**32:
        raise InputError(f"{column_offsets[-1]} unknowns are past the limit of {2**32 - 1}.")
    run = _run_of(column_offsets)
    pointers, starts = (np.empty(len(row_offsets), np.int64) for _ in range(2))
    _set_row_starts(row_offsets, widths, run, pointers, starts)
    columns, values = np.empty(pointers[-1], np.uint32), np.zeros(starts[-1] + WIDTH, dtype)
    return BlockMatrix(row_offsets, column_offsets, pointers, columns, starts, values, run)


@inlined
def row_span(rows: Rows, row: int) -> tuple[int, int]:
    """The first scalar row of a block row, and their number."""
    if len(rows.height):
        return row * len(rows.height), len(rows.height)
    return rows.offsets[np.uint64(row)], rows.offsets[np.uint64(row + 1)] - rows.offsets[np.uint64(row)]


@inlined
def prefetch_inputs(rows: Rows, row: int, x: Floats) -> None:
    """Start fetching the columns of later rows, and the part of x that they read if the matrix is square."""
    prefetch_past(rows.columns, rows.pointers[np.uint64(row)])
    prefetch(x, row_span(rows, row)[0] + 2 * FETCH_AHEAD)


@inlined
def row_times(rows: Rows, row: int, first: int, x: Floats, backward: bool) -> Any:
    """Block row ``row`` times x: its entries from ``first`` on, as many as there are lanes.

    It also prefetches the matrix entries that follow, or with ``backward`` those that precede, because the
    processor's own prefetching is too slow.
    """
    height, run = row_span(rows, row)[1], len(rows.run)
    begin, end = rows.pointers[np.uint64(row)], rows.pointers[np.uint64(row + 1)]
    position = first + (begin * run * height if len(rows.height) else rows.starts[np.uint64(row)])
    ahead = -FETCH_AHEAD if backward else FETCH_AHEAD
    sums = fill_flat(0.0, rows.lanes)
    for pointer in range(np.uint64(begin), np.uint64(end)):
        column = rows.columns[pointer]
        for line in range(0, run * (len(rows.height) or len(rows.lanes)) - 3, 10):
            prefetch(rows.values, position + ahead + line)
        # Each run is summed separately, so that its additions need not wait for those of the run before.
        part = load_flat(rows.values, position, rows.lanes) * x[column]
        for j in range(1, run):
            part = fma(
                load_flat(rows.values, position + j * height, rows.lanes), x[np.uint64(column + j)], part
            )
        sums = sums + part
        position += run * height
    return sums


@lean_kernel
def _multiply_scalars(
    rows: Rows, x: Floats, factor: float, plus: Floats, out: Floats, start: int, stop: int
) -> None:
    """`_multiply` for blocks of one entry. It takes a row's entries a whole vector at a time."""
    for row in range(np.uint64(start), np.uint64(stop)):
        pointer, end, sums = rows.pointers[row], rows.pointers[row + np.uint64(1)], fill(0.0)
        prefetch_inputs(rows, as_index(row), x)
        while pointer < min(end, len(rows.columns) - WIDTH):
            prefetch(rows.values, pointer + FETCH_AHEAD)
            known = gather_slice(x, rows.columns, pointer, rows.run)[0]
            sums = sums + first_lanes(load_flat(rows.values, pointer, WHOLE_VECTOR) * known, end - pointer)
            pointer += WIDTH
        product = total(sums)
        # A whole vector would read past the matrix's last columns.
        for entry in range(np.uint64(pointer), np.uint64(end)):
            product += rows.values[entry] * x[rows.columns[entry]]
        out[row] = product * factor + plus[row] if len(plus) else product * factor


@lean_kernel
def _multiply(rows: Rows, x: Floats, factor: float, plus: Floats, out: Floats, start: int, stop: int) -> None:
    """out = factor A x + plus, in the block rows from ``start`` to ``stop``. x is (columns,); ``plus`` is (rows,)
    or empty.
    """
    for row in range(start, stop):
        top, height = row_span(rows, row)
        prefetch_inputs(rows, row, x)
        first = 0
        while first < height:
            sums = row_times(rows, row, first, x, False) * factor
            for i in range(len(rows.lanes)):
                if first + i < height:
                    entry = np.uint64(top + first + i)
                    out[entry] = lane(sums, i) + plus[entry] if len(plus) else lane(sums, i)
            first += len(rows.lanes)


@inlined
def reaches(column_ranges: Indices, group: int, start: int, stop: int) -> bool:
    """Whether this group of rows may have a column from ``start`` to ``stop``."""
    return bool(column_ranges[group, 1] >= start and column_ranges[group, 0] < stop)


@lean_kernel
def _add_transposed(
    rows: Rows, column_ranges: Indices, x: Floats, factor: float, out: Floats, start: int, stop: int
) -> None:
    """out[start:stop] += factor (Aᵀ x)[start:stop], where x is (rows,) and ``out`` is (columns,).

    ``column_ranges`` (groups, 2) lets it skip the groups of rows that have no column in that range.
    """
    run = len(rows.run)
    for group in range(len(column_ranges)):
        if not reaches(column_ranges, group, start, stop):
            continue
        for row in range(group * GROUP, min((group + 1) * GROUP, len(rows.offsets) - 1)):
            begin, end = rows.pointers[np.uint64(row)], rows.pointers[np.uint64(row + 1)]
            (top, height), first = row_span(rows, row), 0
            while first < height and begin < end:
                weights = load_first(x, top + first, height - first, rows.lanes) * factor
                position = first + (begin * run * height if len(rows.height) else rows.starts[np.uint64(row)])
                for pointer in range(np.uint64(begin), np.uint64(end)):
                    column = rows.columns[pointer]
                    prefetch(rows.values, position + FETCH_AHEAD)
                    if start <= column < stop:
                        for j in range(run):
                            entries = load_flat(rows.values, position + j * height, rows.lanes)
                            out[np.uint64(column + j)] += total(entries * weights)
                    position += run * height
                first += len(rows.lanes)


@lean_kernel
def _copy_rows(rows: GeneralRows, other: GeneralRows, start: int, stop: int) -> None:
    """Copy as much of the block rows from ``start`` to ``stop`` as ``other`` has room for."""
    for row in range(start, stop):
        for i in range(other.pointers[row + 1] - other.pointers[row]):
            other.columns[np.uint64(other.pointers[row] + i)] = rows.columns[
                np.uint64(rows.pointers[row] + i)
            ]
        source, target, count = rows.starts[row], other.starts[row], other.starts[row + 1] - other.starts[row]
        for i in range(0, count - WIDTH + 1, WIDTH):
            store_row(other.values, target + i, load_flat(rows.values, source + i, WHOLE_VECTOR))
        for i in range(count & -WIDTH, count):
            other.values[np.uint64(target + i)] = rows.values[np.uint64(source + i)]


@lean_kernel
def _copy_diagonal(rows: GeneralRows, out: Floats) -> None:
    """out[i] = A[i, i]."""
    for row in range(len(rows.offsets) - 1):
        top, height = rows.offsets[row], rows.offsets[row + 1] - rows.offsets[row]
        pointer = rows.pointers[row]
        while height and rows.columns[pointer] < top:
            pointer += 1
        for i in range(height):
            column = (pointer - rows.pointers[row]) * rows.run + i
            out[top + i] = rows.values[rows.starts[row] + column * height + i]


@lean_kernel
def _by_rows(rows: GeneralRows, indices: Indices, data: Floats) -> None:
    """Fill the (entries,) column indices and values of the same matrix in scalar compressed rows."""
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
