"""Smoothed aggregation on the rigid motions, after Vaněk, Mandel and Brezina.

A node is a block row. On the first level it has a displacement, and on the others a rotation too.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import bsr_array

from hhobench.linalg.amg.levels import AlgebraicLevels
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.conversion import diagonal_places
from hhobench.linalg.direct.analysis import analyse_matrix
from hhobench.linalg.galerkin import galerkin_product
from hhobench.linalg.spectrum import extreme_eigenvalues
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.lanes import WIDTH
from hhobench.runtime.ranks import greatest

# A block is a strong coupling past this share of the geometric mean of its two diagonal blocks.
_STRONG = 0.02
# A Galerkin matrix is singular on a free body, or if its prolongation has dependent columns, as the rotations of
# nodes on one line are. These shares of its diagonal are added. More would hide the bending of a slender body.
_TRANSLATION_SHIFT, _ROTATION_SHIFT = 1e-14, 1e-10
_LEAST_DIAGONAL = 1e-100  # of the largest, for a column of zeros


@lean_kernel
def _aggregate(
    pointers: Indices, neighbours: Indices, strong: Flags, labels: Indices, joined: Indices
) -> int:
    """A node whose strong neighbours are all free starts an aggregate with them. The rest join a neighbour's.

    ``labels`` starts as -1, and gets the first of those passes. ``joined`` gets both. Returns how many there are.
    """
    count = 0
    for node in range(len(labels)):
        links, is_free = range(pointers[node], pointers[node + 1]), labels[node] < 0
        for link in links:
            is_free &= labels[neighbours[link]] < 0 or not strong[link]
        if is_free:
            labels[node] = count
            for link in links:
                if strong[link]:
                    labels[neighbours[link]] = count
            count += 1
    for node in range(len(labels)):
        joined[node] = labels[node]
        for link in range(pointers[node], pointers[node + 1]):
            if joined[node] < 0 and strong[link]:
                joined[node] = labels[neighbours[link]]
    return count


def _blocks(matrix: BlockMatrix) -> Floats:
    """A view, shaped (blocks, rows, columns)."""
    return matrix.values[: matrix.entries].reshape(-1, matrix.run, matrix.tallest).transpose(0, 2, 1)


def _aggregates(matrix: BlockMatrix, dimension: int) -> tuple[Indices, int]:
    rows, columns = owners_of(matrix.pointers), matrix.columns // matrix.run
    translations = _blocks(matrix)[:, :dimension, :dimension]
    sizes = np.sqrt(np.einsum("bij,bij->b", translations, translations))
    roots = np.sqrt(sizes[rows == columns])
    labels, joined = np.full((2, matrix.n_rows), -1)
    strong = sizes > _STRONG * roots[rows] * roots[columns]
    return joined, _aggregate(matrix.pointers, columns, strong, labels, joined)


def _rigid_motions(arms: Floats, height: int) -> Floats:
    """(nodes, height, motions): how each node moves with a body, from whose centre it lies ``arms`` away."""
    count, d = arms.shape
    motions = np.tile(np.eye(height, d * (d + 1) // 2), (count, 1, 1))
    for rotation, (a, b) in enumerate(combinations(range(d), 2), d):
        motions[:, a, rotation], motions[:, b, rotation] = -arms[:, b], arms[:, a]
    return motions


def tentative_prolongation(matrix: BlockMatrix, points: Floats) -> tuple[bsr_array, Floats]:
    """From the rigid motions of aggregates of the nodes at these ``points``; and the aggregates' centres."""
    labels, count = _aggregates(matrix, points.shape[1])
    centres = np.column_stack([np.bincount(labels, axis) / np.bincount(labels) for axis in points.T])
    motions = _rigid_motions(points - centres[labels], matrix.tallest)
    shape = matrix.shape[0], count * motions.shape[2]
    return bsr_array((motions, labels, np.arange(len(labels) + 1)), shape), centres


def _smoothed_prolongation(matrix: BlockMatrix, points: Floats) -> tuple[BlockMatrix, Floats]:
    """The `tentative_prolongation`, after one step of Jacobi's iteration."""
    tentative, centres = tentative_prolongation(matrix, points)
    motions, labels, (height, width) = tentative.data, tentative.indices, tentative.blocksize
    weights = 1 / matrix.diagonal()
    radius = extreme_eigenvalues(matrix, lambda _v, product: weights * product, 10)[1]
    product = (
        bsr_array((_blocks(matrix), matrix.columns // height, matrix.pointers), matrix.shape) @ tentative
    )
    product.sort_indices()
    rows, pointers = owners_of(product.indptr), product.indptr.astype(np.int64)
    blocks = product.data * (-4 / (3 * radius) * weights).reshape(-1, height, 1)[rows]
    blocks[product.indices == labels[rows]] += motions
    columns, values = (width * product.indices).astype(np.uint32), blocks.transpose(0, 2, 1).ravel()
    offsets, starts = width * np.arange(len(centres) + 1), pointers * height * width
    values = np.append(values, np.zeros(WIDTH))
    return BlockMatrix(matrix.row_offsets, offsets, pointers, columns, starts, values, width), centres


def diagonal_shifts(diagonal: Floats, dimension: int) -> Floats:
    """What to add to a Galerkin matrix's diagonal, which is given as (nodes, unknowns of each)."""
    shares = np.where(np.arange(diagonal.shape[1]) < dimension, _TRANSLATION_SHIFT, _ROTATION_SHIFT)
    largest = greatest(np.abs(diagonal).max(axis=0, initial=0))
    least = _LEAST_DIAGONAL * np.where(largest > 0, largest, 1.0)
    return np.maximum(np.abs(diagonal) * (1 + shares), least) - diagonal


def _made_definite(matrix: BlockMatrix, dimension: int) -> BlockMatrix:
    """The same matrix, with its diagonal raised in place."""
    places = diagonal_places(matrix).reshape(-1, matrix.run)
    matrix.values[places] += diagonal_shifts(matrix.values[places], dimension)
    return matrix


def aggregate(
    prolongation: BlockMatrix, matrix: BlockMatrix, points: Floats, budget: float
) -> AlgebraicLevels:
    """The given level and those below it, down to one that can be factorised in ``budget`` operations."""
    d = points.shape[1]
    matrices, prolongations = [_made_definite(matrix, d)], [prolongation]
    while analyse_matrix(matrices[-1], points).tree.costs.sum() > budget:
        weights, centres = _smoothed_prolongation(matrices[-1], points)
        if weights.shape[1] >= weights.shape[0]:
            break
        matrices.append(_made_definite(galerkin_product(matrices[-1], weights), d))
        prolongations.append(weights)
        points = centres
    return AlgebraicLevels(tuple(matrices), tuple(prolongations), points)
