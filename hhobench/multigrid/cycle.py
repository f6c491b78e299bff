"""The multigrid cycle."""

import numpy as np

from hhobench.discretisation.blocks import BlockMatrix
from hhobench.multigrid.krylov import Preconditioner
from hhobench.multigrid.smoothers import Smoother
from hhobench.multigrid.transfer import Prolongation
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
        self._coarse_rhs, self._correction = np.empty((2, prolongation.lifting.shape[1]))

    def __call__(self, rhs: Floats, x: Floats, from_zero: bool = True) -> int:
        entries = self.smoother.before(rhs, x, self.steps, from_zero)
        self.prolongation.restrict(self.matrix.multiply(x, self._residual, -1.0, rhs), self._coarse_rhs)
        entries += self.coarse(self._coarse_rhs, self._correction)
        if self._twice and isinstance(self.coarse, Cycle):
            entries += self.coarse(self._coarse_rhs, self._correction, from_zero=False)
        self.prolongation.add(self._correction, x)
        entries += self.smoother.after(rhs, x, self.steps)
        return entries + self.matrix.entries + 2 * self.prolongation.entries
