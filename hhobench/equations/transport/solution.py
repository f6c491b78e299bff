"""A transported concentration, as a function on the mesh."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hhobench.discretisation.compensated import Unknowns
from hhobench.equations.forms.cells import FormCells, Polynomials
from hhobench.equations.forms.solution import FormSolution
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Flags, Indices

FIELD_RANKS = {"u": 0, "gradient": 1}


class TransportSolution(FormSolution):
    """The reconstruction where diffusion leads, and the cell unknown in the ``unresolved`` cells."""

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

    @cached_property
    def _polynomials(self) -> Polynomials:
        found = self._cells.polynomials(self._values.leading)
        own = np.pad(found.cell, [(0, 0), (0, 0), (0, found.value.shape[2] - found.cell.shape[2])])
        return found._replace(value=np.where(self._unresolved[:, None, None], own, found.value))
