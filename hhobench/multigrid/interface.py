"""What the multigrid asks of an equation."""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from hhobench.discretisation.absorption import Absorption
from hhobench.discretisation.assembly import FaceSpace, Operator
from hhobench.discretisation.scheme import Scheme
from hhobench.discretisation.vector_operator import Pressures
from hhobench.geometry.border import beyond, border_faces
from hhobench.geometry.conductance import Conductances
from hhobench.geometry.level import Level
from hhobench.linalg.null_space import NullSpace
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import everywhere, greatest

_TINY = 1e-6  # A cell's diameter over the largest, below which its rows count less in a residual.


class LevelEquation(Protocol):
    """An equation with its coefficients on one level. A class that inherits from this gets its defaults."""

    @property
    def preset(self) -> Any:
        """Its `Preset`, which is also known before there is a level."""

    @property
    def model(self) -> "LevelEquation":
        """For a user's form, the built-in equation that resembles each of its components. Otherwise itself."""
        return self

    @property
    def components(self) -> int:
        """How many times a face holds the unknowns of the `model`, one after another."""
        return 1

    @property
    def symmetric(self) -> bool:
        return True

    @property
    def strengths(self) -> Floats:
        """(cells, 3, 3): how strongly each cell couples along each direction, as a symmetric tensor.

        It guides agglomeration, the averaging in prolongation, and the smoothers. It is K for diffusion.
        """

    def traits(self, level: Level) -> dict[str, Any]:
        """The fields of `Survey` that its strengths do not show."""
        return {}

    def flows(self, level: Level) -> Floats:
        """(faces,): ∫ β · n out of each face's first cell, if a velocity β carries the unknown."""
        return np.zeros(level.n_faces)

    def absorption(self, level: Level) -> Absorption | None:
        """The terms of order zero, or None if there are none."""
        return None

    def coarsened(self, fine: Level, coarse: Level, parents: Indices) -> Self:
        """The equation on the agglomerates."""

    def face_space(self, level: Level, scheme: Scheme) -> FaceSpace: ...

    def coarse_operator(self, level: Level, scheme: Any) -> Operator:
        """The matrix, with its liftings. ``scheme`` is a `Scheme`, or for a vector the space that its transfer made."""

    def floating_parts(self, level: Level) -> Indices:
        """For each cell, the number from 1 of the part on which the matrix is singular, or else 0."""

    def null_space(self, level: Level, operator: Operator) -> NullSpace: ...


class Grid(NamedTuple):
    """The finest level or a coarser one, with its equation and its matrix."""

    level: Level
    equation: Any  # a `LevelEquation`, and on the finest level a whole `Equation`
    operator: Operator
    conductances: Conductances | None = None  # if they have been measured already

    @property
    def pressures(self) -> Pressures | None:
        return getattr(self.operator, "pressures", None)

    def residual_weights(self) -> Floats | None:
        """The weight of each row in the norm of a residual, or None if all are 1.

        In 2D a row's entries go as 1 / √h. The round-off of tiny cells would hide the residual of all the others.
        """
        level, diameters = self.level, self.level.diameters
        if level.dimension == 3 or everywhere(
            diameters.min() >= (least := _TINY * greatest(diameters.max()))
        ):
            return None
        in_cells = np.append(np.sqrt(np.minimum(diameters / least, 1.0)), 1.0)
        on_faces = in_cells[level.face_cells[: level.n_free]].min(axis=1)
        faces = border_faces(level)
        on_faces[faces] = np.minimum(on_faces[faces], beyond(level, on_faces[faces]))
        sizes, pressures = np.diff(self.operator.face_offsets[: level.n_free + 1]), self.pressures
        return np.append(
            np.repeat(on_faces, sizes), np.repeat(in_cells[:-1], pressures.per_cell if pressures else 0)
        )
