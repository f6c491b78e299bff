"""The right-hand side of a vector equation."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.adaptive_quadrature import Refined
from hhobench.discretisation.assembly import Data, Load
from hhobench.discretisation.cell_integrals import RoughCells
from hhobench.discretisation.data import cell_moments
from hhobench.discretisation.face_integrals import project_face_data, project_refined
from hhobench.discretisation.free_motions import (
    enclosed_parts,
    free_motions,
    incompressible_parts,
    null_modes,
)
from hhobench.discretisation.monomials import monomial_count
from hhobench.discretisation.partly_fixed import fixed_values, keep_free
from hhobench.discretisation.point_loads import add_point_moments
from hhobench.discretisation.quadrature_accuracy import quadrature_notes
from hhobench.discretisation.vector_faces import project_vectors, vector_tables
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.equations.elasticity.assembly import Discretised, assemble_load
from hhobench.equations.elasticity.balance import check_loads, check_net_flux
from hhobench.equations.elasticity.problem import VectorProblem
from hhobench.equations.elasticity.robust_load import robust_load
from hhobench.errors import InputError
from hhobench.geometry.border import border_of, with_interior_border
from hhobench.linalg.border import NO_BORDER, Border
from hhobench.linalg.stopping import Tolerance
from hhobench.linalg.vectors import magnitude, norm
from hhobench.problem.fields import FaceFunction
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere, everywhere, least, sums_by, total

# Past this λ / μ, the residual of a system without pressures is judged more strictly.
_STIFF_LAMBDA = 10.0
# Its round-off then grows with λ, and is accepted only up to this.
_STIFF_FLOOR = 1e-5


@dataclass(frozen=True, eq=False)
class VectorLoad(Load):
    # (cells,) or empty: the mean pressure of an enclosed part, which may be huge, so the unknowns leave it out
    base_pressures: Floats
    # The size that the right-hand side would have with a moderate λ, over its own. None if λ is moderate or absent.
    tolerance_scale: float | None
    # The pressure-robust load on each cell's faces, in the order of `Level.cell_faces`, with an entry for each of a
    # face's coefficients. It may be empty. A cell's traction on a face is its condensed equation less this.
    side_loads: Floats = field(default_factory=lambda: np.zeros(0))

    def tolerance(self, asked: Tolerance) -> Tolerance:
        if self.tolerance_scale is None:
            return asked
        floor = min(asked.highest_floor, _STIFF_FLOOR)
        return Tolerance(asked.rtol * self.tolerance_scale, floor * self.tolerance_scale)


class Projected(NamedTuple):
    # On a free face, ``faces`` includes the ``side_loads`` of its cells. ``cells`` ends with the moments of any
    # thermal strain.
    data: Data
    side_loads: Floats  # see `VectorLoad`
    notes: tuple[str, ...]


def project_data(discretised: Discretised, problem: VectorProblem, load: str) -> Projected:
    level, space = discretised.level, discretised.space
    degree, offsets = space.scheme.degree, space.face_offsets
    cells: Floats = np.zeros((0, 0, 0))
    faces: Floats = np.zeros(offsets[-1])
    sides: Floats = np.zeros(0)
    found: dict[str, Refined] = {}
    notes: tuple[str, ...] = ()
    traction_rule, partial_faces = None, np.flatnonzero(space.partly_fixed.numbers >= 0)
    if problem.has_source:
        source, rough, rule = problem.source, RoughCells(level, problem.source_fields), 2 * degree + 3
        first = cell_moments(level, source, degree + 1, rule, components=level.dimension)
        found["the source"] = rough.refine_moments(first, source, degree + 1, rule, partial(problem.noise, 2))
        cells = found["the source"].integrals
        # A force that is constant in each cell has a linear potential, which from degree 1 is its own projection.
        is_linear = degree and problem.has_cellwise_source and everywhere(level.flat[partial_faces])
        if load == "pressure-robust" and not is_linear and anywhere(cells):
            cells, faces, sides, traction_rule, projected = robust_load(
                level, space, source, cells, rough.roughness, partial(problem.noise, 2)
            )
            if count := total(len(projected)):
                numbers = level.mesh_cells[projected]
                first = np.append(problem.piece.cells[numbers] if problem.piece else numbers, 2**52).min()
                notes += (
                    f"The source is not smooth in {count:,} of the cells, such as cell "
                    f"{least(int(first))}. There, a force that is a gradient can still cause a flow.",
                )
    if not len(cells) and (problem.point_loads or problem.thermal_strain):
        cells = np.zeros((level.n_cells, level.dimension, monomial_count(level.dimension, degree + 1)))
    add_point_moments(level, degree + 1, problem.point_loads, cells)
    cells = cells.reshape(len(cells), cells.shape[1] * cells.shape[2])
    if problem.thermal_strain:
        found["the thermal strain"] = problem.thermal_strain.moments(level, degree)
        cells = np.hstack([cells, found["the thermal strain"].integrals])

    whole = with_interior_border(level)

    def project(some: Indices, function: FaceFunction, out: Floats = faces) -> None:
        project_vectors(whole, degree, offsets, some, function, out)

    tables = vector_tables(degree, level.dimension).scalar
    traction, fixed = project_face_data(whole, tables, max(degree, 1), problem, project, traction_rule)
    found |= {"the traction": traction, "the Dirichlet data": fixed}
    data = Data(cells, keep_free(space, faces))
    if anywhere(len(partial_faces)):
        moments = np.zeros(offsets[-1])
        found["the fixed components"] = project_refined(
            level,
            tables,
            max(degree, 1),
            partial_faces,
            problem.dirichlet_data,
            partial(project, out=moments),
        )
        if moments.any():
            directions = problem.boundary.directions(level.mesh_faces[partial_faces], level.dimension)
            data = data._replace(fixed=fixed_values(level, space, directions, moments))
    notes += tuple(note for subject, each in found.items() for note in quadrature_notes(subject, each))
    return Projected(data, sides, notes)


def _tolerance_scale(discretised: Discretised, data: Data, rhs: Floats, border: Border) -> float | None:
    """Dirichlet data enter the right-hand side times λ, and would hide an error that much larger."""
    moderate = np.minimum(discretised.lame_lambda, _STIFF_LAMBDA * discretised.mu)
    if discretised.pressures or everywhere(moderate == discretised.lame_lambda):
        return None
    if not (scale := magnitude(rhs)):
        return 1.0
    other = border.add(assemble_load(replace(discretised, lame_lambda=moderate), data))
    return min(norm(other / scale, border.copies) / norm(rhs / scale, border.copies), 1.0)


def finish_load(
    discretised: Discretised,
    operator: VectorOperator,
    problem: VectorProblem,
    projected: Projected,
    rhs: Floats,
) -> VectorLoad:
    """Check the assembled ``rhs``, and project it onto the matrix's range."""
    border = border_of(discretised.level, operator.face_offsets) or NO_BORDER
    if not np.isfinite(border.add(rhs)).all():
        raise InputError("The right-hand side overflows: scale the data, the material or the mesh.")
    level, degree, pressures = discretised.level, operator.scheme.degree, operator.pressures
    data, notes, base = projected.data, problem.notes + projected.notes, np.zeros(0)
    if (free := free_motions(level, discretised.space)) is not None:
        if problem.exact is None:
            check_loads(level, degree, problem, free)
        notes += ("Where no boundary holds the body, the solution is the one without rigid motion.",)
    if pressures is not None and anywhere(parts := enclosed_parts(level, discretised.space)):
        singular = np.isin(parts, incompressible_parts(pressures, parts))
        if anywhere(singular):
            if problem.exact is None:
                check_net_flux(level, degree, problem, parts * singular)
            notes += ("Where no open boundary fixes the pressure, it is the one with zero mean.",)
        compliances = sums_by(parts, pressures.mean_compliances / pressures.scales**2)[parts]
        squeezed = sums_by(parts, rhs[pressures.means] / pressures.scales)[parts]
        base = np.divide(-squeezed, compliances, out=np.zeros(level.n_cells), where=(parts > 0) & ~singular)
    scale = _tolerance_scale(discretised, data, rhs, border)
    # A load that only the base pressure answers leaves round-off, which is not in the range until a second pass.
    null = null_modes(level, operator)
    return VectorLoad(null.project(null.project(rhs)), data, notes, base, scale, projected.side_loads)
