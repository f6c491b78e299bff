"""Diffusion as an `Equation`. See `equations/interface.py` for what each method is for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hhobench.discretisation.assembly import FaceSpace, Load, Operator, level_matrix
from hhobench.discretisation.data import constant_function
from hhobench.discretisation.face_basis import face_offsets
from hhobench.discretisation.floating import floating_parts, null_space
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.assembly import assemble, assemble_coarse
from hhobench.equations.diffusion.coefficient import cell_diffusion
from hhobench.equations.diffusion.load import checked_load, project_data
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.diffusion.problem import Problem, check_problem, has_solution, make_problem
from hhobench.equations.diffusion.solution import Solution
from hhobench.equations.interface import Values
from hhobench.geometry.coarsening import agglomerate_means
from hhobench.geometry.level import Level
from hhobench.linalg.null_space import NullSpace
from hhobench.mesh.mesh import Mesh
from hhobench.problem.boundary import is_all_dirichlet, neumann_faces, read_boundary
from hhobench.runtime.arrays import Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class Diffusion:
    coefficients: Coefficients

    matrix_parameters: ClassVar[tuple[str, ...]] = ("diffusion",)
    load_parameters: ClassVar[tuple[str, ...]] = ("solution", "source", "dirichlet", "neumann")

    @staticmethod
    def check(values: Values, dimension: int | None) -> None:
        check_problem(**values, dimension=dimension)

    @staticmethod
    def boundary_values(values: Values) -> dict[str, Any]:
        dirichlet, neumann = values["dirichlet"], values["neumann"]
        # One value on the whole boundary makes every face a Dirichlet face, whatever that value is.
        everywhere = is_all_dirichlet(dirichlet=dirichlet, neumann=neumann)
        return {"dirichlet": None if everywhere else dirichlet, "neumann": neumann}

    @staticmethod
    def natural_faces(mesh: Mesh, values: Values) -> Flags:
        return neumann_faces(mesh, dirichlet=values["dirichlet"], neumann=values["neumann"])

    @classmethod
    def on_level(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        d = mesh.dimension
        centres, tensors = np.empty((mesh.n_cells, d)), np.zeros((mesh.n_cells, 3, 3))
        centres[finest.mesh_cells] = finest.centres[:, :d]
        tensors[:, :d, :d] = cell_diffusion(mesh, values["diffusion"], centres)[finest.mesh_cells]
        return cls(Coefficients(tensors))

    @property
    def strengths(self) -> Floats:
        return self.coefficients.diffusion

    def coarsened(self, fine: Level, coarse: Level, parents: Indices) -> Self:
        means = (agglomerate_means(fine, coarse, parents, values) for values in self.coefficients)
        return type(self)(Coefficients(*means))

    def face_space(self, level: Level, scheme: Scheme) -> FaceSpace:
        return FaceSpace(scheme, face_offsets(level, scheme))

    def coarse_operator(self, level: Level, scheme: Scheme) -> Operator:
        return assemble_coarse(level, self.coefficients, scheme)

    def floating_parts(self, level: Level) -> Indices:
        return floating_parts(level)

    def null_space(self, level: Level, operator: Operator) -> NullSpace:
        return null_space(level, operator)

    def near_null(self, level: Level, space: FaceSpace) -> Floats:
        return constant_function(level, space.scheme, space.face_offsets)

    def _problem(self, mesh: Mesh, level: Level, values: Values) -> Problem:
        d = level.dimension
        tensors = np.empty((mesh.n_cells, d, d))
        tensors[level.mesh_cells] = self.coefficients.diffusion[:, :d, :d]
        return make_problem(mesh, tensors, **{name: values[name] for name in self.load_parameters})

    def operator(self, mesh: Mesh, level: Level, space: FaceSpace, values: Values) -> Operator:
        operator = Operator(space.scheme, space.face_offsets, level_matrix(level, space.face_offsets))
        return replace(operator, load=self._assemble(mesh, level, operator, values, fill_matrix=True))

    def load(self, mesh: Mesh, level: Level, operator: Operator, values: Values) -> Load:
        return self._assemble(mesh, level, operator, values, fill_matrix=False)

    def _assemble(
        self, mesh: Mesh, level: Level, operator: Operator, values: Values, fill_matrix: bool
    ) -> Load:
        problem = self._problem(mesh, level, values)
        data = project_data(level, operator.scheme, operator.face_offsets, problem)
        rhs = assemble(level, self.coefficients, operator, data, operator.matrix if fill_matrix else None)
        return checked_load(level, operator, problem, data, rhs)

    def solution(
        self,
        mesh: Mesh,
        level: Level,
        space: FaceSpace,
        load: Load,
        unknowns: Floats,
        agglomerates: Callable[[], list[Indices]],
    ) -> Solution:
        return Solution(mesh, level, self.coefficients, space, load.data, unknowns, agglomerates)

    def outputs(self, mesh: Mesh, level: Level, solution: Solution, values: Values) -> dict[str, Any]:
        boundary = read_boundary(values["dirichlet"], values["neumann"], mesh.dimension)
        if not has_solution(values["solution"], values["source"], *boundary):
            return {}
        return solution._errors(self._problem(mesh, level, values))
