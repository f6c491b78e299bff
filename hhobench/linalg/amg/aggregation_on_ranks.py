"""Smoothed aggregation on several ranks.

Each rank aggregates its own nodes. The smoothing and the Galerkin product see across the borders. From the first
level that may be cheap enough to factorise, every rank has the whole of each level.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from hhobench.linalg.amg.aggregation import aggregate, diagonal_shifts, tentative_prolongation
from hhobench.linalg.amg.levels import AlgebraicLevels
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.direct.analysis import analyse_matrix
from hhobench.linalg.galerkin import galerkin_product
from hhobench.linalg.halo import Halo, Replicas, RowMatrix, equal_blocks, first_numbers, localised
from hhobench.linalg.spectrum import extreme_eigenvalues
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import alone, from_all, rank, total


def _made_definite(rows: csr_array, first: int, height: int, dimension: int) -> csr_array:
    shifts = diagonal_shifts(rows.diagonal(first).reshape(-1, height), dimension).ravel()
    return csr_array(rows + diags_array(shifts, offsets=first, shape=rows.shape)) if len(shifts) else rows


def _in_whole_blocks(rows: csr_array, firsts: np.ndarray, width: int) -> tuple[csr_array, Halo]:
    """`localised`, with all the unknowns of a node for ghosts if any of them is one."""
    outside = (rows.indices < firsts[rank()]) | (rows.indices >= firsts[rank() + 1])
    nodes = np.unique(rows.indices[outside] // width).astype(np.int64)
    return localised(rows, firsts, (width * nodes[:, None] + np.arange(width)).ravel())


def _prolongation(
    local: csr_array, matrix: RowMatrix, points: Floats
) -> tuple[csr_array, np.ndarray, Floats]:
    """This rank's rows, with the whole coarse level's columns; where each rank's start; and its aggregates' centres."""
    own, centres = csr_array((0, 0)), points
    if len(points):
        tentative, centres = tentative_prolongation(matrix.own, points)
        own = csr_array(tentative)
    firsts, weights = first_numbers(own.shape[1]), 1 / local.diagonal() if len(points) else np.zeros(0)
    own = csr_array((own.data, own.indices + firsts[rank()], own.indptr), shape=(own.shape[0], firsts[-1]))
    radius = extreme_eigenvalues(matrix, lambda _v, product: weights * product, 10)[1]
    step = (local @ matrix.halo.with_ghost_rows(own)).multiply(4 / (3 * radius) * weights[:, None])
    return csr_array(own - step), firsts, centres


def _least_cost(matrix: RowMatrix, points: Floats) -> float:
    """A lower bound on the operations of its factorisation."""
    return total(float(analyse_matrix(matrix.own, points).tree.costs.sum()) if len(points) else 0.0)


def aggregate_on_ranks(
    first: BlockMatrix, columns: Halo, rows: csr_array, points: Floats, budget: float, most_entries: float
) -> AlgebraicLevels:
    """As `aggregate`, with the arguments of `coarsen_on_ranks`. Only ``most_entries`` are ever gathered."""
    matrices: list[RowMatrix] = []
    prolongations, halos, d = [first], [columns], points.shape[1]
    height, width = d, d * (d + 1) // 2
    while True:
        firsts = halos[-1].firsts
        local, halo = _in_whole_blocks(_made_definite(rows, halos[-1].first, height, d), firsts, height)
        matrix = RowMatrix(local, halo, height)
        if total(local.nnz) <= most_entries and _least_cost(matrix, points) <= budget:
            break
        own, coarse_firsts, centres = _prolongation(local, matrix, points)
        if coarse_firsts[-1] >= firsts[-1]:
            break
        extended, coarse = _in_whole_blocks(halo.with_ghost_rows(own), coarse_firsts, width)
        product = csr_array((extended.shape[1],) * 2)
        if extended.nnz:
            local.resize((local.shape[1],) * 2)
            factor = equal_blocks(extended, height, width)
            product = galerkin_product(equal_blocks(local, height, height), factor).to_scipy()
        matrices.append(matrix)
        prolongations.append(equal_blocks(extended[: halo.size], height, width))
        halos.append(coarse)
        rows, points, height = coarse.summed_rows(product), centres, width
    whole, points = csr_array(vstack(from_all(rows), format="csr")), np.vstack(from_all(points))
    with alone():
        rest = aggregate(prolongations.pop(), equal_blocks(whole, height, height, True), points, budget)
    last = Replicas(whole.shape[0], halos.pop().numbers)
    return AlgebraicLevels(
        (*matrices, *rest.matrices), (*prolongations, *rest.prolongations), rest.points, (*halos, last)
    )
