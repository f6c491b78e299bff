"""Elasticity and Stokes flow as `Equation`s. See `equations/interface.py` for what each method is for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from hhobench.discretisation.affine_moments import rigid_motions
from hhobench.discretisation.assembly import FaceSpace, Load, Operator
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.floating import floating_parts
from hhobench.discretisation.free_motions import null_modes
from hhobench.discretisation.partly_fixed import free_projectors
from hhobench.discretisation.point_loads import locate_sources
from hhobench.discretisation.round_walls import free_rotations
from hhobench.discretisation.scheme import Scheme
from hhobench.discretisation.slip_planes import SlipSurface, straight_faces
from hhobench.discretisation.vector_faces import VectorSpace, vector_offsets
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.equations.elasticity.assembly import Discretised, assemble, assemble_load
from hhobench.equations.elasticity.cells import VectorCells
from hhobench.equations.elasticity.load import VectorLoad, finish_load, project_data
from hhobench.equations.elasticity.materials import check_material, lame_parameters, viscosities
from hhobench.equations.elasticity.preset import VectorPreset
from hhobench.equations.elasticity.problem import VectorProblem, check_problem, is_known, make_problem
from hhobench.equations.elasticity.solution import VectorSolution, field_ranks
from hhobench.equations.elasticity.thin_walls import notes_on_walls
from hhobench.equations.interface import Values
from hhobench.equations.quantities import check_points, read_quantities
from hhobench.geometry.coarsening import agglomerate_means
from hhobench.geometry.level import Level
from hhobench.geometry.whole import boundary_area, centroid, slenderness
from hhobench.linalg.null_space import NullSpace
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.interface import LevelEquation
from hhobench.problem.boundary import Boundary, divide_boundary
from hhobench.problem.conditions import is_all_dirichlet
from hhobench.problem.point_sources import read_point_sources
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import anywhere, greatest, total

# They are also among the matrix's parameters, because they say which faces are partly fixed.
_BOUNDARY = ("dirichlet", "neumann", "periodic")
_DATA = ("solution", "source", "point_sources", *_BOUNDARY, "load", "quantities")


def _boundary(mesh: Mesh, values: Values) -> Boundary:
    return divide_boundary(
        Shapes(mesh), values["dirichlet"], values["neumann"], vector=True, periodic=values.get("periodic")
    )


def partial_conditions(mesh: Mesh, finest: Level, values: Values) -> tuple[Indices, Floats]:
    """`Elasticity.partial_faces` and `Elasticity.directions`."""
    boundary = _boundary(mesh, values)
    faces = np.flatnonzero(boundary.partly_fixed[finest.mesh_faces])
    return faces, boundary.directions(finest.mesh_faces[faces], mesh.dimension)


def _space(space: FaceSpace | Scheme) -> VectorSpace:
    space = space.space if isinstance(space, VectorOperator) else space
    assert isinstance(space, VectorSpace)
    return space


@dataclass(frozen=True, eq=False)
class Elasticity(LevelEquation):
    """-div(2μ ε(u) + λ (div u) I) = f."""

    dimension: int
    mu: Floats
    lame_lambda: Floats  # infinite in an incompressible cell
    partial_faces: Indices  # the partly fixed ones, on the finest level
    directions: Floats  # their `Boundary.directions`
    plane_stress: bool = False

    matrix_parameters: ClassVar[tuple[str, ...]] = (
        "young",
        "poisson",
        "lame_mu",
        "lame_lambda",
        "plane",
        *_BOUNDARY,
    )
    load_parameters: ClassVar[tuple[str, ...]] = (*_DATA, "thermal_strain")
    unknown: ClassVar[str] = "displacement"
    preset: ClassVar[VectorPreset] = VectorPreset()
    default_load: ClassVar[str] = "cell"

    @classmethod
    def check(cls, values: Values, dimension: int | None) -> None:
        check_material(values, dimension)
        check_problem(values, dimension)
        read_quantities(values["quantities"], dimension, field_ranks(cls.unknown))

    @staticmethod
    def boundary_values(values: Values) -> dict[str, Any]:
        given = {name: values[name] for name in ("dirichlet", "neumann")}
        return dict.fromkeys(given) if is_all_dirichlet(**given, vector=True) else given

    @staticmethod
    def natural_faces(mesh: Mesh, values: Values) -> Flags:
        boundary = _boundary(mesh, values)
        return boundary.neumann | boundary.partly_fixed

    @staticmethod
    def wall_faces(mesh: Mesh, values: Values) -> Indices:
        return straight_faces(Shapes(mesh), np.flatnonzero(_boundary(mesh, values).partly_fixed))

    @staticmethod
    def flattened(mesh: Mesh, values: Values) -> Mesh:
        """The mesh to discretise: the given one, with the rounded nodes of partly fixed planes put back on them."""
        faces = Elasticity.wall_faces(mesh, values)
        return SlipSurface(Shapes(mesh), faces).flattened() if anywhere(len(faces)) else mesh

    @classmethod
    def on_level(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        material, partial = lame_parameters(mesh, finest, values), partial_conditions(mesh, finest, values)
        return cls(finest.dimension, *material, *partial, values.get("plane") == "stress")

    @cached_property
    def strengths(self) -> Floats:
        return self.mu[:, None, None] * np.diag(2.0 * (np.arange(3) < self.dimension))

    def traits(self, level: Level) -> dict[str, Any]:
        return {
            "lame_ratio": greatest(float((self.lame_lambda / self.mu).max())),
            "bending": self._bending(level),
        }

    def _bending(self, level: Level) -> float:
        """A body of length L and thickness t is (L / t)² softer, and has (L / t)^(2 - 2/d) more cells along it."""
        if total(level.areas[level.n_free :].sum()) > boundary_area(level) / 2:
            return 1.0
        return slenderness(level) ** (4 - 2 / level.dimension)

    def coarsened(self, fine: Level, coarse: Level, parents: Indices) -> Self:
        """The means of μ, and of μ over the bulk modulus, which is finite for any material."""
        shear = 2 * self.mu / self.dimension
        both = np.column_stack([shear, shear / (self.lame_lambda + shear)])
        shear, share = agglomerate_means(fine, coarse, parents, both).T
        with np.errstate(divide="ignore"):
            lame = shear / share - shear
        mu, faces, directions = shear * self.dimension / 2, self.partial_faces[:0], self.directions[:, :0]
        return replace(self, mu=mu, lame_lambda=lame, partial_faces=faces, directions=directions)

    def face_space(self, level: Level, scheme: Scheme) -> VectorSpace:
        offsets = vector_offsets(level, scheme.degree)
        fixed = free_projectors(level, scheme.degree, offsets, self.partial_faces, self.directions)
        space = VectorSpace(scheme, offsets, fixed, np.empty((0, 0)))
        return free_rotations(level, space, self.lame_lambda > 1e6 * self.mu)

    def _discretised(self, level: Level, space: FaceSpace | Scheme) -> Discretised:
        return Discretised(level, self.mu, self.lame_lambda, _space(space))

    def coarse_operator(self, level: Level, scheme: Scheme | FaceSpace) -> Operator:
        return assemble(self._discretised(level, scheme), None)[0]

    def floating_parts(self, level: Level) -> Indices:
        return floating_parts(level)

    def null_space(self, level: Level, operator: Operator) -> NullSpace:
        assert isinstance(operator, VectorOperator)
        return null_modes(level, operator)

    def near_null(self, level: Level, space: FaceSpace) -> Floats:
        centre = centroid(level)
        return rigid_motions(level, _space(space), np.broadcast_to(centre, level.centres.shape))

    def _problem(
        self, mesh: Mesh, level: Level, values: Values, density: Floats | None = None
    ) -> VectorProblem:
        numbers = np.argsort(level.mesh_cells)
        problem = make_problem(mesh, self.mu[numbers], self.lame_lambda[numbers], values, density)
        if sources := read_point_sources(values, self.dimension, "vector"):
            return replace(problem, point_loads=locate_sources(level, sources, self.strengths))
        return problem

    def operator(self, mesh: Mesh, level: Level, space: FaceSpace, values: Values) -> Operator:
        check_points(level, values.get("quantities"))
        discretised, problem = self._discretised(level, space), self._problem(mesh, level, values)
        projected = project_data(discretised, problem, values.get("load") or self.default_load)
        operator, rhs = assemble(discretised, projected.data)
        return replace(operator, load=finish_load(discretised, operator, problem, projected, rhs))

    def load(self, mesh: Mesh, level: Level, operator: Operator, values: Values) -> Load:
        assert isinstance(operator, VectorOperator)
        check_points(level, values.get("quantities"))
        discretised, problem = self._discretised(level, operator), self._problem(mesh, level, values)
        projected = project_data(discretised, problem, values.get("load") or self.default_load)
        rhs = assemble_load(discretised, projected.data)
        return finish_load(discretised, operator, problem, projected, rhs)

    def cell_equations(
        self, mesh: Mesh, level: Level, operator: Operator, load: Load, values: Values
    ) -> VectorCells:
        assert isinstance(load, VectorLoad)
        return VectorCells(self._discretised(level, operator), load, self.null_space(level, operator))

    def solution(
        self,
        mesh: Mesh,
        cells: VectorCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        unrefined: tuple[Operator, Load] | None,
    ) -> VectorSolution:
        return VectorSolution(mesh, cells, unknowns, agglomerates, self.unknown, self.plane_stress)

    def outputs(self, mesh: Mesh, level: Level, solution: VectorSolution, values: Values) -> dict[str, Any]:
        if is_known(values, mesh.dimension) and (exact := self._problem(mesh, level, values).exact):
            return solution._errors(exact)
        if solution._discretised.space.scheme.degree > 0:
            return {}
        return {"notes": notes_on_walls(level, self.mu, self.partial_faces, lambda: solution._polynomials)}


@dataclass(frozen=True, eq=False)
class Stokes(Elasticity):
    """-div(2μ ε(u) - p I) = f and div u = 0: elasticity with an infinite λ."""

    matrix_parameters: ClassVar[tuple[str, ...]] = ("viscosity", *_BOUNDARY)
    load_parameters: ClassVar[tuple[str, ...]] = (*_DATA, "pressure")
    unknown: ClassVar[str] = "velocity"
    default_load: ClassVar[str] = "pressure-robust"

    @classmethod
    def on_level(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        mu = viscosities(mesh, finest, values)
        return cls(finest.dimension, mu, np.full_like(mu, np.inf), *partial_conditions(mesh, finest, values))
