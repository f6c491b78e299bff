"""The multigrid cycle."""

import numpy as np

from hhobench.discretisation.blocks import BlockMatrix
from hhobench.multigrid.krylov import Preconditioner
from hhobench.multigrid.smoothers import Smoother
from hhobench.multigrid.transfer import Prolongation
from hhobench.multigrid.vectors import update
from hhobench.runtime.arrays import Floats


class Cycle:
    """One level's share of a cycle, and so a `Preconditioner`. ``coarse`` is the next level's."""

    def __init__(
        self,
        matrix: BlockMatrix,
        smoother: Smoother,
        steps: int,
        prolongation: Prolongation,
        coarse: Preconditioner,
        twice: bool,
    ) -> None:
        self.matrix, self.smoother, self.steps = matrix, smoother, steps
        self.prolongation, self.coarse, self._twice = prolongation, coarse, twice
        self._residual = np.empty(matrix.shape[0])
        self._coarse_rhs, self._correction, self._second = np.empty((3, prolongation.lifting.shape[1]))

    def __call__(self, rhs: Floats, x: Floats) -> int:
        entries = self.smoother.before(rhs, x, self._residual, self.steps)
        self.prolongation.restrict(self._residual, self._coarse_rhs)
        entries += self.coarse(self._coarse_rhs, self._correction)
        if self._twice and isinstance(self.coarse, Cycle):
            self.coarse.matrix.multiply(self._correction, self._coarse_rhs, -1.0, self._coarse_rhs)
            entries += self.coarse.matrix.entries + self.coarse(self._coarse_rhs, self._second)
            update(self._correction, 1.0, self._second)
        self.prolongation.add(self._correction, x)
        return entries + self.smoother.after(rhs, x, self.steps) + 2 * self.prolongation.entries
