"""The source and the boundary data on one mesh, given or derived from an exact solution, for any equation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from hhobench.problem.boundary import Boundary, fixed_part
from hhobench.problem.cell_values import cell_field
from hhobench.problem.conditions import leaves_load
from hhobench.problem.consistency import check_boundary, check_periodic, check_source
from hhobench.problem.fields import CellFunction, FaceFunction, Field, data_field
from hhobench.problem.point_sources import PointLoads
from hhobench.problem.shapes import Shapes, face_shapes
from hhobench.problem.solution import ExactSolution
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import from_all, greatest

T = TypeVar("T")
_KEPT = "kept problem"


def keeping_problem(values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with room for `kept_problem`. They must then serve one equation on one mesh."""
    return {**values, _KEPT: []}


def kept_problem(values: Mapping[str, Any], make: Callable[[], T]) -> T:
    """What ``make`` gives for these parameters. It is made only once if they are `keeping_problem`."""
    if not (kept := values.get(_KEPT, [])):
        kept.append(make())
    return kept[0]


class FaceData(NamedTuple):
    """A function on faces, with what is needed to integrate it well."""

    function: FaceFunction
    fields: Sequence[Field]  # it is rough only where one of these is
    in_cells: bool  # whether those are fields in cells, and not on faces
    noise: Callable[[], float] = float  # the size below which its values mean nothing


@dataclass(frozen=True, eq=False)
class Problem:
    """Points and normals have the shape (d, N), and values (components, N). Cells and faces are the mesh's."""

    boundary: Boundary
    flux_faces: Flags  # where `flux` belongs in the load
    notes: tuple[str, ...]
    source: CellFunction
    has_source: bool
    _on_boundary: Field
    _loads: Field  # the same, but with the Neumann data on partly fixed faces
    exact: ExactSolution | None = None
    rounding: float = (
        0.0  # the relative error that a sum of forces or fluxes may have from rounded nodes or fitted curves
    )
    point_loads: PointLoads | None = None

    @classmethod
    def given(
        cls, shapes: Shapes, boundary: Boundary, source: Any, components: int, notes: list[str]
    ) -> Self:
        """With the data as the user gave them, and zeros where there are none."""
        in_cells = cell_field(shapes, source, "source", components)
        on_faces = data_field(shapes, boundary.entries, boundary.choice, components, on_faces=True)
        loads, loaded = on_faces, boundary.neumann
        if boundary.loads is not None:
            loads = data_field(shapes, boundary.entries, boundary.loads, components, on_faces=True)
            loaded = loaded | (boundary.loads >= 0)
        return cls(
            boundary,
            loaded,
            tuple(notes),
            in_cells,
            source is not None,
            on_faces,
            loads,
            rounding=shapes.curve_error,
        )

    def solved_by(self, exact: ExactSolution) -> Self:
        """With the data that are derived from ``exact``, which the given ones must agree with."""
        check_boundary(exact, self.boundary, self._on_boundary, self._loads)
        if self.has_source and isinstance(self.source, Field):
            check_source(exact, self.source)
        interfaces, notes = exact.interfaces(), self.notes
        on_border = exact.border_jumps()
        if len(on_border) or (interfaces.any() and exact.flux_jumps(np.flatnonzero(interfaces))):
            notes += (
                f"The {exact.flux_name} of the solution jumps between cells. That jump is added to the source, "
                "on their faces, so that the solution is exact.",
            )
        if self.boundary.periodic is not None:
            notes += check_periodic(exact, self.boundary.periodic)
        if exact.difference_error is not None:
            notes += (
                f"{exact.differenced} is differentiated numerically, to a relative accuracy of about "
                f"{max(exact.difference_error, 1e-13):.0e}. Errors below that mean nothing.",
            )
        faces = self.flux_faces | interfaces | self.boundary.where(leaves_load)
        faces[on_border] = True
        return replace(self, flux_faces=faces, notes=notes, source=exact.source, has_source=True, exact=exact)

    def unused_load_notes(self, shapes: Shapes) -> tuple[str, ...]:
        """A note if a given traction acts in a fixed direction."""
        boundary = self.boundary
        if boundary.loads is None:
            return ()
        worst, largest, note = 0.0, 0.0, ""
        if len(faces := np.flatnonzero(boundary.partly_fixed & (boundary.loads >= 0))):
            on_faces = face_shapes(shapes.mesh, faces)
            loads = self._loads.unchecked(on_faces.centres, faces, on_faces.normals)
            unused = np.abs(self._fixed_part(loads, on_faces.normals, faces)).max(axis=0)
            worst, largest, face = unused.max(), np.abs(loads).max(), faces[unused.argmax()]
            note = (
                f"{self._loads.name_on(face)} acts in part in the directions that "
                f"{self._on_boundary.name_on(face)} fixes. That part has no effect."
            )
        worst, note = max(from_all((worst, note)), key=lambda pair: pair[0])
        return (note,) if worst > 1e-3 * greatest(largest) else ()

    @property
    def has_cellwise_source(self) -> bool:
        return isinstance(self.source, Field) and self.source.is_cellwise

    @property
    def load_names(self) -> str:
        """The parameters that must balance, for messages."""
        return "source, point_sources and neumann" if self.point_loads else "source and neumann"

    @property
    def source_fields(self) -> list[Field]:
        """The source, and any exact solution, are rough only where one of these is."""
        if self.exact is not None:
            return self.exact.fields
        return [self.source] if isinstance(self.source, Field) else []

    def noise(self, order: int) -> float:
        """As `ExactSolution.noise`. Data that are given have none."""
        return 0.0 if self.exact is None else self.exact.noise(order)

    def _face_data(self, function: FaceFunction, order: int) -> FaceData:
        if self.exact is None:
            return FaceData(function, [self._loads if order else self._on_boundary], in_cells=False)
        fields = self.source_fields if order else [each.value for each in self.exact.components]
        return FaceData(function, fields, in_cells=True, noise=partial(self.noise, order))

    @property
    def dirichlet_data(self) -> FaceData:
        return self._face_data(lambda points, normals, faces: self.dirichlet(points, faces, normals), 0)

    @property
    def flux_data(self) -> FaceData:
        return self._face_data(self.flux, 1)

    def dirichlet(self, points: Floats, faces: Indices, normals: Floats | None = None) -> Floats:
        """The values, or on partly fixed faces their fixed part. On periodic images they are the jumps."""
        exact = self.exact
        values = self._on_boundary(points, faces, normals) if exact is None else exact.on_faces(points, faces)
        if (periodic := self.boundary.periodic) is not None:
            values = np.where(periodic.numbers[faces, 1] >= 0, periodic.jumps(points, faces), values)
        if normals is None or self.boundary.loads is None:
            return values
        return np.where(self.boundary.partly_fixed[faces], self._fixed_part(values, normals, faces), values)

    def _fixed_part(self, values: Floats, normals: Floats, faces: Indices) -> Floats:
        return fixed_part(self.boundary.directions(faces, len(normals)), normals, values)

    def flux(self, points: Floats, normals: Floats, faces: Indices) -> Floats:
        """K ∇u · n or σn on Neumann faces, that plus α u on Robin faces, and its jump on interior ones.

        On partly fixed faces it is the free part, and on the first face of a periodic pair it is the jump.
        """
        exact, robin = self.exact, np.flatnonzero(self.boundary.robin[faces])
        values = self._loads(points, faces, normals) if exact is None else exact.flux(points, normals, faces)
        if self.boundary.loads is not None:
            values = values - self._fixed_part(values, normals, faces)
        if (periodic := self.boundary.periodic) is not None:
            at = np.flatnonzero(periodic.numbers[faces, 0] >= 0)
            if exact is not None and len(at):
                there, images = periodic.on_images(points[:, at], faces[at])
                values[:, at] += exact.flux(there, -normals[:, at], images)
            elif periodic.has_pressure_jumps:
                values = values + periodic.pressure_jumps(points, faces) * normals
        if len(robin):
            coefficients = self.boundary.robin_coefficient(points[:, robin], normals[:, robin], faces[robin])
            if exact is None:
                values[:, robin] *= coefficients
            else:
                values[:, robin] += coefficients * exact.on_faces(points[:, robin], faces[robin])
        return values
