"""Sweeps on one of several ranks.

Any smoother serves for the inner faces, with the border held fixed. Between its sweeps the two ranks at each border
both relax that, with the same numbers. They do not over-relax it, which would make the cycle indefinite.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from hhobench.geometry.border import beyond, inner_level
from hhobench.linalg.block_gauss_seidel import BlockSOR
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import Border
from hhobench.linalg.border_solver import pair_matrices
from hhobench.linalg.vectors import update
from hhobench.multigrid.smoothers.interface import Smoother, SmootherInputs
from hhobench.runtime.arrays import Floats, Indices, owners_of
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.ranks import alone, greatest


@lean_kernel
def _sweep(pointers: Indices, columns: Indices, values: Floats, rhs: Floats, x: Floats, sweeps: int) -> None:
    """Gauss-Seidel sweeps, forward and backward in turn, on compressed rows whose diagonal is 1."""
    for sweep in range(sweeps):
        for step in range(len(x)):
            row = len(x) - 1 - step if sweep % 2 else step
            defect = rhs[row]
            for entry in range(pointers[row], pointers[row + 1]):
                defect -= values[np.uint64(entry)] * x[np.uint32(columns[np.uint64(entry)])]
            x[row] += defect


def diagonal_blocks(inputs: SmootherInputs) -> tuple[Indices, Floats]:
    """Where the border faces' own blocks lie in the matrix's values, and the other side's parts of them."""
    matrix, first = inputs.matrix, inner_level(inputs.level).n_free
    rows = matrix.last_rows(first)
    heights, tops, runs = np.diff(rows.row_offsets), matrix.row_offsets[first:-1], owners_of(rows.pointers)
    before = rows.run * np.bincount(runs, rows.columns < tops[runs], rows.n_rows).astype(np.int64)
    entries = np.arange(greatest(int(heights.max(initial=0))) ** 2)
    is_entry = entries < heights[:, None] ** 2
    places, blocks = (
        ((matrix.starts[first:-1] + before * heights)[:, None] + entries)[is_entry],
        np.zeros(is_entry.shape),
    )
    blocks[is_entry] = matrix.values[places]
    return places, beyond(inputs.level, blocks)[is_entry]


@contextmanager
def with_added(matrix: BlockMatrix, places: Indices, values: Floats) -> Iterator[None]:
    """The matrix has these values added for a while, which spares a copy of it."""
    before = matrix.values[places]
    matrix.values[places] += values
    try:
        with alone():
            yield
    finally:
        matrix.values[places] = before


def border_residual(rows: BlockMatrix, border: Border, rhs: Floats, x: Floats) -> Floats:
    """On the border, whose ``rows`` these are."""
    own = rows @ x
    return rhs[border.entries] - (own + border.swapped(own))


def _half_square(couplings: Floats) -> Floats:
    """What the diagonal gets for the couplings between two borders, since all borders are relaxed at once.

    That converges by itself where a cell lies on at most two. On more, only couplings near 1 endanger it, as a
    sliver's are, and half of their size is enough. The same share of the many weak ones would slow coarse levels.
    """
    return couplings**2 / 2


class BorderSweeps:
    """The smoother that ``build`` gives on the inner faces, with the border relaxed before and after each step.

    ``build`` gets a copy of the inner faces' matrix, in this ``dtype``.
    """

    def __init__(
        self,
        build: Callable[[SmootherInputs], Smoother],
        inputs: SmootherInputs,
        border: Border,
        dtype: type = np.float64,
    ) -> None:
        matrix, level = inputs.matrix, inner_level(inputs.level)
        self._border, self._n, self._rows = border, border.entries.start, matrix.last_rows(level.n_free)
        rows = self._rows.to_scipy()
        self._near = np.flatnonzero(np.bincount(rows.indices)[: self._n])
        self._joined = joined = pair_matrices(rows[:, self._n :], border, _half_square)
        self._scales = 1 / joined.diagonal()
        joined.data *= np.repeat(self._scales, np.diff(joined.indptr))
        del rows
        self._inner: Smoother | None = None
        if level.n_free:
            with alone():
                self._inner = build(
                    replace(
                        inputs,
                        level=level,
                        matrix=matrix.leading_block(level.n_free, dtype),
                        border=None,
                    )
                )
        self._places = self._inner.places_of(self._near) if isinstance(self._inner, BlockSOR) else None
        self._entries = 2 * (self._rows.entries + self._joined.nnz)
        self._scratch, self._columns = np.zeros(matrix.shape[0]), None
        if not inputs.symmetric:
            faces = np.unique(owners_of(matrix.row_offsets)[self._near])
            self._columns = -matrix.only_rows(faces, np.float64).to_scipy()[self._near][:, self._n :]

    def _relax(self, residual: Floats, x: Floats) -> Floats:
        """Returns the change on the border."""
        change, joined = np.zeros(len(residual)), self._joined
        _sweep(joined.indptr, joined.indices, joined.data, self._scales * residual, change, 2)
        x[self._n :] += change
        return change

    def _loads(self, values: Floats) -> Floats:
        """What these values on the border add to the residual of the inner unknowns near it."""
        if self._columns is not None:
            return self._columns @ values
        self._scratch[self._near] = 0.0
        return self._rows.add_transposed(values, self._scratch, -1.0)[self._near]

    def _step(self, rhs: Floats, x: Floats, near_values: Floats | None = None) -> Floats:
        if near_values is not None:
            x[self._near] = near_values
        return self._loads(self._relax(border_residual(self._rows, self._border, rhs, x), x))

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        n, near, inner, entries = self._n, self._near, self._inner, (steps + 1) * self._entries
        x[n:], before = 0.0, rhs[near]
        rhs[near] += self._loads(self._relax(rhs[n:], x))
        if isinstance(inner, BlockSOR):
            entries += inner.sweep_beside(
                rhs[:n], x[:n], residual[:n], steps, self._places, partial(self._step, rhs, x)
            )
        for step in range(0 if isinstance(inner, BlockSOR) else steps):
            if inner and step:
                entries += inner.presmooth(residual[:n].copy(), change := np.empty(n), residual[:n], 1)
                update(x[:n], 1.0, change)
            elif inner:
                entries += inner.presmooth(rhs[:n], x[:n], residual[:n], 1)
            residual[near] += self._step(rhs, x)
        rhs[near], residual[n:] = before, border_residual(self._rows, self._border, rhs, x)
        return entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        n, near, inner, entries = self._n, self._near, self._inner, (steps + 1) * self._entries
        before = rhs[near]
        self._relax(border_residual(self._rows, self._border, rhs, x), x)
        rhs[near] += self._loads(x[n:])
        if isinstance(inner, BlockSOR):
            entries += inner.sweep_beside(
                rhs[:n], x[:n], None, steps, self._places, partial(self._step, rhs, x)
            )
        for _ in range(0 if isinstance(inner, BlockSOR) else steps):
            entries += inner.postsmooth(rhs[:n], x[:n], 1) if inner else 0
            rhs[near] += self._step(rhs, x)
        rhs[near] = before
        return entries
