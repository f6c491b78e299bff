"""Block SOR over faces of one size, from half of the symmetric matrix.

That halves a sweep's memory traffic. With A = D - N - Nᵀ, where N couples a face to those that a forward sweep
takes before it, one pass over N both gathers N x and scatters Nᵀ x. Forward, the splitting is

    (D/ω - N) x⁺ = t,        t⁺ = b + (1/ω - 1) D x⁺ + Nᵀ x⁺,

and the residual of x⁺ is t⁺ - t, so it comes for nothing.
"""

from typing import NamedTuple

import numpy as np

from hhobench.discretisation.blocks import ENTRIES_PER_THREAD, FETCH_AHEAD, BlockMatrix, Rows
from hhobench.multigrid.schedule import Turns, run_sweeps, scattering_schedule, take_turn
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill_flat, fma, prefetch
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import (
    add_terms,
    add_transposed,
    load_exactly,
    load_tile,
    row_totals,
    store_exactly,
    zero_tile,
)


class Triangle(NamedTuple):
    """Each face's blocks of N and then ω D⁻¹, row by row. The last two are `constant`s, as in `Rows`."""

    pointers: Indices
    columns: Indices  # the first unknown of each block of N
    values: Floats
    size: tuple[int, ...]
    lanes: tuple[int, ...]


@inlined
def _invert(block: Floats, size: int) -> None:
    """Sweep each pivot of the lower triangle, which leaves minus the inverse. Null directions give zeros."""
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
def _count_earlier(rows: Rows, places: Indices, counts: Indices, start: int, stop: int) -> None:
    size = np.uint32(len(rows.height))
    for face in range(np.uint64(start), np.uint64(stop)):
        count = 0
        for column in rows.columns[rows.pointers[face] : rows.pointers[face + np.uint64(1)]]:
            count += places[column // size] < places[face]
        counts[face] = count


@lean_kernel
def _copy_earlier(
    rows: Rows, places: Indices, damping: float, block: Floats, out: Triangle, start: int, stop: int
) -> None:
    size = len(rows.height)
    for face in range(start, stop):
        kept = out.pointers[face]
        for pointer in range(rows.pointers[face], rows.pointers[face + 1]):
            column, source = rows.columns[np.uint64(pointer)], pointer * size * size
            if places[column // np.uint32(size)] < places[np.uint64(face)]:
                out.columns[np.uint64(kept)] = column
                for i in range(size):
                    for j in range(size):
                        target = np.uint64(((kept + face) * size + i) * size + j)
                        out.values[target] = -rows.values[np.uint64(source + j * size + i)]
                kept += 1
            elif column == face * size:
                for i in range(size):
                    for j in range(size):
                        block[i, j] = rows.values[np.uint64(source + j * size + i)]
        _invert(block, size)
        for i in range(size):
            for j in range(size):
                target = np.uint64(((kept + face) * size + i) * size + j)
                out.values[target] = -damping * block[max(i, j), min(i, j)]


@inlined
def _fetch_back(rhs: Floats, x: Floats, sums: Floats, first: int) -> None:
    """The processor does not see these coming in a backward sweep, whose gathers reach about half as far."""
    index = max(first - 2048, 0)
    prefetch(rhs, index)
    prefetch(x, index)
    prefetch(sums, index)


@inlined
def _gather(half: Triangle, face: int, x: Floats, ahead: int) -> Floats:
    """(N x) on this face. It also starts to fetch the entries that lie ``ahead``."""
    area, terms = len(half.size) ** 2, zero_tile(half.size)
    begin, end = half.pointers[np.uint64(face)], half.pointers[np.uint64(face + 1)]
    prefetch(half.columns, begin + ahead // max(area, 4))
    for pointer in range(begin, end):
        for line in range(0, area, 12):
            prefetch(half.values, (pointer + face) * area + ahead + line)
        tile = load_tile(half.values, (pointer + face) * area, half.size)
        terms = add_terms(terms, tile, load_exactly(x, half.columns[np.uint64(pointer)], half.size))
    for line in range(0, area, 12):
        prefetch(half.values, (end + face) * area + ahead + line)
    return row_totals(terms)


@inlined
def _relax(half: Triangle, face: int, kept: Floats, defect: Floats, x: Floats, sums: Floats) -> None:
    """x = kept + ω D⁻¹ defect on this face, and sums += Nᵀ times that."""
    size, area = half.size, len(half.size) ** 2
    begin, end = half.pointers[np.uint64(face)], half.pointers[np.uint64(face + 1)]
    value = add_transposed(kept, load_tile(half.values, (end + face) * area, size), defect)
    store_exactly(x, face * len(size), size, value)
    for pointer in range(begin, end):
        column, tile = half.columns[np.uint64(pointer)], load_tile(half.values, (pointer + face) * area, size)
        store_exactly(sums, column, size, add_transposed(load_exactly(sums, column, size), tile, value))


@lean_kernel
def _sweep_forward(half: Triangle, damping: float, rhs: Floats, x: Floats, t: Floats, turns: Turns) -> None:
    """From x = 0, whatever x and t hold. The last sweep leaves the residual in t."""
    size, chunk = half.size, take_turn(turns, -1)
    while chunk >= 0:
        known = t if turns.counters[chunk] else rhs
        last = 1.0 if turns.counters[chunk] == turns.sweeps - 1 else 0.0
        for face in range(turns.schedule.bounds[chunk, 0], turns.schedule.bounds[chunk, 1]):
            first = face * len(size)
            old = load_exactly(known, first, size)
            defect = _gather(half, face, x, FETCH_AHEAD) + old
            new = fma(defect, 1 - damping, fma(old, -last, load_exactly(rhs, first, size)))
            store_exactly(t, first, size, new)
            _relax(half, face, fill_flat(0.0, half.lanes), defect, x, t)
        chunk = take_turn(turns, chunk)


@lean_kernel
def _sweep_backward(
    half: Triangle, damping: float, rhs: Floats, x: Floats, sums: Floats, turns: Turns
) -> None:
    """``sums`` collects Nᵀ x, and is zero before and after."""
    size, chunk = half.size, take_turn(turns, -1)
    while chunk >= 0:
        for face in range(turns.schedule.bounds[chunk, 1] - 1, turns.schedule.bounds[chunk, 0] - 1, -1):
            first = face * len(size)
            if len(size) > 1:
                _fetch_back(rhs, x, sums, first)
            known = load_exactly(rhs, first, size) + load_exactly(sums, first, size)
            store_exactly(sums, first, size, fill_flat(0.0, half.lanes))
            defect = _gather(half, face, x, -FETCH_AHEAD) + known
            _relax(half, face, load_exactly(x, first, size) * (1 - damping), defect, x, sums)
        chunk = take_turn(turns, chunk)


def has_equal_blocks(matrix: BlockMatrix) -> bool:
    return len(matrix.rows.height) == matrix.run <= WIDTH


class TriangleSmoother:
    """`MultiplicativeSmoother` with face patches, for a matrix that `has_equal_blocks`."""

    def __init__(self, matrix: BlockMatrix, damping: float, dtype: type) -> None:
        self.schedule = scattering_schedule(matrix)
        self._damping, self._entries, self._sums = damping, matrix.entries, np.zeros(matrix.shape[0])
        rows, count, size = matrix.rows, matrix.n_rows, matrix.run
        places, pointers, taken = np.empty(count, np.int32), np.zeros(count + 1, np.int64), 0
        for start, stop in self.schedule.bounds:
            places[start:stop] = np.arange(taken, taken := taken + stop - start)
        least = count * ENTRIES_PER_THREAD // matrix.entries
        in_ranges(lambda start, stop: _count_earlier(rows, places, pointers[1:], start, stop), count, least)
        blocks = np.cumsum(pointers, out=pointers)[-1]
        values: Floats = np.empty((blocks + count) * size**2 + WIDTH, dtype)
        values[-WIDTH:] = 0
        self.half = Triangle(pointers, np.empty(blocks, np.uint32), values, rows.height, rows.lanes)

        def copy(start: int, stop: int) -> None:
            _copy_earlier(rows, places, damping, np.zeros((size + 1, size)), self.half, start, stop)

        in_ranges(copy, count, least)

    def before(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        run_sweeps(
            self.schedule,
            steps,
            False,
            lambda turns: _sweep_forward(self.half, self._damping, rhs, x, residual, turns),
        )
        return steps * self._entries

    def after(self, rhs: Floats, x: Floats, steps: int) -> int:
        run_sweeps(
            self.schedule,
            steps,
            True,
            lambda turns: _sweep_backward(self.half, self._damping, rhs, x, self._sums, turns),
        )
        return steps * self._entries
