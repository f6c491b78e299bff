"""An equation of the user's own. Each component's data and errors are handled as those of a built-in equation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hhobench.discretisation.assembly import Data, FaceSpace
from hhobench.discretisation.cell_batch import component_places
from hhobench.discretisation.condensation import Form
from hhobench.discretisation.monomials import monomial_count
from hhobench.discretisation.point_loads import add_point_moments, locate_sources
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.equation import Diffusion
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.elasticity.equation import Elasticity, partial_conditions
from hhobench.equations.forms.assembly import Measures, measure
from hhobench.equations.forms.cells import Polynomials
from hhobench.equations.forms.data import check_data, data_by_component, divided_boundary, exact_by_component
from hhobench.equations.forms.equation import FormEquation
from hhobench.equations.interface import Values
from hhobench.equations.quantities import read_quantities
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.linalg.batched import factor_each
from hhobench.mesh.mesh import Mesh
from hhobench.problem.declaration import components_of, load_form
from hhobench.problem.point_sources import read_point_sources
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import total

# Strengths within this share of a multiple of the identity count as one. Terms of lower order blur them that much.
_ISOTROPIC = 0.3


def _model(strengths: Floats, partial: tuple[Indices, Floats] | None) -> Diffusion | Elasticity:
    """A vector has its `partial_conditions`, and scalars have None."""
    count, d, _ = strengths.shape
    if partial is not None:
        return Elasticity(d, np.einsum("caa->c", strengths) / (d + 1), np.zeros(count), *partial)
    return Diffusion(Coefficients(np.pad(strengths, [(0, 0), (0, 3 - d), (0, 3 - d)])), varies_in_cells=True)


def _strengths(energies: Floats) -> Floats:
    """(cells, d, d), positive definite. Components count alike, whatever their units."""
    d = energies.shape[2]
    sizes = np.maximum(np.abs(np.einsum("cmaa->cm", energies)), 1e-100) / d
    typical = np.exp(total(np.log(sizes).sum(axis=0)) / total(len(sizes)))
    shares = np.exp(np.log(typical).mean()) / typical / len(typical)
    tensors, round_ones = (
        np.einsum("m,cmab->cab", shares / 2, energies + energies.mT),
        (sizes @ shares)[:, None, None],
    )
    is_round = (np.abs(tensors / round_ones - np.eye(d)) < _ISOTROPIC).all(axis=(1, 2))
    return np.where((is_round | ~factor_each(tensors)[2])[:, None, None], round_ones * np.eye(d), tensors)


@dataclass(frozen=True, eq=False)
class OwnEquation(FormEquation):
    """The model is the diffusion or the elasticity that has about the form's energy on linear functions."""

    form: Any = None  # module:callable, or the function itself

    matrix_parameters: ClassVar[tuple[str, ...]] = (
        "equation",
        "degree",
        "cell_degree",
        "dirichlet",
        "neumann",
        "periodic",
    )
    load_parameters: ClassVar[tuple[str, ...]] = (
        "solution",
        "source",
        "point_sources",
        "dirichlet",
        "neumann",
        "periodic",
        "quantities",
    )

    @staticmethod
    def check(values: Values, dimension: int | None) -> None:
        check_data(values, components_of(values["equation"]), dimension)
        read_quantities(values["quantities"], dimension)

    @staticmethod
    def boundary_values(values: Values) -> dict[str, Any]:
        return {name: values[name] for name in ("equation", "dirichlet", "neumann")}

    @staticmethod
    def natural_faces(mesh: Mesh, values: Values) -> Flags:
        boundary = divided_boundary(mesh, values, components_of(values["equation"]))
        return boundary.neumann | boundary.partly_fixed

    @staticmethod
    def wall_faces(mesh: Mesh, values: Values) -> Indices:
        is_vector = components_of(values["equation"]) == "vector"
        return Elasticity.wall_faces(mesh, values) if is_vector else np.zeros(0, np.int64)

    @staticmethod
    def flattened(mesh: Mesh, values: Values) -> Mesh:
        return Elasticity.flattened(mesh, values) if components_of(values["equation"]) == "vector" else mesh

    @classmethod
    def unmeasured(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        """With a model that does not describe the form yet."""
        components, names, d = components_of(values["equation"]), values["names"], finest.dimension
        partial = partial_conditions(mesh, finest, values) if components == "vector" else None
        model = _model(np.tile(np.eye(d), (finest.n_cells, 1, 1)), partial)
        count, equal_order = 1 if isinstance(components, str) else components, values["cell_degree"] == "k"
        return cls(
            model,
            mesh,
            dict(names.constants),
            dict(names.arrays),
            count,
            True,
            equal_order,
            periodic_faces=finest.mesh_faces[np.ravel(paired_faces(finest))],
            form=values["equation"],
        )

    @property
    def _partial(self) -> tuple[Indices, Floats] | None:
        model = self.model
        return (model.partial_faces, model.directions) if isinstance(model, Elasticity) else None

    def measured(self, measures: Measures) -> Self:
        return replace(
            self, model=_model(_strengths(measures.energies), self._partial), symmetric=measures.symmetric
        )

    @classmethod
    def on_level(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        equation = cls.unmeasured(mesh, finest, values)
        space = equation.face_space(finest, Scheme(values["degree"], face_space="full"))
        return equation.measured(measure(equation.method(finest, space), load_form(equation.form)))

    def _form(self, level: Level, scheme: Scheme, values: Values | None) -> Form:
        form = load_form(self.form)
        if isinstance(self.model, Elasticity) or not len(storage := self.model.coefficients.reaction):
            return form
        # For a step in time, the model holds the capacity over the step as a reaction.
        return lambda cells: (
            form(cells) + cells.integral(cells.unknown(), cells.unknown(), storage[cells._batch.cells])
        )

    def reconstruction_weight(self, level: Level, values: Values | None) -> Callable[..., Any]:
        return lambda _cells: 1.0

    def _each(self, level: Level, by_component: list[Values]) -> list[Any]:
        unit = _model(np.tile(np.eye(level.dimension), (level.n_cells, 1, 1)), self._partial)
        return [self._built_in(unit, level, values) for values in by_component]

    def _data(self, level: Level, space: FaceSpace, values: Values) -> tuple[Data, tuple[str, ...]]:
        one, shape = self.scalar_space(space), components_of(self.form)
        found = [each.data(one) for each in self._each(level, data_by_component(self.mesh, values, shape))]
        fixed, fixed_parts = slice(one.face_offsets[level.n_free], None), found[0][0].fixed
        for (data, _), exact in zip(
            found, self._each(level, exact_by_component(self.mesh, values, shape)), strict=False
        ):
            derived = exact.data(one)[0]
            data.faces[fixed], fixed_parts = derived.faces[fixed], derived.fixed
        faces = np.empty(space.face_offsets[-1])
        faces[component_places(space.face_offsets, self.components)] = [data.faces for data, _ in found]
        notes = tuple(dict.fromkeys(note for _, notes in found for note in notes))
        cells = np.hstack([data.cells for data, _ in found])
        if loads := locate_sources(
            level, read_point_sources(values, level.dimension, shape), self.model.strengths
        ):
            degree = space.scheme.degree + (not self.equal_order and space.scheme.method != "hdg")
            moments = cells.reshape(level.n_cells, loads.values.shape[1], -1)
            add_point_moments(level, degree, loads, moments[..., : monomial_count(level.dimension, degree)])
        return Data(cells, faces, fixed_parts), notes

    def _is_known(self, level: Level, values: Values) -> bool:
        return values["solution"] is not None

    def errors(
        self, level: Level, space: FaceSpace, values: Values, polynomials: Polynomials
    ) -> dict[str, Any]:
        """The norms are over all components."""
        exact = self._each(level, exact_by_component(self.mesh, values, components_of(self.form)))
        parts = zip(*(np.split(each, self.components, axis=1) for each in polynomials), strict=True)
        found = [each.errors(space, *own) for each, own in zip(exact, parts, strict=False)]
        errors = {
            name: value
            for each in found
            for name, value in each.items()
            if value and not name.startswith("error_")
        }
        for name in ("error_l2", "error_h1") if found else ():
            errors[name] = float(np.hypot.reduce([each[name] for each in found]))
        return errors
