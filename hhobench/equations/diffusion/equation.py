"""Diffusion as an `Equation`. See `equations/interface.py` for what each method is for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from hhobench.discretisation.absorption import Absorption
from hhobench.discretisation.assembly import FaceSpace, Load, Operator, level_matrix
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.data import constant_function
from hhobench.discretisation.face_basis import face_offsets
from hhobench.discretisation.face_mass import add_face_mass
from hhobench.discretisation.floating import floating_parts
from hhobench.discretisation.point_loads import locate_sources
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.absorption import (
    anchoring_cells,
    coarse_reaction,
    coarse_robin,
    constants_on,
    parts_without,
)
from hhobench.equations.diffusion.assembly import assemble_coarse
from hhobench.equations.diffusion.cells import DiffusionCells
from hhobench.equations.diffusion.fluxes import galerkin_correction
from hhobench.equations.diffusion.load import assemble_load, terms_of
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.diffusion.materials import (
    cell_coefficients,
    read_materials,
    replacement_notes,
    robin_means,
)
from hhobench.equations.diffusion.preset import DiffusionPreset
from hhobench.equations.diffusion.problem import DiffusionProblem, check_problem, is_known, make_problem
from hhobench.equations.diffusion.robin import place_conditions, robin_places
from hhobench.equations.diffusion.solution import FIELD_RANKS, Solution
from hhobench.equations.diffusion.varying import Materials
from hhobench.equations.interface import Values
from hhobench.equations.quantities import check_points, read_quantities
from hhobench.geometry.coarsening import agglomerate_means
from hhobench.geometry.level import Level
from hhobench.linalg.null_space import NullSpace
from hhobench.mesh.mesh import Mesh
from hhobench.multigrid.interface import LevelEquation
from hhobench.problem.conditions import is_all_dirichlet
from hhobench.problem.data import kept_problem
from hhobench.problem.fields import FaceFunction
from hhobench.problem.point_sources import read_point_sources
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import anywhere


@dataclass(frozen=True, eq=False)
class Diffusion(LevelEquation):
    """-div(K ∇u) + c u = f. An empty array stands for a missing term."""

    coefficients: Coefficients
    robin: Floats = field(default_factory=lambda: np.zeros(0))  # (faces,): the mean of the Robin coefficient
    anchors: Flags = field(default_factory=lambda: np.zeros(0, bool))  # the `anchoring_cells`
    varies_in_cells: bool = False

    # The Neumann places are here because a Robin condition may hold on all that they leave.
    matrix_parameters: ClassVar[tuple[str, ...]] = (
        *("diffusion", "reaction", "coefficients", "cell_degree"),
        *("robin", "neumann", "periodic"),
    )
    load_parameters: ClassVar[tuple[str, ...]] = (
        "solution",
        "source",
        "point_sources",
        "dirichlet",
        "neumann",
        "robin",
        "periodic",
        "quantities",
    )
    preset: ClassVar[DiffusionPreset] = DiffusionPreset()

    @staticmethod
    def check(values: Values, dimension: int | None) -> None:
        check_problem(values, dimension)
        read_quantities(values["quantities"], dimension, FIELD_RANKS)

    @staticmethod
    def boundary_values(values: Values) -> dict[str, Any]:
        dirichlet, neumann, robin = values["dirichlet"], values["neumann"], values.get("robin")
        if robin is not None:
            return {"dirichlet": dirichlet, "neumann": neumann, "robin": robin_places(robin)}
        # One value on the whole boundary makes every face a Dirichlet face, whatever that value is.
        everywhere = is_all_dirichlet(dirichlet=dirichlet, neumann=neumann)
        return {"dirichlet": None if everywhere else dirichlet, "neumann": neumann}

    @staticmethod
    def natural_faces(mesh: Mesh, values: Values) -> Flags:
        return place_conditions(Shapes(mesh), values).neumann

    @classmethod
    def on_level(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        coefficients, varies = cell_coefficients(mesh, finest, values)
        equation = cls(coefficients, robin_means(mesh, finest, values), varies_in_cells=varies)
        if (absorption := equation.absorption(finest)) is None or not anywhere(
            parts := floating_parts(finest)
        ):
            return equation
        return replace(equation, anchors=anchoring_cells(finest, coefficients.diffusion, absorption, parts))

    @property
    def strengths(self) -> Floats:
        return self.coefficients.diffusion

    def traits(self, level: Level) -> dict[str, Any]:
        return {"anisotropic": True} if self.varies_in_cells else {}

    def absorption(self, level: Level) -> Absorption | None:
        reaction = self.coefficients.reaction
        if not len(reaction) and not len(self.robin):
            return None
        return Absorption(
            reaction * level.volumes if len(reaction) else np.zeros(level.n_cells),
            self.robin * level.areas if len(self.robin) else np.zeros(level.n_faces),
        )

    def coarsened(self, fine: Level, coarse: Level, parents: Indices) -> Self:
        diffusion = agglomerate_means(fine, coarse, parents, self.coefficients.diffusion)
        reaction, robin, anchors = self.coefficients.reaction, self.robin, self.anchors
        if len(reaction):
            reaction = coarse_reaction(fine, coarse, parents, diffusion, reaction)
        if len(robin):
            robin = coarse_robin(fine, coarse, parents, diffusion, robin)
        if len(anchors):
            anchors = np.bincount(parents, anchors) > 0
        return type(self)(Coefficients(diffusion, reaction), robin, anchors)

    def face_space(self, level: Level, scheme: Scheme) -> FaceSpace:
        return FaceSpace(scheme, face_offsets(level, scheme))

    def coarse_operator(self, level: Level, scheme: Scheme) -> Operator:
        operator = assemble_coarse(level, Coefficients(self.strengths, self.coefficients.reaction), scheme)
        if len(self.robin):
            by_mesh_face = np.zeros(level.mesh_faces.max() + 1)
            by_mesh_face[level.mesh_faces] = self.robin
            add_face_mass(
                level, operator, np.flatnonzero(self.robin), lambda _x, _n, faces: by_mesh_face[faces]
            )
        return operator

    def floating_parts(self, level: Level) -> Indices:
        return parts_without(floating_parts(level), self.anchors)

    def null_space(self, level: Level, operator: Operator) -> NullSpace:
        return constants_on(level, operator, self.floating_parts(level))

    def near_null(self, level: Level, space: FaceSpace) -> Floats:
        return constant_function(level, space.scheme, space.face_offsets)

    def _problem(
        self, mesh: Mesh, level: Level, values: Values, materials: Materials, *exact: Any
    ) -> DiffusionProblem:
        d = level.dimension
        tensors = np.empty((mesh.n_cells, d, d))
        tensors[level.mesh_cells] = self.coefficients.diffusion[:, :d, :d]
        loads = locate_sources(level, read_point_sources(values, d, 1), self.strengths)
        return replace(make_problem(mesh, tensors, values, materials, *exact), point_loads=loads)

    def operator(self, mesh: Mesh, level: Level, space: FaceSpace, values: Values) -> Operator:
        operator = Operator(space.scheme, space.face_offsets, level_matrix(level, space.face_offsets))
        return self._loaded(mesh, level, operator, values)

    def load(self, mesh: Mesh, level: Level, operator: Operator, values: Values) -> Load:
        load = self._loaded(mesh, level, operator, values).load
        assert load is not None
        return load

    def _loaded(self, mesh: Mesh, level: Level, operator: Operator, values: Values) -> Operator:
        """This also fills the matrix of an operator that has no load yet."""
        check_points(level, values.get("quantities"))
        problem = self._problem(mesh, level, values, read_materials(mesh, level, self.coefficients, values))
        operator, load = assemble_load(level, self.coefficients, self.robin, operator, problem)
        notes = replacement_notes(mesh, level, values) if operator.scheme.degree else ()
        return replace(operator, load=replace(load, notes=load.notes + notes))

    def cell_equations(
        self, mesh: Mesh, level: Level, operator: Operator, load: Load, values: Values
    ) -> DiffusionCells:
        def robin() -> FaceFunction:
            return place_conditions(Shapes(mesh), values).robin_coefficient

        return DiffusionCells(level, self.coefficients, operator, load.data, terms_of(load), robin)

    def solution(
        self,
        mesh: Mesh,
        cells: DiffusionCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        unrefined: tuple[Operator, Load] | None,
    ) -> Solution:
        if unrefined is None:
            return Solution(mesh, cells, unknowns, agglomerates)
        correction = galerkin_correction(cells, unrefined[0].system, unrefined[1].rhs, unknowns.leading)
        return Solution(mesh, cells, unknowns, agglomerates, correction)

    def outputs(self, mesh: Mesh, level: Level, solution: Solution, values: Values) -> dict[str, Any]:
        materials = read_materials(mesh, level, self.coefficients, values)
        solution._use(materials)
        if not is_known(values, mesh.dimension):
            return {}
        return solution._errors(kept_problem(values, lambda: self._problem(mesh, level, values, materials)))
