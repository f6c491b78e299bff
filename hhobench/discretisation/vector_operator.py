"""The system of a vector equation on one level, which may have pressures in the cells."""

from dataclasses import dataclass

import numpy as np

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.vector_faces import PartlyFixed, VectorSpace
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import SharedMatrix
from hhobench.linalg.mixed import MixedMatrix, SystemMatrix
from hhobench.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Pressures:
    """Each cell has the same number. They are coefficients in an orthogonal basis, and the last is the mean.

    They are scaled so that their rows are about as large as the faces'.
    """

    divergence: BlockMatrix
    compliance: BlockMatrix
    scales: Floats  # (cells,): the root mean square of the pressure for which an unknown of 1 stands
    # (cells,): an upper bound of B A⁻¹ Bᵀ + C, which for oscillating pressures is also a good estimate of it
    schur_diagonal: Floats

    @property
    def per_cell(self) -> int:
        return self.divergence.shape[0] // len(self.scales)

    @property
    def means(self) -> slice:
        """Where the mean pressures lie among all the unknowns."""
        return slice(self.divergence.shape[1] + self.per_cell - 1, None, self.per_cell)

    @property
    def mean_compliances(self) -> Floats:
        area = self.per_cell**2
        return self.compliance.values[area - 1 : self.compliance.entries : area]

    def by_unknown(self, by_cell: Floats) -> Floats:
        return np.repeat(by_cell, self.per_cell)


@dataclass(frozen=True, eq=False, kw_only=True)
class VectorOperator(Operator):
    partly_fixed: PartlyFixed
    moments: Floats  # as in `VectorSpace`
    pressures: Pressures | None

    @property
    def space(self) -> VectorSpace:
        return VectorSpace(self.scheme, self.face_offsets, self.partly_fixed, self.moments)

    @property
    def system(self) -> SystemMatrix:
        if self.pressures is None:
            return super().system
        mixed = MixedMatrix(self.matrix, self.pressures.divergence, self.pressures.compliance)
        return mixed if self.border is None else SharedMatrix(mixed, self.border)
