"""A transported concentration, as a function on the mesh."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.compensated import Unknowns
from hhobench.equations.forms.cells import FormCells, Polynomials
from hhobench.equations.forms.solution import FormSolution
from hhobench.equations.transport.form import TransportForm
from hhobench.errors import InputError
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Flags, Floats, Indices

FIELD_RANKS = {"u": 0, "gradient": 1, "flux": 1, "velocity": 1}


class TransportSolution(FormSolution):
    """The reconstruction where diffusion leads, and the cell unknown in the ``unresolved`` cells."""

    _form: TransportForm | None = None  # The equation gives it this with the outputs.

    def __init__(
        self,
        mesh: Mesh,
        cells: FormCells,
        unknowns: Unknowns,
        agglomerates: Callable[[], list[Indices]],
        unresolved: Flags,
    ) -> None:
        super().__init__(mesh, cells, unknowns, agglomerates)
        self._unresolved = unresolved

    def flux(self, points: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """βu − K∇u at ``points``, of shape (..., d)."""
        return self._at(points, cells, self._fields_with_flux)["flux"]

    def fields(self, points: ArrayLike, cells: ArrayLike | None = None) -> dict[str, Floats]:
        """All that can be pictured at ``points``: u, its gradient, the flux and the velocity."""
        return self._at(points, cells, self._fields_with_flux if self._form else self._fields)

    def _fields_with_flux(self, points: Floats, owners: Indices) -> dict[str, Floats]:
        if self._form is None:
            raise InputError("This solution does not have its velocity, so it has no flux at points.")
        found, velocity = (
            self._fields(points, owners),
            self._form.velocity(points, self._level.mesh_cells[owners]).T,
        )
        flux = (
            velocity * found["u"][:, None] - self._form.times_diffusion(points, owners, found["gradient"].T).T
        )
        return found | {"flux": flux, "velocity": velocity}

    @cached_property
    def _polynomials(self) -> Polynomials:
        found = self._cells.polynomials(self._values.leading)
        own = np.pad(found.cell, [(0, 0), (0, 0), (0, found.value.shape[2] - found.cell.shape[2])])
        return found._replace(value=np.where(self._unresolved[:, None, None], own, found.value))
