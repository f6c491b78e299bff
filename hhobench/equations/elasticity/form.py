"""Elasticity and Stokes flow as a form in NumPy. `local.py` is a fast path of it, and is tested against it."""

from typing import Any

import numpy as np

from hhobench.discretisation.assembly import Data
from hhobench.discretisation.cells import Cells
from hhobench.discretisation.condensation import Form
from hhobench.discretisation.scheme import Scheme
from hhobench.discretisation.vector_faces import VectorSpace
from hhobench.equations.cellwise import values_in_cells
from hhobench.equations.elasticity.equation import Elasticity
from hhobench.equations.elasticity.errors import measure_errors
from hhobench.equations.elasticity.load import project_data
from hhobench.equations.elasticity.problem import is_known
from hhobench.equations.interface import Values
from hhobench.errors import NotApplicable
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices


def divergence(cells: Cells) -> Floats:
    """tr E. In a mixed system, and so in Stokes flow, the pressure is the multiplier of a constraint on this."""
    return np.trace(cells.gradient_reconstruction(), axis1=1, axis2=2)


def elasticity(cells: Cells, mu: Floats, lame_lambda: Floats) -> Floats:
    """2μ (E, E) + λ (tr E, tr E) + the stabilisation."""
    E, D = cells.strain_reconstruction(), divergence(cells)
    return cells.integral(E, E, 2 * mu) + cells.integral(D, D, lame_lambda) + cells.stabilisation(2 * mu)


class ElasticityForm:
    """As `DiffusionForm`, for a system without pressures."""

    def __init__(self, equation: Elasticity, mesh: Mesh, level: Level, values: Values | None) -> None:
        self._equation, self._mesh, self._level, self._values = equation, mesh, level, values or {}
        if self._values.get("load") == "pressure-robust":
            raise NotApplicable(
                "An equation or a stabilisation of your own cannot have the pressure-robust load."
            )
        if self._values.get("thermal_strain") is not None:
            raise NotApplicable("A stabilisation of your own cannot have thermal_strain.", "thermal_strain")

    def form(self, scheme: Scheme) -> Form:
        mu, lame = self._equation.mu, self._equation.lame_lambda
        return lambda cells: elasticity(cells, mu[cells._batch.cells], lame[cells._batch.cells])

    def data(self, space: VectorSpace) -> tuple[Data, tuple[str, ...]]:
        problem = self._equation._problem(self._mesh, self._level, self._values)
        projected = project_data(self._equation._discretised(self._level, space), problem, "cell")
        return projected.data, problem.notes + projected.notes

    @property
    def has_solution(self) -> bool:
        return is_known(self._values, self._mesh.dimension)

    def errors(self, space: VectorSpace, _cell: Floats, value: Floats, strain: Floats) -> dict[str, Any]:
        """Of the polynomials (cells, d or d × d, monomials)."""
        level, degree, d = self._level, space.scheme.degree, self._level.dimension
        exact = self._equation._problem(self._mesh, level, self._values).exact
        assert exact is not None

        def difference(points: Floats, owners: Indices) -> Floats:
            values = values_in_cells(level, degree + 1, value.__getitem__, points, owners)
            return values - exact.value(points, level.mesh_cells[owners])

        def strain_and_pressure(points: Floats, owners: Indices) -> tuple[Floats, Floats]:
            values = values_in_cells(level, degree, strain.__getitem__, points, owners).reshape(d, d, -1)
            return values, -self._equation.lame_lambda[owners] * np.trace(values)

        return measure_errors(level, space, exact, difference, strain_and_pressure)
