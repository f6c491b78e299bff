"""The data of −div(K ∇u) + c u = f on one mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from hhobench.equations.diffusion.coefficient import read_diffusion
from hhobench.equations.diffusion.exact import ExactPotential, published_solution
from hhobench.equations.diffusion.robin import place_conditions, read_conditions
from hhobench.equations.diffusion.varying import Materials
from hhobench.errors import InputError, about_parameter
from hhobench.mesh.mesh import Mesh
from hhobench.problem.boundary import boundary_notes
from hhobench.problem.cell_values import read_cell_data, read_cell_scalar
from hhobench.problem.conditions import has_solution
from hhobench.problem.data import Problem
from hhobench.problem.exact import ExactFunction
from hhobench.problem.expressions.graph import Node
from hhobench.problem.periodic import read_periodic
from hhobench.problem.point_sources import any_source, read_point_sources
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry, read_scalar, read_table
from hhobench.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class DiffusionProblem(Problem):
    materials: Materials = field(default_factory=Materials)

    @property
    def solution(self) -> ExactFunction:
        assert self.exact is not None
        return self.exact.components[0]


def is_known(values: Mapping[str, Any], dimension: int | None) -> bool:
    """Whether there is an exact solution, given or by default."""
    entries = read_conditions(values, dimension)[0]
    return has_solution(values.get("solution"), any_source(values), entries)


def check_problem(values: Mapping[str, Any], dimension: int | None) -> None:
    """Every check that needs no mesh. `NotApplicable` means that only the dimension is at odds."""
    for known in dict.fromkeys((None, dimension)):
        with about_parameter("solution"):
            read_table(values.get("solution"), "solution", known, read_scalar)
        read_cell_data(values.get("source"), "source", known)
        read_point_sources(values, known, 1)
        read_periodic(values.get("periodic"), known)
        with about_parameter("diffusion"):
            read_diffusion(values.get("diffusion"), known)
        with about_parameter("reaction"):
            for entry in read_cell_scalar(values.get("reaction"), "reaction", known):
                if isinstance(entry.value, Node) and entry.value.is_number and entry.value.value < 0:
                    raise InputError(f"{entry.name} is negative: it is {entry.value.value:g}.")
        is_known(values, known)


def make_problem(
    mesh: Mesh, tensors: Floats, values: Mapping[str, Any], materials: Materials, exact: Any = ExactPotential
) -> DiffusionProblem:
    """``tensors`` is what `cell_diffusion` gives, and ``exact`` derives the data from a solution."""
    shapes, solution, source = Shapes(mesh), values.get("solution"), values.get("source")
    boundary = place_conditions(shapes, values)
    known = has_solution(solution, any_source(values), boundary.entries)
    notes = boundary_notes(shapes, boundary, known, ("u = 0", "no flux"), values)
    problem = replace(DiffusionProblem.given(shapes, boundary, source, 1, notes), materials=materials)
    if not known:
        return problem
    entries = read_table(solution, "solution", mesh.dimension, read_scalar)
    entries = entries or [Entry("solution", published_solution(shapes))]
    return problem.solved_by(exact(shapes, tensors, entries, materials))
