"""Smoothing by an incomplete LU factorisation, for a matrix that need not be symmetric."""

import numpy as np

from hhobench.geometry.border import inner_level
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import coupled_cells
from hhobench.linalg.border import SharedMatrix
from hhobench.linalg.direct.analysis import analyse_cells
from hhobench.linalg.incomplete_lu import IncompleteLU, flow_groups
from hhobench.linalg.spread_lu import SpreadLU
from hhobench.linalg.vectors import clear
from hhobench.multigrid.smoothers.interface import SmootherInputs
from hhobench.multigrid.smoothers.table import LU_DROP_TOLERANCE
from hhobench.runtime.arrays import Floats, Indices

_WITH_DIFFUSION = 0.1
# Past this share of the faces, all are dissected. Taking the loops one by one drops the diffusion between them.
_MANY_ON_LOOPS = 0.1


def _tolerances(inputs: SmootherInputs) -> Floats:
    """By face. The larger diffusion's share in a row, the more is left to the coarse level."""
    level, offsets = inputs.level, inputs.matrix.row_offsets
    cells = level.face_cells[: level.n_free]
    conductances = np.append(np.einsum("caa->c", inputs.strengths) / level.dimension / level.volumes, 0.0)
    diffusion = level.areas[: level.n_free] * conductances[cells].sum(axis=1)
    shares = diffusion / np.maximum(np.abs(inputs.matrix.diagonal()[offsets[:-1]]), diffusion)
    return (inputs.drop_tolerance or LU_DROP_TOLERANCE) + _WITH_DIFFUSION * shares


def _dissected(level: Level) -> Indices:
    """The free faces, in the order of a nested dissection."""
    if not level.n_free:
        return np.arange(0)
    analysis = analyse_cells(coupled_cells(level), level.centres, 2 * np.arange(level.n_free + 1))
    faces = analysis.by_place
    return faces[np.argsort(analysis.tree.owners[faces], kind="stable")]


def _order(inputs: SmootherInputs) -> Indices:
    """Downstream, which needs no fill. Faces on closed streamlines have no such order, and are dissected.

    Fill then carries values only from the nearest cut, and so stays narrow. From a single cut it would spread all the
    way round, and dropping its tails would make the factors magnify smooth errors.
    """
    groups = flow_groups(inputs.matrix, inputs.level.dimension)
    on_loops = np.count_nonzero(np.bincount(groups)[groups] > 1)
    faces = _dissected(inputs.level) if on_loops else np.arange(len(groups))
    return (
        faces if on_loops > _MANY_ON_LOOPS * len(faces) else faces[np.argsort(groups[faces], kind="stable")]
    )


class LUSmoother:
    def __init__(self, inputs: SmootherInputs) -> None:
        matrix, level, tolerances = inputs.matrix, inputs.level, _tolerances(inputs)
        self._matrix = SharedMatrix(matrix, inputs.border) if inputs.border else matrix
        # The borders between ranks are the last cuts of a dissection, whatever the flow.
        self._factors = (
            SpreadLU(matrix, _dissected(inner_level(level)), tolerances, inputs.dtype, level.border)
            if inputs.border
            else IncompleteLU(matrix, _order(inputs), tolerances, inputs.dtype)
        )
        self._damping, self._residual = inputs.damping or 1.0, np.empty(matrix.shape[0])

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        clear(x)
        for step in range(steps):
            self._factors.add_solution(residual if step else rhs, self._damping, x)
            self._matrix.multiply(x, residual, -1.0, rhs)
        return steps * (self._matrix.entries + self._factors.entries)

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        for _ in range(steps):
            self._factors.add_solution(self._matrix.multiply(x, self._residual, -1.0, rhs), self._damping, x)
        return steps * (self._matrix.entries + self._factors.entries)
