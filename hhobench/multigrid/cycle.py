"""The multigrid cycle."""

from collections.abc import Sequence

import numpy as np

from hhobench.linalg.krylov import Preconditioner
from hhobench.linalg.mixed import SystemMatrix
from hhobench.linalg.vectors import update
from hhobench.multigrid.mixed import MixedProlongation
from hhobench.multigrid.smoothers.interface import Smoother
from hhobench.multigrid.transfer import Prolongation
from hhobench.runtime.arrays import Floats


class CoarseCorrection:
    """x += P B Pᵀ r, where B is the ``coarse`` level's cycle or solver. A W-cycle applies a cycle ``twice``."""

    def __init__(
        self, prolongation: Prolongation | MixedProlongation, coarse: Preconditioner, twice: bool
    ) -> None:
        self.prolongation, self.coarse, self._twice = prolongation, coarse, twice
        self._rhs, self._solution, self._second = np.empty((3, prolongation.n_coarse))

    def add(self, residual: Floats, x: Floats) -> int:
        self.prolongation.restrict(residual, self._rhs)
        entries = self.coarse(self._rhs, self._solution)
        if self._twice and isinstance(self.coarse, Cycle):
            self.coarse.matrix.multiply(self._solution, self._rhs, -1.0, self._rhs)
            entries += self.coarse.matrix.entries + self.coarse(self._rhs, self._second)
            update(self._solution, 1.0, self._second)
        self.prolongation.add(self._solution, x)
        return entries + 2 * self.prolongation.entries


class Cycle:
    """The cycle from one level down, as a `Preconditioner`: smooth, apply the coarse corrections, and smooth
    again.

    It is symmetric if the list of ``corrections`` reads the same in both directions.
    """

    def __init__(
        self, matrix: SystemMatrix, smoother: Smoother, steps: int, corrections: Sequence[CoarseCorrection]
    ) -> None:
        self.matrix, self.smoother, self.steps, self.corrections = matrix, smoother, steps, corrections
        self._residual = np.empty(matrix.shape[0])

    def __call__(self, rhs: Floats, x: Floats) -> int:
        entries = self.smoother.before(rhs, x, self._residual, self.steps)
        for number, correction in enumerate(self.corrections):
            if number:
                self.matrix.multiply(x, self._residual, -1.0, rhs)
                entries += self.matrix.entries
            entries += correction.add(self._residual, x)
        return entries + self.smoother.after(rhs, x, self.steps)
