"""The multigrid cycle."""

from collections.abc import Sequence

import numpy as np

from hhobench.linalg.krylov import Preconditioner
from hhobench.linalg.mixed import SystemMatrix
from hhobench.linalg.vectors import clear, update
from hhobench.multigrid.mixed import MixedProlongation
from hhobench.multigrid.smoothers.interface import Smoother
from hhobench.multigrid.transfer import Prolongation
from hhobench.runtime.arrays import Floats


class CoarseCorrection:
    """x += P B Pᵀ r, where B is the ``coarse`` level's cycle or solver. A W-cycle applies a cycle ``twice``."""

    def __init__(
        self, prolongation: Prolongation | MixedProlongation, coarse: Preconditioner, twice: bool
    ) -> None:
        self.prolongation, self.coarse, self.twice = prolongation, coarse, twice
        self._rhs, self._solution, self._second = np.empty((3, prolongation.n_coarse))

    def add(self, residual: Floats, x: Floats) -> int:
        self.prolongation.restrict(residual, self._rhs)
        entries = self.coarse(self._rhs, self._solution)
        if self.twice and isinstance(self.coarse, Cycle):
            self.coarse.matrix.multiply(self._solution, self._rhs, -1.0, self._rhs)
            entries += self.coarse.matrix.entries + self.coarse(self._rhs, self._second)
            update(self._solution, 1.0, self._second)
        self.prolongation.add(self._solution, x)
        return entries + 2 * self.prolongation.entries


class Cycle:
    """The cycle from one level down, as a `Preconditioner`: smooth, apply the coarse corrections, and smooth
    again.

    It is symmetric if the list of ``corrections`` reads the same in both directions. With ``only_after`` it is not:
    it then starts with the corrections, and takes that many smoothing steps after them.
    """

    def __init__(
        self,
        matrix: SystemMatrix,
        smoother: Smoother,
        steps: int,
        corrections: Sequence[CoarseCorrection],
        only_after: int = 0,
    ) -> None:
        self.matrix, self.smoother, self.steps, self.corrections = matrix, smoother, steps, corrections
        self.only_after, self._residual = only_after, np.empty(matrix.shape[0])

    def __call__(self, rhs: Floats, x: Floats) -> int:
        if self.only_after:
            clear(x)
            entries, residual, steps = 0, rhs, self.only_after
            postsmooth = getattr(self.smoother, "postsmooth_only", self.smoother.postsmooth)
        else:
            residual, steps, postsmooth = self._residual, self.steps, self.smoother.postsmooth
            entries = self.smoother.presmooth(rhs, x, residual, steps)
        for number, correction in enumerate(self.corrections):
            if number:
                residual = self.matrix.multiply(x, self._residual, -1.0, rhs)
                entries += self.matrix.entries
            entries += correction.add(residual, x)
        return entries + postsmooth(rhs, x, steps)


def knows_work(cycle: Preconditioner | None) -> bool:
    """Whether the entries that it counts are all its work. A user's smoother may not have declared its own."""
    if not isinstance(cycle, Cycle):
        return True
    return getattr(cycle.smoother, "knows_work", True) and all(
        knows_work(each.coarse) for each in cycle.corrections
    )


def symmetrised(cycle: Preconditioner) -> Preconditioner:
    """The V-cycle with the parts of a one-sided cycle. Any other preconditioner is returned as it is."""
    if not (isinstance(cycle, Cycle) and cycle.only_after):
        return cycle
    corrections = [
        CoarseCorrection(each.prolongation, symmetrised(each.coarse), each.twice)
        for each in cycle.corrections
    ]
    return Cycle(cycle.matrix, cycle.smoother, cycle.steps, corrections)
