"""An order for Gauss-Seidel sweeps in which threads overlap and yet give the serial answer to the last bit.

The patches are cut into chunks, whose number depends on the matrix alone. Chunks are coloured, and sweeps take
them colour by colour. A thread takes the next chunk, and waits only for those neighbours that come before it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.cliques import Cliques
from hhobench.runtime.arrays import Flags, Indices
from hhobench.runtime.atomics import give_way, increment, observe
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import on_threads, thread_count

_MOST_CHUNKS = 64  # A set of chunks is stored as the bits of one integer.
_ENTRIES_PER_CHUNK = 40_000
_CHUNKS_PER_THREAD = 6


class Schedule(NamedTuple):
    bounds: Indices  # (chunks, 2): the patches of each chunk, in the order of a forward sweep
    coupled: Flags  # (chunks, chunks): whether one reads what the other writes


class SweepProgress(NamedTuple):
    """The state that the threads of some sweeps share."""

    schedule: Schedule
    counters: Indices  # the sweeps that each chunk has finished; last, the chunks handed out so far
    sweeps: int
    backward: bool


@lean_kernel
def _find_neighbours(
    offsets: Indices,
    pointers: Indices,
    columns: Indices,
    patches: Cliques,
    cuts: Indices,
    writers: Indices,
    neighbours: Indices,
) -> None:
    """Set bit j of ``neighbours[i]`` if a patch of chunk i reads an unknown that a patch of chunk j writes.

    Chunk i has the patches from ``cuts[i]`` to ``cuts[i + 1]``. ``writers`` (unknowns,) is zeroed scratch.
    """
    for chunk in range(len(neighbours)):
        for face in patches.faces[patches.offsets[cuts[chunk]] : patches.offsets[cuts[chunk + 1]]]:
            writers[offsets[face]] |= np.uint64(1) << np.uint64(chunk)
    for chunk in range(len(neighbours)):
        found = np.uint64(0)
        for face in patches.faces[patches.offsets[cuts[chunk]] : patches.offsets[cuts[chunk + 1]]]:
            for column in columns[pointers[face] : pointers[face + 1]]:
                found |= writers[column]
        neighbours[chunk] = found


@lean_kernel
def _find_shared_rows(
    pointers: Indices, columns: Indices, cuts: Indices, ends: Indices, neighbours: Indices
) -> None:
    """Set bit j of ``neighbours[i]`` if some row has columns in both chunks.

    Chunk i has the rows from ``cuts[i]`` to ``cuts[i + 1]``, and the unknowns from ``ends[i]`` to ``ends[i +
    1]``.
    """
    for chunk in range(len(neighbours)):
        for face in range(cuts[chunk], cuts[chunk + 1]):
            row = columns[pointers[face] : pointers[face + 1]]
            if row[0] >= ends[chunk] and row[-1] < ends[chunk + 1]:
                continue
            found, other = np.uint64(0), 0
            for column in row:
                while column >= ends[other + 1]:
                    other += 1
                found |= np.uint64(1) << np.uint64(other)
            for each in range(other + 1):
                if found >> np.uint64(each) & np.uint64(1):
                    neighbours[each] |= found


def _cuts(n_patches: int, entries: int) -> Indices:
    count = min(_MOST_CHUNKS, entries // _ENTRIES_PER_CHUNK, n_patches // 16)
    count = count if count >= 2 * _CHUNKS_PER_THREAD else 1
    return np.arange(count + 1) * n_patches // count


def make_schedule(matrix: BlockMatrix, patches: Cliques) -> Schedule:
    """For sweeps that write only the unknowns of the patch at hand."""
    cuts = _cuts(len(patches.offsets) - 1, matrix.entries * len(patches.faces) // matrix.n_rows)
    neighbours = np.zeros(len(cuts) - 1, np.uint64)
    if len(neighbours) > 1:
        writers = np.zeros(matrix.shape[0], np.uint64)
        _find_neighbours(
            matrix.row_offsets, matrix.pointers, matrix.columns, patches, cuts, writers, neighbours
        )
    return _coloured(cuts, neighbours)


def scattering_schedule(matrix: BlockMatrix) -> Schedule:
    """For sweeps over faces that also write to the unknowns in the columns of a face's row."""
    cuts = _cuts(matrix.n_rows, matrix.entries)
    neighbours = np.zeros(len(cuts) - 1, np.uint64)
    if len(neighbours) > 1:
        _find_shared_rows(matrix.pointers, matrix.columns, cuts, matrix.row_offsets[cuts], neighbours)
    return _coloured(cuts, neighbours)


def _coloured(cuts: Indices, neighbours: Indices) -> Schedule:
    count = len(neighbours)
    coupled = (neighbours[:, None] >> np.arange(count, dtype=np.uint64)) & np.uint64(1) == 1
    coupled |= coupled.T | np.eye(count, dtype=bool)
    colours = np.full(count, -1)
    for chunk in range(count):
        colours[chunk] = min(set(range(count)) - set(colours[coupled[chunk]].tolist()))
    order = np.argsort(colours, kind="stable")
    return Schedule(
        np.column_stack([cuts[order], cuts[order + 1]]), np.ascontiguousarray(coupled[order][:, order])
    )


def run_sweeps(
    schedule: Schedule, sweeps: int, backward: bool, work: Callable[[SweepProgress], None]
) -> None:
    """Call ``work`` on each thread. It should sweep each chunk that `next_chunk` hands it."""
    count = len(schedule.bounds)
    progress = SweepProgress(schedule, np.zeros(count + 1, np.int64), sweeps, backward)
    on_threads(lambda _thread: work(progress), min(thread_count(), count // _CHUNKS_PER_THREAD))


@inlined
def next_chunk(progress: SweepProgress, finished: int) -> int:
    """Report that the chunk ``finished`` is done, unless that is -1, and take the next one.

    It waits until the coupled chunks that come earlier are done. Returns -1 when all sweeps are complete.
    """
    count = len(progress.schedule.bounds)
    if finished >= 0:
        increment(progress.counters, finished)
    sweep, place = divmod(increment(progress.counters, count), count)
    if sweep >= progress.sweeps:
        return -1
    chunk = count - 1 - place if progress.backward else place
    for other in range(count):
        earlier = other > chunk if progress.backward else other < chunk
        while progress.schedule.coupled[chunk, other] and observe(progress.counters, other) < sweep + earlier:
            give_way()
    return chunk
