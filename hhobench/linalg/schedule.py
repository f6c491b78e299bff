"""An order for Gauss-Seidel sweeps in which threads overlap and yet give the serial answer to the last bit.

The patches are cut into chunks, whose number depends on the matrix alone. Chunks are coloured, and sweeps take
them colour by colour. A thread waits only for those neighbours of its chunk that come before it.

Each thread has a share of each colour, and helps with the others' when that is done. So a chunk mostly stays in one
core's cache from sweep to sweep. Between cores that share no cache, moving it costs more than sweeping it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import ENTRIES_PER_THREAD, BlockMatrix
from hhobench.linalg.cliques import Cliques
from hhobench.runtime.arrays import Flags, Indices, offsets_of
from hhobench.runtime.atomics import give_way, increment, observe
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import in_ranges, on_threads, worthwhile

_MOST_CHUNKS = 2048  # Their couplings are found in a dense table.
_LEAST_CHUNKS = 16  # Fewer would not keep two threads busy.
# Shorter chunks would allow more threads, but each chunk starts with a cold cache.
_ENTRIES_PER_CHUNK, _ROWS_PER_CHUNK, _LONG_ROW = 16_000, 1024, 250
# A row of a few scattered patches takes about as long as this many in a sweep over all faces.
_PATCH_WORK = 6
_CACHE_LINE = 8  # integers
_CHUNKS_PER_SHARE = 12  # Sweeping fewer is not worth a hand-over to another thread.


class Schedule(NamedTuple):
    bounds: Indices  # (chunks, 2): the patches of each chunk, in the order of a forward sweep
    offsets: Indices  # (chunks + 1,) into ``coupled``
    coupled: Indices  # for each chunk, itself and those that read what it writes or write what it reads
    colours: Indices  # (colours + 1,): the first chunk of each
    threads: int  # as many as it can keep busy: the chunks of a colour, on average

    def places(self) -> Indices:
        """The position of each patch in a forward sweep."""
        starts, lengths = self.bounds[:, 0], self.bounds[:, 1] - self.bounds[:, 0]
        by_patch, shifts = np.argsort(starts), (np.cumsum(lengths) - lengths - starts).astype(np.uint32)
        return np.arange(lengths.sum(), dtype=np.uint32) + np.repeat(shifts[by_patch], lengths[by_patch])


class SweepProgress(NamedTuple):
    """The state of some sweeps. Their threads share all of it but the ``cursor``."""

    schedule: Schedule
    counters: Indices  # the sweeps that each chunk has finished
    # A stage is one colour of one sweep.
    taken: Indices  # (threads, stages): the chunks handed out of each share
    cursor: Indices  # this thread's number, its stage, the shares it has found empty there, and the sweep to stop at
    sweeps: int
    backward: bool


@lean_kernel
def _find_neighbours(
    offsets: Indices,
    pointers: Indices,
    columns: Indices,
    patches: Cliques,
    cuts: Indices,
    heads: Indices,
    links: Indices,
    coupled: Flags,
) -> None:
    """Set ``coupled[i, j]`` if a patch of chunk i reads an unknown that a patch of chunk j writes.

    Chunk i has the patches from ``cuts[i]`` to ``cuts[i + 1]``. The chunks that write an unknown are kept in a
    linked list: ``heads`` (unknowns,) is zeroed, and each row of ``links`` gets a chunk and the next row.
    """
    used = 0
    for chunk in range(len(coupled)):
        for face in patches.faces[patches.offsets[cuts[chunk]] : patches.offsets[cuts[chunk + 1]]]:
            head = heads[offsets[face]]
            if head == 0 or links[head, 0] != chunk:
                used += 1
                links[used, 0], links[used, 1], heads[offsets[face]] = chunk, head, used
    for chunk in range(len(coupled)):
        for face in patches.faces[patches.offsets[cuts[chunk]] : patches.offsets[cuts[chunk + 1]]]:
            for column in columns[pointers[face] : pointers[face + 1]]:
                link = heads[column]
                while link:
                    coupled[chunk, links[link, 0]], link = True, links[link, 1]


@lean_kernel
def _find_shared_rows(
    pointers: Indices,
    columns: Indices,
    length: int,
    size: int,
    coupled: Flags,
    found: Indices,
    start: int,
    stop: int,
) -> None:
    """Set ``coupled[i, j]`` if one of the rows from ``start`` to ``stop`` has columns in chunks i and j ≤ i.

    Each chunk has ``length`` consecutive unknowns, and columns from ``size`` on are left out.
    ``found`` (chunks,) is scratch.
    """
    end = 0
    for face in range(start, stop):
        row = columns[pointers[face] : pointers[face + 1]]
        if row[0] >= end - length and row[-1] < end:
            continue
        count, end = 0, 0
        for column in row:
            if end <= column < size:
                found[count] = column // np.uint32(length)
                count, end = count + 1, (found[count] + 1) * length
                for other in found[:count]:
                    coupled[found[count - 1], other] = True


@lean_kernel
def _colour(offsets: Indices, coupled: Indices, taken: Indices, colours: Indices) -> None:
    """Give each chunk the least colour that no neighbour has. ``taken`` and ``colours`` (chunks,) start at -1."""
    for chunk in range(len(colours)):
        for other in coupled[offsets[chunk] : offsets[chunk + 1]]:
            if colours[other] >= 0:
                taken[colours[other]] = chunk
        colours[chunk] = 0
        while taken[colours[chunk]] == chunk:
            colours[chunk] += 1


def _cuts(n_patches: int, rows: int, entries: int) -> Indices:
    """Chunks of one length, but for the last. The patches hold this many ``rows`` and ``entries`` in all."""
    rows = max(rows, entries // _LONG_ROW)
    count = min(_MOST_CHUNKS, entries // _ENTRIES_PER_CHUNK, rows // _ROWS_PER_CHUNK, n_patches)
    length = -(-n_patches // count) if count >= _LEAST_CHUNKS else max(n_patches, 1)
    return np.append(np.arange(0, max(n_patches, 1), length), n_patches)


def make_schedule(matrix: BlockMatrix, patches: Cliques) -> Schedule:
    """For sweeps that write only the unknowns of the patch at hand."""
    rows = len(patches.faces)
    work = min(_PATCH_WORK * rows, max(rows, matrix.n_rows))
    cuts = _cuts(len(patches.offsets) - 1, work, matrix.entries * work // matrix.n_rows)
    coupled = np.eye(len(cuts) - 1, dtype=bool)
    if len(coupled) > 1:
        heads, links = np.zeros(matrix.shape[0], np.int32), np.empty((rows + 1, 2), np.int32)
        _find_neighbours(
            matrix.row_offsets, matrix.pointers, matrix.columns, patches, cuts, heads, links, coupled
        )
    return _coloured(cuts, coupled)


def scattering_schedule(matrix: BlockMatrix) -> Schedule:
    """For sweeps over faces of one size that also write to the unknowns in the columns of a face's row."""
    cuts = _cuts(matrix.n_rows, matrix.n_rows, matrix.entries)
    coupled = np.eye(len(cuts) - 1, dtype=bool)
    if len(coupled) > 1:
        find = partial(
            _find_shared_rows,
            matrix.pointers,
            matrix.columns,
            matrix.row_offsets[cuts[1]],
            matrix.shape[0],
            coupled,
        )
        in_ranges(
            lambda start, stop: find(np.empty(len(coupled), np.int64), start, stop),
            matrix.n_rows,
            matrix.n_rows * ENTRIES_PER_THREAD // matrix.entries,
        )
    return _coloured(cuts, coupled)


def _lists(count: int, first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """The offsets and the entries of each chunk's list of those that are paired with it, in either order."""
    pairs = np.sort(np.concatenate([first * count + second, second * count + first]))
    owners, others = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)
    return np.searchsorted(owners, np.arange(count + 1)), others


def _coloured(cuts: Indices, coupled: Flags) -> Schedule:
    count = len(coupled)
    first, second = np.divmod(np.flatnonzero(coupled), count)
    colours = np.full(count, -1)
    _colour(*_lists(count, first, second), colours.copy(), colours)
    order = np.argsort(colours, kind="stable")
    places = np.argsort(order)
    return Schedule(
        np.column_stack([cuts[order], cuts[order + 1]]),
        *_lists(count, places[first], places[second]),
        colours=offsets_of(np.bincount(colours)),
        threads=count // (int(colours.max()) + 1),
    )


def sweeps_in_turn(
    schedule: Schedule, sweeps: int, backward: bool, work: Callable[[SweepProgress], None], at_once: int = 1
) -> Iterator[int]:
    """`run_sweeps`, with a pause whenever it has done some sweeps ``at_once``. It yields the number of the last."""
    threads = min(worthwhile(len(schedule.bounds) * at_once // _CHUNKS_PER_SHARE), schedule.threads)
    # The spare columns keep each thread's counters out of the others' cache lines.
    taken = np.zeros((threads, sweeps * (len(schedule.colours) - 1) + _CACHE_LINE), np.int64)
    cursors, counters = (
        np.zeros((threads, 2 * _CACHE_LINE), np.int64),
        np.zeros(len(schedule.bounds), np.int64),
    )
    states = [SweepProgress(schedule, counters, taken, cursor, sweeps, backward) for cursor in cursors]

    def advance(stop: int, thread: int) -> None:
        cursors[thread, 0], cursors[thread, 3] = thread, stop
        work(states[thread])

    for stop in range(at_once, sweeps + 1, at_once):
        on_threads(partial(advance, stop), threads)
        yield stop - 1


def run_sweeps(
    schedule: Schedule, sweeps: int, backward: bool, work: Callable[[SweepProgress], None]
) -> None:
    """Call ``work`` on each thread. It should sweep each chunk that `next_chunk` hands it."""
    for _ in sweeps_in_turn(schedule, sweeps, backward, work, max(sweeps, 1)):
        pass


@inlined
def _take_chunk(progress: SweepProgress) -> tuple[int, int]:
    """The sweep and the chunk that this thread does next, or -1 for the chunk if none is left.

    A thread leaves a stage only when all its chunks are taken, so it never waits for one that no thread has.
    """
    firsts, cursor, threads = progress.schedule.colours, progress.cursor, len(progress.taken)
    thread, stage, emptied = cursor[0], cursor[1], cursor[2]
    colours, sweep, chunk = len(firsts) - 1, 0, -1
    while chunk < 0 and stage < cursor[3] * colours:
        sweep, place = divmod(stage, colours)
        colour, share = colours - 1 - place if progress.backward else place, (thread + emptied) % threads
        count = firsts[colour + 1] - firsts[colour]
        start, stop = count * share // threads, count * (share + 1) // threads
        step = increment(progress.taken[share], stage)
        if step < stop - start:
            chunk = firsts[colour] + (stop - 1 - step if progress.backward else start + step)
        elif emptied + 1 < threads:
            emptied += 1
        else:
            stage, emptied = stage + 1, 0
    cursor[1], cursor[2] = stage, emptied
    return sweep, chunk


@inlined
def next_chunk(progress: SweepProgress, finished: int) -> int:
    """Report that the chunk ``finished`` is done, unless that is -1, and take the next one.

    It waits until the coupled chunks that come earlier are done. Returns -1 when all sweeps are complete.
    """
    schedule = progress.schedule
    if finished >= 0:
        increment(progress.counters, finished)
    sweep, chunk = _take_chunk(progress)
    if chunk < 0:
        return -1
    for entry in range(schedule.offsets[chunk], schedule.offsets[chunk + 1]):
        other = schedule.coupled[entry]
        earlier = other > chunk if progress.backward else other < chunk
        while observe(progress.counters, other) < sweep + earlier:
            give_way()
    return chunk
