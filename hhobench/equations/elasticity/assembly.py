"""The condensed system of a level, and its right-hand side."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.affine_moments import against_monomials, copy_moments, moments_scratch
from hhobench.discretisation.assembly import (
    Data,
    Targets,
    add_cell,
    empty_liftings,
    level_matrix,
    most_unknowns,
    pass_over_cells,
    set_lifting_row,
)
from hhobench.discretisation.face_rule import face_anchor
from hhobench.discretisation.monomials import monomial_count
from hhobench.discretisation.partly_fixed import (
    COARSE_PENALTY,
    add_fixed_values,
    constrain,
    constrain_columns,
    penalise,
)
from hhobench.discretisation.periodic import Identification
from hhobench.discretisation.scheme import penalty_weights
from hhobench.discretisation.vector_faces import (
    PartlyFixed,
    VectorScratch,
    VectorSpace,
    VectorTables,
    vector_scratch,
    vector_tables,
)
from hhobench.discretisation.vector_operator import Pressures, VectorOperator
from hhobench.equations.elasticity.local import (
    CellScratch,
    CellTables,
    Material,
    cell_scratch,
    cell_tables,
    condense,
    factor_cell,
    integrate_cell,
    penalty,
)
from hhobench.geometry.level import Level, outward_sign
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.linalg.cliques import has_any
from hhobench.linalg.dense import solve_upper
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import load, store
from hhobench.runtime.triples import minus, triple

# A mixed system keeps up to this λ / μ in its matrix. More helps the pressures' smoothing and hinders the faces'.
_PRIMAL_LAMBDA = 0.3


@dataclass(frozen=True, eq=False)
class Discretised:
    """All that decides a cell's local operator."""

    level: Level
    mu: Floats
    lame_lambda: Floats
    space: VectorSpace

    @property
    def pressures(self) -> int:
        """The unknowns of the system in each cell."""
        scheme = self.space.scheme
        all_modes = monomial_count(self.level.dimension, scheme.degree)
        return {"displacement": 0, "mean-pressure": 1, "mixed": all_modes}[str(scheme.formulation)]

    @cached_property
    def material(self) -> Material:
        mu, lame = self.mu, self.lame_lambda
        if not self.pressures:
            return Material(mu, lame, lame)
        # A tenth of the bulk modulus at least is left to the pressure, so that its compliance is finite.
        return Material(
            mu, lame, np.minimum(_PRIMAL_LAMBDA * mu, 0.9 * lame - 0.2 * mu / self.level.dimension)
        )

    @cached_property
    def identification(self) -> Identification:
        return Identification(self.level, self.space)

    @cached_property
    def pressure_scales(self) -> Floats:
        return 2 * self.mu / np.sqrt(self.level.volumes * self.level.diameters)

    @cached_property
    def multiplier_scales(self) -> Floats:
        """The scale from pressure unknowns to the Lagrange multipliers of the modes of tr E / √d."""
        return -np.sqrt(self.level.dimension * self.level.volumes) * self.pressure_scales

    @property
    def tables(self) -> tuple[CellTables, VectorTables]:
        scheme, d = self.space.scheme, self.level.dimension
        weights = penalty_weights(scheme)[1:]
        return cell_tables(scheme.degree, d, weights, self.pressures), vector_tables(scheme.degree, d)

    def scratch(self) -> tuple[CellScratch, VectorScratch, Floats]:
        """For one thread."""
        level, space = self.level, self.space
        local = cell_scratch(self.tables[0], most_unknowns(level, space.face_offsets))
        return local, vector_scratch(level, space.scheme.degree), moments_scratch(level, space)


class Constraints(NamedTuple):
    """The pressures' rows B w - C p = g of a mixed system. Each pressure is a cell's multiplier over its scale."""

    scales: Floats  # (cells,)
    rows: GeneralRows  # B, or empty if it is not wanted
    compliance: Floats  # (cells, pressures, pressures): C
    rhs: Floats  # (cells, pressures): g


@inlined
def unknown_count(faces: Indices, offsets: Indices) -> int:
    width = 0
    for face in faces:
        width += offsets[face + 1] - offsets[face]
    return width


@inlined
def _set_constraints(
    level: Level,
    tables: CellTables,
    cell: int,
    faces: Indices,
    offsets: Indices,
    known: Floats,
    local: CellScratch,
    out: Constraints,
) -> None:
    """Copy a cell's constraints that were not eliminated. ``known`` has the values on the Dirichlet faces."""
    first, count, scale = tables.n_eliminated, tables.n_constraints - tables.n_eliminated, out.scales[cell]
    rows = local.constraint_faces[first:]
    for m in range(count):
        column, given = 0, 0.0
        for face in faces:
            for dof in range(offsets[face], offsets[face + 1]):
                rows[m, column] *= scale
                given += rows[m, column] * known[dof] if face >= level.n_free else 0.0
                column += 1
        out.rhs[cell, m] = -given - scale * rows[m, column]
        for other in range(count):
            out.compliance[cell, m, other] = scale * local.multipliers[first + m, first + other] * scale
    if len(out.rows.columns):
        set_lifting_row(out.rows, cell, faces, offsets, rows)


@inlined
def _copy_agglomerate(
    level: Level,
    cell: int,
    faces: Indices,
    offsets: Indices,
    moments: Floats,
    of_face: Floats,
    local: CellScratch,
) -> None:
    """What `integrate_cell` fills, at degree 0, from the faces' `affine_moments`."""
    d, column = level.facets.shape[1], 0
    local.moments[0, 0] = level.volumes[cell]
    for face in faces:
        size = copy_moments(moments, offsets, face, of_face)
        shift = minus(face_anchor(level, face), triple(level.centres, cell))
        against_monomials(of_face, size, d, shift, level.frames, cell, local.traces, column)
        sign = outward_sign(level, face, cell)
        for s in range(size):
            store(local.from_faces, s, column, load(of_face, d * (d + 1) + s, 0) * sign)
        column += size


@lean_kernel
def _assemble_rows(
    level: Level,
    material: Material,
    tables: tuple[CellTables, VectorTables],
    space: tuple[Indices, PartlyFixed, Floats],
    data: Data,
    scratch: tuple[CellScratch, VectorScratch, Floats],
    out: tuple[Targets, Constraints],
    start: int,
    stop: int,
) -> int:
    """Sum the cells' Schur complements into the rows of the faces from ``start`` to ``stop``.

    A cell's constraints and its lifting go with its first face. Returns a degenerate cell, or -1.
    """
    (in_cell, on_faces), (offsets, fixed, moments), (local, on_face, of_face) = tables, space, scratch
    degenerate = -1
    for cell in range(len(level.volumes)):
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        owned = start <= faces[0] < stop or (start == 0 and faces[0] >= level.n_free)
        if not (owned or has_any(faces, start, stop)):
            continue
        width, tau = unknown_count(faces, offsets), penalty(level, material, in_cell, cell)
        if len(moments):
            _copy_agglomerate(level, cell, faces, offsets, moments, of_face, local)
        else:
            integrate_cell(level, in_cell, on_faces, cell, width, on_face, local)
        if not factor_cell(
            level.frames, material, in_cell, on_faces.tensors, cell, width, tau, data.cells, local
        ):
            degenerate = cell
        condense(in_cell, width, tau, local)
        if len(moments):
            penalise(fixed, faces, offsets, COARSE_PENALTY * tau, local.schur)
        else:
            add_fixed_values(faces, offsets, data.fixed, local.schur, width, width)
            add_fixed_values(faces, offsets, data.fixed, local.constraint_faces, in_cell.n_constraints, width)
            constrain(fixed, faces, offsets, width, tau, local.schur)
            constrain_columns(
                fixed, faces, offsets, local.constraint_faces, in_cell.n_constraints, of_face[0]
            )
        add_cell(level, faces, offsets, data, local.schur, width, out[0], start, stop)
        if owned and in_cell.n_constraints:
            _set_constraints(level, in_cell, cell, faces, offsets, data.faces, local, out[1])
        if owned and len(out[0].cell.columns):
            solve_upper(local.block, local.traces, in_cell.dimension * in_cell.n_cell, width)
            set_lifting_row(out[0].cell, cell, faces, offsets, local.traces)
    return degenerate


def _pass(
    problem: Discretised,
    data: Data,
    matrix: BlockMatrix | None,
    divergence: BlockMatrix | None,
    *liftings: BlockMatrix,
) -> tuple[Floats, Floats]:
    """Fill the matrices that are given. Returns the right-hand side, and the blocks of the compliance."""
    level, space, count = problem.level, problem.space, problem.pressures
    offsets, pairs = space.face_offsets, problem.identification
    rows = (divergence or zero_matrix(offsets[:1], offsets[:1], offsets[:0])).general
    compliance, given = np.empty((level.n_cells, count, count)), np.empty((level.n_cells, count))
    constraints = Constraints(problem.multiplier_scales, rows, compliance, given)
    arguments = problem.material, problem.tables, (offsets, space.partly_fixed, space.moments)

    def fill_rows(data: Data, out: Targets, start: int, stop: int) -> int:
        return _assemble_rows(level, *arguments, data, problem.scratch(), (out, constraints), start, stop)

    return np.append(
        pairs.folded(pass_over_cells(level, space, fill_rows, data, matrix, liftings)), given
    ), compliance


def assemble_load(problem: Discretised, data: Data) -> Floats:
    return _pass(problem, data, None, None)[0]


def _pressures(problem: Discretised, divergence: BlockMatrix, blocks: Floats) -> Pressures:
    level, (mu, lame, primal), rows = problem.level, problem.material, divergence.row_offsets
    compliance = zero_matrix(rows, rows, np.diff(rows))
    compliance.columns[:] = np.arange(0, rows[-1], compliance.run)
    compliance.values[: blocks.size] = blocks.ravel()
    # (tr E)² ≤ d E:E, so the form on the faces is at least (2μ / d + λ₀) (tr E)².
    bound = 1 / (2 * mu / level.dimension + primal) + 1 / (lame - primal)
    scales = problem.pressure_scales
    return Pressures(divergence, compliance, scales, scales**2 * level.volumes * bound)


def assemble(problem: Discretised, data: Data | None) -> tuple[VectorOperator, Floats]:
    """The system and its right-hand side. A level without ``data`` is a coarse one, and gets its lifting."""
    level, space, d = problem.level, problem.space, problem.level.dimension
    offsets = space.face_offsets
    matrix = level_matrix(level, offsets)
    divergence = empty_liftings(level, offsets, problem.pressures, 1)[0] if problem.pressures else None
    lifting = None if data else empty_liftings(level, offsets, d * (d + 1), 1)[0]
    data = data or Data(np.zeros((0, 0)), np.zeros(offsets[-1]))
    rhs, blocks = _pass(problem, data, matrix, divergence, *([lifting, lifting] if lifting else []))
    if lifting:
        np.negative(lifting.values, out=lifting.values)  # The cell's equations are R u + traces w = 0.
    matrix, divergence = (
        problem.identification.system(matrix),
        divergence and problem.identification.columns(divergence),
    )
    pressures = _pressures(problem, divergence, blocks) if divergence else None
    return VectorOperator(
        space.scheme,
        offsets,
        matrix,
        lifting,
        partly_fixed=space.partly_fixed,
        moments=space.moments,
        pressures=pressures,
    ), rhs
