"""Gauss-Seidel on the border between two sweeps over the inner unknowns.

There are many such steps, and on a coarse level each has little to do. So a step is a kernel on either side of its
exchange, and these work on the inner sweeps' own vectors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhobench.linalg.block_gauss_seidel import BlockSOR
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, Rows, row_span, row_times, zero_matrix
from hhobench.linalg.border import Border
from hhobench.linalg.border_solver import pair_matrices
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.lanes import lane
from hhobench.runtime.ranks import exchange


class _Pairs(NamedTuple):
    """The `pair_matrices` in compressed rows, each divided by its diagonal."""

    pointers: Indices
    diagonals: Indices  # the place of each row's own entry
    columns: Indices
    values: Floats
    scales: Floats  # the reciprocals of the diagonal


class InnerVectors(NamedTuple):
    """The inner unknowns divided by ``scale``, and the vectors that a change on the border adds its load to."""

    x: Floats
    scale: float
    loads: tuple[Floats, ...]
    places: Indices  # (near faces, loads): where each face starts in each


@lean_kernel
def _count_before(rows: GeneralRows, chosen: Indices, column: int, counts: Indices) -> None:
    """counts[i] = the runs to the left of this column in the block row ``chosen[i]``. It counts from the right."""
    for i, row in enumerate(chosen):
        pointer = rows.pointers[row + 1]
        while pointer > rows.pointers[row] and rows.columns[pointer - 1] >= column:
            pointer -= 1
        counts[i] = pointer - rows.pointers[row]


@lean_kernel
def _copy_runs(rows: GeneralRows, chosen: Indices, skipped: Indices, out: GeneralRows) -> None:
    """Fill each block row of ``out`` from a ``chosen`` one, whose first runs are ``skipped``."""
    for i, row in enumerate(chosen):
        source = rows.pointers[row] + skipped[i] - out.pointers[i]
        for pointer in range(out.pointers[i], out.pointers[i + 1]):
            out.columns[np.uint64(pointer)] = rows.columns[np.uint64(source + pointer)]
        source = rows.starts[row] + skipped[i] * rows.run * (out.offsets[i + 1] - out.offsets[i])
        for entry in range(out.starts[i + 1] - out.starts[i]):
            out.values[np.uint64(out.starts[i] + entry)] = rows.values[np.uint64(source + entry)]


def _part(matrix: BlockMatrix, chosen: Indices, first: int, on_border: bool, dtype: type) -> BlockMatrix:
    """Some block rows, with either the columns before ``first``, or the others, which are then counted from there."""
    before, offsets = np.empty(len(chosen), np.int64), matrix.row_offsets
    _count_before(matrix.general, chosen, offsets[first], before)
    runs = matrix.pointers[chosen + 1] - matrix.pointers[chosen] - before if on_border else before
    rows = offsets_of(offsets[chosen + 1] - offsets[chosen])
    # Its runs must be those of the whole matrix.
    out = zero_matrix(rows, np.array([0, matrix.run]), runs * matrix.run, dtype)
    _copy_runs(matrix.general, chosen, before * on_border, out.general)
    if not on_border:
        return replace(out, column_offsets=offsets[: first + 1])
    out.columns[:] -= np.uint32(offsets[first])
    return replace(out, column_offsets=offsets[first:] - offsets[first])


@lean_kernel
def _own_product(inward: Rows, within: Rows, inner: Floats, scale: float, x: Floats, out: Floats) -> None:
    """out = scale A_bi inner + A_bb x, for this side's matrix."""
    for row in range(len(inward.offsets) - 1):
        (top, height), first = row_span(inward, row), 0
        while first < height:
            sums = row_times(inward, row, first, inner, False) * scale + row_times(
                within, row, first, x, False
            )
            for i in range(len(inward.lanes)):
                if first + i < height:
                    out[np.uint64(top + first + i)] = lane(sums, i)
            first += len(inward.lanes)


@lean_kernel
def _relax(pairs: _Pairs, rhs: Floats, products: Floats, change: Floats, x: Floats) -> None:
    """A forward and a backward sweep from zero give the ``change`` in x. ``products`` has both sides' A x."""
    one = np.uint64(1)
    for row in range(np.uint64(len(x))):
        value = pairs.scales[row] * (rhs[row] - (products[0, row] + products[1, row]))
        for entry in range(pairs.pointers[row], pairs.diagonals[row]):
            value -= pairs.values[entry] * change[pairs.columns[entry]]
        change[row] = value
    for step in range(np.uint64(len(x))):
        back = np.uint64(len(x)) - one - step
        value = change[back]
        for entry in range(pairs.diagonals[back] + one, pairs.pointers[back + one]):
            value -= pairs.values[entry] * change[pairs.columns[entry]]
        change[back] = value
        x[back] += value


@lean_kernel
def _subtract_product(rows: Rows, x: Floats, inner: InnerVectors) -> None:
    """Subtract A x from each of the ``loads``."""
    for row in range(len(inner.places)):
        height, first = row_span(rows, row)[1], 0
        while first < height:
            sums = row_times(rows, row, first, x, False)
            for which in range(len(inner.loads)):
                load, top = inner.loads[which], inner.places[row, which] + first
                for i in range(len(rows.lanes)):
                    if first + i < height:
                        load[np.uint64(top + i)] -= lane(sums, i)
            first += len(rows.lanes)


def _half_square(couplings: Floats) -> Floats:
    """What the diagonal gets for the couplings between two borders, since all borders are relaxed at once.

    That converges by itself where a cell lies on at most two. On more, only couplings near 1 endanger it, as a
    sliver's are, and half of their size is enough. The same share of the many weak ones would slow coarse levels.
    """
    return couplings**2 / 2


class BorderRelaxation:
    """For a matrix with a symmetric pattern, whose block rows from ``first`` on are those of the border.

    Its couplings to the inner unknowns are rounded to this ``dtype``.
    """

    def __init__(self, matrix: BlockMatrix, first: int, border: Border, dtype: type) -> None:
        faces, offsets = np.arange(first, matrix.n_rows), matrix.row_offsets
        self._inward, self._within = (
            _part(matrix, faces, first, False, dtype),
            _part(matrix, faces, first, True, np.float64),
        )
        is_reached = np.zeros(border.entries.start + 1, bool)
        is_reached[self._inward.columns] = True
        near = np.flatnonzero(is_reached[offsets[:first]])
        self._outward, self._tops = _part(matrix, near, first, True, dtype), offsets[near]
        self.near = take_lists(offsets, near)[1]  # the inner unknowns that are coupled to the border

        pairs = pair_matrices(self._within.to_scipy(), border, _half_square)
        rows, scales = owners_of(pairs.indptr), 1 / pairs.diagonal()
        diagonals = pairs.indptr[:-1] + np.bincount(rows, pairs.indices < rows, len(scales))
        pointers = pairs.indptr.astype(np.uint64), diagonals.astype(np.uint64)
        self._pairs = _Pairs(*pointers, pairs.indices.astype(np.uint32), pairs.data * scales[rows], scales)
        self._products, self._change = np.zeros((2, len(scales))), np.zeros(len(scales))
        self._messages = [{other: side[at] for other, at in border.parts.items()} for side in self._products]
        self.entries = self._inward.entries + self._within.entries + self._outward.entries + pairs.nnz

    def in_vectors(self, x: Floats, load: Floats) -> InnerVectors:
        """For a smoother that works on the level's own vectors."""
        return InnerVectors(x, 1.0, (load,), self._tops[:, None])

    def move_to(self, sweeps: BlockSOR) -> InnerVectors:
        """From now on the inner unknowns are read from these sweeps' copy."""
        half = sweeps.half
        self._inward.columns[:] = sweeps.places_of(self._inward.columns)[0]
        return InnerVectors(
            half.x, half.scale, (half.t, half.rhs), np.column_stack(sweeps.places_of(self._tops))
        )

    def product(self, x: Floats, inner: InnerVectors) -> Floats:
        """(2, unknowns): this side's part of A x and the other's. Here and below, x has only the border's entries."""
        _own_product(self._inward.rows, self._within.rows, inner.x, inner.scale, x, self._products[0])
        exchange(*self._messages)
        return self._products

    def relax(self, rhs: Floats, x: Floats, inner: InnerVectors | None) -> Floats:
        """Returns the change in x. Without ``inner``, all unknowns are zero."""
        products = self.product(x, inner) if inner else np.zeros_like(self._products)
        _relax(self._pairs, rhs, products, self._change, x)
        return self._change

    def add_load(self, x: Floats, inner: InnerVectors) -> None:
        _subtract_product(self._outward.rows, x, inner)
