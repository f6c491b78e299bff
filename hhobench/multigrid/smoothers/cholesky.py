"""Smoothing by an incomplete Cholesky factor, for cells that are thin, skewed or strongly anisotropic.

The factor keeps whatever couples faces more strongly than the weak directions of their cells do. So it fills in
along stacks of thin cells and around slivers, and stays about as sparse as the matrix elsewhere.
"""

from collections.abc import Callable

import numpy as np

from hhobench.geometry.border import border_cells, border_faces, inner_level
from hhobench.geometry.conductance import Conductances, measure_conductances
from hhobench.geometry.curves import curved_face_flags
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import coupled_cells, joined
from hhobench.linalg.blocks import ENTRIES_PER_THREAD, BlockMatrix
from hhobench.linalg.border import Border, SharedMatrix
from hhobench.linalg.border_solver import BorderSolver, last_product
from hhobench.linalg.chebyshev import Chebyshev
from hhobench.linalg.incomplete_cholesky import Factor, incomplete_cholesky
from hhobench.linalg.triangular_solves import TriangularSolves
from hhobench.multigrid.smoothers.interface import Smoother, SmootherInputs
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import lean_kernel

# Two strong faces in each cell form a line, which factorises without fill. More do not, so this share of the third
# strongest conductance bounds the scale from below.
_THIRD_SHARE = 0.005
# On a small face, the cell's scale would exceed the face's own diagonal. It is held below this share of that.
_DIAGONAL_SHARE = 0.1
# A curved face's further functions come in blocks of their own. Those are small, but dropping them stiffens the
# bending of a thin shell. So such a face's scale is multiplied by this.
_CURVED_SHARE = 1e-6
_QUEUED, _NEAR, _FAR = 1, 2, 3


def face_scales(level: Level, matrix: BlockMatrix, conductances: Conductances) -> Floats:
    """For each free face, the least energy of a function of norm 1 on it that the smoother should still reduce."""
    # In 3D the coarse space holds the modes of the weakest axis. The sixth makes a cube's value equal its t.
    cells = conductances.along[:, level.dimension - 2] / 6 + _THIRD_SHARE * conductances.third
    cells = np.append(cells, np.inf)
    first, second = coupled_cells(level).T
    diagonals = np.minimum.reduceat(matrix.diagonal(), matrix.row_offsets[:-1])
    scales = np.minimum(cells[first], cells[second]) / level.areas[: level.n_free]
    scales = np.minimum(scales, _DIAGONAL_SHARE * np.abs(diagonals))
    scales[(curved_face_flags(level) & ~level.flat)[: level.n_free]] *= _CURVED_SHARE
    return scales


@lean_kernel
def _search_cells(
    level: Level, near: int, tail: int, queue: Indices, states: Indices, lists: Indices, counts: Indices
) -> None:
    """Search the cells breadth first. The first ``near`` of them are `_NEAR`, and the rest are `_FAR`.

    A face between near cells is listed when its last cell is visited, and one between far cells with its first.
    ``lists`` (3, free faces) gets those, and then the faces between the two kinds. ``states`` (cells,) starts as zeros,
    except for the ``tail`` cells that are in the ``queue`` already.
    """
    head = 0
    for seed in range(len(queue)):
        if not states[seed]:
            states[seed], queue[tail] = _QUEUED, seed
            tail += 1
        while head < tail:
            cell, kind = queue[head], _NEAR if head < near else _FAR
            states[cell], head = kind, head + 1
            for face in level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]:
                other = level.face_cells[face, 0] + level.face_cells[face, 1] - cell
                is_turn = other < 0 or (states[other] == _NEAR if kind == _NEAR else states[other] != _FAR)
                if face < level.n_free and is_turn:
                    part = 2 if other >= 0 and kind == _FAR and states[other] == _NEAR else kind - _NEAR
                    lists[part, counts[part]] = face
                    counts[part] += 1
                if other >= 0 and not states[other]:
                    states[other], queue[tail] = _QUEUED, other
                    tail += 1


def elimination_order(level: Level, halves: bool, last: Indices | None = None) -> list[Indices]:
    """The free faces in reverse Cuthill-McKee order, which needs less fill than their own, and then a separator.

    With ``halves`` they are eliminated from both ends, and the separator is the search's front in the middle.
    Without them, the order ends at any ``last`` cells.
    """
    lists, counts = np.empty((3, level.n_free), np.int32), np.zeros(3, np.int64)
    queue, states = np.empty(level.n_cells, np.int32), np.zeros(level.n_cells, np.int8)
    seeds = np.unique(last) if last is not None else queue[:0]
    queue[: len(seeds)], states[seeds] = seeds, _QUEUED
    _search_cells(level, level.n_cells // 2 * halves, len(seeds), queue, states, lists, counts)
    near, far, between = (faces[:count] for faces, count in zip(lists, counts, strict=True))
    return [*(half for half in (near, far[::-1]) if len(half)), between]


def _on_border(factor: Factor, border: Border, offsets: Indices) -> Callable[[Floats, Floats], Floats]:
    """The solve with the sum of the ranks' Schur complements, for `TriangularSolves`."""
    solver = BorderSolver(last_product(factor, border.entries.start), border, offsets)

    def solve(rhs: Floats, defect: Floats) -> Floats:
        own = defect - rhs
        return solver(rhs + (own + border.swapped(own)))

    return solve


def cholesky_smoother(inputs: SmootherInputs) -> Smoother:
    """On several ranks, each eliminates its inner faces, and they solve for the border together."""
    level, matrix, border, damping = inputs.level, inputs.matrix, inputs.border, inputs.damping or 1.0
    assert inputs.drop_tolerance is not None
    scales = face_scales(level, matrix, inputs.conductances or measure_conductances(level, inputs.strengths))
    inner = inner_level(level)
    halves = not border and matrix.entries > 2 * ENTRIES_PER_THREAD
    parts = elimination_order(joined(inner), halves, border_cells(level))
    parts[-1] = np.append(parts[-1], border_faces(level).astype(np.int32))
    factor, last = incomplete_cholesky(matrix, parts, scales, inputs.drop_tolerance, inputs.dtype), None
    if border:
        offsets = matrix.row_offsets[inner.n_free :]
        last = border.entries.start, _on_border(factor, border, offsets - offsets[0])
    solves = TriangularSolves(factor, last)
    return Chebyshev(
        SharedMatrix(matrix, border) if border else matrix,
        lambda residual, weight, x: solves.add_solution(residual, damping * weight, x),
    )
