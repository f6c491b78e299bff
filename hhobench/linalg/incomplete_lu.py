"""The block incomplete factorisation A ≈ (I + L) D (I + U) with a drop tolerance, in a given order.

If each unknown depends only on those before it, this is exact and has no fill. The blocks are squares of the matrix's
``run``.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array
from scipy.sparse.csgraph import connected_components

from hhobench.linalg.blocks import FETCH_AHEAD, BlockMatrix, GeneralRows
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, constant, fill_flat, fma, lane, load_flat, prefetch

# Row i lies downstream of row j if its block is this many times j's block for i, and this share of its largest.
# By dimension. In 3D, weak couplings that run against the order leave too much fill. In 2D they only close more loops.
_DOWNSTREAM = {2: (2.0, 0.02), 3: (1.1, 0.002)}
# A block of fill is a sum of several terms, so those down to this share of the tolerance count.
_TERM = 0.1
_MOST_FILL = 24  # times the matrix's entries
_LONGEST_ROW = 4000  # blocks


@lean_kernel
def _block_sizes(rows: GeneralRows, out: Floats) -> None:
    """For each run of columns, the sum of its entries' magnitudes."""
    for row in range(len(rows.offsets) - 1):
        size, place = rows.run * (rows.offsets[row + 1] - rows.offsets[row]), np.uint64(rows.starts[row])
        for run in range(rows.pointers[row], rows.pointers[row + 1]):
            total = 0.0
            for _ in range(size):
                total += abs(rows.values[place])
                place += np.uint64(1)
            out[run] = total


def flow_groups(matrix: BlockMatrix, dimension: int) -> Indices:
    """A number for each block row, which grows downstream. Rows that a closed path joins have the same one.

    Where the matrix is nearly symmetric, the rows keep their own order.
    """
    n, sizes = matrix.n_rows, np.empty(len(matrix.columns))
    _block_sizes(matrix.general, sizes)
    columns = owners_of(matrix.row_offsets)[matrix.columns].astype(np.int32)
    graph = csr_array((sizes, columns, matrix.pointers.astype(np.int32)), shape=(n, n))
    graph.sum_duplicates()
    # The pattern is symmetric, so the transpose has its entries in the same places.
    there, back, starts = graph.data, graph.T.tocsr().data, graph.indptr[:-1]
    one_way, strong = _DOWNSTREAM[dimension]
    least = strong * np.maximum.reduceat(there, starts)
    graph.data = (there > one_way * back) & (there > least.repeat(np.diff(graph.indptr)))
    graph.eliminate_zeros()
    # The search numbers a component once it has numbered all that this one refers to.
    return connected_components(graph, connection="strong")[1]


class Factors(NamedTuple):
    """Rows and columns are numbered in the order of elimination. Blocks are stored column by column.

    L fills ``columns`` and ``blocks`` from the start, and U from the end, so both are read forwards. A row that is
    not eliminated has its part of the Schur complement in U, and a multiple of the identity in D.
    """

    order: Indices  # the block of the matrix at each position
    lower: Indices  # (rows + 1,) ascending
    upper: Indices  # (rows + 1,) descending
    columns: Indices
    blocks: Floats
    inverses: Floats  # of D
    eliminated: int  # rows
    size: tuple[int, ...]  # These two are `constant`s.
    lanes: tuple[int, ...]


@inlined
def _add_product(m: int, sign: float, a: Floats, i: int, b: Floats, j: int, out: Floats, k: int) -> None:
    """Block k of ``out`` += sign · block i of ``a`` · block j of ``b``."""
    for column in range(m):
        for row in range(m):
            total = 0.0
            for inner in range(m):
                total += a[np.uint64((i * m + inner) * m + row)] * b[np.uint64((j * m + column) * m + inner)]
            out[np.uint64((k * m + column) * m + row)] += sign * total


@inlined
def _largest(m: int, blocks: Floats, index: int) -> float:
    found = 0.0
    for entry in range(m * m):
        found = max(found, abs(blocks[np.uint64(index * m * m + entry)]))
    return found


@inlined
def _clear(m: int, blocks: Floats, index: int) -> None:
    for entry in range(m * m):
        blocks[np.uint64(index * m * m + entry)] = 0.0


@inlined
def _invert(m: int, a: Floats, out: Floats) -> None:
    """Gauss and Jordan's elimination with row exchanges. ``out`` starts at zero, and ``a`` is lost."""
    for i in range(m):
        out[i * m + i] = 1.0
    for k in range(m):
        best = k
        for i in range(k + 1, m):
            best = i if abs(a[i * m + k]) > abs(a[best * m + k]) else best
        scale = 1 / a[best * m + k] if a[best * m + k] else 0.0
        for j in range(m):
            a[best * m + j], a[k * m + j] = a[k * m + j], a[best * m + j] * scale
            out[best * m + j], out[k * m + j] = out[k * m + j], out[best * m + j] * scale
        for i in range(m):
            factor = a[i * m + k] * (i != k)
            for j in range(m):
                a[i * m + j] -= factor * a[k * m + j]
                out[i * m + j] -= factor * out[k * m + j]


class _Row(NamedTuple):
    """The row that is being eliminated. The matrix's own blocks have the first slots."""

    blocks: Floats
    columns: Indices  # by slot
    slots: Indices  # by column, or -1
    pending: Indices  # the columns left of the diagonal that are still to be eliminated
    sizes: Floats  # of the blocks of U, by their place in the factors


@inlined
def _eliminate(row: _Row, position: int, own: int, least: float, room: int, out: Factors) -> int:
    """Append the row of L, and return the slots in use. Fill below ``least`` or past ``room`` is dropped."""
    m, count, n_pending, end = len(out.size), own, 0, out.lower[position]
    left = min(position, out.eliminated)
    for slot in range(own):
        row.pending[n_pending] = row.columns[slot]
        n_pending += row.columns[slot] < left
    while n_pending:
        best = 0
        for index in range(1, n_pending):
            best = index if row.pending[index] < row.pending[best] else best
        earlier, n_pending = row.pending[best], n_pending - 1
        row.pending[best], slot = row.pending[n_pending], row.slots[earlier]
        size = _largest(m, row.blocks, slot)
        if slot >= own and not size > least:
            continue
        for entry in range(out.upper[earlier + 1], out.upper[earlier]):
            column = out.columns[entry]
            if not (0 <= row.slots[column] < own or size * row.sizes[entry] > _TERM * least):
                continue
            if row.slots[column] < 0:
                if count >= own + room:
                    continue
                row.slots[column], row.columns[count], row.pending[n_pending] = count, column, column
                _clear(m, row.blocks, count)
                count, n_pending = count + 1, n_pending + (column < left)
            _add_product(m, -1.0, row.blocks, slot, out.blocks, entry, row.blocks, row.slots[column])
        out.columns[end] = earlier
        _add_product(m, 1.0, row.blocks, slot, out.inverses, earlier, out.blocks, end)
        end += 1
    out.lower[position + 1] = end
    return count


@lean_kernel
def _factorise(
    rows: GeneralRows, owners: Indices, places: Indices, tolerances: Floats, row: _Row, out: Factors
) -> None:
    """``places`` has the position of each unknown's block."""
    m = len(out.size)
    room = most = len(out.columns) // (_MOST_FILL + 1) * _MOST_FILL
    for position, block in enumerate(out.order):
        face = owners[block]
        first, height = rows.pointers[face], rows.offsets[face + 1] - rows.offsets[face]
        own, top = rows.pointers[face + 1] - first, rows.starts[face] + block * m - rows.offsets[face]
        for slot in range(own):
            row.columns[slot] = places[rows.columns[first + slot]]
            row.slots[row.columns[slot]] = slot
            for j in range(m):
                for i in range(m):
                    row.blocks[(slot * m + j) * m + i] = rows.values[top + (slot * m + j) * height + i]
        # The tolerance grows without bound as the last quarter of the room is used.
        tolerance, diagonal = tolerances[face] * max(1.0, (most / (4 * room + 1)) ** 3), row.slots[position]
        scale = _largest(m, row.blocks, diagonal)
        count = _eliminate(row, position, own, tolerance * scale, min(room, len(row.columns) - own), out)
        if position < out.eliminated:
            _invert(m, row.blocks[diagonal * m * m :], out.inverses[position * m * m :])
        else:
            for i in range(m):
                out.inverses[(position * m + i) * m + i] = 1 / scale if scale else 1.0
        start, right = out.upper[position], min(position + 1, out.eliminated)
        for slot in range(count):
            row.slots[row.columns[slot]] = -1
            if row.columns[slot] >= right and (
                slot < own or _largest(m, row.blocks, slot) > tolerance * scale
            ):
                start -= 1
                out.columns[start] = row.columns[slot]
                _add_product(m, 1.0, out.inverses, position, row.blocks, slot, out.blocks, start)
                row.sizes[start] = _largest(m, out.blocks, start)
        out.upper[position + 1] = start
        kept = out.lower[position + 1] - out.lower[position] + out.upper[position] - start
        room -= kept + (position < out.eliminated) - own


@inlined
def _times(factors: Factors, blocks: Floats, entry: int, first: int, y: Floats, column: int) -> Any:
    """A block times one of y: the entries from ``first`` on, as many as there are lanes."""
    m = len(factors.size)
    part = load_flat(blocks, entry * m * m + first, factors.lanes) * y[np.uint64(column * m)]
    for j in range(1, m):
        part = fma(
            load_flat(blocks, (entry * m + j) * m + first, factors.lanes), y[np.uint64(column * m + j)], part
        )
    return part


@inlined
def _row_times(factors: Factors, start: int, stop: int, first: int, y: Floats) -> Any:
    sums = fill_flat(0.0, factors.lanes)
    for entry in range(start, stop):
        prefetch(factors.blocks, entry * len(factors.size) ** 2 + FETCH_AHEAD)
        sums = sums + _times(factors, factors.blocks, entry, first, y, factors.columns[np.uint64(entry)])
    return sums


@lean_kernel
def _forward(factors: Factors, rhs: Floats, z: Floats) -> None:
    """z = (I + L)⁻¹ rhs."""
    m, width = len(factors.size), len(factors.lanes)
    for row in range(len(factors.order)):
        for first in range(0, m, width):
            sums = _row_times(factors, factors.lower[row], factors.lower[row + 1], first, z)
            for i in range(width):
                if first + i < m:
                    given = rhs[np.uint64(factors.order[row] * m + first + i)]
                    z[np.uint64(row * m + first + i)] = given - lane(sums, i)


@lean_kernel
def _backward(factors: Factors, weight: float, z: Floats, y: Floats, x: Floats) -> None:
    """x += weight y on the eliminated rows, where y = (I + U)⁻¹ D⁻¹ z. The rest of y is given."""
    m, width = len(factors.size), len(factors.lanes)
    for row in range(factors.eliminated - 1, -1, -1):
        for first in range(0, m, width):
            sums = _times(factors, factors.inverses, row, first, z, row)
            sums = sums - _row_times(factors, factors.upper[row + 1], factors.upper[row], first, y)
            for i in range(width):
                if first + i < m:
                    y[np.uint64(row * m + first + i)] = lane(sums, i)
                    x[np.uint64(factors.order[row] * m + first + i)] += weight * lane(sums, i)


class IncompleteLU:
    """Of a square matrix that has its diagonal blocks. L and U have no units, and are kept as ``dtype``.

    The first block rows are eliminated in this ``order``. If it has fewer than the matrix, the *rest* are left to the
    caller. Fill is dropped below each block row's share of its diagonal, in ``tolerances``.
    """

    def __init__(self, matrix: BlockMatrix, order: Indices, tolerances: Floats, dtype: type) -> None:
        m, offsets = matrix.run, matrix.row_offsets // matrix.run
        n, eliminated = int(offsets[-1]), int(offsets[len(order)])
        order = np.append(take_lists(offsets, order)[1], np.arange(eliminated, n)).astype(np.int32)
        positions, own = np.empty_like(order), matrix.entries // m**2
        positions[order] = np.arange(n)
        # Pages that are never written take no memory.
        size, longest = (_MOST_FILL + 1) * own, min(n, _LONGEST_ROW + np.diff(matrix.pointers).max(initial=0))
        self._factors = factors = Factors(
            order,
            np.zeros(n + 1, np.int64),
            np.full(n + 1, size),
            np.empty(size, np.uint32),
            np.zeros(size * m * m + WIDTH, dtype),
            np.zeros(n * m * m + WIDTH),
            eliminated,
            constant(m),
            constant(min(WIDTH, 1 << (m - 1).bit_length())),
        )
        row = _Row(
            np.empty(longest * m * m),
            np.empty(longest, np.int64),
            np.full(n, -1, np.int32),
            np.empty(longest + 1, np.int64),
            np.empty(size, np.float32),
        )
        _factorise(matrix.general, owners_of(offsets), positions.repeat(m), tolerances, row, factors)
        self._scratch, self._rest = np.empty((2, n * m)), slice(eliminated * m, None)
        self.entries = int(factors.lower[-1] + size - factors.upper[eliminated] + eliminated) * m * m

    def schur_complement(self) -> csr_array:
        """On the rest."""
        factors, m, first = self._factors, len(self._factors.size), self._factors.eliminated
        pointers, shape = factors.upper[first:], ((len(factors.order) - first) * m,) * 2
        blocks = factors.blocks[pointers[-1] * m * m : pointers[0] * m * m].reshape(-1, m, m)[::-1].mT
        scales = factors.inverses[first * m * m : -WIDTH : m * m].repeat(-np.diff(pointers))
        columns = factors.columns[pointers[-1] : pointers[0]][::-1].astype(np.int64) - first
        arrays = blocks / scales[:, None, None], columns, pointers[0] - pointers
        return csr_array(bsr_array(arrays, shape=shape))

    def forward(self, rhs: Floats) -> Floats:
        """Returns the right-hand side of the Schur complement."""
        _forward(self._factors, rhs, self._scratch[0])
        return self._scratch[0, self._rest]

    def backward(self, rest: Floats, weight: float, x: Floats) -> None:
        """After `forward`, add to x a multiple of the solution, which has these values on the ``rest``."""
        self._scratch[1, self._rest] = rest
        x[self._rest] += weight * rest
        _backward(self._factors, weight, self._scratch[0], self._scratch[1], x)

    def add_solution(self, rhs: Floats, weight: float, x: Floats) -> None:
        """If there is no rest."""
        self.backward(self.forward(rhs), weight, x)
