"""The order of the rows within each chunk of a Gauss-Seidel schedule, for blocks of one size.

Rows of one colour do not depend on each other, so the processor can work on several at once. Within a colour they
are sorted by length, which makes the ends of their loops predictable.
"""

from functools import partial

import numpy as np

from hhobench.linalg.blocks import ENTRIES_PER_THREAD, BlockMatrix
from hhobench.runtime.arrays import Indices, offsets_of
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.threads import in_ranges

_LENGTHS = 32  # Longer rows count as equally long.


@lean_kernel
def _colour_rows(
    pointers: Indices,
    columns: Indices,
    size: int,
    bounds: Indices,
    colours: Indices,
    scratch: Indices,
    start: int,
    stop: int,
) -> None:
    """Give each row of the chunks from ``start`` to ``stop`` the least colour, from 1, that no earlier neighbour in
    its chunk has.

    ``scratch`` has two rows that start at zero, with room for the unknowns of a chunk and for the colours.
    """
    by_unknown, taken, one = scratch[0], scratch[1], np.uint64(1)
    for chunk in range(start, stop):
        first, last = np.uint64(bounds[chunk, 0]), np.uint64(bounds[chunk, 1])
        origin, own = first * np.uint64(size), np.uint64(0)
        for row in range(first, last):
            by_unknown[own] = 0
            for pointer in range(np.uint64(pointers[row]), np.uint64(pointers[row + one])):
                # Any column but an earlier one of this chunk reads the entry of this row, which is zero.
                taken[by_unknown[min(columns[pointer] - origin, own)]] = row + one
            colour = one
            while taken[colour] == row + one:
                colour += one
            by_unknown[own], colours[row], own = colour, colour, own + np.uint64(size)


@lean_kernel
def _sort_rows(
    colours: Indices,
    lengths: Indices,
    bounds: Indices,
    multiple: int,
    out: tuple[Indices, Indices],
    tally: Indices,
    start: int,
    stop: int,
) -> None:
    """Counting sort of the chunks from ``start`` to ``stop``. ``tally`` is zeroed, with `_LENGTHS` for each colour.

    ``out`` gets each row's slot, counted from the first of its chunk, and the number of slots in each chunk.
    """
    slots, counts = out
    for chunk in range(start, stop):
        rows, most = range(np.uint64(bounds[chunk, 0]), np.uint64(bounds[chunk, 1])), 0
        for row in rows:
            slots[row] = colours[row] * _LENGTHS + min(lengths[row], _LENGTHS - 1)
            tally[slots[row]] += 1
            most = max(most, colours[row])
        slot = 0
        for key in range((most + 1) * _LENGTHS):
            slot, tally[key] = slot + tally[key], slot
            slot += -slot % multiple if key % _LENGTHS == _LENGTHS - 1 else 0
        counts[chunk] = slot
        for row in rows:
            key = slots[row]
            slots[row] = tally[key]
            tally[key] += 1
        for key in range((most + 1) * _LENGTHS):
            tally[key] = 0


def chunks_per_thread(matrix: BlockMatrix, bounds: Indices) -> int:
    """The fewest chunks that are worth a thread, in a pass that sets up the sweeps."""
    return len(bounds) * ENTRIES_PER_THREAD // (4 * matrix.entries)


def for_each_row(by_chunk: Indices, bounds: Indices) -> Indices:
    """Each chunk's value, repeated for its rows."""
    order = np.argsort(bounds[:, 0])
    return np.repeat(by_chunk[order].astype(np.uint32), (bounds[:, 1] - bounds[:, 0])[order])


def colour_rows(matrix: BlockMatrix, bounds: Indices) -> Indices:
    """A colour for each block row. Two coupled rows of one chunk differ in theirs."""
    colours, size = np.empty(matrix.n_rows, np.uint32), matrix.tallest
    room = size * (bounds[:, 1] - bounds[:, 0]).max() + 2
    colour = partial(_colour_rows, matrix.pointers, matrix.columns, size, bounds, colours)
    in_ranges(
        lambda start, stop: colour(np.zeros((2, room), np.uint32), start, stop),
        len(bounds),
        chunks_per_thread(matrix, bounds),
    )
    return colours


def sorted_slots(
    colours: Indices, lengths: Indices, bounds: Indices, multiple: int
) -> tuple[Indices, Indices]:
    """Each row's slot, which is its place in a forward sweep, and the (chunks + 1,) first slots of the chunks.

    Each colour of a chunk starts at a ``multiple``. The slots that this skips stay empty.
    """
    slots, counts = np.empty(len(colours), np.uint32), np.empty(len(bounds), np.int64)
    room = (int(colours.max()) + 1) * _LENGTHS
    sort = partial(_sort_rows, colours, lengths, bounds, multiple, (slots, counts))
    in_ranges(lambda start, stop: sort(np.zeros(room, np.int64), start, stop), len(bounds), 32)
    firsts = offsets_of(counts)
    slots += for_each_row(firsts[:-1], bounds)
    return slots, firsts
