"""Forward and backward substitution with an incomplete Cholesky factor. Threads take whole subdomains."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.linalg.blocks import FETCH_AHEAD
from hhobench.linalg.incomplete_cholesky import Factor, for_each
from hhobench.linalg.short_rows import row_owners
from hhobench.runtime.arrays import Floats, Indices, aligned
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.lanes import prefetch
from hhobench.runtime.tiles import (
    add_terms,
    add_transposed,
    load_row,
    load_wide_tile,
    row_totals,
    store_row,
    trimmed,
    zero_tile,
)


@lean_kernel
def _copy_in(places: Indices, unknowns: Indices, rhs: Floats, scratch: Floats) -> None:
    for unknown in unknowns:
        scratch[places[unknown]] = rhs[unknown]


@lean_kernel
def _forward(factor: Factor, scratch: Floats, start: int, stop: int) -> None:
    size, lanes, area, values = factor.size, len(factor.lanes), len(factor.size) ** 2, factor.values
    zeros = zero_tile(scratch, size)
    for j in range(start, stop):
        first = factor.pointers[j]
        y = add_transposed(
            zeros[0], load_wide_tile(values, first * area, size), load_row(scratch, j * lanes, size)
        )
        store_row(scratch, j * lanes, trimmed(y, size))
        for block in range(first + 1, factor.pointers[j + 1]):
            place, tile = factor.rows[np.uint64(block)] * lanes, load_wide_tile(values, block * area, size)
            store_row(scratch, place, add_transposed(load_row(scratch, place, size), tile, y))


@lean_kernel
def _backward(factor: Factor, scratch: Floats, start: int, stop: int) -> None:
    size, lanes, area, values = factor.size, len(factor.lanes), len(factor.size) ** 2, factor.values
    zeros = zero_tile(scratch, size)
    for j in range(stop - 1, start - 1, -1):
        first, terms = factor.pointers[j], zeros
        if area > 1:
            for line in range(0, (factor.pointers[j + 1] - first) * area, 16):
                prefetch(values, first * area + line - FETCH_AHEAD)
        for block in range(factor.pointers[j + 1] - 1, first, -1):
            known = load_row(scratch, factor.rows[np.uint64(block)] * lanes, size)
            terms = add_terms(terms, load_wide_tile(values, block * area, size), known)
        y = trimmed(row_totals(terms) + load_row(scratch, j * lanes, size), size)
        y = row_totals(add_terms(zeros, load_wide_tile(values, first * area, size), y))
        store_row(scratch, j * lanes, trimmed(y, size))


class _Scalars(NamedTuple):
    """A factor whose blocks are single numbers, as (I - N) D⁻¹ (I - N)ᵀ. It has N by columns, and D.

    Its columns are short and uneven, and the processor cannot predict where they end. So one loop takes them all.
    """

    pointers: Indices
    rows: Indices
    columns: Indices
    values: Floats
    diagonal: Floats


@lean_kernel
def _divide_columns(factor: Factor, columns: Indices, out: _Scalars) -> None:
    """``columns`` has that of each of the factor's entries. The next entry overwrites a diagonal one."""
    place = np.uint64(0)
    for entry in range(np.uint64(len(columns))):
        column = columns[entry]
        root = np.float64(factor.values[np.uint64(factor.pointers[column])])
        out.rows[place], out.columns[place] = factor.rows[entry], column
        out.values[place], out.diagonal[column] = factor.values[entry] * root, root * root
        place += np.uint64(factor.rows[entry] != column)


def _as_scalars(factor: Factor) -> _Scalars:
    count, size = len(factor.pointers) - 1, len(factor.rows)
    indices, values = (
        np.empty((2, size - count + 1), np.uint32),
        np.empty(size - count + 1, factor.values.dtype),
    )
    out = _Scalars(factor.pointers - np.arange(count + 1), indices[0], indices[1], values, np.empty(count))
    _divide_columns(factor, row_owners(factor.pointers), out)
    return out


@lean_kernel
def _forward_scalars(factor: _Scalars, y: Floats, start: int, stop: int) -> None:
    for entry in range(np.uint64(factor.pointers[start]), np.uint64(factor.pointers[stop])):
        y[factor.rows[entry]] += factor.values[entry] * y[factor.columns[entry]]


@lean_kernel
def _backward_scalars(factor: _Scalars, y: Floats, start: int, stop: int) -> None:
    for column in range(np.uint64(start), np.uint64(stop)):
        y[column] *= factor.diagonal[column]
    for place in range(factor.pointers[stop] - 1, factor.pointers[start] - 1, -1):
        entry = np.uint64(place)
        y[factor.columns[entry]] += factor.values[entry] * y[factor.rows[entry]]


@lean_kernel
def _add_out(places: Indices, unknowns: Indices, scratch: Floats, weight: float, x: Floats) -> None:
    for unknown in unknowns:
        x[unknown] += weight * scratch[places[unknown]]


def _substitutions(factor: Factor) -> tuple[Callable[..., None], Callable[..., None]]:
    """Forward and backward, on a vector and a range of columns."""
    if len(factor.size) > 1:
        return partial(_forward, factor), partial(_backward, factor)
    scalars = _as_scalars(factor)
    return partial(_forward_scalars, scalars), partial(_backward_scalars, scalars)


class TriangularSolves:
    """Those of a factor, in double precision. Each part has a vector of its own, whose padding stays zero."""

    def __init__(
        self, factor: Factor, last: tuple[int, Callable[[Floats, Floats], Floats]] | None = None
    ) -> None:
        """``last`` has the first of some last unknowns, and their solve, from the right-hand side and their defect."""
        self._last = last
        self._stop = (
            int(factor.places[last[0] :].min(initial=factor.bounds[-1] * len(factor.lanes)))
            // len(factor.lanes)
            if last
            else factor.bounds[-1]
        )
        self._places, self._bounds, self._lanes = factor.places, factor.bounds, len(factor.lanes)
        self._entries = 2 * len(factor.rows) * len(factor.size) ** 2
        lanes, parts = self._lanes, len(factor.bounds) - 1
        self._forward, self._backward = _substitutions(factor)
        owners = sum(
            (factor.places >= lanes * bound for bound in factor.bounds[1:-1]),
            np.zeros(len(factor.places), np.int32),
        )
        offsets, unknowns = group_by(owners, parts)
        self._unknowns = np.split(unknowns.view(np.uint32), offsets[1:-1])
        self._vectors = [aligned(factor.bounds[-1] * lanes, np.float64, np.zeros) for _ in range(parts)]
        self._separators = [vector[factor.bounds[-2] * lanes :] for vector in self._vectors]

    def add_solution(self, rhs: Floats, weight: float, x: Floats) -> int:
        """x += weight (L Lᵀ)⁻¹ rhs. Returns the entries that it read."""
        places, bounds, last = self._places, self._bounds, len(self._vectors) - 1

        def forward(part: int) -> None:
            _copy_in(places, self._unknowns[part], rhs, self._vectors[part])
            if part < last:
                self._separators[part].fill(0.0)
            else:
                for separator in self._separators[:last]:
                    self._separators[last] += separator
            self._forward(self._vectors[part], bounds[part], min(bounds[part + 1], self._stop))

        def finish(part: int) -> None:
            if part < last:
                self._separators[part][:] = self._separators[last]
                self._backward(self._vectors[part], bounds[part], bounds[part + 1])
            _add_out(places, self._unknowns[part], self._vectors[part], weight, x)

        for_each(forward, last)
        forward(last)
        if self._last:
            (first, solve), vector = self._last, self._vectors[last]
            solution = solve(rhs[first:], vector[places[first:]])
            vector[self._stop * self._lanes :] = 0.0  # The forward solve has written to the padding.
            vector[places[first:]] = solution
        self._backward(self._vectors[last], bounds[last], self._stop)
        for_each(finish, last)
        finish(last)
        return self._entries
