"""An exact solution with any number of components. An equation says what its flux and its source are."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from hhobench.errors import NotSpread
from hhobench.linalg.border import border_at
from hhobench.problem.exact import ExactFunction
from hhobench.problem.fields import Field
from hhobench.problem.formula import noise_share
from hhobench.problem.shapes import face_shapes
from hhobench.problem.smoothness import check_smooth
from hhobench.runtime.arrays import Flags, Floats, Indices


class ExactSolution(ABC):
    """Points have the shape (d, N), and values (components, N). Cells and faces, one for each point, are the mesh's.

    ``strengths`` is the size of the coefficient in each cell. Unlike the components, ``pressures`` may jump on faces.
    """

    flux_name = "flux"
    differenced = "The solution"  # what a note says is differentiated numerically
    source_hint = ""  # why a source that the user derived may differ from ours

    def __init__(
        self, components: list[ExactFunction], strengths: Floats, pressures: Sequence[ExactFunction] = ()
    ) -> None:
        self.components, self.strengths = components, strengths
        self.shapes, self.mesh = components[0].shapes, components[0].mesh
        self._functions = [*components, *pressures]
        for function in self._functions:
            check_smooth(function, is_pressure=function in pressures)
        errors = [each.difference_error for each in self._functions if each.difference_error is not None]
        self.difference_error = max(errors, default=None)

    @abstractmethod
    def source(self, points: Floats, cells: Indices) -> Floats: ...

    @abstractmethod
    def flux_vectors(self, points: Floats, faces: Indices, side: int) -> Floats:
        """(components, d, N): K ∇u or the stress, on one side of the faces."""

    @abstractmethod
    def flux_size(self) -> float:
        """A typical size of the flux where the coefficient is largest."""

    @abstractmethod
    def flux_jumps(self, faces: Indices) -> bool:
        """Whether the flux jumps by more than round-off across any of these interior faces."""

    @abstractmethod
    def cell_coefficients(self) -> Iterable[Floats]:
        """Those that the flux depends on, by cell."""

    @property
    def sizes(self) -> tuple[float, float]:
        """As `ExactFunction.sizes`, for the largest component."""
        value, slope = map(max, zip(*(each.sizes for each in self.components), strict=True))
        return value, slope

    @property
    def fields(self) -> list[Field]:
        """The solution and its data are rough only where one of these is."""
        return [function.gradient for function in self._functions]

    def noise(self, order: int) -> float:
        """The size below which differences mean nothing: in u, in the flux, or in the source, for order 0, 1, 2."""
        size = self.flux_size() / self.shapes.length ** (order - 1) if order else self.sizes[0]
        return float(noise_share(self.difference_error) * size)

    def value(self, points: Floats, cells: Indices) -> Floats:
        return np.vstack([each.value(points, cells) for each in self.components])

    def gradient(self, points: Floats, cells: Indices) -> Floats:
        """(components, d, N)."""
        return np.array([each.gradient(points, cells) for each in self.components])

    def on_faces(self, points: Floats, faces: Indices) -> Floats:
        return np.vstack([each.on_faces(each.value, points, faces) for each in self.components])

    def flux(self, points: Floats, normals: Floats, faces: Indices) -> Floats:
        """The normal flux on boundary faces, and its jump on the others. Normals point out of the first cell."""
        vectors = self.flux_vectors(points, faces, 0)
        inner = np.flatnonzero(self.mesh.face_cells[faces, 1] >= 0)
        vectors[..., inner] -= self.flux_vectors(points[:, inner], faces[inner], 1)
        # On the border each side gives its own term, and normals are the whole mesh's.
        if piece := self.mesh.piece:
            vectors[..., np.isin(faces, piece.border[piece.turned])] *= -1
        return np.einsum("abn,bn->an", vectors, normals)

    def border_jumps(self) -> Indices:
        """The faces on the border of a piece across which the flux jumps, judged at one point on each."""
        if not (piece := self.mesh.piece) or not len(faces := piece.border):
            return np.zeros(0, np.int32)
        shapes, sides = face_shapes(self.mesh, faces), border_at(piece.neighbours, np.arange(len(faces) + 1))
        first_nodes = shapes.offsets[:-1] + piece.turned * (self.mesh.dimension == 2)
        points = shapes.centres + 0.371 * shapes.node_vectors[:, first_nodes]
        values, vectors = self.on_faces(points, faces).T, self.flux_vectors(points, faces, 0)
        if (np.abs(values - sides.swapped(values)) > 1e-7 * self.sizes[0] + 1e-13 * np.abs(values)).any():
            raise NotSpread("a solution that jumps")
        fluxes = np.einsum("abn,bn->na", vectors, shapes.normals)
        sizes = (
            np.abs(vectors).max(axis=(0, 1)) + self.strengths[self.mesh.face_cells[faces, 0]] * self.sizes[1]
        )
        return faces[
            np.abs(fluxes + sides.swapped(fluxes)).max(axis=1)
            > 1e-10 * np.minimum(sizes, sides.swapped(sizes))
        ]

    def interfaces(self) -> Flags:
        """The interior faces across which the flux may jump."""
        (first, second), flags = self.mesh.face_cells.T, np.zeros(self.mesh.n_faces, bool)
        for table in self.cell_coefficients():
            flags |= (table[first] != table[second]) & (second >= 0)
        for function in self._functions:
            flags[function.formula_boundaries] = True
        return flags
