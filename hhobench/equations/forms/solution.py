"""The solution of a form, as a function on the mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.cell_kernels import Numbering
from hhobench.discretisation.compensated import Unknowns
from hhobench.equations.cellwise import CellwiseSolution, values_in_cells
from hhobench.equations.forms.cells import FormCells, Polynomials
from hhobench.equations.quantities import integrate
from hhobench.errors import InputError
from hhobench.geometry.periodic import paired_faces
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices


class FormSolution(CellwiseSolution):
    """A polynomial of degree k + 1 in each cell. Call it on points to evaluate it."""

    def __init__(
        self,
        mesh: Mesh,
        cells: FormCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
    ) -> None:
        super().__init__(mesh, cells, unknowns, agglomerates)
        self._cells = cells
        self._shape, self._species = (cells.components,) * (cells.components > 1), cells.method.components

    @cached_property
    def _polynomials(self) -> Polynomials:
        return self._cells.polynomials(self._values.leading)

    @property
    def _coefficients_of_u(self) -> Floats:
        return self._polynomials.value

    def _evaluate(self, points: Floats, owners: Indices) -> Floats:
        values = values_in_cells(
            self._level, self._degree, self._polynomials.value.__getitem__, points, owners
        )
        return values.T.reshape(len(owners), *self._shape)

    def _fields(self, points: Floats, owners: Indices) -> dict[str, Floats]:
        return {"u": self._evaluate(points, owners)} | self._gradient(points, owners)

    def __call__(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """(...) or (..., components) at ``points`` (..., d). NaN outside the mesh, unless their ``cells`` are given."""
        return self._at(points, cells, lambda x, owners: {"u": self._evaluate(x, owners)})["u"]

    def _one_species(self, index: int, points: Floats, cells: Indices | None = None) -> Floats:
        return self(points, cells)[..., index]

    def fields(self, points: ArrayLike, cells: ArrayLike | None = None) -> dict[str, Floats]:
        """All that can be pictured: u and its gradient, or for several scalars u_0, gradient_0, u_1 and so on."""
        found, axis = self._at(points, cells, self._fields), np.ndim(points) - 1
        if self._species == 1:
            return found
        return {
            f"{name}_{a}": np.moveaxis(each, axis, 0)[a]
            for name, each in found.items()
            for a in range(self._species)
        }

    def integral(self, function: Callable[[Floats, Floats, Floats], ArrayLike] | None = None) -> Any:
        """The integral over the mesh of u, or of ``function(points, u, gradient)``, whose first axis is the point."""

        def integrand(points: Floats, cells: Indices) -> Floats:
            found = self._at(points, cells, self._fields)
            values = np.asarray(function(points, *found.values()) if function else found["u"], np.float64)
            if values.shape[:1] != (len(points),):
                raise InputError(
                    f"integral: the function must return a value for each point, not the shape {values.shape}."
                )
            return values

        return integrate(self._level, 2 * self._degree + 3, integrand)[()]

    def errors(self, solution: Any) -> dict[str, Any]:
        """``error_l2`` and ``error_h1`` against this exact solution, which is given as in `solve`."""
        return self._cells.errors(solution, self._polynomials)

    def _on_boundary(self, numbering: Numbering, tractions: Floats) -> dict[str, tuple[Floats, Floats]]:
        cells, level, starts = self._cells, self._level, self._cells.space.face_offsets[:-1]
        modes, sides = cells.modes[:, : cells.components], cells.resultants(numbering, tractions)
        given = np.add.reduceat(modes * cells.data.faces[:, None], starts)[: level.n_free]
        # What the form itself takes out through a face, such as by a Robin condition or by advection.
        carried = np.add.reduceat(cells.load.outflows * self._values.leading[:, None], starts)
        held = np.append(cells.partial_faces, paired_faces(level)[0])
        given[held] = sides[held, 0]
        inflows = np.vstack([given, sides[level.n_free :, 0]]) - carried
        owners, ends = level.face_cells[:, 0], np.abs(sides)
        in_cells = np.zeros((level.n_cells + 1, cells.components))
        np.add.at(in_cells, level.face_cells, ends)
        sizes = np.abs(inflows) + np.abs(carried) + in_cells[owners]
        if cells.is_vector:
            return {"boundary_force": (self._by_mesh_face(inflows), self._by_mesh_face(sizes.max(axis=1)))}
        outflows, sizes = (self._by_mesh_face(each.reshape(-1, *self._shape)) for each in (-inflows, sizes))
        return {"boundary_flux": (outflows, sizes)}
