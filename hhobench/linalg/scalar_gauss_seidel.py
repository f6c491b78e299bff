"""Gauss-Seidel with over-relaxation (SOR) for a scalar matrix, eight rows at a time.

Row by row, a sweep spends more instructions on its loops than on its few entries. So the rows of each chunk of the
schedule are coloured, and those of one colour, which do not depend on each other, are relaxed together in the lanes
of a vector. Such a slice is stored column by column, padded to its longest row. This is the sliced ELLPACK format.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import ENTRIES_PER_THREAD, BlockMatrix, GeneralRows
from hhobench.linalg.schedule import SweepProgress, next_chunk, run_sweeps, scattering_schedule
from hhobench.linalg.vectors import magnitude
from hhobench.runtime.arrays import Floats, Indices, aligned, offsets_of
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.lanes import WIDTH, constant, fma, prefetch
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import gather_row, load_row, store_row

_SLICE = constant(WIDTH)
_LENGTHS = 32  # Rows are sorted by their length up to this, which keeps the padding small.
_FETCH_AHEAD = 512


class Slices(NamedTuple):
    """A = D - N and the vectors of the sweeps, in the cycle's precision. A slot is a row's place in a sweep."""

    slots: Indices  # (rows,)
    firsts: Indices  # (chunks + 1,): the first slice of each chunk of the schedule
    pointers: Indices  # (slices + 1,) into the next two
    columns: Indices  # slots
    values: Floats  # of N
    diagonal: Floats  # (slots,), as are the rest
    weights: Floats  # ω / D
    x: Floats
    rhs: Floats
    damping: float
    scale: float  # a power of two that brings A near 1; x is divided by it


@lean_kernel
def _sort_rows(
    rows: GeneralRows,
    bounds: Indices,
    slots: Indices,
    counts: Indices,
    scratch: Indices,
    start: int,
    stop: int,
) -> None:
    """Give the rows of the chunks from ``start`` to ``stop`` their slots, counted from the chunk's first.

    ``counts`` (chunks,) gets the number of slices. ``scratch`` has three rows that start at zero, each with room for
    the rows of a chunk and for `_LENGTHS` entries for each colour.
    """
    colours, taken, tally = scratch[0], scratch[1], scratch[2]
    one = np.uint64(1)
    for chunk in range(start, stop):
        first, last, most = np.uint64(bounds[chunk, 0]), np.uint64(bounds[chunk, 1]), np.uint64(0)
        for row in range(first, last):
            begin, end = np.uint64(rows.pointers[row]), np.uint64(rows.pointers[row + one])
            for pointer in range(begin, end):
                # Any row but an earlier one of this chunk reads the entry of this row, which is still zero.
                taken[np.uint64(colours[min(rows.columns[pointer] - first, row - first)])] = row + one
            colour = one
            while taken[colour] == row + one:
                colour += one
            key = colour * np.uint64(_LENGTHS) + min(end - begin, np.uint64(_LENGTHS - 1))
            colours[row - first], slots[row], most = colour, key, max(most, colour)
            tally[key] += 1
        slot, keys = 0, (np.int64(most) + 1) * _LENGTHS
        for each in range(keys):
            slot += -slot % WIDTH if each % _LENGTHS == 0 else 0
            slot, tally[each] = slot + tally[each], slot
        counts[chunk] = -(-slot // WIDTH)
        for row in range(first, last):
            key = np.uint64(slots[row])
            slots[row], colours[row - first] = tally[key], 0
            tally[key] += 1
        for each in range(keys):
            tally[each] = 0


@lean_kernel
def _fill_slices(rows: GeneralRows, bounds: Indices, out: Slices, start: int, stop: int) -> None:
    """Copy the rows of the chunks from ``start`` to ``stop`` into ``out``, whose arrays start at zero.

    While ``out.columns`` is empty it only completes the slots, and puts the size of each slice in ``pointers``.
    """
    one, width = np.uint64(1), np.uint64(WIDTH)
    for chunk in range(start, stop):
        first, last = np.uint64(bounds[chunk, 0]), np.uint64(bounds[chunk, 1])
        if not len(out.columns):
            for row in range(first, last):
                out.slots[row] += out.firsts[chunk] * WIDTH
                after, length = out.slots[row] // width + one, rows.pointers[row + one] - rows.pointers[row]
                out.pointers[after] = max(out.pointers[after], (length - 1) * WIDTH)
            continue
        # The padding reads a slot of this chunk, which no other thread writes.
        for entry in range(out.pointers[out.firsts[chunk]], out.pointers[out.firsts[chunk + 1]]):
            out.columns[np.uint64(entry)] = out.firsts[chunk] * WIDTH
        for row in range(first, last):
            slot = np.uint64(out.slots[row])
            target, pointer = (
                np.uint64(out.pointers[slot // width]) + slot % width,
                np.uint64(rows.pointers[row]),
            )
            own = pointer
            for _ in range(rows.pointers[row + one] - rows.pointers[row] - 1):
                own += np.uint64(rows.columns[pointer] < row)
                source = pointer + np.uint64(rows.columns[pointer] >= row)
                out.columns[target] = out.slots[rows.columns[source]]
                out.values[target] = -out.scale * rows.values[source]
                target, pointer = target + width, pointer + one
            diagonal = out.scale * rows.values[own]
            out.diagonal[slot], out.weights[slot] = diagonal, out.damping / diagonal if diagonal > 0 else 0.0


@lean_kernel
def _sweep(slices: Slices, rhs: Floats, x: Floats, residual: Floats, progress: SweepProgress) -> None:
    """Sweeps forward from zero, or backward from x. ``rhs``, x and ``residual`` are (unknowns,).

    The first pass over each chunk only copies the vectors in. Going forward, the last only finds the residual.
    """
    backward, chunk = progress.backward, next_chunk(progress, -1)
    ahead, unscale = -_FETCH_AHEAD if backward else _FETCH_AHEAD, 1 / slices.scale
    while chunk >= 0:
        start, stop = (
            np.uint64(progress.schedule.bounds[chunk, 0]),
            np.uint64(progress.schedule.bounds[chunk, 1]),
        )
        first, last, done = slices.firsts[chunk], slices.firsts[chunk + 1], progress.counters[chunk]
        is_last = done == progress.sweeps - 1
        if done == 0:
            for row in range(start, stop):
                slot = slices.slots[row]
                slices.rhs[slot], slices.x[slot] = rhs[row], x[row] * unscale if backward else 0.0
        for step in range(last - first if done else 0):
            index = np.uint64(last - 1 - step if backward else first + step)
            slot = np.int64(index) * WIDTH
            sums, old = load_row(slices.rhs, slot, _SLICE), load_row(slices.x, slot, _SLICE)
            entry = slices.pointers[index]
            while entry < slices.pointers[index + np.uint64(1)]:
                prefetch(slices.columns, entry + ahead)
                prefetch(slices.values, entry + ahead)
                others = gather_row(slices.x, slices.columns, entry, _SLICE)
                sums, entry = fma(load_row(slices.values, entry, _SLICE), others, sums), entry + WIDTH
            if is_last and not backward:
                store_row(slices.rhs, slot, sums - load_row(slices.diagonal, slot, _SLICE) * old)
            else:
                new = fma(sums, load_row(slices.weights, slot, _SLICE), old * (1 - slices.damping))
                store_row(slices.x, slot, new)
        if is_last:
            for row in range(start, stop):
                x[row] = slices.x[slices.slots[row]] * slices.scale
                if not backward:
                    residual[row] = slices.rhs[slices.slots[row]]
        chunk = next_chunk(progress, chunk)


class ScalarSOR:
    """A smoother for a symmetric matrix with blocks of one entry, and with all of its diagonal stored."""

    def __init__(self, matrix: BlockMatrix, damping: float, dtype: type) -> None:
        self.schedule, self._entries = scattering_schedule(matrix), matrix.entries
        rows, bounds = matrix.general, self.schedule.bounds
        slots, counts = np.empty(matrix.n_rows, np.uint32), np.empty(len(bounds), np.int64)
        room = max((bounds[:, 1] - bounds[:, 0]).max(), (np.diff(rows.pointers).max() + 2) * _LENGTHS)
        least = len(bounds) * ENTRIES_PER_THREAD // (4 * matrix.entries)

        def sort(start: int, stop: int) -> None:
            _sort_rows(rows, bounds, slots, counts, np.zeros((3, room), np.int64), start, stop)

        in_ranges(sort, len(bounds), least)
        firsts = offsets_of(counts)
        diagonal, weights, x, rhs = vectors = aligned(4 * WIDTH * firsts[-1], dtype).reshape(4, -1)
        vectors.fill(0)
        scale = 1 / (magnitude(matrix.values[: matrix.starts[1]]) or 1.0)
        pointers, columns = np.zeros(firsts[-1] + 1, np.int64), np.empty(0, np.uint32)
        slices = Slices(
            slots, firsts, pointers, columns, x[:0], diagonal, weights, x, rhs, float(damping), scale
        )
        in_ranges(partial(_fill_slices, rows, bounds, slices), len(bounds), least)
        size = np.cumsum(pointers, out=pointers)[-1] + 1
        self.slices = slices._replace(columns=np.empty(size, np.uint32), values=np.zeros(size, dtype))
        in_ranges(partial(_fill_slices, rows, bounds, self.slices), len(bounds), least)

    def before(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 2, False, partial(_sweep, self.slices, rhs, x, residual))
        return (steps + 1) * self._entries

    def after(self, rhs: Floats, x: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 1, True, partial(_sweep, self.slices, rhs, x, x))
        return steps * self._entries
