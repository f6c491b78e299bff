"""Smoothing by an incomplete Cholesky factor, for cells that are thin, skewed or strongly anisotropic.

The factor keeps whatever couples faces more strongly than the weak directions of their cells do. So it fills in
along stacks of thin cells and around slivers, and stays about as sparse as the matrix elsewhere.
"""

import numpy as np

from hhobench.geometry.conductance import Conductances, measure_conductances
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.chebyshev import Chebyshev
from hhobench.linalg.incomplete_cholesky import add_solution, incomplete_cholesky, solve_scratch
from hhobench.multigrid.smoothers.interface import Smoother, SmootherInputs
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.jit import lean_kernel

# Two strong faces in each cell form a line, which factorises without fill. More do not, so this share of the third
# strongest conductance bounds the scale from below.
_THIRD_SHARE = 0.005
# On a small face, the cell's scale would exceed the face's own diagonal. It is held below this share of that.
_DIAGONAL_SHARE = 0.1


def face_scales(level: Level, matrix: BlockMatrix, conductances: Conductances) -> Floats:
    """For each free face, the least energy of a function of norm 1 on it that the smoother should still reduce."""
    # In 3D the coarse space holds the modes of the weakest axis. The sixth makes a cube's value equal its t.
    cells = conductances.along[:, level.dimension - 2] / 6 + _THIRD_SHARE * conductances.third
    cells = np.append(cells, np.inf)
    first, second = level.face_cells[: level.n_free].T
    diagonals = np.minimum.reduceat(matrix.diagonal(), matrix.row_offsets[:-1])
    scales = np.minimum(cells[first], cells[second]) / level.areas[: level.n_free]
    return np.minimum(scales, _DIAGONAL_SHARE * np.abs(diagonals))


@lean_kernel
def _search_cells(level: Level, reached: Flags, queue: Indices, order: Indices) -> None:
    """Search the cells breadth first, and list each free face in ``order`` when the first of its cells is
    visited.

    ``order`` is (free faces + cells,) and starts as zeros; its tail marks the visited cells. ``reached`` and
    ``queue`` are (cells,).
    """
    head, tail, listed = 0, 0, 0
    done = order[level.n_free :]
    for seed in range(len(queue)):
        if not reached[seed]:
            reached[seed], queue[tail] = True, seed
            tail += 1
        while head < tail:
            cell = queue[head]
            done[cell], head = 1, head + 1
            for face in level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]:
                other = level.face_cells[face, 0] + level.face_cells[face, 1] - cell
                if face < level.n_free and (other < 0 or not done[other]):
                    order[listed] = face
                    listed += 1
                if other >= 0 and not reached[other]:
                    reached[other], queue[tail] = True, other
                    tail += 1


def elimination_order(level: Level) -> Indices:
    """The free faces in reverse Cuthill-McKee order, which needs less fill than their own."""
    order = np.zeros(level.n_free + level.n_cells, np.int32)
    _search_cells(level, np.zeros(level.n_cells, bool), np.empty(level.n_cells, np.int32), order)
    return order[: level.n_free][::-1].copy()


def cholesky_smoother(inputs: SmootherInputs) -> Smoother:
    level, matrix, damping = inputs.level, inputs.matrix, inputs.damping or 1.0
    assert inputs.drop_tolerance is not None
    scales = face_scales(level, matrix, inputs.conductances or measure_conductances(level, inputs.strengths))
    factor = incomplete_cholesky(
        matrix, elimination_order(level), scales, inputs.drop_tolerance, inputs.dtype
    )
    scratch, entries = solve_scratch(factor), 2 * len(factor.rows) * len(factor.size) ** 2

    def add_step(residual: Floats, weight: float, x: Floats) -> int:
        add_solution(factor, residual, scratch, damping * weight, x)
        return entries

    return Chebyshev(matrix, add_step)
