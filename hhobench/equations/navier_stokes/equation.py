"""Steady Navier-Stokes flow as an `Equation`. Its `operator` is Stokes', which is Newton's first step from rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hhobench.discretisation.assembly import FaceSpace, Load, Operator
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.free_motions import free_motions
from hhobench.discretisation.vector_faces import VectorSpace
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.equations.elasticity.cells import VectorCells
from hhobench.equations.elasticity.equation import Stokes, partial_conditions
from hhobench.equations.elasticity.load import VectorLoad
from hhobench.equations.elasticity.materials import densities, viscosities
from hhobench.equations.elasticity.problem import VectorProblem
from hhobench.equations.elasticity.solution import VectorSolution
from hhobench.equations.interface import Values
from hhobench.equations.navier_stokes.drift import Drift, check_free_motions
from hhobench.equations.navier_stokes.linearisation import (
    Flow,
    FlowCells,
    FlowLoad,
    Linearisation,
    linearised,
)
from hhobench.equations.navier_stokes.preset import FlowPreset
from hhobench.geometry.level import Level
from hhobench.geometry.whole import boundary_area
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import greatest, total


class FlowSolution(VectorSolution):
    def _rigid_part(self, function: Callable[[Floats, Indices], Floats]) -> Floats:
        """None is taken out: see `drift.py`."""
        return np.broadcast_to(0.0, (self._level.n_cells, self.mesh.dimension, self.mesh.dimension + 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class NavierStokes(Stokes):
    """ρ (u·∇)u - div(2μ ε(u) - p I) = f and div u = 0."""

    density: Floats  # on the finest level

    matrix_parameters: ClassVar[tuple[str, ...]] = (*Stokes.matrix_parameters, "density")
    preset: ClassVar[FlowPreset] = FlowPreset()
    name: ClassVar[str] = "navier-stokes"

    @property
    def symmetric(self) -> bool:
        return False

    @classmethod
    def on_level(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        mu, partial = viscosities(mesh, finest, values), partial_conditions(mesh, finest, values)
        return cls(
            finest.dimension, mu, np.full_like(mu, np.inf), *partial, density=densities(mesh, finest, values)
        )

    def coarsened(self, fine: Level, coarse: Level, parents: Indices) -> Self:
        return replace(super().coarsened(fine, coarse, parents), density=self.density[:0])

    def _problem(
        self, mesh: Mesh, level: Level, values: Values, density: Floats | None = None
    ) -> VectorProblem:
        return super()._problem(mesh, level, values, self.density[np.argsort(level.mesh_cells)])

    def operator(self, mesh: Mesh, level: Level, space: FaceSpace, values: Values) -> Operator:
        assert isinstance(space, VectorSpace)
        check_free_motions(level, space, self.density)
        return super().operator(mesh, level, space, values)

    def drift(self, mesh: Mesh, level: Level, operator: Operator, values: Values) -> Drift | None:
        """None if the walls hold the fluid."""
        assert isinstance(operator, VectorOperator)
        free = free_motions(level, operator.space)
        return free and Drift(level, operator.scheme.degree, free, self._problem(mesh, level, values).exact)

    def linearised(
        self,
        mesh: Mesh,
        level: Level,
        stokes: Operator,
        load: Load,
        values: Values,
        wind: Flow,
        is_newton: bool,
    ) -> VectorOperator:
        """The operator of a step of Newton's or Picard's method from ``wind``, with its load."""
        assert isinstance(stokes, VectorOperator) and isinstance(load, VectorLoad)
        is_robust, discretised = values.get("load") != "cell", self._discretised(level, stokes)
        about = Linearisation(mesh, discretised, self.density, load.data.cells, is_robust, wind, is_newton)
        return linearised(stokes, load, about)

    def reynolds_numbers(self, level: Level, flow: Flow) -> tuple[float, float]:
        """ρ |u| L / μ at its largest, with the width of the domain for L, and with each cell's diameter."""
        rates = self.density * np.linalg.norm(flow.cells[:, :, 0], axis=1) / self.mu
        width = 2 * level.dimension * total(level.volumes.sum()) / boundary_area(level)
        return float(greatest(rates.max()) * width), float(greatest((rates * level.diameters).max()))

    def cell_equations(
        self, mesh: Mesh, level: Level, operator: Operator, load: Load, values: Values
    ) -> VectorCells:
        if isinstance(load, FlowLoad):
            return FlowCells(load, self.null_space(level, operator))
        return super().cell_equations(mesh, level, operator, load, values)

    def solution(
        self,
        mesh: Mesh,
        cells: VectorCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        unrefined: tuple[Operator, Load] | None,
    ) -> VectorSolution:
        loaded = cells.as_stokes(unknowns) if isinstance(cells, FlowCells) else cells
        return FlowSolution(mesh, loaded, unknowns, agglomerates, self.unknown, False)
