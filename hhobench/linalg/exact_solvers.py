"""Solvers for the coarsest level, which are exact to round-off."""

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from hhobench.linalg.mixed import MixedMatrix, SystemMatrix
from hhobench.linalg.krylov import Preconditioner, iterate
from hhobench.linalg.null_modes import NullModes
from hhobench.linalg.null_space import NullSpace
from hhobench.linalg.stopping import Tolerance
from hhobench.runtime.arrays import Floats

_INNER_TOLERANCE, _INNER_LIMIT = 1e-12, 500


class CoarsestFailure(ArithmeticError):
    """The coarsest level could not be solved. The message becomes the reason of a failed result."""

    pass


class DirectSolver:
    """A sparse factorisation of a symmetric matrix, as a `Preconditioner`.

    An indefinite one needs ``scales`` that bring its rows and columns to one size, so that pivots can be chosen.
    """

    def __init__(self, matrix: csr_array, scales: Floats | None = None) -> None:
        self._scales = scales
        try:
            if scales is None:
                # For a definite matrix, a symmetric ordering without pivoting is stable, and far sparser.
                self._factors = splu(matrix.T, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            else:
                self._factors = splu(csc_array(matrix * scales * scales[:, None]), "COLAMD", 0.01)
        except RuntimeError as error:
            raise CoarsestFailure(f"The coarsest matrix could not be factorised: {error}.") from error

    def __call__(self, rhs: Floats, x: Floats) -> int:
        if self._scales is None:
            x[:] = self._factors.solve(rhs)
        else:
            x[:] = self._scales * self._factors.solve(self._scales * rhs)
        return int(self._factors.nnz)


class InnerSolver:
    """For a level too large to factorise: a Krylov method with a cycle on the levels below, down to round-off."""

    def __init__(self, matrix: SystemMatrix, cycle: Preconditioner, constants: NullSpace | NullModes) -> None:
        self._matrix, self._cycle, self._constants = matrix, cycle, constants

    def __call__(self, rhs: Floats, x: Floats) -> int:
        rhs = self._constants.removed_from(rhs)
        method = "fgmres" if isinstance(self._matrix, MixedMatrix) else "cg"
        outcome = iterate(
            method, self._matrix, self._cycle, rhs, Tolerance(_INNER_TOLERANCE), _INNER_LIMIT, restart=False
        )
        if outcome.history[-1] > _INNER_TOLERANCE and np.isfinite(outcome.residual):
            raise CoarsestFailure(f"The solve on the coarsest level did not converge. {outcome.reason}")
        x[:] = outcome.solution
        return outcome.entries
