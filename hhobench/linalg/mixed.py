"""The symmetric saddle-point matrix [A Bᵀ; B -C], whose last unknowns are pressures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hhobench.linalg.blocks import BlockMatrix
from hhobench.runtime.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_REGULARISATION = 1e-9  # of an estimate of the Schur complement's diagonal


@dataclass(frozen=True, eq=False)
class MixedMatrix:
    """It has the methods of a `BlockMatrix` that a Krylov method needs."""

    primal: BlockMatrix  # A
    divergence: BlockMatrix  # B
    compliance: BlockMatrix  # C, which is positive semidefinite

    @property
    def n_primal(self) -> int:
        return self.primal.shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        size = self.n_primal + self.divergence.shape[0]
        return size, size

    @property
    def entries(self) -> int:
        return self.primal.entries + 2 * self.divergence.entries + self.compliance.entries

    def multiply(self, x: Floats, out: Floats, factor: float = 1.0, plus: Floats | None = None) -> Floats:
        """out = factor K x + plus. ``out`` may be ``plus``, but not ``x``."""
        n = self.n_primal
        self.primal.multiply(x[:n], out[:n], factor, None if plus is None else plus[:n])
        self.divergence.add_transposed(x[n:], out[:n], factor)
        self.divergence.multiply(x[:n], out[n:], factor, None if plus is None else plus[n:])
        self.compliance.multiply(x[n:], out[n:], -factor, out[n:])
        return out

    def to_scipy(self) -> "csr_array":
        from scipy.sparse import block_array, csr_array

        divergence = self.divergence.to_scipy()
        blocks = [
            [self.primal.to_scipy(), csr_array(divergence.T)],
            [divergence, -self.compliance.to_scipy()],
        ]
        return csr_array(block_array(blocks, format="csr"))


SystemMatrix = BlockMatrix | MixedMatrix


def face_unknowns(matrix: SystemMatrix) -> int:
    return matrix.n_primal if isinstance(matrix, MixedMatrix) else matrix.shape[0]


def quasi_definite(matrix: "csr_array", pressures: int) -> "csr_array":
    """The matrix with a tiny negative diagonal on its last unknowns, which are ``pressures``.

    It can then be factorised in any symmetric order without pivoting, so with the least fill. The iteration around
    the factors removes the difference.
    """
    from scipy.sparse import csr_array, diags_array

    if not pressures:
        return matrix
    n = matrix.shape[0] - pressures
    schur = matrix[n:, :n].power(2) @ (1 / matrix.diagonal()[:n])
    return csr_array(matrix - diags_array(np.append(np.zeros(n), _REGULARISATION * schur)))
