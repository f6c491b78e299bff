"""An auxiliary coarse space of one constant on each face, with the Galerkin operator."""

from dataclasses import replace

import numpy as np

from hhobench.linalg.amg.sparse import Sparse, as_blocks, galerkin_product, scalar_rows
from hhobench.linalg.blocks import BlockMatrix, zero_matrix
from hhobench.runtime.arrays import Floats
from hhobench.runtime.jit import lean_kernel


@lean_kernel
def _scale(matrix: Sparse, factors: Floats, out: Floats) -> None:
    """out = the entries of D A D, where D is the diagonal matrix of the (rows,) ``factors``."""
    for row in range(len(factors)):
        for entry in range(matrix.pointers[row], matrix.pointers[row + 1]):
            out[entry] = factors[row] * matrix.values[entry] * factors[matrix.columns[entry]]


def face_space(matrix: BlockMatrix, constant: Floats) -> tuple[BlockMatrix, BlockMatrix]:
    """The prolongation P to the faces, and Pᵀ A P. ``constant`` holds the coefficients of the function 1."""
    count = matrix.n_rows
    prolongation = zero_matrix(matrix.row_offsets, np.arange(count + 1), np.ones(count, np.int64))
    prolongation.columns[:], prolongation.values[: len(constant)] = np.arange(count), constant
    if matrix.tallest == 1 and len(constant) == count:
        values = np.zeros(len(matrix.values))
        _scale(scalar_rows(matrix), constant, values)
        return prolongation, replace(matrix, values=values)
    return prolongation, as_blocks(
        galerkin_product(scalar_rows(matrix), scalar_rows(prolongation), count), count
    )
