"""An exact displacement or velocity on a mesh, and the data that make it a solution."""

from dataclasses import replace

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.messages import point_text
from hhobench.problem.consistency import face_samples, worst_sample
from hhobench.problem.exact import ExactFunction
from hhobench.problem.expressions.calculus import derivative
from hhobench.problem.expressions.graph import COORDINATES, ZERO, Node, apply, variable
from hhobench.problem.fields import Field
from hhobench.problem.shapes import Shapes
from hhobench.problem.solution import ExactSolution
from hhobench.problem.values import Entry
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import greatest

# Of the default solution, by dimension. The products of its amplitudes and wave numbers sum to zero.
_WAVE_NUMBERS, _AMPLITUDES = (5.0, 4.0, 3.0), {2: (1.0, -1.25), 3: (1.0, -0.5, -1.0)}


def _angles(shapes: Shapes) -> list[Node]:
    corner = shapes.box[0].tolist()
    return [
        (COORDINATES[axis] - low) * (_WAVE_NUMBERS[axis] / shapes.length) + (axis + 1.0)
        for axis, low in enumerate(corner)
    ]


def default_solution(shapes: Shapes) -> tuple[Node, ...]:
    """A smooth field without divergence or symmetry, with about one wave across the mesh."""
    angles, components = _angles(shapes), []
    for a, amplitude in enumerate(_AMPLITUDES[len(angles)]):
        product = amplitude * apply("sin", angles[a])
        for other in angles[:a] + angles[a + 1 :]:
            product *= apply("cos", other)
        components.append(product)
    return tuple(components)


def default_pressure(shapes: Shapes, viscosity: float) -> Node:
    return viscosity / shapes.length * apply("cos", sum(_angles(shapes), ZERO))


class ExactDisplacement(ExactSolution):
    """The stress is 2μ ε(u) - p I, where p is the given ``pressure`` less λ div u.

    ``mu``, ``lame_lambda`` and the ``density`` of Navier-Stokes flow are in the mesh's order. Points have the shape
    (d, N), and tensors (d, d, N).
    """

    flux_name = "traction"

    def __init__(
        self,
        shapes: Shapes,
        mu: Floats,
        lame_lambda: Floats,
        solution: list[Entry[tuple[Node, ...]]],
        pressure: list[Entry[Node]],
        density: Floats | None = None,
    ) -> None:
        components = [
            ExactFunction(shapes, [replace(entry, value=entry.value[axis]) for entry in solution])  # type: ignore[arg-type, misc]
            for axis in range(shapes.mesh.dimension)
        ]
        self._pressure = ExactFunction(shapes, pressure or [Entry("pressure", ZERO)], "pressure")
        super().__init__(components, mu, [self._pressure])
        self.lame_lambda, self._lambda = lame_lambda, self._acting_lambda(lame_lambda)
        first, self._density = self.components[0], density
        self._source = Field(
            [f"The source derived from {name}" for name in first.names],
            [self._source_of(index) for index in range(len(solution))],
            first.choice,
            {"mu": mu, "lame_lambda": self._lambda},
        )

    def _acting_lambda(self, lame_lambda: Floats) -> Floats:
        """λ, but zero where the divergence is only round-off, which a large λ would magnify."""
        points, cells = self.shapes.samples
        slopes = self.gradient(points, cells)
        divergence, sizes = np.trace(slopes), np.abs(slopes).sum(axis=(0, 1)) + self.sizes[1]
        shares = np.abs(divergence) / np.maximum(sizes, 1e-300)
        inexact = 100 * (self.difference_error or 0)
        if greatest(shares.max()) <= max(1e-15, inexact):
            return np.zeros_like(lame_lambda)
        incompressible = np.isinf(lame_lambda)
        worst = (shares * incompressible[cells]).argmax()
        if incompressible[cells[worst]] and shares[worst] > max(1e-10, inexact):
            raise InputError(
                f"{self.components[0].value.name_on(cells[worst])} must have no divergence, as the material is "
                f"incompressible. At {point_text(points[:, worst])} it is {divergence[worst]:.3g}.",
                "solution",
            )
        return np.where(incompressible, 0.0, lame_lambda)

    def _source_of(self, index: int) -> list[Node]:
        """-μ Δu - (μ + λ) ∇ div u."""
        slopes, mu = [component.gradients[index] for component in self.components], variable("mu")
        axes = range(len(slopes))
        divergence = sum((slopes[a][a] for a in axes), ZERO)
        return [
            -mu * sum((derivative(slopes[a][b], b) for b in axes), ZERO)
            - (mu + variable("lame_lambda")) * derivative(divergence, a)
            for a in axes
        ]

    def pressure(self, points: Floats, cells: Indices, slopes: Floats) -> Floats:
        """``slopes`` is the `gradient` at these points."""
        return self._pressure.value(points, cells)[0] - self._lambda[cells] * np.trace(slopes)

    def source(self, points: Floats, cells: Indices) -> Floats:
        source = self._source(points, cells) + self._pressure.gradient(points, cells)
        if self._density is None:
            return source
        return source + self._density[cells] * (self.gradient(points, cells) * self.value(points, cells)).sum(
            axis=1
        )

    def flux_vectors(self, points: Floats, faces: Indices, side: int) -> Floats:
        cells, given = self.mesh.face_cells[faces, side], self._pressure
        slopes = np.array([each.on_faces(each.gradient, points, faces, side) for each in self.components])
        pressure = given.on_faces(given.value, points, faces, side)[0] - self._lambda[cells] * np.trace(
            slopes
        )
        return (
            self.strengths[cells] * (slopes + slopes.transpose(1, 0, 2))
            - np.eye(len(points))[..., None] * pressure
        )

    def flux_size(self) -> float:
        return float((self.strengths + np.abs(self._lambda)).max() * self.sizes[1] + self._pressure.sizes[0])

    def flux_jumps(self, faces: Indices) -> bool:
        """The jump is judged against a typical stress, since a rigid motion's own is only round-off."""
        points, normals, faces, stress = face_samples(self, faces)
        return worst_sample(self, self.flux(points, normals, faces), stress) is not None

    def cell_coefficients(self) -> tuple[Floats, Floats]:
        return self.strengths, self._lambda
