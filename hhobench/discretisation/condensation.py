"""From a form's local matrices to a level's system: static condensation, batch by batch."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hhobench.discretisation.cell_batch import CellBatch
from hhobench.discretisation.cells import Cells, as_matrices
from hhobench.discretisation.vector_faces import rotations
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.linalg.batched import solve_each
from hhobench.linalg.blocks import BlockMatrix, GeneralRows
from hhobench.linalg.dense import SINGULAR
from hhobench.linalg.scatter import Marks, add_to_rows
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import lean_kernel

Form = Callable[[Cells], Floats]
# Of an entry's scale. Below the first, a product is round-off. Past the second, a matrix is not symmetric.
_NEGLIGIBLE, _ASYMMETRY = 1e-13, 1e-13
# An agglomerate with few faces may leave a slope undetermined. This share of the diagonal then sets it to zero.
_COARSE_SHIFT = 1e-10


class LocalMatrices:
    """A form's matrices on a batch. The face unknowns are in the level's order, after those of the cell."""

    def __init__(self, form: Form, batch: CellBatch) -> None:
        components = batch.method.components
        self.batch, self.cells = batch, Cells(batch, components)
        self.n_own = components * batch.n_own
        self.matrices, self.dofs = as_matrices(form(self.cells), self.cells, "form").copy(), batch.facets.dofs
        means, self._order = self.cells._means[0], None
        # The form with a constant in each place, before that is lost in the sums below.
        self._with_constants = self.matrices[:, :, means].mT.copy(), self.matrices[:, means].copy()
        self.cells._on_face_values(self.cells._on_face_values(self.matrices).mT)
        if components > 1:
            self.dofs, self._order = self.cells._dofs()
            rows = np.arange(batch.count)[:, None, None]
            self.matrices = self.matrices[rows, self._order[:, :, None], self._order[:, None]]
        self.roots = np.sqrt(np.abs(np.einsum("cii->ci", self.matrices)))

    def in_order(self, function: Floats) -> Floats:
        """(cells, rows, unknowns): a function of the `Cells`, on the unknowns of the ``matrices``."""
        function = function.reshape(len(function), -1, function.shape[-1])
        return function if self._order is None else np.take_along_axis(function, self._order[:, None], 2)

    @cached_property
    def _affine_fields(self) -> Floats:
        """(cells, components, 1 + d, unknowns): the interpolants of 1 and of x less the centroid."""
        return self.in_order(self.cells._shaped(self.batch.affine_fields)).reshape(
            self.batch.count, -1, self.batch.dimension + 1, self.matrices.shape[1]
        )

    @cached_property
    def _couplings(self) -> tuple[Floats, Floats]:
        """Which unknowns each component has, and how large the entries between two components are beside theirs."""
        count, size = self.roots.shape
        if self._order is None:
            return np.ones((count, 1, size)), np.ones((count, 1, 1))
        members = self.in_order(self.cells._shaped(np.ones((count, 1, self.batch.n_unknowns))))
        scaled = members / np.maximum(self.roots, 1e-150)[:, None]
        return members, np.minimum(scaled @ np.abs(self.matrices) @ scaled.mT, 1)

    def _term_sizes(self, rows: Floats, transposed: bool = False) -> Floats:
        """The size of the terms in ``matrices @ rows.mT``, whatever the units of the components."""
        weighted, couplings = self._couplings[0] * self.roots[:, None], self._couplings[1]
        return weighted.mT @ ((couplings.mT if transposed else couplings) @ (weighted @ np.abs(rows).mT))

    @cached_property
    def is_symmetric(self) -> bool:
        """Tested on a vector without any pattern in each component."""
        rows = self._couplings[0] * np.sin(np.arange(self.roots.shape[1]) ** 2 + 1.0)
        differences = self.matrices @ rows.mT - (rows @ self.matrices).mT
        return bool((np.abs(differences) <= _ASYMMETRY * self._term_sizes(rows)).all())

    def energies(self) -> Floats:
        """(cells, components, d, d): the form on the linear functions of each component, over the volume."""
        slopes = self._affine_fields[:, :, 1:]
        images = slopes.reshape(len(slopes), -1, slopes.shape[3]) @ self.matrices
        return images.reshape(slopes.shape) @ slopes.mT / self.batch.volumes[:, None, None, None]

    def _of_constants(self, transposed: bool) -> Floats:
        """(cells, unknowns, components): the matrices, or their transposes, times the constants."""
        means, rows = self.cells._means[0], self._with_constants[transposed] * self.batch.factor[:, :1, :1]
        sizes = _NEGLIGIBLE * self._term_sizes(self._affine_fields[:, :, 0], transposed).mT
        # A penalty of the user's may leave round-off. A constant's energy is then the square of that.
        has_energy = (np.abs(rows[..., means]) > _NEGLIGIBLE * sizes[..., means]).any(axis=2, keepdims=True)
        images = self.in_order(self.cells._on_face_values(rows))
        return (images * (has_energy | (np.abs(images) > sizes).any(axis=2, keepdims=True))).mT

    def images(self) -> tuple[Floats, Floats]:
        """The constants or the rigid motions, as rows, and the matrices times those, less the round-off."""
        fields, d, images = self._affine_fields, self.batch.dimension, self._of_constants(False)
        if self.batch.width == 1:
            return fields[:, :, 0], images
        spins = rotations(d)[:, :d, :d].reshape(-1, d * d) @ fields[:, :, 1:].reshape(len(fields), d * d, -1)
        of_spins = self.matrices @ spins.mT
        of_spins *= np.abs(of_spins) > _NEGLIGIBLE * self._term_sizes(spins)
        return np.concatenate([fields[:, :, 0], spins], axis=1), np.concatenate([images, of_spins], axis=2)

    def outflows(self) -> Floats:
        """(cells, face unknowns, components): the form tested with the constants."""
        return self._of_constants(True)[:, self.n_own :]

    def potential(self, weight: Floats) -> Floats:
        """(cells, components × φ, unknowns): the reconstruction."""
        rows = self.cells.potential_reconstruction(weight).reshape(
            self.batch.count, -1, self.matrices.shape[1]
        )
        return self.in_order(self.cells._on_face_values(rows))

    def eliminate(self, loads: Floats | None, out: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """Static condensation, with (cells, unknowns, columns) ``loads`` on the left. Only a coarse level has none.

        Returns the cell unknowns as a matrix on (face unknowns, columns), and the faces' matrices and loads.
        """
        batch, n, matrices = self.batch, self.n_own, self.matrices
        block, size = matrices[:, :n, :n], self.dofs.shape[1]
        # What the cell's own unknowns should weigh, judged by them and by the faces, for each component.
        squares, m = self.roots**2, self.cells._components
        on_faces = squares[:, n:].min(axis=1, keepdims=True) / self.cells.diameters[:, None]
        scales = np.maximum(squares[:, :n].reshape(batch.count, m, -1).max(axis=2), on_faces).repeat(
            n // m, axis=1
        )
        if loads is None:
            block = block + scales[:, None] * np.diag(_COARSE_SHIFT * (np.arange(n) % batch.n_cell > 0))
            loads = matrices[..., :0]
        lifted, pivots = solve_each(-block, matrices[:, :n, n:], loads[:, :n], groups=m)
        if not (regular := np.abs(pivots) > SINGULAR * scales).all():
            raise InputError(
                f"The form does not determine the cell's own unknowns {self.cells._place(~regular.all(axis=1))}, "
                f"at degree {self.cells.degree}. It needs a stabilisation, and a term for every component."
            )
        out = np.matmul(matrices[:, n:, :n], lifted[..., :size], out=out)
        out += matrices[:, n:, n:]
        return lifted, out, loads[:, n:] + matrices[:, n:, :n] @ lifted[..., size:]


@lean_kernel
def _add_cells(level: Level, rows: GeneralRows, marks: Marks, cells: Indices, transposed: Floats) -> None:
    for index, cell in enumerate(cells):
        faces = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]]
        add_to_rows(rows, faces, transposed[index], marks, 0, len(rows.offsets) - 1)


def add_cells(matrix: BlockMatrix, marks: Marks, local: LocalMatrices, condensed: Floats) -> None:
    level, cells = local.batch.method.level, local.batch.cells
    _add_cells(level, matrix.general, marks, cells, condensed if local.is_symmetric else condensed.mT.copy())


def add_matrices(level: Level, matrix: BlockMatrix, marks: Marks, cells: Indices, condensed: Floats) -> None:
    """As `add_cells`, for any matrices on the faces of these cells."""
    _add_cells(level, matrix.general, marks, cells, condensed.mT.copy())


def set_liftings(lifting: BlockMatrix, local: LocalMatrices, blocks: Floats) -> None:
    """Fill the block rows of these cells, in monomials, from (cells, φ, face unknowns) less the Dirichlet ones."""
    blocks = local.batch.in_monomials(blocks).reshape(blocks.shape)
    cells, run, free = local.batch.cells, lifting.run, local.dofs < lifting.shape[1]
    places = lifting.starts[cells, None] + np.arange(blocks[0].size)
    lifting.values[places.reshape(blocks.mT.shape)[free]] = blocks.mT[free]
    runs = lifting.pointers[cells, None] + np.arange(free[:, ::run].shape[1])
    lifting.columns[runs[free[:, ::run]]] = local.dofs[:, ::run][free[:, ::run]]
