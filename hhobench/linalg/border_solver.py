"""Matrices on the borders alone, and a solver for them that is exact between two ranks."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array

from hhobench.linalg.border import Border, border_at
from hhobench.linalg.conversion import from_scipy
from hhobench.linalg.direct.analysis import analyse_matrix, factorise
from hhobench.linalg.gathering import Gathering, global_numbers
from hhobench.linalg.incomplete_cholesky import Factor
from hhobench.linalg.krylov import Preconditioner
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of
from hhobench.runtime.ranks import alone, deliver, total

_MOST_GATHERED = 60_000  # unknowns


def last_product(factor: Factor, first: int) -> csr_array:
    """L Lᵀ of the factor's last columns, which must be those of the unknowns from ``first`` on."""
    size, lanes, places = len(factor.size), len(factor.lanes), factor.places[first:].astype(np.int64)
    if not len(places):
        return csr_array((0, 0))
    start = int(places.min()) // lanes
    pointers, count = factor.pointers[start:], len(factor.pointers) - 1 - start
    blocks = factor.values[pointers[0] * size**2 : pointers[-1] * size**2].reshape(-1, size, size)
    blocks, rows = (
        -blocks.astype(np.float64),
        factor.rows[pointers[0] : pointers[-1]].astype(np.int64) - start,
    )
    pointers = pointers - pointers[0]
    blocks[pointers[:-1]] = -np.linalg.inv(blocks[pointers[:-1]])
    upper = bsr_array((blocks, rows, pointers), shape=(count * size, count * size))
    kept = (places // lanes - start) * size + places % lanes
    return csr_array(upper.T @ upper)[kept][:, kept]


def _by_border(local: csr_array, border: Border) -> list[tuple[Floats, Indices, Indices]]:
    """The values, rows and columns of the couplings within one neighbour's border, and of those between two."""
    rows, sides = owners_of(local.indptr), owners_of(border.offsets)
    is_within = sides[rows] == sides[local.indices]
    return [(local.data[at], rows[at], local.indices[at]) for at in (is_within, ~is_within)]


def pair_matrices(local: csr_array, border: Border, penalty: Callable[[Floats], Floats]) -> csr_array:
    """A diagonal block for each neighbour, with the sum of both sides' ``local`` matrices on their border.

    Couplings between two borders are left out, and their ``penalty`` is added to the diagonal. Both are relative to it.
    """
    (values, rows, columns), (apart, *places) = _by_border(local, border)
    roots = np.sqrt(np.abs((diagonal := local.diagonal()) + border.swapped(diagonal)))
    penalties = penalty(apart / (roots[places[0]] * roots[places[1]]))
    added = roots**2 * np.bincount(places[0], penalties, len(roots))
    added += border.swapped(added)
    pointers, parts = np.searchsorted(rows, np.arange(len(roots) + 1)), border.parts
    entries = {other: slice(pointers[at.start], pointers[at.stop]) for other, at in parts.items()}
    found = deliver({other: (values[at], columns[at] - parts[other].start) for other, at in entries.items()})
    theirs = (
        np.concatenate([values[:0], *(each for each, _ in found.values())]),
        np.concatenate([columns[:0], *(each + parts[other].start for other, (_, each) in found.items())]),
        offsets_of(border.swapped(np.diff(pointers))),
    )
    own, others = (csr_array(each, shape=local.shape) for each in ((values, columns, pointers), theirs))
    return csr_array(own + others + diags_array(added, shape=local.shape, format="csr")).sorted_indices()


def _factors(matrix: csr_array, starts_block: Indices) -> Preconditioner:
    offsets = np.append(np.flatnonzero(starts_block), len(starts_block))
    with alone():
        blocks = from_scipy(matrix, offsets, offsets, square=True)
        return factorise(analyse_matrix(blocks), blocks)


class BorderSolver:
    """For the sum of the ranks' ``local`` matrices on their borders, whose blocks start at these ``offsets``.

    Each pair of neighbours factorises its own border. Where three ranks or more meet, that leaves couplings out. So
    the unknowns there are gathered, unless they are too many, and solved for before and after. The eigenvalues of
    the solver times the matrix lie in (0, 1].
    """

    def __init__(self, local: csr_array, border: Border, offsets: Indices) -> None:
        self._local, self._border, blocks = local, border, owners_of(offsets)
        starts_block = np.diff(blocks, prepend=-1)
        pairs = pair_matrices(local, border, np.abs)
        self._pairs = [(at, _factors(pairs[at, at], starts_block[at])) for at in border.parts.values()]

        marks = np.bincount(_by_border(local, border)[1][1], minlength=len(blocks)).astype(np.float64)
        marks = abs(local) @ (marks + border.swapped(marks))
        self._edges = np.flatnonzero(np.bincount(blocks, marks + border.swapped(marks))[blocks])
        self._on_edges = None
        if 0 < total(len(self._edges)) <= 2 * _MOST_GATHERED:
            ranks = border.neighbours[owners_of(border.offsets)[self._edges]]
            shared = border_at(ranks, np.arange(len(ranks) + 1))
            gathering = Gathering(global_numbers(shared, len(ranks)), shared.copies)
            whole = gathering.matrix(local[self._edges][:, self._edges])
            self._on_edges = gathering.around(_factors(whole, gathering.vector(starts_block[self._edges])))

    def _residual(self, rhs: Floats, x: Floats) -> Floats:
        own = self._local @ x
        return rhs - (own + self._border.swapped(own))

    def __call__(self, rhs: Floats) -> Floats:
        x, step, on_edges, residual = np.zeros(len(rhs)), np.empty(len(rhs)), np.empty(len(self._edges)), rhs
        if self._on_edges:
            self._on_edges(rhs[self._edges], on_edges)
            x[self._edges] = on_edges
            residual = self._residual(rhs, x)
        for at, solve in self._pairs:
            solve(residual[at], step[at])
        x += step
        if self._on_edges:
            self._on_edges(self._residual(rhs, x)[self._edges], on_edges)
            x[self._edges] += on_edges
        return x
