"""Smoothing by an incomplete LU factorisation, for a matrix that need not be symmetric."""

import numpy as np

from hhobench.errors import NotSpread
from hhobench.linalg.incomplete_lu import IncompleteLU
from hhobench.linalg.vectors import clear
from hhobench.multigrid.smoothers.interface import SmootherInputs
from hhobench.multigrid.smoothers.table import LU_DROP_TOLERANCE
from hhobench.runtime.arrays import Floats

_WITH_DIFFUSION = 0.1


def _tolerances(inputs: SmootherInputs) -> Floats:
    """By face. The larger diffusion's share in a row, the more is left to the coarse level."""
    level, offsets = inputs.level, inputs.matrix.row_offsets
    cells = level.face_cells[: level.n_free]
    conductances = np.append(np.einsum("caa->c", inputs.strengths) / level.dimension / level.volumes, 0.0)
    diffusion = level.areas[: level.n_free] * conductances[cells].sum(axis=1)
    shares = diffusion / np.maximum(np.abs(inputs.matrix.diagonal()[offsets[:-1]]), diffusion)
    return (inputs.drop_tolerance or LU_DROP_TOLERANCE) + _WITH_DIFFUSION * shares


class LUSmoother:
    def __init__(self, inputs: SmootherInputs) -> None:
        if inputs.border:
            raise NotSpread("smoother = 'incomplete-lu'")
        self._matrix, self._damping = inputs.matrix, inputs.damping or 1.0
        self._factors, self._residual = (
            IncompleteLU(inputs.matrix, _tolerances(inputs), inputs.dtype),
            np.empty(inputs.matrix.shape[0]),
        )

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
