"""Classical algebraic multigrid on several ranks, by the kernels of one.

Each rank splits its own unknowns into coarse and fine ones. Interpolation and the Galerkin product see across the
borders. From the first small level on, every rank has the whole of each level.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hhobench.linalg.amg.interpolation import interpolation
from hhobench.linalg.amg.levels import AlgebraicLevels, coarsen
from hhobench.linalg.amg.sparse import Sparse, as_blocks, scalar_rows
from hhobench.linalg.amg.splitting import FINE, coarse_numbers, strong_couplings
from hhobench.linalg.block_gauss_seidel import BlockSOR
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.conversion import diagonal_places
from hhobench.linalg.galerkin import galerkin_product
from hhobench.linalg.halo import (
    Halo,
    Replicas,
    RowMatrix,
    first_numbers,
    localised,
    scalar_blocks,
    stacked_rows,
)
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import alone, rank, rank_count

# A level is gathered with at most this many unknowns, or this many for each rank.
_GATHERED, _GATHERED_PER_RANK = 1000, 8


def _square(rows: csr_array) -> BlockMatrix:
    """With empty rows for the last ghosts."""
    size = rows.shape[1]
    pointers = np.pad(rows.indptr, (0, size - rows.shape[0]), "edge")
    return scalar_blocks(csr_array((rows.data, rows.indices, pointers), shape=(size, size)))


def _own_splitting(strong: Sparse, count: int) -> Indices:
    """`coarse_numbers` of the first ``count`` unknowns. One that depends only on other ranks' is coarse."""
    pointers = strong.pointers[: count + 1].view(np.int64)
    kept = np.flatnonzero(strong.columns[: pointers[-1]] < count)
    inner = np.searchsorted(kept, pointers)
    numbers = coarse_numbers(Sparse(inner.view(np.uint64), strong.columns[kept], strong.values[kept]))[0]
    is_coarse = (numbers >= 0) | ((np.diff(inner) == 0) & (np.diff(pointers) > 0))
    return np.where(is_coarse, np.cumsum(is_coarse, dtype=np.int32) - 1, np.int32(FINE))


def _prolongation(rows: csr_array, halo: Halo, threshold: float) -> tuple[csr_array, Indices]:
    """This rank's rows, with the whole coarse level's columns, and where each rank's coarse unknowns start."""
    extended, wider = localised(halo.with_ghost_rows(rows), halo.firsts, halo.ghosts)
    matrix = scalar_rows(_square(extended))
    strong = strong_couplings(matrix, threshold)
    numbers = _own_splitting(strong, halo.size)
    firsts = first_numbers(int(np.count_nonzero(numbers >= 0)))
    numbers[numbers >= 0] += firsts[rank()]
    found = as_blocks(interpolation(matrix, strong, wider.extended(numbers)), 0)
    arrays = found.values[: found.entries], found.columns.astype(np.int64), found.pointers
    return csr_array(arrays, shape=(found.n_rows, firsts[-1]))[: halo.size], firsts


def coarsen_on_ranks(first: BlockMatrix, columns: Halo, rows: csr_array, threshold: float) -> AlgebraicLevels:
    """As `coarsen`. The ``first`` prolongation has the ``columns`` of a halo, and the matrix's ``rows`` have all."""
    matrices: list[RowMatrix] = []
    prolongations, halos = [first], [columns]
    while (size := int(halos[-1].firsts[-1])) > max(_GATHERED, _GATHERED_PER_RANK * rank_count()):
        local, halo = localised(rows, halos[-1].firsts)
        matrices.append(RowMatrix(local, halo))
        own, firsts = _prolongation(rows, halo, threshold)
        if not 0 < firsts[-1] < 0.9 * size:
            if firsts[-1]:  # The borders keep it from coarsening.
                matrices.pop()
                break
            return AlgebraicLevels(tuple(matrices), tuple(prolongations), halos=tuple(halos))
        extended, coarse = localised(halo.with_ghost_rows(own), firsts)
        product = csr_array((extended.shape[1],) * 2)
        if extended.nnz:
            product = galerkin_product(_square(local), scalar_blocks(extended)).to_scipy()
        rows = coarse.summed_rows(product)
        prolongations.append(scalar_blocks(extended[: halo.size]))
        halos.append(coarse)
    rest = coarsen(prolongations.pop(), scalar_blocks(stacked_rows(rows)), threshold)
    last = Replicas(size, halos.pop().numbers)
    return AlgebraicLevels(
        (*matrices, *rest.matrices), (*prolongations, *rest.prolongations), halos=(*halos, last)
    )


class HybridSOR:
    """`BlockSOR` on each rank's own unknowns, with the ghosts held fixed.

    The sizes of a row's entries in their columns are added to its diagonal, which makes the sweeps converge on any
    partition. This is the ℓ¹ smoother of Baker, Falgout, Kolev and Yang.
    """

    def __init__(self, matrix: RowMatrix, damping: float) -> None:
        self._matrix, own = matrix, matrix.own
        values, diagonals = own.values.copy(), diagonal_places(own)
        values[diagonals[matrix.outer_rows]] += matrix.outer_sizes
        with alone():
            self._inner = (
                BlockSOR(replace(own, values=values), damping, np.float64, True) if own.n_rows else None
            )

    def _defect(self, x: Floats) -> Floats:
        """What the sweeps' matrix has in excess of the true one, times x."""
        return self._matrix.outer_sizes * x[self._matrix.outer_rows] - self._matrix.outer_product(x)

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        entries = self._inner.presmooth(rhs, x, residual, steps) if self._inner else 0
        residual[self._matrix.outer_rows] += self._defect(x)
        return entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        load = rhs.copy()
        load[self._matrix.outer_rows] += self._defect(x)
        return self._inner.postsmooth(load, x, steps) if self._inner else 0
