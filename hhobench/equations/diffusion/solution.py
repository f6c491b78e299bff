"""A computed solution, as a function on the mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.cell_equations import CellGroup
from hhobench.discretisation.cell_kernels import Numbering
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.floating import part_means
from hhobench.discretisation.recovery import Polynomials
from hhobench.equations.cellwise import CellwiseSolution, values_in_cells
from hhobench.equations.diffusion.balance import with_base
from hhobench.equations.diffusion.cells import DiffusionCells
from hhobench.equations.diffusion.errors import exact_integrals, field_coefficients, measure_errors
from hhobench.equations.diffusion.fluxes import Fluxes, face_fluxes, sums_over_sides
from hhobench.equations.diffusion.problem import DiffusionProblem
from hhobench.equations.diffusion.recovery import recover
from hhobench.equations.diffusion.varying import DiffusionFunction, Materials, ReactionFunction, times
from hhobench.geometry.level import is_isotropic
from hhobench.mesh.mesh import Mesh
from hhobench.problem.fields import Field
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere

# The `Solution.fields` that there may be, and how many indices each has. K is a scalar or a tensor.
FIELD_RANKS = {"u": 0, "flux": 1, "diffusion": 0, "reaction": 0, "error": 0}
FIELD_RANKS |= {f"diffusion_{a}{b}": 0 for a in "xyz" for b in "xyz"}


class Solution(CellwiseSolution):
    """The reconstruction, a polynomial of degree k + 1 in each cell. Call it on points to evaluate it.

    ``unknowns`` solves the linear system; where that is singular, any of its solutions does.
    """

    def __init__(
        self,
        mesh: Mesh,
        cells: DiffusionCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        galerkin_correction: Floats | None = None,
    ) -> None:
        super().__init__(mesh, cells, unknowns, agglomerates)
        self._cells, self._scheme, self._coefficients = cells, cells.space.scheme, cells.coefficients
        self._is_refined = galerkin_correction is None
        if galerkin_correction is not None:
            self._flux_values = cells.values(unknowns.plus(galerkin_correction))
        self._diffusion: DiffusionFunction | None = None  # if K varies inside cells
        self._reaction: ReactionFunction | None = None
        self._exact: tuple[Field, Floats] | None = None  # and its mean on each cell's floating part

    def __call__(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """The values at ``points``, of shape (..., d). NaN outside the mesh, unless their ``cells`` are given."""
        return self._at(points, cells, lambda x, owners: {"u": self._evaluate(x, owners, False)[0]})["u"]

    def flux(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """-K ∇u at ``points``, of shape (..., d)."""
        return self._at(points, cells, lambda x, owners: {"flux": self._evaluate(x, owners, True)[1:].T})[
            "flux"
        ]

    def fields(self, points: ArrayLike, cells: ArrayLike | None = None) -> dict[str, Floats]:
        """All that can be pictured at ``points``: u, flux, diffusion, any reaction, and the error if it is known."""
        return self._at(points, cells, self._fields)

    @cached_property
    def face_fluxes(self) -> Floats:
        """The conservative flux ∫ -K ∇u · n through each face of the mesh, out of ``mesh.face_cells[:, 0]``."""
        return self._by_mesh_face(self._fluxes.faces)

    @cached_property
    def net_sources(self) -> Floats:
        """∫ f - c u in each cell of the mesh. The `face_fluxes` out of the cell sum to it."""
        return self._fluxes.sources[self._numbers]

    def _leave_ranks(self) -> None:
        if anywhere(self._cells.parts):
            super()._leave_ranks()

    def _use(self, materials: Materials) -> None:
        self._diffusion, self._reaction = materials.diffusion_function(), materials.reaction

    @cached_property
    def _fluxes(self) -> Fluxes:
        self._refuse_piece("The flux through every face")
        cells, values = self._cells, self._flux_values
        group = CellGroup(cells, np.arange(self._level.n_cells))
        sides = -cells.resultants(group.numbering, cells.tractions(group, values))[..., 0]
        return face_fluxes(cells, values, sides, self._is_refined, boundary_only=False)

    def _on_boundary(self, numbering: Numbering, tractions: Floats) -> dict[str, tuple[Floats, Floats]]:
        cells, level = self._cells, self._level
        sides = cells.resultants(numbering, -tractions)[..., 0]
        fluxes = face_fluxes(cells, self._flux_values, sides, self._is_refined, boundary_only=True).faces
        boundary, (by_face, sizes) = cells.boundary, np.zeros((2, level.n_faces))
        by_face[level.mesh_faces[boundary]] = fluxes[boundary]
        sizes[level.mesh_faces[boundary]] = np.abs(fluxes[boundary]) + sums_over_sides(
            cells, level.face_cells[boundary, 0], sides, np.abs
        )
        return {"boundary_flux": (by_face, sizes)}

    @cached_property
    def _undetermined(self) -> Indices:
        return self._cells.terms.undetermined(self._level, self._cells.space, self._cells.parts)

    @cached_property
    def _polynomials(self) -> Polynomials:
        level, cells, polynomials = self._level, self._cells, recover(self._cells, self._values)
        integrals = level.volumes * np.einsum("ci,ci->c", polynomials.reconstruction, polynomials.means)
        constants = -part_means(level, self._undetermined, integrals) * (self._undetermined > 0)
        if len(cells.terms.base):
            on_faces = self._values.leading[: cells.n_free]
            constants += with_base(level, cells.space, cells.terms, cells.parts, polynomials.cell, on_faces)
        polynomials.cell[:, 0] += constants
        polynomials.reconstruction[:, 0] += constants
        return polynomials

    @property
    def _coefficients_of_u(self) -> Floats:
        return self._polynomials.reconstruction[:, None]

    def _errors(self, problem: DiffusionProblem) -> dict[str, Any]:
        level, parts = self._level, self._undetermined
        shifts: Floats = np.zeros(level.n_cells)
        if anywhere(parts):
            shifts = part_means(level, parts, exact_integrals(level, self._scheme, problem)) * (parts > 0)
        self._exact = problem.solution.value, shifts
        return measure_errors(
            level, self._coefficients.diffusion, self._scheme, self._polynomials, problem, shifts
        )

    def _flux_coefficients(self, cells: Indices) -> Floats:
        """(cells, d, monomials): -K ∇u in these cells of the level, or just -∇u if K varies inside cells."""
        d = self.mesh.dimension
        slopes = -field_coefficients(self._level, self._scheme, self._polynomials, cells)[:, 2 + d :]
        if self._diffusion is not None:
            return slopes
        return np.einsum("cab,cbm->cam", self._coefficients.diffusion[cells, :d, :d], slopes)

    def _evaluate(self, points: Floats, owners: Indices, with_flux: bool) -> Floats:
        """Rows for u, and perhaps for each component of the flux."""
        level = self._level

        def coefficients(used: Indices) -> Floats:
            potential = self._polynomials.reconstruction[used, None]
            return np.hstack([potential, self._flux_coefficients(used)]) if with_flux else potential

        values = values_in_cells(level, self._degree, coefficients, points, owners)
        if with_flux and self._diffusion is not None:
            values[1:] = times(self._diffusion.unchecked(points, level.mesh_cells[owners]), values[1:])
        return values

    def _fields(self, points: Floats, owners: Indices) -> dict[str, Floats]:
        d, cells, values = (
            self.mesh.dimension,
            self._level.mesh_cells[owners],
            self._evaluate(points, owners, True),
        )
        found, tensors = {"u": values[0], "flux": values[1:].T}, self._coefficients.diffusion
        if self._diffusion is not None:
            tensors = self._diffusion.unchecked(points, cells)
            found["diffusion"] = tensors[0, 0] if len(tensors) == 1 else tensors.transpose(2, 0, 1)
        else:
            found["diffusion"] = (
                tensors[owners, 0, 0] if is_isotropic(tensors, d) else tensors[owners, :d, :d]
            )
        if self._reaction is not None:
            found["reaction"] = self._reaction.field.unchecked(points, cells)[0]
        if self._exact is not None:
            exact, shifts = self._exact
            found["error"] = values[0] + shifts[owners] - exact.unchecked(points, cells)[0]
        return found
