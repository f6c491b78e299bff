"""The solution at one time, as a function on the mesh."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.monomials import monomial_count
from hhobench.equations.diffusion.equation import Diffusion
from hhobench.equations.diffusion.materials import read_materials
from hhobench.equations.diffusion.varying import DiffusionFunction, times
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.equations.forms.cells import Polynomials
from hhobench.equations.forms.solution import FormSolution
from hhobench.equations.interface import Values
from hhobench.equations.transient.maps import NO_LOADS, NONE, CellMaps, CellUnknowns, apply_maps
from hhobench.errors import InputError
from hhobench.geometry.level import Level, is_isotropic
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices

State = tuple[Floats, Floats | None]  # the unknowns of the cells, and after the start those of all faces
Conductivity = Floats | DiffusionFunction | None


def conductivity_of(mesh: Mesh, level: Level, equation: Any, values: Values) -> Conductivity:
    """K by cell or as a function, if the flux is −K ∇u."""
    if not isinstance(equation, Diffusion):
        return None
    return (
        read_materials(mesh, level, equation.coefficients, values).diffusion_function() or equation.strengths
    )


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What the solutions at all times share."""

    mesh: Mesh
    level: Level
    degree: int
    n_free: int  # unknowns
    unknowns: CellUnknowns
    potential: CellMaps
    bases: Floats
    conductivity: Conductivity
    kept: dict[float, State] = field(default_factory=dict)

    def polynomials(self, state: State, cell: int | None = None) -> Floats:
        """(cells, monomials). With a ``cell``, only its row is filled."""
        own, faces = state
        out = np.empty((len(own), monomial_count(self.level.dimension, self.degree)))
        if faces is None:
            rows = slice(None) if cell is None else slice(cell, cell + 1)
            out[rows] = 0
            out[rows, : own.shape[1]] = np.einsum("ci,cij->cj", own[rows], self.bases[rows])
        else:
            apply_maps(self.unknowns, self.potential, (own, NO_LOADS, faces), out, cell=cell)
        return out


class Snapshot(FormSolution):
    """A polynomial of degree k + 1 in each cell, at ``time``. Call it on points to evaluate it."""

    def __init__(
        self, trajectory: Trajectory, time: float, state: State, agglomerates: Callable[[], list[Indices]]
    ) -> None:
        self.mesh, self._level, self._degree = trajectory.mesh, trajectory.level, trajectory.degree
        self.time, self._trajectory, self._state, self._agglomerates = time, trajectory, state, agglomerates

    @property
    def times(self) -> tuple[float, ...]:
        """Those that `at` takes."""
        return tuple(self._trajectory.kept)

    @property
    def unknowns(self) -> Floats:  # type: ignore[override]
        """Those of the faces. There are none at t = 0."""
        faces = self._state[1]
        return NONE if faces is None else faces[: self._trajectory.n_free]

    def at(self, time: float) -> Self:
        """The solution at another of the `times`."""
        nearest = min(self.times, key=lambda each: abs(each - time))
        if not abs(nearest - time) <= 1e-9 * self.times[-1]:
            raise InputError(
                f"The solution was not kept at t = {time:g}. The nearest of its times is {nearest:g}."
            )
        other = self.__copy__()
        vars(other).pop("_polynomials", None)
        other.time, other._state = nearest, self._trajectory.kept[nearest]
        return other

    @cached_property
    def _polynomials(self) -> Polynomials:
        value = self._trajectory.polynomials(self._state)[:, None]
        return Polynomials(value, value, value)

    def _for_errors(self) -> Polynomials:
        cell = np.einsum("ci,cij->cj", self._state[0], self._trajectory.bases)
        return self._polynomials._replace(cell=cell[:, None])

    def _with_flux(self, points: Floats, owners: Indices) -> dict[str, Floats]:
        found, K, d = self._fields(points, owners), self._trajectory.conductivity, len(points)
        if K is None:
            return found
        if isinstance(K, DiffusionFunction):
            tensors = K.unchecked(points, self._level.mesh_cells[owners])
        else:
            size = 1 if self._is_isotropic else d
            tensors = K[owners, :size, :size].transpose(1, 2, 0)
        diffusion = tensors[0, 0] if len(tensors) == 1 else tensors.transpose(2, 0, 1)
        return {"u": found["u"], "flux": -times(tensors, found["gradient"].T).T, "diffusion": diffusion}

    @cached_property
    def _is_isotropic(self) -> bool:
        K = self._trajectory.conductivity
        return isinstance(K, np.ndarray) and is_isotropic(K, self.mesh.dimension)

    def flux(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """−K ∇u at ``points``, of shape (..., d)."""
        if self._trajectory.conductivity is None:
            raise InputError("Only diffusion has solution.flux. Use solution.gradient.")
        return self.fields(points, cells)["flux"]

    def fields(self, points: ArrayLike, cells: ArrayLike | None = None) -> dict[str, Floats]:
        """All that can be pictured: u, and its flux and K, or else its gradient."""
        return self._at(points, cells, self._with_flux)

    def errors(self, solution: Any) -> dict[str, Any]:
        raise InputError("For the errors of a problem in time, give its solution to solve.")

    @staticmethod
    def _strong_form(_solution: Any) -> StrongForm:
        raise InputError("The error estimate is for steady problems, and this one has an end_time.")
