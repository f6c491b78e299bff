"""The smoother and the prolongation of a mixed system, made from those of its faces.

The pressures take part on every level. So the cycle also reduces smooth pressure errors, which in a long or winding
domain a block preconditioner does not.
"""

import numpy as np

from hhobench.discretisation.vector_operator import Pressures
from hhobench.linalg.border import Border
from hhobench.linalg.vectors import update
from hhobench.multigrid.smoothers.interface import Smoother
from hhobench.multigrid.transfer import Prolongation
from hhobench.runtime.arrays import Floats, Indices


def _damping(steps: int) -> float:
    """After only a sweep or two the faces overshoot, and a full step in the pressures would diverge."""
    return min(0.4 + 0.2 * steps, 1.0)


class UzawaSmoother:
    """Smooth the faces with the pressures held, and then relax the pressures by the diagonal of their Schur complement.

    The order is the same before and after the coarse correction, so the cycle is not symmetric.
    """

    def __init__(self, faces: Smoother, pressures: Pressures, dtype: type, border: Border | None) -> None:
        self._border = border
        self._faces, self._weights = faces, pressures.by_unknown(-1 / pressures.schur_diagonal)
        self._divergence, self._compliance = pressures.divergence.astype(dtype), pressures.compliance
        self._n, self._entries = (
            self._divergence.shape[1],
            2 * self._divergence.entries + self._compliance.entries,
        )
        self.knows_work = getattr(faces, "knows_work", True)
        self._load, self._defect = np.empty(self._n), np.empty(len(self._weights))

    def _subtract_gradient(self, pressures: Floats, out: Floats) -> Floats:
        """out -= Bᵀ p."""
        if self._border is None:
            return self._divergence.add_transposed(pressures, out, -1.0)
        at = self._border.entries
        before, out[at] = out[at].copy(), 0.0
        self._border.add(self._divergence.add_transposed(pressures, out, -1.0))[at] += before
        return out

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        n = self._n
        entries = self._faces.presmooth(rhs[:n], x[:n], residual[:n], steps)
        self._divergence.multiply(x[:n], residual[n:], -1.0, rhs[n:])
        pressures = np.multiply(self._weights, residual[n:], out=x[n:])
        pressures *= _damping(steps)
        self._subtract_gradient(pressures, residual[:n])
        self._compliance.multiply(pressures, residual[n:], 1.0, residual[n:])
        return entries + self._entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        n = self._n
        self._load[:] = rhs[:n]
        entries = self._faces.postsmooth(self._subtract_gradient(x[n:], self._load), x[:n], steps)
        self._divergence.multiply(x[:n], self._defect, -1.0, rhs[n:])
        self._compliance.multiply(x[n:], self._defect, 1.0, self._defect)
        update(x[n:], _damping(steps), np.multiply(self._weights, self._defect, out=self._defect))
        return entries + self._entries


class MixedProlongation:
    """The faces' prolongation, and an agglomerate's pressure as the mean pressure of each of its cells."""

    def __init__(self, faces: Prolongation, fine: Pressures, coarse: Pressures, parents: Indices) -> None:
        self._faces, self._means, self._parents = faces, fine.means, parents.astype(np.intp)
        self._ratios, self._n_fine = coarse.scales[parents] / fine.scales, fine.divergence.shape[1]
        self.n_coarse, self.entries = faces.n_coarse + len(coarse.scales), faces.entries + len(parents)

    def add(self, coarse: Floats, fine: Floats) -> Floats:
        """fine += P coarse."""
        split = self._faces.n_coarse
        self._faces.add(coarse[:split], fine[: self._n_fine])
        fine[self._means] += self._ratios * coarse[split:][self._parents]
        return fine

    def restrict(self, fine: Floats, coarse: Floats) -> Floats:
        """coarse = Pᵀ fine."""
        split = self._faces.n_coarse
        self._faces.restrict(fine[: self._n_fine], coarse[:split])
        coarse[split:] = np.bincount(self._parents, self._ratios * fine[self._means])
        return coarse
