"""Sweeps on one of several ranks.

Any smoother serves for the inner faces, with the border held fixed. Between its sweeps the two ranks at each border
both relax that, with the same numbers. They do not over-relax it, which would make the cycle indefinite.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hhobench.geometry.border import beyond, inner_level
from hhobench.linalg.block_gauss_seidel import BlockSOR
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import Border
from hhobench.linalg.border_sweeps import BorderRelaxation
from hhobench.linalg.vectors import update
from hhobench.multigrid.smoothers.interface import Smoother, SmootherInputs
from hhobench.runtime.arrays import Floats, Indices, owners_of
from hhobench.runtime.ranks import alone, greatest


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


class BorderSweeps:
    """The smoother that ``build`` gives on the inner faces, with the border relaxed before and after each step."""

    def __init__(
        self, build: Callable[[SmootherInputs], Smoother], inputs: SmootherInputs, border: Border
    ) -> None:
        level, self._n = inner_level(inputs.level), border.entries.start
        self._border = BorderRelaxation(inputs.matrix, level.n_free, border, np.float64)
        self._inner: Smoother | None = None
        if level.n_free:
            with alone():
                matrix = inputs.matrix.leading_block(level.n_free, np.float64)
                self._inner = build(replace(inputs, level=level, matrix=matrix, border=None))

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        n, inner, border, entries = self._n, self._inner, self._border, (steps + 1) * self._border.entries
        x[n:], before, vectors = 0.0, rhs[border.near], border.in_vectors(x, residual)
        border.add_load(border.relax(rhs[n:], x[n:], None), border.in_vectors(x, rhs))
        for step in range(steps):
            if inner and step:
                entries += inner.presmooth(residual[:n].copy(), change := np.empty(n), residual[:n], 1)
                update(x[:n], 1.0, change)
            elif inner:
                entries += inner.presmooth(rhs[:n], x[:n], residual[:n], 1)
            border.add_load(border.relax(rhs[n:], x[n:], vectors), vectors)
        rhs[border.near], residual[n:] = before, rhs[n:] - border.product(x[n:], vectors).sum(axis=0)
        return entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        n, inner, border, entries = self._n, self._inner, self._border, (steps + 1) * self._border.entries
        before, vectors = rhs[border.near], border.in_vectors(x, rhs)
        border.relax(rhs[n:], change := x[n:], vectors)
        for _ in range(steps):
            border.add_load(change, vectors)
            entries += inner.postsmooth(rhs[:n], x[:n], 1) if inner else 0
            change = border.relax(rhs[n:], x[n:], vectors)
        rhs[border.near] = before
        return entries


class BorderSOR:
    """`BorderSweeps` around the `BlockSOR` that ``build`` gives, without copies between the two."""

    def __init__(
        self, build: Callable[[BlockMatrix], BlockSOR], inputs: SmootherInputs, border: Border
    ) -> None:
        matrix, first, self._n = inputs.matrix, inner_level(inputs.level).n_free, border.entries.start
        self._border = BorderRelaxation(matrix, first, border, inputs.dtype)
        with alone():
            self._inner = build(matrix.first_rows(first))
        self._vectors = self._border.move_to(self._inner)

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        n, border, vectors = self._n, self._border, self._vectors
        x[n:], before = 0.0, rhs[border.near]
        border.add_load(border.relax(rhs[n:], x[n:], None), border.in_vectors(x, rhs))
        passes = self._inner.passes(rhs[:n], x[:n], residual[:n], steps)
        for _ in range(steps):
            next(passes)
            border.add_load(border.relax(rhs[n:], x[n:], vectors), vectors)
        next(passes)
        rhs[border.near], residual[n:] = before, rhs[n:] - border.product(x[n:], vectors).sum(axis=0)
        return steps * self._inner.entries + (steps + 1) * border.entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        n, border, vectors = self._n, self._border, self._vectors
        for step in self._inner.passes(rhs[:n], x[:n], None, steps):
            change = border.relax(rhs[n:], x[n:], vectors)
            if step < steps:
                border.add_load(change if step else x[n:], vectors)
        return steps * self._inner.entries + (steps + 1) * border.entries
