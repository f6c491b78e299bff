"""The capacity, and the equation that the multigrid sees when that is part of the matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from hhobench.discretisation.cells import Cells
from hhobench.discretisation.data import cell_moments
from hhobench.discretisation.floating import floating_parts
from hhobench.equations.diffusion.absorption import anchoring_cells
from hhobench.equations.diffusion.materials import _varies_inside_cells
from hhobench.equations.forms.equation import FormEquation
from hhobench.equations.forms.own import OwnEquation
from hhobench.equations.interface import Values
from hhobench.errors import InputError, about_parameter
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.problem.cell_values import cell_field
from hhobench.problem.expressions.names import NO_NAMES
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere

_MEAN_RULE = 3


def as_form(equation: Any, mesh: Mesh) -> FormEquation:
    return equation if isinstance(equation, FormEquation) else FormEquation.around(equation, mesh, NO_NAMES)


class Capacity:
    """Like the other coefficients, it is taken from each cell's centroid unless those are pointwise."""

    def __init__(self, mesh: Mesh, level: Level, equation: Any, values: Values) -> None:
        self._level, raw, choice = level, values["capacity"], values.get("coefficients")
        with about_parameter("capacity"):
            self._field = cell_field(Shapes(mesh), 1 if raw is None else raw, "capacity")
        varies = anywhere(not self._field.is_cellwise)
        self.is_pointwise = varies and (choice == "pointwise" or isinstance(equation, OwnEquation))
        self._by_cell = np.empty(level.n_cells)
        self._by_cell[level.mesh_cells] = self._checked(level.centres.T[: level.dimension], level.mesh_cells)
        self._may_be_replaced = varies and not self.is_pointwise and choice is None

    def _checked(self, points: Floats, cells: Indices) -> Floats:
        values = self._field(points, cells)[0]
        for at in np.flatnonzero(values <= 0)[:1]:
            raise InputError(
                f"capacity must be positive in every cell, and is {values[at]:g} in cell {cells[at]}, "
                f"at {point_text(points[:, at])}.",
                "capacity",
            )
        return values

    def __call__(self, points: Floats, cells: Indices) -> Floats:
        """(N,), at (d, N) points in the mesh's cells."""
        return self._checked(points, cells) if self.is_pointwise else self._by_cell[cells]

    @property
    def notes(self) -> tuple[str, ...]:
        if not self._may_be_replaced or not _varies_inside_cells(self._level, self._field.unchecked):
            return ()
        return (
            "Each cell takes capacity from its centroid, so the answer approaches that for the given one at no "
            'better than second order. Set coefficients = "pointwise" to keep the full order.',
        )

    def means(self) -> Floats:
        """By cell of the level."""
        if not self.is_pointwise:
            return self._by_cell[self._level.mesh_cells]
        return np.abs(cell_moments(self._level, self, 0, _MEAN_RULE)[:, 0]) / self._level.volumes

    def masses(self, cells: Cells, size: int) -> Floats:
        """(cells, size, size) in the orthonormal basis, or (cells, 1, 1) for multiples of the identity."""
        if not self.is_pointwise:
            return self._by_cell[cells._numbers, None, None]
        points, basis = (
            np.ascontiguousarray(cells.points.reshape(-1, cells.dimension).T),
            cells.basis[:, :size],
        )
        values = self(points, cells._numbers.repeat(basis.shape[2])).reshape(cells.weights.shape)
        return (basis * (values * cells.weights)[:, None]) @ basis.mT


def with_storage(equation: Any, level: Level, amounts: Floats) -> Any:
    """The equation with its reaction raised by these (cells,) amounts."""
    model = equation.model
    reaction = amounts + (model.coefficients.reaction if len(model.coefficients.reaction) else 0.0)
    model = replace(model, coefficients=model.coefficients._replace(reaction=reaction))
    if anywhere(parts := floating_parts(level)):
        model = replace(
            model, anchors=anchoring_cells(level, model.strengths, model.absorption(level), parts)
        )
    return replace(equation, model=model) if isinstance(equation, FormEquation) else model
