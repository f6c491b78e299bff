"""Smoothing by an incomplete LU factorisation, for a matrix that need not be symmetric."""

import numpy as np

from hhobench.errors import NotSpread
from hhobench.linalg.incomplete_lu import IncompleteLU
from hhobench.linalg.vectors import clear
from hhobench.multigrid.smoothers.interface import SmootherInputs
from hhobench.runtime.arrays import Floats


class LUSmoother:
    def __init__(self, inputs: SmootherInputs) -> None:
        if inputs.border:
            raise NotSpread("smoother = 'incomplete-lu'")
        self._matrix, self._damping = inputs.matrix, inputs.damping or 1.0
        self._factors, self._residual = (
            IncompleteLU(inputs.matrix, inputs.dtype),
            np.empty(inputs.matrix.shape[0]),
        )

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        clear(x)
        for step in range(steps):
            self._factors.add_solution(residual if step else rhs, self._damping, x)
            self._matrix.multiply(x, residual, -1.0, rhs)
        return 2 * steps * self._matrix.entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        for _ in range(steps):
            self._factors.add_solution(self._matrix.multiply(x, self._residual, -1.0, rhs), self._damping, x)
        return 2 * steps * self._matrix.entries
