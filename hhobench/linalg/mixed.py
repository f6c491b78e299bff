"""The symmetric saddle-point matrix [A Bᵀ; B -C], whose last unknowns are pressures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import SharedMatrix
from hhobench.runtime.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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


SystemMatrix = BlockMatrix | MixedMatrix | SharedMatrix


def face_unknowns(matrix: SystemMatrix) -> int:
    """On several ranks, those that this one owns."""
    if isinstance(matrix, SharedMatrix):
        return face_unknowns(matrix.local) - (matrix.border.copies.stop - matrix.border.copies.start)
    return matrix.n_primal if isinstance(matrix, MixedMatrix) else matrix.shape[0]
