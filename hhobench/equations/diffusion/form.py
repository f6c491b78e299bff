"""Diffusion as a form in NumPy. `local.py` and `constant_faces.py` are fast paths of it, and are tested against it."""

from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Data, FaceSpace
from hhobench.discretisation.cells import Cells
from hhobench.discretisation.condensation import Form
from hhobench.discretisation.recovery import Polynomials
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.equation import Diffusion
from hhobench.equations.diffusion.errors import measure_errors
from hhobench.equations.diffusion.materials import read_materials, replacement_notes
from hhobench.equations.diffusion.problem import DiffusionProblem, is_known
from hhobench.equations.diffusion.projection import project_data
from hhobench.equations.diffusion.robin import place_conditions
from hhobench.equations.interface import Values
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Floats, Indices


def diffusion(cells: Cells, method: str, K: Floats, reaction: Floats | None, robin: Floats | None) -> Floats:
    """(K G, G) + the stabilisation + (c u, u), and (α λ, λ) on the faces."""
    G = (
        cells.gradient(cells.potential_reconstruction(K))
        if method == "hho"
        else cells.gradient_reconstruction()
    )
    matrices = cells.integral(G, G, K) + cells.stabilisation(K)
    if reaction is not None:
        matrices += cells.integral(cells.unknown(), cells.unknown(), reaction)
    if robin is not None and robin.any():
        matrices += cells.faces.integral(cells.faces.unknown(), cells.faces.unknown(), robin)
    return matrices


def _at(function: Any, points: Floats, owners: Indices) -> Floats:
    """(cells, points, ...), from a function of (d, N) points and their cells or faces in the mesh."""
    flat = np.ascontiguousarray(points.reshape(-1, points.shape[2]).T)
    values = np.moveaxis(function(flat, np.broadcast_to(owners, points.shape[:2]).ravel()), -1, 0)
    return values.reshape(points.shape[:2] + (values.shape[1:] if values[0].size > 1 else ()))


class DiffusionForm:
    """The form of an equation on a level, with its data and errors. Only the finest level has ``values``."""

    def __init__(self, equation: Diffusion, mesh: Mesh, level: Level, values: Values | None) -> None:
        self._equation, self._mesh, self._level, self._values = equation, mesh, level, values or {}
        self._materials = read_materials(mesh, level, equation.coefficients, values) if values else None
        self._pointwise = self._materials and self._materials.diffusion_function()

    def weight(self, cells: Cells) -> Floats:
        """K, which also weights the reconstruction."""
        if self._pointwise:
            return _at(self._pointwise, cells.points, cells._numbers[:, None])
        return self._equation.strengths[cells._batch.cells, None, : cells.dimension, : cells.dimension]

    def form(self, scheme: Scheme) -> Form:
        equation, values, boundary = self._equation, self._values, None
        if values and len(equation.robin):
            boundary = place_conditions(Shapes(self._mesh), values)

        def form(cells: Cells) -> Floats:
            reaction = robin = None
            if self._materials and self._materials.reaction and values.get("coefficients") == "pointwise":
                reaction = _at(self._materials.reaction, cells.points, cells._numbers[:, None])
            elif len(equation.coefficients.reaction):
                reaction = equation.coefficients.reaction[cells._batch.cells]
            if boundary:
                faces = self._level.mesh_faces[cells.faces._faces]
                normals = cells.faces.normals.reshape(-1, cells.dimension).T
                robin = _at(
                    lambda x, owners: boundary.robin_coefficient(x, normals, owners),
                    cells.faces.points,
                    faces,
                )
            elif len(equation.robin):
                robin = equation.robin[cells.faces._faces]
            return diffusion(cells, scheme.method, self.weight(cells), reaction, robin)

        return form

    def _problem(self) -> DiffusionProblem:
        assert self._materials is not None
        return self._equation._problem(self._mesh, self._level, self._values, self._materials)

    def data(self, space: FaceSpace) -> tuple[Data, tuple[str, ...]]:
        problem, scheme = self._problem(), space.scheme
        projected = project_data(
            self._level, scheme, space.face_offsets, problem, self._equation.coefficients.equal_order
        )
        notes = replacement_notes(self._mesh, self._level, self._values) if scheme.degree else ()
        return projected.data, problem.notes + projected.notes + notes

    @property
    def has_solution(self) -> bool:
        return is_known(self._values, self._mesh.dimension)

    def errors(self, space: FaceSpace, cell: Floats, potential: Floats, _strain: Floats) -> dict[str, Any]:
        """Of the polynomials (cells, 1, monomials)."""
        problem = self._problem()
        cell, potential = np.ascontiguousarray(cell[:, 0]), np.ascontiguousarray(potential[:, 0])
        polynomials = Polynomials(cell, potential, potential[:, 1:].copy(), potential)
        strengths, shifts = self._equation.strengths, np.zeros(len(cell))
        errors = measure_errors(
            self._level, strengths, Scheme(space.scheme.degree), polynomials, problem, shifts
        )
        # That is the error of K times the reconstruction's gradient, which is the flux in HHO alone.
        return errors if space.scheme.method == "hho" else errors | {"error_flux": None}
