"""A block Cholesky factorisation that drops small blocks.

A block E between the faces i and j is dropped if |E| ≤ tolerance √(s_i s_j), for given scales s. Its absolute
values are then added to the two diagonals, as Ajiz and Jennings do, so that L Lᵀ - A is positive semidefinite.
Hence the factorisation cannot break down, and the eigenvalues of (L Lᵀ)⁻¹ A lie in (0, 1].

All blocks have one size. A face with another number of unknowns is cut into such blocks, and the last is padded.

The faces come in subdomains that the matrix does not couple, and then a separator. Threads take whole subdomains.
Each sums its contributions to the separator apart from the others, so the result does not depend on their number.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import BlockMatrix, GeneralRows
from hhobench.runtime.arrays import Floats, Indices, as_index, offsets_of
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, constant, prefetch
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.tiles import (
    add_transposed,
    load_row,
    load_tile,
    store_exactly,
    store_row,
    zero_tile,
)

# A pivot below this share of its first value is round-off, as in the last face of a part with no Dirichlet boundary.
_LEAST_PIVOT = 1e-13
_ROWS_AHEAD = 6


class Factor(NamedTuple):
    """L by block columns. Column j has the blocks from ``pointers[j]`` to ``pointers[j + 1]``, each row by row.

    The first is L_jj⁻ᵀ, and the others are -L_ijᵀ for ascending i. The last two fields are `constant`s.
    """

    pointers: Indices
    rows: Indices  # i of each block
    values: Floats
    places: (
        Indices  # (unknowns,): where each unknown lies in a vector with ``len(lanes)`` entries for a block
    )
    bounds: Indices  # the first column of each subdomain and of the separator, and the number of columns
    size: tuple[int, ...]
    lanes: tuple[int, ...]


class _Blocks(NamedTuple):
    """For each block row, in the order of elimination."""

    faces: Indices
    parts: Indices  # the first of its face's unknowns that it holds
    root_scales: Floats


class _Work(NamedTuple):
    """The state of the left-looking factorisation. ``lanes`` is the padded size of a block.

    Subdomains share the first three arrays, which are indexed by column, and each has the others to itself.
    """

    ends: Indices  # (blocks,): where each column ends, since the next subdomain's do not follow at once
    following: Indices  # (blocks,): the next column that waits for the same row
    cursors: Indices  # (blocks,): each column's next block
    diagonals: Floats  # (blocks, size, size): what elimination has so far added to the diagonal blocks
    waiting: Indices  # (blocks,): the first earlier column whose next block is in this row, or -1
    slots: Indices  # (blocks,): where each row lies in ``column``, or 0 if it does not
    filled: Indices  # the row of each slot
    column: Floats  # (slots × size × lanes): the column under way, as transposed blocks; slot 0 is scratch
    pivot: Floats  # (size + 1, size): the diagonal block, and then the matrix's own diagonal


@inlined
def _slot_of(work: _Work, row: int, used: int) -> tuple[int, int]:
    """The slot of a block row in the column under way, and the new number of slots in use."""
    slot = work.slots[np.uint64(row)]
    new = slot == 0
    slot = used if new else slot
    work.slots[np.uint64(row)], work.filled[np.uint64(used)] = slot, row
    return slot, used + new


@inlined
def _load_column(matrix: GeneralRows, blocks: _Blocks, factor: Factor, work: _Work, j: int) -> int:
    """Copy the matrix's blocks below the diagonal into the slots, and form the pivot. Counts the slots."""
    size, lanes, used = len(factor.size), len(factor.lanes), as_index(1)
    face, part = blocks.faces[j], blocks.parts[j]
    height = matrix.offsets[face + 1] - matrix.offsets[face]
    real, position = min(size, height - part), matrix.starts[face] + part
    for r in range(size):
        work.pivot[size, r] = 1.0
        for c in range(size):
            work.pivot[r, c] = work.diagonals[j, r, c] + (r == c and r >= real)
    for first in matrix.columns[matrix.pointers[face] : matrix.pointers[face + 1]]:
        for unknown in range(first, first + matrix.run):
            place = factor.places[np.uint64(unknown)]
            row, c = as_index(place // np.uint32(lanes)), as_index(place % np.uint32(lanes))
            if row > j:
                slot, used = _slot_of(work, row, used)
                for r in range(real):
                    work.column[np.uint64((slot * size + r) * lanes + c)] = matrix.values[
                        np.uint64(position + r)
                    ]
            elif row == j:
                work.pivot[size, c] = matrix.values[position + c]
                for r in range(real):
                    work.pivot[r, c] += matrix.values[position + r]
            position += height
    return used


@inlined
def _fetch_ahead(matrix: GeneralRows, faces: Indices, j: int, area: int) -> None:
    """The order of elimination is not that of the matrix's rows, so the processor cannot foresee which come next."""
    far, near = faces[min(j + 2 * _ROWS_AHEAD, len(faces) - 1)], faces[min(j + _ROWS_AHEAD, len(faces) - 1)]
    prefetch(matrix.offsets, far)
    prefetch(matrix.pointers, far)
    prefetch(matrix.starts, far)
    prefetch(matrix.columns, matrix.pointers[near])
    prefetch(matrix.columns, matrix.pointers[near + 1])
    for entry in range(0, 16 * area, 8):
        prefetch(matrix.values, matrix.starts[near] + entry)


@inlined
def _wait(factor: Factor, work: _Work, column: int, cursor: int) -> None:
    """Queue a column at the row of its block ``cursor``, unless it has ended."""
    if cursor < work.ends[np.uint64(column)]:
        row = factor.rows[np.uint64(cursor)]
        work.cursors[np.uint64(column)] = cursor
        work.following[np.uint64(column)], work.waiting[row] = work.waiting[row], column


@inlined
def _subtract_earlier(factor: Factor, work: _Work, j: int, used: int) -> int:
    """W_ij -= L_ik L_jkᵀ for each earlier column k with a block in row j."""
    size, lanes, area = len(factor.size), len(factor.lanes), len(factor.size) ** 2
    k = as_index(work.waiting[j])
    while k >= 0:
        cursor, following = work.cursors[np.uint64(k)], as_index(work.following[np.uint64(k)])
        for r in range(size):
            for m in range(size):
                work.column[r * size + m] = -factor.values[np.uint64(cursor * area + m * size + r)]
        weights = load_tile(work.column, 0, factor.size)
        for block in range(cursor + 1, work.ends[np.uint64(k)]):
            slot, used = _slot_of(work, as_index(factor.rows[np.uint64(block)]), used)
            tile = load_tile(factor.values, block * area, factor.size)
            for r in range(size):
                place = (slot * size + r) * lanes
                old = load_row(work.column, place, factor.size)
                store_row(work.column, place, add_transposed(old, tile, weights[r]))
        _wait(factor, work, k, cursor + 1)
        k = following
    return used


@inlined
def _drop_small(blocks: _Blocks, factor: Factor, work: _Work, j: int, used: int, tolerance: float) -> int:
    """List the rows that stay, ascending, after the column's pivot. Returns where the column ends."""
    size, lanes = len(factor.size), len(factor.lanes)
    first = end = factor.pointers[j] + 1
    for slot in range(1, used):
        row, square = work.filled[slot], 0.0
        for r in range(size):
            for c in range(size):
                square += work.column[np.uint64((slot * size + r) * lanes + c)] ** 2
        if square > (tolerance * blocks.root_scales[j] * blocks.root_scales[row]) ** 2:
            place = end
            while place > first and factor.rows[np.uint64(place - 1)] > row:
                factor.rows[np.uint64(place)] = factor.rows[np.uint64(place - 1)]
                place -= 1
            factor.rows[np.uint64(place)] = row
            end += 1
            continue
        ratio = blocks.root_scales[j] / blocks.root_scales[row]
        for r in range(size):
            for c in range(size):
                entry = abs(work.column[np.uint64((slot * size + r) * lanes + c)])
                work.pivot[r, r] += entry * ratio
                work.diagonals[row, c, c] += entry / ratio
    return end


@inlined
def _invert_root(pivot: Floats, size: int) -> None:
    """Replace the lower triangle by the inverse of its Cholesky factor."""
    for c in range(size):
        square = pivot[c, c] if pivot[c, c] > _LEAST_PIVOT * pivot[size, c] else pivot[size, c]
        pivot[c, c] = 1 / math.sqrt(square)
        for r in range(c + 1, size):
            pivot[r, c] *= pivot[c, c]
            for m in range(c + 1, r + 1):
                pivot[r, m] -= pivot[r, c] * pivot[m, c]
    for c in range(size):
        for r in range(c + 1, size):
            total = 0.0
            for m in range(c, r):
                total -= pivot[r, m] * pivot[m, c]
            pivot[r, c] = total * pivot[r, r]


@inlined
def _store_column(factor: Factor, work: _Work, j: int) -> None:
    """L_ij = W_ij L_jj⁻ᵀ, and D_i -= L_ij L_ijᵀ."""
    size, lanes, area = len(factor.size), len(factor.lanes), len(factor.size) ** 2
    first, values = factor.pointers[j], factor.values
    factor.rows[first] = j
    for r in range(size):
        for c in range(size):
            values[first * area + r * size + c] = work.pivot[c, r] if r <= c else 0.0
    for block in range(first + 1, work.ends[j]):
        row = factor.rows[np.uint64(block)]
        start = as_index(work.slots[row]) * size * lanes
        for r in range(size):
            sums = zero_tile(values, factor.size)[0]
            for m in range(r + 1):
                sums = sums - load_row(work.column, start + m * lanes, factor.size) * work.pivot[r, m]
            store_exactly(values, block * area + r * size, factor.size, sums)
        for r in range(size):
            for c in range(r + 1):
                total = 0.0
                for m in range(size):
                    entry = np.uint64(block * area + m * size)
                    total += values[entry + np.uint64(r)] * values[entry + np.uint64(c)]
                work.diagonals[row, r, c] -= total


@lean_kernel
def _factorise(
    matrix: GeneralRows,
    blocks: _Blocks,
    tolerance: float,
    factor: Factor,
    work: _Work,
    start: int,
    stop: int,
    limit: int,
) -> int:
    """Compute these columns until one might pass the block ``limit``. Returns the first column not done."""
    size, lanes, count = len(factor.size), len(factor.lanes), len(blocks.faces)
    for j in range(start, stop):
        if factor.pointers[j] + count - j > limit:
            return j
        _fetch_ahead(matrix, blocks.faces, j, size * size)
        used = _subtract_earlier(factor, work, j, _load_column(matrix, blocks, factor, work, j))
        work.ends[j] = _drop_small(blocks, factor, work, j, used, tolerance)
        if j + 1 < stop:
            factor.pointers[j + 1] = work.ends[j]
        _invert_root(work.pivot, size)
        _store_column(factor, work, j)
        _wait(factor, work, j, factor.pointers[j] + 1)
        for slot in range(1, used):
            work.slots[work.filled[slot]] = 0
            for r in range(size):
                store_row(work.column, (slot * size + r) * lanes, zero_tile(work.column, factor.size)[0])
    return stop


@lean_kernel
def _take_waiting(factor: Factor, waiting: Indices, work: _Work) -> None:
    """Queue in ``work`` the columns of a subdomain that are ``waiting`` for rows of the separator."""
    for row in range(factor.bounds[-2], factor.bounds[-1]):
        column = as_index(waiting[row])
        while column >= 0:
            following = as_index(work.following[column])
            _wait(factor, work, column, work.cursors[column])
            column = following


def _block_size(heights: Indices) -> int:
    """The faces' commonest number of unknowns, or an equal part of it that fits in the lanes."""
    commonest = max(int(np.bincount(heights).argmax()), 1)
    return -(-commonest // -(-commonest // WIDTH))


def for_each(work: Callable[[int], object], count: int) -> None:
    in_ranges(lambda start, stop: [work(each) for each in range(start, stop)], count)


def _moved(factor: Factor, firsts: Indices, lengths: Indices, places: Indices, dtype: type) -> Factor:
    """A copy in which each subdomain's blocks move from ``firsts`` to ``places``, which ends with the room."""
    area = len(factor.size) ** 2
    rows, values = np.empty(places[-1], np.uint32), np.zeros(places[-1] * area + WIDTH, dtype)

    def copy(part: int) -> None:
        old, new, length = firsts[part], places[part], lengths[part]
        rows[new : new + length] = factor.rows[old : old + length]
        values[new * area : (new + length) * area] = factor.values[old * area : (old + length) * area]

    for_each(copy, len(lengths))
    shifts = np.repeat(places[:-1] - firsts[:-1], np.diff(factor.bounds))
    return factor._replace(
        pointers=np.append(factor.pointers[:-1] + shifts, places[-1]), rows=rows, values=values
    )


def incomplete_cholesky(
    matrix: BlockMatrix, parts: list[Indices], scales: Floats, tolerance: float, dtype: type
) -> Factor:
    """Eliminate the faces of these ``parts`` in order, in double precision. The factor is then rounded to ``dtype``.

    The last part is the separator, and is the only one that may be empty.
    """
    heights = np.diff(matrix.row_offsets)
    size = _block_size(heights)
    bounds = offsets_of(np.array([(-(-heights[part] // size)).sum() for part in parts]))
    lanes, area, count, last = 1 << (size - 1).bit_length(), size**2, int(bounds[-1]), len(parts) - 1
    blocks = _Blocks(np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count))
    places = np.empty(matrix.shape[0], np.uint32)
    _cut_blocks(matrix.row_offsets, np.concatenate(parts), scales, size, lanes, blocks, places)

    # Generous, because pages that are never written cost no memory, and growing means copying.
    firsts = offsets_of(np.diff(bounds) * (3 * matrix.entries // (area * count) + 2) + count)
    rows, values = np.empty(firsts[-1], np.uint32), np.zeros(firsts[-1] * area + WIDTH)
    pointers, done = np.zeros(count + 1, np.int64), bounds[:-1].copy()
    pointers[done] = firsts[:-1]
    factor = Factor(pointers, rows, values, places, bounds, constant(size), constant(lanes))
    ends, following, cursors = np.zeros(count, np.int64), np.empty(count, np.int32), np.zeros(count, np.int64)
    works = [
        _Work(
            ends,
            following,
            cursors,
            diagonals=np.zeros((count, size, size)),
            waiting=np.full(count, -1, np.int32),
            slots=np.zeros(count, np.int32),
            filled=np.empty(count + 1, np.uint32),
            column=np.zeros((count + 1) * size * lanes),
            pivot=np.zeros((size + 1, size)),
        )
        for _ in parts
    ]

    def advance(first: int, part: int) -> None:
        part += first
        columns = done[part], bounds[part + 1]
        done[part] = _factorise(
            matrix.general, blocks, tolerance, factor, works[part], *columns, firsts[part + 1]
        )

    def lengths() -> Indices:
        return np.where(done > bounds[:-1], ends[done - 1] - firsts[:-1], 0)

    for first, stop in ((0, last), (last, last + 1)):
        for work in works[:first]:
            works[last].diagonals[bounds[last] :] += work.diagonals[bounds[last] :]
            _take_waiting(factor, work.waiting, works[last])
        for_each(partial(advance, first), stop - first)
        while (done[:stop] < bounds[1 : stop + 1]).any():
            factor = _moved(factor, firsts, lengths(), 2 * firsts, np.float64)
            shifts = np.repeat(firsts[:-1], np.diff(bounds))
            ends += shifts
            cursors += shifts
            firsts *= 2
            for_each(partial(advance, first), stop - first)
    works.clear()
    return _moved(factor, firsts, lengths(), offsets_of(lengths()), dtype)


@lean_kernel
def _cut_blocks(
    offsets: Indices, order: Indices, scales: Floats, size: int, lanes: int, out: _Blocks, places: Indices
) -> None:
    """List the blocks of the faces in ``order``, and set ``places`` (unknowns,), each unknown's position among
    them.
    """
    block = 0
    for face in order:
        for first in range(offsets[face], offsets[face + 1], size):
            out.faces[block], out.parts[block] = face, first - offsets[face]
            out.root_scales[block] = math.sqrt(scales[face])
            for i in range(min(size, offsets[face + 1] - first)):
                places[first + i] = block * lanes + i
            block += 1
