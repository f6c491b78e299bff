"""One thread's work arrays for the matrices of a cell."""

from typing import NamedTuple

import numpy as np

from hhobench.discretisation.face_rule import FaceScratch, face_scratch, face_tables
from hhobench.discretisation.plane_faces import PlaneFaces, plane_faces
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.tables import CellTables
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, aligned_zeros
from hhobench.runtime.lanes import WIDTH, padded


class CellScratch(NamedTuple):
    """One cell's matrices. φ are the monomials, v the fields, ψ the face bases, R a Cholesky factor."""

    moments: Floats  # the integrals of the monomials: summed by lane, then whole in column 0
    fluxes: Floats  # K v·n at the points in the lanes; the last three rows are scratch
    metric: Floats  # K in the cell's coordinates, flattened
    penalties: Floats  # one row: τ of each face unknown
    sides: Floats  # by face unknown: K n in the cell's coordinates and x·n, or zeros unless it is plane
    traces: Floats  # (φ, ψ); then R_cell⁻ᵀ times the cell's rows of the form
    columns: Floats  # (ψ, φ)
    mass: Floats  # (K v, v); then its factor
    from_faces: Floats  # (K v·n, ψ); then the faces' part of R_mass G
    from_cell: Floats  # the cell's part of R_mass G
    block: Floats  # the form on the cell unknowns; then its factor
    residuals: Floats  # at equal order, the faces' part of √τ times the face residual
    spare_wide: Floats  # with the shape of `from_faces`
    spare_narrow: Floats  # with the shape of `from_cell`
    planes: PlaneFaces


def _cell_scratch(tables: CellTables, most_unknowns: int, planes: PlaneFaces) -> CellScratch:
    rows = max(tables.n_tests, tables.n_potential) + 1
    wide, narrow = padded(most_unknowns + 1), padded(rows)
    return CellScratch(
        moments=aligned_zeros((len(tables.homogeneity), WIDTH)),
        fluxes=aligned_zeros((tables.n_tests + 3, WIDTH)),
        metric=np.zeros(9),
        penalties=aligned_zeros((1, wide)),
        sides=aligned_zeros((4, wide)),
        traces=aligned_zeros((rows, wide)),
        columns=aligned_zeros((wide, narrow)),
        mass=aligned_zeros((rows, narrow)),
        from_faces=aligned_zeros((rows, wide)),
        from_cell=aligned_zeros((rows, narrow)),
        block=aligned_zeros((rows, narrow)),
        residuals=aligned_zeros((wide if tables.equal_order else 0, wide)),
        spare_wide=aligned_zeros((rows, wide)),
        spare_narrow=aligned_zeros((rows, narrow)),
        planes=planes,
    )


def local_scratch(
    level: Level, scheme: Scheme, tables: CellTables, most_unknowns: int
) -> tuple[FaceScratch, CellScratch, Floats]:
    """One thread's scratch: for a face, for a cell, and for the cell's condensed matrix or lifting."""
    local = _cell_scratch(tables, most_unknowns, plane_faces(level, face_tables(scheme, level.dimension)))
    rows, columns = local.traces.shape
    return face_scratch(level, scheme), local, aligned_zeros((max(rows + 1, columns), columns))
