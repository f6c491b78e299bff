"""A computed displacement or velocity, with its stress and pressure, as functions on the mesh."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.cell_kernels import Numbering
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.data import cell_moments
from hhobench.discretisation.free_motions import free_motions
from hhobench.discretisation.monomials import monomial_count
from hhobench.discretisation.vector_faces import symmetric_tensors
from hhobench.equations.cellwise import CellwiseSolution, values_in_cells
from hhobench.equations.elasticity.cells import VectorCells
from hhobench.equations.elasticity.errors import measure_errors
from hhobench.equations.elasticity.recovery import Recovered, recover
from hhobench.equations.elasticity.thermal import plane_strain_factors
from hhobench.geometry.whole import extents
from hhobench.mesh.mesh import Mesh
from hhobench.problem.solution import ExactSolution
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import greatest, total


def field_ranks(unknown: str) -> dict[str, int]:
    """The `VectorSolution.fields` that there may be, and how many indices each has."""
    scalars = ("viscosity",) if unknown == "velocity" else ("strain_energy", "lame_mu")
    return {unknown: 1, "stress": 2, "error": 1} | dict.fromkeys(("von_mises", "pressure", *scalars), 0)


class VectorSolution(CellwiseSolution):
    """The cells' displacement or velocity, of degree k + 1. Call it on points to evaluate it.

    ``unknowns`` solves the linear system: first the faces, and then any pressures.
    """

    def __init__(
        self,
        mesh: Mesh,
        cells: VectorCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        name: str,
        plane_stress: bool,
    ) -> None:
        super().__init__(mesh, cells, unknowns, agglomerates)
        self._cells, self._discretised = cells, cells.discretised
        self._name, self._plane_stress, self._shape = name, plane_stress, (mesh.dimension,)
        self._exact: tuple[ExactSolution, Floats] | None = None  # and its `_rigid_part`

    def __call__(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """(..., d), at ``points`` of that shape. NaN outside the mesh, unless their ``cells`` are given."""
        return self._at(points, cells, lambda x, owners: {"u": self._displacement(x, owners).T})["u"]

    def stress(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """(..., d, d): 2μ E - p I, where E is the method's strain, less any thermal one."""
        return self._at(points, cells, self._stresses)["stress"]

    def pressure(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """(...): p, which in elasticity is -λ times the trace of the elastic strain."""
        return self._at(points, cells, self._stresses)["pressure"]

    def von_mises(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """(...): the von Mises stress. In 2D it includes the stress normal to the plane."""
        return self._at(points, cells, self._stresses)["von_mises"]

    def fields(self, points: ArrayLike, cells: ArrayLike | None = None) -> dict[str, Floats]:
        """All that can be pictured at ``points``: those four, ``strain_energy``, the material and any known error."""
        return self._at(points, cells, self._fields)

    @cached_property
    def _polynomials(self) -> Recovered:
        found = recover(self._cells, self._values)

        def displacement(points: Floats, cells: Indices) -> Floats:
            return values_in_cells(
                self._level, self._degree, found.displacement.__getitem__, points, numbers[cells]
            )

        numbers = self._numbers
        found.displacement[:, :, : self.mesh.dimension + 1] -= self._rigid_part(displacement)
        return found

    @property
    def _coefficients_of_u(self) -> Floats:
        return self._polynomials.displacement

    @cached_property
    def _thermal_sizes(self) -> tuple[float, float]:
        level, loads, d = self._level, self._cells.data.cells, self.mesh.dimension
        if loads.shape[1] <= (first := d * monomial_count(d, self._degree)):
            return 0.0, 0.0
        strains = np.abs(loads[:, first:]).max(axis=1) / level.volumes
        return greatest(strains.max()) * extents(level).max(), greatest(
            (2 * self._discretised.mu * strains).max()
        )

    def _size_of(self, field: str) -> float:
        stress = max(super()._size_of("stress"), self._thermal_sizes[1])
        if field in ("stress", "von_mises", "pressure"):
            return stress
        if field == "strain_energy":
            return stress**2 / greatest(self._discretised.mu.max())
        return max(super()._size_of(field), self._thermal_sizes[0] * (field == self._name))

    def _rigid_part(self, function: Callable[[Floats, Indices], Floats]) -> Floats:
        """(cells, d, d + 1): a field's projection on the free motions, in the monomials 1 and ξ."""
        level, d = self._level, self.mesh.dimension
        if (free := free_motions(level, self._discretised.space)) is None:
            return np.broadcast_to(0.0, (level.n_cells, d, d + 1))
        motions, amounts = free.in_cells(level), np.zeros(free.combinations.shape[:2])
        moments = cell_moments(level, function, 1, 2 * self._degree + 3, components=d)
        np.add.at(amounts, free.parts, np.einsum("ciam,cam->ci", motions, moments))
        return np.einsum("ciam,ci->cam", motions, total(amounts)[free.parts])

    def _displacement(self, points: Floats, owners: Indices) -> Floats:
        return values_in_cells(
            self._level, self._degree, self._polynomials.displacement.__getitem__, points, owners
        )

    def _strain_and_pressure(self, points: Floats, owners: Indices) -> tuple[Floats, Floats]:
        """(3, 3, N) and (N,)."""
        strain, pressure = self._polynomials.strain, self._polynomials.pressure

        def coefficients(cells: Indices) -> Floats:
            return np.concatenate([strain[cells], pressure[cells, None]], axis=1)

        values = values_in_cells(self._level, self._degree - 1, coefficients, points, owners)
        return np.tensordot(symmetric_tensors(len(points)), values[:-1], (0, 0)), values[-1]

    def _stresses(self, points: Floats, owners: Indices) -> dict[str, Floats]:
        d, (strain, pressure) = len(points), self._strain_and_pressure(points, owners)
        identity, mu, thermal = np.eye(3)[..., None], self._discretised.mu[owners], self._polynomials.thermal
        if thermal.size and d == 2 and not self._plane_stress:
            # The cells took out (1 + ν) θ in the plane. The elastic strain lacks just θ, but in all three directions.
            taken = values_in_cells(
                self._level, self._degree - 1, lambda c: thermal[c, None], points, owners
            )[0]
            rest = taken - taken / plane_strain_factors(mu, self._discretised.lame_lambda[owners])
            strain, pressure = strain + rest * identity, pressure + 2 * mu * rest
            strain[2, 2] -= taken
        shear = 2 * mu * strain
        if self._plane_stress:
            shear[2, 2] = pressure
        deviator = shear - identity * np.trace(shear) / 3
        return {
            "stress": (shear - identity * pressure)[:d, :d].transpose(2, 0, 1),
            "von_mises": math.sqrt(1.5) * np.hypot.reduce(deviator.reshape(9, -1), axis=0),
            "pressure": pressure,
            "strain_energy": np.einsum("abn,abn->n", shear - identity * pressure, strain) / 2,
        }

    def _difference(self, points: Floats, owners: Indices) -> Floats:
        assert self._exact is not None
        exact, rigid = self._exact
        moved = values_in_cells(self._level, 1, rigid.__getitem__, points, owners)
        return (
            self._displacement(points, owners) + moved - exact.value(points, self._level.mesh_cells[owners])
        )

    def _fields(self, points: Floats, owners: Indices) -> dict[str, Floats]:
        found = {self._name: self._displacement(points, owners).T, **self._stresses(points, owners)}
        if self._name == "velocity":
            del found["strain_energy"]
        found["viscosity" if self._name == "velocity" else "lame_mu"] = self._discretised.mu[owners]
        return found | ({"error": self._difference(points, owners).T} if self._exact else {})

    def _errors(self, exact: ExactSolution) -> dict[str, Any]:
        self._exact = exact, self._rigid_part(exact.value)
        _ = self._polynomials  # Recover them once, before the threads ask.
        space = self._discretised.space
        return measure_errors(self._level, space, exact, self._difference, self._strain_and_pressure)

    def _on_boundary(self, numbering: Numbering, tractions: Floats) -> dict[str, tuple[Floats, Floats]]:
        forces, sizes = self._cells.boundary_forces(numbering, self._values, tractions)
        found = {"boundary_force": (forces, sizes + self._thermal_sizes[1] * self._level.areas)}
        if self._name == "velocity":
            found["boundary_flux"] = self._cells.boundary_fluxes(self._values)
        return {name: (self._by_mesh_face(a), self._by_mesh_face(b)) for name, (a, b) in found.items()}
