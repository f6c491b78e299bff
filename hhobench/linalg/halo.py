"""Matrices whose rows are divided among the ranks, as those of algebraic levels are.

Each rank owns a range of the unknowns, and a vector has only those. The other ranks' unknowns that its rows refer to
are its *ghosts*. An *extended* vector has the ghosts after its own entries.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from hhobench.linalg.amg.sparse import Sparse, as_blocks
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.conversion import from_scipy
from hhobench.runtime.arrays import Floats, Indices, offsets_of
from hhobench.runtime.lanes import WIDTH
from hhobench.runtime.ranks import deliver, exchange, rank, stacked, total


def first_numbers(count: int) -> Indices:
    """(ranks + 1,): where each rank's unknowns start, if this one has ``count``."""
    return offsets_of(stacked([int(count)]))


def stacked_rows(rows: csr_array) -> csr_array:
    """The whole matrix, from each rank's rows."""
    pointers = offsets_of(stacked(np.diff(rows.indptr).astype(np.int64)))
    arrays = stacked(rows.data), stacked(rows.indices.astype(np.int64)), pointers
    return csr_array(arrays, shape=(len(pointers) - 1, rows.shape[1]))


def scalar_blocks(matrix: csr_array) -> BlockMatrix:
    values = np.append(matrix.data, np.zeros(WIDTH))
    return as_blocks(
        Sparse(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), values), matrix.shape[1]
    )


def equal_blocks(matrix: csr_array, height: int, width: int, square: bool = False) -> BlockMatrix:
    if height == width == 1:
        return scalar_blocks(matrix)
    rows, columns = np.arange(0, matrix.shape[0] + 1, height), np.arange(0, matrix.shape[1] + 1, width)
    return from_scipy(matrix, rows, columns, square)


class Halo:
    """The ``ghosts`` are numbered in the whole level, where the ranks' unknowns start at ``firsts``."""

    def __init__(self, firsts: Indices, ghosts: Indices) -> None:
        self.firsts, self.ghosts, self.first = firsts, ghosts, int(firsts[rank()])
        self.size, owners = int(firsts[rank() + 1]) - self.first, np.searchsorted(firsts, ghosts, "right") - 1
        self._places = {int(other): np.flatnonzero(owners == other) for other in np.unique(owners)}
        self._asked = deliver({other: ghosts[at] - firsts[other] for other, at in self._places.items()})

    @property
    def numbers(self) -> Indices:
        """Of the entries of an extended vector."""
        return np.append(self.first + np.arange(self.size), self.ghosts)

    def by_component(self, count: int) -> "Halo":
        """For this many unknowns in the place of each."""
        return Halo(count * self.firsts, (count * self.ghosts[:, None] + np.arange(count)).ravel())

    def fetch(self, vector: Floats) -> Floats:
        """The ghosts' values."""
        found, out = (
            {other: np.empty(len(at), vector.dtype) for other, at in self._places.items()},
            np.empty(len(self.ghosts), vector.dtype),
        )
        exchange({other: vector[at] for other, at in self._asked.items()}, found)
        for other, at in self._places.items():
            out[at] = found[other]
        return out

    def extended(self, vector: Any) -> Any:
        return np.append(vector, self.fetch(vector))

    def collected(self, extended: Floats) -> Floats:
        """The transpose of `extended`. It overwrites its argument."""
        found = {other: np.empty(len(at)) for other, at in self._asked.items()}
        exchange({other: extended[self.size + at] for other, at in self._places.items()}, found)
        for other, at in self._asked.items():
            extended[at] += found[other]
        return extended[: self.size]

    def with_ghost_rows(self, rows: csr_array) -> csr_array:
        """This rank's rows of a matrix, and then its ghosts'."""
        found = deliver({other: rows[at] for other, at in self._asked.items()})
        if not found:
            return rows
        order = np.argsort(np.concatenate(list(self._places.values())))
        return csr_array(vstack([rows, vstack(list(found.values()), format="csr")[order]], format="csr"))

    def summed_rows(self, local: csr_array) -> csr_array:
        """This rank's rows of the sum of the ranks' matrices on extended vectors, with the whole level's columns."""
        shape = local.shape[0], int(self.firsts[-1])
        local = csr_array((local.data, self.numbers[local.indices], local.indptr), shape=shape)
        found = deliver({other: coo_array(local[self.size + at]) for other, at in self._places.items()})
        if not found:
            return local[: self.size]
        parts = [(each.data, self._asked[other][each.row], each.col) for other, each in found.items()]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return csr_array(
            local[: self.size] + csr_array((values, (rows, columns)), shape=(self.size, shape[1]))
        )


class Replicas:
    """As a `Halo`, for a level of this ``size`` that every rank has whole. Its rows refer to these ``numbers``."""

    def __init__(self, size: int, numbers: Indices) -> None:
        self.size, self.numbers = size, numbers

    def extended(self, vector: Floats) -> Floats:
        return vector[self.numbers]

    def collected(self, extended: Floats) -> Floats:
        return total(np.bincount(self.numbers, extended, self.size).astype(np.float64))


def localised(rows: csr_array, firsts: Indices, known: Indices | None = None) -> tuple[csr_array, Halo]:
    """Rows with the whole level's columns, now on extended vectors. Any ``known`` ghosts come first."""
    first, size = firsts[rank()], firsts[rank() + 1] - firsts[rank()]
    columns = rows.indices - first
    outside = np.flatnonzero((columns < 0) | (columns >= size))
    ghosts = np.unique(wanted := rows.indices[outside]).astype(np.int64)
    ghosts = ghosts if known is None else np.append(known, np.setdiff1d(ghosts, known))
    order = np.argsort(ghosts)
    columns[outside] = size + order[np.searchsorted(ghosts[order], wanted)]
    return csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], size + len(ghosts))), Halo(
        firsts, ghosts
    )


class RowMatrix:
    """This rank's rows of a square matrix, from those on extended vectors."""

    def __init__(self, rows: csr_array, halo: Halo, block: int = 1) -> None:
        self.own, outer = equal_blocks(rows[:, : halo.size], block, block, True), rows[:, halo.size :]
        self.halo, self.outer_rows = halo, np.flatnonzero(np.diff(outer.indptr))
        self.outer = outer[self.outer_rows]
        self.shape, self.n_rows, self.entries = self.own.shape, halo.size // block, rows.nnz
        self._block = block

    @cached_property
    def outer_sizes(self) -> Floats:
        """For each of the ``outer_rows``, the sum of the sizes of its entries in the ghosts' columns."""
        if self._block == 1:
            return np.asarray(abs(self.outer).sum(axis=1))
        roots = np.sqrt(self.own.diagonal())  # Translations and rotations have different units.
        return roots[self.outer_rows] * (abs(self.outer) @ (1 / self.halo.fetch(roots)))

    def outer_product(self, x: Floats) -> Floats:
        return self.outer @ self.halo.fetch(x)

    def multiply(self, x: Floats, out: Floats, factor: float = 1.0, plus: Floats | None = None) -> Floats:
        """out = factor A x + plus. ``out`` may be ``plus``, but not ``x``."""
        self.own.multiply(x, out, factor, plus)[self.outer_rows] += factor * self.outer_product(x)
        return out

    def __matmul__(self, x: Floats) -> Floats:
        return self.multiply(x, np.empty(len(x)))
