"""A form as an `Equation`. See `equations/interface.py` for what each method is for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from hhobench.discretisation.assembly import Data, FaceSpace, Load, Operator
from hhobench.discretisation.cell_batch import Method, component_places
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.condensation import Form
from hhobench.discretisation.facets import FacetTables
from hhobench.discretisation.scheme import Scheme
from hhobench.discretisation.vector_faces import VectorSpace
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.equations.diffusion.equation import Diffusion
from hhobench.equations.diffusion.form import DiffusionForm
from hhobench.equations.elasticity.equation import Elasticity
from hhobench.equations.elasticity.form import ElasticityForm
from hhobench.equations.forms.assembly import FormLoad, Measures, assemble, assemble_coarse
from hhobench.equations.forms.cells import FormCells, Polynomials
from hhobench.equations.forms.solution import FormSolution
from hhobench.equations.interface import Values
from hhobench.equations.quantities import check_points
from hhobench.errors import InputError, NotApplicable
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.null_space import NO_NULL_SPACE, NullSpace
from hhobench.mesh.mesh import Mesh
from hhobench.problem.coefficients import CoefficientReader
from hhobench.problem.expressions.names import Names, bind
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.user_code import is_reference, load_callable


@dataclass(frozen=True, eq=False)
class FormEquation:
    """The ``model``, assembled from its form and not by its kernels, so that it can have any stabilisation.

    The model answers whatever is not defined here, such as the strengths that guide the multigrid.
    """

    model: Diffusion | Elasticity
    mesh: Mesh
    constants: dict[str, float]  # These two are the `Names` that the user's code may use.
    arrays: dict[str, Any]
    components: int = 1  # that are scalars. A vector counts as one.
    symmetric: bool = True
    equal_order: bool = False
    # Those of the mesh, which a form does not see as boundary.
    periodic_faces: Indices = field(default_factory=lambda: np.zeros(0, np.int32))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "model":
            raise AttributeError(name)
        return getattr(self.model, name)

    @classmethod
    def around(cls, model: Diffusion | Elasticity, mesh: Mesh, names: Names) -> Self:
        equal_order = isinstance(model, Diffusion) and model.coefficients.equal_order
        return cls(model, mesh, dict(names.constants), dict(names.arrays), equal_order=equal_order)

    def on_level(self, mesh: Mesh, finest: Level, values: Values) -> Self:
        return replace(self, model=self.model.on_level(mesh, finest, values))

    @property
    def is_vector(self) -> bool:
        return isinstance(self.model, Elasticity)

    def coarsened(self, fine: Level, coarse: Level, parents: Indices) -> Self:
        return replace(self, model=self.model.coarsened(fine, coarse, parents), equal_order=False)

    def face_space(self, level: Level, scheme: Scheme) -> FaceSpace:
        if scheme.formulation not in (None, "displacement"):
            raise NotApplicable(
                "A stabilisation of your own needs formulation 'displacement', and so a compressible material.",
                "stabilisation",
            )
        space = self.model.face_space(level, scheme)
        return replace(space, face_offsets=self.components * space.face_offsets)

    def scalar_space(self, space: FaceSpace) -> Any:
        """That of one component, or of the vector."""
        if isinstance(space, VectorSpace | VectorOperator):
            return VectorSpace(space.scheme, space.face_offsets, space.partly_fixed, space.moments)
        return FaceSpace(space.scheme, space.face_offsets // self.components)

    def method(self, level: Level, space: FaceSpace) -> Method:
        scheme, names = space.scheme, Names(self.constants, self.arrays, self.mesh)
        own = (
            load_callable(str(scheme.stabilisation), "stabilisation")
            if is_reference(scheme.stabilisation)
            else None
        )
        degree = scheme.degree + (not self.equal_order and scheme.method != "hdg")
        facets, reader = (
            FacetTables(level, self.scalar_space(space)),
            CoefficientReader(self.mesh, names, self.periodic_faces),
        )
        return Method(level, scheme, facets, degree, self.components, reader, own)

    def _built_in(self, model: Any, level: Level, values: Values | None) -> Any:
        return (ElasticityForm if self.is_vector else DiffusionForm)(model, self.mesh, level, values)

    def _form(self, level: Level, scheme: Scheme, values: Values | None) -> Form:
        return self._built_in(self.model, level, values).form(scheme)

    def _data(self, level: Level, space: FaceSpace, values: Values) -> tuple[Data, tuple[str, ...]]:
        return self._built_in(self.model, level, values).data(self.scalar_space(space))

    def reconstruction_weight(self, level: Level, values: Values | None) -> Callable[..., Any]:
        return (lambda _cells: 1.0) if self.is_vector else self._built_in(self.model, level, values).weight

    def unresolved_cells(self, level: Level) -> Flags:
        """Those in which the solution is the cell unknown, and not the reconstruction."""
        return np.zeros(level.n_cells, bool)

    def errors(
        self, level: Level, space: FaceSpace, values: Values, polynomials: Polynomials
    ) -> dict[str, Any]:
        """``space`` is the `scalar_space`."""
        return self._built_in(self.model, level, values).errors(space, *polynomials)

    def _operator(self, space: FaceSpace, matrix: BlockMatrix, *parts: Any) -> Operator:
        given: tuple[Any, ...] = space.scheme, space.face_offsets, matrix, *parts
        if isinstance(space, VectorSpace):
            return VectorOperator(
                *given, partly_fixed=space.partly_fixed, moments=space.moments, pressures=None
            )
        return Operator(*given)

    def coarse_operator(self, level: Level, scheme: Scheme | FaceSpace) -> Operator:
        space = scheme if isinstance(scheme, FaceSpace) else self.face_space(level, scheme)
        form, weight = self._form(level, space.scheme, None), self.reconstruction_weight(level, None)
        return self._operator(space, *assemble_coarse(self.method(level, space), space, form, weight))

    def floating_parts(self, level: Level) -> Indices:
        """None: `assemble` refuses a singular problem."""
        return np.zeros(level.n_cells, np.int32)

    def null_space(self, level: Level, operator: Operator) -> NullSpace:
        return NO_NULL_SPACE

    def near_null(self, level: Level, space: FaceSpace) -> Floats:
        modes, m = self.model.near_null(level, self.scalar_space(space)), self.components
        if m == 1:
            return modes
        out = np.zeros((m * len(modes), m))
        out[component_places(space.face_offsets[: level.n_free + 1], m), np.arange(m)[:, None]] = modes
        return out

    def assembled(self, level: Level, space: FaceSpace, values: Values) -> tuple[Operator, Measures]:
        check_points(level, values.get("quantities"))
        form, (data, notes) = self._form(level, space.scheme, values), self._data(level, space, values)
        matrix, load, measures = assemble(
            self.method(level, space), self.scalar_space(space), form, data, notes
        )
        return self._operator(space, matrix, None, None, load), measures

    def operator(self, mesh: Mesh, level: Level, space: FaceSpace, values: Values) -> Operator:
        operator, measures = self.assembled(level, space, values)
        if self.symmetric and not measures.symmetric:
            raise InputError("The stabilisation must be symmetric, as the equation is.", "stabilisation")
        return operator

    def load(self, mesh: Mesh, level: Level, operator: Operator, values: Values) -> Load:
        names = values["names"]
        renamed = replace(self, constants=dict(names.constants), arrays=dict(names.arrays))
        old, new = operator.load, renamed.assembled(level, operator, values)[0].load
        assert isinstance(old, FormLoad) and isinstance(new, FormLoad)
        if not np.array_equal(old.matrices, new.matrices):
            raise InputError("These data change a coefficient, and with it the matrix: call setup again.")
        return new

    def cell_equations(
        self, mesh: Mesh, level: Level, operator: Operator, load: Load, values: Values
    ) -> FormCells:
        assert isinstance(load, FormLoad)
        modes = self.near_null(level._replace(n_free=level.n_faces), operator).reshape(
            len(load.data.faces), -1
        )
        weight = self.reconstruction_weight(level, values)
        errors = partial(self._errors_against, level, self.scalar_space(operator), values)
        return FormCells(self.method(level, operator), operator, load, modes, weight, errors, self.symmetric)

    def _errors_against(
        self, level: Level, space: FaceSpace, values: Values, solution: Any, polynomials: Polynomials
    ) -> dict[str, Any]:
        """Against this exact ``solution``, or with None against the case's own."""
        if solution is not None:
            alone = dict.fromkeys(self.load_parameters) | {"solution": bind(solution, values["names"])}
            values = {**values, **alone}
        return self.errors(level, space, values, polynomials)

    def solution(
        self,
        mesh: Mesh,
        cells: FormCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        unrefined: tuple[Operator, Load] | None,
    ) -> FormSolution:
        return FormSolution(mesh, cells, unknowns, agglomerates)

    def outputs(self, mesh: Mesh, level: Level, solution: FormSolution, values: Values) -> dict[str, Any]:
        return solution.errors(None) if self._is_known(level, values) else {}

    def _is_known(self, level: Level, values: Values) -> bool:
        return bool(self._built_in(self.model, level, values).has_solution)
