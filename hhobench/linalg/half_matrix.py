"""Half of a symmetric matrix with blocks of one size, as Gauss-Seidel sweeps with over-relaxation (SOR) read it.

Reading only half of the matrix halves a sweep's memory traffic. Write A = D - N - Nᵀ, where N couples a face to
those that a forward sweep takes before it. One pass over N then both gathers N x and scatters Nᵀ x. A forward
sweep is

    (D/ω - N) x⁺ = t,        t⁺ = b + (1/ω - 1) D x⁺ + Nᵀ x⁺.

The residual of x⁺ is t⁺ - t, so no further product is needed to find it. Going backward, t collects b + Nᵀ x.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import ENTRIES_PER_THREAD, FETCH_AHEAD, BlockMatrix, GeneralRows
from hhobench.linalg.row_colours import colour_rows, for_each_row, sorted_slots
from hhobench.linalg.schedule import Schedule, SweepProgress
from hhobench.linalg.vectors import magnitude
from hhobench.runtime.arrays import Floats, Indices, aligned, as_index, offsets_of
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, constant, prefetch
from hhobench.runtime.slices import lane_of
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import like, load_exactly, load_row, store_exactly, store_row, zero_tile

SPARE_COLUMNS = 64  # at each end of `HalfMatrix.columns`, so that a sweep may look ahead
_LARGEST_BLOCK = 18  # The code for a block is unrolled, so a larger one takes too long to compile.


class HalfMatrix(NamedTuple):
    """The matrix and the vectors of the sweeps, in the cycle's precision. The last four fields are `constant`s.

    All are stored by slot, which is a face's place in a backward sweep, so that a sweep reads them as streams.
    Processors read a stream faster upwards, and a one-sided cycle has only backward sweeps.
    Consecutive slots form groups, whose rows are padded with zeros to one length and interleaved entry by entry.
    Slices keep each row of their blocks in a stream of its own, because processors fetch several streams faster than
    one. Single faces keep their x and t side by side, to share a cache line.
    """

    slots: Indices  # for each block of columns. Those past the last row have 0, which keeps them out of N.
    firsts: Indices  # (chunks + 1,): chunk c of the schedule has the groups from firsts[c + 1] to firsts[c]
    pointers: Indices  # (groups + 1,): the sum of the lengths of the groups before each
    columns: Indices  # where the face of each block of N starts in x and in t
    values: Floats  # each group's blocks of N and then of ω D⁻¹, row by row
    row_step: int  # from one row of a block to the next, in ``values``
    x: Floats  # each face's part is padded to the lanes, as in the next two
    t: Floats
    rhs: Floats
    damping: float
    scale: float  # a power of two that brings A near 1; x is divided by it
    size: tuple[int, ...]
    lanes: tuple[int, ...]
    group: tuple[int, ...]  # its slots: one, or a slice of `WIDTH`
    pitch: tuple[int, ...]  # from one face's part of x or t to the next


def has_equal_blocks(matrix: BlockMatrix) -> bool:
    """Whether the blocks have one size that is not too large, and are few enough for 32-bit indices."""
    size = matrix.tallest
    return size * matrix.n_rows == matrix.shape[0] and size <= _LARGEST_BLOCK and 4 * matrix.shape[0] < 2**32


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
def _find_longest(slots: Indices, counts: Indices, group: tuple[int, ...], longest: Indices) -> None:
    """longest[g] = the greatest of the ``counts`` (faces,) in group g. It starts at zero."""
    for face in range(len(slots)):
        index = slots[face] // np.uint32(len(group))
        longest[index] = max(longest[index], counts[face])


@lean_kernel
def _point_at_own_slots(out: HalfMatrix, start: int, stop: int) -> None:
    """Make each column of these groups that of its own row. Padding then touches nothing of another thread."""
    group, width = len(out.group), len(out.lanes)
    for index in range(start, stop):
        for column in range(out.pointers[np.uint64(index)], out.pointers[np.uint64(index + 1)]):
            for place in range(group):
                entry = np.uint64(SPARE_COLUMNS + column * group + lane_of(place, width))
                out.columns[entry] = (index * group + place) * width


@lean_kernel
def _copy_earlier(
    rows: GeneralRows, block: Floats, chosen: Indices, out: HalfMatrix, start: int, stop: int
) -> None:
    """Fill ``out`` with the blocks of N and ω D⁻¹ of the faces from ``start`` to ``stop``.

    ``block`` is scratch, and so is ``chosen``, which has room for a row's blocks.
    """
    size, runs, group = len(out.size), len(out.size) // rows.run, len(out.group)
    block_step, row_step = (size * group, out.row_step) if group > 1 else (size * size, size)
    for face in range(np.uint64(start), np.uint64(stop)):
        slot, count, own, pointer = out.slots[face], np.uint64(0), 0, rows.pointers[face]
        # Which blocks are earlier is as good as random, so they are listed without a branch.
        while pointer < rows.pointers[face + np.uint64(1)]:
            neighbour = rows.columns[np.uint64(pointer)] // np.uint32(size)
            for line in range(0, size * size - 1, WIDTH):
                prefetch(rows.values, pointer * rows.run * size + FETCH_AHEAD + line)
            chosen[count], own = pointer, pointer if neighbour == face else own
            count, pointer = count + np.uint64(out.slots[neighbour] > slot), pointer + runs
        index = as_index(slot // np.uint32(group))
        lane, kept = (
            lane_of(as_index(slot % np.uint32(group)), len(out.lanes)),
            out.pointers[np.uint64(index)],
        )
        for pointer in chosen[:count]:
            other = out.slots[rows.columns[np.uint64(pointer)] // np.uint32(size)]
            out.columns[np.uint64(SPARE_COLUMNS + kept * group + lane)] = other * len(out.pitch)
            for i in range(size):
                for j in range(size):
                    source = np.uint64((pointer * rows.run + j) * size + i)
                    target = np.uint64((kept + index) * block_step + i * row_step + j * group + lane)
                    out.values[target] = -out.scale * rows.values[source]
            kept += 1
        for i in range(size):
            for j in range(size):
                block[i, j] = out.scale * rows.values[np.uint64((own * rows.run + j) * size + i)]
        _invert(block, size)
        last = out.pointers[np.uint64(index + 1)] + index
        for i in range(size):
            for j in range(size):
                target = np.uint64(last * block_step + i * row_step + j * group + lane)
                out.values[target] = -out.damping * block[max(i, j), min(i, j)]


def _for_all_columns(by_row: Indices, matrix: BlockMatrix, filler: int) -> Indices:
    extra = len(matrix.column_offsets) - len(matrix.row_offsets)
    return np.append(by_row, np.full(extra, filler, by_row.dtype)) if extra else by_row


def _sweep_order(
    matrix: BlockMatrix, schedule: Schedule, coloured: bool, group: int
) -> tuple[Indices, Indices, Indices]:
    """Each face's place in a forward sweep, each chunk's first place, and the blocks of N in each face's row."""
    bounds, counts = schedule.bounds, np.empty(matrix.n_rows, np.int64)
    if coloured:
        colours = colour_rows(matrix, bounds)
        ranks: Indices = colours + for_each_row(np.arange(len(bounds)) * colours.max(), bounds)
    else:
        ranks = schedule.places()
    ranks = _for_all_columns(ranks, matrix, ranks.max())
    count = partial(_count_earlier, matrix.general, constant(matrix.tallest), ranks, counts)
    in_ranges(count, matrix.n_rows, matrix.n_rows * ENTRIES_PER_THREAD // matrix.entries)
    if coloured:
        return *sorted_slots(colours, counts, bounds, group), counts
    return ranks[: matrix.n_rows], offsets_of(bounds[:, 1] - bounds[:, 0]), counts


def half_matrix(
    matrix: BlockMatrix, schedule: Schedule, damping: float, dtype: type, coloured: bool, group: int
) -> HalfMatrix:
    """For a matrix that `has_equal_blocks`. A ``group`` of several faces needs them ``coloured``."""
    places, firsts, counts = _sweep_order(matrix, schedule, coloured, group)
    slots = np.uint32(firsts[-1] - 1) - places
    size, groups = matrix.tallest, firsts[-1] // group
    pointers, width = np.zeros(groups + 1, np.int64), 1 << (size - 1).bit_length()
    _find_longest(slots, counts, constant(group), pointers[1:])
    blocks = np.cumsum(pointers, out=pointers)[-1] * group
    length, stream = width * firsts[-1], (blocks + firsts[-1]) * size
    state = aligned(2 * length, dtype, np.zeros)
    half = HalfMatrix(
        slots=_for_all_columns(slots, matrix, 0),
        firsts=groups - firsts // group,
        pointers=pointers,
        columns=np.zeros(blocks + 2 * SPARE_COLUMNS, np.uint32),
        values=aligned(stream * size + width, dtype, np.zeros),
        row_step=stream if group > 1 else size,
        x=state,
        t=state[length if group > 1 else width :],
        rhs=aligned(length, dtype, np.zeros),
        damping=float(damping),
        scale=1 / (magnitude(matrix.values[: matrix.starts[1]]) or 1.0),
        size=constant(size),
        lanes=constant(width),
        group=constant(group),
        pitch=constant(width if group > 1 else 2 * width),
    )
    if group > 1:
        in_ranges(partial(_point_at_own_slots, half), groups, groups * ENTRIES_PER_THREAD // max(blocks, 1))

    def copy(start: int, stop: int) -> None:
        block, chosen = np.zeros((size + 1, size)), np.empty(counts.max() + 1, np.int64)
        _copy_earlier(matrix.general, block, chosen, half, start, stop)

    in_ranges(copy, matrix.n_rows, matrix.n_rows * ENTRIES_PER_THREAD // matrix.entries)
    return half


@inlined
def _copy_in(half: HalfMatrix, rhs: Floats, x: Floats, start: int, stop: int, from_zero: bool) -> None:
    """Set x, and t = b, on these faces."""
    size, pitch, unscale = half.size, len(half.pitch), 1 / half.scale
    for face in range(start, stop):
        slot, given = half.slots[np.uint64(face)], load_exactly(rhs, face * len(size), size)
        known = zero_tile(x, size)[0] if from_zero else load_exactly(x, face * len(size), size) * unscale
        store_row(half.x, slot * pitch, known)
        store_row(half.t, slot * pitch, given)
        store_row(half.rhs, slot * len(half.lanes), given)


@inlined
def _copy_out(half: HalfMatrix, source: Floats, factor: float, out: Floats, start: int, stop: int) -> None:
    """out = factor times ``source``, which is x or t, on these faces."""
    size, pitch = half.size, len(half.pitch)
    for face in range(start, stop):
        value = like(out, load_row(source, pitch * half.slots[np.uint64(face)], size))
        store_exactly(out, face * len(size), size, value * factor)


@inlined
def begin_pass(
    half: HalfMatrix, rhs: Floats, x: Floats, progress: SweepProgress, chunk: int
) -> tuple[int, float, float, float]:
    """Start a pass over a chunk. Returns how many groups to relax, and the weights for that.

    With d = t + N x, a face gets x⁺ = of_x x + ω D⁻¹ d and t⁺ = b + of_d d + of_t t, before later faces add to t⁺.
    One pass is not a sweep: the last going forward, which only copies out, and the first going backward.
    """
    done, bounds = progress.counters[chunk], progress.schedule.bounds
    if done == 0:
        _copy_in(half, rhs, x, bounds[chunk, 0], bounds[chunk, 1], not progress.backward)
    groups = half.firsts[chunk] - half.firsts[chunk + 1]
    if progress.backward:
        return groups * (done > 0), 1 - half.damping, 0.0, 0.0
    # The last forward sweep leaves the residual t⁺ - t in the place of t⁺.
    return groups * (done < progress.sweeps - 1), 0.0, 1 - half.damping, -1.0 * (done == progress.sweeps - 2)


@inlined
def end_pass(half: HalfMatrix, x: Floats, residual: Floats, progress: SweepProgress, chunk: int) -> None:
    """After the last pass over a chunk, copy x out, and going forward also its ``residual``."""
    start, stop = progress.schedule.bounds[chunk, 0], progress.schedule.bounds[chunk, 1]
    if progress.counters[chunk] == progress.sweeps - 1:
        _copy_out(half, half.x, half.scale, x, start, stop)
        if not progress.backward:
            _copy_out(half, half.t, 1.0, residual, start, stop)
