"""The discrete problem cell by cell, which keeps digits that the assembled matrix loses.

A cell's matrix does not see a constant or a rigid motion, but its rounding errors do. In a stiff cell, in a slender
body, or with an offset in the data, those errors times the motion can outweigh the true fluxes. So each cell first
subtracts its own share of these *modes*, exactly, and applies its matrix to the small rest. The results are its
*tractions*: the moments of K ∇u · n or σn on its faces. Residuals, fluxes, forces and stresses all start from here.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from hhobench.discretisation.assembly import CELLS_PER_THREAD, Data, FaceSpace
from hhobench.discretisation.cell_kernels import (
    CellMatrices,
    Numbering,
    list_places,
    multiply_cells,
    subtract_modes,
    sum_by_side,
)
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.partly_fixed import keep_free
from hhobench.discretisation.periodic import Identification
from hhobench.discretisation.vector_faces import VectorSpace
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.geometry.border import border_of
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces
from hhobench.linalg.border import NO_BORDER
from hhobench.linalg.cliques import Cliques
from hhobench.runtime.arrays import Floats, Indices, offsets_of, owners_of, take_lists
from hhobench.runtime.ranks import anywhere, rank, stacked
from hhobench.runtime.threads import in_ranges

_EPSILON = float(np.finfo(np.float64).eps)
_DATA_ROUND_OFF = 32 * _EPSILON  # at most, in the projection of a constant on a face
_BATCH_ENTRIES = 4_000_000
KEPT_BYTES = 250e6  # Matrices past this are computed again for each product.


class CellGroup:
    """Some cells, with their matrices."""

    def __init__(self, equations: "CellEquations", cells: Indices) -> None:
        self.numbering, self._equations = equations.numbering(cells), equations
        entries = offsets_of(np.diff(self.numbering.starts) ** 2)
        cuts = np.searchsorted(entries, np.arange(0, entries[-1], _BATCH_ENTRIES))
        self._bounds, self._n_kept = (
            np.unique(np.append(cuts, len(cells))),
            KEPT_BYTES // (8 * _BATCH_ENTRIES),
        )
        self._kept: list[CellMatrices] = []

    def batches(self) -> Iterator[tuple[int, int, CellMatrices]]:
        """Ranges of the group's cells, with their matrices."""
        cells, starts = self.numbering[:2]
        for index, (start, stop) in enumerate(pairwise(self._bounds)):
            if index < len(self._kept):
                matrices = self._kept[index]
            else:
                matrices = self._equations.condense(cells[start:stop], np.diff(starts[start : stop + 1]))
                self._kept += [matrices] * bool(index < self._n_kept)
            yield start, stop, matrices


class CellEquations(ABC):
    """The equations of the finest level with one load. An equation supplies its modes and its cells' matrices."""

    components = 1  # The first this many modes are the constants, or the translations.
    pressures = 0  # unknowns in each cell
    is_symmetric = True
    # For several scalars, which of them each coefficient of each face belongs to. Each is judged on its own scale.
    species: Indices | None = None

    def __init__(self, level: Level, space: FaceSpace, data: Data) -> None:
        # Not the whole operator, whose matrix a kept solution should not hold in memory.
        space = space.space if isinstance(space, VectorOperator) else space
        self.space = space if isinstance(space, VectorSpace) else FaceSpace(space.scheme, space.face_offsets)
        self.level, self.data, self.border = level, data, border_of(level, space.face_offsets) or NO_BORDER
        self.n_free, self.n_all = (int(space.face_offsets[face]) for face in (level.n_free, -1))
        self.boundary = np.flatnonzero(level.face_cells[:, 1] < 0)
        self.partial_faces = np.flatnonzero(
            space.partly_fixed.numbers >= 0 if isinstance(space, VectorSpace) else []
        )
        # The faces with given values, which are the partly fixed ones and then the Dirichlet ones, and their places.
        self._known_faces = np.append(self.partial_faces, np.arange(level.n_free, level.n_faces))
        self._known_starts, self._known_places = take_lists(space.face_offsets, self._known_faces)
        partial = self._known_places[: self._known_starts[len(self.partial_faces)]]
        fixed = data.fixed[partial] if len(data.fixed) else np.zeros(len(partial))
        self._known = Unknowns(np.append(fixed, data.faces[self.n_free :]))
        self._constants = np.zeros(0)  # for each of those, its face's constant if that is exact, and else 0
        self._wall_values = np.zeros(0)  # the distinct ones of those, on all ranks
        self._matrix_error, self._load_errors = 0.0, np.zeros(0)

    @cached_property
    @abstractmethod
    def modes(self) -> Floats:
        """(coefficients of all faces, modes): the fields of no energy, or of little."""

    @abstractmethod
    def condense(self, cells: Indices, sizes: Indices) -> CellMatrices:
        """The equations of these cells, which have ``sizes`` unknowns."""

    @property
    def is_vector(self) -> bool:
        return self.components > 1 and self.species is None

    @cached_property
    def identification(self) -> Identification:
        return Identification(self.level, self.space, 1 if self.species is None else self.components)

    def output_cells(self) -> Indices:
        """The cells whose tractions the fluxes and forces on the boundary need."""
        return np.unique(self.level.face_cells[np.append(self._known_faces, paired_faces(self.level)[0]), 0])

    def normalised(self, unknowns: Floats) -> Floats:
        """Of all the solutions of a singular system, the one that is reported."""
        return unknowns

    def face_values(self, unknowns: Floats) -> Floats:
        """The part of the unknowns on the faces that decides the solution."""
        return unknowns[: self.n_free]

    def values(self, unknowns: Unknowns) -> Unknowns:
        """On all faces, the Dirichlet ones included, and then the pressures."""
        n, known = self.n_free, self._known
        if pairs := self.identification:  # A periodic image's known value is the jump.
            before = self._known_starts[len(self.partial_faces)]
            for part in filter(len, unknowns):
                for step in pairs.on_images(part, self.modes[:, : self.components]):
                    known = known.plus(np.pad(step, (before, self.n_all - pairs.images.stop)))

        def joined(free: Floats, given: Floats) -> Floats:
            out = np.zeros(len(unknowns.leading) + self.n_all - n)
            if len(free):
                out[:n], out[self.n_all :] = free[:n], free[n:]
            keep_free(self.space, out)[self._known_places] += given if len(given) else 0.0
            return out

        leading = joined(unknowns.leading, known.leading)
        if not len(unknowns.remainder) and not len(known.remainder):
            return Unknowns(leading)
        return Unknowns(leading, joined(unknowns.remainder, known.remainder))

    def with_exact_constants(self) -> Self:
        """The same equations, in which a wall with a constant value has that to all digits.

        Projecting it on each face leaves round-off, which drives currents through a very stiff material.
        """
        starts, given = self._known_starts, self._known.leading
        if not anywhere(len(given)):
            return self
        faces, modes = owners_of(starts), self.modes[self._known_places, : self.components]
        means = np.add.reduceat(modes * given[:, None], starts[:-1])
        means /= np.maximum(np.add.reduceat(modes**2, starts[:-1]), np.finfo(float).tiny)
        noise = _DATA_ROUND_OFF * np.abs(means).max(axis=1)
        exact = Unknowns(np.zeros(len(given)))
        for column, mode in zip(means.T, modes.T, strict=True):
            column[:] = _merged(column * (np.abs(column) > noise), noise)
            exact = exact.plus_product(column[faces], mode)
        misfits = np.maximum.reduceat(np.abs(given - exact.leading), starts[:-1])
        is_constant = (misfits <= noise * np.sqrt(self.level.areas[self._known_faces]))[faces]
        other = copy.copy(self)
        other._known = Unknowns(np.where(is_constant, exact.leading, given), exact.remainder * is_constant)
        other._constants = means.sum(axis=1)[faces] * is_constant
        other._wall_values = np.unique(stacked(np.unique(other._constants)))
        return other

    def perturbed(self) -> Self:
        """The same equations, with errors in the matrices and the data of the size that round-off leaves."""
        other, offsets, n = copy.copy(self), self.space.face_offsets, self.n_free
        sizes = np.maximum.reduceat(np.abs(self.data.faces), offsets[:-1])[owners_of(offsets)]
        errors = _EPSILON * np.random.default_rng(0).uniform(-1, 1, self.n_all)
        of_known = errors[self._known_places]
        if len(of_known):
            starts = self._known_starts
            of_known *= np.maximum.reduceat(np.abs(self._known.leading), starts[:-1])[owners_of(starts)]
        if len(self._constants):  # Each such wall is off as a whole.
            ranks = np.searchsorted(self._wall_values, self._constants)
            together = _EPSILON * (-1.0) ** ranks * self._known.leading
            of_known = np.where(self._constants != 0, together, of_known)
        other._known = self._known.plus(of_known)
        # On thin cells with known solutions, this is a few times the true error at each degree.
        other._matrix_error = 3 * max(self.space.scheme.degree, 1) ** 2 * _EPSILON
        other._load_errors = (errors * sizes)[:n]
        return other

    def numbering(self, cells: Indices) -> Numbering:
        level, offsets = self.level, self.space.face_offsets
        starts = offsets_of(
            Cliques(level.cell_offsets, level.cell_faces).sizes(offsets)[cells] + self.pressures
        )
        numbering = Numbering(cells.astype(np.int64), starts, np.empty(starts[-1], np.int64), self.pressures)
        list_places(level, offsets, numbering)
        return numbering

    def _subtract_modes(self, numbering: Numbering, local: Floats) -> Floats:
        modes, longest = self.modes, np.diff(numbering.starts).max(initial=0)
        amounts, count = np.empty((len(numbering.cells), modes.shape[1])), modes.shape[1] + 1

        def work(start: int, stop: int) -> None:
            scratch = np.empty((count, longest)), np.empty((count, count))
            subtract_modes(numbering, modes, scratch, local, amounts, start, stop)

        in_ranges(work, len(amounts), 10 * CELLS_PER_THREAD)
        return amounts

    def local_values(self, numbering: Numbering, values: Unknowns) -> tuple[Floats, Floats]:
        """The cells' `values` less their own share of the modes, and those (cells, modes) shares."""
        local = values.leading[numbering.places]
        amounts = self._subtract_modes(numbering, local)
        if len(values.remainder):
            local += values.remainder[numbering.places]
        return local, amounts

    def tractions(self, group: CellGroup, values: Unknowns) -> Floats:
        """The local vector S x + load."""
        numbering, starts = group.numbering, group.numbering.starts
        local, amounts = self.local_values(numbering, values)
        products, loads = np.empty((2, len(local)))
        absorbing = np.zeros(len(local), bool)
        for start, stop, (entries, own, images) in group.batches():
            bounds, rows = starts[start : stop + 1], slice(starts[start], starts[stop])
            multiply_cells(bounds, self.pressures, entries, local, self._matrix_error, products)
            loads[rows] = own
            if self._matrix_error:
                loads[rows] *= 1 + 2 * _EPSILON * np.random.default_rng(start).uniform(-1, 1, len(own))
            if len(images):
                loads[rows] += np.einsum("im,im->i", images, amounts[start + owners_of(bounds)])
                absorbing[rows] = np.logical_or.reduceat(images.any(axis=1), bounds[:-1] - bounds[0])[
                    owners_of(bounds)
                ]
        # Unless the cell absorbs, S x has no resultant. Round-off would leave it one, which acts like a source.
        absorbing |= not self.is_symmetric
        kept = products[absorbing]
        self._subtract_modes(numbering, products)
        products[absorbing] = kept
        return products + loads

    def resultants(self, numbering: Numbering, tractions: Floats) -> Floats:
        """(faces, 2, components): the integral of the traction on each side of a face. Zero outside the cells."""
        out = np.zeros((self.level.n_faces, 2, self.components))
        sum_by_side(self.level, self.space.face_offsets, numbering, self.modes, tractions, out)
        return out

    def residual(self, all_cells: CellGroup, values: Unknowns, tractions: Floats) -> Floats:
        """b - A x, given the `tractions` of all cells."""
        sums = np.bincount(all_cells.numbering.places, tractions, len(values.leading)).astype(
            float, copy=False
        )
        on_faces = self.data.faces[: self.n_free] - self.identification.folded(sums)
        on_faces += self._load_errors if self._matrix_error else 0.0
        return np.concatenate([keep_free(self.space, self.border.add(on_faces)), -sums[self.n_all :]])


def _merged(values: Floats, tolerances: Floats) -> Floats:
    """The values, with each run of nearly equal ones replaced by its median. A run may span the ranks."""
    first, count = stacked([len(values)])[: rank()].sum(), len(values)
    values, tolerances = stacked(values), stacked(tolerances)
    order = np.argsort(values, kind="stable")
    starts = np.flatnonzero(np.append(True, np.diff(values[order]) > tolerances[order][1:]))
    counts, out = np.diff(starts, append=len(values)), np.empty_like(values)
    out[order] = np.repeat(values[order[starts + counts // 2]], counts)
    return out[first : first + count]


def empty_matrices(sizes: Indices) -> tuple[CellMatrices, Indices, Indices]:
    """For cells with this many unknowns. Also gives where each cell's entries and its load start."""
    entries, rows = offsets_of(sizes**2), offsets_of(sizes)
    return CellMatrices(np.empty(entries[-1]), np.empty(rows[-1]), np.zeros((0, 0))), entries, rows
