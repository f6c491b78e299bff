"""The data of -div σ = f on one mesh."""

from dataclasses import dataclass, replace

import numpy as np

from hhobench.discretisation.slip_planes import SlipSurface, straight_faces
from hhobench.equations.elasticity.exact import ExactDisplacement, default_pressure, default_solution
from hhobench.equations.elasticity.thermal import ThermalStrain, plane_strain_factors
from hhobench.equations.interface import Values
from hhobench.errors import InputError, about_parameter
from hhobench.mesh.mesh import Mesh, on_boundary
from hhobench.mesh.piece import Piece
from hhobench.problem.boundary import boundary_notes, divide_boundary
from hhobench.problem.cell_values import cell_field, read_cell_data
from hhobench.problem.conditions import has_solution, read_boundary
from hhobench.problem.data import Problem
from hhobench.problem.periodic import read_periodic
from hhobench.problem.point_sources import any_source, read_point_sources
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry, read_scalar, read_table, read_vector
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import anywhere, least, total

_MOST_ROUNDING = 1e-3  # Loads that are further out of balance are refused, however few digits the nodes have.


@dataclass(frozen=True, eq=False)
class VectorProblem(Problem):
    thermal_strain: ThermalStrain | None = None
    piece: Piece | None = None  # the mesh's, to number cells in notes


def is_known(values: Values, dimension: int | None) -> bool:
    """Whether there is an exact solution, given or by default."""
    entries = read_boundary(values["dirichlet"], values["neumann"], dimension, vector=True)[0]
    return has_solution(values["solution"], any_source(values), entries)


def check_problem(values: Values, dimension: int | None) -> None:
    """Every check that needs no mesh. `NotApplicable` means that only the dimension is at odds."""
    for known in dict.fromkeys((None, dimension)):
        with about_parameter("solution"):
            read_table(values["solution"], "solution", known, read_vector)
        read_cell_data(values["source"], "source", known, "vector")
        read_point_sources(values, known, "vector")
        read_periodic(values.get("periodic"), known, vector=True)
        if (
            read_cell_data(values.get("thermal_strain"), "thermal_strain", known)
            and values["solution"] is not None
        ):
            raise InputError(
                "thermal_strain cannot go with solution, whose data are derived without it. "
                "Give the boundary values, and compare by quantities.",
                "thermal_strain",
            )
        with about_parameter("pressure"):
            read_table(values.get("pressure"), "pressure", known, read_scalar)
        if not is_known(values, known) and values.get("pressure") is not None:
            raise InputError(
                "pressure is the exact one that goes with solution, and no solution is given. "
                "To push on a boundary, write neumann = {PLACE = {pressure = p}}.",
                "pressure",
            )


def _exact(
    shapes: Shapes, mu: Floats, lame_lambda: Floats, values: Values, density: Floats | None
) -> ExactDisplacement:
    d = shapes.mesh.dimension
    solution = read_table(values["solution"], "solution", d, read_vector)
    pressure = read_table(values.get("pressure"), "pressure", d, read_scalar)
    if not solution and not pressure and "pressure" in values:
        pressure = [Entry("pressure", default_pressure(shapes, least(float(mu.min()))))]
    return ExactDisplacement(
        shapes, mu, lame_lambda, solution or [Entry("solution", default_solution(shapes))], pressure, density
    )


def _rounding(shapes: Shapes, moved: float) -> float:
    """The nodes' error over the body's thickness, where they were also ``moved`` this far onto their planes."""
    if not (error := np.linalg.norm(shapes.rounding) + moved):
        return 0.0
    faces = shapes.boundary
    volume = np.einsum("an,an,n->", faces.centres - shapes.box[0, :, None], faces.normals, faces.areas)
    area = total(faces.areas[on_boundary(shapes.mesh)[faces.numbers]].sum())
    return float(min(2 * error * area / (total(volume) / shapes.mesh.dimension), _MOST_ROUNDING))


def make_problem(
    mesh: Mesh, mu: Floats, lame_lambda: Floats, values: Values, density: Floats | None = None
) -> VectorProblem:
    """``mu``, ``lame_lambda`` and any ``density`` are in the mesh's order."""
    shapes, known = Shapes(mesh), is_known(values, mesh.dimension)
    boundary = divide_boundary(
        shapes, values["dirichlet"], values["neumann"], vector=True, periodic=values.get("periodic")
    )
    notes = boundary_notes(shapes, boundary, known, ("u = 0", "no traction"), values)
    moved = 0.0
    if anywhere(len(faces := straight_faces(shapes, np.flatnonzero(boundary.partly_fixed)))):
        surface, along_normal = SlipSurface(shapes, faces), boundary.directions(faces, mesh.dimension)[-1]
        notes, moved = notes + surface.notes(along_normal), surface.largest_move
    problem = VectorProblem.given(shapes, boundary, values["source"], mesh.dimension, notes)
    problem = replace(problem, piece=mesh.piece)
    if known:
        return problem.solved_by(_exact(shapes, mu, lame_lambda, values, density))
    if (raw := values.get("thermal_strain")) is not None:
        is_held = mesh.dimension == 2 and values.get("plane") != "stress"
        factors = plane_strain_factors(mu, lame_lambda) if is_held else np.ones(len(mu))
        problem = replace(
            problem, thermal_strain=ThermalStrain(cell_field(shapes, raw, "thermal_strain"), factors)
        )
    return replace(
        problem,
        rounding=problem.rounding + _rounding(shapes, moved),
        notes=problem.notes + problem.unused_load_notes(shapes),
    )
