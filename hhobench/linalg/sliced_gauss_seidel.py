"""Gauss-Seidel with over-relaxation (SOR) for blocks of one or two unknowns, eight block rows at a time.

Row by row, a sweep spends more instructions on its loops than on its few entries. So eight rows of one colour are
relaxed together in the lanes of a vector. Such a slice is stored column by column, padded to its longest row. This is
the sliced ELLPACK format. A column of 2 × 2 blocks is two vectors: their diagonal entries, and then their others.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import BlockMatrix, GeneralRows
from hhobench.linalg.row_colours import chunks_per_thread, colour_rows, sorted_slots
from hhobench.linalg.schedule import SweepProgress, next_chunk, run_sweeps, scattering_schedule
from hhobench.linalg.vectors import magnitude
from hhobench.runtime.arrays import Floats, Indices, aligned, as_index
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, constant, fill_flat, fma, load_flat, prefetch
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import gather_row, load_row, store_row, swapped

LARGEST_SLICED = 2
_FETCH_AHEAD = 512


class Slices(NamedTuple):
    """A = D - N and the vectors of the sweeps, in the cycle's precision. The last two fields are `constant`s."""

    slots: Indices  # (rows,): each row's place in a forward sweep
    firsts: Indices  # (chunks + 1,): the first slice of each chunk of the schedule
    pointers: Indices  # (slices + 1,) into ``columns``
    columns: Indices  # slots
    values: Floats  # the blocks of N
    diagonal: Floats  # the blocks of -D, as one column for each slice
    weights: Floats  # those of ω D⁻¹
    x: Floats  # slot by slot, as is the next
    rhs: Floats
    damping: float
    scale: float  # a power of two that brings A near 1; x is divided by it
    size: tuple[int, ...]
    lanes: tuple[int, ...]  # the unknowns of a slice


@lean_kernel
def _find_longest(slots: Indices, lengths: Indices, longest: Indices) -> None:
    """longest[s] = the greatest of the ``lengths`` (rows,) in slice s. It starts at zero."""
    for row in range(len(slots)):
        index = slots[row] // np.uint32(WIDTH)
        longest[index] = max(longest[index], lengths[row])


@inlined
def _put_block(
    slices: Slices, array: Floats, column: int, lane: int, block: tuple[float, float, float, float]
) -> None:
    """Store a block, given column by column, in this lane of the column that starts with block ``column``."""
    size = len(slices.size)
    place = np.uint64((column * size + lane) * size)
    array[place] = block[0]
    if size == 2:
        others = place + np.uint64(2 * WIDTH)
        array[place + np.uint64(1)], array[others], array[others + np.uint64(1)] = (
            block[3],
            block[2],
            block[1],
        )


@inlined
def _negated_block(rows: GeneralRows, slices: Slices, pointer: int) -> tuple[float, float, float, float]:
    if len(slices.size) == 1:
        return -slices.scale * rows.values[np.uint64(pointer)], 0.0, 0.0, 0.0
    values, factor = rows.values[np.uint64(4 * pointer) :], -slices.scale
    return factor * values[0], factor * values[1], factor * values[2], factor * values[3]


@inlined
def _inverse(a: float, b: float, d: float, factor: float) -> tuple[float, float, float, float]:
    """``factor`` times the inverse of [[a, b], [b, d]]. A direction in which that is singular gives zeros."""
    first = 1 / a if a > 0 else 0.0
    ratio, pivot = b * first, d - b * b * first
    second = factor / pivot if pivot > 1e-14 * d else 0.0
    return factor * first + ratio * ratio * second, -ratio * second, -ratio * second, second


@lean_kernel
def _fill_slices(rows: GeneralRows, bounds: Indices, out: Slices, start: int, stop: int) -> None:
    """Copy the rows of the chunks from ``start`` to ``stop`` into ``out``, whose values start at zero."""
    size = np.uint32(len(out.size))
    for chunk in range(start, stop):
        # The padding reads a slot of this chunk, which no other thread writes.
        padding = out.firsts[chunk] * WIDTH
        for entry in range(out.pointers[out.firsts[chunk]], out.pointers[out.firsts[chunk + 1]], WIDTH):
            for lane in range(WIDTH):
                out.columns[np.uint64(entry + lane)] = padding
        for row in range(np.uint64(bounds[chunk, 0]), np.uint64(bounds[chunk, 1])):
            index, lane = out.slots[row] // np.uint32(WIDTH), as_index(out.slots[row] % np.uint32(WIDTH))
            column, own = out.pointers[index], rows.pointers[row]
            for pointer in range(rows.pointers[row], rows.pointers[row + np.uint64(1)] - 1):
                is_before = rows.columns[np.uint64(pointer)] // size < row
                own, source = own + is_before, pointer + 1 - is_before
                out.columns[np.uint64(column + lane)] = out.slots[rows.columns[np.uint64(source)] // size]
                _put_block(out, out.values, column, lane, _negated_block(rows, out, source))
                column += WIDTH
            block, column = _negated_block(rows, out, own), as_index(index) * WIDTH
            _put_block(out, out.diagonal, column, lane, block)
            _put_block(out, out.weights, column, lane, _inverse(-block[0], -block[1], -block[3], out.damping))


@inlined
def _add_products(slices: Slices, array: Floats, column: int, vector: Floats, sums: Floats) -> Floats:
    """``sums`` plus the eight blocks from ``column`` on, each times its part of ``vector``."""
    first = column * len(slices.size) ** 2
    if len(slices.size) == 2:
        sums = fma(load_row(array, first + 2 * WIDTH, slices.lanes), swapped(vector), sums)
    return fma(load_row(array, first, slices.lanes), vector, sums)


@inlined
def _copy_in(slices: Slices, rhs: Floats, x: Floats, start: int, stop: int, from_zero: bool) -> None:
    size, unscale = slices.size, 1 / slices.scale
    for row in range(start, stop):
        place, source = slices.slots[np.uint64(row)] * len(size), row * len(size)
        store_row(slices.rhs, place, load_row(rhs, source, size))
        if not from_zero:
            store_row(slices.x, place, load_row(x, source, size) * unscale)


@inlined
def _copy_out(slices: Slices, source: Floats, factor: float, out: Floats, start: int, stop: int) -> None:
    size = slices.size
    for row in range(start, stop):
        value = load_flat(source, slices.slots[np.uint64(row)] * len(size), size)
        store_row(out, row * len(size), value * factor)


@lean_kernel
def _sweep(slices: Slices, rhs: Floats, x: Floats, residual: Floats, progress: SweepProgress) -> None:
    """Sweeps forward from zero, or backward from x. ``rhs``, x and ``residual`` are (unknowns,).

    The first pass over each chunk only copies the vectors in. Going forward, the last only finds the residual.
    """
    backward, chunk, lanes = progress.backward, next_chunk(progress, -1), slices.lanes
    ahead, area = -_FETCH_AHEAD if backward else _FETCH_AHEAD, len(slices.size) ** 2
    while chunk >= 0:
        start, stop = progress.schedule.bounds[chunk, 0], progress.schedule.bounds[chunk, 1]
        first, last, done = slices.firsts[chunk], slices.firsts[chunk + 1], progress.counters[chunk]
        is_last = done == progress.sweeps - 1
        if done == 0:
            _copy_in(slices, rhs, x, start, stop, not backward)
            for index in range(first, first if backward else last):
                store_row(slices.x, index * len(lanes), fill_flat(0.0, lanes))
        for step in range(last - first if done else 0):
            index = last - 1 - step if backward else first + step
            place = index * len(lanes)
            sums, old = load_row(slices.rhs, place, lanes), load_row(slices.x, place, lanes)
            entry, end = slices.pointers[np.uint64(index)], slices.pointers[np.uint64(index + 1)]
            while entry < end:
                prefetch(slices.columns, entry + ahead)
                for line in range(len(slices.size)):
                    prefetch(slices.values, (entry + ahead) * area + 16 * line)
                others = gather_row(slices.x, slices.columns, entry, slices.size)
                sums, entry = _add_products(slices, slices.values, entry, others, sums), entry + WIDTH
            if is_last and not backward:
                store_row(slices.rhs, place, _add_products(slices, slices.diagonal, index * WIDTH, old, sums))
            else:
                kept = old * (1 - slices.damping)
                store_row(slices.x, place, _add_products(slices, slices.weights, index * WIDTH, sums, kept))
        if is_last:
            _copy_out(slices, slices.x, slices.scale, x, start, stop)
            if not backward:
                _copy_out(slices, slices.rhs, 1.0, residual, start, stop)
        chunk = next_chunk(progress, chunk)


class SlicedSOR:
    """A smoother for a symmetric matrix with equal blocks of up to `LARGEST_SLICED` rows, and all of its diagonal."""

    def __init__(self, matrix: BlockMatrix, damping: float, dtype: type) -> None:
        self.schedule, self._entries = scattering_schedule(matrix), matrix.entries
        size, bounds, lengths = matrix.tallest, self.schedule.bounds, np.diff(matrix.pointers)
        lengths -= 1  # The diagonal is kept apart.
        self.slots, firsts = sorted_slots(colour_rows(matrix, bounds), lengths, bounds, WIDTH)
        count = firsts[-1]
        pointers = np.zeros(count // WIDTH + 1, np.int64)
        _find_longest(self.slots, lengths, pointers[1:])
        pointers = WIDTH * np.cumsum(pointers)
        zeros = partial(aligned, dtype=dtype, make=np.zeros)
        self.slices = Slices(
            slots=self.slots,
            firsts=firsts // WIDTH,
            pointers=pointers,
            columns=np.empty(pointers[-1], np.uint32),
            values=zeros(pointers[-1] * size**2),
            diagonal=zeros(count * size**2),
            weights=zeros(count * size**2),
            x=zeros(count * size),
            rhs=zeros(count * size),
            damping=float(damping),
            scale=1 / (magnitude(matrix.values[: matrix.starts[1]]) or 1.0),
            size=constant(size),
            lanes=constant(size * WIDTH),
        )
        fill = partial(_fill_slices, matrix.general, bounds, self.slices)
        in_ranges(fill, len(bounds), chunks_per_thread(matrix, bounds))

    def before(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 2, False, partial(_sweep, self.slices, rhs, x, residual))
        return (steps + 1) * self._entries

    def after(self, rhs: Floats, x: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 1, True, partial(_sweep, self.slices, rhs, x, x))
        return steps * self._entries
