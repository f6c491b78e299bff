"""Block Gauss-Seidel with over-relaxation (SOR), for blocks of one size, from half of the symmetric matrix.

Reading only half of the matrix halves a sweep's memory traffic. Write A = D - N - Nᵀ, where N couples a face to
those that a forward sweep takes before it. One pass over N then both gathers N x and scatters Nᵀ x. A forward
sweep is

    (D/ω - N) x⁺ = t,        t⁺ = b + (1/ω - 1) D x⁺ + Nᵀ x⁺.

The residual of x⁺ is t⁺ - t, so no further product is needed to find it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import ENTRIES_PER_THREAD, FETCH_AHEAD, BlockMatrix, GeneralRows
from hhobench.linalg.row_colours import colour_rows, for_each_row, sorted_slots
from hhobench.linalg.schedule import Schedule, SweepProgress, next_chunk, run_sweeps, scattering_schedule
from hhobench.linalg.vectors import magnitude
from hhobench.runtime.arrays import Floats, Indices, aligned, offsets_of
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, constant, fma, prefetch
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import (
    add_terms,
    add_transposed,
    like,
    load_exactly,
    load_row,
    load_tile,
    row_totals,
    store_exactly,
    store_row,
    trimmed,
    zero_tile,
)

_FACES_AHEAD, _BLOCKS_AHEAD = 128, 64
# Rows with more entries than this keep the processor busy in any order, so colouring them gains nothing.
_LONGEST_COLOURED = 130
_LARGEST_BLOCK = 18  # The code for a block is unrolled, so a larger one takes too long to compile.


class HalfMatrix(NamedTuple):
    """The matrix and the vectors of the sweeps, in the cycle's precision. The last two fields are `constant`s.

    All are stored by slot, which is a face's place in a forward sweep, so that a sweep reads them as streams.
    """

    slots: Indices  # (faces,)
    firsts: Indices  # (chunks + 1,): the first slot of each chunk of the schedule
    pointers: Indices  # (slots + 1,): the blocks of N before each slot
    # Where the face of each block of N starts in ``state``. It has `_BLOCKS_AHEAD` zeros at each end.
    columns: Indices
    values: Floats  # each face's blocks of N and then ω D⁻¹, row by row
    # Each face's x and then its t, each padded to the lanes. Together they share a cache line.
    state: Floats
    rhs: Floats  # padded likewise
    damping: float
    scale: float  # a power of two that brings A near 1; the state's x is divided by it
    size: tuple[int, ...]
    lanes: tuple[int, ...]


@inlined
def _invert(block: Floats, size: int) -> None:
    """Replace the lower triangle of ``block`` (size + 1, size) by minus its inverse, by symmetric Gauss-Jordan
    steps.

    A direction in which the block is singular gives zeros. The last row is scratch.
    """
    for i in range(size):
        block[size, i] = 1e-14 * block[i, i]
    for p in range(size):
        reciprocal = 1 / block[p, p] if block[p, p] > block[size, p] else 0.0
        for i in range(size):
            for j in range(size):
                if i != p and j != p and j <= i:
                    block[i, j] -= block[max(i, p), min(i, p)] * block[max(j, p), min(j, p)] * reciprocal
        for i in range(size):
            block[max(i, p), min(i, p)] *= reciprocal
        block[p, p] = -reciprocal


@lean_kernel
def _count_earlier(
    rows: GeneralRows, size: tuple[int, ...], ranks: Indices, counts: Indices, start: int, stop: int
) -> None:
    """counts[face] = the blocks of N in its row: those of the faces with a lower entry in ``ranks`` (faces,)."""
    runs = len(size) // rows.run
    for face in range(np.uint64(start), np.uint64(stop)):
        count, pointer = 0, rows.pointers[face]
        while pointer < rows.pointers[face + np.uint64(1)]:
            count += ranks[rows.columns[np.uint64(pointer)] // np.uint32(len(size))] < ranks[face]
            pointer += runs
        counts[face] = count


@lean_kernel
def _copy_earlier(
    rows: GeneralRows, block: Floats, chosen: Indices, out: HalfMatrix, start: int, stop: int
) -> None:
    """Fill ``out`` with the blocks of N and ω D⁻¹ of the faces from ``start`` to ``stop``.

    ``block`` is scratch, and so is ``chosen``, which has room for a row's blocks.
    """
    size, runs = len(out.size), len(out.size) // rows.run
    for face in range(np.uint64(start), np.uint64(stop)):
        slot, count, own, pointer = np.int64(out.slots[face]), np.uint64(0), 0, rows.pointers[face]
        # Which blocks are earlier is as good as random, so they are listed without a branch.
        while pointer < rows.pointers[face + np.uint64(1)]:
            other = out.slots[rows.columns[np.uint64(pointer)] // np.uint32(size)]
            for line in range(0, size * size, WIDTH):
                prefetch(rows.values, pointer * rows.run * size + FETCH_AHEAD + line)
            chosen[count], own = pointer, pointer if other == slot else own
            count, pointer = count + np.uint64(other < slot), pointer + runs
        kept = out.pointers[np.uint64(slot)]
        for pointer in chosen[:count]:
            other = out.slots[rows.columns[np.uint64(pointer)] // np.uint32(size)]
            out.columns[np.uint64(kept + _BLOCKS_AHEAD)] = other * 2 * len(out.lanes)
            for i in range(size):
                for j in range(size):
                    source = np.uint64((pointer * rows.run + j) * size + i)
                    out.values[np.uint64(((kept + slot) * size + i) * size + j)] = (
                        -out.scale * rows.values[source]
                    )
            kept += 1
        for i in range(size):
            for j in range(size):
                block[i, j] = out.scale * rows.values[np.uint64((own * rows.run + j) * size + i)]
        _invert(block, size)
        for i in range(size):
            for j in range(size):
                target = np.uint64(((kept + slot) * size + i) * size + j)
                out.values[target] = -out.damping * block[max(i, j), min(i, j)]


@inlined
def _gather(half: HalfMatrix, slot: int, sign: int) -> Floats:
    """(N x) on this face. It also prefetches what lies ahead, in the direction of the ``sign``."""
    area, terms = len(half.size) ** 2, zero_tile(half.values, half.size)
    begin, end = half.pointers[np.uint64(slot)], half.pointers[np.uint64(slot + 1)]
    prefetch(half.columns, begin + sign * 4 * _BLOCKS_AHEAD)
    for pointer in range(begin, end):
        if area > 1:
            prefetch(half.state, half.columns[np.uint64(pointer + (1 + sign) * _BLOCKS_AHEAD)])
        for line in range(0, area - 3, 12):
            prefetch(half.values, (pointer + slot) * area + sign * FETCH_AHEAD + line)
        tile = load_tile(half.values, (pointer + slot) * area, half.size)
        known = load_row(half.state, half.columns[np.uint64(pointer + _BLOCKS_AHEAD)], half.size)
        terms = add_terms(terms, tile, known)
    for line in range(0, area, 12):
        prefetch(half.values, (end + slot) * area + sign * FETCH_AHEAD + line)
    return row_totals(terms)


@inlined
def _relax(half: HalfMatrix, slot: int, kept: Floats, defect: Floats) -> None:
    """x = kept + ω D⁻¹ defect on this face, and t += Nᵀ times that."""
    size, area, width = half.size, len(half.size) ** 2, len(half.lanes)
    begin, end = half.pointers[np.uint64(slot)], half.pointers[np.uint64(slot + 1)]
    value = add_transposed(kept, load_tile(half.values, (end + slot) * area, size), defect)
    store_row(half.state, 2 * width * slot, trimmed(value, size))
    for pointer in range(begin, end):
        place = half.columns[np.uint64(pointer + _BLOCKS_AHEAD)] + width
        tile = load_tile(half.values, (pointer + slot) * area, size)
        store_row(half.state, place, add_transposed(load_row(half.state, place, size), tile, value))


@inlined
def _copy_in(half: HalfMatrix, rhs: Floats, x: Floats, start: int, stop: int, from_zero: bool) -> None:
    """Set x, and t = b, on these faces."""
    size, width = half.size, len(half.lanes)
    for face in range(start, stop):
        place, given = width * half.slots[np.uint64(face)], load_exactly(rhs, face * len(size), size)
        known = (
            zero_tile(x, size)[0] if from_zero else load_exactly(x, face * len(size), size) * (1 / half.scale)
        )
        store_row(half.state, 2 * place, known)
        store_row(half.state, 2 * place + width, given)
        store_row(half.rhs, place, given)


@inlined
def _copy_out(half: HalfMatrix, part: int, factor: float, out: Floats, start: int, stop: int) -> None:
    """out = factor times x, or with ``part`` 1 times t, on these faces."""
    size, width = half.size, len(half.lanes)
    for face in range(start, stop):
        value = like(out, load_row(half.state, width * (2 * half.slots[np.uint64(face)] + part), size))
        store_exactly(out, face * len(size), size, value * factor)


@lean_kernel
def _sweep(half: HalfMatrix, rhs: Floats, x: Floats, residual: Floats, progress: SweepProgress) -> None:
    """Sweeps forward from zero, or backward from x. ``rhs``, x and ``residual`` are (unknowns,).

    Going forward, the last pass over each chunk is not a sweep: it only copies x and its residual out. Going
    backward, t collects b + Nᵀ x, and the first pass only copies x and b in.
    """
    size, state, width, backward = half.size, half.state, len(half.lanes), progress.backward
    sign, chunk = -1 if backward else 1, next_chunk(progress, -1)
    of_x, of_defect = (1 - half.damping, 0.0) if backward else (0.0, 1 - half.damping)
    while chunk >= 0:
        start, stop = progress.schedule.bounds[chunk, 0], progress.schedule.bounds[chunk, 1]
        first, last, done = half.firsts[chunk], half.firsts[chunk + 1], progress.counters[chunk]
        if done == 0:
            _copy_in(half, rhs, x, start, stop, not backward)
        # The last forward sweep leaves the residual t⁺ - t in the place of t⁺.
        of_t = -1.0 if done == progress.sweeps - 2 and not backward else 0.0
        for step in range(last - first if done != (0 if backward else progress.sweeps - 1) else 0):
            slot = last - 1 - step if backward else first + step
            place = 2 * width * slot
            if len(size) > 1:
                prefetch(half.rhs, width * (slot + sign * _FACES_AHEAD))
                prefetch(state, place + 2 * width * sign * _FACES_AHEAD)
            old, given = load_row(state, place + width, size), load_row(half.rhs, width * slot, size)
            defect = _gather(half, slot, sign) + old
            store_row(state, place + width, fma(defect, of_defect, fma(old, of_t, given)))
            _relax(half, slot, load_row(state, place, size) * of_x, defect)
        if done == progress.sweeps - 1:
            _copy_out(half, 0, half.scale, x, start, stop)
            if not backward:
                _copy_out(half, 1, 1.0, residual, start, stop)
        chunk = next_chunk(progress, chunk)


def has_equal_blocks(matrix: BlockMatrix) -> bool:
    """Whether the blocks have one size that is not too large, and are few enough for 32-bit indices."""
    size = matrix.tallest
    return size * matrix.n_rows == matrix.shape[0] and size <= _LARGEST_BLOCK and 4 * matrix.shape[0] < 2**32


def _sweep_order(matrix: BlockMatrix, schedule: Schedule, coloured: bool) -> tuple[Indices, Indices]:
    """Each face's slot, and the number of blocks of N in its row."""
    bounds, counts = schedule.bounds, np.empty(matrix.n_rows, np.int64)
    if coloured:
        colours = colour_rows(matrix, bounds)
        ranks: Indices = colours + for_each_row(np.arange(len(bounds)) * colours.max(), bounds)
    else:
        ranks = schedule.places()
    count = partial(_count_earlier, matrix.general, constant(matrix.tallest), ranks, counts)
    in_ranges(count, matrix.n_rows, matrix.n_rows * ENTRIES_PER_THREAD // matrix.entries)
    return sorted_slots(colours, counts, bounds, 1)[0] if coloured else ranks, counts


class BlockSOR:
    """A smoother for a matrix that `has_equal_blocks`. It equals multiplicative face patches, and is faster.

    It takes the faces of each chunk in order. If they may be ``coloured``, it colours those whose rows are short.
    """

    def __init__(self, matrix: BlockMatrix, damping: float, dtype: type, coloured: bool = False) -> None:
        self.schedule, self._entries = scattering_schedule(matrix), matrix.entries
        count, size, bounds = matrix.n_rows, matrix.tallest, self.schedule.bounds
        coloured &= matrix.entries <= _LONGEST_COLOURED * count
        self.slots, counts = _sweep_order(matrix, self.schedule, coloured)
        pointers, width = np.zeros(count + 1, np.int64), 1 << (size - 1).bit_length()
        pointers[1:][self.slots] = counts
        blocks = np.cumsum(pointers, out=pointers)[-1]
        self.half = HalfMatrix(
            slots=self.slots,
            firsts=offsets_of(bounds[:, 1] - bounds[:, 0]),
            pointers=pointers,
            columns=np.zeros(blocks + 2 * _BLOCKS_AHEAD, np.uint32),
            values=np.empty((blocks + count) * size**2 + width, dtype),
            state=aligned(2 * width * count, dtype),
            rhs=aligned(width * count, dtype),
            damping=float(damping),
            scale=1 / (magnitude(matrix.values[: matrix.starts[1]]) or 1.0),
            size=constant(size),
            lanes=constant(width),
        )
        self.half.values[-width:] = 0

        def copy(start: int, stop: int) -> None:
            block, chosen = np.zeros((size + 1, size)), np.empty(counts.max() + 1, np.int64)
            _copy_earlier(matrix.general, block, chosen, self.half, start, stop)

        in_ranges(copy, count, count * ENTRIES_PER_THREAD // matrix.entries)

    def before(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 1, False, partial(_sweep, self.half, rhs, x, residual))
        return steps * self._entries

    def after(self, rhs: Floats, x: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 1, True, partial(_sweep, self.half, rhs, x, x))
        return steps * self._entries
