"""What the solvers ask of an equation, beyond what the multigrid does."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from hhobench.discretisation.assembly import FaceSpace, Load, Operator
from hhobench.discretisation.cell_equations import CellEquations
from hhobench.discretisation.compensated import Unknowns
from hhobench.geometry.finest import finest_level
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.periodic import snapped
from hhobench.multigrid.interface import LevelEquation
from hhobench.problem.periodic import find_pairs
from hhobench.problem.shapes import Shapes, face_shapes
from hhobench.runtime.arrays import Flags, Floats, Indices

Values = Mapping[str, Any]  # parameters by name, as the user gave them


def hold_same_numbers(first: Any, second: Any) -> bool:
    """Compares two equations, or parts of them."""
    if is_dataclass(first) and type(first) is type(second):
        names = [entry.name for entry in fields(first)]
        return all(hold_same_numbers(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(hold_same_numbers, first, second))
    return np.array_equal(first, second)


def finest_level_of(kind: Any, mesh: Mesh, values: Values) -> Level:
    """An equation's class may have a ``flattened(mesh, values)``, which moves nodes before it is discretised.

    It puts them on the planes of its ``wall_faces(mesh, values)``.
    """
    moved, pairs = kind.flattened(mesh, values) if hasattr(kind, "flattened") else mesh, None
    if values.get("periodic") is not None:
        walls = kind.wall_faces(mesh, values) if hasattr(kind, "wall_faces") else np.zeros(0, np.int64)
        normals = face_shapes(moved, walls).normals.T if len(walls) else np.zeros((0, mesh.dimension))
        moved, pairs = snapped(moved, find_pairs(Shapes(mesh), values["periodic"]), walls, normals)
    return finest_level(moved, kind.natural_faces(mesh, values), pairs)


class Equation(LevelEquation, Protocol):
    """An equation with its coefficients on one level. An implementation is a frozen dataclass of flat arrays.

    Nothing here depends on how many components the solution has: `face_space` says how many unknowns each face has.
    """

    matrix_parameters: ClassVar[tuple[str, ...]]  # those that decide the coefficients
    load_parameters: ClassVar[tuple[str, ...]]  # those that decide the right-hand side

    # Before there is a level.

    @staticmethod
    def check(values: Values, dimension: int | None) -> None:
        """Raise for a fault that shows without the mesh. The ``dimension`` of a file may not be known yet."""

    @staticmethod
    def boundary_values(values: Values) -> dict[str, Any]:
        """The part of the load's parameters that `natural_faces` needs. Cases that agree in it share a level."""

    @staticmethod
    def natural_faces(mesh: Mesh, values: Values) -> Flags:
        """The boundary faces of the mesh that keep their unknowns."""

    @classmethod
    def on_level(cls, mesh: Mesh, finest: Level, values: Values) -> Self:
        """The equation with these `matrix_parameters`."""

    # For the peers.

    def near_null(self, level: Level, space: FaceSpace) -> Floats:
        """The modes of least energy on the free faces, for algebraic solvers."""

    # On the finest level. ``values`` holds the parameters of both kinds.

    def operator(self, mesh: Mesh, level: Level, space: FaceSpace, values: Values) -> Operator:
        """The matrix, with its load."""

    def load(self, mesh: Mesh, level: Level, operator: Operator, values: Values) -> Load:
        """Another load for the same matrix."""

    def cell_equations(
        self, mesh: Mesh, level: Level, operator: Operator, load: Load, values: Values
    ) -> CellEquations:
        """The system with this load, unassembled."""

    def solution(
        self,
        mesh: Mesh,
        cells: Any,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        unrefined: tuple[Operator, Load] | None,
    ) -> Any:
        """The `CellwiseSolution` that a result gives. ``unrefined`` is the system, if the answer is not checked."""

    def outputs(self, mesh: Mesh, level: Level, solution: Any, values: Values) -> dict[str, Any]:
        """The errors against an exact solution, as fields of a result, with any "notes" and "errors_limited_by"."""
