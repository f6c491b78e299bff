"""A form cell by cell: see `discretisation/cell_equations.py`. The matrices are those that the assembly kept."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.assembly import FaceSpace
from hhobench.discretisation.cell_batch import Method, component_places
from hhobench.discretisation.cell_equations import CellEquations
from hhobench.discretisation.cell_kernels import CellMatrices
from hhobench.discretisation.cells import Cells
from hhobench.discretisation.condensation import Form
from hhobench.discretisation.vector_faces import rotations
from hhobench.equations.forms.assembly import FormLoad
from hhobench.geometry.whole import centroid
from hhobench.runtime.arrays import Floats, Indices, offsets_of, take_lists


class Polynomials(NamedTuple):
    """Each is (cells, components, monomials)."""

    cell: Floats
    value: Floats  # the reconstruction, or the cell unknown of a vector if that has degree k + 1
    strain: Floats  # of a vector, with d × d components


class FormCells(CellEquations):
    """``modes`` has the rotations about the centroid of the mesh, and ``weight`` is that of the reconstruction.

    ``errors`` compares polynomials with an exact solution, or with the case's own if that is None.
    """

    def __init__(
        self,
        method: Method,
        space: FaceSpace,
        load: FormLoad,
        modes: Floats,
        weight: Form,
        errors: Callable[[Any, Polynomials], dict[str, Any]],
        symmetric: bool,
    ) -> None:
        super().__init__(method.level, space, load.data)
        self.method, self.load, self._modes, self._weight, self.errors = method, load, modes, weight, errors
        self.components, self.is_symmetric = method.components * method.facets.width, symmetric
        self._centre = centroid(self.level)
        if method.components > 1:
            self.species = np.empty(self.n_all, np.int8)
            self.species[component_places(space.face_offsets, method.components)] = np.arange(
                method.components
            )[:, None]
        sizes = method.components * method.facets.unknown_counts[np.argsort(load.ranks)]
        self._rows, self._entries = offsets_of(sizes), offsets_of(sizes**2)

    @cached_property
    def modes(self) -> Floats:
        return self._modes

    def condense(self, cells: Indices, sizes: Indices) -> CellMatrices:
        load, level, d = self.load, self.level, self.level.dimension
        rows, entries = (take_lists(offsets, load.ranks[cells])[1] for offsets in (self._rows, self._entries))
        images = load.images[rows]
        if self.is_vector:  # The kept rotations are about each cell's own centroid.
            arms = level.centres[cells] - self._centre
            shifts = np.einsum("rab,cb->cra", rotations(d)[:, :d], arms).repeat(sizes, axis=0)
            images[:, d:] += np.einsum("ira,ia->ir", shifts, images[:, :d])
        return CellMatrices(load.matrices[entries], load.loads[rows], images)

    def polynomials(self, values: Floats) -> Polynomials:
        """From the ``values`` on all faces."""
        method, first = self.method, 0
        m, vector, found = self.components, self.is_vector, []
        for batch in method.batches():
            cells, count = Cells(batch, method.components), batch.count
            (dofs, order), n_own = cells._dofs(), m * batch.n_cell
            lifting = self.load.liftings[first : (first := first + n_own * (dofs.size + count))].reshape(
                count, n_own, -1
            )
            own, unknowns = lifting[..., :-1] @ values[dofs, None] + lifting[..., -1:], np.empty(order.shape)
            np.put_along_axis(unknowns, order, np.hstack([own[..., 0], values[dofs]]), axis=1)
            means, on_faces = cells._means
            unknowns -= (unknowns[:, None, means] @ on_faces)[:, 0]
            is_own = vector and method.cell_degree > cells.degree
            value = cells.unknown() if is_own else cells.potential_reconstruction(self._weight(cells))
            functions = cells.unknown(), value, cells.strain_reconstruction() if vector else value[..., :1, :]
            in_basis = [
                (each.reshape(count, -1, order.shape[1]) @ unknowns[..., None]).reshape(
                    count, -1, each.shape[-2]
                )
                for each in functions
            ]
            found.append([each @ batch.basis[:, : each.shape[2], : each.shape[2]] for each in in_basis])
        return Polynomials(*(np.concatenate(parts)[self.load.ranks] for parts in zip(*found, strict=True)))
