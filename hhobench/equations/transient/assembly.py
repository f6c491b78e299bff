"""The system of a stage, σ M (u − w) + A u = f, in one pass over the cells. M is the mass of the cell unknowns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Data, FaceSpace, Load, Operator, level_matrix, refuse_degenerate
from hhobench.discretisation.condensation import LocalMatrices, add_cells
from hhobench.discretisation.data import constant_function
from hhobench.discretisation.face_mass import add_face_mass
from hhobench.discretisation.monomials import monomial_count
from hhobench.discretisation.periodic import Identification
from hhobench.equations.diffusion.robin import place_conditions
from hhobench.equations.interface import Values
from hhobench.equations.quantities import check_points
from hhobench.equations.transient.capacity import Capacity, as_form
from hhobench.equations.transient.maps import NO_LOADS, NONE, CellMaps, CellUnknowns, empty_maps, set_maps
from hhobench.errors import InputError
from hhobench.geometry.border import border_of
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix, zero_matrix
from hhobench.linalg.scatter import marks_for
from hhobench.mesh.mesh import Mesh
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Floats, offsets_of, owners_of, take_lists


@dataclass(frozen=True, eq=False)
class StageMaps(Load):
    """What a stage needs besides its matrix. It takes the place of the load, which is different in each.

    ``stage`` gives the cell unknowns, and a vector: the tractions on the first sides of all faces, and then those on
    the second sides.
    """

    unknowns: CellUnknowns
    stage: CellMaps
    potential: CellMaps  # gives the solution's polynomials, in monomials
    bases: Floats  # (cells, own, own): the cells' orthonormal polynomials, in monomials
    # The steady form tested with 1: on the cells' own unknowns, and on those of the faces.
    absorbed: Floats
    carried: Floats
    robin: BlockMatrix | None  # the Robin term, which is no part of those


def _stage_maps(local: LocalMatrices, masses: Floats) -> Floats:
    """Static condensation, with the columns of `CellMaps`."""
    n, size, one, images = local.n_own, local.dofs.shape[1], local.batch.factor[:, :1, :1], local.images()[1]
    local.matrices[:, :n, :n] += masses * np.eye(n) if masses.shape[1] == 1 else masses
    loads = np.zeros((len(one), n + size, n + 2))
    loads[:, :n, :n], loads[..., n:] = -np.eye(n), images
    loads[:, : masses.shape[1], -1:] += masses[..., :1] * one
    lifted, matrices, condensed = local.eliminate(loads)
    lifted[:, :1, -2:] += one
    maps = np.concatenate([lifted, np.concatenate([matrices, condensed], axis=2)], axis=1)
    return maps[..., np.r_[size : size + n + 1, :size, -1]]


def _add_robin(mesh: Mesh, level: Level, operator: Operator, values: Values) -> BlockMatrix:
    """Adds the Robin term to the matrix, and returns that term alone."""
    boundary, offsets = place_conditions(Shapes(mesh), values), operator.face_offsets[: level.n_free + 1]
    is_robin = boundary.robin[level.mesh_faces[: level.n_free]]
    faces, mass = np.flatnonzero(is_robin), zero_matrix(offsets, offsets, np.diff(offsets) * is_robin)
    mass.columns[:] = take_lists(offsets, faces)[1][:: mass.run]
    for each in (operator, replace(operator, matrix=mass)):
        add_face_mass(level, each, faces, boundary.robin_coefficient)
    return mass


def _potential_maps(local: LocalMatrices, weight: Floats, is_unresolved: Any) -> Floats:
    n, rows = local.n_own, local.potential(weight)
    rows[is_unresolved] = np.eye(*rows.shape[1:]) * (np.arange(rows.shape[2]) < n)
    maps = np.insert(local.batch.in_monomials(rows)[:, 0], [n, rows.shape[2]], 0.0, axis=2)
    maps[:, 0, n] = 1
    return maps


def stage_operator(
    mesh: Mesh, level: Level, steady: Any, space: FaceSpace, values: Values, shift: float
) -> Operator:
    """``shift`` is σ. A Robin term stays out of the cells, in whose sums a large one would swamp the others."""
    check_points(level, values.get("quantities"))
    equation, capacity = as_form(steady, mesh), Capacity(mesh, level, steady, values)
    equation = replace(equation, model=replace(steady.model, robin=NONE))
    method, form = equation.method(level, space), equation._form(level, space.scheme, values)
    weight, unresolved = equation.reconstruction_weight(level, values), equation.unresolved_cells(level)
    offsets, count, sizes = space.face_offsets, level.n_cells, method.facets.unknown_counts
    n, n_potential = (
        monomial_count(level.dimension, k) for k in (method.cell_degree, space.scheme.degree + 1)
    )
    constant = constant_function(level._replace(n_free=level.n_faces), space.scheme, offsets)
    places, first_cells = np.empty(sizes.sum(), np.uint32), level.face_cells[owners_of(offsets), 0]
    unknowns = CellUnknowns(offsets_of(sizes), places, constant, np.empty(count), int(sizes.max()))
    masses = np.empty((count, n, n) if capacity.is_pointwise else (count, 1, 1))
    stage = empty_maps(unknowns, masses, n, n, sizes)
    potential = empty_maps(unknowns, np.ones((count, 1, 1)), n, n_potential, 0 * sizes)
    bases, absorbed, carried = np.empty((count, n, n)), np.empty((count, n)), np.zeros(len(constant))
    marks = marks_for((matrix := level_matrix(level, offsets)).general)
    for batch in method.batches():
        refuse_degenerate(level, space.scheme, [-1, *batch.cells[~batch.definite]])
        local, cells, dofs = LocalMatrices(form, batch), batch.cells, batch.facets.dofs
        if equation.symmetric and not local.is_symmetric:
            raise InputError("The stabilisation must be symmetric, as the equation is.", "stabilisation")
        places[take_lists(unknowns.offsets, cells)[1]] = dofs.ravel()
        unknowns.own_constant[cells], bases[cells] = batch.factor[:, 0, 0], batch.basis[:, :n, :n]
        tested = local._of_constants(True)[..., 0]
        absorbed[cells] = tested[:, :n]
        np.add.at(carried, dofs, tested[:, n:])
        masses[cells] = shift * capacity.masses(local.cells, n)
        if not np.isfinite(masses[cells]).all():
            raise InputError("capacity over the time step overflows: scale one of them.", "end_time")
        maps = _stage_maps(local, masses[cells])
        add_cells(matrix, marks, local, np.ascontiguousarray(maps[:, n:, n + 1 : -1]))
        set_maps(stage, cells, maps, dofs + np.int64(len(constant)) * (first_cells[dofs] != cells[:, None]))
        set_maps(
            potential, cells, _potential_maps(local, weight(local.cells), unresolved[cells]), dofs[:, :0]
        )
    matrix = Identification(level, space).system(matrix)
    operator = Operator(space.scheme, offsets, matrix, border=border_of(level, offsets))
    robin = _add_robin(mesh, level, operator, values) if len(steady.model.robin) else None
    parts = unknowns, stage, potential, bases, absorbed, carried, robin
    return replace(operator, load=StageMaps(NONE, Data(NO_LOADS, NONE), capacity.notes, *parts))
