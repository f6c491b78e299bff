"""Block Gauss-Seidel with over-relaxation (SOR) on a `HalfMatrix`: face by face, or in slices of eight faces.

Face by face, a sweep over small blocks spends more instructions on its loops than on its entries. So eight faces of
one colour are relaxed together, one in each lane of a vector. This is the sliced ELLPACK format.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hhobench.linalg.blocks import FETCH_AHEAD, BlockMatrix
from hhobench.linalg.half_matrix import SPARE_COLUMNS, HalfMatrix, begin_pass, end_pass, half_matrix
from hhobench.linalg.schedule import (
    SweepProgress,
    next_chunk,
    run_sweeps,
    scattering_schedule,
    sweeps_in_turn,
)
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fma, prefetch
from hhobench.runtime.slices import (
    blocks_times,
    gather_slice,
    load_slice,
    plus_multiple,
    scatter_slice,
    store_slice,
    transposed_blocks_times,
)
from hhobench.runtime.tiles import (
    add_terms,
    add_transposed,
    load_row,
    load_tile,
    row_totals,
    store_row,
    trimmed,
    zero_tile,
)

_FACES_AHEAD = 128
# Rows with more entries than this keep the processor busy in any order, so colouring them gains nothing.
_LONGEST_COLOURED = 130
_LARGEST_SLICED = 4


@inlined
def _gather(half: HalfMatrix, slot: int, sign: int) -> Floats:
    """(N x) on this face. It also prefetches what lies ahead, in the direction of the ``sign``."""
    area, terms = len(half.size) ** 2, zero_tile(half.values, half.size)
    begin, end = half.pointers[np.uint64(slot)], half.pointers[np.uint64(slot + 1)]
    prefetch(half.columns, begin + sign * 4 * SPARE_COLUMNS)
    pointer = (begin if sign > 0 else end - 1) - sign
    for _ in range(end - begin):
        pointer += sign
        if area > 1:
            prefetch(half.x, half.columns[np.uint64(pointer + (1 + sign) * SPARE_COLUMNS)])
        for line in range(0, area - 3, 12):
            prefetch(half.values, (pointer + slot) * area + sign * FETCH_AHEAD + line)
        tile = load_tile(half.values, (pointer + slot) * area, half.size)
        known = load_row(half.x, half.columns[np.uint64(pointer + SPARE_COLUMNS)], half.size)
        terms = add_terms(terms, tile, known)
    for line in range(0, area, 12):
        prefetch(half.values, (end + slot) * area + sign * FETCH_AHEAD + line)
    return row_totals(terms)


@inlined
def _relax(half: HalfMatrix, slot: int, kept: Floats, defect: Floats) -> None:
    """x = kept + ω D⁻¹ defect on this face, and t += Nᵀ times that."""
    size, area = half.size, len(half.size) ** 2
    begin, end = half.pointers[np.uint64(slot)], half.pointers[np.uint64(slot + 1)]
    value = add_transposed(kept, load_tile(half.values, (end + slot) * area, size), defect)
    store_row(half.x, len(half.pitch) * slot, trimmed(value, size))
    for pointer in range(begin, end):
        place = half.columns[np.uint64(pointer + SPARE_COLUMNS)]
        tile = load_tile(half.values, (pointer + slot) * area, size)
        store_row(half.t, place, add_transposed(load_row(half.t, place, size), tile, value))


@lean_kernel
def _sweep_faces(half: HalfMatrix, rhs: Floats, x: Floats, residual: Floats, progress: SweepProgress) -> None:
    """Sweeps forward from zero, or backward from x. ``rhs``, x and ``residual`` are (unknowns,)."""
    size, width, backward = half.size, len(half.lanes), progress.backward
    sign, chunk = 1 if backward else -1, next_chunk(progress, -1)
    while chunk >= 0:
        count, of_x, of_defect, of_t = begin_pass(half, rhs, x, progress, chunk)
        first = half.firsts[chunk + 1] if backward else half.firsts[chunk] - 1
        for step in range(count):
            slot = first + sign * step
            place = 2 * width * slot
            if len(size) > 1:
                prefetch(half.rhs, width * (slot + sign * _FACES_AHEAD))
                prefetch(half.x, place + 2 * width * sign * _FACES_AHEAD)
            old, given = load_row(half.t, place, size), load_row(half.rhs, width * slot, size)
            defect = _gather(half, slot, sign) + old
            store_row(half.t, place, fma(defect, of_defect, fma(old, of_t, given)))
            _relax(half, slot, load_row(half.x, place, size) * of_x, defect)
        end_pass(half, x, residual, progress, chunk)
        chunk = next_chunk(progress, chunk)


@lean_kernel
def _sweep_slices(
    half: HalfMatrix, rhs: Floats, x: Floats, residual: Floats, progress: SweepProgress
) -> None:
    """`_sweep_faces`, for groups of `WIDTH` faces."""
    size, span, block_step = half.size, WIDTH * len(half.lanes), WIDTH * len(half.size)
    values, row_step, backward = half.values, half.row_step, progress.backward
    sign, chunk = 1 if backward else -1, next_chunk(progress, -1)
    while chunk >= 0:
        count, of_x, of_defect, of_t = begin_pass(half, rhs, x, progress, chunk)
        first = half.firsts[chunk + 1] if backward else half.firsts[chunk] - 1
        for step in range(count):
            index = first + sign * step
            place, begin, end = (
                span * index,
                half.pointers[np.uint64(index)],
                half.pointers[np.uint64(index + 1)],
            )
            # A chunk reads its x and t in no order, so those of the next one are fetched meanwhile.
            for line in range(0, span, 16):
                prefetch(half.x, place + sign * count * span + line)
                prefetch(half.t, place + sign * count * span + line)
            defect = old = load_slice(half.t, place, size)
            # The processor fetches the values ahead by itself, as long as they are read in one direction.
            column = begin if backward else end - 1
            for _ in range(end - begin):
                known = gather_slice(half.x, half.columns, SPARE_COLUMNS + column * WIDTH, size)
                products = blocks_times(values, (column + index) * block_step, row_step, known)
                defect, column = plus_multiple(defect, 1.0, products), column + sign
            given = plus_multiple(load_slice(half.rhs, place, size), of_t, old)
            store_slice(half.t, place, plus_multiple(given, of_defect, defect))
            value = blocks_times(values, (end + index) * block_step, row_step, defect)
            value = plus_multiple(value, of_x, load_slice(half.x, place, size))
            store_slice(half.x, place, value)
            for column in range(begin, end):
                products = transposed_blocks_times(values, (column + index) * block_step, row_step, value)
                scatter_slice(half.t, half.columns, SPARE_COLUMNS + column * WIDTH, products)
        end_pass(half, x, residual, progress, chunk)
        chunk = next_chunk(progress, chunk)


class BlockSOR:
    """A smoother for a matrix that `has_equal_blocks`. It equals multiplicative face patches, and is faster.

    It takes the faces of each chunk in order. If they may be ``coloured``, it colours those whose rows are short.
    Any columns past the last row are left out.
    """

    def __init__(self, matrix: BlockMatrix, damping: float, dtype: type, coloured: bool = False) -> None:
        self.schedule, self.entries = scattering_schedule(matrix), matrix.entries
        coloured &= matrix.tallest <= 2 or matrix.entries <= _LONGEST_COLOURED * matrix.n_rows
        sliced = coloured and matrix.tallest <= _LARGEST_SLICED
        self.half = half_matrix(matrix, self.schedule, damping, dtype, coloured, WIDTH if sliced else 1)
        self._sweep = partial(_sweep_slices if sliced else _sweep_faces, self.half)

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 1, False, partial(self._sweep, rhs, x, residual))
        return steps * self.entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        run_sweeps(self.schedule, steps + 1, True, partial(self._sweep, rhs, x, x))
        return steps * self.entries

    def places_of(self, unknowns: Indices) -> tuple[Indices, Indices]:
        """Where the sweeps keep these unknowns: in their x and t, and in their right-hand side."""
        faces, within = np.divmod(unknowns, len(self.half.size))
        slots = self.half.slots[faces].astype(np.intp)
        return slots * len(self.half.pitch) + within, slots * len(self.half.lanes) + within

    def passes(self, rhs: Floats, x: Floats, residual: Floats | None, steps: int) -> Iterator[int]:
        """`presmooth`, or without a ``residual`` `postsmooth`, pass by pass. It yields the number of each when done.

        There is one more than the ``steps``: going forward the last only copies out, and backward the first copies in.
        """
        work = partial(self._sweep, rhs, x, x if residual is None else residual)
        return sweeps_in_turn(self.schedule, steps + 1, residual is None, work)
