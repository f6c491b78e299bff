"""A vector equation cell by cell: see `discretisation/cell_equations.py`.

A constant pressure is a further mode. Its tractions cancel between any two cells, so each connected part's mean
pressure is taken out of the cells, and acts only on the boundary.
"""

from functools import cached_property

import numpy as np

from hhobench.discretisation.affine_moments import rigid_motions
from hhobench.discretisation.assembly import CELLS_PER_THREAD
from hhobench.discretisation.cell_equations import CellEquations, CellGroup, empty_matrices
from hhobench.discretisation.cell_kernels import CellMatrices, Numbering, store_cell
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.floating import part_means, parts_without
from hhobench.discretisation.partly_fixed import keep_free, open_faces
from hhobench.discretisation.vector_faces import VectorScratch, VectorTables, projected_normals
from hhobench.equations.elasticity.assembly import Discretised
from hhobench.equations.elasticity.load import VectorLoad
from hhobench.equations.elasticity.local import (
    CellScratch,
    CellTables,
    Material,
    condense,
    factor_cell,
    integrate_cell,
    penalty,
)
from hhobench.geometry.border import on_boundary
from hhobench.geometry.level import Level
from hhobench.geometry.whole import centroid
from hhobench.linalg.null_space import NullSpace
from hhobench.runtime.arrays import Floats, Indices, take_lists
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.ranks import greatest, total
from hhobench.runtime.threads import in_ranges


@lean_kernel
def _condense_cells(
    level: Level,
    material: Material,
    tables: tuple[CellTables, VectorTables],
    loads: Floats,
    scales: Floats,
    chosen: tuple[Indices, Indices, Indices],
    scratch: tuple[CellScratch, VectorScratch],
    out: CellMatrices,
    start: int,
    stop: int,
) -> None:
    """Each cell's [S Bᵀ; B -C]. ``chosen`` has the cells, and where each one's entries and load start in ``out``."""
    (in_cell, on_faces), (local, on_face), (cells, entries, rows) = tables, scratch, chosen
    first, count = in_cell.n_eliminated, in_cell.n_constraints - in_cell.n_eliminated
    for index in range(start, stop):
        cell, entry, size = cells[index], entries[index], rows[index + 1] - rows[index]
        width, tau, scale = size - count, penalty(level, material, in_cell, cell), scales[cell]
        integrate_cell(level, in_cell, on_faces, cell, width, on_face, local)
        factor_cell(level.frames, material, in_cell, on_faces.tensors, cell, width, tau, loads, local)
        condense(in_cell, width, tau, local)
        store_cell(local.schur, width, size, entry, rows[index], out)
        for m in range(count):
            row = entry + (width + m) * size
            out.loads[rows[index] + width + m] = scale * local.constraint_faces[first + m, width]
            for j in range(width):
                value = scale * local.constraint_faces[first + m, j]
                out.entries[row + j], out.entries[entry + j * size + width + m] = value, value
            for other in range(count):
                out.entries[row + width + other] = (
                    -scale * local.multipliers[first + m, first + other] * scale
                )


class VectorCells(CellEquations):
    def __init__(self, discretised: Discretised, load: VectorLoad, null_modes: NullSpace) -> None:
        super().__init__(discretised.level, discretised.space, load.data)
        self.discretised, self._null_modes = discretised, null_modes
        self._base_pressures, self._side_loads = load.base_pressures, load.side_loads
        self.components, self.pressures = self.level.dimension, discretised.pressures
        self.centre, self.boundary = centroid(self.level), np.flatnonzero(on_boundary(self.level))
        self._means = slice(self.n_all + self.pressures - 1, None, self.pressures)

    @cached_property
    def modes(self) -> Floats:
        """The translations, and the rotations about `centre`."""
        all_faces = self.level._replace(n_free=self.level.n_faces)
        return rigid_motions(
            all_faces, self.discretised.space, np.broadcast_to(self.centre, all_faces.centres.shape)
        )

    def condense(self, cells: Indices, sizes: Indices) -> CellMatrices:
        problem, (out, entries, rows) = self.discretised, empty_matrices(sizes)
        given = self.level, problem.material, problem.tables, self.data.cells, problem.multiplier_scales

        def work(start: int, stop: int) -> None:
            _condense_cells(*given, (cells, entries, rows), problem.scratch()[:2], out, start, stop)

        in_ranges(work, len(cells), CELLS_PER_THREAD)
        return out

    def normalised(self, unknowns: Floats) -> Floats:
        return self._null_modes.normalised(unknowns)

    @cached_property
    def normals(self) -> Floats:
        """(n, ψ) on the boundary, as a vector over all faces."""
        return projected_normals(self.level, self.space, self.boundary)

    @cached_property
    def _connected_parts(self) -> Indices:
        return parts_without(self.level, self.boundary[:0]) - 1

    def _mean_pressures(self, values: Unknowns) -> Floats:
        """For each cell, the mean over its connected part of the pressure that the unknowns hold."""
        if not self.pressures:
            return np.zeros(self.level.n_cells)
        pressures = values.leading[self._means] * self.discretised.pressure_scales
        return part_means(self.level, self._connected_parts, pressures * self.level.volumes)

    def ambient_pressures(self, values: Unknowns) -> Floats:
        """(cells,): the pressure that `local_values` and `tractions` leave out."""
        base = self._base_pressures
        return self._mean_pressures(values) + (base if len(base) else 0.0)

    def on_first_cells(self, by_cell: Floats) -> Floats:
        """For each coefficient of each face, the value of the face's first cell."""
        return np.repeat(by_cell[self.level.face_cells[:, 0]], np.diff(self.space.face_offsets))

    def local_values(self, numbering: Numbering, values: Unknowns) -> tuple[Floats, Floats]:
        if self.pressures:
            leading = values.leading.copy()
            leading[self._means] -= self._mean_pressures(values) / self.discretised.pressure_scales
            values = values._replace(leading=leading)
        return super().local_values(numbering, values)

    def residual(self, all_cells: CellGroup, values: Unknowns, tractions: Floats) -> Floats:
        residual, problem = super().residual(all_cells, values, tractions), self.discretised
        if self.pressures:
            # The base pressure is missing here, as it is from the right-hand side. It is a multiple of a null mode.
            means = self._mean_pressures(values)
            residual[: self.n_free] += self.identification.folded(self.on_first_cells(means) * self.normals)
            _, lame, primal = problem.material
            squeezed = means * problem.pressure_scales * self.level.volumes / (lame - primal)
            residual[self.n_free + self.pressures - 1 :: self.pressures] += squeezed
        return keep_free(self.space, residual)

    @cached_property
    def _side_loads_by_face(self) -> Floats:
        if not len(self._side_loads):
            return np.zeros(self.n_all)
        places = take_lists(self.space.face_offsets, self.level.cell_faces)[1]
        return np.bincount(places, self._side_loads, self.n_all).astype(float)

    def _integrals(self, moments: Floats) -> Floats:
        """(faces, d): those of a traction with these moments. A face's first functions are the translations."""
        firsts = self.space.face_offsets[:-1, None] + np.arange(self.components)
        return moments[firsts] * np.sqrt(self.level.areas)[:, None]

    @cached_property
    def _statics(self) -> tuple[Indices, Floats, Floats]:
        """The faces that have reactions, the forces that are given on those, and the loads inside each part."""
        level, parts, d = self.level, self._connected_parts, self.components
        sides = self._integrals(self._side_loads_by_face)
        given = self._integrals(self.data.faces) - sides
        given[level.n_free :] = 0
        inside = np.zeros((greatest(int(parts.max())) + 1, d))
        np.add.at(inside, parts[level.face_cells[:, 0]], sides + given * ~on_boundary(level)[:, None])
        if len(self.data.cells):
            np.add.at(inside, parts, self.data.cells[:, np.arange(d) * self.discretised.tables[0].n_cell])
        is_held = self.discretised.space.partly_fixed.numbers >= 0
        is_held[level.n_free + len(level.periods) :] = True
        return np.flatnonzero(is_held), given[is_held], inside

    def _balanced(self, forces: Floats) -> Floats:
        """Share the force that the solver's residual leaves on each connected part among its reactions, by size."""
        (held, given, inside), parts = self._statics, self._connected_parts[self.level.face_cells[:, 0]]
        excess, totals, sizes = inside.copy(), np.zeros(inside.shape), np.abs(forces[held] - given)
        np.add.at(excess, parts[self.boundary], forces[self.boundary])
        np.add.at(totals, parts[held], sizes)
        excess, totals = total(excess), total(totals)
        # Along an axis in which the part is free, its reactions are only round-off, and must not take a load.
        shares = np.divide(excess, totals, out=np.zeros(inside.shape), where=np.abs(excess) < totals / 2)
        forces[held] -= shares[parts[held]] * sizes
        return forces

    def boundary_forces(
        self, numbering: Numbering, values: Unknowns, tractions: Floats
    ) -> tuple[Floats, Floats]:
        """(faces, d): ∫ σn over each boundary face. Also the size of the tractions on its cell."""
        level, n = self.level, self.identification.firsts.start
        on_faces = np.bincount(numbering.places, tractions, len(values.leading))[: self.n_all].astype(float)
        if self.pressures:
            on_faces -= self.on_first_cells(self.ambient_pressures(values)) * self.normals
        # Where the field is free, the traction is the given one.
        on_faces[:n] += keep_free(self.space, -on_faces[:n])
        on_faces[:n] += self.data.faces[:n]
        on_faces -= self._side_loads_by_face
        in_cells = np.zeros(level.n_cells)
        if len(tractions):
            largest = np.abs(tractions) * (numbering.places < self.n_all)
            in_cells[numbering.cells] = np.maximum.reduceat(largest, numbering.starts[:-1])
        return self._balanced(self._integrals(on_faces)), in_cells[level.face_cells[:, 0]] * np.sqrt(
            level.areas
        )

    def boundary_fluxes(self, values: Unknowns) -> tuple[Floats, Floats]:
        """(faces,): ∫ u · n of the face unknowns over each boundary face, and a bound on ∫ |u|."""
        whole = values.leading[: self.n_all] + (
            values.remainder[: self.n_all] if len(values.remainder) else 0.0
        )
        fixed = slice(self.identification.images.stop, None)
        whole[fixed] = self.data.faces[fixed]
        space, starts = self.discretised.space, self.space.face_offsets[:-1]
        fluxes = np.add.reduceat(whole * self.normals, starts)
        sizes = np.add.reduceat(np.abs(whole), starts) * np.sqrt(self.level.areas)
        # The flux through a closed face is the given one, without the round-off of the flow along it.
        given = np.add.reduceat(self.data.fixed * self.normals, starts) if len(self.data.fixed) else 0.0
        is_closed = (space.partly_fixed.numbers >= 0) & ~open_faces(self.level, space)
        return np.where(is_closed, given, fluxes), sizes
