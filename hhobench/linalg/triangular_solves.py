"""Forward and backward substitution with an incomplete Cholesky factor. Threads take whole subdomains."""

from collections.abc import Callable

import numpy as np

from hhobench.linalg.blocks import FETCH_AHEAD
from hhobench.linalg.incomplete_cholesky import Factor, for_each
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


@lean_kernel
def _add_out(places: Indices, unknowns: Indices, scratch: Floats, weight: float, x: Floats) -> None:
    for unknown in unknowns:
        x[unknown] += weight * scratch[places[unknown]]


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
        self._factor, lanes, parts = factor, len(factor.lanes), len(factor.bounds) - 1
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
        factor, bounds, last = self._factor, self._factor.bounds, len(self._vectors) - 1

        def forward(part: int) -> None:
            _copy_in(factor.places, self._unknowns[part], rhs, self._vectors[part])
            if part < last:
                self._separators[part].fill(0.0)
            else:
                for separator in self._separators[:last]:
                    self._separators[last] += separator
            _forward(factor, self._vectors[part], bounds[part], min(bounds[part + 1], self._stop))

        def finish(part: int) -> None:
            if part < last:
                self._separators[part][:] = self._separators[last]
                _backward(factor, self._vectors[part], bounds[part], bounds[part + 1])
            _add_out(factor.places, self._unknowns[part], self._vectors[part], weight, x)

        for_each(forward, last)
        forward(last)
        if self._last:
            (first, solve), vector = self._last, self._vectors[last]
            solution = solve(rhs[first:], vector[factor.places[first:]])
            vector[self._stop * len(factor.lanes) :] = 0.0  # The forward solve has written to the padding.
            vector[factor.places[first:]] = solution
        _backward(factor, self._vectors[last], bounds[last], self._stop)
        for_each(finish, last)
        finish(last)
        return 2 * len(factor.rows) * len(factor.size) ** 2
