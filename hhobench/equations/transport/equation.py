"""Transport as an `Equation`: diffusion's form, data and errors, with convection added."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from hhobench.discretisation.assembly import Data, FaceSpace, Load, Operator
from hhobench.discretisation.compensated import Unknowns
from hhobench.equations.cellwise import CellwiseSolution
from hhobench.equations.diffusion.equation import Diffusion
from hhobench.equations.diffusion.problem import check_problem
from hhobench.equations.diffusion.robin import place_conditions
from hhobench.equations.forms.cells import FormCells
from hhobench.equations.forms.equation import FormEquation
from hhobench.equations.interface import Values
from hhobench.equations.quantities import read_quantities
from hhobench.equations.transport.flows import ComputedVelocity, check_flow
from hhobench.equations.transport.form import TransportForm
from hhobench.equations.transport.preset import TransportPreset
from hhobench.equations.transport.solution import FIELD_RANKS, TransportSolution
from hhobench.equations.transport.velocity import (
    FaceFlows,
    GivenVelocity,
    Velocity,
    over_cells,
    read_velocity,
)
from hhobench.geometry.border import on_boundary
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.mesh.mesh import Mesh
from hhobench.problem.regions import boundary_items
from hhobench.problem.shapes import Shapes
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import anywhere, greatest

# Past this Péclet number of a cell, it cannot hold a layer, and its reconstruction would overshoot beside one.
_UNRESOLVED = 4.0
_OPEN_INFLOW = 1e-3  # of the largest flux through a face


def _velocity(mesh: Mesh, values: Values) -> Velocity:
    raw = values["velocity"]
    return (ComputedVelocity if isinstance(raw, CellwiseSolution) else GivenVelocity)(mesh, raw)


@dataclass(frozen=True, eq=False)
class Transport(FormEquation):
    """div(βu − K∇u) + cu = f. The model has all but β."""

    fluxes: Floats = field(default_factory=lambda: np.zeros(0))  # These two are the `FaceFlows`.
    shares: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    notes: tuple[str, ...] = ()

    matrix_parameters: ClassVar[tuple[str, ...]] = (*Diffusion.matrix_parameters, "velocity")
    load_parameters: ClassVar[tuple[str, ...]] = Diffusion.load_parameters
    preset: ClassVar[TransportPreset] = TransportPreset()
    boundary_values = staticmethod(Diffusion.boundary_values)
    natural_faces = staticmethod(Diffusion.natural_faces)

    @staticmethod
    def check(values: Values, dimension: int | None) -> None:
        check_problem(values, dimension)
        read_quantities(values["quantities"], dimension, FIELD_RANKS)
        if isinstance(values["velocity"], CellwiseSolution):
            check_flow(values["velocity"])
            return
        for known in dict.fromkeys((None, dimension)):
            read_velocity(values["velocity"], known)

    @classmethod
    def on_level(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        # The flux is no gradient, so a bent face needs its full space, as with a K that varies.
        model = replace(Diffusion.on_level(mesh, finest, values), varies_in_cells=True)
        (fluxes, shares), notes = _velocity(mesh, values).on_faces(finest)
        equation = cls.around(model, mesh, values["names"])
        return replace(equation, symmetric=False, fluxes=fluxes, shares=shares, notes=notes)

    def flows(self, level: Level) -> Floats:
        return self.fluxes

    def traits(self, level: Level) -> dict[str, Any]:
        return self.model.traits(level)

    def peclet_numbers(self, level: Level) -> Floats:
        """By cell: about |β| h / K."""
        d = level.dimension
        speeds = over_cells(level, np.abs(self.fluxes), 1) / over_cells(level, level.areas, 1) * d
        return speeds * level.diameters * d / np.einsum("caa->c", self.strengths)

    def _built_in(self, model: Any, level: Level, values: Values | None) -> TransportForm:
        assert values is not None
        flows = FaceFlows(self.fluxes, self.shares)
        return TransportForm(model, self.mesh, level, values, _velocity(self.mesh, values), flows)

    def _inflow_notes(self, level: Level, values: Values) -> tuple[str, ...]:
        free = np.flatnonzero(on_boundary(level)[: level.n_free - len(paired_faces(level)[0])])
        is_open = self.fluxes[free] < -_OPEN_INFLOW * greatest(np.abs(self.fluxes).max())
        shapes, faces = Shapes(self.mesh), np.zeros(level.n_faces, bool)
        faces[level.mesh_faces[free[is_open]]] = True
        if not anywhere(faces) or not anywhere(faces := faces & ~place_conditions(shapes, values).robin):
            return ()
        return (
            f"The flow enters through {boundary_items(shapes).describe_all(faces)}, where only the diffusive flux is "
            "given. It brings in whatever u is just inside. To say what enters, give dirichlet or robin there.",
        )

    def _data(self, level: Level, space: FaceSpace, values: Values) -> tuple[Data, tuple[str, ...]]:
        data, notes = super()._data(level, space, values)
        return data, notes + tuple(self.notes) + self._inflow_notes(level, values)

    def solution(
        self,
        mesh: Mesh,
        cells: FormCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        unrefined: tuple[Operator, Load] | None,
    ) -> TransportSolution:
        return TransportSolution(mesh, cells, unknowns, agglomerates, self.unresolved_cells(cells.level))

    def unresolved_cells(self, level: Level) -> Flags:
        return self.peclet_numbers(level) > _UNRESOLVED

    def outputs(self, mesh: Mesh, level: Level, solution: Any, values: Values) -> dict[str, Any]:
        solution._form = self._built_in(self.model, level, values)
        return super().outputs(mesh, level, solution, values)
