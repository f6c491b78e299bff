"""A computed solution, as a function on the mesh."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.assembly import Data, FaceSpace
from hhobench.discretisation.cell_rule import evaluate_polynomials
from hhobench.discretisation.floating import floating_parts, part_means
from hhobench.discretisation.recovery import Polynomials
from hhobench.equations.diffusion.errors import exact_integrals, field_coefficients, measure_errors
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.diffusion.problem import Problem
from hhobench.equations.diffusion.recovery import recover
from hhobench.errors import InputError
from hhobench.geometry.level import Level, is_isotropic
from hhobench.mesh.mesh import Mesh
from hhobench.problem.fields import Field
from hhobench.runtime.arrays import Floats, Indices, offsets_of
from hhobench.runtime.lanes import padded


class Solution:
    """The reconstruction, a polynomial of degree k + 1 in each cell. Call it on points to evaluate it.

    ``unknowns`` solves the linear system; where that is singular, any of its solutions does.
    """

    def __init__(
        self,
        mesh: Mesh,
        level: Level,
        coefficients: Coefficients,
        space: FaceSpace,
        data: Data,
        unknowns: Floats,
        agglomerates: Callable[[], list[Indices]],
    ) -> None:
        self.mesh, self.unknowns = mesh, unknowns
        self._level, self._data, self._agglomerates = level, data, agglomerates
        # Not the whole operator, whose matrix a kept result should not hold in memory.
        self._scheme, self._space = space.scheme, FaceSpace(space.scheme, space.face_offsets)
        self._coefficients = coefficients
        self._exact: tuple[Field, Floats] | None = None  # and its mean on each cell's floating part

    def __call__(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """The values at ``points``, of shape (..., d). NaN outside the mesh, unless their ``cells`` are given."""
        return self._evaluate(points, cells)[..., 0]

    def flux(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """-K ∇u at ``points``, of shape (..., d)."""
        return self._evaluate(points, cells)[..., 1:]

    def fields(self, points: ArrayLike, cells: ArrayLike | None = None) -> dict[str, Floats]:
        """All that can be pictured at ``points``: u, flux, diffusion, and the error if it is known."""
        level, d = self._level, self.mesh.dimension
        flat = self._flat(points)
        owners = self._cells_of(flat, cells)
        inside = owners >= 0
        flat, owners = flat[inside], owners[inside]
        values, tensors = self._evaluate(flat, level.mesh_cells[owners]), self._coefficients.diffusion
        found = {"u": values[:, 0], "flux": values[:, 1:]}
        found["diffusion"] = tensors[owners, 0, 0] if is_isotropic(tensors, d) else tensors[owners, :d, :d]
        if self._exact is not None:
            exact, shifts = self._exact
            found["error"] = (
                found["u"] + shifts[owners] - exact.unchecked(flat.T, level.mesh_cells[owners])[0]
            )
        everywhere = {}
        for name, known in found.items():
            filled = np.full((len(inside), *known.shape[1:]), np.nan)
            filled[inside] = known
            everywhere[name] = filled.reshape(np.shape(points)[:-1] + known.shape[1:])
        return everywhere

    @property
    def centres(self) -> Floats:
        """The centroid of each cell of the mesh."""
        return self._level.centres[self._numbers, : self.mesh.dimension]

    @property
    def agglomerates(self) -> list[Indices]:
        """For each coarse level that the solver used, the agglomerate of each cell of the mesh."""
        return self._agglomerates()

    @cached_property
    def _numbers(self) -> Indices:
        return np.argsort(self._level.mesh_cells)

    @cached_property
    def _polynomials(self) -> Polynomials:
        level = self._level
        polynomials = recover(level, self._coefficients, self._space, self._data, self.unknowns)
        integrals = level.volumes * np.einsum("ci,ci->c", polynomials.reconstruction, polynomials.means)
        means = part_means(level, floating_parts(level), integrals)
        polynomials.cell[:, 0] -= means
        polynomials.reconstruction[:, 0] -= means
        return polynomials

    def _errors(self, problem: Problem) -> dict[str, float]:
        level, parts = self._level, floating_parts(self._level)
        shifts: Floats = np.zeros(level.n_cells)
        if parts.any():
            shifts = part_means(level, parts, exact_integrals(level, self._scheme, problem))
        self._exact = problem.solution_field, shifts
        return measure_errors(
            level, self._coefficients.diffusion, self._scheme, self._polynomials, problem, shifts
        )

    def _cells_of(self, points: Floats, given: ArrayLike | None) -> Indices:
        if given is None:
            from hhobench.geometry.locate import locate_points

            return locate_points(self._level, points)
        cells = np.ravel(given)
        if (
            cells.dtype.kind not in "iu"
            or len(cells) != len(points)
            or ((cells < 0) | (cells >= self.mesh.n_cells)).any()
        ):
            raise InputError(f"cells must hold one cell number, below {self.mesh.n_cells}, for each point.")
        return self._numbers[cells]

    def _flat(self, given: ArrayLike) -> Floats:
        d, shaped = self.mesh.dimension, np.asarray(given, np.float64)
        if shaped.shape[-1:] != (d,):
            raise InputError(f"Points on this mesh need the shape (..., {d}), not {shaped.shape}.")
        return shaped.reshape(-1, d)

    def _evaluate(self, given: ArrayLike, cells: ArrayLike | None) -> Floats:
        level, d, points = self._level, self.mesh.dimension, self._flat(given)
        owners = self._cells_of(points, cells)
        inside = np.argsort(owners)[np.count_nonzero(owners < 0) :]
        used, counts = np.unique(owners[inside], return_counts=True)
        rows = np.zeros((3, padded(len(inside))))
        rows[:d, : len(inside)] = points[inside].T
        fields = field_coefficients(level, self._scheme, self._polynomials, used)
        flux = -np.einsum("cab,cbm->cam", self._coefficients.diffusion[used, :d, :d], fields[:, 2 + d :])
        coefficients = np.concatenate([fields[:, :1], flux], axis=1)
        values = np.full((len(points), 1 + d), np.nan)
        values[inside] = evaluate_polynomials(
            level, self._scheme.degree + 1, coefficients, used, offsets_of(counts), rows
        ).T[: len(inside)]
        return values.reshape(*np.shape(given)[:-1], 1 + d)
