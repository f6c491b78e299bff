"""From the face unknowns back to polynomials in the cells."""

import math
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.assembly import CELLS_PER_THREAD, refuse_degenerate
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.recovery import apply_to_faces
from hhobench.discretisation.vector_faces import VectorScratch, VectorTables, rotations
from hhobench.equations.elasticity.cells import VectorCells
from hhobench.equations.elasticity.local import (
    CellScratch,
    CellTables,
    Material,
    factor_cell,
    integrate_cell,
    penalty,
)
from hhobench.geometry.level import Level
from hhobench.linalg.dense import solve_lower, solve_upper
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.threads import in_ranges


class Recovered(NamedTuple):
    """Coefficients of monomials, with a row for each cell."""

    displacement: Floats  # (cells, d, P^(k+1))
    strain: Floats  # (cells, 3 or 6, P^k), of the `symmetric_tensors`, less ``thermal`` times I
    pressure: Floats  # (cells, P^k)
    thermal: Floats  # (cells, P^k), or with no columns: the thermal strain that acts in the plane


@inlined
def _back_substitute(
    primal_lambda: float, tables: CellTables, kept: Floats, local: CellScratch, out: Recovered, index: int
) -> None:
    """Solve for the multipliers, u, E and the pressure. Column 0 of each matrix has its product with (w, 1)."""
    d, n_cell, n_strain, n_c = tables.dimension, tables.n_cell, tables.n_strain, tables.n_constraints
    n_tensors, one = out.strain.shape[1], as_index(1)
    multipliers, u, strain, pressure = local.constraint_faces, local.traces, local.from_faces, local.columns
    solve_upper(local.multipliers, multipliers, tables.n_eliminated, one)
    for m in range(len(kept)):
        multipliers[tables.n_eliminated + m, 0] = kept[m]
    for i in range(d * n_cell):
        for m in range(n_c):
            u[i, 0] += local.constraint_cell[i, m] * multipliers[m, 0]
    solve_upper(local.block, u, d * n_cell, one)
    for i in range(d * n_cell):
        out.displacement[index, i // n_cell, i % n_cell] = -u[i, 0]
    for row in range(n_tensors * n_strain):
        for i in range(d * n_cell):
            strain[row, 0] -= local.from_cell[row, i] * u[i, 0]
        strain[row, 0] /= local.roots[row]
    for m in range(n_strain):
        multiplier = multipliers[n_c - 1 - m, 0] if n_c else 0.0
        pressure[m, 0] = -(primal_lambda * d * strain[m, 0] + multiplier) / math.sqrt(d)
    solve_upper(local.mass, pressure, n_strain, one)
    for s in range(n_tensors):
        solve_upper(local.mass, strain[s * n_strain :], n_strain, one)
        for m in range(n_strain):
            out.strain[index, s, m], out.pressure[index, m] = strain[s * n_strain + m, 0], pressure[m, 0]


@lean_kernel
def _recover(
    level: Level,
    material: Material,
    tables: tuple[CellTables, VectorTables],
    loads: Floats,
    starts: Indices,
    values: Floats,
    multipliers: Floats,
    scratch: tuple[CellScratch, VectorScratch],
    out: Recovered,
    start: int,
    stop: int,
) -> int:
    """Fill the rows of ``out`` for the cells from ``start`` to ``stop``. Returns a degenerate cell, or -1.

    Each cell is factorised again. ``values`` is a local vector, and ``multipliers`` (cells, pressures) has those of
    the constraints that were kept.
    """
    (in_cell, on_faces), (local, on_face) = tables, scratch
    degenerate, n_tensors = -1, len(on_faces.tensors)
    for cell in range(start, stop):
        faces = values[starts[cell] : starts[cell + 1] - multipliers.shape[1]]
        width, tau = len(faces), penalty(level, material, in_cell, cell)
        integrate_cell(level, in_cell, on_faces, cell, width, on_face, local)
        if not factor_cell(level.frames, material, in_cell, on_faces.tensors, cell, width, tau, loads, local):
            degenerate = cell
        apply_to_faces(local.traces, in_cell.dimension * in_cell.n_cell, faces)
        apply_to_faces(local.from_faces, n_tensors * in_cell.n_strain, faces)
        apply_to_faces(local.constraint_faces, in_cell.n_eliminated, faces)
        _back_substitute(material.primal_lambda[cell], in_cell, multipliers[cell], local, out, cell)
        count = out.thermal.shape[1]
        for m in range(count):
            local.columns[m, 0] = loads[cell, loads.shape[1] - count + m]
        solve_lower(local.mass, local.columns, count, as_index(1))
        solve_upper(local.mass, local.columns, count, as_index(1))
        for m in range(count):
            out.thermal[cell, m] = local.columns[m, 0]
    return degenerate


def recover(cells: VectorCells, values: Unknowns) -> Recovered:
    problem, level, d = cells.discretised, cells.level, cells.level.dimension
    tables, numbering = problem.tables, cells.numbering(np.arange(level.n_cells))
    local, motions = cells.local_values(numbering, values)
    pressures = local[numbering.starts[1:, None] + np.arange(-cells.pressures, 0)]
    out = Recovered(
        displacement=np.empty((level.n_cells, d, tables[0].n_cell)),
        strain=np.empty((level.n_cells, len(tables[1].tensors), tables[0].n_strain)),
        pressure=np.empty((level.n_cells, tables[0].n_strain)),
        thermal=np.empty((level.n_cells, max(cells.data.cells.shape[1] - d * tables[0].n_cell, 0))),
    )
    given = cells.data.cells, numbering.starts, local, pressures * problem.multiplier_scales[:, None]
    degenerate = []

    def work(start: int, stop: int) -> None:
        scratch = problem.scratch()[:2]
        degenerate.append(_recover(level, problem.material, tables, *given, scratch, out, start, stop))

    in_ranges(work, level.n_cells, CELLS_PER_THREAD)
    refuse_degenerate(level, problem.space.scheme, degenerate)
    # Add back what `local_values` took out.
    slopes = np.einsum("cr,rab->cab", motions[:, d:], rotations(d)[:, :d, :d])
    arms = (level.centres - cells.centre)[:, :d]
    out.displacement[:, :, 0] += motions[:, :d] + np.einsum("cab,cb->ca", slopes, arms)
    out.displacement[:, :, 1 : d + 1] += slopes @ np.linalg.inv(level.frames[:, :d, :d])
    out.pressure[:, 0] += cells.ambient_pressures(values)
    return out
