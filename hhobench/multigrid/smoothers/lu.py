"""Smoothing by an incomplete LU factorisation, for a matrix that need not be symmetric."""

import numpy as np

from hhobench.geometry.border import beyond, inner_level
from hhobench.linalg.border import Border, SharedMatrix
from hhobench.linalg.incomplete_lu import IncompleteLU
from hhobench.linalg.vectors import clear
from hhobench.multigrid.smoothers.border import diagonal_blocks, with_added
from hhobench.multigrid.smoothers.interface import SmootherInputs
from hhobench.multigrid.smoothers.table import LU_DROP_TOLERANCE
from hhobench.runtime.arrays import Floats, owners_of

_WITH_DIFFUSION = 0.1


def _tolerances(inputs: SmootherInputs) -> Floats:
    """By face. The larger diffusion's share in a row, the more is left to the coarse level."""
    level, offsets = inputs.level, inputs.matrix.row_offsets
    cells = level.face_cells[: level.n_free]
    conductances = np.append(np.einsum("caa->c", inputs.strengths) / level.dimension / level.volumes, 0.0)
    diffusion = level.areas[: level.n_free] * conductances[cells].sum(axis=1)
    shares = diffusion / np.maximum(np.abs(inputs.matrix.diagonal()[offsets[:-1]]), diffusion)
    return (inputs.drop_tolerance or LU_DROP_TOLERANCE) + _WITH_DIFFUSION * shares


class _FactorsOnRanks:
    """Those of each rank's piece, with the whole diagonal on the border.

    There the two ranks' steps are averaged, by how much each side's cell has to say. So the upwind one decides.
    """

    def __init__(self, inputs: SmootherInputs, border: Border) -> None:
        matrix, first = inputs.matrix, inner_level(inputs.level).n_free
        rows = matrix.last_rows(first)
        own = np.bincount(owners_of(rows.starts), np.abs(rows.values[: rows.entries]), rows.n_rows) + 1e-300
        self._shares = np.repeat(own / (own + beyond(inputs.level, own)), np.diff(rows.row_offsets))
        with with_added(matrix, *diagonal_blocks(inputs)):
            self._factors = IncompleteLU(matrix, _tolerances(inputs), inputs.dtype, inputs.level.dimension)
        self._border, self.entries = border, self._factors.entries

    def add_solution(self, rhs: Floats, weight: float, x: Floats) -> None:
        at = self._border.entries
        before, x[at] = x[at].copy(), 0.0
        self._factors.add_solution(rhs, weight, x)
        x[at] *= self._shares
        self._border.add(x)[at] += before


class LUSmoother:
    def __init__(self, inputs: SmootherInputs) -> None:
        matrix, border = inputs.matrix, inputs.border
        self._matrix = SharedMatrix(matrix, border) if border else matrix
        self._factors = (
            _FactorsOnRanks(inputs, border)
            if border
            else IncompleteLU(matrix, _tolerances(inputs), inputs.dtype, inputs.level.dimension)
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
