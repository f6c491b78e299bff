"""Prolongation, in two factors: coarse faces to polynomials in the coarse cells, and those to fine faces."""

from dataclasses import dataclass

import numpy as np

from hhobench.discretisation.assembly import Operator
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import Border
from hhobench.linalg.halo import Halo, Replicas
from hhobench.linalg.short_rows import ShortRows, has_short_rows
from hhobench.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Transfer:
    """The averaged projection of the coarse cells' polynomials on the fine faces, for both prolongations."""

    averaging: BlockMatrix
    is_whole: bool = (
        False  # whether that matrix starts from the coarse faces instead, and so is the prolongation
    )
    work_units: float | None = None  # of applying it once, if its maker says


def averaging_weights(coarse: Level, strengths: Floats) -> Floats:
    """The paper weights by |T|. Multiplying by the coupling strength keeps the average stable across jumps."""
    return coarse.volumes * np.einsum("caa->c", strengths)


class Prolongation:
    """P and its transpose. P may be given as two ``factors``, which are often smaller than their product."""

    def __init__(self, *factors: BlockMatrix, dtype: type = np.float64) -> None:
        working = (factor.astype(dtype) for factor in factors)
        self.factors = [ShortRows(factor) if has_short_rows(factor) else factor for factor in working]
        self.n_coarse, self.entries = factors[-1].shape[1], sum(factor.entries for factor in factors)
        self._between = np.empty(factors[0].shape[1] if len(factors) > 1 else 0)

    def add(self, coarse: Floats, fine: Floats) -> Floats:
        """fine += P coarse."""
        if len(self.factors) > 1:
            self._between.fill(0.0)
            coarse = self.factors[1].add_product(coarse, self._between)
        return self.factors[0].add_product(coarse, fine)

    def restrict(self, fine: Floats, coarse: Floats) -> Floats:
        """coarse = Pᵀ fine."""
        if len(self.factors) > 1:
            self._between.fill(0.0)
            fine = self.factors[0].add_transposed(fine, self._between)
        coarse.fill(0.0)
        return self.factors[-1].add_transposed(fine, coarse)


class SharedProlongation(Prolongation):
    """On one of several ranks. The rows on the ``fine`` border hold this side's share of the average."""

    def __init__(
        self, *factors: BlockMatrix, dtype: type, fine: Border, coarse: Border | Halo | Replicas
    ) -> None:
        super().__init__(*factors, dtype=dtype)
        self._fine, self._coarse, self._columns = fine, coarse, np.empty(self.n_coarse)
        if not isinstance(coarse, Border):
            self.n_coarse = coarse.size

    def add(self, coarse: Floats, fine: Floats) -> Floats:
        entries, coarse = (
            self._fine.entries,
            coarse if isinstance(self._coarse, Border) else self._coarse.extended(coarse),
        )
        before, fine[entries] = fine[entries].copy(), 0.0
        self._fine.add(super().add(coarse, fine))[entries] += before
        return fine

    def restrict(self, fine: Floats, coarse: Floats) -> Floats:
        if isinstance(self._coarse, Border):
            return self._coarse.add(super().restrict(fine, coarse))
        coarse[:] = self._coarse.collected(super().restrict(fine, self._columns))
        return coarse


def prolongation_factors(transfer: Transfer, coarse: Operator, kind: str) -> tuple[BlockMatrix, ...]:
    """The averaging, and the lifting to the polynomials of this ``kind``. Rigid levels have only that to the cell."""
    if transfer.is_whole:
        return (transfer.averaging,)
    lifting = coarse.cell if kind == "cell" else coarse.reconstruction or coarse.cell
    assert lifting is not None
    return transfer.averaging, lifting
