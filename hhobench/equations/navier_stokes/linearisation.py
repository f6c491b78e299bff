"""The system of one step of Newton's or Picard's method: Stokes' own, with the convective term about a known flow.

Each cell eliminates its velocity and all its pressures but the mean. The mean is tested only with the faces, so its
rows and columns stay those of Stokes flow, and convection changes only the matrix on the faces.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hhobench.discretisation.assembly import level_matrix
from hhobench.discretisation.cell_batch import CellBatch, Method
from hhobench.discretisation.cell_equations import empty_matrices
from hhobench.discretisation.cell_kernels import CellMatrices
from hhobench.discretisation.cells import Cells
from hhobench.discretisation.compensated import Unknowns
from hhobench.discretisation.condensation import add_matrices
from hhobench.discretisation.facets import FacetTables
from hhobench.discretisation.partly_fixed import constrained, keep_free
from hhobench.discretisation.vector_faces import rotations
from hhobench.discretisation.vector_operator import VectorOperator
from hhobench.equations.elasticity.assembly import Discretised
from hhobench.equations.elasticity.cells import VectorCells
from hhobench.equations.elasticity.form import divergence, elasticity
from hhobench.equations.elasticity.load import VectorLoad
from hhobench.equations.elasticity.recovery import recover
from hhobench.equations.navier_stokes.form import convection
from hhobench.linalg.batched import solve_each
from hhobench.linalg.null_space import NullSpace
from hhobench.linalg.scatter import marks_for
from hhobench.mesh.mesh import Mesh
from hhobench.problem.coefficients import CoefficientReader
from hhobench.problem.expressions.names import Names
from hhobench.runtime.arrays import Floats, Indices


class Flow(NamedTuple):
    unknowns: Floats  # of the system
    faces: Floats  # the velocity on all faces, the Dirichlet ones included
    cells: Floats  # (cells, d, monomials)

    def towards(self, other: "Flow", share: float) -> "Flow":
        return Flow(*(here + share * (there - here) for here, there in zip(self, other, strict=True)))


class _Condensed(NamedTuple):
    """Of a batch. The matrices act on (the faces' unknowns, 1), and then on any rigid motions."""

    cells: Indices
    dofs: Indices  # (cells, the faces' unknowns)
    equations: Floats  # on the faces, without the mean pressure
    inertia: Floats  # the convective term, tested with the cell's monomials
    fluxes: Floats  # (cells, the faces' unknowns): the integral of the divergence


def _rigid_motions(batch: CellBatch, centre: Floats) -> Floats:
    """(cells, motions, unknowns): the translations, and the rotations about the ``centre``."""
    d, fields = batch.dimension, batch.affine_fields
    arms = fields[:, :, 1:] + fields[:, :, :1] * (batch.centres - centre[:d])[:, None, :, None]
    return np.concatenate(
        [fields[:, :, 0], np.einsum("rab,cabi->cri", rotations(d)[:, :d, :d], arms)], axis=1
    )


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The equations about the flow ``wind``."""

    mesh: Mesh
    discretised: Discretised
    density: Floats
    sources: Floats  # `Data.cells`
    is_robust: bool
    wind: Flow
    is_newton: bool

    def batches(self, cells: Indices | None = None, centre: Floats | None = None) -> Iterator[_Condensed]:
        """All the cells, or these. With a ``centre``, the equations also act on the rigid motions about it."""
        level, space = self.discretised.level, self.discretised.space
        reader = CoefficientReader(self.mesh, Names())
        method = Method(
            level, space.scheme, FacetTables(level, space), space.scheme.degree + 1, 1, reader, None
        )
        return (self._condense(batch, centre) for batch in method.batches(cells))

    def _condense(self, batch: CellBatch, centre: Floats | None) -> _Condensed:
        cells, numbers, dofs = Cells(batch), batch.cells, batch.facets.dofs
        count, own, size = batch.count, batch.n_own, batch.n_unknowns
        mu, _, primal = (each[numbers] for each in self.discretised.material)
        in_cell = (self.wind.cells[numbers] @ batch.factor.mT).reshape(count, own)
        wind = np.hstack([in_cell, self.wind.faces[dofs]])
        means, on_faces = cells._means
        inertia = convection(
            cells, wind - (wind[:, None, means] @ on_faces)[:, 0], self.is_newton, self.is_robust
        )
        inertia *= self.density[numbers, None, None]
        matrices = elasticity(cells, mu, primal) + inertia
        for each in (inertia, matrices):
            cells._on_face_values(cells._on_face_values(each).mT)
        divergences = cells._on_face_values(divergence(cells))

        # The term is homogeneous of degree two, so its derivative times the wind is twice its value.
        constant = inertia @ wind[..., None] * (-0.5 * self.is_newton)
        loads = constant.copy()
        if len(self.sources):
            moments = self.sources[numbers].reshape(count, batch.width, -1) @ batch.basis.mT
            loads[:, :own, 0] -= moments.reshape(count, own)
        if centre is not None:  # Only the convective term sees a rigid motion.
            loads = np.concatenate([loads, inertia @ _rigid_motions(batch, centre).mT], axis=2)

        constraints = divergences[:, 1:] * (mu / cells.diameters)[:, None, None]
        n = own + constraints.shape[1]
        block, sides = np.zeros((count, n, n)), np.zeros((count, n, size - own + loads.shape[2]))
        block[:, :own, :own], block[:, own:, :own] = matrices[:, :own, :own], constraints[..., :own]
        block[:, :own, own:] = constraints[..., :own].mT
        right = np.concatenate([matrices[..., own:], loads], axis=2)
        sides[:, :own], sides[:, own:, : size - own] = right[:, :own], constraints[..., own:]
        lifted = solve_each(-block, sides)[0]
        equations = right[:, own:] + matrices[:, own:, :own] @ lifted[:, :own]
        equations += constraints[..., own:].mT @ lifted[:, own:]

        tested = np.concatenate([inertia[:, :own, own:], constant[:, :own]], axis=2)
        tested += inertia[:, :own, :own] @ lifted[:, :own, : size - own + 1]
        tested = batch.factor[:, None].mT @ tested.reshape(count, batch.width, batch.n_cell, -1)
        fluxes = divergences[:, 0, own:] * np.sqrt(cells.volumes)[:, None]
        return _Condensed(numbers, dofs, equations, tested.reshape(count, own, -1), fluxes)


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowLoad(VectorLoad):
    linearisation: Linearisation
    inertia: list[tuple[Indices, Indices, Floats]]  # each batch's cells, dofs and `_Condensed.inertia`


def linearised(stokes: VectorOperator, load: VectorLoad, about: Linearisation) -> VectorOperator:
    """The step's operator with its load, from those of Stokes flow."""
    level, space, data = about.discretised.level, about.discretised.space, load.data
    pairs, offsets = about.discretised.identification, space.face_offsets
    matrix, is_known = level_matrix(level, offsets), np.arange(offsets[-1]) >= offsets[level.n_free]
    marks, rhs, known = marks_for(matrix.general), data.faces * ~is_known, data.faces * is_known
    known += data.fixed if len(data.fixed) else 0.0
    inertia = []
    for cells, dofs, equations, tested, _ in about.batches():
        own = equations[..., :-1]
        add_matrices(level, matrix, marks, cells, constrained(space, dofs, own))
        np.subtract.at(rhs, dofs, equations[..., -1] + (own @ known[dofs, None])[..., 0])
        inertia.append((cells, dofs, tested))
    rhs = np.append(keep_free(space, pairs.folded(rhs).copy()), load.rhs[offsets[level.n_free] :])
    if stokes.border:
        stokes.border.add(rhs)
    parts = load.data, load.notes, load.base_pressures, None, load.side_loads
    return replace(
        stokes, matrix=pairs.system(matrix), load=FlowLoad(rhs, *parts, linearisation=about, inertia=inertia)
    )


class FlowCells(VectorCells):
    """The step's equations cell by cell."""

    is_symmetric = False

    def __init__(self, load: FlowLoad, null_modes: NullSpace) -> None:
        super().__init__(load.linearisation.discretised, load, null_modes)
        self._linearisation, self._inertia = load.linearisation, load.inertia

    def condense(self, cells: Indices, sizes: Indices) -> CellMatrices:
        out, entries, rows = empty_matrices(sizes)
        images, places = np.zeros((rows[-1], self.modes.shape[1])), np.empty(self.level.n_cells, np.int64)
        places[cells] = np.arange(len(cells))
        for numbers, dofs, equations, _, fluxes in self._linearisation.batches(cells, self.centre):
            n, at = dofs.shape[1], places[numbers, None]
            whole = np.zeros((len(numbers), n + 1, n + 1))
            whole[:, :n, :n] = equations[..., :n]
            whole[:, n, :n] = whole[:, :n, n] = -self.discretised.pressure_scales[numbers, None] * fluxes
            out.entries[entries[at] + np.arange((n + 1) ** 2)] = whole.reshape(len(numbers), -1)
            out.loads[rows[at] + np.arange(n + 1)] = np.pad(equations[..., n], [(0, 0), (0, 1)])
            images[rows[at] + np.arange(n)] = equations[..., n + 1 :]
        return out._replace(images=images)

    def normalised(self, unknowns: Floats) -> Floats:
        """Only the pressure is: see `drift.py`."""
        return np.append(unknowns[: self.n_free], super().normalised(unknowns)[self.n_free :])

    def _balanced(self, forces: Floats) -> Floats:
        """The forces also balance the momentum that flows through the boundary, so Stokes' rule does not hold."""
        return forces

    def as_stokes(self, unknowns: Unknowns) -> Self:
        """The cells with this answer's convective term among their sources, so that Stokes' kernel recovers it."""
        values, other = self.values(unknowns).leading, copy.copy(self)
        sources = np.zeros((self.level.n_cells, self._linearisation.wind.cells[0].size))
        sources += self.data.cells if len(self.data.cells) else 0.0
        for cells, dofs, tested in self._inertia:
            sources[cells] -= (tested[..., :-1] @ values[dofs, None])[..., 0] + tested[..., -1]
        other.data, other._inertia = self.data._replace(cells=sources), []
        return other


def flow_of(cells: VectorCells, unknowns: Floats) -> Flow:
    values = cells.values(Unknowns(unknowns))
    loaded = cells.as_stokes(Unknowns(unknowns)) if isinstance(cells, FlowCells) else cells
    return Flow(unknowns, values.leading[: cells.n_all], recover(loaded, values).displacement)
