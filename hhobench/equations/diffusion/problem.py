"""The data of −div(K ∇u) = f on one mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhobench.equations.diffusion.coefficient import read_diffusion
from hhobench.equations.diffusion.consistency import check_boundary, check_source, flux_jumps
from hhobench.equations.diffusion.exact import Exact, published_solution
from hhobench.equations.diffusion.smoothness import check_smooth
from hhobench.errors import InputError, about_parameter
from hhobench.mesh.mesh import Mesh
from hhobench.problem.boundary import (
    BoundaryEntry,
    Derived,
    boundary_notes,
    divide_boundary,
    read_boundary,
)
from hhobench.problem.expressions.graph import ZERO, Node
from hhobench.problem.fields import Field, data_field
from hhobench.problem.regions import cell_items, choose
from hhobench.problem.shapes import Shapes
from hhobench.problem.values import Entry, read_scalar, read_table
from hhobench.runtime.arrays import Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class Problem:
    """Points and normals have the shape (d, N). Cells and faces, one for each point, are the mesh's."""

    flux_faces: Flags  # where `flux` belongs in the load
    notes: tuple[str, ...]
    _source: Field
    _boundary: Field
    _exact: Exact | None

    @property
    def has_solution(self) -> bool:
        return self._exact is not None

    @property
    def solution_field(self) -> Field:
        assert self._exact is not None
        return self._exact.value

    def source(self, points: Floats, cells: Indices) -> Floats:
        return self._source(points, cells)[0]

    def dirichlet(self, points: Floats, faces: Indices) -> Floats:
        if self._exact is None:
            return self._boundary(points, faces)[0]
        return self._exact.on_faces(self._exact.value, points, faces)[0]

    def flux(self, points: Floats, normals: Floats, faces: Indices) -> Floats:
        """K ∇u · n on Neumann faces, and its jump on interior ones. Normals point out of the first cell."""
        if self._exact is None:
            return self._boundary(points, faces)[0]
        return self._exact.flux(points, normals, faces)

    def solution(self, points: Floats, cells: Indices) -> Floats:
        assert self._exact is not None
        return self._exact.value(points, cells)[0]

    def gradient(self, points: Floats, cells: Indices) -> Floats:
        assert self._exact is not None
        return self._exact.gradient(points, cells)


def has_solution(solution: Any, source: Any, boundary: list[BoundaryEntry], n_dirichlet: int) -> bool:
    """Whether there is one, given or by default."""
    if solution is not None or (source is None and all(isinstance(each.value, Derived) for each in boundary)):
        return True
    for index, entry in enumerate(boundary):
        if entry.value is Derived.SOLUTION:
            raise InputError(
                f"{entry.name} is to come from the solution, but no solution is given.",
                "dirichlet" if index < n_dirichlet else "neumann",
            )
    return False


def check_problem(
    *, solution: Any, source: Any, diffusion: Any, dirichlet: Any, neumann: Any, dimension: int | None
) -> None:
    """Every check that needs no mesh. `NotApplicable` means that only the dimension is at odds."""
    for known in dict.fromkeys((None, dimension)):
        for name, value in (("solution", solution), ("source", source)):
            with about_parameter(name):
                read_table(value, name, known, read_scalar)
        with about_parameter("diffusion"):
            read_diffusion(diffusion, known)
        has_solution(solution, source, *read_boundary(dirichlet, neumann, known))


def _source_field(shapes: Shapes, source: Any) -> Field:
    entries, choice = read_table(source, "source", shapes.mesh.dimension, read_scalar), None
    if entries and entries[0].key is not None:
        choice = choose(entries, cell_items(shapes, lambda: shapes.cells.centres))
    return data_field(shapes, [entry.name for entry in entries], [entry.value for entry in entries], choice)


def make_problem(
    mesh: Mesh, diffusion_by_cell: Floats, *, solution: Any, source: Any, dirichlet: Any, neumann: Any
) -> Problem:
    """``diffusion_by_cell`` is what `cell_diffusion` gives."""
    shapes = Shapes(mesh)
    boundary = divide_boundary(shapes, dirichlet, neumann)
    known = has_solution(solution, source, boundary.entries, boundary.n_dirichlet)
    notes = boundary_notes(
        shapes, boundary, known, ("u = 0", "no flux"), dirichlet=dirichlet, neumann=neumann
    )
    in_cells = _source_field(shapes, source)
    nodes = [entry.value if isinstance(entry.value, Node) else ZERO for entry in boundary.entries]
    on_boundary = data_field(shapes, [entry.name for entry in boundary.entries], nodes, boundary.choice)
    if not known:
        return Problem(boundary.neumann, tuple(notes), in_cells, on_boundary, None)

    entries = read_table(solution, "solution", mesh.dimension, read_scalar)
    exact = Exact(shapes, diffusion_by_cell, entries or [Entry("solution", published_solution(shapes))])
    check_smooth(exact)
    check_boundary(exact, boundary, on_boundary)
    if source is not None:
        check_source(exact, in_cells)
    interfaces = exact.interfaces()
    if flux_jumps(exact, np.flatnonzero(interfaces)):
        notes.append(
            "The flux of the solution jumps between cells. That jump is added to the source, "
            "on their faces, so that the solution is exact."
        )
    if exact.difference_error is not None:
        notes.append(
            "The solution is differentiated numerically, to a relative accuracy of about "
            f"{max(exact.difference_error, 1e-13):.0e}. Errors below that mean nothing."
        )
    return Problem(boundary.neumann | interfaces, tuple(notes), exact.source, on_boundary, exact)
