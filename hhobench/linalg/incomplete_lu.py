"""The block incomplete factorisation A ≈ (I + L) D (I + U) without fill, in the order of the flow.

If each unknown depends only on those upstream of it, this is exact. The blocks are squares of the matrix's ``run``.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hhobench.linalg.blocks import BlockMatrix, GeneralRows
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists
from hhobench.runtime.jit import inlined, kernel, lean_kernel
from hhobench.runtime.lanes import constant

# Row i lies downstream of row j if its block is this many times j's block for i, and this share of its largest.
_ONE_WAY, _STRONG = 2.0, 0.02
_REACHED, _TRACED, _READY = 1, 2, 3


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


@kernel
def _downstream_order(pointers: Indices, others: Indices, ways: Indices, waiting: Indices) -> Indices:
    """Each row after those upstream of it, of which ``waiting`` has the number. ``ways`` is 1 to those, and -1 back.

    On a closed path no row is ever ready. Then the row that has waited longest is traced upstream to one that nothing
    has reached yet, and that goes next. So the paths are all cut along one section.
    """
    n = len(waiting)
    order, ready = np.empty(n, np.int32), np.empty(n, np.int32)
    reached, trace = np.empty(n, np.int32), np.empty(n, np.int32)
    state = np.zeros(n, np.uint8)
    n_ready = n_reached = n_traced = oldest = source = unseen = 0
    for position in range(n):
        while not n_ready:
            while source < n and (waiting[source] or state[source] == _READY):
                source += 1
            while n_traced and state[trace[n_traced - 1]] == _READY:
                n_traced -= 1
            while oldest < n_reached and state[reached[oldest]] == _READY:
                oldest += 1
            while state[unseen] == _READY:
                unseen += 1
            row = source if source < n else reached[oldest] if oldest < n_reached else unseen
            if source == n and n_traced:
                for entry in range(pointers[trace[n_traced - 1]], pointers[trace[n_traced - 1] + 1]):
                    if ways[entry] > 0 and state[others[entry]] != _READY:
                        row = others[entry]
            if state[row] == _REACHED:
                trace[n_traced], state[row] = row, _TRACED
                n_traced += 1
            else:
                ready[0], n_ready, state[row] = row, 1, _READY
        n_ready -= 1
        row = order[position] = ready[n_ready]
        for entry in range(pointers[row], pointers[row + 1]):
            other = others[entry]
            if ways[entry] >= 0 or state[other] == _READY:
                continue
            waiting[other] -= 1
            if not waiting[other]:
                ready[n_ready], state[other] = other, _READY
                n_ready += 1
            elif not state[other]:
                reached[n_reached], state[other] = other, _REACHED
                n_reached += 1
    return order


def flow_order(matrix: BlockMatrix) -> Indices:
    """Of the block rows. Where the matrix is nearly symmetric, they keep their own order."""
    n, sizes = matrix.n_rows, np.empty(len(matrix.columns))
    _block_sizes(matrix.general, sizes)
    columns = owners_of(matrix.row_offsets)[matrix.columns].astype(np.int32)
    graph = csr_array((sizes, columns, matrix.pointers.astype(np.int32)), shape=(n, n))
    graph.sum_duplicates()
    # The pattern is symmetric, so the transpose has its entries in the same places.
    there, back, starts = graph.data, graph.T.tocsr().data, graph.indptr[:-1]
    least = _STRONG * np.maximum.reduceat(there, starts)
    upstream = (there > _ONE_WAY * back) & (there > least.repeat(np.diff(graph.indptr)))
    ways = upstream.astype(np.int8) - ((back > _ONE_WAY * there) & (back > least[graph.indices]))
    return _downstream_order(
        graph.indptr, graph.indices, ways, np.add.reduceat(upstream, starts, dtype=np.int64)
    )


class Factors(NamedTuple):
    """Rows and columns are numbered in the order of the flow."""

    order: Indices  # the block of the matrix at each position
    lower: Indices  # (rows + 1,) into ``columns`` and ``blocks``
    upper: Indices  # (rows + 1,), after all those of L
    columns: Indices
    blocks: Floats  # flat, each block row by row
    inverses: Floats  # of D
    size: tuple[int, ...]  # a `constant`


@lean_kernel
def _count_lower(rows: GeneralRows, owners: Indices, order: Indices, places: Indices, out: Indices) -> None:
    """``places`` has the position of each unknown's block."""
    for position, block in enumerate(order):
        count = 0
        for column in rows.columns[rows.pointers[owners[block]] : rows.pointers[owners[block] + 1]]:
            count += places[column] < position
        out[position] = count


@inlined
def _add_product(m: int, sign: float, a: Floats, i: int, b: Floats, j: int, out: Floats, k: int) -> None:
    """Block k of ``out`` += sign · block i of ``a`` · block j of ``b``."""
    for row in range(m):
        for column in range(m):
            total = 0.0
            for inner in range(m):
                total += a[np.uint64((i * m + row) * m + inner)] * b[np.uint64((j * m + inner) * m + column)]
            out[np.uint64((k * m + row) * m + column)] += sign * total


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


@kernel
def _factorise(rows: GeneralRows, owners: Indices, places: Indices, longest: int, out: Factors) -> None:
    m = len(out.size)
    work, columns = np.empty((longest + 1) * m * m), np.empty(longest, np.int64)
    runs, slots = np.empty(longest, np.int64), np.empty(len(out.order), np.int32)
    slots.fill(-1)
    for position, block in enumerate(out.order):
        row = owners[block]
        first, height = rows.pointers[row], rows.offsets[row + 1] - rows.offsets[row]
        count, n_lower = rows.pointers[row + 1] - first, out.lower[position + 1] - out.lower[position]
        for run in range(count):  # Sort the columns by insertion.
            column, slot = places[rows.columns[first + run]], run
            while slot and columns[slot - 1] > column:
                columns[slot], runs[slot] = columns[slot - 1], runs[slot - 1]
                slot -= 1
            columns[slot], runs[slot] = column, run
        top = rows.starts[row] + block * m - rows.offsets[row]
        for slot in range(count):
            slots[columns[slot]] = slot
            for i in range(m):
                for j in range(m):
                    work[(slot * m + i) * m + j] = rows.values[top + (runs[slot] * m + j) * height + i]
        for slot in range(n_lower):
            earlier, entry = columns[slot], out.lower[position] + slot
            for other in range(out.upper[earlier], out.upper[earlier + 1]):
                target = slots[out.columns[other]]
                if target >= 0:
                    _add_product(m, -1.0, work, slot, out.blocks, other, work, target)
            out.columns[entry] = earlier
            _add_product(m, 1.0, work, slot, out.inverses, earlier, out.blocks, entry)
        _invert(m, work[n_lower * m * m :], out.inverses[position * m * m :])
        for slot in range(n_lower + 1, count):
            entry = out.upper[position] + slot - n_lower - 1
            out.columns[entry] = columns[slot]
            _add_product(m, 1.0, out.inverses, position, work, slot, out.blocks, entry)
        for slot in range(count):
            slots[columns[slot]] = -1


@inlined
def _subtract_row(factors: Factors, start: int, stop: int, y: Floats, row: int) -> None:
    m = np.uint64(len(factors.size))
    for i in range(m):
        total = 0.0
        for entry in range(np.uint64(start), np.uint64(stop)):
            term, column = 0.0, np.uint64(factors.columns[entry]) * m
            for j in range(m):
                term += factors.blocks[(entry * m + i) * m + j] * y[column + j]
            total += term
        y[np.uint64(row) * m + i] -= total


@lean_kernel
def _add_solution(factors: Factors, rhs: Floats, weight: float, y: Floats, x: Floats) -> None:
    """x += weight (I + U)⁻¹ D⁻¹ (I + L)⁻¹ rhs. ``y`` is scratch, with one block to spare."""
    m, n = np.uint64(len(factors.size)), np.uint64(len(factors.order))
    for row in range(n):
        for i in range(m):
            y[row * m + i] = rhs[np.uint64(factors.order[row]) * m + i]
        _subtract_row(factors, factors.lower[row], factors.lower[row + np.uint64(1)], y, row)
    for back in range(n):
        row = n - back - np.uint64(1)
        for i in range(m):
            y[n * m + i] = y[row * m + i]
        for i in range(m):
            total = 0.0
            for j in range(m):
                total += factors.inverses[(row * m + i) * m + j] * y[n * m + j]
            y[row * m + i] = total
        _subtract_row(factors, factors.upper[row], factors.upper[row + np.uint64(1)], y, row)
        for i in range(m):
            x[np.uint64(factors.order[row]) * m + i] += weight * y[row * m + i]


class IncompleteLU:
    """Of a square matrix with a symmetric pattern. L and U have no units, and are kept as ``dtype``."""

    def __init__(self, matrix: BlockMatrix, dtype: type) -> None:
        m, rows = matrix.run, matrix.general
        order = take_lists(matrix.row_offsets // m, flow_order(matrix))[1].astype(np.int32)
        owners, positions = owners_of(matrix.row_offsets // m), np.empty_like(order)
        positions[order] = np.arange(len(order))
        places, before = positions.repeat(m), np.empty(len(order), np.int64)
        _count_lower(rows, owners, order, places, before)
        counts, lower = np.diff(matrix.pointers)[owners[order]], offsets_of(before)
        upper = lower[-1] + offsets_of(counts - before - 1)
        columns, blocks = np.empty(upper[-1], np.uint32), np.zeros(upper[-1] * m * m, dtype)
        self._factors = Factors(
            order, lower, upper, columns, blocks, np.zeros(len(order) * m * m), constant(m)
        )
        _factorise(rows, owners, places, counts.max(), self._factors)
        self._scratch, self.entries = np.empty(matrix.shape[0] + m), matrix.entries

    def add_solution(self, rhs: Floats, weight: float, x: Floats) -> None:
        _add_solution(self._factors, rhs, weight, self._scratch, x)
