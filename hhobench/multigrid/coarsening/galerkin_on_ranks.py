"""What stands in for a Galerkin product on several ranks.

The prolongation averages two agglomerates on a face, so Pᵀ A P would couple the inner faces of different ranks. Each
rank therefore forms the product with its own side's polynomial on the border. That misses the energy of the jump
between the two sides. So each polynomial is tied to the border's unknowns by a penalty, as in the method itself.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.geometry.border import beyond, border_cells, border_faces
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix
from hhobench.multigrid.coarsening.averaging import averaging
from hhobench.multigrid.coarsening.rigid_transfer import rigid_transfer
from hhobench.multigrid.interface import LevelEquation
from hhobench.multigrid.transfer import averaging_weights
from hhobench.runtime.arrays import Floats

_PENALTY = 8.0  # times the product's diagonal


def one_sided(matrix: BlockMatrix, level: Level, weights: Floats) -> csr_array:
    """An averaging onto this level's faces, with all the weight on the border given to this side's ``weights``."""
    factors = np.ones(level.n_free)
    factors[border_faces(level)] += beyond(level, weights) / weights
    return csr_array(diags_array(np.repeat(factors, np.diff(matrix.row_offsets))) @ matrix.to_scipy())


def border_penalty(
    level: Level, equation: LevelEquation, operator: Operator, lifting: csr_array, diagonal: Floats
) -> csr_array:
    """On what the border's unknowns differ from the projection of the polynomial that the ``lifting`` gives."""
    assert operator.border is not None
    strengths, at = equation.strengths, operator.border.entries
    if isinstance(operator, VectorOperator):
        same = np.arange(level.n_cells, dtype=np.int32)
        traces = rigid_transfer(level, operator.space, level, same, strengths).averaging
    else:
        sides, degree = level.face_cells[: level.n_free], operator.scheme.degree + 1
        traces = averaging(level, equation, operator, sides, level, strengths, degree)
    own = one_sided(traces, level, averaging_weights(level, strengths)[border_cells(level)])[at]
    misfits = own @ lifting - eye_array(len(diagonal), format="csr")[at]
    return csr_array(misfits.T @ diags_array(_PENALTY * np.abs(diagonal[at])) @ misfits)
