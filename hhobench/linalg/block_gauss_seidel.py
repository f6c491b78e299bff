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
from hhobench.linalg.schedule import SweepProgress, next_chunk, run_sweeps, scattering_schedule
from hhobench.linalg.vectors import magnitude
from hhobench.runtime.arrays import Floats, Indices, aligned
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import constant, fma, prefetch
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
_LARGEST_BLOCK = 18  # The code for a block is unrolled, so a larger one takes too long to compile.


class HalfMatrix(NamedTuple):
    """The matrix and the vectors of the sweeps, in the cycle's precision. The last two are `constant`s."""

    pointers: Indices
    columns: Indices  # where the face of each block of N starts in ``state``
    values: Floats  # each face's blocks of N and then ω D⁻¹, row by row
    # Each face's x and then its t, each padded to the lanes. Together they share a cache line.
    state: Floats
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
def _count_earlier(rows: GeneralRows, half: HalfMatrix, places: Indices, start: int, stop: int) -> None:
    """half.pointers[face + 1] = the blocks of N in its row. ``places`` (faces,) is the position of each face in a
    forward sweep.
    """
    size, runs = np.uint32(len(half.size)), len(half.size) // rows.run
    for face in range(np.uint64(start), np.uint64(stop)):
        count, pointer = 0, rows.pointers[face]
        while pointer < rows.pointers[face + np.uint64(1)]:
            count += places[rows.columns[np.uint64(pointer)] // size] < places[face]
            pointer += runs
        half.pointers[face + np.uint64(1)] = count


@lean_kernel
def _copy_earlier(
    rows: GeneralRows, places: Indices, block: Floats, out: HalfMatrix, start: int, stop: int
) -> None:
    """Fill ``out`` with the blocks of N and ω D⁻¹ of the faces from ``start`` to ``stop``. ``block`` is scratch."""
    size, runs = len(out.size), len(out.size) // rows.run
    for face in range(start, stop):
        kept, pointer = out.pointers[face], rows.pointers[face]
        while pointer < rows.pointers[face + 1]:
            other, source = rows.columns[np.uint64(pointer)] // np.uint32(size), pointer * rows.run * size
            pointer += runs
            if places[other] < places[np.uint64(face)]:
                out.columns[np.uint64(kept)] = other * 2 * len(out.lanes)
                for i in range(size):
                    for j in range(size):
                        target = np.uint64(((kept + face) * size + i) * size + j)
                        out.values[target] = -out.scale * rows.values[np.uint64(source + j * size + i)]
                kept += 1
            elif other == face:
                for i in range(size):
                    for j in range(size):
                        block[i, j] = out.scale * rows.values[np.uint64(source + j * size + i)]
        _invert(block, size)
        for i in range(size):
            for j in range(size):
                target = np.uint64(((kept + face) * size + i) * size + j)
                out.values[target] = -out.damping * block[max(i, j), min(i, j)]


@inlined
def _gather(half: HalfMatrix, face: int, ahead: int) -> Floats:
    """(N x) on this face. It also prefetches the matrix entries that lie ``ahead``, which is negative going
    backward.
    """
    area, terms = len(half.size) ** 2, zero_tile(half.values, half.size)
    begin, end = half.pointers[np.uint64(face)], half.pointers[np.uint64(face + 1)]
    prefetch(half.columns, begin + ahead // max(area, 4))
    for step in range(end - begin):
        pointer = begin + step if ahead > 0 else end - 1 - step
        if ahead < 0 and area > 1:
            # Going backward, a gather is the first to touch an earlier face, and that may lie far away.
            prefetch(half.state, half.columns[np.uint64(max(pointer - _BLOCKS_AHEAD, 0))])
        if ahead > 0 and area > 1:
            # So may a face of another chunk, going forward.
            prefetch(half.state, half.columns[np.uint64(min(pointer + _BLOCKS_AHEAD, len(half.columns) - 1))])
        for line in range(0, area - 3, 12):
            prefetch(half.values, (pointer + face) * area + ahead + line)
        tile = load_tile(half.values, (pointer + face) * area, half.size)
        terms = add_terms(terms, tile, load_row(half.state, half.columns[np.uint64(pointer)], half.size))
    for line in range(0, area, 12):
        prefetch(half.values, (end + face) * area + ahead + line)
    return row_totals(terms)


@inlined
def _fetch_chunk(half: HalfMatrix, rhs: Floats, start: int, stop: int, backward: bool) -> None:
    """Prefetch what a sweep needs first in these faces. A chunk lies far from the one before it."""
    size, width = len(half.size), len(half.lanes)
    first = max(stop - _FACES_AHEAD, start) if backward else start
    last = min(first + _FACES_AHEAD, stop)
    for face in range(first, last, 8):
        prefetch(half.pointers, face)
        for line in range(size):
            prefetch(rhs, face * size + 8 * line)
        for line in range(width):
            prefetch(half.state, 2 * width * face + 16 * line)
    edge = stop if backward else start
    pointer, sign = half.pointers[edge], -1 if backward else 1
    for step in range(0, FETCH_AHEAD, 16):
        prefetch(half.values, (pointer + edge) * size**2 + sign * step)
    for step in range(0, FETCH_AHEAD // size**2, 16):
        prefetch(half.columns, pointer + sign * step)


@inlined
def _relax(half: HalfMatrix, face: int, kept: Floats, defect: Floats) -> None:
    """x = kept + ω D⁻¹ defect on this face, and t += Nᵀ times that."""
    size, area, width = half.size, len(half.size) ** 2, len(half.lanes)
    begin, end = half.pointers[np.uint64(face)], half.pointers[np.uint64(face + 1)]
    value = add_transposed(kept, load_tile(half.values, (end + face) * area, size), defect)
    store_row(half.state, 2 * width * face, trimmed(value, size))
    for pointer in range(begin, end):
        place = half.columns[np.uint64(pointer)] + width
        tile = load_tile(half.values, (pointer + face) * area, size)
        store_row(half.state, place, add_transposed(load_row(half.state, place, size), tile, value))


@inlined
def _write_solution(half: HalfMatrix, face: int, x: Floats) -> None:
    value = like(x, load_row(half.state, 2 * len(half.lanes) * face, half.size))
    store_exactly(x, face * len(half.size), half.size, value * half.scale)


@lean_kernel
def _sweep_forward(
    half: HalfMatrix, rhs: Floats, x: Floats, residual: Floats, progress: SweepProgress
) -> None:
    """Forward sweeps from x = 0. ``rhs``, x and ``residual`` are (unknowns,).

    The last pass over each chunk is not a sweep: it copies x and its residual out of the state.
    """
    size, state, width = half.size, half.state, len(half.lanes)
    zero, chunk = zero_tile(state, size)[0], next_chunk(progress, -1)
    while chunk >= 0:
        start, stop, done = (
            progress.schedule.bounds[chunk, 0],
            progress.schedule.bounds[chunk, 1],
            progress.counters[chunk],
        )
        if done == progress.sweeps - 1:
            for face in range(start, stop):
                _write_solution(half, face, x)
                store_exactly(
                    residual, face * len(size), size, load_row(state, 2 * width * face + width, size)
                )
        else:
            _fetch_chunk(half, rhs, start, stop, False)
            last = -1.0 if done == progress.sweeps - 2 else 0.0
            for face in range(start, stop):
                given, place = (
                    like(state, load_exactly(rhs, face * len(size), size)),
                    2 * width * face + width,
                )
                old = load_row(state, place, size) if done else given
                if len(size) > 1:
                    prefetch(rhs, (face + _FACES_AHEAD) * len(size))
                    prefetch(state, place + 2 * width * _FACES_AHEAD)
                defect = _gather(half, face, FETCH_AHEAD) + old
                store_row(state, place, fma(defect, 1 - half.damping, fma(old, last, given)))
                _relax(half, face, zero, defect)
        chunk = next_chunk(progress, chunk)


@lean_kernel
def _sweep_backward(half: HalfMatrix, rhs: Floats, x: Floats, progress: SweepProgress) -> None:
    """Backward sweeps from the given x, in which t collects b + Nᵀ x. ``rhs`` and x are (unknowns,).

    The first pass over each chunk is not a sweep: it copies x and b into the state.
    """
    size, state, width = half.size, half.state, len(half.lanes)
    chunk = next_chunk(progress, -1)
    while chunk >= 0:
        start, stop, done = (
            progress.schedule.bounds[chunk, 0],
            progress.schedule.bounds[chunk, 1],
            progress.counters[chunk],
        )
        if done == 0:
            for face in range(start, stop):
                store_row(state, 2 * width * face, load_exactly(x, face * len(size), size) * (1 / half.scale))
                store_row(state, 2 * width * face + width, load_exactly(rhs, face * len(size), size))
        else:
            _fetch_chunk(half, rhs, start, stop, True)
            for face in range(stop - 1, start - 1, -1):
                place = 2 * width * face
                if len(size) > 1:
                    # The processor's own prefetching does not follow these descending accesses.
                    prefetch(rhs, (face - _FACES_AHEAD) * len(size))
                    prefetch(state, place - 2 * width * _FACES_AHEAD)
                defect = _gather(half, face, -FETCH_AHEAD) + load_row(state, place + width, size)
                store_row(state, place + width, load_exactly(rhs, face * len(size), size))
                _relax(half, face, load_row(state, place, size) * (1 - half.damping), defect)
        if done == progress.sweeps - 1:
            for face in range(start, stop):
                _write_solution(half, face, x)
        chunk = next_chunk(progress, chunk)


def has_equal_blocks(matrix: BlockMatrix) -> bool:
    """Whether the blocks have one size that is not too large, and are few enough for 32-bit indices."""
    size = matrix.tallest
    return size * matrix.n_rows == matrix.shape[0] and size <= _LARGEST_BLOCK and 4 * matrix.shape[0] < 2**32


class BlockSOR:
    """A smoother for a matrix that `has_equal_blocks`. It equals multiplicative face patches, and is faster."""

    def __init__(self, matrix: BlockMatrix, damping: float, dtype: type) -> None:
        self.schedule, self._entries = scattering_schedule(matrix), matrix.entries
        rows, count, size = matrix.general, matrix.n_rows, matrix.tallest
        places, width = self.schedule.places(), 1 << (size - 1).bit_length()
        half = HalfMatrix(
            pointers=np.zeros(count + 1, np.int64),
            columns=np.empty(0, np.uint32),
            values=np.empty(0, dtype),
            state=aligned(2 * width * count, dtype),
            damping=float(damping),
            scale=1 / (magnitude(matrix.values[: matrix.starts[1]]) or 1.0),
            size=constant(size),
            lanes=constant(width),
        )
        least = count * ENTRIES_PER_THREAD // matrix.entries
        in_ranges(partial(_count_earlier, rows, half, places), count, least)
        blocks = np.cumsum(half.pointers, out=half.pointers)[-1]
        values: Floats = np.empty((blocks + count) * size**2 + width, dtype)
        values[-width:] = 0
        self.half = half._replace(columns=np.empty(blocks, np.uint32), values=values)

        def copy(start: int, stop: int) -> None:
            _copy_earlier(rows, places, np.zeros((size + 1, size)), self.half, start, stop)

        in_ranges(copy, count, least)

    def before(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 1, False, partial(_sweep_forward, self.half, rhs, x, residual))
        return steps * self._entries

    def after(self, rhs: Floats, x: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 1, True, partial(_sweep_backward, self.half, rhs, x))
        return steps * self._entries
