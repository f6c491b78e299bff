"""Convection as a form. docs/transport.md has the formulas."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from hhobench.discretisation.cells import Cells
from hhobench.discretisation.condensation import Form
from hhobench.discretisation.data import cell_moments
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.equation import Diffusion
from hhobench.equations.diffusion.exact import ExactPotential
from hhobench.equations.diffusion.form import DiffusionForm
from hhobench.equations.diffusion.problem import DiffusionProblem
from hhobench.equations.diffusion.varying import times
from hhobench.equations.interface import Values
from hhobench.equations.transport.velocity import (
    FaceFlows,
    Velocity,
    at_points,
    mean_divergences,
    other_sides,
)
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices

# Times K |T| / (h² |∂T|), the speed up to which diffusion controls what the face unknown misses of the cell's.
_CONTROLLED = 8.0
_MEAN_RULE = 9


def convection(cells: Cells, velocity: Floats, normal: Floats, divergence: Floats, K: Floats) -> Floats:
    """div(βu), from β and div β in the cells, and a β · n on which the two sides of a face agree.

    Its energy is ½ |β · n| (u − λ)² on the faces and ½ div β u² in the cells, and it is conservative, however little
    the three agree with each other. Only the mean of div β must be that of the faces. ``K`` is the least diffusivity.
    """
    faces, u = cells.faces, cells.unknown()
    inside, outside = faces.trace(u), faces.unknown()
    jump = inside - outside
    # The constants are the first unknown. On the rest, the symmetric part of (β · ∇u, v) is taken from the faces.
    rest, rest_inside = u * (np.arange(u.shape[1]) > 0)[:, None], inside.copy()
    rest_inside[..., 0] = 0
    along = cells.integral(rest, cells.gradient(u), velocity)
    symmetric = faces.integral(rest_inside, rest_inside, normal)
    matrices = (along - along.mT + symmetric) / 2
    matrices += faces.integral(inside - rest_inside, rest_inside, normal)
    if divergence.any():
        matrices += cells.integral(rest, rest, divergence / 2) + cells.integral(u, u - rest, divergence)
    inflow, outflow = np.maximum(-normal, 0), np.maximum(normal, 0)
    matrices += faces.integral(inside, jump, inflow) - faces.integral(outside, jump, outflow)
    # Where diffusion leads, the inflow also brings the cell's own higher moments, which keeps the order k + 2 at k = 0.
    speeds = _CONTROLLED * K * cells.volumes / (cells.diameters**2 * faces.weights.sum(axis=1))
    missed = jump - faces.projection(jump)
    return matrices - faces.integral(jump, missed, np.minimum(inflow, speeds[:, None]))


class _ExactTransport(ExactPotential):
    def __init__(self, form: "TransportForm", *arguments: Any) -> None:
        self._form = form
        super().__init__(*arguments)

    def source(self, points: Floats, cells: Indices) -> Floats:
        u, form = self._u.value_and_gradient(points, cells), self._form
        carried = (form.velocity(points, cells) * u[1:]).sum(axis=0) + form.divergence(points, cells) * u[0]
        return super().source(points, cells) + carried


class TransportForm(DiffusionForm):
    """On the finest level."""

    def __init__(
        self, model: Diffusion, mesh: Mesh, level: Level, values: Values, velocity: Velocity, flows: FaceFlows
    ) -> None:
        super().__init__(model, mesh, level, values)
        self.velocity, self._flows, d = velocity, flows, level.dimension
        self._sides, self._shifts = other_sides(level)
        self._weakest = np.linalg.eigvalsh(model.strengths[:, :d, :d])[:, 0]

    @cached_property
    def _missing_divergences(self) -> Floats:
        """By cell of the mesh, what the faces' fluxes add to the mean of the divergence in the cell."""
        level, out = self._level, np.empty(self._level.n_cells)
        out[level.mesh_cells] = mean_divergences(level, self._flows.fluxes)
        if (inside := self.velocity.divergence) is not None:
            out[level.mesh_cells] -= cell_moments(level, inside, 0, _MEAN_RULE)[:, 0] / level.volumes
        return out

    def divergence(self, points: Floats, cells: Indices) -> Floats:
        """(1, N), at points in the mesh's cells."""
        inside, missing = self.velocity.divergence, self._missing_divergences[None, cells]
        return missing if inside is None else missing + inside(points, cells)

    def times_diffusion(self, points: Floats, cells: Indices, vectors: Floats) -> Floats:
        """K times the (d, N) vectors, at points in the level's cells."""
        if self._pointwise:
            return times(self._pointwise.unchecked(points, self._level.mesh_cells[cells]), vectors)
        return times(self._equation.strengths[cells, : len(points), : len(points)].T, vectors)

    def _normal_velocity(self, cells: Cells) -> Floats:
        level, faces, batch = self._level, cells.faces, cells._batch
        numbers, shares = faces._faces, self._flows.shares
        if self.velocity.is_continuous and not self._shifts[numbers].any():
            values: Any = at_points(self.velocity, faces.points, cells._numbers[:, None])
        else:
            values = sum(
                shares[numbers, side, None]
                * at_points(
                    self.velocity,
                    faces.points + side * self._shifts[numbers],
                    level.mesh_cells[self._sides[numbers, side]],
                )
                for side in (0, 1)
            )
        normal, sides = np.einsum("cqa,cqa->cq", values, faces.normals), batch.facets.sides
        found = batch.face_sums((normal * faces.weights).reshape(*sides.shape, -1).sum(axis=2), sides)
        areas, own = batch.face_sums(batch.facets.measures, sides), level.cell_faces[sides]
        wanted = self._flows.fluxes[own] * np.where(level.face_cells[own, 0] == batch.cells[:, None], 1, -1)
        return normal + faces._at_points((wanted - found) / areas)

    def form(self, scheme: Scheme) -> Form:
        diffusion, means = super().form(scheme), mean_divergences(self._level, self._flows.fluxes)

        def form(cells: Cells) -> Floats:
            points, owners = cells.points, cells._numbers[:, None]
            divergence = means[cells._batch.cells, None]
            if self.velocity.divergence is not None:
                inside = at_points(self.velocity.divergence, points, owners)[..., 0]
                divergence = divergence + inside - np.average(inside, 1, cells.weights, keepdims=True)
            velocity, normal = at_points(self.velocity, points, owners), self._normal_velocity(cells)
            weakest = self._weakest[cells._batch.cells]
            return diffusion(cells) + convection(cells, velocity, normal, divergence, weakest)

        return form

    def _problem(self) -> DiffusionProblem:
        assert self._materials is not None
        exact = partial(_ExactTransport, self)
        return self._equation._problem(self._mesh, self._level, self._values, self._materials, exact)
